"""Continuation: Newton's method on a sequence of smoothed energies that tends to the true one.

Three things keep Newton's method from working directly, and each has a function here:

- The paper's penalties are not smooth where the jumps vanish.
- A logarithm in a potential is a barrier at which the energy stays finite.
- A density such as |F|^1.1 has an infinite second derivative at F = 0.

Each function moves `x` in place, and raises a `Failure` if a stage fails. We call a stage *rough*
if it only has to end in the basin of the next one, and so gets a loose tolerance and few steps.
The numbers below are empirical choices unless they give a reason. They affect the cost, and with
the paper's penalties also which of the many local minima is found.
"""

import math
from itertools import dropwhile

from firedrake.petsc import PETSc

from ..assembly.energy import Energy
from ..common.failure import Failure, Status
from ..common.rounding import HALF_THE_DIGITS
from .corrector import Corrector

# The tolerance of a rough stage is this number times the smoothing over the mean gradient.
_ROUGH_TOLERANCE = 1e-4

# The smoothing ε of the paper's penalties.

_FIRST_ALPHA_FACTOR = 16.0  # the first stage has so many times α, which keeps the cells together
_FIRST_EPSILON = 0.1  # of the mean gradient, which exceeds the jumps of any sound minimiser
_LAST_EPSILON = 1e-7  # of the mean gradient; with less, the Hessian is too ill-conditioned
_LEAST_FALL, _GREATEST_FALL = 3, 0.03  # ε falls to between a third and 3% of itself in a stage
_LOOSEST_TOLERANCE = 1e-5  # of the stages after the first
_STEPS_FROM_AFAR, _STEPS_AFTER_TANGENT = 50, 3  # of a rough stage without and with a prediction
_OUTGROWN = 1e4  # if the gradient grows to so many times the first ε, the path begins again
_LEAST_POWER = 1e-100  # ε^p stays above this, since the Hessian divides by its square
_DIFFERENCE_STEP = 1e-4  # the relative change of ε in the difference quotient for the tangent
_TANGENT_ACCURACY = 1e-3  # of the Krylov solve for the tangent

# The smoothing of a singular density. A *radius* is that smoothing over the mean gradient.

_FIRST_RADIUS = 0.1  # changes the stress by 1%
_FIRST_RADIUS_IN_BASIN = 0.01  # with `continuation=False`, where 1% could end a branch early
_RADIUS_FACTOR = 10.0  # by which the radius falls in a stage
_STEPS_PER_RADIUS = 30  # of a rough stage
_SMALLEST_SMOOTHING = 1e-70  # with less, the derivatives leave the range of floating point
# A prediction is accepted if the energy is lower at each of these shares of the way to it.
_POINTS_ON_THE_WAY = (1.0, 1 / 4, 1 / 16, 1 / 64)
BELOW_YIELD = 1e10 * _SMALLEST_SMOOTHING
"""A body that does not flow keeps a gradient of the size of the smoothing, and so below this."""

_LOG_FLOORS = [10.0**-power for power in range(1, 31)]  # see `minimise_by_continuation`


