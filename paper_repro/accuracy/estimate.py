"""The error of a result: its distance from a second opinion. docs/accuracy.md defines it."""

import math
from dataclasses import replace
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from ufl import grad, inner
from ufl.core.expr import Expr

from .. import progress
from ..assembly.assemblers import Vector
from ..assembly.energy import Energy
from ..failure import Failure
from ..fem.spaces import modal_space
from ..method.schemes import stress
from ..method.stability import volume
from ..notices import warn
from ..optimise.convergence import NOISE
from ..petsc_options import as_failure
from ..results.error import AccuracyWarning, ErrorEstimate, new_by_cell
from ..results.result import Result
from ..solvers.descent import Outcome
from ..solvers.schedules import SMALLEST_TIP
from ..solvers.solve import Solution
from .cells import Reals
from .second_opinion import second_opinion
from .switches import unseen_shares

_POOR = 0.05
_NOISIER = 100  # two solves may leave so many times the rounding of one gradient
_SAME_GRADIENT = 1e-8  # half the digits
_BELOW_YIELD = 1e10 * SMALLEST_TIP  # a body that does not flow keeps a gradient of about that tip
_NO_STRAIN = 100 * NOISE  # of the stress: a smaller change of it from rest is rounding


@progress.stage("error estimate")
def with_error(solution: Solution) -> Result:
    """It never raises for a second solve that fails, but says so."""
    mesh = solution.energy.problem.mesh
    try:
        with as_failure():
            error = _distance(solution, second_opinion(solution))
    except Failure as failure:
        cause = f"the solve at a higher degree ended as {failure.status}: {failure}"
        error = ErrorEstimate.failed(mesh, cause)
    except (ValueError, MemoryError) as failure:  # data may be finite only where u has used them
        error = ErrorEstimate.failed(mesh, f"the solve at a higher degree failed: {failure}")
    PETSc.garbage_cleanup(mesh.comm)
    return replace(solution.result, error=error)


def error_of(result: Result) -> ErrorEstimate:
    assert result.error is not None
    return result.error


def warn_if_poor(result: Result) -> None:
    error, method = error_of(result), result.method
    if error.failure:
        advice = "Compare it with a solve on a finer mesh; estimate=False leaves the estimate out"
        message = f"the error of this result is {error}. {advice}."
    elif error.u > _POOR:
        higher = f", or try Method(degree={method.degree + 1})" if method.degree < 3 else ""
        advice = f"Pass accuracy=0.01 to refine until it is below 1%{higher}"
        message = f"on this mesh, the error of u is about {error.u:.0%}. {advice}."
    else:
        return
    warn(error.by_cell.comm, message, AccuracyWarning)


def _distance(solution: Solution, second: Outcome) -> ErrorEstimate:
    energy, x, mesh = second.energy, second.x, second.energy.problem.mesh
    by_cell = new_by_cell(mesh)
    # Between two constants, all would be ratios of noise.
    if energy.samples(x).mean_gradient() < solution.no_gradient:
        return ErrorEstimate(0.0, 0.0, by_cell)
    if second.failure:
        raise second.failure
    v = energy.discretisation.function(x)
    parts = _integrals(energy, solution.result.u, v)
    sums = _Integrals(*mesh.comm.allreduce(np.array([part.sum() for part in parts])))
    noise = _NOISIER * max(energy.samples(x).rounding_gradient(x), _BELOW_YIELD)
    are_constant = max(sums.gradient, sums.of_gradient) < noise**2 * volume(mesh)
    if are_constant or sums.strained < _NO_STRAIN * sums.stressed:  # or at rest, under a stress
        return ErrorEstimate(0.0, 0.0, by_cell)
    if not (0 < sums.motion < math.inf and math.isfinite(sums.stored)):
        return ErrorEstimate.failed(mesh, "the norm of the minimiser is zero, or out of range")
    squares = parts.of_gradient / sums.gradient
    # A body that moves without stress has no energy to compare with.
    if sums.stored > 0 and sums.of_gradient > _SAME_GRADIENT**2 * sums.gradient:
        squares = parts.of_energy / sums.stored
    unseen, of_u = unseen_shares(energy.problem, v, parts.stored / (sums.stored or 1.0))
    if math.isnan(of_u):
        return ErrorEstimate.failed(mesh, "the data are undefined in a part of some cell")
    by_cell.dat.data[:] = np.sqrt(squares + unseen)
    of_energy = math.sqrt(mesh.comm.allreduce((squares + unseen).sum()))
    return ErrorEstimate(math.hypot(math.sqrt(sums.of_u / sums.motion), of_u), of_energy, by_cell)


class _Integrals(NamedTuple):
    """The squares of u - v and of v, in L², in H¹ and in energy, and two sums of stress."""

    of_u: Reals
    motion: Reals
    of_gradient: Reals
    gradient: Reals
    of_energy: Reals
    stored: Reals
    strained: Reals
    stressed: Reals


def _integrals(energy: Energy, u: fd.Function, v: fd.Function) -> _Integrals:
    """For each cell."""
    problem, rest = energy.problem, fd.Constant(energy.data.rest)
    motion, strain = v - ufl.dot(rest, fd.SpatialCoordinate(problem.mesh)), grad(v) - rest
    S, of_u, at_rest = (stress(problem.density, F) for F in (grad(v), grad(u), rest))
    squares = [inner(value, value) for value in (u - v, motion, grad(u) - grad(v), strain)]
    products = [
        abs(inner(S - of_u, grad(v) - grad(u))),
        _stored(S - at_rest, strain),
        _modulus(S - at_rest) + _modulus(of_u - at_rest),
        _modulus(S),
    ]
    space = modal_space(problem.mesh, 0, (len(squares) + len(products),))
    cell, dx = fd.TestFunction(space), fd.dx(problem.mesh, degree=2 * v.ufl_element().degree())
    form = sum(cell[k] * term for k, term in enumerate(squares)) * dx
    # At other points than those of its solve, a rubber has false pressures.
    dx = energy.discretisation.functional.dx
    form += sum(cell[k] * term for k, term in enumerate(products, len(squares))) * dx
    found = Vector(form, space).values()
    return _Integrals(*np.where(np.isnan(found), np.inf, found).T)  # ∇u may leave W's domain


def _modulus(value: Expr) -> Expr:
    return ufl.sqrt(inner(value, value))


def _stored(S: Expr, strain: Expr) -> Expr:
    """|S : strain|, of which a solid's rotation is no part."""
    plain, shape = abs(inner(S, strain)), strain.ufl_shape
    if len(shape) < 2 or shape[0] != shape[1] or shape[0] == 1:
        return plain
    F = strain + ufl.Identity(shape[0])
    kirchhoff = S * F.T  # which is symmetric if W does not feel a rotation
    is_solid = inner(*2 * [ufl.skew(kirchhoff)]) < _SAME_GRADIENT * inner(kirchhoff, kirchhoff)
    unturned = abs(inner(S, F - ufl.inv(F).T)) / 2
    return ufl.conditional(ufl.And(is_solid, ufl.det(F) > 0), ufl.min_value(plain, unturned), plain)
