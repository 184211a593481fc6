"""This module makes assemblers that are built once and called often, and converts PETSc objects.

An assembler evaluates its form at the current values of the form's coefficients, with powers
guarded by `finite_at_zero`. It uses the fast loops in `internals` where it can, and Firedrake's
public `assemble` otherwise. Everything here is collective.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csr_array

from ..fem.evaluation import is_plain
from ..fem.kinds import Integrals, Reals, Space
from ..fem.powers import finite_at_zero
from ..fem.spaces import cell_size

T = TypeVar("T")
Assembler = Callable[[], T]


class _VectorAssembler(Protocol):
    def __call__(self) -> float:
        """Assemble the form. Return the value of a functional, and 0 for a linear form."""

    def vector(self) -> PETSc.Vec:
        """Return the vector that the last call made of a linear form."""


class _PublicVector:
    def __init__(self, form: Integrals, tensor: fd.Cofunction | None) -> None:
        self._form, self._tensor = form, tensor
        self._vector: PETSc.Vec | None = None

    def __call__(self) -> float:
        if not isinstance(self._form, fd.Form):
            return 0.0
        if self._tensor is None:
            return float(fd.assemble(self._form))
        fd.assemble(self._form, tensor=self._tensor)
        return 0.0

    def vector(self) -> PETSc.Vec:
        """Return a copy, since Firedrake lends its own vector only within a `with` block."""
        assert self._tensor is not None
        with self._tensor.dat.vec_ro as lent:
            if self._vector is None:
                self._vector = lent.duplicate()
            # `copy` would bring along any norms that PETSc has stored for `lent`.
            self._vector.setArray(lent.array_r)
        return self._vector


class _PublicMatrix:
    def __init__(self, form: ufl.Form) -> None:
        self._form, self._tensor = form, None

    def __call__(self) -> PETSc.Mat:
        self._tensor = tensor = fd.assemble(self._form, tensor=self._tensor, mat_type="aij")
        return tensor.petscmat


def _vector_assembler(form: Integrals, tensor: fd.Cofunction | None) -> _VectorAssembler:
    if not isinstance(form, fd.Form) or (form := finite_at_zero(form)).empty():
        return _PublicVector(0, tensor)
    if not is_plain(form):
        return _PublicVector(form, tensor)
    from ..internals.loops import FastVector

    return FastVector(form, tensor)


def scalar(form: Integrals) -> Assembler[float]:
    """Return an assembler of a functional."""
    return _vector_assembler(form, None)


class Vector:
    """An assembler of a linear form on `space`. Each call overwrites the vector of the last."""

    def __init__(self, form: Integrals, space: Space) -> None:
        self._tensor = fd.Cofunction(space.dual())
        self._assemble = _vector_assembler(form, self._tensor)

    def values(self) -> Reals:
        """Assemble, and return this rank's entries. This saves the memory of a PETSc layout."""
        self._assemble()
        return self._tensor.dat.data

    def __call__(self) -> PETSc.Vec:
        self._assemble()
        return self._assemble.vector()


def matrix(form: ufl.Form, in_blocks: bool = False) -> Assembler[PETSc.Mat]:
    """Return an assembler of a bilinear form. Each call overwrites the matrix of the last.

    The matrix is AIJ, or with `in_blocks` it is BAIJ with blocks of one cell. That is only for a
    space that `can_be_in_blocks`.
    """
    assemble = _matrix_assembler(finite_at_zero(form))
    if not in_blocks:
        return assemble
    blocks = _cell_block_matrix(form.arguments()[0].function_space())
    return lambda: _copy_into_blocks(assemble(), blocks)


def _matrix_assembler(form: ufl.Form) -> Assembler[PETSc.Mat]:
    if not is_plain(form):
        return _PublicMatrix(form)
    from ..internals.loops import FastMatrix

    return FastMatrix(form)


def _cell_block_matrix(space: Space) -> PETSc.Mat:
    """Return a zero BAIJ matrix with a block for each cell, and for each pair of neighbours."""
    cells, size = fd.FunctionSpace(space.mesh(), "DG", 0), cell_size(space)
    u, v = fd.TrialFunction(cells), fd.TestFunction(cells)
    form = u * v * fd.dx(degree=0) + ufl.avg(u) * ufl.avg(v) * fd.dS(degree=0)
    pattern = _matrix_assembler(form)()
    sizes = [(local * size, total * size) for local, total in pattern.getSizes()]
    return PETSc.Mat().createBAIJ(sizes, size, csr=pattern.getValuesCSR()[:2], comm=pattern.comm)


def _copy_into_blocks(sparse: PETSc.Mat, blocks: PETSc.Mat) -> PETSc.Mat:
    """Overwrite `blocks` with `sparse`. PETSc's `copy` goes entry by entry, and is far slower."""
    rows = _own_rows(sparse).tobsr(blocks.getBlockSizes())
    blocks.zeroEntries()
    blocks.setValuesBlockedCSR(rows.indptr, rows.indices, rows.data)
    blocks.assemble()
    return blocks


def _own_rows(sparse: PETSc.Mat) -> csr_array:
    """Return a copy of this rank's rows, with the global numbers of the columns."""
    starts, columns, values = sparse.getValuesCSR()
    return csr_array((values, columns, starts), shape=(len(starts) - 1, sparse.size[1]))


def can_be_in_blocks(space: Space) -> bool:
    """Return whether the space is discontinuous, and numbers its unknowns cell by cell.

    Then its matrices can be stored in blocks of one cell. That needs only one index for each
    block, and makes PETSc's point smoothers exact on a cell.
    """
    if not space.finat_element.is_dg():
        return False
    nodes, cells = space.cell_node_list, fd.FunctionSpace(space.mesh(), "DG", 0).cell_node_list
    in_order = np.array_equal(nodes, cells * nodes.shape[1] + np.arange(nodes.shape[1]))
    return bool(space.comm.allreduce(in_order, op=MPI.LAND))


def without_zeros(sparse: PETSc.Mat) -> PETSc.Mat:
    """Return a copy without the zeros stored between components, which would fill in products."""
    starts, columns, values = sparse.getValuesCSR()
    keep = values != 0
    starts = np.concatenate([[0], np.cumsum(keep)])[starts].astype(starts.dtype)
    csr = (starts, columns[keep], values[keep])
    return PETSc.Mat().createAIJ(sparse.getSizes(), csr=csr, comm=sparse.comm)


def for_each_component(sparse: PETSc.Mat, components: int) -> PETSc.Mat:
    """Return the matrix that applies a matrix between scalar spaces to each component."""
    rows = _own_rows(sparse)
    rows.eliminate_zeros()
    order = np.arange(rows.shape[0] * components, dtype=PETSc.IntType)
    whole = rows[order // components]
    component = np.repeat(order % components, np.diff(whole.indptr))
    csr = (whole.indptr, whole.indices * components + component, whole.data)
    sizes = [(local * components, total * components) for local, total in sparse.getSizes()]
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=sparse.comm)


def vector_of(function: fd.Function) -> PETSc.Vec:
    """Return a copy of the coefficients of `function`, as a PETSc vector."""
    with function.dat.vec_ro as vector:
        return vector.copy()


def set_function(function: fd.Function, vector: PETSc.Vec) -> fd.Function:
    """Copy `vector` into `function`, and return the function."""
    with function.dat.vec_wo as target:
        vector.copy(target)
    return function
