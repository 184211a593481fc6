"""This module solves Newton's equations by multigrid through continuous linear elements.

The error is smoothed cell by cell, and then corrected in the auxiliary space of continuous
piecewise linear functions, where PETSc's algebraic multigrid GAMG takes over. That preconditions
the sparse part of the Hessian, and the Krylov method sees the rank-two term as well.

The numbers in the options are empirical choices, unless their comment gives a reason. All calls
that involve a PETSc object are collective.
"""

from collections.abc import Mapping
from dataclasses import replace

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from petsctools import inserted_options

from ..assembly.assemblers import for_each_component, vector_of
from ..assembly.discretisation import Discretisation
from ..assembly.energy import Energy
from ..assembly.kernels import Hessian
from ..common.petsc import set_options
from ..fem.kinds import Space
from ..fem.spaces import cell_size
from ..method.functional import GRADIENT_SHARE, spins
from ..optimise.objective import LEAST_SHIFT
from .system import CONJUGATE_GRADIENTS, KRYLOV_LIMITS, KrylovSystem

_GAMG = {
    "pc_type": "gamg",
    "pc_gamg_reuse_interpolation": True,
    "pc_gamg_aggressive_square_graph": False,
    # This keeps the fixed unknowns, whose rows have no units, off the coarse levels.
    "pc_gamg_threshold": 0.0,
    "pc_gamg_coarse_eq_limit": 200,
}

# The coarse solver of this cycle is the preconditioner of the auxiliary system.
_TWO_LEVELS = {
    "pc_type": "mg",
    "pc_mg_levels": 2,
    "pc_use_amat": False,
    "mg_coarse_ksp_type": "preonly",
}

# A facet couples only two cells, so the eigenvalues of Jacobi by cells are below 2. A fixed damping
# is therefore stable, and they need not be estimated.
_CELL_JACOBI = {
    "mg_levels_pc_type": "pbjacobi",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_richardson_scale": 0.7,
    "mg_levels_ksp_max_it": 1,
}

# The low eigenvalues of the `local` penalty gain from a longer step than that.
_LOCAL_PENALTY_DAMPING = 0.85

# This is for a matrix that is not stored in cell blocks. PETSc estimates the eigenvalues.
_CELL_CHEBYSHEV = {
    "mg_levels_pc_type": "vpbjacobi",
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 3,
}

# This is for a matrix in cell blocks. The interval ends 10% above the bound of 2.
_BLOCK_CHEBYSHEV = _CELL_CHEBYSHEV | {
    "mg_levels_pc_type": "pbjacobi",
    "mg_levels_ksp_chebyshev_eigenvalues": "0.1,2.2",
}

# Continuous elements have no cell blocks, and get symmetric Gauss-Seidel.
_GAUSS_SEIDEL = {
    "mg_levels_pc_type": "sor",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
}

# GAMG's last set-up is reused while no diagonal entry has changed by more than this factor.
_REUSE_WITHIN = 1.25

# Rotations join GAMG's near null space if they cost less than this share of the energy of a shear.
_SOFT_ROTATION = 0.5


