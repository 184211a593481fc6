"""This module defines the size h_e of a facet, the jumps across it, and the sums of a penalty.

    ⟦u⟧     = u⁺ - u⁻                  on an interior facet    (2.5)
    ⟦u ⊗ n⟧ = u⁺ ⊗ n⁺ + u⁻ ⊗ n⁻        on an interior facet    (2.6)
    ⟦u⟧     = u - u₀                   on a Dirichlet facet    (3.5)

On a roller or a sliding wall, only the fixed part of u - u₀ counts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import firedrake as fd
import ufl
from firedrake import MeshGeometry
from ufl import Form, avg, inner
from ufl.core.expr import Expr

from ..fem.kinds import Integrals
from ..fem.spaces import is_curved
from ..problem.skeleton import Marker, Skeleton
from .quadrature import Quadrature
from .settings import FacetSize


def facet_sizes(mesh: MeshGeometry, facet_size: FacetSize) -> tuple[Expr, Expr]:
    """Return h_e on interior facets, and h_e on boundary facets.

    For "facet" it is the length of an edge, or (2 · area)^(1/2) for a triangle. For "cell" it is
    the mean diameter of the adjacent cells.
    """
    dimension = mesh.topological_dimension
    # A point has no size, so intervals always take their cells'.
    if facet_size == "cell" or dimension == 1:
        diameter = cell_diameter(mesh)
        return avg(diameter), diameter
    area = ufl.FacetArea(mesh)
    size = area if dimension == 2 else ufl.sqrt(2 * area)
    return size("+"), size


def cell_diameter(mesh: MeshGeometry) -> Expr:
    """Return the longest edge of a cell. A curved cell is replaced by its linearisation."""
    if mesh.topological_dimension == 1:
        return ufl.CellVolume(mesh)
    if not is_curved(mesh):
        return ufl.CellDiameter(mesh)
    J = ufl.Jacobian(mesh)
    edges = [J[:, k] for k in range(mesh.topological_dimension)]
    edges += [one - other for one, other in combinations(edges, 2)]
    return ufl.sqrt(reduce(ufl.max_value, (inner(edge, edge) for edge in edges)))


def cell_height(mesh: MeshGeometry) -> Expr:
    """Return the distance from a facet to the opposite vertex of its cell."""
    return mesh.topological_dimension * ufl.CellVolume(mesh) / ufl.FacetArea(mesh)


def jump(u: Expr) -> Expr:
    """Return ⟦u⟧ of (2.5), which has the shape of u."""
    return u("+") - u("-")


def tensor_jump(u: Expr, mesh: MeshGeometry) -> Expr:
    """Return ⟦u ⊗ n⟧ of (2.6), which has the shape of ∇u."""
    return dyad(jump(u), ufl.FacetNormal(mesh)("+"))


def dyad(u: Expr, normal: Expr) -> Expr:
    """Return u ⊗ n, which for a scalar u is the vector u n."""
    return ufl.outer(u, normal) if u.ufl_shape else u * normal


def facet_indicators(mesh: MeshGeometry) -> list[Expr]:
    """Return d + 1 expressions, of which number k is 1 on a cell's facet k and 0 on its others."""
    normal = ufl.classes.ReferenceNormal(mesh)
    # The reference simplex has the normals -e_k on d facets. Its other normal is positive.
    along_axes = [ufl.conditional(component < -0.5, 1, 0) for component in normal]
    return [1 - sum(along_axes), *along_axes]


Side = Callable[[Expr], Expr]
"""A `Side` takes a quantity of the cells to a facet: by its mean inside, and as it is outside."""
Integrand = Callable[[Expr, Side], Expr]


@dataclass(frozen=True)
class Facets:
    """`Facets` sums an integrand over the facets on which a penalty acts.

    Attributes:
        u: The function whose jumps are taken.
        skeleton: The facets of the mesh, by their role.
        dirichlet: The data u₀ for each support.
        facet_size: The definition of h_e, as in `Method`.
        quadrature: The degrees of the rules.
    """

    u: fd.Function
    skeleton: Skeleton
    dirichlet: dict[Marker, Expr]
    facet_size: FacetSize
    quadrature: Quadrature

    def interior(self, integrand: Integrand) -> Integrals:
        """Return Σ h_e ∫_e integrand(⟦u⟧ / h_e, side) over the interior facets.

        With the integrand |·|^p, this is the paper's Σ h_e^(1-p) ∫_e |⟦u⟧|^p.
        """
        h, _ = facet_sizes(self.skeleton.mesh, self.facet_size)
        return self.skeleton.interior(h * integrand(jump(self.u) / h, avg), self.quadrature.jumps)

    def boundary(self, integrand: Integrand) -> Integrals:
        """Return Σ h_e ∫_e integrand((u - u₀) / h_e, side) over the Dirichlet facets, or 0."""
        _, h = facet_sizes(self.skeleton.mesh, self.facet_size)
        return sum(
            self.skeleton.held(
                marker,
                h * integrand(self.skeleton.fixed(marker, self.u - data) / h, lambda value: value),
                self.quadrature.boundary,
            )
            for marker, data in self.dirichlet.items()
        )


def squared_jumps(facets: Facets, stiffness: Expr) -> Form:
    """Return Σ ∫_e {stiffness} |⟦u⟧|² / h_e over the interior and the Dirichlet facets."""

    def integrand(slip: Expr, side: Side) -> Expr:
        return side(stiffness) * inner(slip, slip)

    return facets.interior(integrand) + facets.boundary(integrand)
