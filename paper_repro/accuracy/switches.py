"""Data that jump or kink inside a cell, as `conditional(x < c, …)` may: quadrature can miss it."""

from collections.abc import Iterable, Iterator

import firedrake as fd
import numpy as np
import ufl
from ufl import classes, grad, inner
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from ..assembly.parameters import Cells
from ..fem.evaluation import interpolate
from ..fem.spaces import modal_space, owned_cells
from ..method.quadrature import varies_in_cells
from ..method.schemes import stress
from ..problem.statement import Place, Statement
from .cells import Reals, by_cell, suprema, with_corners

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
    for place in {**problem.loads, **problem.potentials}:
        cut = cut_cells(problem, place, terms_at(problem, place), False)
        if mesh.comm.allreduce(int(cut.any())):
            force = problem.forces(v)[place]
            inside = _forces(problem, place, force, 0.0)
            missed += cut * abs(_forces(problem, place, force, _HIDDEN) / (1 + _HIDDEN) - inside)
    if total := mesh.comm.allreduce(missed.sum()):
        forces = problem.forces(v).items()
        sums = (_forces(problem, place, force, _HIDDEN).sum() for place, force in forces)
        gross = mesh.comm.allreduce(sum(sums))
        shares, of_u = shares + missed * total / gross**2, of_u + total / gross
    return shares, float(of_u)


def _forces(problem: Statement, place: Place, force: Expr, of_corners: float) -> Reals:
    size = ufl.sqrt(inner(force, force))
    return by_cell(
        problem.mesh,
        lambda cell: with_corners(problem.over(place, size * cell, _DEGREE), of_corners),
    )
