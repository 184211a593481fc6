"""This module writes the C of a loop over the cells or facets of a mesh, from a template.

For each cell or facet, the loop gathers the data, calls the arithmetic, and adds the result to a
number, a vector or a matrix. The template covers only the kernels that pass `is_ordinary`.
"""

import math
from dataclasses import dataclass

from firedrake.petsc import PETSc
from pyop2 import op2
from pyop2.datatypes import IntType, as_cstr, as_numpy_dtype
from pyop2.types import Access

CALLEE, NAME = "arithmetic", "over_mesh"
_INDEX = as_cstr(IntType)
# A loop needs only two functions of PETSc. They are declared here, because reading PETSc's headers
# takes longer than compiling a kernel.
_ENTRIES = f"(void *, {_INDEX}, const {_INDEX} *, {_INDEX}, const {_INDEX} *, const double *, int)"
_PETSC = f"int MatSetValuesLocal{_ENTRIES};\nint MatSetValuesBlockedLocal{_ENTRIES};\n"


@dataclass(frozen=True)
class _Passage:
    """The C that takes one argument to the arithmetic and back.

    Attributes:
        passed: The expression that the arithmetic receives.
        before: The statements that declare and fill a local copy.
        after: The statements that add the local copy to the global data.
    """

    passed: str
    before: str = ""
    after: str = ""


def is_ordinary(kernel: op2.GlobalKernel) -> bool:
    """Return whether the kernel adds to one result and otherwise only reads, through plain maps."""
    result, *data = kernel.local_kernel.accesses
    return (
        result == op2.INC
        and all(access == op2.READ for access in data)
        and all(map(_is_plain, kernel.arguments))
    )


def _is_plain(argument: object) -> bool:
    """Return whether an argument has no special options.

    It is compared with a bare argument, so that an option from a later release is noticed too.
    """
    if isinstance(argument, op2.GlobalKernelArg):
        bare = op2.GlobalKernelArg(argument.dim)
    elif isinstance(argument, op2.DatKernelArg):
        bare = op2.DatKernelArg(argument.dim, argument.map_)
    elif isinstance(argument, op2.MatKernelArg):
        bare = op2.MatKernelArg(argument.dims, argument.maps, argument.unroll)
    else:
        return False
    return argument == bare and all(
        type(map_) is op2.MapKernelArg and map_.cache_key == op2.MapKernelArg(map_.arity).cache_key
        for map_ in bare.maps
    )


def mesh_loop(kernel: op2.GlobalKernel, is_subset: bool) -> tuple[str, int]:
    """Return the loop's source, and the number of pointers that follow its two bounds.

    The pointers are in the order of `Parloop.arglist`: the subset if there is one, then the data,
    and then the distinct maps.
    """
    distinct = dict.fromkeys(map_ for argument in kernel.arguments for map_ in argument.maps)
    maps = {map_: f"map{number}" for number, map_ in enumerate(distinct)}
    pointers, passages = [f"const {_INDEX} *restrict subset"] if is_subset else [], []
    for number, (use, argument) in enumerate(kernel.zipped_arguments):
        name, c_type = f"data{number}", as_cstr(as_numpy_dtype(use.dtype))
        nodes = [f"({maps[map_]} + {map_.arity} * n)" for map_ in argument.maps]
        if isinstance(argument, op2.MatKernelArg):
            pointers.append(f"void *{name}")
            passages.append(_matrix(argument, name, nodes))
        else:
            pointers.append(f"{'const ' if number else ''}{c_type} *restrict {name}")
            passages.append(_array(argument, name, nodes, c_type, use.access))
    pointers += [f"const {_INDEX} *restrict {name}" for name in maps.values()]
    lines = [
        f"{_PETSC}void {NAME}({_INDEX} start, {_INDEX} end, {', '.join(pointers)}) {{",
        f"for ({_INDEX} k = start; k < end; ++k) {{",
        f"const int64_t n = {'subset[k]' if is_subset else 'k'};",
        *(passage.before for passage in passages),
        f"{CALLEE}({', '.join(passage.passed for passage in passages)});",
        *(passage.after for passage in passages),
        "}}\n",
    ]
    return "\n".join(filter(None, lines)), len(pointers)


def _array(
    argument: op2.GlobalKernelArg | op2.DatKernelArg,
    name: str,
    nodes: list[str],
    c_type: str,
    access: Access,
) -> _Passage:
    """Return the passage of a constant, or of the values of a function at the `nodes`."""
    width, copy = math.prod(argument.dim), f"local_{name}"
    if nodes:
        count, node = argument.map_.arity, f"(int64_t) {nodes[0]}[i]"
    else:
        count, node = 1, "n" if isinstance(argument, op2.DatKernelArg) else "0"
    if access == op2.READ and not nodes:
        return _Passage(f"{name} + {width} * {node}")
    declaration = f"{c_type} {copy}[{count * width}]"
    here, there = f"{copy}[{width} * i + j]", f"{name}[{width} * {node} + j]"
    if access == op2.READ:
        return _Passage(copy, f"{declaration};\n{_for_each(count, width)} {here} = {there};")
    update = f"{there} += {here};"
    return _Passage(copy, f"{declaration} = {{0}};", f"{_for_each(count, width)} {update}")


def _matrix(argument: op2.MatKernelArg, name: str, nodes: list[str]) -> _Passage:
    """Return the passage of an element matrix.

    PyOP2 sets `unroll` where it needs an index for each unknown, and not for each node.
    """
    (widths,) = argument.dims[0]
    size, lines, indices = 1, [], []
    for side, map_, width, node in zip(
        ("rows", "columns"), argument.maps, widths, nodes, strict=True
    ):
        size *= map_.arity * width
        if argument.unroll:
            unknown = f"{side}[{width} * i + j] = {width} * {node}[i] + j;"
            lines += [
                f"{_INDEX} {side}[{map_.arity * width}];",
                _for_each(map_.arity, width),
                unknown,
            ]
        indices.append(
            f"{map_.arity * width}, {side}" if argument.unroll else f"{map_.arity}, {node}"
        )
    insert = "MatSetValuesLocal" if argument.unroll else "MatSetValuesBlockedLocal"
    mode = int(PETSc.InsertMode.ADD_VALUES)
    lines.append(f"{insert}({name}, {', '.join(indices)}, entries, {mode});")
    return _Passage("entries", f"double entries[{size}] = {{0}};", "\n".join(lines))


def _for_each(count: int, width: int) -> str:
    return f"for (int i = 0; i < {count}; ++i) for (int j = 0; j < {width}; ++j)"
