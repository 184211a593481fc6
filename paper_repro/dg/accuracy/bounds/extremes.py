"""This module finds the worst case of a density's coefficients in cells that do not resolve them.

If a coefficient c jumps or has a narrow peak in a cell, the quadrature points may miss some of its
values. Interval arithmetic gives low ≤ c ≤ high there, and the bounds then take

    gap(x) ≤ max gap(x; c),      over c at the points, c = low and c = high,

with every combination of the ends if several coefficients are rough. All calls are collective.
"""

from collections.abc import Callable

import numpy as np
import ufl
from mpi4py import MPI
from ufl import classes
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.traversal import unique_pre_traversal

from ...fem.kinds import Reals
from ...fem.spaces import owned_cells
from ...problem.poles import with_operands
from ...problem.statement import Statement
from ..cells import field
from ..survey import data_in, surveyed

# The extremes of up to this many coefficients in a cell are all combined. Each combination costs
# one evaluation of the gap, and further coefficients move together with these.
_MOST_AT_ONCE = 6


class Extremes:
    """This sets the density's coefficients to their extremes where a rule of `degree` misses them.

    Attributes:
        problem: A copy of the problem, in which `largest` can set the coefficients.
        cut: Whether in each cell a coefficient jumps, kinks, or has values that no point shows.
    """

    def __init__(self, problem: Statement, degree: int) -> None:
        self.problem = problem
        self.cut = np.zeros(owned_cells(problem.mesh), bool)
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
        """Return the entrywise maximum of `measure()` over all combinations of the extremes.

        `measure` has to evaluate `self.problem`, and its values must not be negative.
        """
        largest = measure()
        if not self._at_once:
            return largest
        # In each cell, one bit of `choice` selects the end of each coefficient that is rough there.
        bits = (self._is_free.cumsum(axis=1) - 1) % _MOST_AT_ONCE
        flags, values = self._is_set.dat.data, self._values.dat.data
        for choice in range(2**self._at_once):
            ends = np.where(choice >> bits & 1, self._found.high, self._found.low)
            self._is_set.dat.data[:] = self._is_free.reshape(flags.shape)
            self._values.dat.data[:] = ends.reshape(values.shape)
            # A branch of a conditional need not be defined where its condition does not hold.
            largest = np.maximum(largest, np.nan_to_num(measure(), nan=0.0, posinf=0.0))
        self._is_set.dat.data[:] = 0.0
        return largest


def _coefficients(problem: Statement, term: Expr) -> list[Expr]:
    """Return the largest scalar parts of `term` that may be rough, and depend on x but not on u."""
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
