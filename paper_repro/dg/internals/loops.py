"""This module holds assemblers that build Firedrake's loops once, and run them with our kernels.

Constructing and calling an assembler are collective.
"""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property, partial

import firedrake as fd
import ufl
from firedrake.assemble import FormAssembler, get_assembler
from firedrake.petsc import PETSc
from pyop2 import op2

from ..common import progress
from .kernels import SplitKernel, c_function


class FastVector:
    """An assembler of a linear form into `tensor`, or of a functional if `tensor` is None.

    On a small mesh, PyOP2's bookkeeping of halos costs several times as much as the kernels. One
    rank has no halos, so there the compiled loops are called directly.
    """

    def __init__(self, form: ufl.Form, tensor: fd.Cofunction | None, **options: object) -> None:
        self._form, self._options = form, options
        self._tensor = _assembler(form).allocate() if tensor is None else tensor
        self._storage = self._tensor if tensor is None else tensor.dat
        self._is_serial, self._is_scalar = self._storage.comm.size == 1, tensor is None

    def __call__(self) -> float:
        """Assemble the form. Return the value of a functional, and 0 for a linear form."""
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
        """Return a PETSc vector that shares its entries with `tensor`."""
        self._view.stateIncrease()  # or PETSc would reuse the norms of the last call
        return self._view

    @cached_property
    def _view(self) -> PETSc.Vec:
        dat = self._storage
        sizes = dat.dataset.layout_vec.getSizes()
        return PETSc.Vec().createWithArray(dat.data, sizes, dat.cdim, dat.comm)

    @cached_property
    def _loops(self) -> list[op2.Parloop]:
        return _compiled_loops(self._form, self._tensor, **self._options)

    @cached_property
    def _calls(self) -> list[Callable[[], int]]:
        """Return the C function of each loop, with its arguments bound."""
        calls: list[Callable[[], int]] = []
        for loop in self._loops:
            loop.replace_data(0, self._storage)  # in place of a buffer for the MPI reduction
            function = c_function(loop.global_kernel, loop.comm)
            calls.append(partial(function, 0, loop.iterset.size, *loop.arglist))
        return calls


class FastMatrix:
    """An assembler of a bilinear form. Each call overwrites the AIJ matrix of the last."""

    def __init__(self, form: ufl.Form) -> None:
        kinds = {integral.integral_type() for integral in form.integrals()}
        tensor = _assembler(form, allocation_integral_types=kinds, mat_type="aij").allocate()
        self._matrix, self._loops = tensor.M, _compiled_loops(form, tensor, mat_type="aij")

    def __call__(self) -> PETSc.Mat:
        self._matrix.zero()
        for loop in self._loops:
            loop()
        self._matrix.assemble()
        return self._matrix.handle


def _assembler(form: ufl.Form, **options: object) -> FormAssembler:
    """Return Firedrake's assembler, without an expansion of derivatives that TSFC would repeat."""
    return get_assembler(form, is_base_form_preprocessed=True, **options)


@progress.stage("preparing kernels")
def _compiled_loops(form: ufl.Form, tensor: object, **options: object) -> list[op2.Parloop]:
    """Return Firedrake's loops that add `form` to `tensor`, each with a compiled `SplitKernel`."""
    loops = []
    for loop in _assembler(form, **options).parloops(tensor):
        is_subset = isinstance(loop.iterset, op2.Subset)
        kernel = SplitKernel(loop.local_kernel, loop.global_kernel.arguments, subset=is_subset)
        c_function(kernel, loop.comm)
        arguments = list(loop.arguments)
        if isinstance(tensor, op2.Global):  # for which Firedrake's loop has a buffer of its own
            arguments[0] = op2.GlobalParloopArg(tensor)
        loops.append(op2.Parloop(kernel, loop.iterset, arguments))
    return loops


# A release without one of these fails here, at import, where `are_usable` can tell.
_NEEDED = (op2.Parloop.replace_data, op2.Parloop.arglist)
