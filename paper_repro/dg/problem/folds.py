"""This module refuses meshes that describe no domain: not finite, flat, or folded over themselves.

Users may move the vertices at any time, so a solve repeats the check when they have moved. All
checks are collective. `corners` has the shape (cells, d + 1, d), and includes the halo.
"""

import firedrake as fd
import numpy as np
from numpy.typing import NDArray
from ufl import classes
from ufl.algorithms import expand_indices
from ufl.corealg.traversal import unique_pre_traversal

from ..common.rounding import AMPLIFIED, LAST_DIGITS
from ..fem.geometry import determinants
from ..fem.intervals import lowered
from ..fem.kinds import Reals
from ..fem.spaces import (
    corners_of,
    curvature_surplus,
    geometry_degree,
    is_curved,
    is_periodic,
    owned_cells,
)
from ..internals.facets import facets_of_cells
from ..internals.hierarchy import refined_from
from .probes import Probe
from .statement import Statement

MOST_GEOMETRY_DEGREE = {1: 10, 2: 10, 3: 6}
"""The highest degree of curved cells in each dimension. The unknown needs at least that degree."""


def require_supported_mesh(mesh: object) -> None:
    """Raise a `TypeError` or a `ValueError` unless a problem can be stated on `mesh`."""
    if not isinstance(mesh, fd.MeshGeometry):
        raise TypeError(f"mesh must be a Firedrake mesh, not {type(mesh).__name__}")
    flat = mesh.topological_dimension == mesh.geometric_dimension
    if not (flat and mesh.ufl_cell().is_simplex):
        raise ValueError(
            "the mesh must consist of intervals on a line, triangles in a plane, or tetrahedra. "
            "read_mesh splits the other cells of a file into these"
        )
    if geometry_degree(mesh) > (most := MOST_GEOMETRY_DEGREE[mesh.geometric_dimension]):
        raise ValueError(
            f"the coordinates have degree {geometry_degree(mesh)}: the limit is {most}"
        )
    origin = mesh
    while not is_curved(mesh) and (origin := refined_from(origin)) is not None:
        if is_curved(origin):
            raise ValueError(
                "this mesh has lost its curved boundary, since Firedrake's MeshHierarchy and "
                "refine_marked_elements make all cells straight. State the problem on the curved "
                "mesh, and refine it by minimise(..., accuracy=...) or by convergence"
            )
    # Each solve checks this too, but the density is probed on the mesh before any solve.
    require_finite_coordinates(mesh)


def require_sound_mesh(problem: Statement) -> None:
    """Raise a `ValueError` for a vertex that is not finite, a flat cell, or a fold.

    A fold is a facet whose two cells lie on the same side of it.
    """
    mesh, corners = problem.mesh, corners_of(problem.mesh)
    require_finite_coordinates(mesh)
    dimension, edges = mesh.geometric_dimension, corners[:, 1:] - corners[:, :1]
    with np.errstate(all="ignore"):
        volumes, lengths = np.linalg.det(edges), np.linalg.norm(edges, axis=2)
    if where := _describe_cells(
        mesh, corners, ~(abs(volumes) > LAST_DIGITS * lengths.prod(axis=1))
    ):
        raise ValueError(
            f"the mesh has flat cells, which have no {('length', 'area', 'volume')[dimension - 1]}"
            f": {where}. Perhaps vertices coincide, or a plane mesh does not lie in the plane z = 0"
        )
    if is_curved(mesh):
        _require_upright_maps(mesh, corners, volumes)
    # Firedrake orders a facet's vertices alike in both cells. So the sign of a cell's volume says
    # on which side of each facet the cell lies, and the two signs at a sound facet cancel.
    sides = np.outer(np.sign(volumes), (-1) ** np.arange(dimension + 1))
    facets = facets_of_cells(mesh)
    is_fold = (np.abs(np.bincount(facets.ravel(), sides.ravel())) == 2)[facets]
    if not (where := _describe_cells(mesh, corners, is_fold.any(axis=1))):
        return
    cause = "a vertex lies beyond its neighbours"
    if is_periodic(mesh):
        if _is_strip(problem, corners, is_fold):
            return
        cause = f"a period has fewer than three cells, or {cause}"
    raise ValueError(f"the mesh is folded, so that neighbours overlap: {where}. Perhaps {cause}")


