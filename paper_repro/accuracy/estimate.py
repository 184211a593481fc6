"""The error of a result: its distance from a second opinion. docs/accuracy.md defines it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from firedrake.petsc import PETSc

from .. import progress
from ..failure import Failure
from ..fem.spaces import cell_count, owned_cells
from ..method.settings import Penalty
from ..method.stability import volume
from ..notices import warn
from ..optimise.convergence import NOISE
from ..petsc_options import as_failure
from ..results.error import AccuracyWarning, ErrorEstimate, new_by_cell
from ..results.result import Result
from ..solvers.descent import Outcome
from ..solvers.schedules import BELOW_YIELD
from ..solvers.solve import Solution
from .cells import Reals
from .distances import HALF_THE_DIGITS, Integrals, integrals_by_cell
from .second_opinion import second_opinion
from .unseen import Unseen
from .yielding import may_yield

_POOR = 0.05
_APART = 0.3  # the `discontinuity` of the default stays below it, also on coarse meshes
_NOISIER = 100  # two solves may leave so many times the rounding of one gradient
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
    elif isinstance(method.penalty, Penalty) and min(result.discontinuity, error.energy) > _APART:
        message = (
            f"the jumps of this result are {result.discontinuity:.2g} times its gradient, and its "
            f"error is {error}. If they stay on a finer mesh, the penalty may be too weak."
        )
    elif error.u > _POOR:
        higher = f", or try Method(degree={method.degree + 1})" if method.degree < 3 else ""
        advice = f"Pass accuracy=0.01 to refine until it is below 1%{higher}"
        message = f"on this mesh, the error of u is about {error.u:.0%}. {advice}."
    else:
        return
    warn(error.by_cell.comm, message, AccuracyWarning)


def warn_of_the_poorest(results: Sequence[Result], values: Sequence[float]) -> None:
    """One warning for a path, on which the mesh stays as it is."""
    errors = [error_of(result) for result in results]
    if poor := sum(error.u > _POOR for error in errors):
        error, value = max(zip(errors, values, strict=True), key=lambda pair: pair[0].u)
        message = (
            f"on this mesh, the error of u is above {_POOR:.0%} at {poor} of {len(errors)} values "
            f"of the path. At {value:.4g} it is {error}. Try a finer mesh or a higher degree."
        )
        warn(error.by_cell.comm, message, AccuracyWarning)


def _distance(solution: Solution, second: Outcome) -> ErrorEstimate:
    energy, x, mesh = second.energy, second.x, second.energy.problem.mesh
    v, by_cell = energy.discretisation.function(x), new_by_cell(mesh)
    unseen = Unseen(energy.problem, v)

    def estimate(of_u: float, squares: Reals) -> ErrorEstimate:
        if math.isnan(of_u):
            return ErrorEstimate.failed(mesh, "the data are undefined in a part of some cell")
        by_cell.dat.data[:] = np.sqrt(squares)
        return ErrorEstimate(of_u, math.sqrt(mesh.comm.allreduce(squares.sum())), by_cell)

    def as_exact() -> ErrorEstimate:
        """Between two constants, all would be ratios of noise."""
        squares, of_u = unseen.of_loads()
        return estimate(of_u, squares)

    if energy.samples(x).mean_gradient() < solution.no_gradient:
        return as_exact()
    if second.failure:
        raise second.failure
    parts = integrals_by_cell(energy, solution.result.u, v)
    sums = Integrals(*mesh.comm.allreduce(np.array([part.sum() for part in parts])))
    noise = _NOISIER * max(energy.samples(x).rounding_gradient(x), BELOW_YIELD)
    are_constant = max(sums.gradient, sums.of_gradient) < noise**2 * volume(mesh)
    if are_constant and may_yield(energy, x, noise):  # and then all of u is missing
        return estimate(1.0, np.full(owned_cells(mesh), 1 / cell_count(mesh)))
    if are_constant or sums.strained < _NO_STRAIN * sums.stressed:  # or at rest, under a stress
        return as_exact()
    if not (0 < sums.motion < math.inf and math.isfinite(sums.stored)):
        return ErrorEstimate.failed(mesh, "the norm of the minimiser is zero, or out of range")
    squares = parts.of_gradient / sums.gradient
    # A body that moves without stress has no energy to compare with.
    if sums.stored > 0 and sums.of_gradient > HALF_THE_DIGITS**2 * sums.gradient:
        squares = parts.of_energy / sums.stored
    shares, of_u = unseen.shares(parts.stored / (sums.stored or 1.0))
    rules = [each.discretisation.functional.quadrature.data for each in (solution.energy, energy)]
    squares = unseen.traced_to_loads(squares, rules) + shares
    return estimate(math.hypot(math.sqrt(sums.of_u / sums.motion), of_u), squares)
