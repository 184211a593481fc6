"""The connected parts of a mesh that can move as rigid bodies."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from ufl.core.expr import Expr

from .. import internals
from ..fem.evaluation import assembled
from ..fem.kinds import Space
from ..fem.spaces import cell_nodes, owned_nodes
from ..method.functional import Functional
from .motions import RigidMotions

Indices = NDArray[np.integer]


@dataclass(frozen=True)
class Part:
    nodes: NDArray[np.bool_]
    """Which of this rank's nodes it has."""
    anchor: int | None
    """One of these, on one rank only."""
    place: str
    """How a message refers to it."""
    directions: NDArray[np.float64]
    """Those of its free translations, as orthonormal rows."""
    rotations: list[Expr]
    """The other rigid motions that no support resists."""
    is_unsupported: bool

    @property
    def pinned(self) -> Indices:
        """As many components as there are directions, which together stop these."""
        return qr(self.directions, pivoting=True)[2][: len(self.directions)]


def loose_parts(functional: Functional) -> list[Part]:
    """Cells hang together by their facets, and in a continuous space by their vertices too."""
    space, mesh = functional.space, functional.problem.mesh
    cells = fd.FunctionSpace(mesh, "DG", 0)
    if functional.conforming:
        vertices = fd.FunctionSpace(mesh, "CG", 1)
        corners = cell_nodes(vertices)
        count, labels = _components(vertices, corners)
        by_cell = labels[corners[:, 0]]
    else:
        count, labels = _components(cells, _neighbours(cells))
        by_cell = labels[cell_nodes(cells)[:, 0]]
    if count == 1 and functional.problem.clamps:
        return []

    # Through a Function, since the owner of a node need not own a cell around it.
    label = fd.Function(cells)
    label.dat.data[cell_nodes(cells)[:, 0]] = by_cell
    by_node = np.full(space.node_count, -1)
    around = label.dat.data_ro_with_halos[cells.cell_node_list]
    by_node[space.cell_node_list] = around
    held = _held(functional, label)
    by_node = by_node[: owned_nodes(space)]
    motions, parts = RigidMotions(functional), []
    resistances = motions.resistances(label.dat.data_ro.astype(int), count)
    for part in (part for part in range(count) if part not in held):
        directions, rotations = motions.free(resistances[part])
        if len(directions) or rotations:
            nodes, place = by_node == part, _place(mesh, by_cell == part, count)
            first_rank = mesh.comm.allgather(bool(nodes.any())).index(True)
            anchor = int(nodes.argmax()) if mesh.comm.rank == first_rank else None
            is_unsupported = not resistances[part].any()
            parts.append(Part(nodes, anchor, place, directions, rotations, is_unsupported))
    return parts


def _neighbours(cells: Space) -> Indices:
    """The pairs of cells that share a facet."""
    if internals.are_usable():
        from ..internals.cell_blocks import neighbours

        return neighbours(cells)
    corners = np.sort(fd.FunctionSpace(cells.mesh(), "CG", 1).cell_node_list, axis=1)
    facets = np.vstack([np.delete(corners, k, axis=1) for k in range(corners.shape[1])])
    order = np.lexsort(facets.T)
    owners = np.tile(cells.cell_node_list[:, 0], corners.shape[1])[order]
    is_shared = (facets[order][1:] == facets[order][:-1]).all(axis=1)
    return np.column_stack([owners[1:], owners[:-1]])[is_shared]


def _components(space: Space, groups: Indices) -> tuple[int, Indices]:
    """Number the components of the nodes, where each row of `groups` hangs together."""
    comm, size = space.mesh().comm, space.node_count
    count, local = _connect(groups, size)
    if comm.size == 1:
        return count, local
    # A node in the halo joins this rank's component to one of its owner's.
    counts = comm.allgather(count)
    local = local + sum(counts[: comm.rank])
    owners = fd.Function(space)
    owners.dat.data[:] = local[: owned_nodes(space)]
    pairs = np.unique(np.column_stack([local, owners.dat.data_ro_with_halos.astype(int)]), axis=0)
    count, merged = _connect(np.vstack(comm.allgather(pairs)), sum(counts))
    return count, merged[local]


def _connect(groups: Indices, size: int) -> tuple[int, Indices]:
    first, others = np.repeat(groups[:, 0], groups.shape[1] - 1), groups[:, 1:].ravel()
    graph = coo_array((np.ones(len(first), dtype=bool), (first, others)), shape=(size, size))
    return connected_components(graph, directed=False)


def _held(functional: Functional, label: fd.Function) -> set[int]:
    if not (clamps := functional.problem.clamps):
        return set()
    skeleton, cell = functional.problem.skeleton, fd.TestFunction(label.function_space())
    areas = assembled(sum(skeleton.held(marker, cell, 0) for marker in clamps))
    here = np.unique(label.dat.data_ro[areas.dat.data_ro > 0])
    return {int(part) for parts in label.comm.allgather(here) for part in parts}


def _place(mesh: fd.MeshGeometry, cells: NDArray[np.bool_], count: int) -> str:
    comm, coordinates = mesh.comm, mesh.coordinates
    corners = coordinates.dat.data_ro_with_halos[cell_nodes(coordinates.function_space())[cells]]
    size = comm.allreduce(len(corners))
    centre = comm.allreduce(corners.mean(axis=1).sum(axis=0)) / size
    where = ", ".join(f"{component:.3g}" for component in np.atleast_1d(centre))
    loose = f"a part of the mesh ({size} cells around ({where})) that shares no facet with the rest"
    return "the body" if count == 1 else loose
