"""Data that jump or kink inside a cell, as `conditional(x < c, …)` may: quadrature can miss it."""

from collections.abc import Callable, Iterator

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl import classes
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.traversal import unique_pre_traversal

from ..assembly.parameters import Cells
from ..fem.spaces import modal_space, owned_cells
from ..method.quadrature import varies_in_cells
from ..problem.statement import Place, Statement
from .cells import Reals, by_cell, field, integrals, suprema, with_corners

DEGREE = 6
_JUMPS = (classes.LT, classes.LE, classes.GT, classes.GE)
_KINKS = (classes.MinValue, classes.MaxValue, classes.Abs)
_MOST_AT_ONCE = 6  # comparisons in a cell whose outcomes are all combined


class Switches:
    """Those of the `terms` at a `place`."""

    def __init__(
        self, problem: Statement, place: Place, terms: list[Expr], with_kinks: bool = False
    ) -> None:
        self._place, comm = place, problem.mesh.comm
        nodes = dict.fromkeys(_switches(problem, terms, _JUMPS + _KINKS * with_kinks))
        cuts = {node: _cut_by(problem, place, _side(node)) for node in nodes}
        nowhere = np.zeros(owned_cells(problem.mesh), bool)
        self.cut: Cells = np.any([nowhere, *cuts.values()], axis=0)
        """The cells in which, or on whose facets at `place`, a term changes its formula."""
        self.cuts_any = bool(comm.allreduce(int(self.cut.any())))

        # Between two comparisons, as in a < x < b, a formula may hold at none of the points.
        jumps = [node for node in nodes if isinstance(node, _JUMPS)]
        cut_by = np.column_stack([nowhere, *(cuts[node] for node in jumps)])[:, 1:]
        self._is_free = cut_by & (cut_by.sum(axis=1, keepdims=True) > 1)
        most = comm.allreduce(int(self._is_free.sum(axis=1).max(initial=0)), op=MPI.MAX)
        self._at_once = min(most, _MOST_AT_ONCE)
        self.problem = problem
        """In which `largest` can choose the formulas."""
        if most:
            self._outcomes = field(problem.mesh, np.zeros(cut_by.shape))
            self.problem = _with_outcomes(problem, dict(zip(jumps, self._outcomes, strict=True)))

    def largest(self, measure: Callable[[], Reals]) -> Reals:
        """Of a measure of `problem` that is not negative, over all formulas that may hold."""
        found, bits = measure(), (self._is_free.cumsum(axis=1) - 1) % _MOST_AT_ONCE
        if not self._at_once:
            return found
        for choice in range(2**self._at_once):
            self._outcomes.dat.data[:] = self._is_free * (2 * (choice >> bits & 1) - 1)
            # A formula need not be defined where it does not hold.
            found = np.maximum(found, np.nan_to_num(measure(), nan=0.0, posinf=0.0))
        self._outcomes.dat.data[:] = 0.0
        return found

    def ranges(self, terms: Callable[[Statement], list[Expr]]) -> Reals:
        """In each `cut` cell, its size times a bound on how far the terms get from their means."""
        problem, place, mesh = self.problem, self._place, self.problem.mesh
        if not self.cuts_any:
            return np.zeros(len(self.cut))
        sizes = by_cell(mesh, lambda cell: problem.over(place, cell, 0))
        weight, changes = field(mesh, 1 / np.where(self.cut, sizes, 1)), []
        for term in terms(problem):
            mean = fd.Function(modal_space(mesh, 0, term.ufl_shape))
            mean.dat.data[:] = integrals(problem, place, weight * term, DEGREE)
            changes.append(term - mean)

        def mean_of(value: Expr) -> ufl.Form:
            return problem.over(place, weight * value, DEGREE)

        found = self.largest(lambda: suprema(mesh, changes, mean_of))
        return np.where(self.cut, sizes * found.sum(axis=1), 0.0)


def terms_at(problem: Statement, place: Place) -> list[Expr]:
    """The load and the terms in u there."""
    found = [terms[place] for terms in (problem.loads, problem.potentials) if place in terms]
    return [*found, problem.W] if place is None and problem.has_u_in_density else found


def _switches(
    problem: Statement, terms: list[Expr], kinds: tuple[type[Expr], ...]
) -> Iterator[Expr]:
    """The nodes that choose between formulas by the place alone."""
    for node in (node for term in terms for node in unique_pre_traversal(term)):
        if isinstance(node, kinds) and not {problem.F, problem.u} & {*extract_coefficients(node)}:
            side = _side(node)
            if not (side.ufl_shape or side.ufl_free_indices) and varies_in_cells(side):
                yield node


def _side(node: Expr) -> Expr:
    """What changes its sign there."""
    first, *second = node.ufl_operands
    return first - second[0] if second else first


def _cut_by(problem: Statement, place: Place, side: Expr) -> Cells:
    sign, found = fd.Constant(0.0), []

    def beyond(cell: Expr) -> ufl.Form:
        return with_corners(problem.over(place, ufl.conditional(sign * side > 0, cell, 0), DEGREE))

    for value in (1, -1):
        sign.assign(value)
        found.append(by_cell(problem.mesh, beyond) > 0)
    return np.array(found[0] & found[1])


def _with_outcomes(problem: Statement, outcomes: dict[Expr, Expr]) -> Statement:
    """Each comparison is true where its outcome is 1, false at -1, and itself at 0."""

    def overruled(node: Expr, *operands: Expr) -> Expr:
        if node in outcomes:
            return ufl.Or(outcomes[node] > 0.5, ufl.And(outcomes[node] > -0.5, node))
        is_same = all(new is old for new, old in zip(operands, node.ufl_operands, strict=True))
        return node if is_same else node._ufl_expr_reconstruct_(*operands)

    return problem.converted(lambda term: map_expr_dag(overruled, term), problem.skeleton)
