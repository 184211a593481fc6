"""This module generates the C for the arithmetic on one cell or facet, from TSFC's kernel.

It calls loopy's own generator, but leaves out the passes that TSFC's kernels never need.
"""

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
    """Return the C source of a local kernel, as a function named `CALLEE`. This is collective."""
    with loopy.CacheMode(False):  # the result is cached on disk as a whole
        source = c_source(with_static_tables(local.code, local.name), local.name)
    return _HEADERS + source.replace(f"void {local.name}(", _HEAD) + "\n"


def with_static_tables(unit: loopy.TranslationUnit, name: str) -> loopy.TranslationUnit:
    """Make the tables of basis functions static, so that no call copies them to the stack."""
    variables = {
        key: value if value.initializer is None else value.copy(address_space=_STATIC)
        for key, value in unit[name].temporary_variables.items()
    }
    return unit.with_kernel(unit[name].copy(temporary_variables=variables))


def c_source(unit: loopy.TranslationUnit, name: str) -> str:
    """Return the source that `loopy.generate_code_v2` would, for assignments in plain loops."""
    unit = infer_arg_descr(loopy.infer_unknown_types(unit, expect_completion=True))
    # These are the functions that the kernel calls. The kernel itself is taken out of their table,
    # because hashing it is slow.
    functions = unit.callables_table.delete(name)
    kernel = unit[name].copy(state=loopy.KernelState.PREPROCESSED)
    kernel = loopy.get_one_linearized_kernel(kernel, functions)
    code = generate_code_for_a_single_kernel(kernel, functions, unit.target, True)
    needed = [text for one in functions.values() for text in one.generate_preambles(unit.target)]
    source: str = code.copy(device_preambles=[*code.device_preambles, *needed]).device_code()
    return source
