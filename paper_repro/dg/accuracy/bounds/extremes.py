"""The worst values that the coefficients of a density take in cells that do not resolve them."""

from collections.abc import Callable

import numpy as np
import ufl
from mpi4py import MPI
from ufl import classes
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.traversal import unique_pre_traversal

from ...fem.spaces import owned_cells
from ...problem.poles import with_operands
from ...problem.statement import Statement
from ..cells import Reals, field
from ..survey import data_in, surveyed

_MOST_AT_ONCE = 6  # coefficients in a cell whose extremes are all combined


class Extremes:
    """Sets the density's coefficients to their extremes where a rule of `degree` misses them."""

    def __init__(self, problem: Statement, degree: int) -> None:
        self.problem = problem
        """A copy in which `largest` can set the coefficients."""
        self.cut = np.zeros(owned_cells(problem.mesh), bool)
        """The cells in which a coefficient jumps or kinks, or has values that no point shows."""
        self._at_once, nodes = 0, _coefficients(problem, problem.W)
        numbers = [
            ufl.conditional(n, 1, 0) if isinstance(n, classes.Condition) else n for n in nodes
        ]
        if not (nodes and (found := surveyed(problem, None, nodes, numbers, degree))):
            return
        self._found = found
        self.cut = found.jumps | found.kinks | (found.hidden > 0).any(axis=1)
        self._is_free = self.cut[:, None] & (found.low < found.high)
        most = int(self._is_free.sum(axis=1).max(initial=0))
        self._at_once = min(problem.mesh.comm.allreduce(most, op=MPI.MAX), _MOST_AT_ONCE)
        self._is_set, self._values = (field(problem.mesh, 0 * found.low) for _ in range(2))

        def settable(node: Expr, *operands: Expr) -> Expr:
            if node not in nodes:
                return with_operands(node, *operands)
            is_set, value = self._is_set[nodes.index(node)] > 0, self._values[nodes.index(node)]
            if isinstance(node, classes.Condition):
                return ufl.Or(ufl.And(is_set, value > 0), ufl.And(ufl.Not(is_set), node))
            return ufl.conditional(is_set, value, node)

        self.problem = problem.converted(
            lambda term: map_expr_dag(settable, term), problem.skeleton
        )

    def largest(self, measure: Callable[[], Reals]) -> Reals:
        """The largest value of a measure of `problem` that is not negative."""
        largest = measure()
        if not self._at_once:
            return largest
        bits = (self._is_free.cumsum(axis=1) - 1) % _MOST_AT_ONCE
        flags, values = self._is_set.dat.data, self._values.dat.data
        for choice in range(2**self._at_once):
            ends = np.where(choice >> bits & 1, self._found.high, self._found.low)
            self._is_set.dat.data[:] = self._is_free.reshape(flags.shape)
            self._values.dat.data[:] = ends.reshape(values.shape)
            # A formula need not be defined where it does not hold.
            largest = np.maximum(largest, np.nan_to_num(measure(), nan=0.0, posinf=0.0))
        self._is_set.dat.data[:] = 0.0
        return largest


def _coefficients(problem: Statement, term: Expr) -> list[Expr]:
    """The largest scalar parts of `term` that may be rough, and depend on the place alone."""
    data, found, seen, stack = set(data_in(problem, [term])), [], set(), [term]
    while data and stack:
        if (node := stack.pop()) in seen or isinstance(node, classes.Terminal):
            continue
        seen.add(node)
        is_scalar = isinstance(node, classes.Condition) or not (
            node.ufl_shape or node.ufl_free_indices
        )
        if not is_scalar or {problem.F, problem.u} & {*extract_coefficients(node)}:
            stack += node.ufl_operands
        elif data & set(unique_pre_traversal(node)):
            found.append(node)
    return found
