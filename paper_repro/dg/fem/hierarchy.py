"""The coarser meshes of a `MeshHierarchy`, as far as functions can be taken between them."""

import firedrake as fd
import numpy as np
from firedrake.mg.utils import get_level, physical_node_locations
from numpy.typing import NDArray

from .evaluation import interpolate
from .spaces import cell_count, cell_nodes

_OUTSIDE = 0.5  # of its parent: a cell that was fitted to a curved boundary sticks out less


def coarser_mesh(mesh: fd.MeshGeometry, least_cells: int = 0) -> fd.MeshGeometry | None:
    hierarchy, level = get_level(mesh)
    if hierarchy is None or level < 1 or hierarchy.refinements_per_level != 1:
        return None
    coarse = hierarchy[int(level) - 1]
    if cell_count(coarse) < least_cells:
        return None
    parents = hierarchy.fine_to_coarse_cells[level][:, 0]
    return coarse if _can_transfer(mesh, coarse, parents) else None


def _can_transfer(
    fine: fd.MeshGeometry, coarse: fd.MeshGeometry, parents: NDArray[np.int32]
) -> bool:
    """Firedrake ends the process at a node that it cannot find in the other mesh."""
    points = fine.coordinates.dat.data_ro_with_halos[cell_nodes(fine.coordinates.function_space())]
    nodes = coarse.coordinates.function_space().cell_node_list[parents[: len(points)]]
    corners = coarse.coordinates.dat.data_ro_with_halos[nodes]
    edges = corners[:, 1:] - corners[:, :1]
    try:
        local = (points - corners[:, :1]) @ np.linalg.inv(edges)
    except np.linalg.LinAlgError:  # a parent is flat
        local = np.full_like(points, np.nan)
    is_inside = (local > -_OUTSIDE).all() and (local.sum(axis=2) < 1 + _OUTSIDE).all()
    obstacles = [not is_inside, _has_moved(fine), _has_moved(coarse)]
    return not fine.comm.allreduce(sum(obstacles))


def _has_moved(mesh: fd.MeshGeometry) -> bool:
    """Since the first transfer, from which Firedrake keeps the places of the nodes."""
    kept = physical_node_locations(fd.FunctionSpace(mesh, "CG", 1))
    present = interpolate(fd.Function(kept.function_space()), fd.SpatialCoordinate(mesh))
    extent = np.abs(present.dat.data_ro).max(initial=0.0)
    return not np.allclose(kept.dat.data_ro, present.dat.data_ro, rtol=0, atol=1e-12 * extent)
