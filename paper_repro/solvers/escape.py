"""Leaving a point at which Newton's model sees no decrease, if it is no minimum after all."""

import math

from firedrake.petsc import PETSc

from ..failure import Failure
from ..linear.system import LEAST_SHIFT, System
from ..statuses import Status
from .iterate import Iterate, Step
from .shifts import rising

_WORTHWHILE = 10  # times the tolerance or the noise: a smaller gain disproves nothing
# Probes aim at these multiples of a worthwhile gain, and a tenth of that must come true.
_ALONG_SLOPE, _ALONG_CURVATURE, _FULFILLED = 10, 1e3, 0.1
_ACCURACY = 1e-2  # of a Krylov solve, whose error the next inverse iteration damps
_INVERSE_ITERATIONS = 30  # the shift is within a factor 4 of the lowest eigenvalue


def escape(point: Iterate, step: Step, system: System, witness: System | None) -> bool:
    """Returns whether a lower energy was found. `point` is then there."""
    before, worthwhile = point.value, _WORTHWHILE * max(point.small, point.noise)
    if witness is not None:
        system, shift = witness, _definite_shift(witness, LEAST_SHIFT)
    elif system.is_surely_definite():
        shift = step.shift
    else:
        shift = _definite_shift(system, max(step.shift, LEAST_SHIFT))
    is_shifted = shift > LEAST_SHIFT
    # A large shift shortens the step, and so does the infinite Hessian of p < 2 at ∇u = 0.
    is_rounded_off = point.energy.smoothing and not point.energy.functional.sums
    if is_shifted or (point.energy.functional.problem.growth < 2 and not is_rounded_off):
        gain = _ALONG_SLOPE * worthwhile
        for direction in (step.direction, -step.gradient):
            if (slope := step.gradient.dot(direction)) < 0:
                _probe(point, direction * (-gain / slope), gain)
    if is_shifted and point.value >= before - worthwhile:
        direction, curvature = _lowest_curvature(system)
        if curvature < 0:
            gain = _ALONG_CURVATURE * worthwhile
            downhill = math.copysign(1.0, -step.gradient.dot(direction))
            _probe(point, direction * (downhill * math.sqrt(-2 * gain / curvature)), gain)
    return point.value < before - worthwhile


def _definite_shift(system: System, least: float) -> float:
    """Prepare the first shift that leaves no negative eigenvalue."""
    system.update()
    for shift in rising(least):
        if system.prepare(shift) and system.is_surely_definite():
            return shift
    raise Failure(Status.NOT_FINITE, "no shift makes the Hessian positive definite")


def _probe(point: Iterate, direction: PETSc.Vec, gain: float) -> None:
    if point.energy.value_at(point.x + direction) < point.value - _FULFILLED * gain:
        point.search(direction, -gain, noise=0.0)
    else:
        point.energy.move_to(point.x)


def _lowest_curvature(system: System) -> tuple[PETSc.Vec, float]:
    """A direction and the unshifted Hessian's value on it, by inverse iteration."""
    metric, direction = system.energy.metric, system.energy.random_vector()
    image = direction.duplicate()
    for _ in range(_INVERSE_ITERATIONS):
        metric.mult(direction, image)
        system.solve(image, direction, _ACCURACY)
        direction.normalize()
    system.hessian.mult(direction, image)
    shifted = direction.dot(image)
    metric.mult(direction, image)
    return direction, shifted - system.added * direction.dot(image)
