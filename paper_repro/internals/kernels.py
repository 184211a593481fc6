"""A kernel's C in two pieces: its arithmetic, and the loop over the mesh that calls it.

PyOP2 has loopy generate them as one program, which takes longer. Apart, a loop also serves
every kernel with the same arguments.
"""

import ctypes
from collections.abc import Callable, Sequence

import loopy
import numpy as np
import petsctools
from firedrake.petsc import PETSc
from mpi4py import MPI
from pyop2 import compilation, op2
from pyop2.caching import disk_only_cache, memory_cache
from pyop2.configuration import configuration
from pyop2.global_kernel import _generate_code_from_global_kernel, compile_global_kernel
from pyop2.local_kernel import CStringLocalKernel, LocalKernel

_NAME = "arithmetic"
_HEADERS = "#include <complex.h>\n#include <math.h>\n#include <stdint.h>\n"
# All that a loop needs of PETSc, whose headers take longer to read than a kernel to compile.
_INDEX = f"int{8 * np.dtype(PETSc.IntType).itemsize}_t"
_ENTRIES = f"(Mat, {_INDEX}, const {_INDEX} *, {_INDEX}, const {_INDEX} *, const double *, int)"
_PETSC = f"""typedef struct _p_Mat *Mat;
enum {{ ADD_VALUES = {int(PETSc.InsertMode.ADD_VALUES)} }};
int MatSetValuesLocal{_ENTRIES};
int MatSetValuesBlockedLocal{_ENTRIES};
"""


class SplitKernel(op2.GlobalKernel):
    def __init__(self, local: LocalKernel, arguments: Sequence[object], subset: bool) -> None:
        super().__init__(local, arguments, subset=subset)
        self._is_subset = subset

    def __call__(self, comm: MPI.Comm, *arguments: int) -> None:
        c_function(self, comm)(*arguments)

    def loop_alone(self) -> op2.GlobalKernel:
        local = self.local_kernel
        empty = CStringLocalKernel(
            "", _NAME, local.accesses, local.dtypes, requires_zeroed_output_arguments=True
        )
        return op2.GlobalKernel(empty, self.arguments, subset=self._is_subset)


@memory_cache(hashkey=lambda kernel, _: kernel.cache_key)
def c_function(kernel: SplitKernel, comm: MPI.Comm) -> Callable[..., int]:
    """With `-log_view` it is PyOP2's own, which registers the events."""
    is_profiled = PETSc.Log.isActive() or any(kernel.local_kernel.events)
    function: Callable[..., int] = (compile_global_kernel if is_profiled else _joined)(kernel, comm)
    return function


def _joined(kernel: SplitKernel, comm: MPI.Comm) -> Callable[..., int]:
    loop = kernel.loop_alone()
    caller = _generate_code_from_global_kernel(loop, comm).replace("#include <petsc.h>", "")
    source = _arithmetic(kernel.local_kernel, comm) + _PETSC + caller
    libraries = kernel._ldargs if isinstance(loop.arguments[0], op2.MatKernelArg) else ("-lm",)
    compiler = (compilation._compiler or _sniffed_compiler(comm))(
        kernel._cppargs, libraries, debug=configuration["debug"]
    )
    function = ctypes.CDLL(compilation.make_so(compiler, source, "c", comm))[loop.name]
    function.argtypes, function.restype = loop.argtypes, ctypes.c_int
    return function


@memory_cache(hashkey=lambda _: "c")
def _sniffed_compiler(comm: MPI.Comm) -> Callable[..., compilation.Compiler]:
    """PyOP2's `load` would run two programs to find it for each kernel, even a compiled one."""
    compiler: Callable[..., compilation.Compiler]
    compiler = compilation.sniff_compiler(petsctools.get_petscvariables()["CC"], comm)
    return compiler


@disk_only_cache(hashkey=lambda local, _: (_NAME, _HEADERS, local.cache_key), bcast=True)
def _arithmetic(local: LocalKernel, comm: MPI.Comm) -> str:
    # These checks are slow, and meant for kernels written by hand.
    unchecked = loopy.set_options(
        local.code,
        enforce_array_accesses_within_bounds="no_check",
        enforce_variable_access_ordered="no_check",
        check_dep_resolution=False,
    )
    source: str = loopy.generate_code_v2(unchecked).device_code()
    return _HEADERS + source.replace(f"void {local.name}(", f"static void {_NAME}(") + "\n"


# A release without one of these fails here, at import, where `are_usable` can tell.
_NEEDED = (
    op2.GlobalKernel._cppargs,
    op2.GlobalKernel._ldargs,
    compilation._compiler,
    compilation.make_so,
    compilation.sniff_compiler,
)
