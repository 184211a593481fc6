"""This module solves Newton's equations by sparse factorisation.

With the paper's penalties the Hessian is A + U C Uᵀ, where A is sparse and U has two columns. Only
A is factorised. With the 2 × 2 matrix G = Uᵀ A⁻¹ U, Woodbury's formula gives the solution:

    (A + U C Uᵀ)⁻¹ b = y - A⁻¹ U (I + C G)⁻¹ C Uᵀ y,   where y = A⁻¹ b.

The update changes the quadratic form only on the span of A⁻¹ U, from G to G + G C G. So if n counts
negative eigenvalues, the Hessian has n(A) - n(G) + n(G + G C G) of them, and the pivots give n(A).

All calls that involve a PETSc object are collective.
"""

from collections.abc import Mapping

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray
from petsctools import inserted_options

from ..assembly.discretisation import Discretisation
from ..assembly.energy import Energy
from ..common.failure import Failure, Status
from ..common.petsc import set_options
from .system import System

# The symbolic factorisation is reused, so it must not depend on the matrix entries.
_MUMPS = {
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_6": 0,  # Do not permute large entries to the diagonal.
    "mat_mumps_icntl_7": 2,  # The AMF ordering is as fast as any here, and deterministic.
    "mat_mumps_icntl_8": 0,  # Do not scale the matrix.
    "mat_mumps_icntl_12": 1,  # Order the graph as it is, without compressing it by the entries.
    "mat_mumps_icntl_13": 1,  # Do not use ScaLAPACK, whose pivots would not be counted.
    "mat_mumps_icntl_14": 50,  # Allow 50% more working memory than was estimated.
}

PETSC_FACTORS = {"pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": 0.0}
"""These options make PETSc's own factorisation accept tiny pivots, whose size depends on units."""

# A user's preconditioner that is no exact factorisation gets this Krylov method around it. The
# restart and the tolerance are empirical choices that make it nearly exact.
_INEXACT = {"ksp_type": "gmres", "ksp_gmres_restart": 200, "ksp_pc_side": "right", "ksp_rtol": 1e-8}

_Reason = PETSc.PC.FailedReason

# These values of MUMPS's INFOG(1) mean that memory or a workspace was too small.
_MUMPS_MEMORY = (-5, -7, -8, -9, -11, -12, -13, -14, -15, -17, -19, -20)

# These are PETSc's error codes for a zero pivot in LU and in Cholesky.
_ZERO_PIVOT = (71, 81)


def has_mumps() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def can_factorise(comm: MPI.Comm) -> bool:
    """Return whether a direct solver is available. PETSc's own works on one rank only."""
    return has_mumps() or comm.size == 1


def factoriser(is_symmetric: bool) -> dict[str, object]:
    """Return the PETSc options of an exact solve, by MUMPS if PETSc has it."""
    settings = {"ksp_type": "preonly", "pc_type": "cholesky" if is_symmetric else "lu"}
    if not has_mumps():
        return {**settings, **PETSC_FACTORS}
    # Cholesky needs no pivoting, because an indefinite matrix is shifted and factorised again.
    return {**settings, **_MUMPS, **({"mat_mumps_cntl_1": 0.0} if is_symmetric else {})}


def factorise(ksp: PETSc.KSP) -> bool:
    """Factorise the matrix of `ksp`, and return False at a zero pivot, which a shift can mend.

    The options of `ksp` must be inserted. Any other failure raises `Failure` or `PETSc.Error`.
    """
    pc = ksp.pc
    try:
        ksp.setUp()
    except PETSc.Error as error:  # CHOLMOD raises where the other packages set a reason.
        if error.ierr not in _ZERO_PIVOT:
            raise
        return False
    reasons = set(ksp.comm.tompi4py().allgather(pc.getFailedReason())) - {_Reason.NOERROR}
    if reasons and pc.getFactorSolverType() == "mumps":
        code = pc.getFactorMatrix().getMumpsInfog(1)  # PETSc knows only some of the codes.
        reasons |= {_Reason.FACTOR_OUTMEMORY} if code in _MUMPS_MEMORY else set()
    if reasons:
        pc.reset()  # After a failure, MUMPS would never factorise again.
        pc.setFailedReason(_Reason.NOERROR)
    if _Reason.FACTOR_OUTMEMORY in reasons:
        raise Failure(Status.LINEAR_SOLVER, "the factorisation ran out of memory")
    if _Reason.FACTOR_OTHER in reasons:
        raise Failure(Status.LINEAR_SOLVER, "the factorisation failed, and not at a pivot")
    return not reasons


