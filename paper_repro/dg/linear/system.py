"""This module has the base classes of the solvers for Newton's equations.

`System` holds the Hessian and shifts it. `KrylovSystem` adds a Krylov solve, and reads the sign of
the Hessian from it. `optimise.objective.LinearSolver` documents the methods that Newton's method
calls. All methods are collective.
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

KRYLOV_LIMITS = {"ksp_max_it": 300, "ksp_min_it": 1}
"""A multigrid solve that needs more steps than this has failed. The limit is an empirical choice.

One step is always taken, since even a negligible residual must give a direction.
"""

CONJUGATE_GRADIENTS = {"ksp_type": "cg", "ksp_norm_type": "natural"}
"""These options measure the residual in the natural norm, whose square is an energy."""

# The weights of the components of u in the metric are powers of this ratio. So components in the
# same units, whose stiffnesses differ by less, share one weight. The value is an empirical choice.
_WEIGHT_RATIO = 100.0

# With the diagonal D of H, a true solution has b · H⁻¹ b ≥ b · D⁻¹ b / λ, where λ is the largest
# eigenvalue of D⁻¹ H. This lies below 1 / λ, since λ is at most the number of entries in a row.
_LEAST_SHARE_OF_JACOBI = 1e-3

# This is about the chance that a random vector has too little of an eigenvector to reveal it.
_CHANCE_OF_MISSING = 1e-2


class System(ABC):
    """A system is a `LinearSolver` for the energies of one discretisation.

    The metric M of the shift is a broken H¹ inner product, scaled to the stiffness of the Hessian.
    A subclass provides `_set_up` and `solve`.

    Args:
        discretisation: The space and the kernels of the energies.
        options: The user's PETSc options, which replace ours.

    Attributes:
        hessian: The Hessian of the last `update`. Its sparse part is shifted in place.
        iterations: The number of Krylov iterations since the last `reset`.
    """

    iterations = 0
    is_expensive = False

    def __init__(self, discretisation: Discretisation, options: Mapping[str, object]) -> None:
        self.discretisation, self._kernels = discretisation, discretisation.kernels
        self.user_options = dict(options)
        self._copy = PETSc.Mat()  # Conversions of the Hessian reuse this matrix.

    def reset(self) -> None:
        """Forget what an earlier solve left, so that results do not depend on it."""
        self.iterations = 0

    def update(self, energy: Energy, x: PETSc.Vec, blank: bool = False) -> None:
        """Assemble the Hessian at `x`. With `blank`, zero it, so that only the shift remains."""
        self._take(energy, x, energy.hessian(x), blank)

    def _take(self, energy: Energy, x: PETSc.Vec, hessian: Hessian, blank: bool) -> None:
        """Adopt an assembled `hessian`, and forget what was derived from the last one."""
        self._energy, self._x, self.hessian = energy, x, hessian
        if blank:
            hessian.sparse.zeroEntries()
        self._added_multiple = 0.0  # This multiple of `_metric` is in `hessian.sparse`.
        self._stiffness: float | None = None
        vars(self).pop("_metric", None)
        if parts := energy.data.loose_parts:
            pin_translations(hessian.sparse, self.discretisation.space.block_size, parts)

    def prepare(self, shift: float) -> bool:
        """Replace the last shift by `shift`, and set up. Return False if H + shift · M fails."""
        if shift or self._added_multiple:
            wanted = shift * self.stiffness
            structure = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
            if not self._kernels.in_cell_blocks:
                structure = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
            self.hessian.sparse.axpy(wanted - self._added_multiple, self._metric, structure)
            # Under MPI, PETSc does not count `axpy` as a change, and would reuse its old factors.
            self.hessian.sparse.stateIncrease()
            self._added_multiple = wanted
        return self._set_up(shift)

    def times_hessian(self, v: PETSc.Vec) -> PETSc.Vec:
        image = v.duplicate()
        self.hessian.mult(v, image)
        if self._added_multiple:
            image.axpy(-self._added_multiple, self._metric * v)
        return image

    def metric_square(self, v: PETSc.Vec) -> float:
        return float(self.stiffness * v.dot(self._metric * v))

    def converted(self, matrix_type: str) -> PETSc.Mat:
        """Return the sparse part of the Hessian for a PETSc solver that takes no cell blocks."""
        if not self._kernels.in_cell_blocks:
            return self.hessian.sparse
        self.hessian.sparse.setOption(PETSc.Mat.Option.SYMMETRIC, self.discretisation.has_energy)
        return self.hessian.sparse.convert(matrix_type, self._copy)

    @cached_property
    def _metric(self) -> PETSc.Mat:
        """This is the metric with a weight for each component of u, whose units may differ."""
        metric, count = self._kernels.metric, self.discretisation.space.block_size
        if count == 1:
            return metric
        own, usual = (
            _by_component(self._energy.restricted(matrix.getDiagonal()), count)
            for matrix in (self.hessian.sparse, metric)
        )
        # Each component's stiffness is compared with the mean of all components.
        with np.errstate(all="ignore"):
            powers = np.log(own / usual * usual.sum() / own.sum()) / np.log(_WEIGHT_RATIO)
        if not (powers := np.trunc(np.nan_to_num(powers, posinf=0.0, neginf=0.0))).any():
            return metric
        weights, scaled = metric.createVecRight(), metric.copy()
        weights.array.reshape(-1, count)[:] = _WEIGHT_RATIO ** (powers / 2)
        scaled.diagonalScale(weights, weights)
        return scaled

    @property
    def stiffness(self) -> float:
        """This factor gives the diagonal of the metric the 1-norm of that of the Hessian."""
        if self._stiffness is None:
            sizes = []
            for matrix in (self.hessian.sparse, self._metric):
                sizes.append(sum_of_moduli(self._energy.restricted(matrix.getDiagonal())))
            self._stiffness = sizes[0] / sizes[1] if sizes[0] else 1.0
        return self._stiffness

    @staticmethod
    def require_convergence(ksp: PETSc.KSP) -> None:
        """Raise `Failure` if `ksp` ran out of steps. A breakdown is left for a shift to mend."""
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
    def _set_up(self, shift: float) -> bool:
        """Factorise or precondition the Hessian, to which `shift` has been added already.

        Return False if the matrix is found not to be positive definite.
        """

    @abstractmethod
    def solve(
        self, b: PETSc.Vec, x: PETSc.Vec, accuracy: float, negligible: float = 0.0
    ) -> bool: ...


def _by_component(diagonal: PETSc.Vec, count: int) -> NDArray[np.float64]:
    """Return the 1-norm of `diagonal` for each of the `count` components of u."""
    sums = abs(diagonal.array_r).reshape(-1, count).sum(axis=0)
    return np.array(diagonal.comm.tompi4py().allreduce(sums))


def pin_translations(matrix: PETSc.Mat, components: int, parts: list[Part]) -> None:
    """Make `matrix` regular by a spring on one node of each part that can translate freely.

    The spring carries no force, because the loads on such a part are in balance.
    """
    springs = matrix.getDiagonal()
    stiffness = _by_component(springs, components) * components / springs.size
    stiffness[stiffness == 0] = stiffness.max() or 1.0
    springs.zeroEntries()
    for part in parts:
        if part.anchor is not None and len(part.directions):
            springs.array.reshape(-1, components)[part.anchor, part.pinned] = stiffness[part.pinned]
    matrix.setDiagonal(springs, PETSc.InsertMode.ADD_VALUES)


class KrylovSystem(System):
    """This system solves by a Krylov method, which is normally conjugate gradients.

    These break down on an indefinite matrix, and so stand in for a count of negative pivots. The
    `_set_up` of a subclass must call `_take_diagonal`, and create `ksp` with its preconditioner.
    """

    is_expensive = True
    ksp: PETSc.KSP = None
    _measures_energy = True
    """This is true if `ksp` has the natural norm, as only conjugate gradients can."""

    def is_surely_definite(self) -> bool:
        """Return whether the Hessian is known to be convex, or a random right side is solved.

        Such a vector has a part along every eigenvector, so a negative eigenvalue breaks the
        solve.
        """
        if self.is_convex():
            return True
        b = self._energy.random_vector()
        # Among n unknowns, one eigenvector has about the share 1/√n of the vector.
        return self.solve(b, b.duplicate(), _CHANCE_OF_MISSING / np.sqrt(b.size))

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, accuracy: float, negligible: float = 0.0) -> bool:
        if "ksp_rtol" not in self.user_options:
            self.ksp.setTolerances(rtol=accuracy, atol=np.sqrt(negligible * self._measures_energy))
        with inserted_options(self.ksp):
            self.ksp.solve(b, x)
        self._energy.restricted(x)  # An inexact solve must not move boundary values.
        self.iterations += self.ksp.getIterationNumber()
        reason = self.ksp.getConvergedReason()
        self.require_convergence(self.ksp)
        if reason < 0:
            self.ksp.pc.setFailedReason(0)  # The next shift gets a fresh try.
        if reason == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
            self._after_failed_set_up()
        # A larger shift cannot help if the matrix is definite already.
        is_definite = self._shift >= LEAST_SHIFT and reason < 0 and self.is_convex()
        if is_definite and reason == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_PC:
            cause = "the preconditioner is indefinite, although the Hessian is not"
            raise Failure(Status.LINEAR_SOLVER, cause)
        return bool(reason > 0) and (not self._measures_energy or self._beats_jacobi(b, x))

    def _take_diagonal(self, sparse: PETSc.Mat, shift: float) -> bool:
        """Record the shift and the diagonal of `sparse`, and return whether that is positive."""
        self._shift, self._own_diagonal = shift, sparse.getDiagonal()
        return not self._own_diagonal.min()[1] <= 0

    def _after_failed_set_up(self) -> None:
        """Let the preconditioner try again with the next matrix."""

    def _beats_jacobi(self, b: PETSc.Vec, x: PETSc.Vec) -> bool:
        """Return whether `x` gains at least the energy that one damped Jacobi step would.

        Where the stiffness spans many orders of magnitude, multigrid can report convergence before
        it has solved anything.
        """
        return bool(b.dot(x) >= _LEAST_SHARE_OF_JACOBI * b.dot(b / self._own_diagonal))
