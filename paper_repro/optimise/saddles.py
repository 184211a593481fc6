"""Leaving a point at which Newton's model sees no decrease, if it is no minimum after all."""

import math
from itertools import product

from firedrake.petsc import PETSc

from ..failure import Failure
from ..statuses import Status
from .iterate import Iterate, Step
from .objective import LEAST_SHIFT, LinearSolver
from .shifts import rising

_WORTHWHILE = 10  # times the tolerance or the noise: a smaller gain disproves nothing
# Probes aim at these multiples of a worthwhile gain, and a tenth of that must come true.
_ALONG_SLOPE, _ALONG_CURVATURE, _FULFILLED = 10, 1e3, 0.1
_ANY_GAIN = [10.0**power for power in range(-60, 31, 6)]  # where no energy or stress gives a scale
_NEARBY = 1e-2  # of u: further out, a potential may fall without disproving a local minimum
_ACCURACY = 1e-2  # of a Krylov solve, whose error the next inverse iteration damps
_INVERSE_ITERATIONS = 30  # the shift is within a factor 4 of the lowest eigenvalue


def escape(point: Iterate, step: Step, system: LinearSolver, witness: LinearSolver | None) -> bool:
    """Returns whether a lower energy was found. `point` is then there."""
    before, worthwhile = point.value, _WORTHWHILE * max(point.small, point.noise)
    if witness is not None:
        system, shift = witness, _definite_shift(point, witness, LEAST_SHIFT)
    elif system.is_surely_definite():
        shift = step.shift
    else:
        shift = _definite_shift(point, system, max(step.shift, LEAST_SHIFT))
    is_shifted = shift > LEAST_SHIFT
    # A large shift shortens the step, and so does the infinite Hessian of p < 2 at ∇u = 0.
    has_tip = point.objective.has_cusp
    gains = [worthwhile] if worthwhile else _ANY_GAIN
    if is_shifted or has_tip or point.objective.has_inflections:
        reach = math.inf if is_shifted or has_tip else _NEARBY * point.x.norm() or math.inf
        for direction, gain in product((step.direction, -step.gradient), gains):
            slope, gain = step.gradient.dot(direction), _ALONG_SLOPE * gain
            if slope < 0 and gain * direction.norm() < -slope * reach:
                _probe(point, direction * (-gain / slope), gain)
            if point.value < before and not worthwhile:
                return True
    if is_shifted and point.value >= before - worthwhile:
        direction, curvature = _lowest_curvature(system, point.objective.random_vector())
        downhill = math.copysign(1.0, -step.gradient.dot(direction))
        for gain in gains if curvature < 0 else ():
            gain = _ALONG_CURVATURE * gain
            _probe(point, direction * (downhill * math.sqrt(-2 * gain / curvature)), gain)
            if point.value < before:
                break
    _translate(point, worthwhile)
    return point.value < before - worthwhile


def _definite_shift(point: Iterate, system: LinearSolver, least: float) -> float:
    """Prepare the first shift that leaves no negative eigenvalue."""
    system.update(point.objective, point.x)
    for shift in rising(least):
        if system.prepare(shift) and system.is_surely_definite():
            return shift
    raise Failure(Status.NOT_FINITE, "no shift makes the Hessian positive definite")


def _probe(point: Iterate, direction: PETSc.Vec, gain: float) -> None:
    if point.objective.value(point.x + direction) < point.value - _FULFILLED * gain:
        point.search(direction, -gain, noise=0.0)


def _translate(point: Iterate, worthwhile: float) -> None:
    """Beside the infinite D²W of p < 2, the Hessian has lost the potential's curvature."""
    size = _NEARBY * (point.x.norm(PETSc.NormType.INFINITY) or 1.0)
    for translation in point.objective.soft_modes():
        for length in (size, -size, _NEARBY * size, -_NEARBY * size):
            _probe(point, translation * length, worthwhile / _FULFILLED)


def _lowest_curvature(system: LinearSolver, direction: PETSc.Vec) -> tuple[PETSc.Vec, float]:
    """A direction and the unshifted Hessian's value on it, by inverse iteration.

    It solves for the change of the direction, which an inexact solve would otherwise lose.
    """
    change = direction.duplicate()
    for _ in range(_INVERSE_ITERATIONS):
        system.solve(system.times_hessian(direction), change, _ACCURACY)
        direction.axpy(-1.0, change)
        direction.normalize()
    return direction, direction.dot(system.times_hessian(direction))
