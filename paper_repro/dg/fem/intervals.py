"""This module bounds UFL expressions on many simplices at once, by interval arithmetic.

The bounds are affine functions on each simplex, given by their values at its vertices. So
x + y < 1 is decided on a triangle that lies along that line, which a box around it would not be.
Rounding is not accounted for, and nothing here is collective.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np
import ufl
from numpy.typing import NDArray
from scipy import special
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from .kinds import Reals

# A function counts as smooth on a simplex if its argument varies by less than this: by this
# difference for a function like exp or sin, and by this factor for one that is singular at zero.
# The value is an empirical choice.
_SMOOTH_VARIATION = 4.0


class Interval(NamedTuple):
    """A lower and an upper bound of an expression, at the vertices of each simplex.

    The axes are those of the expression's shape, then those of its free indices, then the vertices,
    and last the simplices. Each of the last two may have the length 1, for a bound that does not
    vary along it. If `high is low`, the value is exact, and is computed only once.
    """

    low: Reals
    high: Reals

    @classmethod
    def exact(cls, values: Reals) -> "Interval":
        return cls(values, values)

    def map(self, function: Callable[[Reals], Reals]) -> "Interval":
        """Apply a function that does not decrease."""
        low = function(self.low)
        return Interval(low, low if self.high is self.low else function(self.high))

    @property
    def flat(self) -> "Interval":
        """Return the bounds that are constant on each simplex."""
        if self.low.shape[-2] == self.high.shape[-2] == 1:
            return self
        return Interval(self.low.min(axis=-2, keepdims=True), self.high.max(axis=-2, keepdims=True))

    @property
    def negated(self) -> "Interval":
        return self.map(np.negative) if self.high is self.low else Interval(-self.high, -self.low)

    def plus(self, other: "Interval") -> "Interval":
        return _combined(lambda a, b: a + b, self, other)


def lowered(expression: Expr) -> Expr:
    """Rewrite `expression` in the operations that `Enclosures` knows."""
    return expand_derivatives(ufl.as_ufl(expression))


class Enclosures:
    """An evaluator that takes a `lowered` expression to its bounds, as an `Interval`.

    A condition has the value 1 where it holds, and 0 elsewhere. If the simplices are points, with
    one vertex each, both bounds are the expression's value.

    Args:
        leaf: A function that bounds the terminals and their gradients, apart from numbers.

    Attributes:
        rough: For each nonlinear node seen so far, a mask of the simplices in which it may
            jump, have a kink or be steep.
    """

    def __init__(self, leaf: Callable[[Expr], Interval]) -> None:
        self._leaf = leaf
        self._cache: dict[Expr, Interval] = {}
        self.rough: dict[Expr, NDArray[np.bool_]] = {}

    def __call__(self, node: Expr) -> Interval:
        if node not in self._cache:
            with np.errstate(all="ignore"):
                self._cache[node] = self._of(node)
        return self._cache[node]

    def _of(self, node: Expr) -> Interval:
        if isinstance(node, _NUMBERS):
            return Interval.exact(_number(node)[..., None, None])
        if isinstance(node, classes.Terminal | classes.Grad):
            return self._leaf(node)
        if isinstance(node, classes.Variable):
            return self(node.ufl_operands[0])
        if isinstance(node, classes.Indexed | classes.ComponentTensor | classes.IndexSum):
            return self(node.ufl_operands[0]).map(lambda values: _reindexed(node, values))
        operands = [self._aligned(operand, node) for operand in node.ufl_operands]
        if isinstance(node, classes.ListTensor):
            return _combined(lambda *rows: np.stack(np.broadcast_arrays(*rows)), *operands)
        if isinstance(node, classes.Sum):
            return operands[0].plus(operands[1])
        if isinstance(node, classes.Product):
            is_square = node.ufl_operands[0] == node.ufl_operands[1]
            return _power(operands[0].flat, 2.0) if is_square else _product(*operands)
        if isinstance(node, classes.Conditional):
            return _choice(*operands)
        if type(node) in _LOGIC:
            return _LOGIC[type(node)](*operands)
        value, is_rough = _nonlinear(node, operands)
        self.rough[node] = np.asarray(is_rough.any(axis=tuple(range(is_rough.ndim - 1))))
        return value

    def _aligned(self, operand: Expr, node: Expr) -> Interval:
        """Return the bounds of `operand`, with an axis for each free index of `node`."""
        own, rank = operand.ufl_free_indices, len(operand.ufl_shape)
        missing = tuple(rank + k for k, i in enumerate(node.ufl_free_indices) if i not in own)
        return self(operand).map(lambda values: np.expand_dims(values, missing))


def value_of(expression: Expr) -> float:
    """Evaluate a scalar expression of numbers and `Constant`s."""
    enclosures = Enclosures(lambda constant: Interval.exact(of_constant(constant)[..., None]))
    return float(enclosures(lowered(expression)).low.item())


def of_constant(constant: Expr) -> Reals:
    """Return the value of a `Constant`, with a further last axis of length 1."""
    return np.array(constant.dat.data_ro, dtype=float).reshape(*constant.ufl_shape, 1)


_NUMBERS = (classes.ScalarValue, classes.Zero, classes.Identity, classes.PermutationSymbol)


def _number(node: Expr) -> Reals:
    values = np.zeros(node.ufl_shape + node.ufl_index_dimensions)
    if not isinstance(node, classes.Zero):
        for index in np.ndindex(node.ufl_shape):
            values[index] = float(node[index] if index else node)
    return values


def _reindexed(node: Expr, values: Reals) -> Reals:
    """Apply the indexing or the sum over an index in `node` to the `values` of its operand."""
    operand, indices = node.ufl_operands
    free, wanted = list(operand.ufl_free_indices), list(node.ufl_free_indices)
    counts = [i.count() for i in indices if isinstance(i, classes.Index)]
    if isinstance(node, classes.IndexSum):
        return np.array(values.sum(axis=len(node.ufl_shape) + free.index(counts[0])))
    if isinstance(node, classes.Indexed):
        fixed = [int(i) if isinstance(i, classes.FixedIndex) else slice(None) for i in indices]
        values, free = values[tuple(fixed)], counts + free
    else:
        wanted = counts + wanted
    before, after = ([*map(free.index, axes), ...] for axes in (free, wanted))
    return np.asarray(np.einsum(values, before, after))  # type: ignore[arg-type]


def _combined(function: Callable[..., Reals], *operands: Interval) -> Interval:
    """Return the bounds of a function that does not decrease in any of its operands."""
    low = function(*(operand.low for operand in operands))
    is_exact = all(operand.high is operand.low for operand in operands)
    return Interval(low, low if is_exact else function(*(operand.high for operand in operands)))


def _hull(candidates: list[Reals]) -> Interval:
    """Return the least and the greatest candidate. One that is NaN, as 0 · ∞, is ignored."""
    if len(candidates) == 1:
        return Interval.exact(candidates[0])
    return Interval(reduce(np.fmin, candidates), reduce(np.fmax, candidates))


def _ends(value: Interval) -> list[Reals]:
    return [value.low] if value.high is value.low else [value.low, value.high]


def _product(a: Interval, b: Interval) -> Interval:
    """Bound a product. One factor is bounded by constants, so that the result stays affine."""
    a, b = (a.flat, b) if a.low.shape[-2] == 1 else (a, b.flat)
    return _hull([one * other for one in _ends(a) for other in _ends(b)])


def _choice(condition: Interval, yes: Interval, no: Interval) -> Interval:
    """Bound a conditional, by both branches wherever the condition is undecided."""
    if condition.high is condition.low:
        return _combined(lambda a, b: np.asarray(np.where(condition.low > 0, a, b)), yes, no)
    either = _hull([*_ends(yes), *_ends(no)])
    bounds = zip(yes, no, either, strict=True)
    always, never = condition.low > 0, condition.high < 1
    return Interval(*(np.where(always, a, np.where(never, b, both)) for a, b, both in bounds))


def _with_extreme(
    value: Interval, is_inside: NDArray[np.bool_], extreme: Reals | float
) -> Interval:
    """Widen `value` to include `extreme`, in the simplices where `is_inside` holds."""
    widened = np.where(is_inside, extreme, np.nan)
    return _hull([value.low, value.high, widened]) if is_inside.any() else value


def _straddles(value: Interval) -> NDArray[np.bool_]:
    return np.array((value.low <= 0) & (value.high >= 0) & (value.low < value.high))


def _power(base: Interval, exponent: Reals | float) -> Interval:
    """Bound a power. Where the base may vanish, the limits at 0 from either side count too."""
    ends = _hull([end**exponent for end in _ends(base)])
    has_zero = _straddles(base)
    ends = _with_extreme(ends, has_zero, np.zeros(1) ** exponent)
    return _with_extreme(ends, has_zero & (base.low < 0), (-np.zeros(1)) ** exponent)


def _is_steep_power(base: Interval, exponent: Interval) -> NDArray[np.bool_]:
    """Return where a power varies too fast to count as smooth.

    A polynomial of low degree is smooth even where its base vanishes.
    """
    n, size = np.maximum(abs(exponent.low), abs(exponent.high)), _hull([*map(abs, base)])
    is_natural = (exponent.low == exponent.high) & (exponent.low % 1 == 0) & (exponent.low >= 0)
    ratio = np.where(_straddles(base), np.inf, np.log(size.high / size.low))
    change = np.maximum(n / _SMOOTH_VARIATION, 1) * ratio / np.log(_SMOOTH_VARIATION)
    change = change + (exponent.high - exponent.low) * abs(np.log(size.low)) / _SMOOTH_VARIATION
    return np.array(((change > 1) | np.isinf(ratio)) & ~(is_natural & (n <= 2 * _SMOOTH_VARIATION)))


_LOGIC: dict[type, Callable[..., Interval]] = {
    classes.AndCondition: lambda a, b: _combined(np.minimum, a, b),
    classes.OrCondition: lambda a, b: _combined(np.maximum, a, b),
    classes.NotCondition: lambda a: a.negated.map(lambda values: values + 1),
    classes.Conj: lambda a: a,
    classes.Real: lambda a: a,
}
_COMPARISONS = {
    classes.LT: np.less,
    classes.LE: np.less_equal,
    classes.GT: np.greater,
    classes.GE: np.greater_equal,
    classes.EQ: np.equal,
    classes.NE: np.not_equal,
}
# Each entry holds the function, the place of one extremum or pole, and the distance to the next.
# A monotone function has NaN for both.
_FUNCTIONS: dict[type, tuple[Callable[[Reals], Reals], float, float]] = {
    classes.Exp: (np.exp, np.nan, np.nan),
    classes.Sinh: (np.sinh, np.nan, np.nan),
    classes.Tanh: (np.tanh, np.nan, np.nan),
    classes.Erf: (special.erf, np.nan, np.nan),
    classes.Atan: (np.arctan, np.nan, np.nan),
    classes.Asin: (np.arcsin, np.nan, np.nan),
    classes.Acos: (np.arccos, np.nan, np.nan),
    classes.Cosh: (np.cosh, 0.0, np.inf),
    classes.Cos: (np.cos, 0.0, np.pi),
    classes.Sin: (np.sin, np.pi / 2, np.pi),
    classes.Tan: (np.tan, np.pi / 2, np.pi),
}
_BESSEL = {
    classes.BesselJ: special.jv,
    classes.BesselY: special.yv,
}


def _nonlinear(node: Expr, operands: list[Interval]) -> tuple[Interval, NDArray[np.bool_]]:
    """Return the bounds of a nonlinear function, and a mask of where it is not smooth."""
    kind, a, b = type(node), operands[0].flat, operands[-1].flat
    if kind in _COMPARISONS or kind in (classes.MinValue, classes.MaxValue):
        side = operands[0].plus(operands[1].negated).flat
        if kind not in _COMPARISONS:
            pick = np.minimum if kind is classes.MinValue else np.maximum
            return _combined(pick, a, b), _straddles(side)
        value = _hull([1.0 * _COMPARISONS[kind](end, 0) for end in _ends(side)])
        return value, value.low < value.high
    if kind is classes.Abs:
        return _with_extreme(_hull([*map(abs, _ends(a))]), _straddles(a), 0.0), _straddles(a)
    if kind is classes.Division:
        inverse = Interval.exact(-np.ones((1, 1)))
        return _product(operands[0], _power(b, -1.0)), _is_steep_power(b, inverse)
    if kind in (classes.Power, classes.Sqrt, classes.Ln):
        b = b if kind is classes.Power else Interval.exact(np.full((1, 1), 0.5))
        if kind is classes.Ln:
            value = _with_extreme(_hull([*map(np.log, _ends(a))]), _straddles(a), -np.inf)
        else:
            value = _hull([end for exponent in _ends(b) for end in _ends(_power(a, exponent))])
        return value, _is_steep_power(a, b)
    if kind is classes.Atan2:
        value = _hull([np.arctan2(y, x) for y in _ends(a) for x in _ends(b)])
        is_cut = _straddles(a) & (b.low <= 0)
        value = _with_extreme(_with_extreme(value, is_cut, np.pi), is_cut, -np.pi)
        return (
            value,
            value.high - value.low > np.pi / _SMOOTH_VARIATION,
        )  # as seen from near the origin
    is_steep = b.high - b.low > _SMOOTH_VARIATION
    if kind in _BESSEL:
        value = _hull([_BESSEL[kind](a.low, end) for end in _ends(b)])
        # J and Y oscillate, and Y is singular at zero, so neither has a cheap bound.
        is_steep |= _is_steep_power(b, Interval.exact(-np.ones((1, 1))))
        is_wide = b.low < b.high
        return _with_extreme(_with_extreme(value, is_wide, np.inf), is_wide, -np.inf), is_steep
    if kind not in _FUNCTIONS:
        raise ValueError(f"the operation {kind.__name__} is not supported in data")
    function, first, period = _FUNCTIONS[kind]
    value = _hull([*map(function, _ends(a))])
    if a.high is not a.low:
        above = first + period * np.ceil((a.low - first) / period) if period < np.inf else first
        for place in (above + np.zeros_like(a.low), above + period + np.zeros_like(a.low)):
            is_inside = (a.low <= place) & (place <= a.high)
            if kind is classes.Tan:
                value, is_steep = _with_extreme(value, is_inside, np.inf), is_steep | is_inside
            extreme = -np.inf if kind is classes.Tan else function(place)
            value = _with_extreme(value, is_inside, extreme)
    return value, is_steep
