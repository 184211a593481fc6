"""The paths of a continuation: in the loads, and in the regularisations."""

import math
from itertools import dropwhile

from firedrake.petsc import PETSc

from ..assembly.energy import Energy
from ..common import progress
from ..common.failure import Failure, Status
from .continuation import Schedule, Stage, State, continuation, end_of
from .controls import Controls
from .corrector import Corrector

_SMALLEST_LOAD_STEP = 2.0**-9
_STEP_TOO_LONG = (Status.INFINITE_ENERGY, Status.STALLED, Status.NOT_FINITE)

_FIRST_ALPHA_FACTOR = 16.0
_FIRST_SMOOTHING = 0.1  # of the gradient: above the jumps of any minimiser that has not collapsed
_LEAST_FALL, _GREATEST_FALL = 3, 0.03  # of ε from stage to stage: what the tangent can predict
_ROUGH, _ROUGH_AT_MOST = 1e-4, 1e-5  # tolerances: what is at stake in a stage shrinks with ε
_STEPS_FROM_AFAR, _STEPS_AFTER_TANGENT = 50, 3
_OUTGROWN = 1e4  # times the first ε: at such a gradient, the path begins again
_LEAST_POWER = 1e-100  # of the first ε: the Hessian divides by its square
_LAST_SMOOTHING = 1e-7  # relative to the gradient; below it the Hessian is too ill-conditioned

# Radii of a density's tip, relative to the mean gradient.
_FIRST_RADIUS, _RADIUS_FACTOR, _STEPS_PER_RADIUS = 0.1, 10.0, 30
_RADIUS_IN_BASIN = 0.01  # 0.1 changes the stress by 1%, which can end a branch early
_NO_RIDGE = (1.0, 1 / 4, 1 / 16, 1 / 64)  # of the way to a guess: it may lie in another well
_LAST_RADIUS = 1e-8  # half the digits: the rest are needed to factorise the Hessian
_SMALLEST_TIP = 1e-70  # whose derivatives are still in the range of numbers
BELOW_YIELD = 1e10 * _SMALLEST_TIP  # a body that does not flow keeps a gradient of about that tip

_LOG_FLOORS = [10.0**-power for power in range(1, 31)]


def by_newton(schedule: Schedule, corrector: Corrector, x: PETSc.Vec) -> State:
    def correct(stage: Stage) -> State:
        corrector.newton(stage.energy, x, stage.tolerance, stage.rough_steps)
        return State(stage.energy, x.copy())

    return end_of(continuation(schedule, correct))


def load_steps(energy: Energy, x: PETSc.Vec, tangent: PETSc.Vec, controls: Controls) -> Schedule:
    """Raise loads and boundary values from the state `x` to their data, halving failed steps.

    `tangent` predicts the change of `x` over the whole path.
    """
    reached, done, longest = x.copy(), 0.0, 1 / controls.load_steps
    energy, increment = energy.at(origin=reached), longest
    while done < 1:
        target = 1.0 if done + increment > 1 - 1e-9 else done + increment
        (reached + (target - done) * tangent).copy(x)
        try:
            with progress.stage(f"load step to {target:.0%}"):
                yield Stage(energy.at(load_factor=target), controls.tolerance)
        except Failure as failure:
            increment /= 2
            if increment < _SMALLEST_LOAD_STEP * longest or failure.status not in _STEP_TOO_LONG:
                raise
            continue
        tangent, reached = (x - reached) / (target - done), x.copy()
        done, increment = target, min(2 * increment, longest)


def smoothed_jumps(energy: Energy, x: PETSc.Vec, corrector: Corrector) -> Schedule:
    """For the paper's penalties: lower their smoothing ε.

    While ε exceeds the jumps, the penalty acts as a convex, quadratic one. The path from
    there avoids the collapsed minima, and lets the jumps settle into a low pattern. It ends
    at ε = 0 unless the jumps vanish with ε, which is the kink of (3.4), or some of them may.

    With `continuation=False`, the path stays in the basin of `x`: it smooths only that kink.
    """

    def resolved(gradient: float) -> float:
        faintest = _LEAST_POWER ** (1 / max(energy.problem.growth, 2))
        return gradient if gradient > max(energy.samples(x).rounding_gradient(x), faintest) else 0.0

    tolerance, sums, start = corrector.controls.tolerance, energy.sums(x), x.copy()
    smoothing = resolved(max(sums.mean_jump(), _FIRST_SMOOTHING * sums.mean_gradient())) or 1.0
    outgrown = _OUTGROWN * smoothing  # a start near rest says nothing of the size of ε
    if corrector.controls.continuation:
        alpha = _FIRST_ALPHA_FACTOR * energy.parameters.alpha
        yield Stage(energy.at(alpha=alpha, smoothing=smoothing), _ROUGH, _STEPS_FROM_AFAR)
    smoothing /= _FIRST_ALPHA_FACTOR
    if (gradient := resolved(energy.sums(x).mean_gradient()) or smoothing) > outgrown:
        return (yield from smoothed_jumps(energy, x, corrector))
    last, steps = _LAST_SMOOTHING * gradient, _STEPS_FROM_AFAR

    while smoothing:
        smoothed = energy.at(smoothing=smoothing)
        if smoothing <= last:
            yield Stage(smoothed, min(tolerance, _LAST_SMOOTHING**2))
        else:
            rough = min(_ROUGH_AT_MOST, _ROUGH * smoothing / gradient)
            yield Stage(smoothed, max(rough, tolerance), steps)
        if energy.is_constant(x, start):  # which has no jumps to settle
            return
        to_end, sums = _tangent(smoothed, x, corrector), energy.sums(x)
        if sums.mean_gradient() > outgrown:
            return (yield from smoothed_jumps(energy, x, corrector))
        final_jump = min(sums.mean_jump(), energy.sums(x + to_end).mean_jump())
        if final_jump > smoothing and not sums.has_sharp_facets:
            yield Stage(energy, tolerance)
            return

        lower = min(max(final_jump, _GREATEST_FALL * smoothing), smoothing / _LEAST_FALL)
        lower = 0.0 if smoothing <= last else max(lower, last)
        guess, sharper = x + to_end * (1 - lower / smoothing), energy.at(smoothing=lower)
        if sharper.value(guess) < sharper.value(x):
            guess.copy(x)
        smoothing, steps = lower, _STEPS_AFTER_TANGENT


