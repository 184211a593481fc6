"""Leaving a stationary point, if it is no minimum."""

import math

import numpy as np
from firedrake.petsc import PETSc

from ..common.failure import Failure, Status
from ..common.rounding import LAST_DIGITS
from .iterate import Iterate, Step
from .line_search import CLEAR_OF_NOISE, LEVEL, slope_at
from .objective import LEAST_SHIFT, LinearSolver
from .shifts import rising

_ACCURACY = 1e-2  # of a Krylov solve, whose error the next inverse iteration damps
_INVERSE_ITERATIONS = 40  # each at least doubles the share of the lowest eigenvector
_AGREEING = 4  # curvatures, over a range of lengths: in rounding, one can be right by luck
_SMOOTHINGS = 3  # after these, the second eigenvector of a Laplacian is down to a few percent
_SOFT_DIRECTIONS, _PROBE = 6, 1e-6  # how many, and the share of x by which each is tried
_NEARBY = 1e-2  # of x: the furthest that a soft mode is followed
_ANY_SIZE = 1e-50  # of the shortest probe, where x = 0 gives no size


def leave_saddle(
    point: Iterate, step: Step, system: LinearSolver, has_solved: bool, has_flat_valleys: bool
) -> bool:
    """Returns whether `point` has moved downhill. `system` may have solved for `step`.

    Raises `Failure` if the Hessian is indefinite and there is no way down.
    """
    # Along a valley, the curvature is as large as the last residual. So it is along a rigid
    # motion, where a factorisation still counts the pivots, but a Krylov solve would not end.
    is_blind = has_flat_valleys or (point.objective.may_be_singular and system.is_dear)
    zero = LEAST_SHIFT if is_blind else LAST_DIGITS
    is_definite = has_solved and (
        (step.shift <= zero and system.is_surely_definite()) or system.is_convex()
    )
    shift = zero if is_definite else _least_definite_shift(point, system, zero)
    if shift > LEAST_SHIFT and _leaves_by_eigenvector(point, system, is_faint=False):
        return True
    # These are exact, and so come before an eigenvector that rounding has roughened.
    if any(_falls_along(point, mode) for mode in point.objective.soft_modes()):
        return True
    # Where the last step was only rounding, rounding may also have given the Hessian its sign.
    is_doubtful = step.is_last and not (is_blind or system.is_dear or system.is_convex())
    is_faint = shift <= LEAST_SHIFT and (zero < shift or is_doubtful)
    if is_faint and _leaves_by_eigenvector(point, system, is_faint=True):
        return True
    # The Hessian may vanish, as that of -|F|⁴ does at its top.
    return step.is_last and _falls_along(point, _softest(system, point.objective.random_vector()))


def _leaves_by_eigenvector(point: Iterate, system: LinearSolver, is_faint: bool) -> bool:
    """A faint eigenvalue may be what rounding has made of zero."""
    stationary, before = point.x.copy(), point.value
    has_hessian = point.objective.has_hessian(point.x)
    is_known = has_hessian and not is_faint
    has_left = _follow_curvature(point, system, is_faint)
    if is_known and not has_left:
        cause = "the Hessian is indefinite at a stationary point, and no way down was found"
        raise Failure(Status.STALLED, cause)
    # Where the way down is curved, as for a rubber column, a straight step gains only
    # rounding. Newton's method then decides: along a symmetry, it ends as high as before.
    is_untried = has_left and has_hessian and before < point.last_saddle - point.worthwhile
    if is_known or is_untried or point.value < before - point.worthwhile:
        point.last_saddle = before
        return True
    stationary.copy(point.x)
    point.value = before
    return False


def _least_definite_shift(point: Iterate, system: LinearSolver, zero: float) -> float:
    """Prepared, and at most twice the lowest eigenvalue's modulus."""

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


