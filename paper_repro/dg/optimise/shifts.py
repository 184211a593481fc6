"""This module chooses the shift σ in Newton's equations (H + σ M) d = -g.

The metric M is scaled to the mean stiffness of the Hessian H, so σ has no unit. The numbers here
are empirical choices, unless their comment gives a reason.
"""

from collections.abc import Iterator

from .iterate import SHORTENED, Step
from .objective import LEAST_SHIFT, LinearSolver

# This is the first guess of the shift that is needed. A Hessian that is indefinite at all is
# usually so on the scale of its stiffness.
_TYPICAL_SHIFT = 0.25

# Shifts rise by this factor, so that one is at most this much larger than it has to be.
_GROWTH = 4.0

# Up to this shift, the exact size matters little, so shifts rise faster.
_FAST_GROWTH_BELOW = 1e-4

# Those small shifts rise by this factor, which saves factorisations.
_FAST_GROWTH = 100.0

# A shift below this mends rounding or a flat direction, and no real concavity.
_CONCAVE_FROM = 1e-5

# Beside a shift of this size the Hessian has lost half its digits, so no larger one is tried.
_LARGEST_SHIFT = 1e8

# A step that was cut below this length was ruled by cells with almost no stiffness.
_OVERSHOT_LENGTH = 0.1

# This stands for the length of a step that found no decrease, in the estimate of the damping.
_FAILED_LENGTH = 1e-6

# A good step lowers the damping by this factor, and a small step by its square.
_DAMPING_DECAY = 10.0

# Damping below this is dropped. It is so small because the stiffness of |F|^p spans many orders.
_LEAST_DAMPING = 1e-30


def rising(shift: float) -> Iterator[float]:
    """Yield `shift` and ever larger ones, up to the largest that is of any use."""
    while shift < _LARGEST_SHIFT:
        yield shift
        shift *= _GROWTH


class Shifts:
    """This class proposes the shifts for each Newton step, from what the earlier steps needed.

    Two things ask for a shift: a Hessian that is not definite, and steps that overshoot. The
    second is the damping of Levenberg and Marquardt. Where ∇u is small, |F|^p has almost no
    stiffness for large p, and without damping those cells alone decide the step.

    Args:
        system: The linear solver, whose metric measures the steps.
        damps: Whether steps that overshoot are damped.

    Attributes:
        is_damped: Whether the last `candidates` began above `LEAST_SHIFT`, so that a smaller shift
            than the one taken might have done.
    """

    def __init__(self, system: LinearSolver, damps: bool) -> None:
        self._system, self._damps = system, damps
        self._last_needed = _TYPICAL_SHIFT
        self.restart(may_be_singular=False)

    def restart(self, may_be_singular: bool) -> None:
        """Forget the damping before a new solve. The shift last needed remains as a hint."""
        self._least = LEAST_SHIFT if may_be_singular else 0.0
        self._damping = 0.0
        self.is_damped = False

    def candidates(self, last: Step | None) -> Iterator[float]:
        """Yield rising shifts for the step after `last`. The caller takes the first that works."""
        if last is not None and last.is_small:
            self._last_needed = min(self._last_needed, _TYPICAL_SHIFT)
        shift = self._first_candidate(last)
        self.is_damped = shift > LEAST_SHIFT
        while shift < _LARGEST_SHIFT:
            yield shift
            shift = self._next_candidate(shift)
            if shift > LEAST_SHIFT:
                self._last_needed = shift

    def learn_from(self, step: Step) -> bool:
        """Adapt the damping to `step`, and return whether the next step will be more cautious.

        This is collective.
        """
        if step.shift > LEAST_SHIFT:
            self._last_needed = step.shift
        if not self._damps:
            return False
        if step.length >= _OVERSHOT_LENGTH or step.is_small:
            if step.length >= SHORTENED or step.is_small:
                self._damping /= _DAMPING_DECAY ** (2 if step.is_small else 1) * max(step.length, 1)
            if self._damping <= _LEAST_DAMPING:
                self._damping = 0.0
            return False
        # With the shift `enough`, the metric alone would have given a step of the length found.
        size = self._system.metric_square(step.direction) * (step.length or _FAILED_LENGTH)
        enough = 2 * step.decrease / size if size else _TYPICAL_SHIFT
        wanted = max(enough, _GROWTH * step.shift, _LEAST_DAMPING)
        self._damping = min(wanted, _LARGEST_SHIFT / _GROWTH)
        return step.shift < self._damping

    def _first_candidate(self, last: Step | None) -> float:
        if last is None or last.is_small or last.is_fast or last.shift < _CONCAVE_FROM:
            return max(self._least, self._damping)
        # The last step needed a real shift, so a factorisation without one would probably fail.
        return self._damping or last.shift / _GROWTH / max(last.length, 1)

    def _next_candidate(self, shift: float) -> float:
        """Return the shift to try after `shift` has failed."""
        # The Hessian may only be singular.
        if shift < LEAST_SHIFT and (self._damps or self._last_needed < _CONCAVE_FROM):
            return LEAST_SHIFT
        # It is indefinite, and probably about as much as it was the last time.
        if shift <= LEAST_SHIFT:
            return max(self._last_needed / _GROWTH, 2 * LEAST_SHIFT)
        return shift * (_GROWTH if shift > _FAST_GROWTH_BELOW else _FAST_GROWTH)
