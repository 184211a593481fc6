"""The course of a solve: the reference, the calibration, the descent, and second attempts."""

import firedrake as fd
from ufl.core.expr import Expr

from ..assembly.assemblers import vector_of
from ..failure import Failure
from ..method.settings import Method
from ..problem.problem import Problem
from ..statuses import Status
from .calibration import Calibration, needs_reference
from .conforming import Reference, coarse_start, reference_solution
from .controls import Controls
from .descent import Descent
from .restarts import FLAT
from .workspace import REFERENCE, workspace

_ALPHA_GROWTH = 4.0
_UNSTABLE = (Status.UNBOUNDED, Status.STALLED, Status.NOT_FINITE, Status.COLLAPSED)
_MOST_REFITS = 6  # the false pressures of a locked reference are gone after two or three
_COLLAPSED = 0.5  # the `discontinuity` is up to 0.3 on coarse meshes, and 0.67 in a true collapse


class Strategy:
    """Prepares the solve of a problem whose energy is fresh and whose loads are in balance."""

    def __init__(
        self, problem: Problem, method: Method, start: Expr | None, controls: Controls
    ) -> None:
        space = workspace(problem, method)
        self._energy, self._is_automatic = space.energy, method.alpha == "auto"
        self.descent = Descent(space, controls)
        # Load steps have to begin where the user says, or at rest.
        is_free = controls.load_steps == 1 and (start is None or controls.continuation)
        self._is_free = is_free
        self.reference: Reference | None = None
        if self._energy.functional.method == REFERENCE:
            start = coarse_start(problem) if start is None and is_free else start
        elif needs_reference(method) or (start is None and is_free):
            self.reference = reference_solution(problem, start, self.descent.is_iterative)
        reference = self.reference
        self.calibration = Calibration(self._energy, method, reference, start)
        self.descent.flat_gradient = self.calibration.flat_gradient
        if reference and reference.is_a_start and is_free and self._is_better(reference.u, start):
            start = reference.u
        self._start = start
        self.discontinuity = 0.0

    def run(self) -> Failure | None:
        if not (self.reference and self.reference.is_unbounded):
            return self._minimise()
        # Small steps from the user's start may still stay in a local minimum.
        if self._is_free or self._minimise():
            cause = "the energy falls without bound even over continuous functions"
            return Failure(Status.UNBOUNDED, f"{cause}, so the problem has no minimiser")
        return None

    def _minimise(self) -> Failure | None:
        calibration = self.calibration
        failure = self._judged(self.descent.attempt(self._start))
        is_ours = self._is_automatic and calibration.method.scheme != "conforming"
        if failure and failure.status in _UNSTABLE and is_ours:
            # The estimate holds near the reference; the material may be stiffer further on.
            calibration.set_alpha(_ALPHA_GROWTH * float(calibration.method.alpha))
            failure = self._judged(self.descent.attempt(self._start))
        if failure or not calibration.is_provisional or self._is_constant():
            return failure
        return self._refit()

    def _refit(self) -> Failure | None:
        """Fit the stiffness to the minimiser and minimise again, until the two agree."""
        descent, energy = self.descent, self._energy
        for remaining in range(_MOST_REFITS, -1, -1):
            shortfall = self.calibration.shortfall(descent.x)
            if not (shortfall.differs and remaining):
                break
            minimiser, fitted = descent.x.copy(), energy.springs
            energy.use_springs(shortfall.wanted)
            if failure := self._judged(descent.resume()):
                if shortfall.is_unsafe:
                    return failure
                minimiser.copy(descent.x)  # stiffer than it has to be, and still right
                energy.use_springs(fitted)
                return self._judged(None)
        if shortfall.is_unsafe:
            cause = "the stresses outgrow every penalty, as if the data could be met only by jumps"
            return Failure(Status.COLLAPSED, cause)
        return None

    def _judged(self, failure: Failure | None) -> Failure | None:
        """With our own penalty, a minimum that has fallen apart is no result."""
        self.discontinuity = self._energy.discontinuity(self.descent.x)
        if failure or self._energy.functional.sums or self.discontinuity < _COLLAPSED:
            return failure
        if self._is_constant():
            return None
        cause = f"the minimiser's jumps are {self.discontinuity:.2g} times its gradient"
        return Failure(Status.COLLAPSED, f"{cause}, so it approximates no continuous function")

    def _is_constant(self) -> bool:
        """Whether the minimiser is, so that its gradient and jumps are only the solver's error."""
        energy, sampled = self._energy, self._energy.sampled
        if sampled is None or energy.load.norm():
            return False
        energy.move_to(vector_of(energy.functional.origin))
        error = max(FLAT * sampled.mean_gradient(), sampled.rounding_gradient(self.descent.x))
        energy.move_to(self.descent.x)
        return sampled.mean_gradient() <= max(error, self.descent.flat_gradient)

    def _is_better(self, reference: fd.Function, start: Expr | None) -> bool:
        """Far from a minimiser, jumps grow large enough to lead into false minima."""
        if start is None or self._energy.functional.sums:
            return start is None
        return self._energy.value_of(reference) < self._energy.value_of(start)
