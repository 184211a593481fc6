"""Paths of easier problems that lead to the one asked for."""

from collections.abc import Callable

from firedrake.petsc import PETSc

from .. import progress
from ..assembly.energy import Energy
from ..failure import Failure
from ..optimise.equations import RootFinder
from ..optimise.newton import Newton
from ..statuses import Status

_FIRST_ALPHA_FACTOR = 16.0
_FIRST_SMOOTHING = 0.1  # of the gradient: above the jumps of any minimiser that has not collapsed
_LEAST_FALL, _GREATEST_FALL = 3, 0.03  # of ε from stage to stage: what the tangent can predict
_ROUGH, _ROUGH_AT_MOST = 1e-4, 1e-5  # a stage only has to end in the basin of the next
_STEPS_FROM_AFAR, _STEPS_AFTER_TANGENT = 50, 3
LAST_SMOOTHING = 1e-7  # relative to the gradient; below it the Hessian is too ill-conditioned
# Radii of a density's tip, relative to the mean gradient.
_FIRST_RADIUS, _RADIUS_FACTOR = 0.1, 10.0
_LAST_RADIUS = 1e-8  # half the digits: the rest are needed to factorise the Hessian
_STAGE_TOLERANCE, _STAGE_STEPS = 1e-4, 30  # what is at stake in a stage shrinks with the radius
_SMALLEST_LOAD_STEP = 2.0**-9
_STEP_TOO_LONG = (Status.INFINITE_ENERGY, Status.STALLED, Status.NOT_FINITE)


def anneal(newton: Newton | RootFinder, x: PETSc.Vec, tolerance: float, from_afar: bool) -> None:
    """Minimise with one of the paper's penalties, by lowering its smoothing ε.

    While ε exceeds the jumps, the penalty acts as a convex, quadratic one. The path from
    there avoids the collapsed minima, and lets the jumps settle into a low pattern. It ends
    at ε = 0 unless the jumps vanish with ε, which is the kink of (3.4).

    Without `from_afar`, the path stays in the basin of `x`: it smooths only that kink.
    """
    energy = newton.energy
    alpha, penalty = energy.alpha, energy.functional.penalty
    assert penalty is not None
    if penalty.name == "quadratic" and (penalty.p == 2 or not from_afar):
        return newton.solve(x, tolerance)

    smoothing = max(_mean_jump(energy, x), _FIRST_SMOOTHING * energy.mean_gradient()) or 1.0
    if from_afar:
        energy.set(alpha=_FIRST_ALPHA_FACTOR * alpha, smoothing=smoothing)
        try:
            newton.solve(x, _ROUGH, rough_steps=_STEPS_FROM_AFAR)
        finally:
            energy.set(alpha=alpha)
    smoothing /= _FIRST_ALPHA_FACTOR
    gradient = energy.mean_gradient() or smoothing
    last, steps = LAST_SMOOTHING * gradient, _STEPS_FROM_AFAR

    while True:
        energy.set(smoothing=smoothing)
        # What is at stake in a stage shrinks with ε.
        if smoothing <= last:
            newton.solve(x, min(tolerance, LAST_SMOOTHING**2))
        else:
            newton.solve(
                x, max(min(_ROUGH_AT_MOST, _ROUGH * smoothing / gradient), tolerance), steps
            )
        to_end = _tangent(newton, x)
        final_jump = min(_mean_jump(energy, x), _mean_jump(energy, x + to_end))
        if final_jump > smoothing:
            return newton.solve(x, tolerance)

        lower = min(max(final_jump, _GREATEST_FALL * smoothing), smoothing / _LEAST_FALL)
        lower = 0.0 if smoothing <= last else max(lower, last)
        energy.set(smoothing=lower)
        guess = x + to_end * (1 - lower / smoothing)
        if energy.value_at(guess) < energy.value_at(x):
            guess.copy(x)
        if not lower:
            return None
        smoothing, steps = lower, _STEPS_AFTER_TANGENT