def minimise_with_smoothed_jumps(
    energy: Energy, x: PETSc.Vec, corrector: Corrector
) -> tuple[Energy, PETSc.Vec]:
    """Minimise an energy with one of the paper's penalties, or with a user's.

    Each |⟦u⟧ / h|² is replaced by |⟦u⟧ / h|² + ε². While ε exceeds the jumps, the penalty acts like
    a convex quadratic one, so the path from there avoids the collapsed minima. ε then falls in
    stages. Once it is below the jumps, the last stage has ε = 0. If instead the jumps vanish with
    ε, the minimiser lies at the kink of (3.4), and `x` is extrapolated to ε = 0.

    Returns the energy of the last stage and its minimiser, which differs from an extrapolated `x`.
    """

    def resolved(gradient: float) -> float:
        """Return `gradient`, or 0 if it is too small to set the size of ε."""
        faintest = _LEAST_POWER ** (1 / max(energy.problem.growth, 2))
        return gradient if gradient > max(energy.samples(x).rounding_gradient(x), faintest) else 0.0

    tolerance, sums, guess = corrector.controls.tolerance, energy.sums(x), x.copy()
    epsilon = resolved(max(sums.mean_jump(), _FIRST_EPSILON * sums.mean_gradient())) or 1.0
    outgrown = _OUTGROWN * epsilon  # a guess near rest says nothing about the right size of ε
    if corrector.controls.continuation:
        stiff = energy.at(alpha=_FIRST_ALPHA_FACTOR * energy.parameters.alpha, smoothing=epsilon)
        corrector.newton(stiff, x, _ROUGH_TOLERANCE, _STEPS_FROM_AFAR)
    epsilon /= _FIRST_ALPHA_FACTOR
    if (gradient := resolved(energy.sums(x).mean_gradient()) or epsilon) > outgrown:
        return minimise_with_smoothed_jumps(energy, x, corrector)
    last, steps = _LAST_EPSILON * gradient, _STEPS_FROM_AFAR
    while epsilon:
        smoothed = energy.at(smoothing=epsilon)
        if epsilon <= last:
            corrector.newton(smoothed, x, min(tolerance, _LAST_EPSILON**2))
        else:
            rough = min(_LOOSEST_TOLERANCE, _ROUGH_TOLERANCE * epsilon / gradient)
            corrector.newton(smoothed, x, max(rough, tolerance), steps)
        found = smoothed, x.copy()
        if energy.is_constant(x, guess):  # a constant has no jumps that could settle
            break
        to_end, sums = _way_to_zero_smoothing(smoothed, x, corrector), energy.sums(x)
        if sums.mean_gradient() > outgrown:
            return minimise_with_smoothed_jumps(energy, x, corrector)
        final_jump = min(sums.mean_jump(), energy.sums(x + to_end).mean_jump())
        if final_jump > epsilon and not sums.has_sharp_facets:
            corrector.newton(energy, x, tolerance)
            return energy, x.copy()
        lower = min(max(final_jump, _GREATEST_FALL * epsilon), epsilon / _LEAST_FALL)
        lower = 0.0 if epsilon <= last else max(lower, last)
        prediction, sharper = x + to_end * (1 - lower / epsilon), energy.at(smoothing=lower)
        if sharper.value(prediction) < sharper.value(x):
            prediction.copy(x)
        epsilon, steps = lower, _STEPS_AFTER_TANGENT
    return found


def _way_to_zero_smoothing(energy: Energy, x: PETSc.Vec, corrector: Corrector) -> PETSc.Vec:
    """Return -ε dx/dε, which would lead from the minimiser `x` to ε = 0 on a straight path."""
    smoother = energy.at(smoothing=(1 + _DIFFERENCE_STEP) * energy.parameters.smoothing)
    forces, tangent = (smoother.gradient(x) - energy.gradient(x)) / _DIFFERENCE_STEP, x.duplicate()
    if not corrector.solve_with_last_hessian(forces, tangent, _TANGENT_ACCURACY):
        tangent.zeroEntries()
    return tangent


def minimise_by_continuation(energy: Energy, x: PETSc.Vec, corrector: Corrector) -> Energy:
    """Minimise an energy that is as smooth as its density, and return the last stage's energy.

    If there is no logarithm in a potential, and the density is not singular, there is one stage.

    The term u ln u stays finite at u = 0, so Newton's steps would end on that barrier and could not
    slide along it. Below a floor, each logarithm is therefore continued by its Taylor parabola. The
    first floor is below the values of `x`, so that the path stays in its basin. The floor is then
    lowered until the minimiser does not reach it.
    """

    def reaches_floor(soft: Energy) -> bool:
        return soft.potential_energy(x) != energy.potential_energy(x)

    floors = _LOG_FLOORS if energy.discretisation.functional.has_logarithms else []
    path = list(dropwhile(reaches_floor, (energy.at(log_floor=floor) for floor in floors)))
    for soft in path:
        smoothed = _minimise_singular_density(soft, x, corrector)
        if not reaches_floor(soft):
            return smoothed
    if path and energy.value(x) == math.inf:
        cause = "the minimiser is on the edge of a potential's domain, as on too coarse a mesh"
        raise Failure(Status.INFINITE_ENERGY, cause)
    return _minimise_singular_density(energy, x, corrector)


