"""This module notices when refinement resolves the corners of a polygon that stands for a curve.

The stress is singular at each such corner, however flat it is. So a tighter accuracy moves a peak
stress away from that of the curved body. A *ridge* is where two facets meet: a vertex in 2D, and an
edge in 3D. All calls are collective.
"""

import firedrake as fd
import numpy as np
from mpi4py import MPI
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
# The corners count as favoured if their cells are this many times as likely to be marked as others.
# It is an empirical choice.
_FAVOURED = 2.0


class CornerWatch:
    """This counts the cells that refinement marks, at nearly flat corners and elsewhere."""

    def __init__(self) -> None:
        self._counts = np.zeros((2, 2))  # The axes are "at a corner" and "marked".

    def count(self, mesh: fd.MeshGeometry, marked: NDArray[np.bool_]) -> None:
        if not is_curved(mesh) and mesh.geometric_dimension > 1:
            kinds = 2 * _touches_flat_corner(mesh) + marked
            self._counts += mesh.comm.allreduce(np.bincount(kinds, minlength=4)).reshape(2, 2)

    def warn(self, comm: MPI.Comm) -> None:
        """Warn if a cell at such a corner was clearly more likely to be marked than another."""
        elsewhere, at_corners = self._counts[:, 1] / self._counts.sum(axis=1).clip(1)
        if at_corners > _FAVOURED * elsewhere:
            warn(
                comm,
                "the refinement favours the nearly flat corners of the mesh, whose outline looks "
                "like a sampled curve. The result is that of the polygon, and its stress differs "
                "from the curved body's near each corner. For the curved body, save the mesh with "
                "cells of second order (gmsh -order 2), and open it with read_mesh",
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
