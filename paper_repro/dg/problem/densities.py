"""Ready densities. Every coefficient may be a number or vary in space."""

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
    """A density that is convex in the gradient F."""

    formula: Density

    def __call__(self, F: Expr) -> Expr:
        return self.formula(F)


@dataclass(frozen=True)
class Solid:
    """A density that is written for the "displacement" or for the "deformation"."""

    formula: Density
    unknown: Unknown

    def __call__(self, F: Expr) -> Expr:
        return self.formula(F)


def power_density(p: float, coefficient: Coefficient = 1) -> Density:
    """W(F) = coefficient · |F|^p, with `growth=p`."""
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
    """W = μ |ε|² + λ/2 (tr ε)², with `growth=2`. The unknown is the displacement."""
    _require_positive(mu=mu)
    mu, lmbda = _changeable(mu), _changeable(lmbda)
    return Solid(lambda F: mu * inner(sym(F), sym(F)) + lmbda / 2 * tr(F) ** 2, "displacement")


def neo_hookean(mu: Coefficient, kappa: Coefficient) -> Density:
    """W = μ/2 (J^(-2/3) |F|² - 3) + κ/4 (J² - 1 - 2 ln J), with `growth=2`.

    The unknown is the deformation y, so the body is at rest at y = x. Two dimensions
    mean plane strain.
    """
    _require_positive(mu=mu, kappa=kappa)
    mu, kappa = _changeable(mu), _changeable(kappa)

    def density(F: Expr) -> Expr:
        J = det(F)
        stretch = inner(F, F) + (3 - F.ufl_shape[0])
        return mu / 2 * (J ** (-2 / 3) * stretch - 3) + kappa / 4 * (J**2 - 1 - 2 * ln(J))

    return Solid(density, "deformation")


def _changeable(coefficient: Coefficient) -> Coefficient:
    """A number as a `Constant`, so that another value compiles nothing."""
    return Constant(coefficient) if isinstance(coefficient, Real) else coefficient


def _require_positive(**coefficients: Coefficient) -> None:
    for name, value in coefficients.items():
        if isinstance(value, Real) and not is_finite_above(value, 0):
            raise ValueError(f"{name} must be positive and finite, not {value!r:.40}")