def _minimise_singular_density(energy: Energy, x: PETSc.Vec, corrector: Corrector) -> Energy:
    """Minimise an energy whose density may be singular, and return the last stage's energy.

    On |F|^p with p near 1, a Newton step overshoots zero by the factor 1 / (p - 1). So under each
    root of the density, |F|² is replaced by |F|² + ε². ε falls to 1e-8 times the mean gradient, and
    goes on falling for as long as the gradient shrinks with it, as it does below a yield stress.
    """
    controls, tolerance = corrector.controls, corrector.controls.tolerance
    if not has_singular_density(energy, x):
        corrector.newton(energy, x, tolerance)
        return energy
    # The other half of the digits is needed to factorise the Hessian.
    final = max(controls.final_smoothing, HALF_THE_DIGITS)
    radius = _FIRST_RADIUS if controls.continuation else _FIRST_RADIUS_IN_BASIN
    factor, previous = _RADIUS_FACTOR, 0.0
    # ε stays above the rounding of `largest`. With loads that is the present iterate, since the
    # minimiser may be far smaller than the guess. Without loads, only a constant is that small.
    largest = x if energy.data.load.norm() else x.copy()
    while True:
        samples = energy.samples(x)
        gradient = samples.mean_gradient()
        least = max(samples.rounding_gradient(largest), _SMALLEST_SMOOTHING)
        # At rest any ε will do to begin with, since the later stages follow the gradient.
        epsilon = max(radius * (gradient if gradient or previous else 1.0), least)
        smoothed, before = energy.at(smoothing=epsilon), corrector.iterations
        if previous:
            _shrink_if_lower(smoothed, x, epsilon / previous)
        if radius > final:
            rough = max(_ROUGH_TOLERANCE * radius, tolerance)
            corrector.newton(smoothed, x, rough, _STEPS_PER_RADIUS)
        else:
            corrector.newton(smoothed, x, tolerance)
            if epsilon == least or energy.samples(x).mean_gradient() > gradient / _RADIUS_FACTOR:
                return smoothed
        # A stage that needed no correction shows that few gradients are as small as its ε.
        was_easy = corrector.iterations - before <= 1
        factor = min(factor**2, 1 / HALF_THE_DIGITS) if was_easy else _RADIUS_FACTOR
        radius, previous = max(radius / factor, final), epsilon


def _shrink_if_lower(energy: Energy, x: PETSc.Vec, factor: float) -> None:
    """Scale the motion of `x` by `factor`, if the energy is lower all the way there.

    Below a yield stress the motion is proportional to ε, so this predicts the next minimiser.
    """
    prediction = x - energy.restricted(x - energy.at_rest()) * (1 - factor)
    value = energy.value(x)
    if all(energy.value(x + (prediction - x) * share) < value for share in _POINTS_ON_THE_WAY):
        prediction.copy(x)


def has_singular_density(energy: Energy, x: PETSc.Vec) -> bool:
    """Tell whether D²W is unbounded, as it is for p < 2 and for a yield stress.

    For p ≥ 2 we compare D²W at zero strain for two smoothings. It grows only if W is singular.
    """
    if not energy.discretisation.functional.has_roots:
        return False
    if energy.problem.growth < 2:
        return True
    gradient, sizes = energy.samples(x).mean_gradient() or 1.0, []
    for radius in (HALF_THE_DIGITS, HALF_THE_DIGITS**2):
        tangents = energy.at(smoothing=radius * gradient).samples(x).tangent(0.0)
        sizes.append(energy.problem.mesh.comm.allreduce(abs(tangents).sum()))
    return bool(sizes[1] > 2 * sizes[0])
