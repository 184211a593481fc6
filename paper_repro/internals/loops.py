"""Assemblers that keep Firedrake's loops from call to call."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import firedrake as fd
import ufl
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from pyop2 import op2

from .compiling import compiled, in_haste


class KeptVector:
    """A functional, or a linear form that goes into `tensor`.

    On a small mesh, PyOP2's bookkeeping of halos costs several times the kernels. One rank
    has no halos, so there the compiled loops are called directly.
    """

    def __init__(self, form: ufl.Form, tensor: fd.Cofunction | None) -> None:
        self._assembler = get_assembler(form)
        self._tensor = self._assembler.allocate() if tensor is None else tensor
        self._storage = self._tensor if tensor is None else tensor.dat
        self._is_serial, self._is_scalar = self._storage.comm.size == 1, tensor is None

    def __call__(self) -> float:
        """Returns the value of a functional."""
        if self._is_serial:
            self._storage.data.fill(0.0)
            for call in self._calls:
                call()
        else:
            self._assembler.assemble(tensor=self._tensor)
        return float(self._storage.data_ro[0]) if self._is_scalar else 0.0

    def loops(self) -> Sequence[op2.Parloop]:
        with in_haste():
            return list(self._assembler.parloops(self._tensor))

    @cached_property
    def _calls(self) -> list[Callable[[], int]]:
        calls: list[Callable[[], int]] = []
        for loop in self.loops():
            loop.replace_data(0, self._storage)  # in place of a buffer for the MPI reduction
            calls.append(partial(compiled(loop), 0, loop.iterset.size, *loop.arglist))
        return calls


class KeptMatrix:
    def __init__(self, form: ufl.Form, bcs: Sequence[fd.DirichletBC], **options: object) -> None:
        self._assembler = get_assembler(form, bcs=bcs, mat_type="aij", **options)
        self._tensor = self._assembler.allocate()
        self._is_compiled = False

    def __call__(self) -> PETSc.Mat:
        if not self._is_compiled:
            self._is_compiled = all(map(compiled, self.loops()))
        return self._assembler.assemble(tensor=self._tensor).petscmat

    def loops(self) -> Sequence[op2.Parloop]:
        with in_haste():
            return list(self._assembler.parloops(self._tensor))


# A release without one of these fails here, at import, where `are_usable` can tell.
_NEEDED = (op2.Parloop.replace_data, op2.Parloop.arglist, op2.GlobalKernel, op2.MatKernelArg)
