"""The point that Newton's method moves, and the steps that it takes."""

import math
from dataclasses import dataclass

from firedrake.petsc import PETSc

from ..common.failure import AtPole, Failure, Status
from ..common.rounding import NOISE
from .convergence import has_settled, is_in_balance, is_in_last_digits, is_lost_in_rounding
from .line_search import BOTTOMLESS, CLEAR_OF_NOISE, LEVEL, hidden_noise, search, search_by_slopes
from .objective import Objective

CUT = 0.5  # a shorter length means that the energy does not bear out the model

_SPENT = 1e-12  # of the energy gained: stands in for the scale of a constant, which is zero
_NEAR = 1e-4  # of the scale: below this decrease, u is right to 1% and Newton's model is good
_WORTHWHILE = 10  # times the tolerance or the noise
_FAST = 0.03  # a decrease that falls by this factor shows quadratic convergence
_FAR_OUT = [2.0, *(1e4**power for power in range(1, 60))]  # multiples of the way so far
_OUT_OF_SIGHT = 1e8  # times x: further out, its rounding can end the fall along a ray

_AT_WALL, _STILL_FALLING = 1e-6, 1e-3  # of the way so far, and of the energy that it has gained


@dataclass
class Step:
    direction: PETSc.Vec
    gradient: PETSc.Vec
    shift: float
    decrease: float
    """What Newton's model predicts for the length 1."""
    curvature: float
    """That of the Hessian along `direction`, without the shift."""
    is_small: bool
    """The decrease is within the tolerance, or the step `is_last`."""
    is_last: bool
    """It is lost in rounding, or x has become a constant: no scale applies to either."""
    is_near: bool
    is_fast: bool
    is_stagnant: bool
    length: float = 0.0
    is_exhausted: bool = False
    """The quasi-Newton steps after it ended for want of any decrease that matters."""


