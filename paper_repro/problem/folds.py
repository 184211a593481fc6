"""A mesh that folds over itself. Its integrals count some places twice, and no estimate sees it."""

import firedrake as fd
import numpy as np

from ..fem.spaces import is_periodic, owned_cells


def remark_on_folds(mesh: fd.MeshGeometry) -> str | None:
    """If two cells lie on the same side of the facet that they share."""
    dimension, coordinates = mesh.geometric_dimension, mesh.coordinates
    points = coordinates.dat.data_ro_with_halos.reshape(-1, dimension)
    corners = points[coordinates.function_space().cell_node_list]
    # Firedrake orders a facet's vertices alike in both cells, so no form is needed for its normals.
    orientations = np.sign(np.nan_to_num(np.linalg.det(corners[:, 1:] - corners[:, :1])))
    sides = np.outer(orientations, (-1) ** np.arange(dimension + 1))
    facets = mesh.cell_closure[:, -dimension - 2 : -1]
    is_fold = np.abs(np.bincount(facets.ravel(), sides.ravel())) == 2
    (cells,) = is_fold[facets[: owned_cells(mesh)]].any(axis=1).nonzero()
    if not (count := mesh.comm.allreduce(len(cells))):
        return None
    centre = np.concatenate(mesh.comm.allgather(corners[cells[:1]].mean(axis=1)))[0]
    where = ", ".join(f"{component:.3g}" for component in centre)
    cause = "a vertex lies beyond its neighbours"
    if is_periodic(mesh):
        cause = f"a period has fewer than three cells, or {cause}"
    return (
        f"the mesh is folded: {count} cells overlap a neighbour, one of them at ({where}). "
        f"The result may be wrong, whatever its estimate. Perhaps {cause}"
    )
