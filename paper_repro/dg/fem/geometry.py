"""This module gives the shapes of a mesh's cells as arrays, without compiling a kernel.

Each cell is the image of the reference simplex under a polynomial map, whose derivative is the
Jacobian J. A cell is *straight* if that map has degree 1, and else *curved*. Facet k of a cell lies
opposite its vertex k.
"""

import FIAT
import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from ..internals.facets import facets_of_cells
from .kinds import Reals
from .spaces import corners_of, function_space, is_periodic, mapped


def jacobians(mesh: fd.MeshGeometry, points: Reals) -> Reals:
    """Return J at these points of the reference simplex, with the shape (cells, points, d, d).

    The cells are in the mesh's order, and those of the halo come last.
    """
    directions = np.eye(mesh.topological_dimension, dtype=int).tolist()
    return np.stack([mapped(mesh, points, tuple(each)) for each in directions], axis=-1)


def determinants(mesh: fd.MeshGeometry, degree: int) -> tuple[Reals, Reals, Reals]:
    """Return the points and the weights of a quadrature rule, and det J there in each cell."""
    rule = FIAT.create_quadrature(FIAT.ufc_simplex(mesh.topological_dimension), degree)
    points = np.array(rule.get_points())
    return points, np.array(rule.get_weights()), np.linalg.det(jacobians(mesh, points))


def chords(corners: Reals) -> Reals:
    """Return J of the straight cells with these `corners`, of the shape (..., d + 1, d)."""
    return (corners[..., 1:, :] - corners[..., :1, :]).mT


def outward_normals(jacobian: Reals) -> Reals:
    """Return the unit normal of each facet, with the shape (..., d + 1, d), for each `jacobian`."""
    slopes = np.linalg.inv(jacobian)  # Row k is the gradient of barycentric coordinate k + 1.
    normals = np.concatenate([slopes.sum(axis=-2, keepdims=True), -slopes], axis=-2)
    return np.array(normals / np.linalg.norm(normals, axis=-1, keepdims=True))


def beyond(mesh: fd.MeshGeometry, numbers: NDArray[np.integer]) -> NDArray[np.int64]:
    """Return the number of the cell beyond each facet, or -1, with the shape (cells, d + 1).

    `numbers` has an integer of at least 0 for each cell, in the mesh's order and with the halo.
    """
    facets, own = facets_of_cells(mesh), numbers.reshape(-1, 1) + 1
    both = np.bincount(facets.ravel(), np.broadcast_to(own, facets.shape).ravel())
    return np.array(both[facets] - own - 1, dtype=np.int64)


def polygon(mesh: fd.MeshGeometry) -> fd.MeshGeometry:
    """Return a mesh with the same vertices and markers, and straight cells. It is collective."""
    shape = (mesh.geometric_dimension,)
    space = function_space(
        mesh, "DG" if is_periodic(mesh) else "CG", 1, shape, variant="equispaced"
    )
    vertices = fd.Function(space)
    vertices.dat.data_with_halos.reshape(-1, *shape)[space.cell_node_list] = corners_of(mesh)
    return fd.Mesh(vertices)
