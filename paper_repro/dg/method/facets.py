"""Where a penalty acts.

Facet sizes and jumps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import firedrake as fd
import ufl
from firedrake import MeshGeometry
from ufl import Form, avg, inner
from ufl.core.expr import Expr

from ..fem.kinds import Integrals
from ..problem.skeleton import Marker, Skeleton
from .quadrature import Quadrature


def facet_sizes(mesh: MeshGeometry, facet_size: str) -> tuple[Expr, Expr]:
    """h_e on interior and on boundary facets."""
    dimension = mesh.topological_dimension
    # A point has no size, so intervals always take their cells'.
    if facet_size == "cell" or dimension == 1:
        diameter = ufl.CellVolume(mesh) if dimension == 1 else ufl.CellDiameter(mesh)
        return avg(diameter), diameter
    area = ufl.FacetArea(mesh)
    size = area if dimension == 2 else ufl.sqrt(2 * area)
    return size("+"), size


def cell_height(mesh: MeshGeometry) -> Expr:
    """On a facet: its distance from the cell's other vertex."""
    return mesh.topological_dimension * ufl.CellVolume(mesh) / ufl.FacetArea(mesh)


def jump(u: Expr) -> Expr:
    """(2.5)"""
    return u("+") - u("-")


def tensor_jump(u: Expr, mesh: MeshGeometry) -> Expr:
    """⟦u ⊗ n⟧ of (2.6)."""
    return dyad(jump(u), ufl.FacetNormal(mesh)("+"))


def dyad(u: Expr, normal: Expr) -> Expr:
    return ufl.outer(u, normal) if u.ufl_shape else u * normal


def facet_indicators(mesh: MeshGeometry) -> list[Expr]:
    """For each of a simplex's facets, 1 on that facet and 0 on its others."""
    normal = ufl.classes.ReferenceNormal(mesh)
    # The reference simplex has the normals -e_k on d facets. Its other normal is positive.
    along_axes = [ufl.conditional(component < -0.5, 1, 0) for component in normal]
    return [1 - sum(along_axes), *along_axes]


Side = Callable[[Expr], Expr]
Integrand = Callable[[Expr, Side], Expr]


@dataclass(frozen=True)
class Facets:
    """Where a penalty acts: the interior facets and those with Dirichlet data."""

    u: fd.Function
    skeleton: Skeleton
    dirichlet: dict[Marker, Expr]
    facet_size: str
    quadrature: Quadrature

    def interior(self, integrand: Integrand) -> Integrals:
        """Σ h_e ∫ integrand(⟦u⟧ / h_e, side), where `side` averages a cell quantity."""
        h, _ = facet_sizes(self.skeleton.mesh, self.facet_size)
        return self.skeleton.interior(h * integrand(jump(self.u) / h, avg), self.quadrature.jumps)

    def boundary(self, integrand: Integrand) -> Integrals:
        """The same sum over the Dirichlet facets, where ⟦u⟧ = u - u₀ by (3.5)."""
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
    """Σ ∫ {stiffness} |⟦u⟧|² / h_e"""

    def integrand(slip: Expr, side: Side) -> Expr:
        return side(stiffness) * inner(slip, slip)

    return facets.interior(integrand) + facets.boundary(integrand)
