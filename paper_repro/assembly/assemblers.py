"""Assemblers that are built once and called often."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from pyop2 import global_kernel
from scipy.sparse import csr_array

from ..method.kinds import Integrals, Space
from ..method.powers import finite_at_zero


class _Assembler:
    """Adds a functional or linear form into `tensor`, after clearing it.

    On a small mesh, PyOP2's bookkeeping of halos costs several times the kernels. One rank
    has no halos, so there the compiled loops are called directly.
    """

    def __init__(self, form: ufl.Form, tensor: fd.Cofunction | None = None) -> None:
        self._assembler = get_assembler(form)
        self.tensor = self._assembler.allocate() if tensor is None else tensor
        self._storage = self.tensor if tensor is None else tensor.dat
        self._is_serial = self._storage.comm.size == 1

    def __call__(self) -> None:
        if not self._is_serial:
            self._assembler.assemble(tensor=self.tensor)
            return
        self._storage.data.fill(0.0)
        for call in self._calls:
            call()

    @cached_property
    def _calls(self) -> list[Callable[[], None]]:
        calls: list[Callable[[], None]] = []
        for loop in self._assembler.parloops(self.tensor):
            loop.replace_data(0, self._storage)  # in place of a buffer for the MPI reduction
            kernel = global_kernel.compile_global_kernel(loop.global_kernel, loop.comm)
            calls.append(partial(kernel, 0, loop.iterset.size, *loop.arglist))
        return calls


def _assembler(form: Integrals, tensor: fd.Cofunction | None = None) -> _Assembler | None:
    """None for a form that is the number 0, or simplifies to nothing."""
    if isinstance(form, fd.Form) and not (form := finite_at_zero(form)).empty():
        return _Assembler(form, tensor)
    return None


class Scalar:
    """A functional."""

    def __init__(self, form: Integrals) -> None:
        self._assemble = _assembler(form)

    def __call__(self) -> float:
        if self._assemble is None:
            return 0.0
        self._assemble()
        return float(self._assemble.tensor.data_ro[0])


class Vector:
    """A linear form on `space`. Each call overwrites the PETSc vector of the last."""

    def __init__(self, form: Integrals, space: Space) -> None:
        self._tensor = fd.Cofunction(space.dual())
        self._assemble = _assembler(form, self._tensor)

    def values(self) -> NDArray[np.float64]:
        """This rank's entries, without the memory that a PETSc vector's layout takes."""
        if self._assemble is not None:
            self._assemble()
        return self._tensor.dat.data

    def __call__(self) -> PETSc.Vec:
        if self._assemble is not None:
            self._assemble()
        with self._tensor.dat.vec_ro as vector:
            vector.stateIncrease()  # or PETSc would reuse the norms of the last call
            return vector


class Matrix:
    """A bilinear form. Each call overwrites the PETSc matrix of the last."""

    def __init__(
        self, form: ufl.Form, bcs: Sequence[fd.DirichletBC] = (), **options: object
    ) -> None:
        self._assembler = get_assembler(finite_at_zero(form), bcs=bcs, mat_type="aij", **options)
        self._tensor = self._assembler.allocate()

    def __call__(self) -> PETSc.Mat:
        return self._assembler.assemble(tensor=self._tensor).petscmat


class MatrixSum:
    """Adds matrices whose patterns stay the same from call to call."""

    def __init__(self) -> None:
        self._sum = PETSc.Mat()

    def __call__(self, terms: Sequence[PETSc.Mat]) -> PETSc.Mat:
        structure = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
        if not self._sum:
            self._sum = terms[0].duplicate()
            structure = PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN
        self._sum.zeroEntries()
        for term in terms:
            self._sum.axpy(1.0, term, structure)
        return self._sum


def without_zeros(matrix: PETSc.Mat) -> PETSc.Mat:
    """A copy without the zeros that are stored between components, and that fill products."""
    starts, columns, values = matrix.getValuesCSR()
    keep = values != 0
    starts = np.concatenate([[0], np.cumsum(keep)])[starts].astype(starts.dtype)
    csr = (starts, columns[keep], values[keep])
    return PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=matrix.comm)


def for_each_component(matrix: PETSc.Mat, components: int) -> PETSc.Mat:
    """A matrix between scalar spaces, applied to each component of a vector."""
    starts, columns, values = matrix.getValuesCSR()
    rows = csr_array((values, columns, starts), shape=(len(starts) - 1, matrix.size[1]))
    rows.eliminate_zeros()
    order = np.arange(rows.shape[0] * components, dtype=starts.dtype)
    whole = rows[order // components]
    component = np.repeat(order % components, np.diff(whole.indptr))
    csr = (whole.indptr, whole.indices * components + component, whole.data)
    sizes = [(local * components, total * components) for local, total in matrix.getSizes()]
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=matrix.comm)


def vector_of(function: fd.Function) -> PETSc.Vec:
    """A PETSc copy of a `Function`."""
    with function.dat.vec_ro as vector:
        return vector.copy()


def set_function(function: fd.Function, vector: PETSc.Vec) -> fd.Function:
    with function.dat.vec_wo as target:
        vector.copy(target)
    return function
