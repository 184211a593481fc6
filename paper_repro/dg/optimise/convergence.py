"""This module states the whole test by which a solve decides that it has converged.

Newton's method calls `has_converged` after every step. Let g be the gradient of the objective, H
its Hessian, M the metric, d = -(H + shift · M)⁻¹ g the Newton step, n the number of unknowns and τ
the tolerance. The solve has converged if the step was not damped, and these four tests hold:

    1. The predicted decrease is small.       -g·d / 2 ≤ τ · energy          `has_small_decrease`
    2. The step is short.                     |d|₂ / √n ≤ 100 √τ · motion    `is_step_short`
    3. The forces balance after the step.     |g|₁ ≤ 100 √τ · force          `is_in_balance`
    4. H has no negative eigenvalue.                                         `saddles.leave_saddle`

Test 1 alone would miss errors in soft regions, which cost almost no energy. Test 2 sees those.
Both would miss errors in stiff regions, where a step is short although the forces are wrong.
Test 3 sees those. Test 4 tells a minimum from a saddle. It is expensive, and so comes last. If it
fails, it moves the iterate downhill, and Newton's method goes on from there.

Damping is a shift that is added before any is known to be needed, because earlier steps were too
long (see `shifts`). It could make tests 1 and 2 hold far from a minimum. Test 2 is waived in two
cases: if the line search has cut the step by more than half, or if the minima lie in flat valleys,
as with the paper's penalties. Test 4 may use the Hessian from which the last step was computed.

The sizes `energy`, `motion` and `force` are the objective's `Scales`. Let S = DW(∇u) be the stress,
let a bar denote the mean over the body, and let L and h be the lengths of the body and of a mean
cell. Then `assembly.energy.Energy.scales` gives

    energy = ∫ |S - S̄| |∇u - ∇ū|, plus the penalty term if that is one of the paper's,
    motion = L · (the root mean square of ∇u - ∇ū),
    force  = (1 / L + 0.01 / h) ∫ |S - S̄|.

They contain only differences from a mean. So the test is unchanged by units, by a translation of
u, and by a constant or a linear term in W.

In a uniform state all three sizes are zero, and at tiny strains the limits lie below rounding.
Either of two other endings then replaces tests 1 to 3, and sets `Step.is_last`. Test 4 remains.

    A. The step is only rounding.                                            `is_only_rounding`
    B. The iterate has become a constant.                                    `has_become_constant`

Newton's method evaluates test 1 and ending B when it computes the step, and ending A when it takes
the step, because the line search and the next step depend on them. The `Step` carries the answers.

Three kinds of solve use less than this. A rough solve, which only prepares the next one, is content
with test 1 (see `rough_steps` of `newton.Newton.solve`). `equations.EquationSolver` has no energy,
so it uses |g·d| / 2 in test 1 and has no test 4. `ncg.ConjugateGradients` only asks for |g|∞ ≤ τ.

Afterwards, `solvers` can still refuse a minimum that has passed: if its cells have come apart or
are inverted, or if the energy is unbounded further away. docs/solver.md describes this for users.

All functions here are collective.
"""

import math

from firedrake.petsc import PETSc

from ..common.rounding import LAST_DIGITS, NOISE
from .iterate import SHORTENED, Iterate, Step
from .line_search import MODEL_TOLERANCE, slope_at
from .objective import LinearSolver, Objective, Scales
from .saddles import leave_saddle

# At uniform stiffness, test 1 implies relative errors of √τ in the motion and in the forces. Tests
# 2 and 3 allow this multiple of that, so they only act where the stiffness is far from uniform.
# The value is an empirical choice.
_UNEVEN_STIFFNESS = 100

# This share of the energy gained so far counts as no energy at all. In ending B it stands in for
# the energy scale of a constant, which is zero. The value is an empirical choice.
_NEGLIGIBLE_SHARE_OF_GAIN = 1e-12

# If the unbalanced forces do this share of the work of the loads, the loads are not being borne.
_UNBALANCED_SHARE_OF_WORK = 0.1

# Ending A probes the slope at these distances, in steps. It needs several, because a gradient can
# by luck be far below its own rounding error, and the step is then far too short.
_PROBE_DISTANCES = (1e2, 1e4, 1e6)


def has_converged(point: Iterate, step: Step, system: LinearSolver, has_solved: bool) -> bool:
    """Return whether `point`, which has just taken `step`, is a local minimum.

    At a saddle the answer is False, and `point` has been moved downhill.

    Args:
        point: The iterate after the step.
        step: The Newton step that led there.
        system: The linear solver that judges the sign of the Hessian.
        has_solved: Whether `system` computed `step`, and so holds its Hessian already.

    Raises:
        Failure: The Hessian is indefinite, and no way down was found.
    """
    if step.is_damped:
        return False
    is_stationary = step.is_last or _passes_tests_1_to_3(point, step)
    return is_stationary and not leave_saddle(point, step, system, has_solved)


def _passes_tests_1_to_3(point: Iterate, step: Step) -> bool:
    if not step.is_small:
        return False
    # An extended step may have left a barrier, and its huge stresses, behind.
    scales = point.scales if step.length <= 1 else point.objective.scales(point.x)
    # In a flat valley, x can go on moving at no cost.
    may_be_long = step.length < SHORTENED or point.has_flat_valleys
    if not (may_be_long or is_step_short(step.direction, scales, point.tolerance)):
        return False
    return is_in_balance(point.objective.gradient(point.x), scales, point.tolerance)


