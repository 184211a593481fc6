"""Assemblers that are built once and called often."""

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc

from ..method.powers import finite_at_zero


class Scalar:
    """A functional. Its `form` may be the number 0."""

    def __init__(self, form: Any) -> None:
        self._assembler = None
        if isinstance(form, fd.Form) and not form.empty():
            self._assembler = get_assembler(finite_at_zero(form))
            self._tensor = self._assembler.allocate()

    def __call__(self) -> float:
        if self._assembler is None:
            return 0.0
        return float(self._assembler.assemble(tensor=self._tensor))


class Vector:
    """A linear form on `space`. Each call overwrites the PETSc vector of the last."""

    def __init__(self, form: Any, space: Any) -> None:
        self._tensor = fd.Cofunction(space.dual())
        self._assembler = None
        if isinstance(form, fd.Form) and not (form := finite_at_zero(form)).empty():
            self._assembler = get_assembler(form)

    def __call__(self) -> Any:
        if self._assembler is not None:
            self._assembler.assemble(tensor=self._tensor)
        with self._tensor.dat.vec_ro as vector:
            return vector


class Matrix:
    """A bilinear form. Each call overwrites the PETSc matrix of the last."""

    def __init__(self, form: Any, bcs: Sequence[Any] = (), **options: Any) -> None:
        self._assembler = get_assembler(finite_at_zero(form), bcs=bcs, mat_type="aij", **options)
        self._tensor = self._assembler.allocate()

    def __call__(self) -> Any:
        return self._assembler.assemble(tensor=self._tensor).petscmat


def without_zeros(matrix: Any) -> Any:
    """A copy without the zeros that are stored between components, and that fill products."""
    starts, columns, values = matrix.getValuesCSR()
    keep = values != 0
    starts = np.concatenate([[0], np.cumsum(keep)])[starts].astype(starts.dtype)
    csr = (starts, columns[keep], values[keep])
    return PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=matrix.comm)


def vector_of(function: Any) -> Any:
    """A PETSc copy of a `Function`."""
    with function.dat.vec_ro as vector:
        return vector.copy()


def set_function(function: Any, vector: Any) -> Any:
    with function.dat.vec_wo as target:
        vector.copy(target)
    return function
