"""A kernel's C in two pieces: its arithmetic, and the loop over the mesh that calls it.

PyOP2 has loopy generate them as one program, which takes several times as long.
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
    def __init__(self, local: LocalKernel, arguments: Sequence[object], subset: bool) -> None:
        super().__init__(local, arguments, subset=subset)
        self.is_subset = subset

    def __call__(self, comm: MPI.Comm, *arguments: int) -> None:
        c_function(self, comm)(*arguments)


@memory_cache(hashkey=lambda kernel, _: kernel.cache_key)
def c_function(kernel: SplitKernel, comm: MPI.Comm) -> Callable[..., int]:
    """With `-log_view` it is PyOP2's own, which registers the events."""
    is_profiled = PETSc.Log.isActive() or any(kernel.local_kernel.events)
    build = _joined if is_ordinary(kernel) and not is_profiled else compile_global_kernel
    function: Callable[..., int] = build(kernel, comm)
    return function


def _joined(kernel: SplitKernel, comm: MPI.Comm) -> Callable[..., int]:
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
    """PyOP2's `load` would run two programs to find it for each kernel, even a compiled one."""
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
