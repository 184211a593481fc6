"""Nonlinear conjugate gradients (Polak-Ribière) from TAO: the paper's kind of algorithm.

docs/readings.md has the source for that.
"""

import math
from collections import deque
from collections.abc import Mapping

from firedrake.petsc import PETSc

from ..common import progress
from ..common.failure import Failure, Status
from ..common.petsc import Options, as_failure
from .iterate import Iterate
from .line_search import BOTTOMLESS
from .objective import Objective

_Reason = PETSc.TAO.ConvergedReason


# At a kink, each line search takes over a dozen evaluations and gains nothing. Elsewhere it
# takes two to five.
_WATCHED_STEPS, _MOST_EVALUATIONS, _LEAST_GAIN = 100, 1000, 1e-6


class ConjugateGradients:
    """Stops when the largest entry of the gradient is below the tolerance."""

    def __init__(
        self, max_iterations: int, max_evaluations: int | None, options: Mapping[str, object]
    ) -> None:
        self._max_iterations, self._max_evaluations = max_iterations, max_evaluations or math.inf
        limits = {"tao_max_it": max_iterations, "tao_max_funcs": 10**9}
        self._settings = {"tao_type": "cg", "tao_cg_type": "prp", **limits, **options}
        self.iterations = 0

    def solve(
        self, objective: Objective, x: PETSc.Vec, tolerance: float, basis: PETSc.Mat, y: PETSc.Vec
    ) -> None:
        """Iterates on the coordinates `y` of x = `basis` · y, since the path depends on them."""
        point = Iterate(objective, x, tolerance)
        point.gradient()  # for its scales
        try:
            with as_failure():
                self._iterate(objective, x, tolerance, basis, y)
        except Failure:
            # On the way down, the line search may give up or overflow at any depth.
            point.value = objective.value(x)
            point.require_bounded()
            raise

    def _iterate(
        self, objective: Objective, x: PETSc.Vec, tolerance: float, basis: PETSc.Mat, y: PETSc.Vec
    ) -> None:
        in_x = x.duplicate()
        evaluations = 0
        recent: deque[tuple[int, float]] = deque(maxlen=_WATCHED_STEPS)

        def evaluate(tao: PETSc.TAO | None, point: PETSc.Vec, gradient: PETSc.Vec) -> float:
            nonlocal evaluations
            evaluations += 1
            basis.mult(point, x)
            value = objective.value(x)
            if value == math.inf or value < BOTTOMLESS:
                # TAO's line search backs off from a large value, and ends at a flat low one.
                # It can do neither with ∞, or with a gradient whose square overflows.
                gradient.zeroEntries()
                return -BOTTOMLESS if value > 0 else 2 * BOTTOMLESS
            basis.multTranspose(objective.gradient(x, in_x), gradient)
            return value

        def test(tao: PETSc.TAO) -> None:
            value = tao.getObjectiveValue()
            progress.step(f"conjugate gradient step {tao.getIterationNumber()}")
            recent.append((evaluations, value))
            spent, gain = evaluations - recent[0][0], recent[0][1] - value
            if value < BOTTOMLESS:
                tao.setConvergedReason(_Reason.DIVERGED_USER)
            elif tao.getGradient()[0].norm(PETSc.NormType.INFINITY) <= tolerance:
                tao.setConvergedReason(_Reason.CONVERGED_USER)
            elif spent > _MOST_EVALUATIONS and gain < _LEAST_GAIN * abs(value):
                tao.setConvergedReason(_Reason.DIVERGED_LS_FAILURE)
            elif (
                tao.getIterationNumber() >= self._max_iterations
                or evaluations >= self._max_evaluations
            ):
                tao.setConvergedReason(_Reason.DIVERGED_MAXITS)

        options = Options(self._settings)
        tao = PETSc.TAO().create(x.comm)
        tao.setObjectiveGradient(evaluate, y.duplicate())
        options.configure(tao)
        tao.setConvergenceTest(test)
        tao.solve(y)
        self.iterations += tao.getIterationNumber()
        reason = tao.getConvergedReason()
        tao.destroy()

        gradient = y.duplicate()
        value = evaluate(None, y, gradient)
        largest = gradient.norm(PETSc.NormType.INFINITY)
        if value < BOTTOMLESS:
            raise Failure(Status.UNBOUNDED, "the discrete energy falls without bound")
        if not (largest <= tolerance and value < -BOTTOMLESS):
            status = Status.MAX_ITERATIONS if reason == _Reason.DIVERGED_MAXITS else Status.STALLED
            cause = f"conjugate gradients ended at a gradient of {largest:.1e}"
            raise Failure(status, f"{cause}, after {evaluations} evaluations")
