"""The error estimate: the distance of a result u from a reference solution v of a higher degree.

docs/accuracy.md defines the three relative errors. `reference` computes v, `distances` has the
integrals, and `unseen` and `yielding` add what both solves may have missed. All calls are
collective.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..assembly.energy import Energy
from ..common import progress
from ..common.collective import warn
from ..common.failure import Failure
from ..common.petsc import as_failure, cause_of
from ..common.rounding import HALF_THE_DIGITS, NOISE
from ..fem.kinds import Reals
from ..fem.spaces import cell_count, owned_cells
from ..fem.transfer import interpolant
from ..method.settings import Method, Penalty, degree_of
from ..method.stability import volume
from ..results.error import LIMITS_IN_WORDS, AccuracyWarning, ErrorEstimate, new_by_cell
from ..results.result import AccuracyError, MinimisationError, Result
from ..solvers.continuation import BELOW_YIELD
from ..solvers.controls import Controls
from ..solvers.driver import Outcome
from ..solvers.solve import Solution
from .distances import Distances, integrals_by_cell, stress_distance
from .reference import (
    continuous_reference,
    has_kinks,
    needs_discontinuous_reference,
    one_degree_higher,
)
from .unseen import Unseen
from .yielding import may_yield, missing_layers

_APART = 0.3  # the `discontinuity` of the default method stays below this, also on coarse meshes
_NOISIER = 100  # two solves may leave so many times the rounding of one gradient
_NO_STRAIN = 100 * NOISE  # a stress that differs by a smaller share from that at rest is at rest
# A body that expands freely has no stress. Below this share of the stress at rest, it has none.
_CANCELLED = 1e-6
# At a singularity, one more degree removes a share of the error that falls like 1 / q. Above this
# degree the distance is multiplied by q / 4, so that it misses no more than it does at degree 4.
_TRUSTED_DEGREE = 4
# For a minimiser that grows like r^γ, the squared error falls like q^(-4γ). This is for γ = 0.1.
_SLOWEST_RATE = 0.4


@dataclass(frozen=True)
class Assessment:
    """A result with its error, and what else the estimate has found."""

    result: Result
    size: float = 0.0
    """The norm to which the error of u is relative."""
    higher: Solution | None = None
    """The reference, if it is the solution of the user's method at an automatic degree."""

    @property
    def best(self) -> Result:
        """The more accurate of the result and its reference, with the error of the result."""
        return replace(self.higher.result, error=self.result.error) if self.higher else self.result


@progress.stage("error estimate")
def assess(solution: Solution, method: Method, controls: Controls) -> Assessment:
    """Estimate the error of `solution`, which the user's `method` and `controls` have given.

    If the reference cannot be computed, this does not raise: the error then says why.
    """
    mesh, higher, size = solution.energy.problem.mesh, None, 0.0
    try:
        with as_failure():
            if not needs_discontinuous_reference(solution):
                reference = continuous_reference(solution)
            elif method.degree == "auto" and method.scheme != "conforming":
                higher = one_degree_higher(solution, method, controls)
                reference = higher.outcome
            else:
                plain = Controls(continuation=controls.continuation)
                reference = one_degree_higher(solution, Method(), plain).outcome
            error, size = _distance(solution, reference)
            if (continuous := reference.energy.discretisation).functional.conforming:
                error = replace(error, _reference=continuous.function(reference.x))
    except Failure as failure:
        cause = f"the solve at a higher degree ended as {failure.status}: {failure}"
        error = ErrorEstimate.failed(mesh, cause)
    except MinimisationError as failure:
        cause = f"the solve at a higher degree ended as {failure.result.status}"
        error = ErrorEstimate.failed(mesh, cause)
    except (ValueError, MemoryError) as failure:  # data may be undefined at new points
        if isinstance(failure, MemoryError) and mesh.comm.size > 1:
            raise  # the error may be this rank's alone, and the others would wait for ever
        error = ErrorEstimate.failed(mesh, f"the solve at a higher degree failed: {failure}")
    PETSc.garbage_cleanup(mesh.comm)
    return Assessment(replace(solution.result, error=error), size, higher)


