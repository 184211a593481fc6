"""The test behind `converged`, but for its saddles. docs/solver.md explains it.

Each part compares two quantities of the same unit, and neither sees a translation of x, or
a constant or a linear term in the objective.
"""

import math

from firedrake.petsc import PETSc

from ..common.rounding import LAST_DIGITS, NOISE
from .line_search import LEVEL, slope_at
from .objective import Objective, Scales

_UNEVEN = 100  # times √tolerance, which is what a small decrease means at even stiffness
_FAR = (1e2, 1e4, 1e6)  # steps. By luck, a gradient can be far below its own rounding.


def has_settled(direction: PETSc.Vec, scales: Scales, tolerance: float) -> bool:
    """Whether x has stopped moving, also where it is too soft for the energy to show it."""
    entry = direction.norm() / math.sqrt(direction.size)
    return bool(entry <= _UNEVEN * math.sqrt(tolerance) * scales.motion)


def is_in_balance(gradient: PETSc.Vec, scales: Scales, tolerance: float) -> bool:
    """Whether the forces cancel, also where it is too stiff for the energy to show them."""
    return bool(_total(gradient) <= _UNEVEN * math.sqrt(tolerance) * scales.force)


def is_in_last_digits(direction: PETSc.Vec, x: PETSc.Vec) -> bool:
    return bool(direction.norm() <= LAST_DIGITS * x.norm())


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
    """Whether Newton's step is only rounding, so that no arithmetic finds a better x.

    `curvature` is the Hessian's along `direction`. Newton's model must be false at the end of the
    step, and yet true far beyond it. So it is at a kink too, but there the predicted decrease is
    above the `noise`. `is_stagnant` says that the last step has hardly lowered that prediction.
    """
    slope = gradient.dot(direction)
    if not (slope and direction.norm()):
        return not _total(gradient)

    def misfit(length: float, found: float) -> float:
        return abs((found - slope - length * curvature) / (length * slope))

    is_tiny, is_balanced = is_in_last_digits(direction, x), _has_only_noise(gradient, scales)
    if not (is_tiny or is_balanced or abs(slope) <= noise):
        return False
    is_cycling = is_stagnant and (is_tiny or is_balanced)
    if not is_cycling and misfit(1.0, slope_at(objective, x, direction, 1.0)) <= LEVEL:
        return False
    shortest, is_quadratic = max(1.0, LAST_DIGITS * x.norm() / direction.norm()), False
    for far in _FAR:
        length = far * shortest
        behind, ahead = (slope_at(objective, x, direction, way * length) for way in (-1, 1))
        if not math.isfinite(behind + ahead):  # against a wall, where any step is short
            return False
        is_quadratic |= max(misfit(-length, behind), misfit(length, ahead)) <= LEVEL
        # At a tip or in a flat bottom the model is true nowhere, so the minimum has to be near.
        is_near = is_tiny and far == _FAR[0]
        if is_balanced or (behind / slope * (ahead / slope) < 0 and (is_quadratic or is_near)):
            return True
    return False


def _has_only_noise(gradient: PETSc.Vec, scales: Scales) -> bool:
    return _total(gradient) <= NOISE * scales.gross_force


def _total(forces: PETSc.Vec) -> float:
    return float(forces.norm(PETSc.NormType.NORM_1))
