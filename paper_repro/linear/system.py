"""What the direct and the iterative solver of Newton's equations have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from firedrake.petsc import PETSc

from ..assembly.energy import Energy, Hessian
from ..assembly.parts import Part
from ..failure import Failure
from ..statuses import Status
from .repeatable import sum_of_moduli

LEAST_SHIFT = 1e-8
"""A Hessian that needs no larger shift counts as positive semidefinite."""


class System(ABC):
    """Solves (H + shift · stiffness · metric) d = b. The stiffness makes `shift` unitless."""

    iterations = 0
    """Krylov iterations so far."""
    is_dear = False
    """Whether a solve costs as much as a new Hessian."""
    sees_indefiniteness = True
    """False with the user's choice of a solver that takes any matrix, such as LU or GMRES."""

    def __init__(self, energy: Energy, options: Mapping[str, object]) -> None:
        self.energy = energy
        self.user_options = dict(options)
        self._copy = PETSc.Mat()

    @property
    def is_floating(self) -> bool:
        """Whether a rigid motion may cost nothing: a potential need not resist one everywhere."""
        energy = self.energy
        return bool(
            energy.loose_parts or (energy.potential and not energy.functional.problem._clamps)
        )

    def reset(self) -> None:
        """Forget what an earlier solve left, so that results do not depend on it."""
        self.iterations = 0

    def update(self, blank: bool = False) -> None:
        """Take the Hessian at the energy's current point, or zero in its place."""
        self._take(self.energy.hessian(), blank)

    def _take(self, hessian: Hessian, blank: bool) -> None:
        self.hessian = hessian
        if blank:
            hessian.sparse.zeroEntries()
        self.added = 0.0
        self._stiffness: float | None = None
        if self.energy.loose_parts:
            pin_translations(
                self.hessian.sparse, self.energy.space.block_size, self.energy.loose_parts
            )

    def prepare(self, shift: float) -> bool:
        """Get ready to solve. False means that the shifted Hessian is not positive definite."""
        if shift or self.added:
            wanted = shift * self.stiffness
            structure = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
            if self.energy.has_products:
                structure = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
            self.hessian.sparse.axpy(wanted - self.added, self.energy.metric, structure)
            self.added = wanted
        return self._set_up(shift)

    def converted(self, matrix_type: str) -> PETSc.Mat:
        """The sparse part, for a PETSc solver that does not take it in cell blocks."""
        if not self.energy.in_cell_blocks:
            return self.hessian.sparse
        self.hessian.sparse.setOption(PETSc.Mat.Option.SYMMETRIC, self.energy.has_energy)
        return self.hessian.sparse.convert(matrix_type, self._copy)

    @property
    def stiffness(self) -> float:
        if self._stiffness is None:
            sizes = []
            for matrix in (self.hessian.sparse, self.energy.metric):
                diagonal = matrix.getDiagonal()
                diagonal.array[self.energy.fixed] = 0.0
                sizes.append(sum_of_moduli(diagonal))
            self._stiffness = sizes[0] / sizes[1] if sizes[0] else 1.0
        return self._stiffness

    @staticmethod
    def require_convergence(ksp: PETSc.KSP) -> None:
        if ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT:
            cause = f"the Krylov solver did not converge in {ksp.getIterationNumber()} steps"
            raise Failure(Status.LINEAR_SOLVER, cause)

    def is_surely_definite(self) -> bool:
        """After a solve that succeeded: False if it has missed a negative eigenvalue."""
        return True

    @abstractmethod
    def _set_up(self, shift: float) -> bool: ...

    @abstractmethod
    def solve(self, b: PETSc.Vec, x: PETSc.Vec, accuracy: float, negligible: float = 0.0) -> bool:
        """False means that the solve failed, as it does on an indefinite matrix.

        An iterative solver stops at the relative `accuracy`, or once the remaining
        error is worth less than the energy `negligible`.
        """


def pin_translations(matrix: PETSc.Mat, components: int, parts: list[Part]) -> None:
    """Put a spring on one node of each part. It carries no force: the loads are in balance."""
    springs = matrix.getDiagonal()
    stiffness = sum_of_moduli(springs) / springs.size or 1.0
    springs.zeroEntries()
    for part in parts:
        if part.anchor is not None and len(part.directions):
            springs.array.reshape(-1, components)[part.anchor, part.pinned] = stiffness
    matrix.setDiagonal(springs, PETSc.InsertMode.ADD_VALUES)
