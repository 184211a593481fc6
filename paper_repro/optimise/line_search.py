"""A line search on the energy, which is cheap next to a Hessian."""

import math

from firedrake.petsc import PETSc

from .objective import Objective

BOTTOMLESS = -1e60
"""An energy below this has no minimum, and following it further would overflow."""

CLEAR_OF_NOISE = 100
"""A change of energy has two correct digits from this multiple of the noise on."""

_SUFFICIENT_DECREASE = 1e-4  # Armijo's usual constant
_LOST_IN_NOISE = 1e-3  # of the noise: a shorter step cannot show any decrease
_GOOD_ENOUGH = 0.1  # a length that is off by this share gains 99% of the decrease
_TRIALS = 200  # a vanishing Hessian can misjudge the step by dozens of orders of magnitude


def search(
    objective: Objective,
    x: PETSc.Vec,
    direction: PETSc.Vec,
    value: float,
    slope: float,
    noise: float,
    expects_wall: bool = True,
) -> tuple[float, float]:
    """Move `x` along `direction`, and return the step length and the new energy.

    A length of 0 means that no lower energy was found. An infinite energy, as that of
    an inverted cell, only shortens the step.
    """
    trial = x.duplicate()

    def value_at(length: float) -> float:
        trial.waxpy(length, direction, x)
        return objective.value(trial)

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
        return 0.0, value

    # Where the model is poor, as for |x|^p, a better length saves whole Newton steps.
    for _ in range(_TRIALS):
        better = min(parabola(length, found), 4 * length)
        if better > 2 * length and expects_wall:
            # The energy is still nearly linear, so it rises like a wall somewhere ahead.
            better = min(better, math.sqrt(length * too_long))
        is_good = abs(better - length) < _GOOD_ENOUGH * length
        if is_good or -slope * length < CLEAR_OF_NOISE * noise or found < BOTTOMLESS:
            break
        candidate = value_at(better)
        if not candidate < found:
            if not (expects_wall and parabola(length, found) > 2 * length):
                break
            too_long = better
        else:
            length, found = better, candidate
    x.axpy(length, direction)
    return length, found


def rounding_noise(objective: Objective, x: PETSc.Vec, value: float) -> float:
    """A generous multiple of the energy's scatter between `x` and its nearest neighbours."""
    scatter = max(abs(objective.value(x * (1 + t)) - value) for t in (-2e-15, 1e-15, 4e-15))
    return 30 * scatter if math.isfinite(scatter) else 0.0
