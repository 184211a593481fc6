"""This module holds the state of Newton's method: the current point, and the step from it.

The point also remembers where it came from, and so can tell that the energy has no minimum.
All methods are collective.
"""

import math
from dataclasses import dataclass

from firedrake.petsc import PETSc

from ..common.failure import AtPole, Failure, Status
from ..common.rounding import NOISE
from .line_search import CLEAR_OF_NOISE, LOWEST_ENERGY, search, search_by_slopes
from .objective import Objective

SHORTENED = 0.5
"""If the line search cuts a step below this length, the energy does not follow Newton's model."""

# Only a gain of this many times the tolerance or the noise disproves a minimum. The margin is an
# empirical choice.
_SIGNIFICANT_MULTIPLE = 10

# The ray from the initial guess through the iterate is probed at these multiples of the way so far.
# They reach to near the end of the range of numbers.
_RAY_MULTIPLES = [2.0, *(1e4**power for power in range(1, 60))]

# An energy that still falls at this multiple of |x| counts as unbounded. Further out, the rounding
# of x could end the fall along the ray.
_HORIZON = 1e8

# The iterate is at a pole if this share of the way so far would take it out of the domain. The
# value is an empirical choice.
_POLE_DISTANCE = 1e-6

# The energy is still falling if the last step has gained this share of the whole fall. The value is
# an empirical choice.
_STILL_FALLING = 1e-3

# The loads drive the iterate if their work is over this share of the fall of the energy.
_DRIVEN_BY_LOADS = 0.1


@dataclass
class Step:
    """A step is one solution d of Newton's equations (H + shift · M) d = -g, and what became of it.

    Attributes:
        direction: The vector d.
        gradient: The gradient g at the point from which the step is taken.
        shift: The multiple of the metric M that was added to the Hessian H.
        decrease: The decrease -g·d / 2 that Newton's model predicts for the full step.
        curvature: The second derivative d·H d along the step, without the shift.
        is_damped: Whether the shift may be larger than a definite matrix needs.
        is_small: Whether the step passes test 1 of `convergence`, or `is_last`.
        is_last: Whether one of the endings A and B of `convergence` holds.
        is_near: Whether the minimum is so near that the Hessian will hardly change.
        is_fast: Whether `decrease` has fallen as it does in quadratic convergence. This is also
            true of a first step.
        is_stagnant: Whether `decrease` is over half of that of the step before.
        length: The multiple of d that was taken. It is 0 if no lower energy was found.
        is_exhausted: Whether the quasi-Newton steps after this step ended because no decrease
            above the tolerance was left.
    """

    direction: PETSc.Vec
    gradient: PETSc.Vec
    shift: float
    decrease: float
    curvature: float
    is_damped: bool
    is_small: bool
    is_last: bool
    is_near: bool
    is_fast: bool
    is_stagnant: bool
    length: float = 0.0
    is_exhausted: bool = False


