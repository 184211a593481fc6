"""Pen as a function of the sums N and J, with two derivatives by forward differentiation.

Every value of the energy needs them, and UFL takes longer to evaluate its own than a small
problem takes to assemble.
"""

import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .formula import Formula

FUNCTIONS = "arithmetic, powers, sqrt, exp, ln, abs, min_value, max_value and conditional"
_ZERO = np.float64(0)


class _Jet(NamedTuple):
    """A value, and its derivatives by N and J."""

    value: np.float64
    n: np.float64 = _ZERO
    j: np.float64 = _ZERO
    nn: np.float64 = _ZERO
    nj: np.float64 = _ZERO
    jj: np.float64 = _ZERO


class Total:
    def __init__(self, formula: Formula) -> None:
        self._nodes = formula.nodes
        self._has_J: list[bool] = []
        for name, *data in self._nodes:
            if name in _RULES:
                self._has_J.append(any(self._has_J[operand] for operand in data))
            elif name in _NUMBERS or name == "Coefficient":
                self._has_J.append(name == "Coefficient" and data[0] == 1)
            else:
                raise ValueError(f"it may use N, J and scalar Constants in {FUNCTIONS}, not {name}")

    def derivatives(
        self, N: float, J: float, J_continuous: float = 0.0
    ) -> tuple[float, NDArray[np.float64], NDArray[np.float64]]:
        """Pen, less its value at a positive `J_continuous`, with its gradient and Hessian."""
        one, N, J = np.float64(1), max(N, 0.0), max(J, 0.0)
        with np.errstate(all="ignore"):
            of_N = _Jet(np.float64(N), n=one)
            jets = self._jets(of_N, _Jet(np.float64(J), j=one))
            pen = jets[-1]
            if J_continuous:
                pen = self._rise(-1, jets, self._jets(of_N, _Jet(np.float64(J_continuous))))
        slopes, curvature = [pen.n, pen.j], [[pen.nn, pen.nj], [pen.nj, pen.jj]]
        return float(pen.value), np.array(slopes), np.array(curvature)

    def _jets(self, *arguments: _Jet) -> list[_Jet]:
        jets: list[_Jet] = []
        for name, *data in self._nodes:
            if name in _RULES:
                jets.append(_RULES[name](*(jets[operand] for operand in data)))
            elif name == "Coefficient":
                jets.append(arguments[data[0]])
            else:
                jets.append(_Jet(np.float64(0 if name == "Zero" else data[0])))
        return jets

    def _rise(self, node: int, high: list[_Jet], low: list[_Jet]) -> _Jet:
        """A factor without J stays outside the difference, and so adds no rounding to it."""
        name, *operands = self._nodes[node]
        if name == "Product":
            factor, rest = sorted(operands, key=self._has_J.__getitem__)
            if not self._has_J[factor]:
                return _product(high[factor], self._rise(rest, high, low))
        return _Jet(*map(operator.sub, high[node], low[node]))


def _times(a: np.float64, b: np.float64) -> np.float64:
    """A derivative that is zero stays so beside one that overflows."""
    return a * b if a and b else _ZERO


def _product(a: _Jet, b: _Jet) -> _Jet:
    return _Jet(
        a.value * b.value,
        _times(a.n, b.value) + _times(a.value, b.n),
        _times(a.j, b.value) + _times(a.value, b.j),
        _times(a.nn, b.value) + 2 * _times(a.n, b.n) + _times(a.value, b.nn),
        _times(a.nj, b.value) + _times(a.n, b.j) + _times(a.j, b.n) + _times(a.value, b.nj),
        _times(a.jj, b.value) + 2 * _times(a.j, b.j) + _times(a.value, b.jj),
    )


def _chain(a: _Jet, value: np.float64, first: np.float64, second: np.float64) -> _Jet:
    """f(a), from f and its derivatives there."""
    return _Jet(
        value,
        _times(first, a.n),
        _times(first, a.j),
        _times(second, a.n * a.n) + _times(first, a.nn),
        _times(second, a.n * a.j) + _times(first, a.nj),
        _times(second, a.j * a.j) + _times(first, a.jj),
    )


def _power(a: _Jet, b: _Jet) -> _Jet:
    """At 0, what is infinite counts as 0: there it multiplies a derivative of J, which is zero."""
    if any(b[1:]):
        return _exp(_product(b, _ln(a)))
    x, exponent = a.value, b.value
    if x == 0:
        return _chain(a, *np.array([exponent == 0, exponent == 1, 2 * (exponent == 2)], float))
    value = x**exponent
    return _chain(a, value, exponent * value / x, exponent * (exponent - 1) * value / x / x)


def _exp(a: _Jet) -> _Jet:
    return _chain(a, *3 * [np.exp(a.value)])


def _ln(a: _Jet) -> _Jet:
    return _chain(a, np.log(a.value), 1 / a.value, -1 / a.value**2)


def _test(holds: Callable[..., object]) -> Callable[..., _Jet]:
    return lambda *sides: _Jet(np.float64(bool(holds(*(side.value for side in sides)))))


_NUMBERS = ("IntValue", "FloatValue", "Constant", "Zero")
_RULES: dict[str, Callable[..., _Jet]] = {
    "Sum": lambda a, b: _Jet(*map(operator.add, a, b)),
    "Product": _product,
    "Division": lambda a, b: _product(a, _power(b, _Jet(np.float64(-1)))),
    "Power": _power,
    "Sqrt": lambda a: _power(a, _Jet(np.float64(0.5))),
    "Exp": _exp,
    "Ln": _ln,
    "Abs": lambda a: _chain(a, abs(a.value), np.copysign(1, a.value), _ZERO),
    "MinValue": min,
    "MaxValue": max,
    "Conditional": lambda test, a, b: a if test.value else b,
    "AndCondition": _test(np.logical_and),
    "OrCondition": _test(np.logical_or),
    "NotCondition": _test(operator.not_),
    **{
        name.upper(): _test(getattr(operator, name))
        for name in ("lt", "le", "gt", "ge", "eq", "ne")
    },
}
