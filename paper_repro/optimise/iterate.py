"""The point that Newton's method moves, and what counts as small there."""

import math
from dataclasses import dataclass

from firedrake.petsc import PETSc

from ..failure import Failure
from ..statuses import Status
from .line_search import BOTTOMLESS, CLEAR_OF_NOISE, rounding_noise, search
from .objective import Objective

# Shares of the energy's scale.
_NOISE = 1e-13  # what rounding leaves in a sum over many cells
UNSTRESSED = 1e-12  # of the first scale: stands in where the minimiser's own scale is zero
_NEAR = 1e-4  # below this decrease, u is right to 1% and Newton's model is good
_CLOSE = 1e-8  # below this one, slopes are more accurate than differences of energies

# Shares of the size of u.
_ROUNDING = 1e-14  # a shorter step changes only the last digits
_SETTLED = 100  # times √tolerance, the step that a small decrease would mean at even stiffness

CUT = 0.5  # a shorter length means that the energy does not bear out the model
_WALL = 1e6  # times the noise: a rise that no cancellation inside W explains
_LEVEL = 0.1  # a slope that falls by this factor over a step confirms Newton's model
_FAST = 0.03  # a decrease that falls by this factor shows quadratic convergence
_LARGE_FALL = 10  # times the first energy and scale: more than a minimiser near the start gains
_FAR_OUT = (1e4, 1e8)  # multiples of the way so far, at which a ray is tried


@dataclass
class Step:
    direction: PETSc.Vec
    gradient: PETSc.Vec
    shift: float
    decrease: float
    """What Newton's model predicts for the length 1."""
    is_small: bool
    """The decrease is within the tolerance, or the step within rounding."""
    is_near: bool
    is_fast: bool
    length: float = 0.0
    is_exhausted: bool = False
    """The quasi-Newton steps after it ended for want of any decrease that matters."""


class Iterate:
    """`x` with its `value`."""

    def __init__(
        self, objective: Objective, x: PETSc.Vec, tolerance: float, has_flat_valleys: bool = False
    ) -> None:
        self.objective, self.x, self._tolerance = objective, x, tolerance
        self._has_flat_valleys = has_flat_valleys
        self.value = objective.value(x)
        if self.value == math.inf:
            raise Failure(Status.INFINITE_ENERGY, "the energy is not finite at the start")
        self._start, self._first_value, self._first_scale = x.copy(), self.value, objective.scale(x)
        self._gradient, self._measured_noise = x.duplicate(), 0.0

    def gradient(self) -> PETSc.Vec:
        """Overwrites the last one. Also takes the scale, on which `small` and `noise` depend."""
        self._scale = max(self.objective.scale(self.x), UNSTRESSED * self._first_scale)
        self.small = self._tolerance * self._scale
        self.noise = max(_NOISE * (self._scale + abs(self.value)), self._measured_noise)
        gradient = self.objective.gradient(self.x, self._gradient)
        if not math.isfinite(gradient.norm()):
            raise Failure(Status.NOT_FINITE, "the energy's gradient is not finite")
        return gradient

    def propose(
        self, direction: PETSc.Vec, gradient: PETSc.Vec, shift: float, last: Step | None
    ) -> Step:
        decrease = -gradient.dot(direction) / 2
        # By the start too, since any step is lost in an iterate that has run away.
        rounding = _ROUNDING * min(self.x.norm(), self._start.norm())
        return Step(
            direction,
            gradient,
            shift,
            decrease,
            is_small=decrease <= self.small or direction.norm() <= rounding,
            is_near=decrease < _NEAR * self._scale,
            is_fast=last is None or decrease < _FAST * last.decrease,
        )

    def has_settled(self, step: Step) -> bool:
        """Whether u has stopped moving, also in regions too soft for the energy to show it.

        The paper's penalties are exempt: their minima lie in valleys that are flat to order p.
        """
        size = max(self.x.norm(), self._start.norm())
        is_short = step.direction.norm() <= _SETTLED * math.sqrt(self._tolerance) * size
        return bool(is_short or step.length < CUT or self._has_flat_valleys)

    def take(self, step: Step) -> None:
        """Move along the step, and record its length: 0 if no lower energy was found."""
        is_close = step.is_small or step.decrease < max(
            _CLOSE * self._scale, CLEAR_OF_NOISE * self.noise
        )
        if is_close and self._is_level_at_end(step):
            step.length = 1.0
            return
        step.length = self.search(step.direction, -2 * step.decrease)
        if step.length < CUT and step.is_near and not (step.is_small or self._measured_noise):
            # At small strains, the constants that cancel in W can hide every decrease.
            self._measured_noise = rounding_noise(self.objective, self.x, self.value)
            if self._measured_noise > self.noise and not step.length:
                self.noise = self._measured_noise
                self.take(step)

    def search(self, direction: PETSc.Vec, slope: float, noise: float | None = None) -> float:
        noise = self.noise if noise is None else noise
        length, self.value = search(
            self.objective, self.x, direction, self.value, slope, noise, not self._has_flat_valleys
        )
        return length

    def require_bounded(self) -> None:
        """After a large fall, follow the ray from the start through the iterate."""
        fall = self._first_value - self.value
        if fall <= _LARGE_FALL * (self._first_scale + abs(self._first_value)):
            return
        ray = self.x - self._start
        far, farther = (self.objective.value(self._start + t * ray) for t in _FAR_OUT)
        if self.value < BOTTOMLESS or farther < far < self.value:
            raise Failure(Status.UNBOUNDED, "the discrete energy falls without bound")
        if self.objective.has_run_off(self.x):
            raise Failure(Status.UNBOUNDED, "the discrete energy falls without bound, by its jumps")

    def _is_level_at_end(self, step: Step) -> bool:
        """Take the whole step on the evidence of its slopes: rounding may hide the decrease."""
        direction, end = step.direction, self.x + step.direction
        value = self.objective.value(end)
        if value > self.value + _WALL * self.noise:
            return False
        slope = self.objective.gradient(end).dot(direction)
        if not abs(slope) <= _LEVEL * 2 * step.decrease:
            return False
        self.x.axpy(1.0, direction)
        self.value = value
        return True
