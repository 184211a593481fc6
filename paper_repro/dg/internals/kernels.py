"""This module compiles a kernel from two pieces of C: its arithmetic, and a loop over the mesh.

PyOP2 has loopy generate both as one program, which makes a solve from an empty kernel cache take
twice as long. Compiling is collective.
"""

import ctypes
from collections.abc import Callable, Sequence

import petsctools
from firedrake.petsc import PETSc
from mpi4py import MPI
from pyop2 import compilation, op2
from pyop2.caching import memory_cache
from pyop2.configuration import configuration
from pyop2.datatypes import IntType, as_ctypes
from pyop2.global_kernel import compile_global_kernel
from pyop2.local_kernel import LocalKernel

from .arithmetic import arithmetic
from .mesh_loop import NAME, is_ordinary, mesh_loop


class SplitKernel(op2.GlobalKernel):
    """A PyOP2 kernel that runs our `c_function`. `subset` says whether it loops over a subset."""

    def __init__(self, local: LocalKernel, arguments: Sequence[object], subset: bool) -> None:
        super().__init__(local, arguments, subset=subset)
        self.is_subset = subset

    def __call__(self, comm: MPI.Comm, *arguments: int) -> None:
        c_function(self, comm)(*arguments)


@memory_cache(hashkey=lambda kernel, _: kernel.cache_key)
def c_function(kernel: SplitKernel, comm: MPI.Comm) -> Callable[..., int]:
    """Return the compiled loop, which takes a range of cells or facets and `Parloop.arglist`.

    PyOP2 compiles it if `mesh_loop` cannot, and under `-log_view`, whose events only PyOP2
    registers.
    """
    is_profiled = PETSc.Log.isActive() or any(kernel.local_kernel.events)
    build = _joined if is_ordinary(kernel) and not is_profiled else compile_global_kernel
    function: Callable[..., int] = build(kernel, comm)
    return function


def _joined(kernel: SplitKernel, comm: MPI.Comm) -> Callable[..., int]:
    """Join the arithmetic with its loop, and compile that or load it from PyOP2's cache."""
    loop, pointers = mesh_loop(kernel, kernel.is_subset)
    source = arithmetic(kernel.local_kernel, comm) + loop
    libraries = kernel._ldargs if isinstance(kernel.arguments[0], op2.MatKernelArg) else ("-lm",)
    compiler = (compilation._compiler or _sniffed_compiler(comm))(
        kernel._cppargs, libraries, debug=configuration["debug"]
    )
    function = ctypes.CDLL(compilation.make_so(compiler, source, "c", comm))[NAME]
    function.argtypes = 2 * [as_ctypes(IntType)] + pointers * [ctypes.c_void_p]
    return function


@memory_cache(hashkey=lambda _: "c")
def _sniffed_compiler(comm: MPI.Comm) -> Callable[..., compilation.Compiler]:
    """Return PyOP2's compiler, which its own `load` would look for again with every kernel."""
    compiler: Callable[..., compilation.Compiler]
    compiler = compilation.sniff_compiler(petsctools.get_petscvariables()["CC"], comm)
    return compiler


# A release without one of these fails here, at import, where `are_usable` can tell.
_NEEDED = (
    op2.GlobalKernel._cppargs,
    op2.GlobalKernel._ldargs,
    compilation._compiler,
    compilation.make_so,
    compilation.sniff_compiler,
)
