"""This module notices when refinement resolves the corners of a polygon that stands for a curve.

The stress is singular at each such corner, however flat it is. So a tighter accuracy moves a peak
stress away from that of the curved body. A *ridge* is where two facets meet: a vertex in 2D, and an
edge in 3D. All calls are collective.
"""

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from ..common.collective import warn
from ..fem.geometry import beyond, chords, outward_normals
from ..fem.spaces import cell_order, corners_of, is_curved, numbered, owned_cells
from ..internals.facets import cells_in_regions

# A corner is nearly flat if the normal turns by an angle between these, in radians. A regular
# polygon of 12 sides or more has such corners, and rounded coordinates explain a smaller angle.
_LEAST_TURN, _MOST_TURN = 1e-3, np.radians(31)
# Fewer different normals than this beside the flat corners may be a taper or a chamfer.
_LEAST_SIDES = 4


def share_at_flat_corners(indicator: fd.Function) -> float:
    """Return the share of the squared error `indicator` in cells at nearly flat corners."""
    mesh, squares = indicator.function_space().mesh(), indicator.dat.data_ro**2
    if is_curved(mesh) or mesh.geometric_dimension == 1:
        return 0.0
    sums = np.array([squares[_touches_flat_corner(mesh)].sum(), squares.sum()])
    part, whole = mesh.comm.allreduce(sums)
    return float(part / whole) if 0 < whole < np.inf else 0.0


def warn_of_sampled_curve(mesh: fd.MeshGeometry, shares: list[float]) -> None:
    """Warn if the `share_at_flat_corners` is above a half, on average over the meshes."""
    if sum(shares) > len(shares) / 2:
        warn(
            mesh.comm,
            "most of the error lies at nearly flat corners of the mesh, so its outline looks like "
            "a sampled curve. The result is that of the polygon, whose stress differs from the "
            "curved body's near each corner. For the curved body, save the mesh with cells of "
            "second order (gmsh -order 2, or Mesh.ElementOrder = 2), and open it with read_mesh",
        )


def _touches_flat_corner(mesh: fd.MeshGeometry) -> NDArray[np.bool_]:
    """Return whether each cell has a vertex on a nearly flat ridge of its region's outline."""
    space, count, dimension = (
        fd.FunctionSpace(mesh, "CG", 1),
        owned_cells(mesh),
        mesh.geometric_dimension,
    )
    vertices = numbered(space).dat.data_ro_with_halos[space.cell_node_list].astype(int)
    regions = cells_in_regions(mesh)
    cells, facets = (beyond(mesh, regions) != regions[:, None])[:count].nonzero()
    normals = outward_normals(chords(corners_of(mesh)[cells]))[np.arange(len(cells)), facets]
    # A ridge of a facet is left when a second vertex is taken from the cell.
    sides, others = (np.arange(dimension + 1) != facets[:, None]).nonzero()
    is_in = (np.arange(dimension + 1) != np.array([facets[sides], others])[..., None]).all(axis=0)
    ridges = np.sort(vertices[cells[sides]][is_in].reshape(-1, dimension - 1))
    keys, normals = (
        np.concatenate(mesh.comm.allgather(each))
        for each in (np.column_stack([regions[cells[sides]], ridges]), normals[sides])
    )
    order = np.lexsort(keys.T)
    keys, normals = keys[order], normals[order]
    turns = np.arccos((normals[1:] * normals[:-1]).sum(axis=1).clip(-1, 1))
    is_flat = (keys[1:] == keys[:-1]).all(axis=1) & (turns > _LEAST_TURN) & (turns < _MOST_TURN)
    beside = np.concatenate([normals[1:][is_flat], normals[:-1][is_flat]])
    # The two regions at an interface have opposite normals, which the squares do not tell apart.
    lines = np.rint(np.einsum("si,sj->sij", beside, beside) / _LEAST_TURN).astype(int)
    is_flat &= len(np.unique(lines, axis=0)) >= _LEAST_SIDES
    return np.array(np.isin(vertices[cell_order(mesh)], keys[1:][is_flat, 1:]).any(axis=1))
