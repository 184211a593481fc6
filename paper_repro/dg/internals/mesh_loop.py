"""The C of a loop over the mesh: gather a cell's data, call the arithmetic, add its result.

PyOP2 has loopy generate the same, which takes a quarter of a first solve. It still does so for
arguments of any kind that is not listed here.
"""

import math
from dataclasses import dataclass

from firedrake.petsc import PETSc
from pyop2 import op2
from pyop2.datatypes import IntType, as_cstr, as_numpy_dtype
from pyop2.types import Access

CALLEE, NAME = "arithmetic", "over_mesh"
_INDEX = as_cstr(IntType)
# All that a loop needs of PETSc, whose headers take longer to read than a kernel to compile.
_ENTRIES = f"(void *, {_INDEX}, const {_INDEX} *, {_INDEX}, const {_INDEX} *, const double *, int)"
_PETSC = f"int MatSetValuesLocal{_ENTRIES};\nint MatSetValuesBlockedLocal{_ENTRIES};\n"


@dataclass(frozen=True)
class _Passage:
    """How one argument gets to the arithmetic, and back."""

    passed: str
    before: str = ""
    after: str = ""


def is_ordinary(kernel: op2.GlobalKernel) -> bool:
    """Whether the kernel has one result and otherwise only reads, through plain maps."""
    result, *data = kernel.local_kernel.accesses
    is_nodal = isinstance(kernel.arguments[0], op2.DatKernelArg)
    return (
        (result == op2.INC or (result == op2.WRITE and is_nodal))
        and all(access == op2.READ for access in data)
        and all(map(_is_plain, kernel.arguments))
    )


def _is_plain(argument: object) -> bool:
    """By comparison with a bare one, so that an option of a later release is noticed too."""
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
    """The source, and how many pointers follow its two bounds: those of `Parloop.arglist`."""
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
    update = f"{there} {'+=' if access == op2.INC else '='} {here};"
    return _Passage(copy, f"{declaration} = {{0}};", f"{_for_each(count, width)} {update}")


def _matrix(argument: op2.MatKernelArg, name: str, nodes: list[str]) -> _Passage:
    """A condition on single components needs an index for each unknown, and not for each node."""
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
