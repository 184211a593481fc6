"""Line searches: on the energy, which is cheap, and on its slopes where rounding hides it."""

import math
from typing import NamedTuple

from firedrake.petsc import PETSc

from .objective import Objective

BOTTOMLESS = -1e140
"""The end of the range of numbers: below it, the squares of forces overflow."""

CLEAR_OF_NOISE = 100
"""A change of energy has two correct digits from this multiple of the noise on."""

LEVEL = 0.1
"""A length or a slope that is off by this share still gains 99% of the decrease."""

_SUFFICIENT_DECREASE = 1e-4  # Armijo's usual constant
_LOST_IN_NOISE = 1e-3  # of the noise: a shorter step cannot show any decrease
_TRIALS = 200  # a vanishing Hessian can misjudge the step by dozens of orders of magnitude
_SHORT = 1e-2  # of a step: over so little of it, a smooth energy is linear
_TO_BOUNDARY = 0.75  # the share of the way to the domain's boundary that a step may go


class Found(NamedTuple):
    length: float
    """0 if no lower energy was found."""
    value: float
    is_blocked: bool
    """It was the boundary of the domain that ended the step."""


def search(
    objective: Objective,
    x: PETSc.Vec,
    direction: PETSc.Vec,
    value: float,
    slope: float,
    noise: float,
    expects_wall: bool = True,
    limit: float = math.inf,
) -> Found:
    """Move `x` along `direction`. An infinite energy, as of an inverted cell, shortens the step.

    From the length `limit` on, the energy counts as infinite.
    """
    trial, outside = x.duplicate(), math.inf

    def value_at(length: float) -> float:
        nonlocal outside
        trial.waxpy(length, direction, x)
        if (found := objective.value(trial) if length < limit else math.inf) == math.inf:
            outside = min(outside, length)
        return found

    def parabola(length: float, found: float) -> float:
        """Where the parabola through the two values and the slope is lowest."""
        excess = found - value - slope * length
        return -slope * length * length / (2 * excess) if excess > 0 else math.inf

    length, found, too_long = 1.0, value_at(1.0), math.inf
    for _ in range(_TRIALS):
        if found <= value + _SUFFICIENT_DECREASE * length * slope + noise:
            break
        too_long, length = length, min(max(parabola(length, found), 0.1 * length), 0.5 * length)
        found = value_at(length)
        if -slope * length < _LOST_IN_NOISE * noise:
            break
    if not found <= value + noise:
        return Found(0.0, value, False)

    # Where the model is poor, as for |x|^p, a better length saves whole Newton steps.
    for _ in range(_TRIALS):
        better = min(parabola(length, found), 4 * length)
        if better > 2 * length and expects_wall:
            # The energy is still nearly linear, so it rises like a wall somewhere ahead.
            better = min(better, math.sqrt(length * too_long))
        is_good = abs(better - length) < LEVEL * length
        if is_good or -slope * length < CLEAR_OF_NOISE * noise or found < BOTTOMLESS:
            break
        candidate = value_at(better)
        if not candidate < found:
            if not (expects_wall and parabola(length, found) > 2 * length):
                break
            too_long = better
        else:
            length, found = better, candidate
    # The lowest point can be within rounding of a logarithm's wall, where Newton's method jams.
    is_blocked = outside < math.inf and value_at(length / _TO_BOUNDARY) == math.inf
    if is_blocked and (shorter := value_at(_TO_BOUNDARY * length)) <= value + noise:
        length, found = _TO_BOUNDARY * length, shorter
    trial.waxpy(length, direction, x)
    if objective.has_leapt(x, trial):
        return search(objective, x, direction, value, slope, noise, expects_wall, length / 2)
    x.axpy(length, direction)
    return Found(length, found, is_blocked)


def search_by_slopes(
    objective: Objective, x: PETSc.Vec, direction: PETSc.Vec, slope: float, noise: float
) -> tuple[float, float]:
    """Move `x` to where the slope vanishes, and return the length and 0.

    If the decrease rises out of the noise before that, stop, and return the slope there too.
    """
    low, high, at_low, at_high, length, remaining = 0.0, math.inf, slope, math.inf, 1.0, 0.0
    for _ in range(_TRIALS if slope < 0 else 0):
        found = slope_at(objective, x, direction, length)
        if found <= -LEVEL * slope:
            low, at_low = length, found
        else:
            high, at_high = length, found
        if at_low >= LEVEL * slope or low >= (1 - LEVEL) * high:
            break
        if high < math.inf:
            length = low + (high - low) * min(max(at_low / (at_low - at_high), 0.1), 0.5)
        elif -found * length > CLEAR_OF_NOISE * noise:
            remaining = found
            break
        else:
            length *= 4
    x.axpy(low, direction)
    return low, remaining


def slope_at(objective: Objective, x: PETSc.Vec, direction: PETSc.Vec, length: float) -> float:
    """+∞ outside the domain."""
    point = x + length * direction
    if objective.value(point) == math.inf:
        return math.inf
    slope = objective.gradient(point).dot(direction)
    return float(slope) if math.isfinite(slope) else math.inf


def hidden_noise(
    objective: Objective, x: PETSc.Vec, direction: PETSc.Vec, value: float, slope: float
) -> float:
    """A generous multiple of the error of the values, if they contradict the slopes."""
    later = slope_at(objective, x, direction, _SHORT)
    change = objective.value(x + _SHORT * direction) - value
    error = abs(change - _SHORT * slope)
    is_linear = abs(later - slope) <= -LEVEL * slope
    is_wild = math.inf > abs(change) > CLEAR_OF_NOISE * _SHORT * max(-slope, abs(later))
    is_false = is_wild or not change or (is_linear and error > -_SHORT * slope / 2)
    return 2 * error / _SHORT if is_false else 0.0
