"""This module is test 4 of `convergence`: it leaves a stationary point that is no minimum.

Let λ be the lowest eigenvalue of H v = λ M v, where the metric M has the mean stiffness of the
Hessian H. Then H + shift · M is definite exactly if shift > -λ, so a bisection on the shift finds a
negative λ. There are three cases.

    λ < -1e-8            The point is a saddle. If no way down is found, the solve fails.
    -1e-8 ≤ λ < -1e-14   The eigenvalue is *faint*: a slender body buckles in this range, but
                         rounding gives a singular Hessian such eigenvalues too. If no way down is
                         found, the point passes.
    -1e-14 ≤ λ           The point passes, unless a trial along a soft direction lowers the energy.

All functions are collective.
"""

import math

import numpy as np
from firedrake.petsc import PETSc

from ..common.failure import Failure, Status
from ..common.rounding import LAST_DIGITS
from .iterate import Iterate, Step
from .line_search import CLEAR_OF_NOISE, MODEL_TOLERANCE, slope_at
from .objective import LEAST_SHIFT, LinearSolver
from .shifts import rising

# A Krylov solve stops at this relative accuracy, since the next iteration damps its error.
_KRYLOV_ACCURACY = 1e-2

# Each inverse iteration at least doubles the share of the lowest eigenvector beside those of
# positive eigenvalues, so this many give twelve digits.
_INVERSE_ITERATIONS = 40

# After this many solves, the second eigenvector of a Laplacian is down to a few percent.
_SMOOTHING_SOLVES = 3

# A faint curvature must be measured alike at this many lengths in a row, because in rounding one
# measurement can be right by luck. The number is an empirical choice.
_AGREEING_CURVATURES = 4

# So many soft directions are combined where rounding has mixed the lowest eigenvectors. The number
# is an empirical choice.
_SOFT_DIRECTIONS = 6

# Central differences of the gradient move x by this share, near the cube root of rounding.
_DIFFERENCE_STEP = 1e-6

# A soft mode is followed up to this share of x. Further away, a lower energy may belong to another
# minimum. The value is an empirical choice.
_SOFT_MODE_REACH = 1e-2

# It is tried at these shares of that reach, from just above the last digits of x.
_SOFT_MODE_SHARES = [1e-2**power for power in range(5, -1, -1)]

# At x = 0, which has no size to go by, this is the shortest length along an eigenvector.
_SHORTEST_FROM_ZERO = 1e-50

# An eigenvector is tried at these multiples of the shortest length. They span 100 orders of
# magnitude, and so cover any choice of units.
_LENGTH_MULTIPLES = [4.0**power for power in range(170)]


def leave_saddle(point: Iterate, step: Step, system: LinearSolver, has_solved: bool) -> bool:
    """Move the stationary `point` downhill if it is no minimum, and return whether it has moved.

    Args:
        point: An iterate that has passed the other tests of `convergence`.
        step: The Newton step that led there.
        system: The linear solver that judges the Hessian. Its Hessian and shift may be changed.
        has_solved: Whether `system` computed `step`, and so holds its Hessian already.

    Raises:
        Failure: The Hessian is indefinite, and no way down was found.
    """
    # Faint eigenvalues mean nothing along a flat valley, where the curvature is as large as the
    # last residual. The same holds along a rigid motion. There a factorisation can still count its
    # pivots, but a Krylov solve would not end.
    is_singular_for_krylov = point.objective.may_be_singular and system.is_expensive
    ignores_faint = point.has_flat_valleys or is_singular_for_krylov
    zero = LEAST_SHIFT if ignores_faint else LAST_DIGITS
    is_definite = has_solved and (
        (step.shift <= zero and system.is_surely_definite()) or system.is_convex()
    )
    shift = zero if is_definite else _least_definite_shift(point, system, zero)
    if shift > LEAST_SHIFT and _leave_by_eigenvector(point, system, is_faint=False):
        return True
    # The soft modes are exact, and so come before an eigenvector that rounding has roughened.
    if any(_leave_by_trial(point, mode) for mode in point.objective.soft_modes()):
        return True
    # Where the last step was only rounding, rounding may also have given the Hessian its sign.
    is_doubtful = step.is_last and not (ignores_faint or system.is_expensive or system.is_convex())
    is_faint = shift <= LEAST_SHIFT and (zero < shift or is_doubtful)
    if is_faint and _leave_by_eigenvector(point, system, is_faint=True):
        return True
    # The Hessian may vanish, as that of -|F|⁴ does at its maximum.
    return step.is_last and _leave_by_trial(
        point, _softest(system, point.objective.random_vector())
    )


