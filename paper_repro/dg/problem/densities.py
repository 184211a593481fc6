"""This module has the ready densities, which also tell a `Problem` what is known about them."""

from dataclasses import dataclass
from numbers import Real

from firedrake import Constant
from ufl import as_vector, det, inner, ln, sym, tr
from ufl.core.expr import Expr

from ..common.arguments import is_finite_above
from ..fem.kinds import Coefficient
from ..fem.powers import modulus_power
from .statement import Density, Theory, Unknown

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
    theory: Theory
    out_of_plane: Density
    """In 2D, this maps F to the vector (a, b) in the Cauchy stress σ₃₃ = a + b (σ₁₁ + σ₂₂).

    Neither a nor b grows with the bulk modulus, so σ₃₃ is as accurate as the stress in the plane.
    """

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


def linear_elasticity(
    mu: Coefficient | None = None,
    lmbda: Coefficient | None = None,
    *,
    E: Coefficient | None = None,
    nu: Coefficient | None = None,
    plane_stress: bool = False,
) -> Density:
    """Return the density W(F) = μ |ε|² + λ/2 (tr ε)² of linear elasticity, with ε = (F + Fᵀ) / 2.

    The unknown is the displacement, and the problem's `growth` is 2. Give either `mu` and `lmbda`,
    or `E` and `nu`. Each is a number, or a scalar expression such as a `Constant` or a `Function`.
    The range of an expression is not checked.

    Example:
        linear_elasticity(E=210e3, nu=0.3, plane_stress=True)

    Args:
        mu: The shear modulus μ, which is positive.
        lmbda: Lamé's first parameter λ.
        E: Young's modulus, which is positive.
        nu: Poisson's ratio ν, with -1 < ν < 1/2. In plane stress it may be 1/2.
        plane_stress: Whether a body in 2D is a thin plate, with no stress across its thickness.
            Then 2 λ μ / (λ + 2 μ) takes the place of λ in W. By default, 2D means plane strain.

    Returns:
        A function of the gradient F, for the argument `density` of `Problem`.

    Raises:
        TypeError: If not exactly one of the two pairs of moduli is given.
        ValueError: If `mu`, `E` or `nu` is a number outside its range.
    """
    if mu is not None and lmbda is not None and E is None and nu is None:
        _require_positive(mu=mu)
        shear, lame = mu, 2 * lmbda * mu / (lmbda + 2 * mu) if plane_stress else lmbda
    elif E is not None and nu is not None and mu is None and lmbda is None:
        _require_positive(E=E)
        if isinstance(nu, Real) and not (-1 < float(nu) < 0.5 or (plane_stress and nu == 0.5)):
            raise ValueError(
                f"nu must lie between -1 and 0.5, not {nu!r:.40}. For an incompressible solid, "
                "take a value such as 0.4999"
            )
        shear, lame = E / (2 * (1 + nu)), E * nu / (1 + nu) / (1 - (1 if plane_stress else 2) * nu)
    else:
        raise TypeError("linear_elasticity takes either mu and lmbda, or E and nu")
    shear, lame = _changeable(shear), _changeable(lame)

    def density(F: Expr) -> Expr:
        if plane_stress and F.ufl_shape != (2, 2):
            raise ValueError("plane stress is a model for two dimensions")
        return shear * inner(sym(F), sym(F)) + lame / 2 * tr(F) ** 2

    poisson = 0 if plane_stress else lame / (2 * (lame + shear))
    return Solid(density, "displacement", "linear", lambda _: as_vector([0, poisson]))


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

    def out_of_plane(F: Expr) -> Expr:
        """σ is μ J^(-5/3) F Fᵀ plus a pressure, which drops out of σ₃₃ - (σ₁₁ + σ₂₂) / 2."""
        return as_vector([mu * det(F) ** (-5 / 3) * (1 - inner(F, F) / 2), 0.5])

    return Solid(density, "deformation", "finite", out_of_plane)


def _changeable(coefficient: Coefficient) -> Coefficient:
    """Return a number as a `Constant`, so that another value needs no new kernel."""
    return Constant(coefficient) if isinstance(coefficient, Real) else coefficient


def _require_positive(**coefficients: Coefficient) -> None:
    for name, value in coefficients.items():
        if isinstance(value, Real) and not is_finite_above(value, 0):
            raise ValueError(f"{name} must be positive and finite, not {value!r:.40}")
