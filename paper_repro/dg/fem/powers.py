"""This module writes real powers so that forms and their derivatives are finite at a zero base."""

import math

import firedrake as fd
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrand_dags, map_integrands
from ufl.classes import Division, Power, Product, ScalarValue, Sqrt, Sum
from ufl.core.expr import Expr
from ufl.corealg.multifunction import MultiFunction

from .kinds import Coefficient

# This replaces a base of zero. It is far below any data, yet its third inverse power is finite.
_ALMOST_ZERO = 1e-40

UNDEFINED = fd.Constant(math.nan)
"""NaN as a `Constant`, which the C compiler cannot see and so cannot optimise away."""


def modulus_power(value: Expr, p: float, smoothing: Coefficient = 0) -> Expr:
    """Return (|value|² + smoothing²)^(p/2), which is a polynomial for even p."""
    return (ufl.inner(value, value) + smoothing**2) ** (int(p / 2) if p % 2 == 0 else p / 2)


def is_natural(exponent: Expr) -> bool:
    """Return whether `exponent` is one of the literal numbers 0, 1, 2, and so on."""
    return isinstance(exponent, ScalarValue) and float(exponent) % 1 == 0 and float(exponent) >= 0


class _GuardPowers(MultiFunction):
    """A rewriting of powers, roots and logarithms that guards them against a base ≤ 0.

    A base of zero becomes `_ALMOST_ZERO`. Kernels are compiled with fast math, which takes x^(2/3)
    for a squared cube root and exp(ln x) for x, and so would accept a negative x. A negative base
    of a root or a logarithm is therefore replaced by `UNDEFINED`.
    """

    expr = MultiFunction.reuse_if_untouched

    def power(self, node: Expr, base: Expr, exponent: Expr) -> Expr:
        if is_natural(exponent):
            return base**exponent
        is_root = isinstance(exponent, ScalarValue) and float(exponent) % 1 != 0
        return (_positive(base) if is_root else _nonzero(base)) ** exponent

    def sqrt(self, node: Expr, base: Expr) -> Expr:
        return ufl.sqrt(_positive(base))

    def ln(self, node: Expr, argument: Expr) -> Expr:
        return ufl.ln(ufl.conditional(argument < 0, UNDEFINED, argument))


def _nonzero(base: Expr) -> Expr:
    return ufl.conditional(ufl.eq(base, 0), _ALMOST_ZERO, base)


def _positive(base: Expr) -> Expr:
    return ufl.conditional(base < 0, UNDEFINED, _nonzero(base))


def finite_at_zero(form: ufl.Form) -> ufl.Form:
    """Return `form` with its derivatives expanded, and without 0 · ∞ where a base vanishes.

    An example is the stress |F|^(p-2) F at F = 0. A negative base gives NaN, by which the solver
    recognises an inverted cell.
    """
    form = expand_derivatives(form)
    if not form.arguments():
        form = map_integrands(_exact_at_zero, form)
    return map_integrand_dags(_GuardPowers(), form)


def _exact_at_zero(value: Expr) -> Expr:
    """Make the positive powers in a sum of products vanish exactly where their base does.

    Otherwise the guard would leave a power of `_ALMOST_ZERO`, which a small exponent makes visible.
    """
    if isinstance(value, Sum | Product):
        return type(value)(*map(_exact_at_zero, value.ufl_operands))
    if isinstance(value, Division):
        return _exact_at_zero(value.ufl_operands[0]) / value.ufl_operands[1]
    if isinstance(value, Power | Sqrt):
        base, exponent = (*value.ufl_operands, 0.5)[:2]
        if not is_natural(exponent):
            return ufl.conditional(ufl.And(ufl.eq(base, 0), ufl.gt(exponent, 0)), 0, value)
    return value
