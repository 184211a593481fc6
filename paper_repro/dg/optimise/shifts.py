"""The multiple of the metric that is added to the Hessian, in units of its mean stiffness."""

from collections.abc import Iterator

from .iterate import CUT, Step
from .objective import LEAST_SHIFT, LinearSolver

_FIRST = 0.25  # a Hessian that is indefinite at all is usually so on the scale of its stiffness
_FACTOR = 4.0  # so that a shift is at most this much larger than it has to be
_SLIGHT = 1e-5  # a shift below this mends rounding or a flat direction, and no real concavity
_COARSE_FACTOR, _COARSE_BELOW = 100.0, 1e-4  # among small shifts, the size matters little
_HOPELESS = 1e8  # the Hessian is lost in rounding next to this

_OVERSHOOT = 0.1  # a step cut below this length was ruled by cells with almost no stiffness
_NO_STEP = 1e-6  # stands for the length of a step that found no decrease
_FADING = 10.0  # by which a good step lowers the damping
_FADED = 1e-30  # damping below this is dropped


def rising(shift: float) -> Iterator[float]:
    while shift < _HOPELESS:
        yield shift
        shift *= _FACTOR


class Shifts:
    """Two things ask for a shift: a Hessian that is not definite, and steps that overshoot.

    The second is the damping of Levenberg and Marquardt. Where ∇u is small, |F|^p has almost
    no stiffness for large p, and without damping those cells alone decide the step.
    """

    def __init__(self, system: LinearSolver, damps: bool) -> None:
        self._system, self._damps = system, damps
        self._last_needed = _FIRST
        self.restart(may_be_singular=False)

    def restart(self, may_be_singular: bool) -> None:
        self._least = LEAST_SHIFT if may_be_singular else 0.0
        self._damping = 0.0
        self.was_least = True
        """Whether the last shift was the smallest that would do."""

    def candidates(self, last: Step | None) -> Iterator[float]:
        """Rising shifts, of which the caller takes the first that works."""
        if last is not None and last.is_small:
            self._last_needed = min(self._last_needed, _FIRST)
        shift = self._first_candidate(last)
        self.was_least = shift <= LEAST_SHIFT
        while shift < _HOPELESS:
            yield shift
            shift = self._next_candidate(shift)
            if shift > LEAST_SHIFT:
                self._last_needed = shift

    def learn_from(self, step: Step) -> bool:
        """Adapt the damping. Returns whether the next step will be more cautious."""
        if step.shift > LEAST_SHIFT:
            self._last_needed = step.shift
        if not self._damps:
            return False
        if step.length >= _OVERSHOOT or step.is_small:
            if step.length >= CUT or step.is_small:
                self._damping /= _FADING ** (2 if step.is_small else 1) * max(step.length, 1)
            if self._damping <= _FADED:
                self._damping = 0.0
            return False
        # The shift at which the metric alone would have given a step of the length found.
        size = self._system.metric_square(step.direction) * (step.length or _NO_STEP)
        enough = 2 * step.decrease / size if size else _FIRST
        self._damping = min(max(enough, _FACTOR * step.shift, _FADED), _HOPELESS / _FACTOR)
        return step.shift < self._damping

    def _first_candidate(self, last: Step | None) -> float:
        if last is None or last.is_small or last.is_fast or last.shift < _SLIGHT:
            return max(self._least, self._damping)
        return self._damping or last.shift / _FACTOR / max(last.length, 1)

    def _next_candidate(self, shift: float) -> float:
        if shift < LEAST_SHIFT and (self._damps or self._last_needed < _SLIGHT):
            return LEAST_SHIFT
        if shift <= LEAST_SHIFT:
            return max(self._last_needed / _FACTOR, 2 * LEAST_SHIFT)
        return shift * (_FACTOR if shift > _COARSE_BELOW else _COARSE_FACTOR)
