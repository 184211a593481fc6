"""Newton's equations by Krylov iterations, and what they say of the Hessian's sign."""

import numpy as np
from firedrake.petsc import PETSc

from ..common.failure import Failure
from ..common.statuses import Status
from ..optimise.objective import LEAST_SHIFT
from .system import System

LIMITS = {"ksp_max_it": 300, "ksp_min_it": 1}
# The natural norm is the square root of an energy, and only CG has it.
CONJUGATE_GRADIENTS = {"ksp_type": "cg", "ksp_norm_type": "natural"}

_AT_LEAST = 1e-3  # no eigenvalue of the scaled Hessian exceeds the number of entries in a row
_UNLIKELY = 1e-2  # the chance that a random vector has too little of an eigenvector to show it


class KrylovSystem(System):
    """A subclass sets up `ksp` with its preconditioner."""

    is_dear = True
    ksp: PETSc.KSP = None
    _measures_energy = True

    def is_surely_definite(self) -> bool:
        """Conjugate gradients cannot solve for a random vector without meeting the eigenvalue."""
        if self.is_convex():
            return True
        b = self._energy.random_vector()
        # Among n unknowns, one eigenvector has the share 1/√n of it.
        return self.solve(b, b.duplicate(), _UNLIKELY / np.sqrt(b.size))

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, accuracy: float, negligible: float = 0.0) -> bool:
        if "ksp_rtol" not in self.user_options:
            self.ksp.setTolerances(rtol=accuracy, atol=np.sqrt(negligible * self._measures_energy))
        self.ksp.solve(b, x)
        self._energy.restricted(x)  # an inexact solve must not move boundary values
        self.iterations += self.ksp.getIterationNumber()
        reason = self.ksp.getConvergedReason()
        self.require_convergence(self.ksp)
        if reason < 0:
            self.ksp.pc.setFailedReason(0)
        if reason == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
            self._after_failed_set_up()
        is_definite = self._shift >= LEAST_SHIFT and reason < 0 and self.is_convex()
        if is_definite and reason == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_PC:
            cause = "the preconditioner is indefinite, although the Hessian is not"
            raise Failure(Status.LINEAR_SOLVER, cause)
        return bool(reason > 0) and (not self._measures_energy or self._beats_jacobi(b, x))

    def _take_diagonal(self, sparse: PETSc.Mat, shift: float) -> bool:
        """Each set-up has to. Returns whether it is positive."""
        self._shift, self._own_diagonal = shift, sparse.getDiagonal()
        return not self._own_diagonal.min()[1] <= 0

    def _after_failed_set_up(self) -> None:
        """Let the preconditioner try again with the next matrix."""

    def _beats_jacobi(self, b: PETSc.Vec, x: PETSc.Vec) -> bool:
        """Where the stiffness spans many orders, multigrid can stop before it has solved anything.

        The solution gains at least what a step along b over the diagonal would.
        """
        return bool(b.dot(x) >= _AT_LEAST * b.dot(b / self._own_diagonal))
