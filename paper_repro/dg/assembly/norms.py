"""This module computes the broken norms (2.7), and measures how discontinuous a function is.

Every function that returns a norm or a measure is collective.
"""

import math

import firedrake as fd
import ufl
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr
from ufl.domain import extract_domains, extract_unique_domain

from ..common.arguments import require_choice
from ..common.off_tape import off_tape
from ..common.rounding import AMPLIFIED
from ..fem.evaluation import integral
from ..fem.powers import modulus_power
from ..fem.spaces import cell_count
from ..fem.transfer import converter
from ..method.facets import facet_sizes, jump
from ..method.settings import FACET_SIZES, FacetSize

# A norm's quadrature is exact for polynomials of this many degrees above the square of u. That is
# an empirical allowance for an exact solution in the expression, which is rarely a polynomial.
_EXTRA_DEGREE = 6


@off_tape
def lebesgue_norm(u: Expr, p: float = 2) -> float:
    """Return the L^p norm (∫ |u|^p dx)^(1/p).

    Args:
        u: A `Function`, or an expression such as `result.u - exact`. Functions on different
            meshes are compared on the mesh with the most cells.
        p: The exponent, a finite number of at least 1.

    Returns:
        The norm, the same on all ranks. The call is collective.

    Raises:
        ValueError: If `p` is invalid, or `u` is on no mesh.
    """
    mesh, degree = _mesh_and_degree(u := _on_one_mesh(u), p)
    return _root(modulus_power(u, p) * fd.dx(domain=mesh, degree=degree), p)


@off_tape
def jump_seminorm(u: Expr, p: float = 2, facet_size: FacetSize = "facet") -> float:
    """Return the seminorm (Σ_e h_e^(1-p) ∫_e |⟦u⟧|^p ds)^(1/p), over the interior facets e.

    Args:
        u: A `Function`, or an expression such as `result.u - exact`. Functions on different
            meshes are compared on the mesh with the most cells.
        p: The exponent, a finite number of at least 1.
        facet_size: The meaning of h_e. With "facet" it is the size of the facet, and with "cell"
            it is the mean diameter of the two cells beside it.

    Returns:
        The seminorm, the same on all ranks. The call is collective.

    Raises:
        ValueError: If `p` or `facet_size` is invalid, or `u` is on no mesh.
    """
    return _root(_jumps(_on_one_mesh(u), p, facet_size), p)


@off_tape
def broken_seminorm(u: Expr, p: float = 2, facet_size: FacetSize = "facet") -> float:
    """Return the broken W^(1,p) seminorm (2.7) of the paper.

    Its p-th power is Σ_K ∫_K |∇u|^p dx + Σ_e h_e^(1-p) ∫_e |⟦u⟧|^p ds, over the cells K and the
    interior facets e.

    Args:
        u: A `Function`, or an expression such as `result.u - exact`. Functions on different
            meshes are compared on the mesh with the most cells.
        p: The exponent, a finite number of at least 1.
        facet_size: The meaning of h_e. With "facet" it is the size of the facet, and with "cell"
            it is the mean diameter of the two cells beside it.

    Returns:
        The seminorm, the same on all ranks. The call is collective.

    Raises:
        ValueError: If `p` or `facet_size` is invalid, or `u` is on no mesh.
    """
    mesh, degree = _mesh_and_degree(u := _on_one_mesh(u), p)
    cells = modulus_power(ufl.grad(u), p) * fd.dx(domain=mesh, degree=degree)
    return _root(cells + _jumps(u, p, facet_size), p)


@off_tape
def broken_norm(u: Expr, p: float = 2, facet_size: FacetSize = "facet") -> float:
    """Return the broken W^(1,p) norm (‖u‖^p + |u|^p)^(1/p).

    Here ‖u‖ is the `lebesgue_norm`, and |u| is the `broken_seminorm`.

    Args:
        u: A `Function`, or an expression such as `result.u - exact`. Functions on different
            meshes are compared on the mesh with the most cells.
        p: The exponent, a finite number of at least 1.
        facet_size: The meaning of h_e. With "facet" it is the size of the facet, and with "cell"
            it is the mean diameter of the two cells beside it.

    Returns:
        The norm, the same on all ranks. The call is collective.

    Raises:
        ValueError: If `p` or `facet_size` is invalid, or `u` is on no mesh.
    """
    u = _on_one_mesh(u)
    return float((lebesgue_norm(u, p) ** p + broken_seminorm(u, p, facet_size) ** p) ** (1 / p))


def _on_one_mesh(u: Expr) -> Expr:
    """Return `u` with all its functions taken to the one of their meshes with the most cells."""
    if len(meshes := extract_domains(u)) < 2:
        return u
    return converter(max(meshes, key=cell_count))(u)


def _jumps(u: Expr, p: float, facet_size: FacetSize) -> ufl.Form:
    require_choice("facet_size", facet_size, FACET_SIZES)
    mesh, degree = _mesh_and_degree(u, p)
    h, _ = facet_sizes(mesh, facet_size)
    return h * modulus_power(jump(u) / h, p) * fd.dS(domain=mesh, degree=degree)


def _mesh_and_degree(u: Expr, p: float) -> tuple[fd.MeshGeometry, int]:
    """Return the mesh of `u`, and the degree of the quadrature for its p-th power."""
    if not 1 <= p < math.inf:
        raise ValueError(f"a norm needs a finite p ≥ 1, not {p!r:.40}")
    mesh = extract_unique_domain(u)
    if mesh is None:
        raise ValueError("a norm needs an expression on a mesh")
    q = max((f.ufl_element().degree() for f in extract_coefficients(u)), default=1)
    return mesh, max(2 * q + _EXTRA_DEGREE, math.ceil(p * q))


def _root(form: ufl.Form, p: float) -> float:
    # Rounding can leave a sum of squares just below zero.
    return float(abs(integral(form)) ** (1 / p))


def discontinuity(u: fd.Function) -> float:
    """Return the size of the jumps of `u`, relative to the size of its gradient.

    The ratio is 0 for a continuous function, and huge for a piecewise constant one.
    """
    if not u.function_space().finat_element.is_dg():
        return 0.0
    return root_of_ratio(*map(integral, discontinuity_integrals(u)))


def discontinuity_integrals(u: fd.Function) -> tuple[ufl.Form, ufl.Form]:
    """Return the forms Σ_e ∫_e |⟦u⟧|² / h_e ds and ∫ |∇u|² dx, which `discontinuity` compares."""
    mesh, degree = u.function_space().mesh(), 2 * u.ufl_element().degree()
    h, size = facet_sizes(mesh, "cell")
    jumps = modulus_power(jump(u), 2) / h * fd.dS(mesh, degree=degree)
    # Where u is constant, its jumps and its gradient are both rounding. The second term keeps
    # their ratio small there.
    cells = modulus_power(ufl.grad(u), 2) + modulus_power(AMPLIFIED * u / size, 2)
    return jumps, cells * fd.dx(mesh, degree=degree)


def root_of_ratio(jumps: float, cells: float) -> float:
    return math.sqrt(abs(jumps / cells)) if jumps else 0.0
