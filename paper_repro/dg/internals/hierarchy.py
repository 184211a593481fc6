"""This module reads what Firedrake records about a `MeshHierarchy`, which has no public access."""

import firedrake as fd
from firedrake.mg.utils import get_level, physical_node_locations


def place_in_hierarchy(mesh: fd.MeshGeometry) -> tuple[fd.HierarchyBase | None, int]:
    """Return the hierarchy of `mesh` and its level there, or None and 0 if it is in none.

    The level is a fraction for a mesh between two levels, which a hierarchy with several
    refinements per level has.
    """
    hierarchy, level = get_level(mesh)
    return hierarchy, level or 0


def refined_from(mesh: fd.MeshGeometry) -> fd.MeshGeometry | None:
    """Return the mesh that `MeshHierarchy` or `refine_marked_elements` refined to make `mesh`."""
    hierarchy, level = place_in_hierarchy(mesh)
    if hierarchy is not None and level:
        return hierarchy[0]
    return getattr(mesh, "_adaptive_parent", None)


def vertices_for_transfer(mesh: fd.MeshGeometry) -> fd.Function:
    """Return the coordinates of the vertices that Firedrake uses to transfer between levels.

    Firedrake caches them at the first transfer, and does not notice if the mesh moves later.
    This is collective.
    """
    return physical_node_locations(fd.FunctionSpace(mesh, "CG", 1))
