"""These line searches minimise φ(t) = objective(x + t d) over the length t > 0.

`search` goes by the values of φ, which are cheap. `search_by_slopes` goes by φ', for when rounding
hides the decrease of φ. Throughout, d is `direction`, φ(0) is `value` and φ'(0) < 0 is `slope`, and
`noise` is the rounding error of a value. All functions are collective.
"""

import math
from typing import NamedTuple

from firedrake.petsc import PETSc

from .objective import Objective

LOWEST_ENERGY = -1e140
"""An energy below this counts as -∞, because the squares of its forces would soon overflow."""

CLEAR_OF_NOISE = 100
"""A change of energy has two correct digits from this multiple of the noise on."""

MODEL_TOLERANCE = 0.1
"""A length or a slope agrees with its prediction if it is off by no more than this share.

On a parabola, such a step still gains 99% of the decrease.
"""

# This is the usual constant of Armijo's condition.
_SUFFICIENT_DECREASE = 1e-4

# Backtracking multiplies the length by at least this, as is usual, in case the model is poor.
_LEAST_CONTRACTION = 0.1

# It multiplies the length by at most this, so that it makes progress.
_MOST_CONTRACTION = 0.5

# One trial extends a step by at most this factor, since a model is only true nearby.
_MOST_EXTENSION = 4

# Backtracking ends once the predicted decrease is this share of the noise, and so cannot show.
_INVISIBLE_SHARE_OF_NOISE = 1e-3

# A search needs so many trials because a vanishing Hessian can misjudge the step by dozens of
# orders of magnitude.
_MOST_TRIALS = 200

# Over this share of a Newton step, a smooth energy is linear to 1%.
_LINEAR_LENGTH = 1e-2

# A step may go this share of the way to the boundary of the domain. Closer to the barrier of a
# logarithm, Newton's method would jam. The value is an empirical choice.
_FRACTION_TO_BOUNDARY = 0.75


class Found(NamedTuple):
    """This is the result of a line search.

    Attributes:
        length: The multiple of the direction that was taken. It is 0 if no lower energy was found.
        value: The objective at the new point.
        is_blocked: Whether it was the boundary of the domain that ended the step.
    """

    length: float
    value: float
    is_blocked: bool


def search(
    objective: Objective,
    x: PETSc.Vec,
    direction: PETSc.Vec,
    value: float,
    slope: float,
    noise: float,
    expects_barrier: bool = True,
    limit: float = math.inf,
) -> Found:
    """Move `x` in place to near the minimum of φ, by its values.

    The search backtracks from t = 1 until Armijo's condition holds, and then improves t by
    parabolas. An infinite energy, as of an inverted cell, only shortens the step.

    With `expects_barrier`, a stretch on which φ is nearly linear is taken to end in a steep rise,
    which is located by bisection. From the length `limit` on, the energy counts as infinite.
    """
    trial, outside = x.duplicate(), math.inf

    def value_at(length: float) -> float:
        nonlocal outside
        trial.waxpy(length, direction, x)
        if (found := objective.value(trial) if length < limit else math.inf) == math.inf:
            outside = min(outside, length)
        return found

    def parabola(length: float, found: float) -> float:
        """Return the minimiser of the parabola with φ(0), φ'(0) and φ(length) = `found`."""
        excess = found - value - slope * length
        return -slope * length * length / (2 * excess) if excess > 0 else math.inf

    length, found, too_long = 1.0, value_at(1.0), math.inf
    for _ in range(_MOST_TRIALS):
        if found <= value + _SUFFICIENT_DECREASE * length * slope + noise:
            break
        too_long = length
        shortest, longest = _LEAST_CONTRACTION * length, _MOST_CONTRACTION * length
        length = min(max(parabola(length, found), shortest), longest)
        found = value_at(length)
        if -slope * length < _INVISIBLE_SHARE_OF_NOISE * noise:
            break
    if not found <= value + noise:
        return Found(0.0, value, False)

    # Where Newton's model is poor, as for |x|^p, a better length saves whole Newton steps.
    for _ in range(_MOST_TRIALS):
        better = min(parabola(length, found), _MOST_EXTENSION * length)
        if better > 2 * length and expects_barrier:
            # The energy is still nearly linear, so it rises steeply somewhere before `too_long`.
            better = min(better, math.sqrt(length * too_long))
        is_good = abs(better - length) < MODEL_TOLERANCE * length
        if is_good or -slope * length < CLEAR_OF_NOISE * noise or found < LOWEST_ENERGY:
            break
        candidate = value_at(better)
        if not candidate < found:
            if not (expects_barrier and parabola(length, found) > 2 * length):
                break
            too_long = better
        else:
            length, found = better, candidate

    # The lowest point can lie within rounding of a barrier, so the step keeps its distance.
    is_blocked = outside < math.inf and value_at(length / _FRACTION_TO_BOUNDARY) == math.inf
    if is_blocked and (shorter := value_at(_FRACTION_TO_BOUNDARY * length)) <= value + noise:
        length, found = _FRACTION_TO_BOUNDARY * length, shorter
    trial.waxpy(length, direction, x)
    if objective.has_crossed_pole(x, trial):  # Beyond a pole, the energy is finite again.
        return search(objective, x, direction, value, slope, noise, expects_barrier, length / 2)
    x.axpy(length, direction)
    return Found(length, found, is_blocked)


