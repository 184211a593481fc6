"""Real powers of a modulus, and their derivatives where it vanishes."""

import math

import firedrake as fd
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrand_dags, map_integrands
from ufl.classes import Division, Power, Product, ScalarValue, Sqrt, Sum
from ufl.core.expr import Expr
from ufl.corealg.multifunction import MultiFunction

from .kinds import Coefficient

# Far below any data, yet its third inverse power does not overflow.
_ALMOST_ZERO = 1e-40
UNDEFINED = fd.Constant(math.nan)


def modulus_power(value: Expr, p: float, smoothing: Coefficient = 0) -> Expr:
    """(|value|² + smoothing²)^(p/2), a polynomial for even p."""
    return (ufl.inner(value, value) + smoothing**2) ** (int(p / 2) if p % 2 == 0 else p / 2)


def is_natural(exponent: Expr) -> bool:
    return isinstance(exponent, ScalarValue) and float(exponent) % 1 == 0 and float(exponent) >= 0


class _GuardPowers(MultiFunction):
    """Kernels are compiled with fast math, which takes x^(2/3) for a cube root, and exp(ln x)
    for x. So a negative base is made NaN here, by a constant that the compiler cannot see."""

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
    """Differentiate, then keep 0 · ∞ out of terms such as |F|^(p-2) F at F = 0.

    A negative base gives NaN, by which an inverted cell is recognised.
    """
    form = expand_derivatives(form)
    if not form.arguments():
        form = map_integrands(_exact_at_zero, form)
    return map_integrand_dags(_GuardPowers(), form)


def _exact_at_zero(value: Expr) -> Expr:
    """Let the positive powers in a sum of products vanish with their base, despite the guard."""
    if isinstance(value, Sum | Product):
        return value._ufl_expr_reconstruct_(*map(_exact_at_zero, value.ufl_operands))
    if isinstance(value, Division):
        return _exact_at_zero(value.ufl_operands[0]) / value.ufl_operands[1]
    if isinstance(value, Power | Sqrt):
        base, exponent = (*value.ufl_operands, 0.5)[:2]
        if not is_natural(exponent):
            return ufl.conditional(ufl.And(ufl.eq(base, 0), ufl.gt(exponent, 0)), 0, value)
    return value