def _require_upright_maps(mesh: fd.MeshGeometry, corners: Reals, volumes: Reals) -> None:
    """Refuse a curved cell in which det J has, at some point, not the sign of its `volumes`."""
    # The points lie inside the cell, since det J may vanish at a vertex without harm.
    *_, values = determinants(mesh, 2 * curvature_surplus(mesh) + 2)
    if where := _describe_cells(mesh, corners, (values.T * np.sign(volumes)).min(axis=0) <= 0):
        raise ValueError(
            f"the mesh has curved cells that are turned inside out in part: {where}. Make the "
            "mesh finer there, or set Mesh.HighOrderOptimize = 2 in Gmsh"
        )


def require_finite_coordinates(mesh: fd.MeshGeometry) -> None:
    """Raise a `ValueError` if a coordinate of the mesh is NaN or infinite."""
    points = mesh.coordinates.dat.data_ro.reshape(-1, mesh.geometric_dimension)
    bad = points[~np.isfinite(points).all(axis=1)]
    if count := mesh.comm.allreduce(len(bad)):
        raise ValueError(
            f"the mesh has vertices with a coordinate that is NaN or infinite: {count:,} of them, "
            f"one at {_first_point(mesh, bad)}. Check what was assigned to mesh.coordinates"
        )


def _first_point(mesh: fd.MeshGeometry, points: Reals) -> str:
    """Return the first of the `points` of all ranks, as text."""
    point = np.concatenate(mesh.comm.allgather(points[:1]))[0]
    return f"({', '.join(f'{part:.3g}' for part in point)})"


def _describe_cells(mesh: fd.MeshGeometry, corners: Reals, is_bad: NDArray[np.bool_]) -> str | None:
    """Return how many cells are bad and where one of them lies, or None if no rank has any."""
    (cells,) = is_bad[: owned_cells(mesh)].nonzero()
    if not (count := mesh.comm.allreduce(len(cells))):
        return None
    return f"{count:,} of them, one at {_first_point(mesh, corners[cells[:1]].mean(axis=1))}"


def _is_strip(problem: Statement, corners: Reals, is_fold: NDArray[np.bool_]) -> bool:
    """Return whether the folds lie only across axes along which nothing varies and no flux passes.

    Firedrake lays the cells of a period of two on top of each other, which does no harm to such a
    strip. `is_fold` has the shape (cells, facets).
    """
    cells, opposite = is_fold.nonzero()
    count = corners.shape[1]
    others = np.array([np.delete(np.arange(count), k) for k in range(count)])[opposite]
    extents = np.ptp(corners[cells[:, None], others], axis=1)
    is_across = extents <= LAST_DIGITS * abs(corners).max(initial=0.0)
    tally = np.append(is_across.sum(axis=0), (~is_across.any(axis=1)).sum())
    *along, oblique = problem.mesh.comm.allreduce(tally)
    axes = np.nonzero(along)[0]
    if oblique or _may_vary(problem, set(axes)):
        return False
    # No flux passes if W is even in the derivatives across the strip. This is tested at one
    # arbitrary small gradient, whose entries all differ.
    F = 0.1 * np.sin(np.arange(1.0, 1 + np.prod(problem.F.ufl_shape))).reshape(problem.F.ufl_shape)
    mirrors = (np.where(np.arange(count - 1) == axis, -1, 1) for axis in axes)
    own, *mirrored = Probe(problem)(F, *(F * mirror for mirror in mirrors))
    return bool(np.allclose(mirrored, own, rtol=AMPLIFIED, atol=0))


def _may_vary(problem: Statement, axes: set[int]) -> bool:
    """Return whether any term contains a `Function`, or a coordinate along these axes."""
    parts = [
        expand_indices(lowered(term[index] if index else term))
        for term in problem.terms
        for index in np.ndindex(term.ufl_shape)
    ]
    for node in (node for part in parts for node in unique_pre_traversal(part)):
        if isinstance(node, fd.Function):
            return True
        whole, index = node.ufl_operands if isinstance(node, classes.Indexed) else (None, [0])
        if isinstance(whole, classes.SpatialCoordinate) and int(index[0]) in axes:
            return True
    return False
