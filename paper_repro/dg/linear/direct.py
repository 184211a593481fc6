"""Newton's equations by sparse factorisation, with Woodbury's formula for the rank-two term."""

from collections.abc import Mapping

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from petsctools import inserted_options

from ..assembly.discretisation import Discretisation
from ..assembly.energy import Energy
from ..common.failure import Failure, Status
from ..common.petsc import set_options
from .system import System

# The symbolic factorisation is reused, so it must not depend on the matrix entries.
_MUMPS = {
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_6": 0,
    "mat_mumps_icntl_7": 2,  # AMF: as fast as the others here, and deterministic
    "mat_mumps_icntl_8": 0,
    "mat_mumps_icntl_12": 1,
    "mat_mumps_icntl_13": 1,  # no ScaLAPACK on the root, whose pivots would not be counted
    "mat_mumps_icntl_14": 50,
}
PETSC_FACTORS = {"pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": 0.0}
_INEXACT = {"ksp_type": "gmres", "ksp_gmres_restart": 200, "ksp_pc_side": "right", "ksp_rtol": 1e-8}
_Reason = PETSc.PC.FailedReason
_MUMPS_MEMORY = (-5, -7, -8, -9, -11, -12, -13, -14, -15, -17, -19, -20)
_ZERO_PIVOT = (71, 81)  # PETSc's error codes for LU and Cholesky


def has_mumps() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def can_factorise(comm: MPI.Comm) -> bool:
    return has_mumps() or comm.size == 1


def factoriser(is_symmetric: bool) -> dict[str, object]:
    """The options of an exact solve."""
    settings = {"ksp_type": "preonly", "pc_type": "cholesky" if is_symmetric else "lu"}
    if not has_mumps():
        return {**settings, **PETSC_FACTORS}
    # No pivoting: only definite matrices are used.
    return {**settings, **_MUMPS, **({"mat_mumps_cntl_1": 0.0} if is_symmetric else {})}


def factorise(ksp: PETSc.KSP) -> bool:
    """False at a zero pivot, which a shift can mend. Any other failure raises."""
    pc = ksp.pc
    try:
        ksp.setUp()
    except PETSc.Error as error:  # CHOLMOD raises where the others set a reason
        if error.ierr not in _ZERO_PIVOT:
            raise
        return False
    reasons = set(ksp.comm.tompi4py().allgather(pc.getFailedReason())) - {_Reason.NOERROR}
    if reasons and pc.getFactorSolverType() == "mumps":
        code = pc.getFactorMatrix().getMumpsInfog(1)  # PETSc knows only some of the codes
        reasons |= {_Reason.FACTOR_OUTMEMORY} if code in _MUMPS_MEMORY else set()
    if reasons:
        pc.reset()  # after a failure, MUMPS would never factorise again
        pc.setFailedReason(_Reason.NOERROR)
    if _Reason.FACTOR_OUTMEMORY in reasons:
        raise Failure(Status.LINEAR_SOLVER, "the factorisation ran out of memory")
    if _Reason.FACTOR_OTHER in reasons:
        raise Failure(Status.LINEAR_SOLVER, "the factorisation failed, and not at a pivot")
    return not reasons


def negative_pivots(ksp: PETSc.KSP) -> int:
    """Of a Cholesky factorisation by MUMPS or PETSc."""
    factor = ksp.pc.getFactorMatrix()
    if factor.getType() == "mumps":
        return int(factor.getMumpsInfog(12))
    negative, zero, _ = factor.getInertia()
    return int(negative + zero)


class DirectSystem(System):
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
        if negative > len(hessian.columns):
            return False
        self._solved = [column.duplicate() for column in hessian.columns]
        if not hessian.columns:
            return True
        with inserted_options(ksp):
            for column, solved in zip(hessian.columns, self._solved, strict=True):
                ksp.solve(column, solved)
        gram = np.array([hessian.project(solved) for solved in self._solved]).T
        capacitance = np.eye(len(gram)) + hessian.core @ gram
        if not np.isfinite(capacitance).all() or np.linalg.det(capacitance) == 0:
            return False
        self._correction = np.linalg.solve(capacitance, hessian.core)
        if not self._counts_pivots:
            return True
        # The update changes the quadratic form only on span(H⁻¹U), from G to G + G C G.
        return (
            negative - _negative_eigenvalues(gram) + _negative_eigenvalues(gram @ capacitance) == 0
        )

    def _operator(self) -> PETSc.Mat:
        return self.converted(self._format)

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, accuracy: float, negligible: float = 0.0) -> bool:
        with inserted_options(self._ksp):
            self._ksp.solve(b, x)
        self.require_convergence(self._ksp)
        if self._solved:
            x.maxpy(-self._correction @ self.hessian.project(x), self._solved)
        return bool(self._ksp.getConvergedReason() > 0)


class PartialSystem(DirectSystem):
    """Factorises only the rows that are not fixed, for when those are few."""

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


def _negative_eigenvalues(matrix: PETSc.Mat) -> int:
    scale = 1 / np.sqrt(np.abs(np.diag(matrix)) + np.finfo(float).tiny)
    return int((np.linalg.eigvalsh(scale[:, None] * (matrix + matrix.T) * scale) < 0).sum())
