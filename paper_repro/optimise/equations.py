"""SNES for equations that have no energy, as those of the `incomplete` scheme."""

from typing import Generic

from firedrake.petsc import PETSc

from .. import progress
from ..failure import Failure
from ..petsc_options import Options
from ..statuses import Status
from .objective import LinearSolver, ObjectiveT


class EquationSolver(Generic[ObjectiveT]):
    """Newton's method with backtracking on the residual.

    Stops when a step is worth less than the tolerance times the energy's scale, in the
    quadratic form of the Jacobian: for a scheme with an energy, that is Newton's decrement.
    """

    def __init__(self, system: LinearSolver[ObjectiveT], max_iterations: int) -> None:
        self.system = system
        self.max_iterations = max_iterations
        self.iterations = 0

    def solve(
        self, objective: ObjectiveT, x: PETSc.Vec, tolerance: float, rough_steps: int | None = None
    ) -> None:
        system = self.system
        self._small, self._is_small = tolerance * (objective.scale(x) or 1.0), False

        def residual(snes: PETSc.SNES, point: PETSc.Vec, out: PETSc.Vec) -> None:
            objective.gradient(point, out)

        def linearise(snes: PETSc.SNES, point: PETSc.Vec, *matrices: PETSc.Mat) -> None:
            progress.step(f"Newton step {self.iterations + snes.getIterationNumber() + 1}")
            system.update(objective, point)
            self._is_ready = system.prepare(0.0)

        def test(snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
            return int(snes.ConvergedReason.CONVERGED_SNORM_RELATIVE) if self._is_small else 0

        settings = {
            "snes_linesearch_type": "secant",
            "snes_max_it": rough_steps or self.max_iterations,
        }
        options = Options(settings | {"ksp_type": "preonly"})
        snes = PETSc.SNES().create(x.comm)
        snes.setOptionsPrefix(options.prefix)
        snes.setFunction(residual, x.duplicate())
        jacobian = PETSc.Mat().createPython((x.sizes, x.sizes), self, comm=x.comm)
        snes.setJacobian(linearise, jacobian)
        snes.setFromOptions()
        snes.setConvergenceTest(test)
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(self)
        snes.solve(None, x)
        self.iterations += snes.getIterationNumber()
        snes.destroy()
        if not (self._is_small or rough_steps):
            raise Failure(Status.STALLED, "Newton's method found no solution of the equations")

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.system.times_hessian(x).copy(y)

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        if self._is_ready and self.system.solve(residual, step, 1e-6):
            self._is_small = abs(residual.dot(step)) / 2 <= self._small
        else:
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)