@contextmanager
def keeping(best: Callable[[], Result], goal: str) -> Iterator[None]:
    """Hand the `best` result so far to whatever error ends the block, also to Ctrl-C."""
    try:
        yield
    except AccuracyError:
        raise
    except BaseException as error:
        if best().u.comm.size == 1 and isinstance(error, MemoryError | PETSc.Error):
            cause = cause_of(error) if isinstance(error, PETSc.Error) else "the memory ran out"
            message = f"{goal} was not reached: {cause}. This error's `result` has the error"
            raise AccuracyError(f"{message} {best().error}.", best()) from error
        vars(error)["result"] = best()
        error.add_note("This error's `result` is the best so far, as is sys.last_value.result.")
        raise


def error_of(result: Result) -> ErrorEstimate:
    """Return the error of a result that is known to have one."""
    assert result.error is not None
    return result.error


def warn_if_poor(result: Result) -> None:
    """Warn of an inaccurate result, for a user who has named the degree."""
    error, method = error_of(result), result.method
    if error.failure:
        advice = "Compare it with a solve on a finer mesh; estimate=False leaves the estimate out"
        message = f"the error of this result is {error}. {advice}."
    elif isinstance(method.penalty, Penalty) and min(result.discontinuity, error.energy) > _APART:
        message = (
            f"the jumps of this result are {result.discontinuity:.2g} times its gradient, and its "
            f"error is {error}. If they stay on a finer mesh, the penalty may be too weak."
        )
    elif not error.is_accurate:
        message = (
            f"on this mesh, the error of this result is about {error}. Accurate means "
            f"{LIMITS_IN_WORDS}. Pass accuracy=0.02 to have the mesh refined, or try "
            f"Method(degree={degree_of(method) + 1})."
        )
    else:
        return
    warn(error.by_cell.comm, message, AccuracyWarning)


def excesses_along(path: Sequence[Assessment]) -> list[float]:
    """Return, for each result of a path, the largest ratio of an error to its limit.

    The error of u counts against the largest u of the path. Where a body begins to buckle, u is
    small, and a slight shift of the critical load would otherwise be a large error.
    """
    largest, excesses = max(found.size for found in path), []
    for found in path:
        error, share = error_of(found.result), found.size / largest if found.size else 1.0
        excesses.append(replace(error, u=share * error.u).excess)
    return excesses


