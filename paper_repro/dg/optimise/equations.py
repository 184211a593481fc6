"""This module solves equations that have no energy, as those of the `incomplete` scheme, by SNES.

The objective's `gradient` is then only a residual, and its Hessian is an unsymmetric Jacobian.
All methods are collective.
"""

import math
from typing import Generic

from firedrake.petsc import PETSc
from petsctools import inserted_options

from ..common import progress
from ..common.failure import Failure, Status
from ..common.petsc import set_options
from ..common.rounding import NOISE
from .convergence import is_in_balance, is_lost_in_rounding, is_step_short
from .objective import LinearSolver, ObjectiveT

# A Krylov solve stops at this relative accuracy. It is tighter than in a minimisation, because no
# energy guards the step. The value is an empirical choice.
_KRYLOV_ACCURACY = 1e-6


class EquationSolver(Generic[ObjectiveT]):
    """This solver is Newton's method with a line search on the norm of the residual.

    SNES sees the object as both its Jacobian (`mult`) and its preconditioner (`apply`), so that
    our linear solver computes each step. `_passes_test` is the test for convergence.

    Args:
        system: The solver of Newton's equations.
        max_iterations: The largest number of steps in one solve.

    Attributes:
        iterations: The number of steps in all solves so far.
    """

    def __init__(self, system: LinearSolver[ObjectiveT], max_iterations: int) -> None:
        self.system = system
        self.max_iterations = max_iterations
        self.iterations = 0

    def solve(
        self, objective: ObjectiveT, x: PETSc.Vec, tolerance: float, rough_steps: int | None = None
    ) -> None:
        """Move `x` to a zero of the residual, or raise `Failure`.

        With `rough_steps`, stop after at most so many steps, and accept wherever they end.
        """
        system = self.system
        self._objective, self._tolerance, self._has_converged = objective, tolerance, False
        self._initial, self._x, self._last_size = x.copy(), x.copy(), math.inf
        self._gained = 0.0

        def residual(snes: PETSc.SNES, point: PETSc.Vec, out: PETSc.Vec) -> None:
            objective.gradient(point, out)

        def linearise(snes: PETSc.SNES, point: PETSc.Vec, *matrices: PETSc.Mat) -> None:
            progress.step(f"Newton step {self.iterations + snes.getIterationNumber() + 1}")
            system.update(objective, point.copy(self._x))
            self._is_ready = system.prepare(0.0)

        def test(snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
            return int(snes.ConvergedReason.CONVERGED_SNORM_RELATIVE) if self._has_converged else 0

        settings = {
            "snes_linesearch_type": "secant",
            "snes_max_it": rough_steps or self.max_iterations,
            "ksp_type": "preonly",
        }
        snes = PETSc.SNES().create(x.comm)
        snes.setFunction(residual, x.duplicate())
        jacobian = PETSc.Mat().createPython((x.sizes, x.sizes), self, comm=x.comm)
        snes.setJacobian(linearise, jacobian)
        set_options(snes, settings)
        snes.setConvergenceTest(test)
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(self)
        with inserted_options(snes):
            snes.solve(None, x)
        self.iterations += snes.getIterationNumber()
        is_at_limit = snes.getConvergedReason() == snes.ConvergedReason.DIVERGED_MAX_IT
        snes.destroy()
        if not (self._has_converged or rough_steps):
            if is_at_limit:
                cause = f"Newton's method took {self.max_iterations} steps"
                raise Failure(Status.MAX_ITERATIONS, cause)
            raise Failure(Status.STALLED, "Newton's method found no solution of the equations")

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Write the product of the Jacobian and `x` to `y`. PETSc calls this."""
        self.system.times_hessian(x).copy(y)

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        """Solve for the `step` that SNES will subtract from x, and test it. PETSc calls this."""
        if self._is_ready and self.system.solve(residual, step, _KRYLOV_ACCURACY):
            self._has_converged = self._passes_test(residual, -step)
        else:
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)

    def _passes_test(self, residual: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Return whether tests 1 to 3 of `convergence` hold, or one of its two other endings.

        |residual · step| / 2 takes the place of the predicted decrease.
        """
        objective, x, tolerance = self._objective, self._x, self._tolerance
        scales, curvature = objective.scales(x), -residual.dot(step)
        is_small = abs(curvature) / 2 <= tolerance * scales.energy
        is_small = is_small and is_step_short(step, scales, tolerance)
        noise, is_stagnant = NOISE * scales.gross_energy, abs(curvature) > self._last_size / 2
        # Terms in u can still move a constant, so the step must be negligible too.
        is_negligible = abs(curvature) <= tolerance * self._gained
        self._last_size, self._gained = abs(curvature), self._gained + abs(curvature)
        return (
            (is_small and is_in_balance(residual, scales, tolerance))
            or (is_negligible and objective.is_constant(x, self._initial))
            or is_lost_in_rounding(
                objective, x, residual, step, curvature, scales, noise, is_stagnant
            )
        )
