"""Nonlinear conjugate gradients (Polak-Ribière) from TAO: the paper's kind of algorithm.

docs/readings.md has the source for that.
"""

import math
from collections import deque

from firedrake.petsc import PETSc

from .. import progress
from ..assembly.energy import Energy
from ..failure import Failure
from ..petsc_options import Options
from ..solvers.controls import Controls
from ..statuses import Status
from .line_search import BOTTOMLESS

_Reason = PETSc.TAO.ConvergedReason


# At a kink, each line search takes over a dozen evaluations and gains nothing. Elsewhere it
# takes two to five.
_WATCHED_STEPS, _MOST_EVALUATIONS, _LEAST_GAIN = 100, 1000, 1e-6


class ConjugateGradients:
    """Stops when the largest entry of the gradient, in a nodal basis, is below the tolerance."""

    def __init__(self, energy: Energy, controls: Controls) -> None:
        self.energy, self._max_iterations = energy, controls.max_iterations
        self._max_evaluations = controls.max_evaluations or math.inf
        limits = {"tao_max_it": controls.max_iterations, "tao_max_funcs": 10**9}
        self._settings: dict[str, object] = {"tao_type": "cg", "tao_cg_type": "prp", **limits}
        self._settings |= controls.petsc_options
        self.iterations = 0

    def solve(self, x: PETSc.Vec, tolerance: float) -> None:
        energy = self.energy
        if energy.value_at(x) == math.inf:
            raise Failure(Status.INFINITE_ENERGY, "the energy is not finite at the start")
        # Unpreconditioned iterations depend on the basis, and the paper's is that of Lagrange.
        from_nodal = energy.functional.from_lagrange_basis()
        nodal, modal_gradient = from_nodal.createVecRight(), x.duplicate()
        energy.functional.to_lagrange_basis(nodal)
        evaluations = 0
        recent: deque[tuple[int, float]] = deque(maxlen=_WATCHED_STEPS)

        def evaluate(tao: PETSc.TAO | None, point: PETSc.Vec, gradient: PETSc.Vec) -> float:
            nonlocal evaluations
            evaluations += 1
            from_nodal.mult(point, x)
            value = energy.value_at(x)
            if value == math.inf:
                gradient.zeroEntries()
                return -BOTTOMLESS  # TAO's line search backs off from this, and not from ∞
            from_nodal.multTranspose(energy.gradient(modal_gradient), gradient)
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
        tao.setObjectiveGradient(evaluate, nodal.duplicate())
        options.configure(tao)
        tao.setConvergenceTest(test)
        tao.solve(nodal)
        self.iterations += tao.getIterationNumber()
        reason = tao.getConvergedReason()
        tao.destroy()

        gradient = nodal.duplicate()
        value = evaluate(None, nodal, gradient)
        largest = gradient.norm(PETSc.NormType.INFINITY)
        if value < BOTTOMLESS:
            raise Failure(Status.UNBOUNDED, "the discrete energy falls without bound")
        if not (largest <= tolerance and value < -BOTTOMLESS):
            status = Status.MAX_ITERATIONS if reason == _Reason.DIVERGED_MAXITS else Status.STALLED
            cause = f"conjugate gradients ended at a gradient of {largest:.1e}"
            raise Failure(status, f"{cause}, after {evaluations} evaluations")
