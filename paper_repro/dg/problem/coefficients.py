"""This module keeps private copies of the user's `Constant`s and `Function`s.

Forms are compiled with the copies. So the values of an earlier solve can be put back into them, as
the stress of an earlier result requires, while the user's own objects are only ever read.
"""

from collections.abc import Iterable
from weakref import WeakKeyDictionary

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_base_form_operators
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

Values = tuple[NDArray[np.float64], ...]
"""`Values` holds this rank's entries of all coefficients, at one moment."""

_operators: WeakKeyDictionary[fd.Function, Expr] = WeakKeyDictionary()
"""This maps each `Function` that replaces a symbolic `interpolate(...)` to that interpolation."""


def with_operators_assembled(name: str, expression: Expr) -> Expr:
    """Return `expression` with a `Function` in place of each symbolic `interpolate(...)`.

    `Coefficients.present_values` assembles these functions again for each solve. The call is
    collective, and `name` is the word for the expression in an error message.
    """
    functions = {}
    for operator in extract_base_form_operators(expression):
        has_values = all(isinstance(f, fd.Function) for f in extract_coefficients(operator))
        function = fd.assemble(operator) if has_values else None
        if not isinstance(function, fd.Function):
            raise ValueError(f"{name} may hold interpolate(...) of data, but not of the unknown")
        functions[operator], _operators[function] = function, operator
    return ufl.replace(expression, functions) if functions else expression


class Coefficients:
    """`Coefficients` holds a copy of each `Constant` and `Function` in some expressions.

    The copies are zero until `hold` gives them values.
    """

    def __init__(self, expressions: Iterable[Expr]) -> None:
        found = {node for e in expressions for node in traverse_unique_terminals(e)}
        # The copies keep the order of the originals, since a kernel's cache key depends on it.
        originals = sorted(
            (node for node in found if isinstance(node, fd.Constant | fd.Function)),
            key=lambda node: (isinstance(node, fd.Constant), node.count()),
        )
        self._copies = {original: _blank(original) for original in originals}
        self._held: Values | None = None

    def in_copies(self, expression: Expr) -> Expr:
        """Return `expression` with the copies in place of the user's coefficients."""
        return ufl.replace(expression, self._copies)

    def __contains__(self, constant: fd.Constant) -> bool:
        return constant in self._copies or self._is_interpolated(constant)

    def derivative(self, expression: Expr, parameter: fd.Constant) -> Expr:
        """Return the derivative of an expression in the copies by one of the user's `Constant`s."""
        if self._is_interpolated(parameter):
            raise ValueError(
                "the energy has no derivative by a parameter inside interpolate(...): write those "
                "data as a plain expression, or ask for the reaction on a marker"
            )
        variable = ufl.variable(copy := self._copies[parameter])
        return expand_derivatives(ufl.diff(ufl.replace(expression, {copy: variable}), variable))

    def _is_interpolated(self, constant: fd.Constant) -> bool:
        """Return whether `constant` occurs inside a symbolic `interpolate(...)`."""
        functions = (original for original in self._copies if isinstance(original, fd.Function))
        operands = (e for f in functions if f in _operators for e in _operators[f].ufl_operands)
        return any(constant in set(traverse_unique_terminals(operand)) for operand in operands)

    def present_values(self) -> Values:
        """Return the values that the user's coefficients have at present. It is collective."""
        for original in self._copies:
            if isinstance(original, fd.Function) and original in _operators:
                original.assign(fd.assemble(_operators[original]))
        return tuple(np.array(part.dat.data_ro) for part in _parts(self._copies))

    def hold(self, values: Values) -> None:
        """Give the copies these values."""
        if values is not self._held:
            for part, entries in zip(_parts(self._copies.values()), values, strict=True):
                part.dat.data[...] = entries
            self._held = values


def _blank(original: Expr) -> Expr:
    if isinstance(original, fd.Constant):
        return fd.Constant(np.zeros(original.ufl_shape))
    return fd.Function(original.function_space())


def _parts(coefficients: Iterable[Expr]) -> list[Expr]:
    """Return the coefficients, with each mixed `Function` split into its subfunctions."""
    return [
        part
        for whole in coefficients
        for part in ([whole] if isinstance(whole, fd.Constant) else whole.subfunctions)
    ]