def negative_pivots(ksp: PETSc.KSP) -> int:
    """Return the number of negative pivots of a Cholesky factorisation by MUMPS or PETSc.

    By Sylvester's law of inertia, that is the number of negative eigenvalues.
    """
    factor = ksp.pc.getFactorMatrix()
    if factor.getType() == "mumps":
        return int(factor.getMumpsInfog(12))
    negative, zero, _ = factor.getInertia()
    return int(negative + zero)


class DirectSystem(System):
    """This system factorises the Hessian, and reuses the symbolic factorisation.

    With options that choose LU, or a package whose pivots cannot be read, `prepare` may accept an
    indefinite Hessian.
    """

    def __init__(self, discretisation: Discretisation, options: Mapping[str, object]) -> None:
        super().__init__(discretisation, options)
        is_exact = self.user_options.get("pc_type", "lu") in ("lu", "cholesky")
        settings = {**(factoriser(discretisation.has_energy) if is_exact else _INEXACT)}
        settings |= self.user_options
        self._ksp = PETSc.KSP().create(discretisation.space.comm)
        set_options(self._ksp, settings)
        is_cholesky = settings["pc_type"] == "cholesky"
        package = settings.get("pc_factor_mat_solver_type", "petsc")
        self._counts_pivots = is_cholesky and package in ("mumps", "petsc")
        self._format = "sbaij" if is_cholesky and package == "mumps" else "aij"

    def _set_up(self, shift: float) -> bool:
        hessian, ksp = self.hessian, self._ksp
        ksp.setOperators(self._operator())
        with inserted_options(ksp):
            if not factorise(ksp):
                return False
        negative = negative_pivots(ksp) if self._counts_pivots else 0
        # An update of rank k removes at most k negative eigenvalues.
        if negative > len(hessian.columns):
            return False
        self._solved_columns = [column.duplicate() for column in hessian.columns]
        if not hessian.columns:
            return True
        with inserted_options(ksp):
            for column, solved in zip(hessian.columns, self._solved_columns, strict=True):
                ksp.solve(column, solved)
        # These are G and I + C G in the formulas at the top of the module.
        gram = np.array([hessian.project(solved) for solved in self._solved_columns]).T
        capacitance = np.eye(len(gram)) + hessian.core @ gram
        if not np.isfinite(capacitance).all() or np.linalg.det(capacitance) == 0:
            return False
        self._correction = np.linalg.solve(capacitance, hessian.core)
        if not self._counts_pivots:
            return True
        return (
            negative - _negative_eigenvalues(gram) + _negative_eigenvalues(gram @ capacitance) == 0
        )

    def _operator(self) -> PETSc.Mat:
        return self.converted(self._format)

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, accuracy: float, negligible: float = 0.0) -> bool:
        with inserted_options(self._ksp):
            self._ksp.solve(b, x)
        self.require_convergence(self._ksp)
        if self._solved_columns:
            x.maxpy(-self._correction @ self.hessian.project(x), self._solved_columns)
        return bool(self._ksp.getConvergedReason() > 0)


class PartialSystem(DirectSystem):
    """This system factorises only the rows of the free unknowns, which pays if those are few."""

    def __init__(self, energy: Energy) -> None:
        super().__init__(energy.discretisation, {})
        data = energy.data
        rows = np.arange(*data.load.owner_range, dtype=PETSc.IntType)
        self._free = PETSc.IS().createGeneral(np.delete(rows, data.fixed), data.load.comm)
        self._part: PETSc.Mat | None = None

    def _operator(self) -> PETSc.Mat:
        self._part = self.converted("aij").createSubMatrix(self._free, self._free, self._part)
        return self._part

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, accuracy: float, negligible: float = 0.0) -> bool:
        x.zeroEntries()
        rows = self._free.indices - b.owner_range[0]
        solution, right_side = self._ksp.getOperators()[0].createVecs()
        right_side.array[:] = b.array_r[rows]
        is_solved = super().solve(right_side, solution, accuracy)
        x.array[rows] = solution.array_r
        return is_solved


def _negative_eigenvalues(matrix: NDArray[np.float64]) -> int:
    """Count the negative eigenvalues of a small symmetric matrix, whatever its rows' units."""
    scale = 1 / np.sqrt(np.abs(np.diag(matrix)) + np.finfo(float).tiny)
    return int((np.linalg.eigvalsh(scale[:, None] * (matrix + matrix.T) * scale) < 0).sum())
