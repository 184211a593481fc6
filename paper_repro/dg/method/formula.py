"""This module records a user's function of UFL arguments, such as a penalty, as plain data.

Unlike a lambda, the record can be compared and stored in a checkpoint, and a later change of a
`Constant` or a `Function` does not reach it. Checkpoints fix the layout of the nodes.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field

import firedrake as fd
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction
from ufl.corealg.traversal import unique_post_traversal

Node = list
"""A node lists the name of a UFL class, and then its data or the positions of its operands."""


@dataclass(frozen=True)
class Formula:
    """A `Formula` is the list of an expression's nodes. Calling it builds the expression again."""

    nodes: list[Node]
    """Each node follows its operands, so the last node is the value. The list is valid JSON."""
    fields: Sequence[fd.Function] = field(default=(), compare=False)
    """These are copies of the expression's `Function`s, whose checksums are in `nodes`."""

    @classmethod
    def of(cls, value: Expr, arguments: Sequence[ufl.Coefficient]) -> "Formula":
        """Record `value` as a function of `arguments`, with the present values of its coefficients.

        The call is collective if `value` contains a `Function`. It raises a `ValueError` for a
        terminal that it cannot record.
        """
        order = list(unique_post_traversal(map_expr_dag(_Unlabelled(), expand_derivatives(value))))
        numbers = {node: number for number, node in enumerate(order)}
        counts = sorted({count for node in order for count in _index_counts(node)})
        fields: list[fd.Function] = []

        def encoded(node: Expr) -> Node:
            name = type(node).__name__
            if isinstance(node, classes.Operator):
                return [name, *(numbers[operand] for operand in node.ufl_operands)]
            if isinstance(node, fd.Function):
                fields.append(node.copy(deepcopy=True))
                checksum = sum(zlib.crc32(part.dat.data_ro) for part in node.subfunctions)
                return ["Function", len(fields) - 1, node.comm.allreduce(checksum)]
            if isinstance(node, ufl.Coefficient):
                return ["Coefficient", arguments.index(node), list(node.ufl_shape)]
            if isinstance(node, classes.MultiIndex):  # Free indices are stored as -1, -2, ….
                free = {count: -1 - k for k, count in enumerate(counts)}
                return [name, *(free[i.count()] if _is_free(i) else int(i) for i in node)]
            if isinstance(node, classes.Zero):
                indices = [counts.index(count) for count in node.ufl_free_indices]
                return [name, list(node.ufl_shape), indices, list(node.ufl_index_dimensions)]
            if isinstance(node, fd.Constant):
                return [name, node.values().reshape(node.ufl_shape).tolist()]
            if isinstance(node, classes.Identity | classes.PermutationSymbol):
                return [name, node.ufl_shape[0]]
            if isinstance(node, classes.RealValue):
                return [name, node.value()]
            if isinstance(node, classes.GeometricQuantity):
                return [name]
            raise ValueError(f"it holds a {name}")

        return cls([encoded(node) for node in order], fields)

    def __call__(self, *arguments: Expr) -> Expr:
        """Return the expression at `arguments`. Its geometry is that of the first one's mesh."""
        multi_indices = (data for name, *data in self.nodes if name == "MultiIndex")
        indices = ufl.indices(-min([0, *(entry for data in multi_indices for entry in data)]))
        built: list[Expr] = []

        def decoded(name: str, data: list) -> Expr:
            kind: type = getattr(classes, name, object)
            match name:
                case "Function":
                    return self.fields[data[0]]
                case "Coefficient":
                    if (argument := ufl.as_ufl(arguments[data[0]])).ufl_shape != tuple(data[1]):
                        raise ValueError(f"it was stated for the shape {tuple(data[1])}")
                    return argument
                case "MultiIndex":
                    entries = (indices[-1 - k] if k < 0 else classes.FixedIndex(k) for k in data)
                    return kind(tuple(entries))
                case "Zero":
                    shape, free, sizes = data
                    return kind(tuple(shape), tuple(indices[k].count() for k in free), tuple(sizes))
                case "Constant":
                    return fd.Constant(np.array(data[0]))
            if issubclass(kind, classes.Operator):
                return kind(*(built[number] for number in data))
            if issubclass(kind, classes.GeometricQuantity):
                return kind(ufl.domain.extract_unique_domain(arguments[0]))
            if issubclass(kind, classes.ConstantValue):
                return kind(*data)
            raise ValueError(f"it holds a {name}, which UFL does not know")

        for name, *data in self.nodes:
            built.append(decoded(name, data))
        return built[-1]

    def __hash__(self) -> int:
        return hash(repr(self.nodes))

    def __repr__(self) -> str:
        return f"<formula of {len(self.nodes)} terms>"


class _Unlabelled(MultiFunction):
    """This visitor replaces each `ufl.variable` by its value, since labels cannot be stored."""

    expr = MultiFunction.reuse_if_untouched

    def variable(self, node: Expr, value: Expr, label: classes.Label) -> Expr:
        return value


def _is_free(index: classes.IndexBase) -> bool:
    return isinstance(index, classes.Index)


def _index_counts(node: Expr) -> list[int]:
    return [i.count() for i in node if _is_free(i)] if isinstance(node, classes.MultiIndex) else []
