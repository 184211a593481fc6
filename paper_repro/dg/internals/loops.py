"""Assemblers that keep Firedrake's loops from call to call."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import cached_property, partial

import firedrake as fd
import ufl
from firedrake.petsc import PETSc
from pyop2 import op2

from .compiling import compiled
from .sharing import assembler_of, shared_loops


class KeptVector:
    """A functional, or a linear form that goes into `tensor`.

    On a small mesh, PyOP2's bookkeeping of halos costs several times the kernels. One rank
    has no halos, so there the compiled loops are called directly.
    """

    def __init__(self, form: ufl.Form, tensor: fd.Cofunction | None, **options: object) -> None:
        self._form, self._options = form, options
        self._tensor = assembler_of(form).allocate() if tensor is None else tensor
        self._storage = self._tensor if tensor is None else tensor.dat
        self._is_serial, self._is_scalar = self._storage.comm.size == 1, tensor is None

    def __call__(self) -> float:
        """Returns the value of a functional."""
        if self._is_serial:
            self._storage.data.fill(0.0)
            for call in self._calls:
                call()
        else:
            self._storage.zero()
            with nullcontext() if self._is_scalar else self._storage.frozen_halo(op2.INC):
                for loop in self._loops:
                    loop()
        return float(self._storage.data_ro[0]) if self._is_scalar else 0.0

    def vector(self) -> PETSc.Vec:
        """The entries of `tensor`, without a copy."""
        self._view.stateIncrease()  # or PETSc would reuse the norms of the last call
        return self._view

    @cached_property
    def _view(self) -> PETSc.Vec:
        dat = self._storage
        sizes = dat.dataset.layout_vec.getSizes()
        return PETSc.Vec().createWithArray(dat.data, sizes, dat.cdim, dat.comm)

    @cached_property
    def _loops(self) -> list[op2.Parloop]:
        return [loop for _, loop in shared_loops(self._form, self._tensor, **self._options)]

    @cached_property
    def _calls(self) -> list[Callable[[], int]]:
        calls: list[Callable[[], int]] = []
        for loop in self._loops:
            loop.replace_data(0, self._storage)  # in place of a buffer for the MPI reduction
            calls.append(partial(compiled(loop), 0, loop.iterset.size, *loop.arglist))
        return calls


class KeptMatrix:
    """Each call overwrites the matrix of the last."""

    def __init__(self, matrix: op2.Mat, loops: Sequence[op2.Parloop]) -> None:
        self._matrix, self._loops = matrix, loops
        self._is_compiled = False

    def __call__(self) -> PETSc.Mat:
        if not self._is_compiled:
            self._is_compiled = all(map(compiled, self._loops))
        self._matrix.zero()
        for loop in self._loops:
            loop()
        self._matrix.assemble()
        return self._matrix.handle


def nodal_matrix(form: ufl.Form) -> KeptMatrix:
    kinds = {integral.integral_type() for integral in form.integrals()}
    tensor = assembler_of(form, allocation_integral_types=kinds, mat_type="aij").allocate()
    return KeptMatrix(tensor.M, [loop for _, loop in shared_loops(form, tensor, mat_type="aij")])


# A release without one of these fails here, at import, where `are_usable` can tell.
_NEEDED = (op2.Parloop.replace_data, op2.Parloop.arglist)