class Iterate:
    """`x` with its `value`."""

    def __init__(
        self,
        objective: Objective,
        x: PETSc.Vec,
        tolerance: float,
        has_flat_valleys: bool = False,
        is_rough: bool = False,
    ) -> None:
        self.objective, self.x, self._tolerance = objective, x, tolerance
        self._has_flat_valleys = has_flat_valleys
        # In a flat valley a rough stage only has to find the floor, not its place on it.
        self._goes_by_gross = has_flat_valleys and is_rough
        self.value = objective.value(x)
        if self.value == math.inf:
            raise Failure(Status.INFINITE_ENERGY, "the energy is not finite at the start")
        self.is_blocked = False
        """Whether the last search ended at the boundary of the domain."""
        self.last_saddle = math.inf
        """The value at the last stationary point that was left."""
        self._start, self._first_value = x.copy(), self.value
        self._last_value, self._furthest = self.value, x.norm()
        self._gradient, self._hidden_noise, self._gained = x.duplicate(), 0.0, 0.0

    def gradient(self) -> PETSc.Vec:
        """Overwrites the last one. Also takes the scales, on which `small` and `noise` depend."""
        self._scales = scales = self.objective.scales(self.x)
        scale = scales.gross_energy if self._goes_by_gross else scales.energy
        self.small = self._tolerance * scale
        self.noise = max(NOISE * (scales.gross_energy + abs(self.value)), self._hidden_noise)
        gradient = self.objective.gradient(self.x, self._gradient)
        if not math.isfinite(gradient.norm()):
            raise Failure(Status.NOT_FINITE, "the energy's gradient is not finite")
        return gradient

    @property
    def worthwhile(self) -> float:
        """A smaller gain does not disprove a minimum."""
        return _WORTHWHILE * max(self.small, self.noise)

    @property
    def negligible(self) -> float:
        """A smaller gain does not count beside what has been gained, either."""
        return max(self.worthwhile, self._tolerance * self._gained)

    def propose(
        self,
        direction: PETSc.Vec,
        gradient: PETSc.Vec,
        shift: float,
        curvature: float,
        last: Step | None,
    ) -> Step:
        decrease = -gradient.dot(direction) / 2
        is_spent = decrease <= self._tolerance * _SPENT * self._gained
        is_last = is_spent and self.objective.is_constant(self.x, self._start)
        return Step(
            direction,
            gradient,
            shift,
            decrease,
            curvature,
            is_small=is_last or decrease <= self.small,
            is_last=is_last,
            is_near=decrease < _NEAR * max(self._scales.energy, self._gained),
            is_fast=last is None or decrease < _FAST * last.decrease,
            is_stagnant=last is not None and decrease > last.decrease / 2,
        )

    def is_stationary(self, step: Step) -> bool:
        """After `step`. In flat valleys, x can go on moving at no cost."""
        if step.is_last or not step.is_small:
            return step.is_last
        # A longer step may have left a wall, and its huge stresses, behind.
        scales = self._scales if step.length <= 1 else self.objective.scales(self.x)
        tolerance = self._tolerance
        is_exempt = step.length < CUT or self._has_flat_valleys
        if not (is_exempt or has_settled(step.direction, scales, tolerance)):
            return False
        return is_in_balance(self.objective.gradient(self.x), scales, tolerance)

    def take(self, step: Step) -> None:
        """Move along the step, and record its length: 0 if no lower energy was found."""
        x, direction, slope = self.x, step.direction, -2 * step.decrease
        self._last_value = self.value
        if -slope < CLEAR_OF_NOISE * self.noise or is_in_last_digits(direction, x):
            self._take_unseen(step)
        else:
            before, value = x.copy(), self.value
            step.length = self.search(direction, slope)
            if step.length < CUT:
                # At small strains, the constants that cancel in W can hide every decrease.
                noise = hidden_noise(self.objective, before, direction, value, slope)
                if noise:
                    before.copy(x)
                    self.value, self._hidden_noise = value, max(noise, self._hidden_noise)
                    self.noise = max(noise, self.noise)
                    self._take_unseen(step)
        self._gained += step.length * step.decrease

    def search(self, direction: PETSc.Vec, slope: float) -> float:
        expects_wall = not self._has_flat_valleys
        length, self.value, self.is_blocked = search(
            self.objective, self.x, direction, self.value, slope, self.noise, expects_wall
        )
        return length

    def search_by_slopes(self, direction: PETSc.Vec, slope: float) -> float:
        """For as long as rounding hides the decrease, and by values from there."""
        length, slope = search_by_slopes(self.objective, self.x, direction, slope, self.noise)
        self.value = self.objective.value(self.x)
        if slope:
            length *= 1 + self.search(direction * length, slope * length)
        return length

    def require_bounded(self) -> None:
        """Follow the ray from the start through the iterate, for as long as the energy falls."""
        value, ray = self.value, self.x - self._start
        if self._has_outgrown_its_digits():
            cause = "the discrete energy falls without bound, as beyond a limit load"
            raise Failure(Status.UNBOUNDED, cause)
        if (fall := self._first_value - value) > CLEAR_OF_NOISE * self.noise:
            is_falling = self.is_blocked and self._last_value - value > _STILL_FALLING * fall
            if is_falling and self.objective.value(self.x + _AT_WALL * ray) == math.inf:
                raise AtPole
            if self.objective.has_run_off(self.x):
                cause = "the discrete energy falls without bound, by its jumps"
                raise Failure(Status.UNBOUNDED, cause)
            # Within a rounded tip, the size of x says nothing of the minimiser's.
            horizon = _OUT_OF_SIGHT * max(1.0, self.x.norm() / (ray.norm() or math.inf))
            for multiple in _FAR_OUT:
                further = self.objective.value(self._start + multiple * ray)
                if not BOTTOMLESS < value > further:
                    break
                if multiple >= horizon and not self.objective.has_rounded_tip:
                    raise Failure(Status.UNBOUNDED, "the discrete energy falls without bound")
                value = further
        if value < BOTTOMLESS:
            cause = "the discrete energy falls without bound, or out of the range of numbers"
            raise Failure(Status.UNBOUNDED, cause)

    def _has_outgrown_its_digits(self) -> bool:
        """Whether x has run so far that its rounding costs more energy than the way has gained."""
        size = self.x.norm()
        if not size > 2 * self._furthest:
            return False
        self._furthest, fall = size, self._first_value - min(self.value, self._last_value)
        if not (fall > 0 and self.objective.scales(self.x).work > LEVEL * fall):
            return False
        rounded = self.x + NOISE * self.x * self.objective.random_vector()
        return math.inf > self.objective.value(rounded) - self.value > fall

    def _take_unseen(self, step: Step) -> None:
        """Rounding hides its decrease, and perhaps its slope too."""
        if self._is_lost(step):
            step.length, step.is_last, step.is_small = 0.0, True, True
        else:
            step.length = self.search_by_slopes(step.direction, -2 * step.decrease)

    def _is_lost(self, step: Step) -> bool:
        # An iterate that loads have driven off is all rounding in the end, and no minimum.
        work, x, fall = self._scales.work, self.x, max(self._gained, self._first_value - self.value)
        is_driven = work > _SPENT * fall and (x - self._start).norm() > x.norm() / 2
        if is_driven and abs(step.gradient).dot(abs(x)) > LEVEL * work:
            return False
        # A constant in the value spoils the slopes only to the second order.
        noise = NOISE * (self._scales.gross_energy + NOISE * abs(self.value))
        model = (step.gradient, step.direction, step.curvature, self._scales)
        noise = max(noise, self._hidden_noise)
        return is_lost_in_rounding(self.objective, self.x, *model, noise, step.is_stagnant)
