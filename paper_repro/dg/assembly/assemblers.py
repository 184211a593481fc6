"""Assemblers that are built once and called often, by `internals` or by the public `assemble`."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from scipy.sparse import csr_array

from .. import internals
from ..fem.evaluation import is_plain
from ..fem.kinds import Integrals, Space
from ..fem.powers import finite_at_zero

T = TypeVar("T")
Assembler = Callable[[], T]


class _VectorAssembler(Protocol):
    def __call__(self) -> float:
        """Returns the value of a functional."""

    def vector(self) -> PETSc.Vec:
        """What the last call made of a linear form."""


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
        """A copy, since Firedrake only lends its own for the length of a `with` block."""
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
    from ..internals.loops import KeptVector

    return KeptVector(form, tensor)


def scalar(form: Integrals) -> Assembler[float]:
    return _vector_assembler(form, None)


class Vector:
    """A linear form on `space`. Each call overwrites the PETSc vector of the last."""

    def __init__(self, form: Integrals, space: Space) -> None:
        self._tensor = fd.Cofunction(space.dual())
        self._assemble = _vector_assembler(form, self._tensor)

    def values(self) -> NDArray[np.float64]:
        """This rank's entries, without the memory that a PETSc vector's layout takes."""
        self._assemble()
        return self._tensor.dat.data

    def __call__(self) -> PETSc.Vec:
        self._assemble()
        return self._assemble.vector()


def matrix(form: ufl.Form, in_blocks: bool = False) -> Assembler[PETSc.Mat]:
    """A bilinear form. Each call overwrites the PETSc matrix of the last."""
    form = finite_at_zero(form)
    if not internals.are_usable():
        return _PublicMatrix(form)
    from ..internals.cell_blocks import cell_block_matrix
    from ..internals.loops import nodal_matrix

    return cell_block_matrix(form) if in_blocks else nodal_matrix(form)


def can_be_in_blocks(space: Space) -> bool:
    """Whether matrices on `space` can be stored in blocks of one cell."""
    if not internals.are_usable():
        return False
    from ..internals.cell_blocks import has_cell_blocks

    return has_cell_blocks(space)


def without_zeros(sparse: PETSc.Mat) -> PETSc.Mat:
    """A copy without the zeros that are stored between components, and that fill products."""
    starts, columns, values = sparse.getValuesCSR()
    keep = values != 0
    starts = np.concatenate([[0], np.cumsum(keep)])[starts].astype(starts.dtype)
    csr = (starts, columns[keep], values[keep])
    return PETSc.Mat().createAIJ(sparse.getSizes(), csr=csr, comm=sparse.comm)


def for_each_component(sparse: PETSc.Mat, components: int) -> PETSc.Mat:
    """A matrix between scalar spaces, applied to each component of a vector."""
    starts, columns, values = sparse.getValuesCSR()
    rows = csr_array((values, columns, starts), shape=(len(starts) - 1, sparse.size[1]))
    rows.eliminate_zeros()
    order = np.arange(rows.shape[0] * components, dtype=starts.dtype)
    whole = rows[order // components]
    component = np.repeat(order % components, np.diff(whole.indptr))
    csr = (whole.indptr, whole.indices * components + component, whole.data)
    sizes = [(local * components, total * components) for local, total in sparse.getSizes()]
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=sparse.comm)


def vector_of(function: fd.Function) -> PETSc.Vec:
    """A PETSc copy of a `Function`."""
    with function.dat.vec_ro as vector:
        return vector.copy()


def set_function(function: fd.Function, vector: PETSc.Vec) -> fd.Function:
    with function.dat.vec_wo as target:
        vector.copy(target)
    return function