def _distance(solution: Solution, reference: Outcome) -> tuple[ErrorEstimate, float]:
    """Return the error of `solution` against the reference, and the size of the reference."""
    energy, x, mesh = reference.energy, reference.x, reference.energy.problem.mesh
    v, by_cell = energy.discretisation.function(x), new_by_cell(mesh)
    unseen = Unseen(energy.problem, v, energy.discretisation.functional.quadrature)

    def estimate(of_u: float, squares: Reals, of_stress: float | None = None) -> ErrorEstimate:
        """Make the estimate. Without `of_stress`, the error in the energy norm stands for it."""
        if math.isnan(of_u):
            return ErrorEstimate.failed(mesh, "the data are undefined in a part of some cell")
        by_cell.dat.data[:] = np.sqrt(squares)
        of_energy = math.sqrt(mesh.comm.allreduce(squares.sum()))
        return ErrorEstimate(
            of_u, of_energy, by_cell, stress=of_energy if of_stress is None else of_stress
        )

    def as_exact() -> tuple[ErrorEstimate, float]:
        """Count only unseen loads, since all else would be a ratio of rounding errors."""
        squares, of_u = unseen.of_loads()
        return estimate(of_u, squares), 0.0

    if energy.samples(x).mean_gradient() < solution.gradient_of_constant:
        return as_exact()
    if reference.failure:
        raise reference.failure
    parts = integrals_by_cell(energy, solution.result.u, v)
    sums = Distances(*mesh.comm.allreduce(np.array([part.sum() for part in parts])))
    noise = _NOISIER * max(energy.samples(x).rounding_gradient(x), BELOW_YIELD)
    are_constant = max(sums.gradient, sums.of_gradient) < noise**2 * volume(mesh)
    if are_constant and may_yield(energy, x, noise):  # then all of u is missing
        return estimate(1.0, np.full(owned_cells(mesh), 1 / cell_count(mesh))), 0.0
    is_at_rest = sums.strained < _NO_STRAIN * sums.stressed and math.isfinite(sums.stored)
    if are_constant or is_at_rest:
        return as_exact()
    size = math.sqrt(max(sums.deformed, HALF_THE_DIGITS**2 * sums.motion))
    if not (0 < size < math.inf and math.isfinite(sums.stored)):
        return ErrorEstimate.failed(mesh, "the norm of the minimiser is zero, or out of range"), 0.0
    squares = parts.of_gradient / sums.gradient
    of_stress = math.sqrt(sums.of_gradient / sums.gradient)
    # A body that moves without stress has no energy and no stress to compare with.
    if sums.stored > 0 and of_stress > HALF_THE_DIGITS:
        squares = parts.of_energy / sums.stored
        least = _CANCELLED * float(sums.strained) / 2 / math.sqrt(volume(mesh))
        of_stress = stress_distance(solution.outcome.balanced, reference.balanced, least)
    shares, of_u = unseen.shares(parts.stored / (sums.stored or 1.0))
    first_rule = solution.energy.discretisation.functional.quadrature.data
    squares = unseen.traced_to_loads(squares, first_rule) + shares
    squares += missing_layers(energy, x, parts.stored) / sums.gradient
    of_u = math.hypot(math.sqrt(sums.of_u) / size, of_u)
    # At a kink the error falls like 1 / q, and two degrees more show the share 2 / (q + 2) of it.
    is_kinked = has_kinks(energy.problem)
    degree = solution.energy.discretisation.degree + 2 * is_kinked
    factor = max(1.0, degree / _TRUSTED_DEGREE)
    # So the true error of u is (q + 2) / 2 times the distance, which is twice `factor`. In 3D we
    # keep `factor`, because a larger estimate raises the degree, and that can take many minutes.
    in_u = degree / 2 if is_kinked and mesh.geometric_dimension < 3 else factor
    larger = max(factor, _saturation_factor(solution, energy, v, float(sums.of_energy)))
    return estimate(in_u * of_u, larger**2 * squares, larger * of_stress), size


def _saturation_factor(solution: Solution, energy: Energy, v: fd.Function, square: float) -> float:
    """Return the ratio of the true error to the distance from the reference solution v.

    At a singularity v is hardly better than u. To see that, we take a third minimiser w of a lower
    degree, and fit the model e(k)² = C k^(-s) for the error at degree k. Errors in the energy norm
    are orthogonal, so D(u, v)² = e(u)² - e(v)², which is `square`, and likewise for w.
    """
    u, w = solution.result.u, solution.lower
    # Where v has to be discontinuous, false pressures dominate D, and the model does not hold.
    if w is None or not energy.discretisation.functional.conforming:
        return 1.0
    low, own, high = (each.ufl_element().degree() for each in (w, u, v))
    if not low < own:
        return 1.0
    w = interpolant(w, u.function_space())
    gain = u.comm.allreduce(integrals_by_cell(energy, w, v).of_energy.sum()) - square
    s = np.geomspace(_SLOWEST_RATE, 100, 100)
    fits = (own**-s - high**-s) * gain >= (low**-s - own**-s) * square
    rate = s[fits].max(initial=_SLOWEST_RATE)
    return 1 / math.sqrt(1 - (own / high) ** rate)
