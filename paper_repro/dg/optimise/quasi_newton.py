"""L-BFGS steps on top of a factorisation, each a tenth of a Newton step in cost."""

from typing import NamedTuple

from firedrake.petsc import PETSc

from .iterate import Iterate, Step
from .line_search import BOTTOMLESS, CLEAR_OF_NOISE
from .objective import LinearSolver

_MOST_STEPS = 12  # about the cost of a new factorisation
_MARGIN = 0.1  # of the tolerance, so that the Newton step that follows passes the test
_DIMINISHED = 1e-3  # of the Newton step's gain: below it, a new Hessian pays better


class _Secant(NamedTuple):
    moved: PETSc.Vec
    change: PETSc.Vec
    curvature: float


def quasi_newton(point: Iterate, step: Step, system: LinearSolver) -> bool:
    """Go on from `step`. Returns whether that ended for want of any decrease that matters."""
    moved, gradient = step.direction * step.length, step.gradient
    least_gain = max(_MARGIN * point.small, _DIMINISHED * step.length * step.decrease)
    secants: list[_Secant] = []
    for _ in range(_MOST_STEPS):
        if point.value < BOTTOMLESS or point.is_blocked:  # an old Hessian does not feel the wall
            return False
        new = point.objective.gradient(point.x)
        change, gradient = new - gradient, new
        if (curvature := moved.dot(change)) > 0:
            secants.append(_Secant(moved, change, curvature))
        direction = _direction(gradient, secants, system)
        slope = gradient.dot(direction)
        if not -slope > max(_MARGIN * point.small, point.noise / CLEAR_OF_NOISE):
            return not -slope > _MARGIN * point.small
        before = point.value
        moved = direction * point.search(direction, slope)
        if before - point.value < least_gain:
            return before - point.value < point.small
    return False


def _direction(gradient: PETSc.Vec, secants: list[_Secant], system: LinearSolver) -> PETSc.Vec:
    """The two-loop recursion."""
    residual, direction, factors = -gradient, gradient.duplicate(), []
    for moved, change, curvature in reversed(secants):
        factors.append(moved.dot(residual) / curvature)
        residual.axpy(-factors[-1], change)
    system.precondition(residual, direction)
    for (moved, change, curvature), factor in zip(secants, reversed(factors), strict=True):
        direction.axpy(factor - change.dot(direction) / curvature, moved)
    return direction
