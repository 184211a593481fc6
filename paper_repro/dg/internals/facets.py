"""This module finds the facets of cells and of markers, by the numbers that PETSc gives them.

It relies on two things that Firedrake does not document: the layout of `cell_closure`, and the
label that it puts on the boundary. Forms would give the same answers, but each would have to be
compiled. There is no public path beside this one, so `tests/dg/problem/test_meshes.py` compares it
with the geometry. Nothing here is collective, and the results include this rank's halo.
"""

import firedrake as fd
import numpy as np
from numpy.typing import NDArray


def facets_of_cells(mesh: fd.MeshGeometry) -> NDArray[np.int32]:
    """Return the facets of each cell, with the shape (cells, d + 1). Halo cells come last.

    Facet k lies opposite the cell's vertex k.
    """
    dimension = mesh.topological_dimension
    # A row of the closure lists the cell's vertices first, and ends with its facets and itself.
    facets: NDArray[np.int32] = mesh.cell_closure[:, -dimension - 2 : -1]
    return facets[:, ::-1] if dimension == 1 else facets  # An interval's facet k is its vertex k.


def count_own_cells(mesh: fd.MeshGeometry) -> int:
    """Return the number of cells that this rank owns, which come before those of the halo."""
    return int(mesh.cell_set.size)


def cells_in_regions(mesh: fd.MeshGeometry) -> NDArray[np.int64]:
    """Return for each cell the largest tag of a region that it lies in, or else 0."""
    plex, cells = mesh.topology_dm, mesh.cell_closure[:, -1]
    regions = np.zeros(len(cells), np.int64)
    for tag in sorted(plex.getLabelIdIS("Cell Sets").indices if plex.hasLabel("Cell Sets") else ()):
        if plex.getStratumSize("Cell Sets", tag):
            regions[np.isin(cells, plex.getStratumIS("Cell Sets", tag).indices)] = abs(tag)
    return regions


def boundary_facets(mesh: fd.MeshGeometry) -> NDArray[np.int32]:
    """Return the facets on the boundary of the domain."""
    return labelled_facets(mesh, "exterior_facets", 1)


def labelled_facets(mesh: fd.MeshGeometry, label: str, value: int) -> NDArray[np.int32]:
    """Return the facets that have this `value` in one of PETSc's labels."""
    plex = mesh.topology_dm
    if not plex.getStratumSize(label, value):
        return np.empty(0, np.int32)
    points = plex.getStratumIS(label, value).indices  # These include edges and vertices.
    first, end = plex.getHeightStratum(1)
    return points[(first <= points) & (points < end)]