def _least_definite_shift(point: Iterate, system: LinearSolver, zero: float) -> float:
    """Return a shift that makes the Hessian at `point` definite, and prepare `system` with it.

    The shift is `zero` if that is enough, and otherwise between -λ and -2λ.
    """

    def is_definite(shift: float) -> bool:
        return system.prepare(shift) and system.is_surely_definite()

    system.update(point.objective, point.x)
    if is_definite(low := zero):
        return zero
    for high in rising(LEAST_SHIFT):
        if high > low and is_definite(high):
            break
        low = high
    else:
        raise Failure(Status.NOT_FINITE, "no shift makes the Hessian positive definite")
    while high > 2 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if is_definite(middle) else (middle, high)
    system.prepare(high)
    return high


def _leave_by_eigenvector(point: Iterate, system: LinearSolver, is_faint: bool) -> bool:
    """Move `point` down along the lowest eigenvector, and return whether it has moved.

    A move that proves nothing is undone. If the eigenvalue is negative beyond doubt and no way down
    is found, this raises `Failure`.
    """
    stationary, before = point.x.copy(), point.value
    has_hessian = point.objective.has_hessian(point.x)
    is_surely_saddle = has_hessian and not is_faint
    has_left = _follow_curvature(point, system, is_faint)
    if is_surely_saddle and not has_left:
        cause = "the Hessian is indefinite at a stationary point, and no way down was found"
        raise Failure(Status.STALLED, cause)
    # Where the way down is curved, as for a nearly incompressible column, a straight step gains
    # only rounding. So Newton's method gets one try. If it comes back to the same energy, the
    # direction was a symmetry.
    is_untried = has_left and has_hessian and before < point.last_saddle - point.significant_gain
    if is_surely_saddle or is_untried or point.value < before - point.significant_gain:
        point.last_saddle = before
        return True
    stationary.copy(point.x)
    point.value = before
    return False


def _follow_curvature(point: Iterate, system: LinearSolver, is_faint: bool) -> bool:
    """Go out along the lowest eigenvector until the slopes confirm its negative curvature.

    A line search goes on from there. Return whether a way down was found.
    """
    objective, x = point.objective, point.x
    direction, curvature = _lowest_curvature(system, objective.random_vector())
    if is_faint:
        direction = _lowest_by_slopes(point, system, direction)
    first = objective.gradient(x).dot(direction)
    direction.scale(-1.0 if first > 0 else 1.0)
    shortest = LAST_DIGITS * x.norm() or _SHORTEST_FROM_ZERO
    secants: list[float] = []
    for length in (shortest * multiple for multiple in _LENGTH_MULTIPLES):
        slope = slope_at(objective, x, direction, length)
        if slope == math.inf or (is_faint and slope * length > CLEAR_OF_NOISE * point.noise):
            break
        secants.append((slope + abs(first)) / length)
        # The curvatures must be negative, and agree within a factor of 2. The Hessian of a slender
        # body has lost the digits of a faint one, so there the secants must agree with each other.
        found = secants[-_AGREEING_CURVATURES:] if is_faint else [secants[-1], curvature]
        are_enough = not is_faint or len(found) == _AGREEING_CURVATURES
        if are_enough and 2 * max(found) < min(found) < 0 and slope < -2 * abs(first):
            x.axpy(length, direction)
            point.search_by_slopes(direction * length, slope * length)
            return True
    if not curvature < 0:
        return False
    # The energy may be concave only over a distance shorter than our probes, as for a cubed jump,
    # and rounding may hide its fall. We then follow the slopes, starting from the shortest probe.
    before = point.value
    length = point.search_by_slopes(direction * shortest, -abs(first) * shortest)
    return length > CLEAR_OF_NOISE or point.value < before - point.noise


