"""This module runs TAO's nonlinear conjugate gradients, in the variant of Polak and Ribière.

We assume that the paper used this kind of optimiser, and docs/readings.md says why.
"""

import math
from collections import deque
from collections.abc import Mapping

from firedrake.petsc import PETSc
from petsctools import inserted_options

from ..common import progress
from ..common.failure import Failure, Status
from ..common.petsc import as_failure, set_options
from .iterate import Iterate
from .line_search import LOWEST_ENERGY
from .objective import Objective

_Reason = PETSc.TAO.ConvergedReason

# A stall is judged over this many steps. The number is an empirical choice.
_WATCHED_STEPS = 100

# In a stall, those steps take more evaluations than this. At a kink each line search takes over a
# dozen, and elsewhere it takes two to five.
_STALL_EVALUATIONS = 1000

# In a stall, they also lower the energy by less than this share. The value is an empirical choice.
_STALL_GAIN = 1e-6


class ConjugateGradients:
    """This optimiser stops when no entry of the gradient exceeds an absolute tolerance.

    Args:
        max_iterations: The largest number of steps in one solve.
        max_evaluations: The largest number of evaluations of the objective in one solve, or None.
        options: PETSc options for TAO, which replace ours.

    Attributes:
        iterations: The number of steps in all solves so far.
    """

    def __init__(
        self, max_iterations: int, max_evaluations: int | None, options: Mapping[str, object]
    ) -> None:
        self._max_iterations, self._max_evaluations = max_iterations, max_evaluations or math.inf
        # TAO's own limit on evaluations is put out of reach, because our test applies the user's.
        limits = {"tao_max_it": max_iterations, "tao_max_funcs": 10**9}
        self._settings = {"tao_type": "cg", "tao_cg_type": "prp", **limits, **options}
        self.iterations = 0

    def solve(
        self, objective: Objective, x: PETSc.Vec, tolerance: float, basis: PETSc.Mat, y: PETSc.Vec
    ) -> None:
        """Move `x` to a stationary point of `objective`. This is collective.

        The path of conjugate gradients depends on the basis, so the caller chooses one.

        Args:
            objective: The function to minimise.
            x: The initial guess. It is overwritten with the last iterate.
            tolerance: The limit on the entries of the gradient with respect to `y`.
            basis: The matrix for which x = `basis` · y.
            y: The coordinates of the initial guess, on which TAO iterates in place.

        Raises:
            Failure: No stationary point was reached. Its status says why.
            ValueError: PETSc refuses the options.
        """
        point = Iterate(objective, x, tolerance)
        point.gradient()  # This sets the noise, which `require_bounded` needs.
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
        gradient_in_x = x.duplicate()
        evaluations = 0
        recent: deque[tuple[int, float]] = deque(maxlen=_WATCHED_STEPS)

        def evaluate(tao: PETSc.TAO | None, point: PETSc.Vec, gradient: PETSc.Vec) -> float:
            nonlocal evaluations
            evaluations += 1
            basis.mult(point, x)
            value = objective.value(x)
            if value == math.inf or value < LOWEST_ENERGY:
                # TAO's line search backs off from a large value, and ends at a flat low one.
                # It can do neither with ∞, or with a gradient whose square overflows.
                gradient.zeroEntries()
                return -LOWEST_ENERGY if value > 0 else 2 * LOWEST_ENERGY
            basis.multTranspose(objective.gradient(x, gradient_in_x), gradient)
            return value

        def test(tao: PETSc.TAO) -> None:
            value = tao.getObjectiveValue()
            progress.step(f"conjugate gradient step {tao.getIterationNumber()}")
            recent.append((evaluations, value))
            spent, gain = evaluations - recent[0][0], recent[0][1] - value
            if value < LOWEST_ENERGY:
                tao.setConvergedReason(_Reason.DIVERGED_USER)
            elif tao.getGradient()[0].norm(PETSc.NormType.INFINITY) <= tolerance:
                tao.setConvergedReason(_Reason.CONVERGED_USER)
            elif spent > _STALL_EVALUATIONS and gain < _STALL_GAIN * abs(value):
                tao.setConvergedReason(_Reason.DIVERGED_LS_FAILURE)
            elif (
                tao.getIterationNumber() >= self._max_iterations
                or evaluations >= self._max_evaluations
            ):
                tao.setConvergedReason(_Reason.DIVERGED_MAXITS)

        tao = PETSc.TAO().create(x.comm)
        tao.setObjectiveGradient(evaluate, y.duplicate())
        set_options(tao, self._settings)
        tao.setConvergenceTest(test)
        with inserted_options(tao):
            tao.solve(y)
        self.iterations += tao.getIterationNumber()
        reason = tao.getConvergedReason()
        tao.destroy()

        gradient = y.duplicate()
        value = evaluate(None, y, gradient)
        largest = gradient.norm(PETSc.NormType.INFINITY)
        if value < LOWEST_ENERGY:
            raise Failure(Status.UNBOUNDED, "the discrete energy falls without bound")
        if not (largest <= tolerance and value < -LOWEST_ENERGY):
            status = Status.MAX_ITERATIONS if reason == _Reason.DIVERGED_MAXITS else Status.STALLED
            cause = f"conjugate gradients ended at a gradient of {largest:.1e}"
            raise Failure(status, f"{cause}, after {evaluations} evaluations")
