"""Newton's equations by Krylov iterations, and what they say of the Hessian's sign.

What the direct and the iterative solver of Newton's equations have in common.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from petsctools import inserted_options

from ..assembly.discretisation import Discretisation
from ..assembly.energy import Energy
from ..assembly.kernels import Hessian
from ..assembly.rigid_motions import Part
from ..common.failure import Failure, Status
from ..common.petsc import sum_of_moduli
from ..optimise.objective import LEAST_SHIFT

_LIKE_UNITS = 100.0  # components whose stiffnesses differ by less share one weight


class System(ABC):
    """A `LinearSolver` for the energies of one discretisation."""

    iterations = 0
    """Krylov iterations so far."""
    is_expensive = False

    def __init__(self, discretisation: Discretisation, options: Mapping[str, object]) -> None:
        self.discretisation, self._kernels = discretisation, discretisation.kernels
        self.user_options = dict(options)
        self._copy = PETSc.Mat()

    def reset(self) -> None:
        """Forget what an earlier solve left, so that results do not depend on it."""
        self.iterations = 0

    def update(self, energy: Energy, x: PETSc.Vec, blank: bool = False) -> None:
        """Take the Hessian at `x`, or zero in its place."""
        self._take(energy, x, energy.hessian(x), blank)

    def _take(self, energy: Energy, x: PETSc.Vec, hessian: Hessian, blank: bool) -> None:
        self._energy, self._x, self.hessian = energy, x, hessian
        if blank:
            hessian.sparse.zeroEntries()
        self.added = 0.0
        self._stiffness: float | None = None
        vars(self).pop("_metric", None)
        if parts := energy.data.loose_parts:
            pin_translations(hessian.sparse, self.discretisation.space.block_size, parts)

    def prepare(self, shift: float) -> bool:
        if shift or self.added:
            wanted = shift * self.stiffness
            structure = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
            if not self._kernels.in_cell_blocks:
                structure = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
            self.hessian.sparse.axpy(wanted - self.added, self._metric, structure)
            # Under MPI, PETSc does not mark that as a change, and would keep its old factors.
            self.hessian.sparse.stateIncrease()
            self.added = wanted
        return self._set_up(shift)

    def times_hessian(self, v: PETSc.Vec) -> PETSc.Vec:
        image = v.duplicate()
        self.hessian.mult(v, image)
        if self.added:
            image.axpy(-self.added, self._metric * v)
        return image

    def metric_square(self, v: PETSc.Vec) -> float:
        return float(self.stiffness * v.dot(self._metric * v))

    def converted(self, matrix_type: str) -> PETSc.Mat:
        """The sparse part, for a PETSc solver that does not take it in cell blocks."""
        if not self._kernels.in_cell_blocks:
            return self.hessian.sparse
        self.hessian.sparse.setOption(PETSc.Mat.Option.SYMMETRIC, self.discretisation.has_energy)
        return self.hessian.sparse.convert(matrix_type, self._copy)

    @cached_property
    def _metric(self) -> PETSc.Mat:
        """With a weight for each component, since these may have different units."""
        metric, count = self._kernels.metric, self.discretisation.space.block_size
        if count == 1:
            return metric
        own, usual = (
            _by_component(self._energy.restricted(matrix.getDiagonal()), count)
            for matrix in (self.hessian.sparse, metric)
        )
        with np.errstate(all="ignore"):
            powers = np.log(own / usual * usual.sum() / own.sum()) / np.log(_LIKE_UNITS)
        if not (powers := np.trunc(np.nan_to_num(powers, posinf=0.0, neginf=0.0))).any():
            return metric
        weights, scaled = metric.createVecRight(), metric.copy()
        weights.array.reshape(-1, count)[:] = _LIKE_UNITS ** (powers / 2)
        scaled.diagonalScale(weights, weights)
        return scaled

    @property
    def stiffness(self) -> float:
        """The factor that makes the metric as stiff as the Hessian."""
        if self._stiffness is None:
            sizes = []
            for matrix in (self.hessian.sparse, self._metric):
                sizes.append(sum_of_moduli(self._energy.restricted(matrix.getDiagonal())))
            self._stiffness = sizes[0] / sizes[1] if sizes[0] else 1.0
        return self._stiffness

    @staticmethod
    def require_convergence(ksp: PETSc.KSP) -> None:
        if ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT:
            cause = f"the Krylov solver did not converge in {ksp.getIterationNumber()} steps"
            raise Failure(Status.LINEAR_SOLVER, cause)

    def precondition(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self.solve(b, x, 0.0)

    def is_surely_definite(self) -> bool:
        return True

    def is_convex(self) -> bool:
        return self._energy.has_convex_hessian(self._x)

    @abstractmethod
    def _set_up(self, shift: float) -> bool: ...

    @abstractmethod
    def solve(
        self, b: PETSc.Vec, x: PETSc.Vec, accuracy: float, negligible: float = 0.0
    ) -> bool: ...


def _by_component(diagonal: PETSc.Vec, count: int) -> NDArray[np.float64]:
    """The sums of the moduli."""
    sums = abs(diagonal.array_r).reshape(-1, count).sum(axis=0)
    return np.array(diagonal.comm.tompi4py().allreduce(sums))


def pin_translations(matrix: PETSc.Mat, components: int, parts: list[Part]) -> None:
    """Put a spring on one node of each part. It carries no force: the loads are in balance."""
    springs = matrix.getDiagonal()
    stiffness = _by_component(springs, components) * components / springs.size
    stiffness[stiffness == 0] = stiffness.max() or 1.0
    springs.zeroEntries()
    for part in parts:
        if part.anchor is not None and len(part.directions):
            springs.array.reshape(-1, components)[part.anchor, part.pinned] = stiffness[part.pinned]
    matrix.setDiagonal(springs, PETSc.InsertMode.ADD_VALUES)


LIMITS = {"ksp_max_it": 300, "ksp_min_it": 1}
# The natural norm is the square root of an energy, and only CG has it.
CONJUGATE_GRADIENTS = {"ksp_type": "cg", "ksp_norm_type": "natural"}

_AT_LEAST = 1e-3  # no eigenvalue of the scaled Hessian exceeds the number of entries in a row
_UNLIKELY = 1e-2  # the chance that a random vector has too little of an eigenvector to show it


class KrylovSystem(System):
    """A subclass sets up `ksp` with its preconditioner."""

    is_expensive = True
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
        with inserted_options(self.ksp):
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