def sharpen(newton: Newton | RootFinder, x: PETSc.Vec, tolerance: float) -> None:
    """Minimise a density with roots. If one has a sharp tip, round it off less and less.

    On |F|^p with p near 1, a Newton step overshoots zero by the factor 1 / (p - 1).
    """
    energy = newton.energy
    assert energy.sampled is not None
    energy.move_to(x)
    if not has_sharp_tip(energy):
        return newton.solve(x, tolerance)
    radius, factor = _FIRST_RADIUS, _RADIUS_FACTOR
    # Loads can ask for a u far smaller than the start. Without them, that is a constant.
    sampled, start = energy.sampled, None if energy.load.norm() else x.copy()

    def round_off(radius: float) -> None:
        least = sampled.rounding_gradient(x if start is None else start)
        energy.set(smoothing=max(radius * sampled.mean_gradient(), least))

    while radius > _LAST_RADIUS:
        round_off(radius)
        before = newton.iterations
        newton.solve(x, max(_STAGE_TOLERANCE * radius, tolerance), _STAGE_STEPS)
        # A stage that needed no correction shows that few gradients are as small as its radius.
        factor = factor**2 if newton.iterations - before <= 1 else _RADIUS_FACTOR
        radius /= factor
    round_off(_LAST_RADIUS)
    return newton.solve(x, tolerance)


def has_sharp_tip(energy: Energy) -> bool:
    """Whether D²W grows without bound somewhere: for p < 2, or at F = 0."""
    functional, sampled = energy.functional, energy.sampled
    if sampled is None or not functional.has_roots:
        return False
    if functional.problem.growth < 2:
        return True
    sizes = []
    for radius in (_LAST_RADIUS, _LAST_RADIUS**2):
        energy.set(smoothing=radius * sampled.mean_gradient())
        sizes.append(energy.space.comm.allreduce(abs(sampled.tangent(0.0)).sum()))
    energy.set(smoothing=0.0)
    return bool(sizes[1] > 2 * sizes[0])


def _tangent(newton: Newton | RootFinder, x: PETSc.Vec) -> PETSc.Vec:
    """-ε dx/dε, by the last Hessian: the way from `x` to ε = 0, were the path straight."""
    energy, smoothing, change = newton.energy, newton.energy.smoothing, 1e-4
    gradients = []
    for factor in (1 + change, 1):
        energy.set(smoothing=factor * smoothing)
        energy.move_to(x)
        gradients.append(energy.gradient(x.duplicate()))
    tangent = x.duplicate()
    if not newton.system.solve((gradients[0] - gradients[1]) / change, tangent, 1e-3):
        tangent.zeroEntries()
    return tangent


def _mean_jump(energy: Energy, x: PETSc.Vec) -> float:
    energy.set(smoothing=0.0)
    energy.move_to(x)
    return energy.mean_jump()


def step_loads(
    energy: Energy, solve: Callable[[PETSc.Vec], None], x: PETSc.Vec, tangent: PETSc.Vec, steps: int
) -> None:
    """Raise loads and boundary values from the state `x` to their data, halving failed steps.

    `tangent` predicts the change of `x` over the whole path.
    """
    done, increment = 0.0, 1 / steps
    while done < 1:
        target = 1.0 if done + increment > 1 - 1e-9 else done + increment
        energy.set(load_factor=target)
        trial = x + (target - done) * tangent
        try:
            with progress.stage(f"load step to {target:.0%}"):
                solve(trial)
        except Failure as failure:
            increment /= 2
            if increment < _SMALLEST_LOAD_STEP / steps or failure.status not in _STEP_TOO_LONG:
                trial.copy(x)
                raise
            continue
        tangent = (trial - x) / (target - done)
        trial.copy(x)
        done, increment = target, min(2 * increment, 1 / steps)
