"""The C of a kernel's arithmetic: loopy's own, without the passes that TSFC never needs."""

import loopy
from loopy.codegen import generate_code_for_a_single_kernel
from loopy.preprocess import infer_arg_descr
from mpi4py import MPI
from pyop2.caching import disk_only_cache
from pyop2.local_kernel import LocalKernel

from .mesh_loop import CALLEE

_HEADERS = "#include <math.h>\n#include <stdint.h>\n"
_HEAD = f"static void {CALLEE}("
_STATIC = loopy.AddressSpace.GLOBAL


@disk_only_cache(hashkey=lambda local, _: (_HEAD, _HEADERS, local.cache_key), bcast=True)
def arithmetic(local: LocalKernel, comm: MPI.Comm) -> str:
    source = c_source(with_static_tables(local.code, local.name), local.name)
    return _HEADERS + source.replace(f"void {local.name}(", _HEAD) + "\n"


def with_static_tables(unit: loopy.TranslationUnit, name: str) -> loopy.TranslationUnit:
    """Or each call would copy the tables of the basis to the stack."""
    variables = {
        key: value if value.initializer is None else value.copy(address_space=_STATIC)
        for key, value in unit[name].temporary_variables.items()
    }
    return unit.with_kernel(unit[name].copy(temporary_variables=variables))


def c_source(unit: loopy.TranslationUnit, name: str) -> str:
    """That of `loopy.generate_code_v2`, for one kernel of assignments in plain loops."""
    unit = infer_arg_descr(loopy.infer_unknown_types(unit, expect_completion=True))
    # Those that it calls. Among them, the kernel itself would be hashed, which is slow.
    functions = unit.callables_table.delete(name)
    kernel = unit[name].copy(state=loopy.KernelState.PREPROCESSED)
    kernel = loopy.get_one_linearized_kernel(kernel, functions)
    code = generate_code_for_a_single_kernel(kernel, functions, unit.target, True)
    needed = [text for one in functions.values() for text in one.generate_preambles(unit.target)]
    source: str = code.copy(device_preambles=[*code.device_preambles, *needed]).device_code()
    return source