def search_by_slopes(
    objective: Objective, x: PETSc.Vec, direction: PETSc.Vec, slope: float, noise: float
) -> tuple[float, float]:
    """Move `x` in place to near a zero of φ', by bracketing it and a safeguarded secant method.

    Returns:
        The length, and 0. If the decrease rises out of the noise before the zero is bracketed, the
        search stops, and the second number is φ' at that length.
    """
    low, high, at_low, at_high, length, remaining = 0.0, math.inf, slope, math.inf, 1.0, 0.0
    for _ in range(_MOST_TRIALS if slope < 0 else 0):
        found = slope_at(objective, x, direction, length)
        if found <= -MODEL_TOLERANCE * slope:
            low, at_low = length, found
        else:
            high, at_high = length, found
        if at_low >= MODEL_TOLERANCE * slope or low >= (1 - MODEL_TOLERANCE) * high:
            break
        if high < math.inf:
            share = min(max(at_low / (at_low - at_high), _LEAST_CONTRACTION), _MOST_CONTRACTION)
            length = low + (high - low) * share
        elif -found * length > CLEAR_OF_NOISE * noise:
            remaining = found
            break
        else:
            length *= _MOST_EXTENSION
    x.axpy(low, direction)
    return low, remaining


def slope_at(objective: Objective, x: PETSc.Vec, direction: PETSc.Vec, length: float) -> float:
    """Return φ'(length), or +∞ if the value or the slope is not finite there."""
    point = x + length * direction
    if objective.value(point) == math.inf:
        return math.inf
    slope = objective.gradient(point).dot(direction)
    return float(slope) if math.isfinite(slope) else math.inf


def measure_noise(
    objective: Objective, x: PETSc.Vec, direction: PETSc.Vec, value: float, slope: float
) -> float:
    """Return a generous multiple of the error of the values, or 0 if they agree with the slopes.

    Over a short length, the values contradict the slopes if they change far more than the slopes
    allow, or not at all, or by over 50% more or less than a constant slope predicts.
    """
    later = slope_at(objective, x, direction, _LINEAR_LENGTH)
    change = objective.value(x + _LINEAR_LENGTH * direction) - value
    error = abs(change - _LINEAR_LENGTH * slope)
    is_linear = abs(later - slope) <= -MODEL_TOLERANCE * slope
    is_wild = math.inf > abs(change) > CLEAR_OF_NOISE * _LINEAR_LENGTH * max(-slope, abs(later))
    is_false = is_wild or not change or (is_linear and error > -_LINEAR_LENGTH * slope / 2)
    return 2 * error / _LINEAR_LENGTH if is_false else 0.0
