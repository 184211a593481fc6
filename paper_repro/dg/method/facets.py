"""Facet sizes and jumps."""

import ufl
from firedrake import MeshGeometry
from ufl import avg
from ufl.core.expr import Expr


def facet_sizes(mesh: MeshGeometry, reading: str) -> tuple[Expr, Expr]:
    """h_e on interior and on boundary facets."""
    dimension = mesh.topological_dimension
    # A point has no size, so intervals always take their cells'.
    if reading == "cell" or dimension == 1:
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
    along_axes = [ufl.conditional(component < -0.5, 1, 0) for component in normal]
    return [1 - sum(along_axes), *along_axes]