class Iterate:
    """An iterate is a vector `x`, which is changed in place, with its value and its history.

    Args:
        objective: The function that is minimised.
        x: The initial guess.
        tolerance: The relative tolerance τ of `convergence`.
        has_flat_valleys: Whether x can move at almost no cost at a minimum.
        is_rough: Whether the solve only has to come near a minimum.

    Attributes:
        value: The objective at `x`.
        initial: A copy of the initial guess.
        initial_value: The objective at the initial guess.
        previous_value: The objective before the last Newton step.
        gained: The sum of length times predicted decrease over the Newton steps so far. Unlike a
            difference of values, it is not spoilt by a large constant in the objective.
        is_blocked: Whether the last line search ended at the boundary of the domain.
        last_saddle: The objective at the last stationary point that was left.
        measured_noise: The largest error that has been observed in the values.
        scales: The objective's `Scales`. `gradient` sets this attribute and the next two.
        energy_tolerance: The decrease that counts as small in test 1 of `convergence`.
        noise: An estimate of the rounding error of `value`.

    Raises:
        Failure: The objective is infinite at the initial guess.
    """

    def __init__(
        self,
        objective: Objective,
        x: PETSc.Vec,
        tolerance: float,
        has_flat_valleys: bool = False,
        is_rough: bool = False,
    ) -> None:
        self.objective, self.x, self.tolerance = objective, x, tolerance
        self.has_flat_valleys = has_flat_valleys
        # A rough solve only has to find the floor of a flat valley, and not its place on the floor.
        # So it measures by the gross energy, which does not vanish in a uniform state.
        self._uses_gross_energy = has_flat_valleys and is_rough
        self.value = objective.value(x)
        if self.value == math.inf:
            raise Failure(Status.INFINITE_ENERGY, "the energy is not finite at the start")
        self.initial, self.initial_value, self.previous_value = x.copy(), self.value, self.value
        self.gained, self.measured_noise = 0.0, 0.0
        self.is_blocked, self.last_saddle = False, math.inf
        self._gradient, self._checked_norm = x.duplicate(), x.norm()

    def gradient(self) -> PETSc.Vec:
        """Return the gradient at `x`, and update `scales`, `energy_tolerance` and `noise`.

        The next call overwrites the vector. A gradient that is not finite raises `Failure`.
        """
        self.scales = scales = self.objective.scales(self.x)
        scale = scales.gross_energy if self._uses_gross_energy else scales.energy
        self.energy_tolerance = self.tolerance * scale
        self.noise = max(NOISE * (scales.gross_energy + abs(self.value)), self.measured_noise)
        gradient = self.objective.gradient(self.x, self._gradient)
        if not math.isfinite(gradient.norm()):
            raise Failure(Status.NOT_FINITE, "the energy's gradient is not finite")
        return gradient

    @property
    def significant_gain(self) -> float:
        """A point that is lower than `x` by less than this does not disprove a minimum."""
        return _SIGNIFICANT_MULTIPLE * max(self.energy_tolerance, self.noise)

    def search(self, direction: PETSc.Vec, slope: float) -> float:
        """Move along `direction` by a line search on the values, and return the length.

        `slope` is the derivative of the objective along `direction`, which must be negative.
        """
        expects_barrier = not self.has_flat_valleys
        length, self.value, self.is_blocked = search(
            self.objective, self.x, direction, self.value, slope, self.noise, expects_barrier
        )
        return length

    def search_by_slopes(self, direction: PETSc.Vec, slope: float) -> float:
        """Move along `direction` where rounding hides the decrease, and return the length.

        Once the decrease rises out of the noise, the search goes on by values.
        """
        length, slope = search_by_slopes(self.objective, self.x, direction, slope, self.noise)
        self.value = self.objective.value(self.x)
        if slope:
            length *= 1 + self.search(direction * length, slope * length)
        return length

    def require_bounded(self) -> None:
        """Raise a `Failure` with the status `unbounded` if the energy shows no minimum.

        The signs are, in this order: the loads have driven x beyond its digits; x is being drawn
        into a pole; the objective says that x has run off; the energy goes on falling along the
        ray from the initial guess through x; and the energy is about to overflow.
        """
        value, ray = self.value, self.x - self.initial
        if self._has_outgrown_its_digits():
            cause = "the discrete energy falls without bound, as beyond a limit load"
            raise Failure(Status.UNBOUNDED, cause)
        if (fall := self.initial_value - value) > CLEAR_OF_NOISE * self.noise:
            is_falling = self.is_blocked and self.previous_value - value > _STILL_FALLING * fall
            if is_falling and self.objective.value(self.x + _POLE_DISTANCE * ray) == math.inf:
                raise AtPole
            if self.objective.is_diverging(self.x):
                cause = "the discrete energy falls without bound, by its jumps"
                raise Failure(Status.UNBOUNDED, cause)
            horizon = _HORIZON * max(1.0, self.x.norm() / (ray.norm() or math.inf))
            for multiple in _RAY_MULTIPLES:
                further = self.objective.value(self.initial + multiple * ray)
                if not LOWEST_ENERGY < value > further:
                    break
                # Within a smoothed singularity, the size of x says nothing of the minimiser's.
                if multiple >= horizon and not self.objective.has_smoothed_singularity:
                    raise Failure(Status.UNBOUNDED, "the discrete energy falls without bound")
                value = further
        if value < LOWEST_ENERGY:
            cause = "the discrete energy falls without bound, or out of the range of numbers"
            raise Failure(Status.UNBOUNDED, cause)

    def _has_outgrown_its_digits(self) -> bool:
        """Return whether x is so large that its rounding costs more energy than has been gained.

        This is only tested each time that |x| has doubled.
        """
        size = self.x.norm()
        if not size > 2 * self._checked_norm:
            return False
        self._checked_norm, fall = size, self.initial_value - min(self.value, self.previous_value)
        if not (fall > 0 and self.objective.scales(self.x).work > _DRIVEN_BY_LOADS * fall):
            return False
        rounded = self.x + NOISE * self.x * self.objective.random_vector()
        return math.inf > self.objective.value(rounded) - self.value > fall
