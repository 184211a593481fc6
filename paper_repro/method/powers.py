"""Real powers of a modulus, and their derivatives where it vanishes."""

from typing import Any

import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.classes import ScalarValue
from ufl.corealg.multifunction import MultiFunction

# Far below any data, yet its third inverse power does not overflow.
_ALMOST_ZERO = 1e-40


def modulus_power(value: Any, p: float, smoothing: Any = 0) -> Any:
    """(|value|² + smoothing²)^(p/2), a polynomial for even p."""
    return (ufl.inner(value, value) + smoothing**2) ** (int(p / 2) if p % 2 == 0 else p / 2)


def is_natural(exponent: Any) -> bool:
    return isinstance(exponent, ScalarValue) and float(exponent) % 1 == 0 and float(exponent) >= 0


class _GuardPowers(MultiFunction):
    expr = MultiFunction.reuse_if_untouched

    def power(self, node: Any, base: Any, exponent: Any) -> Any:
        return (base if is_natural(exponent) else _nonzero(base)) ** exponent

    def sqrt(self, node: Any, base: Any) -> Any:
        return ufl.sqrt(_nonzero(base))


def _nonzero(base: Any) -> Any:
    return ufl.conditional(ufl.eq(base, 0), _ALMOST_ZERO, base)


def finite_at_zero(form: Any) -> Any:
    """Differentiate, then keep 0 · ∞ out of terms such as |F|^(p-2) F at F = 0.

    A negative base still gives NaN, by which an inverted cell is recognised.
    """
    return map_integrand_dags(_GuardPowers(), expand_derivatives(form))
