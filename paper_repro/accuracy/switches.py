"""Data that jump or kink inside a cell, as `conditional(x < c, …)` may: quadrature can miss it."""

from collections.abc import Iterable, Iterator

import firedrake as fd
import numpy as np
import ufl
from ufl import classes, grad
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from ..assembly.parameters import Cells
from ..fem.evaluation import interpolate
from ..fem.spaces import modal_space, owned_cells
from ..method.quadrature import varies_in_cells
from ..method.schemes import stress
from ..problem.statement import Place, Statement
from .cells import Reals, by_cell, modulus, suprema, with_corners

_DEGREE = 6
_JUMPS = (classes.LT, classes.LE, classes.GT, classes.GE)
_KINKS = (classes.MinValue, classes.MaxValue, classes.Abs)
_HIDDEN = 0.03  # of a cell: about what lies beyond its outermost quadrature points


def cut_cells(problem: Statement, place: Place, terms: Iterable[Expr], with_kinks: bool) -> Cells:
    """Those in which, or on whose facets at `place`, one of the `terms` changes its formula."""
    cut = np.zeros(owned_cells(problem.mesh), bool)
    side = fd.Constant(0.0)
    for switch in dict.fromkeys(_switches(problem, terms, _JUMPS + _KINKS * with_kinks)):

        def beyond(cell: Expr, switch: Expr = switch) -> ufl.Form:
            part = ufl.conditional(side * switch > 0, cell, 0)
            return with_corners(problem.over(place, part, _DEGREE))

        found = []
        for sign in (1, -1):
            side.assign(sign)
            found.append(by_cell(problem.mesh, beyond) > 0)
        cut |= found[0] & found[1]
    return cut


def _switches(
    problem: Statement, terms: Iterable[Expr], kinds: tuple[type[Expr], ...]
) -> Iterator[Expr]:
    """Functions of the place alone, whose signs choose between formulas."""
    for node in (node for term in terms for node in unique_pre_traversal(term)):
        if isinstance(node, kinds) and not {problem.F, problem.u} & {*extract_coefficients(node)}:
            first, *second = node.ufl_operands
            switch = first - second[0] if second else first
            if not (switch.ufl_shape or switch.ufl_free_indices) and varies_in_cells(switch):
                yield switch


def terms_at(problem: Statement, place: Place) -> list[Expr]:
    """The load and the potential there."""
    return [terms[place] for terms in (problem.loads, problem.potentials) if place in terms]


def unseen_shares(problem: Statement, v: fd.Function, energies: Reals) -> tuple[Reals, float]:
    """What jumps may hide from both solves: of the squared energy error by cell, and of u's error.

    `energies` are the cells' shares of the stored energy.
    """
    mesh, shares, of_u = problem.mesh, np.zeros_like(energies), 0.0
    if mesh.comm.allreduce(int((cut := cut_cells(problem, None, [problem.W], False)).any())):
        # No polynomial follows the kink of u there, so the cell is as wrong as its stress jumps.
        F = interpolate(fd.Function(modal_space(mesh, 0, problem.F.ufl_shape)), grad(v))
        S = stress(problem.density, F)
        middle = interpolate(fd.Function(F.function_space()), S)
        dx = fd.dx(mesh, degree=_DEGREE)
        change, size = suprema(mesh, [S - middle, S], lambda s: s / ufl.CellVolume(mesh) * dx).T
        shares += cut * energies * np.nan_to_num(change / size.clip(change)) ** 2
        of_u = mesh.comm.allreduce(shares.sum())

    missed = np.zeros_like(energies)
    for place, cut, size in _cut_forces(problem, v):
        inside = _sums(problem, place, size, _DEGREE)
        missed += cut * abs(_sums(problem, place, size, _DEGREE, _HIDDEN) - inside)
    if total := mesh.comm.allreduce(missed.sum()):
        gross = _gross_force(problem, v)
        shares, of_u = shares + missed * total / gross**2, of_u + total / gross
    return shares, float(of_u)


def traced_to_loads(problem: Statement, v: fd.Function, squares: Reals, rules: list[int]) -> Reals:
    """The same sum of `squares`, with the part that a jump of a load causes in the jump's cells.

    The `rules` of the two solves give such a cell different forces, which strain all other cells.
    """
    comm, differences = problem.mesh.comm, np.zeros_like(squares)
    for place, cut, size in _cut_forces(problem, v):
        first, second = (_sums(problem, place, size, degree) for degree in rules)
        differences += cut * abs(first - second)
    total, whole = comm.allreduce(np.array([differences.sum(), squares.sum()]))
    if not (0 < total < np.inf and 0 < whole < np.inf):
        return squares
    moved = min((total / _gross_force(problem, v)) ** 2, whole)
    return np.array(squares * (1 - moved / whole) + differences * moved / total)


def _cut_forces(problem: Statement, v: fd.Function) -> Iterator[tuple[Place, Cells, Expr]]:
    """Where a force jumps inside cells, those cells, and its modulus."""
    for place in {**problem.loads, **problem.potentials}:
        cut = cut_cells(problem, place, terms_at(problem, place), False)
        if problem.mesh.comm.allreduce(int(cut.any())):
            yield place, cut, modulus(problem.forces(v)[place])


def _gross_force(problem: Statement, v: fd.Function) -> float:
    forces = problem.forces(v).items()
    sums = (_sums(problem, place, modulus(f), _DEGREE, _HIDDEN).sum() for place, f in forces)
    return float(problem.mesh.comm.allreduce(sum(sums)))


def _sums(
    problem: Statement, place: Place, size: Expr, degree: int, of_corners: float = 0.0
) -> Reals:
    def form(cell: Expr) -> ufl.Form:
        return with_corners(problem.over(place, size * cell, degree), of_corners)

    return by_cell(problem.mesh, form) / (1 + of_corners)