def has_small_decrease(point: Iterate, decrease: float) -> bool:
    """Return whether the predicted `decrease` is at most τ · energy. This is test 1."""
    return decrease <= point.energy_tolerance


def is_step_short(direction: PETSc.Vec, scales: Scales, tolerance: float) -> bool:
    """Return whether the step's root mean square is at most 100 √τ · motion. This is test 2."""
    entry = direction.norm() / math.sqrt(direction.size)
    return bool(entry <= _UNEVEN_STIFFNESS * math.sqrt(tolerance) * scales.motion)


def is_in_balance(gradient: PETSc.Vec, scales: Scales, tolerance: float) -> bool:
    """Return whether the unbalanced forces add up to at most 100 √τ · force. This is test 3."""
    return bool(_total(gradient) <= _UNEVEN_STIFFNESS * math.sqrt(tolerance) * scales.force)


def is_only_rounding(point: Iterate, step: Step) -> bool:
    """Return whether `step`, which is yet to be taken from `point`, is rounding. This is ending A.

    It is only asked if the values of the objective cannot show the step's decrease.
    """
    x, scales = point.x, point.scales
    # If the loads drive x to infinity, its steps end up as rounding too. That must not pass.
    fall = max(point.gained, point.initial_value - point.value)
    is_loaded = scales.work > _NEGLIGIBLE_SHARE_OF_GAIN * fall
    is_driven = is_loaded and (x - point.initial).norm() > x.norm() / 2
    if is_driven and abs(step.gradient).dot(abs(x)) > _UNBALANCED_SHARE_OF_WORK * scales.work:
        return False
    # This is the noise of the slopes. A constant in the value spoils them only to the second order.
    noise = max(NOISE * (scales.gross_energy + NOISE * abs(point.value)), point.measured_noise)
    model = (step.gradient, step.direction, step.curvature)
    return is_lost_in_rounding(point.objective, x, *model, scales, noise, step.is_stagnant)


def is_lost_in_rounding(
    objective: Objective,
    x: PETSc.Vec,
    gradient: PETSc.Vec,
    direction: PETSc.Vec,
    curvature: float,
    scales: Scales,
    noise: float,
    is_stagnant: bool,
) -> bool:
    """Return whether the slopes along a Newton step show that no arithmetic finds a better x.

    Let s(t) = g(x + t d) · d be the slope along the step d. Newton's model of it is
    s(0) + t · `curvature`. The step is lost in rounding if all of these hold:

    - It is of the size of rounding: it changes only the last digits of x, or the forces are only
      noise, or |s(0)| is below the `noise`. A step at a kink fails here.
    - The model is false at t = 1, where it would be true without rounding. This is not asked if
      the iterates go round in circles: `is_stagnant` says that the predicted decrease has hardly
      fallen since the last step.
    - The objective is finite 100 steps to either side.
    - Unless the forces are only noise, s changes its sign within 1e6 steps, and the model is true
      that far away. For a step in the last digits, a change within 100 steps is enough.
    """
    slope = gradient.dot(direction)
    if not (slope and direction.norm()):
        return not _total(gradient)

    def misfit(length: float, found: float) -> float:
        """Return the model's relative error, if the slope at `length` is `found`."""
        return abs((found - slope - length * curvature) / (length * slope))

    is_tiny = is_in_last_digits(direction, x)
    is_balanced = _total(gradient) <= NOISE * scales.gross_force
    if not (is_tiny or is_balanced or abs(slope) <= noise):
        return False
    is_cycling = is_stagnant and (is_tiny or is_balanced)
    if not is_cycling and misfit(1.0, slope_at(objective, x, direction, 1.0)) <= MODEL_TOLERANCE:
        return False
    # A step that is too short to change x counts as one that changes its last digits.
    shortest, is_quadratic = max(1.0, LAST_DIGITS * x.norm() / direction.norm()), False
    for distance in _PROBE_DISTANCES:
        length = distance * shortest
        behind, ahead = (slope_at(objective, x, direction, way * length) for way in (-1, 1))
        if not math.isfinite(behind + ahead):  # Next to a barrier, every step is short.
            return False
        is_quadratic |= max(misfit(-length, behind), misfit(length, ahead)) <= MODEL_TOLERANCE
        # At a singularity or in a flat bottom the model is true nowhere, so the minimum has to
        # be near.
        is_near = is_tiny and distance == _PROBE_DISTANCES[0]
        if is_balanced or (behind / slope * (ahead / slope) < 0 and (is_quadratic or is_near)):
            return True
    return False


def is_in_last_digits(direction: PETSc.Vec, x: PETSc.Vec) -> bool:
    """Return whether adding `direction` would change only the last two digits of `x`."""
    return bool(direction.norm() <= LAST_DIGITS * x.norm())


def has_become_constant(point: Iterate, decrease: float) -> bool:
    """Return whether `point` has reached a constant minimiser. This is ending B.

    The predicted `decrease` must be at most 1e-12 τ times the energy gained since the initial
    guess, and the objective must confirm that the iterate is a constant.
    """
    is_negligible = decrease <= point.tolerance * _NEGLIGIBLE_SHARE_OF_GAIN * point.gained
    return is_negligible and point.objective.is_constant(point.x, point.initial)


def _total(forces: PETSc.Vec) -> float:
    return float(forces.norm(PETSc.NormType.NORM_1))