def _tangent(energy: Energy, x: PETSc.Vec, corrector: Corrector) -> PETSc.Vec:
    """-ε dx/dε, by the last Hessian: the way from `x` to ε = 0, were the path straight."""
    change, tangent = 1e-4, x.duplicate()
    smoother = energy.at(smoothing=(1 + change) * energy.parameters.smoothing)
    forces = (smoother.gradient(x) - energy.gradient(x)) / change
    if not corrector.solve_with_last_hessian(forces, tangent, 1e-3):
        tangent.zeroEntries()
    return tangent


def soft_logarithms(energy: Energy, x: PETSc.Vec, corrector: Corrector) -> Schedule:
    """Let a potential's logarithms give way below a floor, and lower that until none is felt.

    The wall of u ln u has no height, so steps would end on it and could not slide along it. The
    first floor is one that the start does not feel, and so stays in its basin.
    """

    def is_felt(soft: Energy) -> bool:
        return soft.potential_energy(x) != energy.potential_energy(x)

    floors = _LOG_FLOORS if energy.discretisation.functional.has_logarithms else []
    path = list(dropwhile(is_felt, (energy.at(log_floor=floor) for floor in floors)))
    for soft in path:
        yield from rounded_tips(soft, x, corrector)
        if not is_felt(soft):
            return
    if path and energy.value(x) == math.inf:
        cause = "the minimiser is on the edge of a potential's domain, as on too coarse a mesh"
        raise Failure(Status.INFINITE_ENERGY, cause)
    yield from rounded_tips(energy, x, corrector)


def rounded_tips(energy: Energy, x: PETSc.Vec, corrector: Corrector) -> Schedule:
    """If the density has a sharp tip, round it off less and less.

    On |F|^p with p near 1, a Newton step overshoots zero by the factor 1 / (p - 1).
    """
    tolerance = corrector.controls.tolerance
    final = max(corrector.controls.tip_radius, _LAST_RADIUS)
    if not has_sharp_tip(energy, x):
        yield Stage(energy, tolerance)
        return
    radius = _FIRST_RADIUS if corrector.controls.continuation else _RADIUS_IN_BASIN
    factor, last = _RADIUS_FACTOR, 0.0
    # Loads can ask for a u far smaller than the start. Without them, that is a constant.
    largest = x if energy.data.load.norm() else x.copy()
    while True:
        samples = energy.samples(x)
        gradient = samples.mean_gradient()
        least = max(samples.rounding_gradient(largest), _SMALLEST_TIP)
        # At rest, any size will do to begin with: the next stages follow the gradient.
        smoothing = max(radius * (gradient if gradient or last else 1.0), least)
        rounded, before = energy.at(smoothing=smoothing), corrector.iterations
        if last:  # below a yield stress, u shrinks with the tip
            guess = x - energy.restricted(x - energy.at_rest()) * (1 - smoothing / last)
            value = rounded.value(x)
            if all(rounded.value(x + (guess - x) * share) < value for share in _NO_RIDGE):
                guess.copy(x)
        if radius > final:
            yield Stage(rounded, max(_ROUGH * radius, tolerance), _STEPS_PER_RADIUS)
        else:
            yield Stage(rounded, tolerance)
            if smoothing == least or energy.samples(x).mean_gradient() > gradient / _RADIUS_FACTOR:
                return
        # A stage that needed no correction shows that few gradients are as small as its radius.
        was_easy = corrector.iterations - before <= 1
        factor = min(factor**2, 1 / _LAST_RADIUS) if was_easy else _RADIUS_FACTOR
        radius, last = max(radius / factor, final), smoothing


def has_sharp_tip(energy: Energy, x: PETSc.Vec) -> bool:
    """Whether D²W grows without bound somewhere: for p < 2, or at F = 0."""
    if not energy.discretisation.functional.has_roots:
        return False
    if energy.problem.growth < 2:
        return True
    gradient, sizes = energy.samples(x).mean_gradient() or 1.0, []
    for radius in (_LAST_RADIUS, _LAST_RADIUS**2):
        tangents = energy.at(smoothing=radius * gradient).samples(x).tangent(0.0)
        sizes.append(energy.problem.mesh.comm.allreduce(abs(tangents).sum()))
    return bool(sizes[1] > 2 * sizes[0])
