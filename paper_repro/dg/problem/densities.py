"""This module has the ready densities, which also tell a `Problem` what is known about them."""

from dataclasses import dataclass
from numbers import Real

from firedrake import Constant
from ufl import det, inner, ln, sym, tr
from ufl.core.expr import Expr

from ..common.arguments import is_finite_above
from ..fem.kinds import Coefficient
from ..fem.powers import modulus_power
from .statement import Density, Unknown

_HIGHEST_POLYNOMIAL = 8
"""Even powers up to here are written as polynomials. Beyond, exact rules are too expensive."""


@dataclass(frozen=True)
class ConvexDensity:
    """A `ConvexDensity` is known to be convex in the gradient F, and to be least at F = 0."""

    formula: Density

    def __call__(self, F: Expr) -> Expr:
        return self.formula(F)


@dataclass(frozen=True)
class Solid:
    """A `Solid` is a density that is known to be written for a displacement or a deformation."""

    formula: Density
    unknown: Unknown

    def __call__(self, F: Expr) -> Expr:
        return self.formula(F)


def power_density(p: float, coefficient: Coefficient = 1) -> Density:
    """Return the density W(F) = coefficient · |F|^p, where |F| is the Euclidean or Frobenius norm.

    It suits a scalar or a vector unknown. With the coefficient 1 / p, it gives the p-Laplacian.

    Args:
        p: The power, a number above 1. Pass the same number to `Problem` as `growth`.
        coefficient: A positive number, or a scalar expression such as a `Constant` or a
            `Function`. The sign of an expression is not checked.

    Returns:
        A function of the gradient F, for the argument `density` of `Problem`.

    Raises:
        ValueError: If `p` is not a finite number above 1, or `coefficient` is a number that is not
            positive and finite.
    """
    if not is_finite_above(p, 1):
        raise ValueError(f"the power must be a finite number p > 1, not {p!r:.40}")
    _require_positive(coefficient=coefficient)
    if not (isinstance(coefficient, Real) and coefficient == 1):  # UFL drops a factor of 1.
        coefficient = _changeable(coefficient)
    if p % 2 == 0 and p <= _HIGHEST_POLYNOMIAL:
        return ConvexDensity(lambda F: coefficient * modulus_power(F, p))
    exponent = Constant(p / 2)  # Another p then needs no new kernel.
    return ConvexDensity(lambda F: coefficient * inner(F, F) ** exponent)


def linear_elasticity(mu: Coefficient, lmbda: Coefficient) -> Density:
    """Return the density W(F) = μ |ε|² + λ/2 (tr ε)² of linear elasticity, with ε = (F + Fᵀ) / 2.

    The unknown is the displacement, and the problem's `growth` is 2. Two dimensions mean plane
    strain.

    Args:
        mu: The shear modulus μ. It is a positive number, or a scalar expression such as a
            `Constant` or a `Function`.
        lmbda: Lamé's first parameter λ, as a number or a scalar expression.

    Returns:
        A function of the gradient F, for the argument `density` of `Problem`.

    Raises:
        ValueError: If `mu` is a number that is not positive and finite.
    """
    _require_positive(mu=mu)
    mu, lmbda = _changeable(mu), _changeable(lmbda)
    return Solid(lambda F: mu * inner(sym(F), sym(F)) + lmbda / 2 * tr(F) ** 2, "displacement")


def neo_hookean(mu: Coefficient, kappa: Coefficient) -> Density:
    """Return the density of a compressible neo-Hookean solid.

        W(F) = μ/2 (J^(-2/3) |F|² - 3) + κ/4 (J² - 1 - 2 ln J),    J = det F.

    The unknown is the deformation y, so the body is at rest at y = x. The problem's `growth` is 2.
    Two dimensions mean plane strain, in which F is extended to 3 × 3 by the identity. The energy of
    an inverted cell is infinite.

    Args:
        mu: The shear modulus μ. It is a positive number, or a scalar expression such as a
            `Constant` or a `Function`.
        kappa: The bulk modulus κ, given like `mu`.

    Returns:
        A function of the gradient F, for the argument `density` of `Problem`.

    Raises:
        ValueError: If `mu` or `kappa` is a number that is not positive and finite.
    """
    _require_positive(mu=mu, kappa=kappa)
    mu, kappa = _changeable(mu), _changeable(kappa)

    def density(F: Expr) -> Expr:
        J = det(F)
        stretch = inner(F, F) + (3 - F.ufl_shape[0])
        return mu / 2 * (J ** (-2 / 3) * stretch - 3) + kappa / 4 * (J**2 - 1 - 2 * ln(J))

    return Solid(density, "deformation")


def _changeable(coefficient: Coefficient) -> Coefficient:
    """Return a number as a `Constant`, so that another value needs no new kernel."""
    return Constant(coefficient) if isinstance(coefficient, Real) else coefficient


def _require_positive(**coefficients: Coefficient) -> None:
    for name, value in coefficients.items():
        if isinstance(value, Real) and not is_finite_above(value, 0):
            raise ValueError(f"{name} must be positive and finite, not {value!r:.40}")
