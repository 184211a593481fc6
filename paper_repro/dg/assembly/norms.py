"""Broken norms (2.7), of a `Function` or of an expression such as u_h - u."""

import math

import firedrake as fd
import ufl
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr
from ufl.domain import extract_domains, extract_unique_domain

from ..common.arguments import require_choice
from ..common.off_tape import off_tape
from ..fem.evaluation import integral
from ..fem.powers import modulus_power
from ..fem.spaces import cell_count
from ..fem.transfer import converter
from ..method.facets import facet_sizes, jump
from ..method.settings import FACET_SIZES

_ROUNDING = 1e-10  # of the values of a computed u


@off_tape
def lebesgue_norm(u: Expr, p: float = 2) -> float:
    """‖u‖ in L^p."""
    mesh, degree = _mesh_and_degree(u := _on_one_mesh(u), p)
    return _root(modulus_power(u, p) * fd.dx(domain=mesh, degree=degree), p)


@off_tape
def jump_seminorm(u: Expr, p: float = 2, facet_size: str = "facet") -> float:
    """(Σ h_e^(1-p) ∫ |⟦u⟧|^p)^(1/p), over the interior facets."""
    return _root(_jumps(_on_one_mesh(u), p, facet_size), p)


@off_tape
def broken_seminorm(u: Expr, p: float = 2, facet_size: str = "facet") -> float:
    """(2.7): the gradient in each cell and the jumps on interior facets."""
    mesh, degree = _mesh_and_degree(u := _on_one_mesh(u), p)
    cells = modulus_power(ufl.grad(u), p) * fd.dx(domain=mesh, degree=degree)
    return _root(cells + _jumps(u, p, facet_size), p)


@off_tape
def broken_norm(u: Expr, p: float = 2, facet_size: str = "facet") -> float:
    """(‖u‖^p + |u|^p)^(1/p), with the L^p norm and (2.7)."""
    u = _on_one_mesh(u)
    return float((lebesgue_norm(u, p) ** p + broken_seminorm(u, p, facet_size) ** p) ** (1 / p))


def _on_one_mesh(u: Expr) -> Expr:
    """That with the most cells."""
    if len(meshes := extract_domains(u)) < 2:
        return u
    return converter(max(meshes, key=cell_count))(u)


def _jumps(u: Expr, p: float, facet_size: str) -> ufl.Form:
    require_choice("facet_size", facet_size, FACET_SIZES)
    mesh, degree = _mesh_and_degree(u, p)
    h, _ = facet_sizes(mesh, facet_size)
    return h * modulus_power(jump(u) / h, p) * fd.dS(domain=mesh, degree=degree)


def _mesh_and_degree(u: Expr, p: float) -> tuple[fd.MeshGeometry, int]:
    if not 1 <= p < math.inf:
        raise ValueError(f"a norm needs a finite p ≥ 1, not {p!r:.40}")
    mesh = extract_unique_domain(u)
    if mesh is None:
        raise ValueError("a norm needs an expression on a mesh")
    q = max((f.ufl_element().degree() for f in extract_coefficients(u)), default=1)
    return mesh, max(2 * q + 6, math.ceil(p * q))


def _root(form: ufl.Form, p: float) -> float:
    # Rounding can leave a sum of squares just below zero.
    return float(abs(integral(form)) ** (1 / p))


def discontinuity(u: fd.Function) -> float:
    """The jumps of u relative to its gradient: 0 if it is continuous, and huge for a staircase."""
    if not u.function_space().finat_element.is_dg():
        return 0.0
    return root_of_ratio(*map(integral, discontinuity_integrals(u)))


def discontinuity_integrals(u: fd.Function) -> tuple[ufl.Form, ufl.Form]:
    mesh, degree = u.function_space().mesh(), 2 * u.ufl_element().degree()
    h, size = facet_sizes(mesh, "cell")
    jumps = modulus_power(jump(u), 2) / h * fd.dS(mesh, degree=degree)
    # Where u is constant, both are rounding errors.
    cells = modulus_power(ufl.grad(u), 2) + modulus_power(_ROUNDING * u / size, 2)
    return jumps, cells * fd.dx(mesh, degree=degree)


def root_of_ratio(jumps: float, cells: float) -> float:
    return math.sqrt(abs(jumps / cells)) if jumps else 0.0