def _follow_curvature(point: Iterate, system: LinearSolver, is_faint: bool) -> bool:
    """Go out along the lowest eigenvector until the slopes confirm it, and search from there."""
    objective, x = point.objective, point.x
    direction, curvature = _lowest_curvature(system, objective.random_vector())
    if is_faint:
        direction = _lowest_by_slopes(point, system, direction)
    first = objective.gradient(x).dot(direction)
    direction.scale(-1.0 if first > 0 else 1.0)
    secants: list[float] = []
    for length in _lengths(x):
        slope = slope_at(objective, x, direction, length)
        if slope == math.inf or (is_faint and slope * length > CLEAR_OF_NOISE * point.noise):
            break
        secants.append((slope + abs(first)) / length)
        # Slopes keep their digits where the Hessian of a slender body has lost them.
        found = secants[-_AGREEING:] if is_faint else [secants[-1], curvature]
        is_confirmed = 2 * max(found) < min(found) < 0 and (not is_faint or len(found) == _AGREEING)
        if is_confirmed and slope < -2 * abs(first):
            x.axpy(length, direction)
            point.search_by_slopes(direction * length, slope * length)
            return True
    if not curvature < 0:
        return False
    # The curvature ends too soon for that, as that of a cubed jump does, and its well can be too
    # shallow for the values. Then it is the slopes that lead out of the last digits of x.
    before, shortest = point.value, _lengths(x)[0]
    length = point.search_by_slopes(direction * shortest, -abs(first) * shortest)
    return length > CLEAR_OF_NOISE or point.value < before - point.noise


def _lowest_curvature(system: LinearSolver, direction: PETSc.Vec) -> tuple[PETSc.Vec, float]:
    """A unit direction and the unshifted Hessian's value on it, by inverse iteration.

    It solves for the change of the direction, which an inexact solve would otherwise lose.
    """
    change, image = direction.duplicate(), system.times_hessian(direction)
    for _ in range(_INVERSE_ITERATIONS):
        system.solve(image, change, _ACCURACY)
        direction.axpy(-1.0, change)
        direction.normalize()
        image = system.times_hessian(direction)
    return direction, direction.dot(image)


def _lowest_by_slopes(point: Iterate, system: LinearSolver, guess: PETSc.Vec) -> PETSc.Vec:
    """The combination of `guess` and other soft directions along which the slope falls fastest.

    In a very slender body, rounding mixes the Hessian's lowest eigenvectors, but not the slopes.
    """
    objective, x = point.objective, point.x
    basis: list[PETSc.Vec] = []
    images: list[PETSc.Vec] = []
    vector, others = guess.copy(), objective.random_vector()
    for _ in range(_SOFT_DIRECTIONS):
        for earlier in 2 * basis:
            vector.axpy(-earlier.dot(vector), earlier)
        if not vector.normalize() > 0:
            break
        length = _PROBE * (x.norm(PETSc.NormType.INFINITY) or 1.0)
        length /= vector.norm(PETSc.NormType.INFINITY)
        ahead, behind = (objective.gradient(x + way * length * vector) for way in (1, -1))
        basis.append(vector)
        images.append((ahead - behind) / (2 * length))
        vector = vector.duplicate()
        system.solve(basis[-1] if len(basis) > 1 else _softest(system, others), vector, _ACCURACY)
    curvatures = np.array([[one.dot(image) for one in basis] for image in images])
    if not (basis and np.isfinite(curvatures).all()):
        return guess
    lowest = guess * 0.0
    lowest.maxpy(np.linalg.eigh(curvatures + curvatures.T)[1][:, 0], basis)
    return lowest


def _softest(system: LinearSolver, direction: PETSc.Vec) -> PETSc.Vec:
    """About the lowest eigenvector of the shifted Hessian, with entries up to 1."""
    for _ in range(_SMOOTHINGS):
        system.solve(direction.copy(), direction, _ACCURACY)
        direction.scale(1 / (direction.norm(PETSc.NormType.INFINITY) or 1.0))
    return direction


def _falls_along(point: Iterate, mode: PETSc.Vec) -> bool:
    """Outwards, up to the first change that the slope confirms: beyond it lie other minima."""
    objective, x = point.objective, point.x
    reach = _NEARBY * (x.norm(PETSc.NormType.INFINITY) or 1.0)
    for direction in (mode, -mode):
        for length in (reach * _NEARBY**power for power in range(5, -1, -1)):
            change = objective.value(x + length * direction) - point.value
            if abs(change) <= point.negligible:
                continue
            if change > 0:
                break
            if length * slope_at(objective, x, direction, length) < LEVEL * change:
                point.search(length * direction, change)
                return True
    return False


def _lengths(x: PETSc.Vec) -> list[float]:
    """From the last digits of `x` upwards."""
    first = LAST_DIGITS * x.norm() or _ANY_SIZE
    return [first * 4.0**power for power in range(170)]