def _lowest_curvature(system: LinearSolver, direction: PETSc.Vec) -> tuple[PETSc.Vec, float]:
    """Return the lowest eigenvector v of H v = λ M v, with v·v = 1, and its curvature v·H v.

    This is inverse iteration from `direction`, in the form v ← v - (H + shift · M)⁻¹ H v. It solves
    for the change of v, which an inexact solve for v itself would lose.

    Davidson's method from `eigenvalues` cannot replace this iteration. In its place, slender and
    nearly incompressible columns that can turn about their axis often stayed on their saddle.
    """
    change, image = direction.duplicate(), system.times_hessian(direction)
    for _ in range(_INVERSE_ITERATIONS):
        system.solve(image, change, _KRYLOV_ACCURACY)
        direction.axpy(-1.0, change)
        direction.normalize()
        image = system.times_hessian(direction)
    return direction, direction.dot(image)


def _lowest_by_slopes(point: Iterate, system: LinearSolver, guess: PETSc.Vec) -> PETSc.Vec:
    """Return the combination of `guess` and other soft directions that has the least curvature.

    In a very slender body, rounding mixes the lowest eigenvectors of the assembled Hessian, but the
    gradient keeps its digits. So this is a Rayleigh-Ritz step with differences of the gradient.
    """
    objective, x = point.objective, point.x
    basis: list[PETSc.Vec] = []
    images: list[PETSc.Vec] = []
    vector, others = guess.copy(), objective.random_vector()
    for _ in range(_SOFT_DIRECTIONS):
        for earlier in 2 * basis:  # One pass of Gram-Schmidt may cancel most of the digits.
            vector.axpy(-earlier.dot(vector), earlier)
        if not vector.normalize() > 0:
            break
        length = _DIFFERENCE_STEP * (x.norm(PETSc.NormType.INFINITY) or 1.0)
        length /= vector.norm(PETSc.NormType.INFINITY)
        ahead, behind = (objective.gradient(x + way * length * vector) for way in (1, -1))
        basis.append(vector)
        images.append((ahead - behind) / (2 * length))
        vector = vector.duplicate()
        source = basis[-1] if len(basis) > 1 else _softest(system, others)
        system.solve(source, vector, _KRYLOV_ACCURACY)
    curvatures = np.array([[one.dot(image) for one in basis] for image in images])
    if not (basis and np.isfinite(curvatures).all()):
        return guess
    lowest = guess * 0.0
    lowest.maxpy(np.linalg.eigh(curvatures + curvatures.T)[1][:, 0], basis)
    return lowest


def _softest(system: LinearSolver, direction: PETSc.Vec) -> PETSc.Vec:
    """Smooth `direction` in place by a few solves, and return it with entries up to 1.

    The result is near the lowest eigenvector of H + shift · M, and so is smooth even if H = 0,
    where `_lowest_curvature` would leave `direction` as rough as it is.
    """
    for _ in range(_SMOOTHING_SOLVES):
        system.solve(direction.copy(), direction, _KRYLOV_ACCURACY)
        direction.scale(1 / (direction.norm(PETSc.NormType.INFINITY) or 1.0))
    return direction


def _leave_by_trial(point: Iterate, mode: PETSc.Vec) -> bool:
    """Move `point` along ±`mode` if the energy falls there, and return whether it has moved.

    The trials go outwards, and a direction is given up at the first clear rise, because other
    minima may lie beyond it. A fall only counts if the slope confirms it.
    """
    objective, x = point.objective, point.x
    reach = _SOFT_MODE_REACH * (x.norm(PETSc.NormType.INFINITY) or 1.0)
    negligible = max(point.significant_gain, point.tolerance * point.gained)
    for direction in (mode, -mode):
        for length in (reach * share for share in _SOFT_MODE_SHARES):
            change = objective.value(x + length * direction) - point.value
            if abs(change) <= negligible:
                continue
            if change > 0:
                break
            if length * slope_at(objective, x, direction, length) < MODEL_TOLERANCE * change:
                point.search(length * direction, change)
                return True
    return False