class IterativeSystem(KrylovSystem):
    """This system preconditions by a two-level cycle, or by GAMG alone.

    Args:
        discretisation: The space and the kernels of the energies.
        options: The user's PETSc options. A `pc_type` among them replaces the whole cycle.
        auxiliary: The system in continuous linear elements that gives the coarse correction. With
            None, GAMG is applied to the Hessian itself.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        options: Mapping[str, object],
        auxiliary: "IterativeSystem | None",
    ) -> None:
        super().__init__(discretisation, options)
        self._auxiliary = auxiliary
        settings: dict[str, object] = dict(KRYLOV_LIMITS)
        if self.user_options.get("ksp_type", "cg") == "cg" and discretisation.has_energy:
            settings |= CONJUGATE_GRADIENTS
        else:
            settings |= {"ksp_type": "gmres"}
        self._measures_energy = settings["ksp_type"] == "cg"
        if auxiliary is None:
            settings |= _GAMG
        elif "pc_type" not in self.user_options:
            settings |= _TWO_LEVELS | _smoother(discretisation)
            # This is built before the Hessian, which can then reuse the memory of its temporaries.
            self._embedding = _embedding(auxiliary.discretisation, discretisation.space)
        self._options = settings | self.user_options
        self._diagonal: PETSc.Vec = None  # This is the diagonal at GAMG's last set-up.
        self._continuous: Energy | None = None

    def reset(self) -> None:
        super().reset()
        self._diagonal = None
        if self._auxiliary is not None:
            self._auxiliary.reset()
        elif self.ksp is not None:
            self.ksp.destroy()  # GAMG's aggregates depend on the first matrix that it saw.
            self.ksp = None

    def update(self, energy: Energy, x: PETSc.Vec, blank: bool = False) -> None:
        """Assemble the Hessian at `x`, and a matching one for the auxiliary system.

        Where possible, the second takes the mean of D²W in each cell from the first. Otherwise it
        is the Hessian at the continuous interpolant of `x`.
        """
        super().update(energy, x, blank)
        if self._auxiliary is None:
            return
        if self._continuous is None or self._continuous.data.values is not energy.data.values:
            self._continuous = Energy.of(self._auxiliary.discretisation, energy.data.values)
        continuous, sampled = self._continuous, self._kernels.sampled
        nearby = continuous.discretisation.zero()
        if sampled is None or energy.problem.has_terms_in_u:
            nearby = continuous.discretisation.interpolant(self.discretisation.function(x))
        if sampled is None or energy.problem.has_u_in_density:
            hessian = continuous.hessian(nearby)
        else:
            hessian = continuous.hessian_with(sampled.mean_tangent, nearby)
        self._auxiliary._take(continuous, nearby, hessian, blank)

    def _set_up(self, shift: float) -> bool:
        sparse = self.converted("aij") if "pc_type" in self.user_options else self.hessian.sparse
        if self._auxiliary is not None:
            if self.ksp is not None and self.ksp.getOperators()[1].handle != sparse.handle:
                self.ksp.destroy()  # Its smoother would stay with the matrix that it saw first.
                self._auxiliary.reset()
                self.ksp = None
            if shift and self._kernels.sampled:
                # The auxiliary shift must be this one, restricted to continuous functions.
                self._auxiliary._stiffness = GRADIENT_SHARE * self.stiffness
            # The coarsest level is solved exactly, and so must not be singular.
            self._auxiliary.prepare(max(shift, LEAST_SHIFT) if self._energy.is_floating else shift)
        if self.ksp is None:
            self.ksp = self._create(sparse)
        if not self._take_diagonal(sparse, shift):
            return False
        if self._auxiliary is None:
            diagonal = self._own_diagonal
            # GAMG's set-up costs as much as a solve, and a slightly old one does as well.
            is_close = self._diagonal is not None and _is_close(diagonal, self._diagonal)
            self.ksp.pc.setReusePreconditioner(is_close)
            self._diagonal = self._diagonal if is_close else diagonal
        if self._auxiliary is not None and "pc_type" not in self.user_options:
            # The two are joined in C. In a Python callback, Ctrl-C would leave the cycle half done.
            self.ksp.pc.getMGCoarseSolve().setPC(self._auxiliary.ksp.pc)
        self.ksp.setOperators(_with_low_rank(self.hessian), sparse)
        with inserted_options(self.ksp):
            self.ksp.setUp()
        return True

    def _after_failed_set_up(self) -> None:
        if self.user_options:
            self.ksp.pc.reset()  # An incomplete factorisation would never try again.
        elif self._auxiliary is not None:
            # A matrix that once had a singular block reports one ever after.
            self.hessian = replace(self.hessian, sparse=self.hessian.sparse.copy())
            self._kernels.forget_hessian()

    def _create(self, sparse: PETSc.Mat) -> PETSc.KSP:
        """Return a Krylov solver for `sparse`, whose preconditioner is yet to be set up."""
        space = self.discretisation.space
        ksp = PETSc.KSP().create(space.comm)
        ksp.setOperators(sparse)
        set_options(ksp, self._options)
        if self._auxiliary is None:
            sparse.setNearNullSpace(_near_null_space(self.discretisation))
        elif "pc_type" not in self.user_options:
            if not (self._kernels.in_cell_blocks or self.discretisation.functional.conforming):
                size = cell_size(space)
                sizes = np.full(sparse.getLocalSize()[0] // size, size, dtype=PETSc.IntType)
                sparse.setVariableBlockSizes(sizes)
            ksp.pc.setMGInterpolation(1, self._embedding)
        return ksp


def _smoother(discretisation: Discretisation) -> dict[str, object]:
    """Return the options of the smoother that suits the space and the storage of the Hessian."""
    kernels = discretisation.kernels
    if discretisation.functional.conforming:
        return _GAUSS_SEIDEL
    if not kernels.in_cell_blocks:
        return _CELL_CHEBYSHEV
    if not kernels.sampled:
        return _CELL_JACOBI
    if discretisation.degree > 1:  # The linear correction leaves more to the smoother.
        return _BLOCK_CHEBYSHEV
    return _CELL_JACOBI | {"mg_levels_ksp_richardson_scale": _LOCAL_PENALTY_DAMPING}


def _is_close(new: PETSc.Vec, old: PETSc.Vec) -> bool:
    ratio = new / old
    return bool(ratio.min()[1] > 1 / _REUSE_WITHIN and ratio.max()[1] < _REUSE_WITHIN)


def _embedding(continuous: Discretisation, space: Space) -> PETSc.Mat:
    """Return the matrix that takes a continuous linear function into `space`.

    The columns of the fixed unknowns are zero, so that no correction moves boundary values.
    """
    mesh, element = space.mesh(), space.ufl_element()
    target = fd.FunctionSpace(mesh, element.sub_elements[0] if space.value_shape else element)
    scalars = fd.TrialFunction(fd.FunctionSpace(mesh, "CG", 1))
    inclusion = fd.assemble(fd.interpolate(scalars, target), mat_type="aij")
    free = continuous.zero()
    free.set(1.0)
    free.array[continuous.constraints.fixed] = 0.0
    matrix = for_each_component(inclusion.petscmat, space.block_size)
    matrix.diagonalScale(R=free)
    return matrix


def _with_low_rank(hessian: Hessian) -> PETSc.Mat:
    """Return the whole Hessian A + U C Uᵀ as one PETSc operator, which needs a diagonal C."""
    if not hessian.columns:
        return hessian.sparse
    weights, rotation = np.linalg.eigh(hessian.core)
    columns = np.column_stack([column.array_r for column in hessian.columns]) @ rotation
    sizes = (hessian.columns[0].getSizes(), (None, len(weights)))
    factor = PETSc.Mat().createDense(sizes, comm=hessian.sparse.comm)
    factor.setUp()
    factor.getDenseArray()[:] = columns
    factor.assemble()
    diagonal = PETSc.Vec().createSeq(len(weights), comm=PETSc.COMM_SELF)
    diagonal.array[:] = weights
    return PETSc.Mat().createLRC(hessian.sparse, factor, diagonal, None)


def _near_null_space(discretisation: Discretisation) -> PETSc.NullSpace:
    """Return GAMG's near null space: the translations, and the rotations if they cost little."""
    space = discretisation.space
    components, mesh = space.block_size, space.mesh()
    modes = []
    for component in range(components):
        modes.append(discretisation.zero())
        modes[-1].array[component::components] = 1.0
    if components == mesh.geometric_dimension > 1 and _rotates_freely(discretisation):
        modes += [vector_of(rotation) for rotation in discretisation.functional.rotations()]
    for index, mode in enumerate(modes):
        for earlier in modes[:index]:
            mode.axpy(-mode.dot(earlier), earlier)
        mode.normalize()
    return PETSc.NullSpace().create(vectors=modes, comm=space.comm)


def _rotates_freely(discretisation: Discretisation) -> bool:
    """Return whether, in the last Hessian, a rotation is much softer than a shear."""
    space, sampled = discretisation.space, discretisation.kernels.sampled
    assert sampled is not None
    total = space.comm.allreduce(sampled.mean_tangent.sum(axis=0))
    spin = spins(space.block_size)[0].ravel()
    return bool(spin @ total @ spin < _SOFT_ROTATION * abs(spin) @ total @ abs(spin))
