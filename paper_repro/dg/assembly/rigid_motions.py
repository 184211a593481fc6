"""This module finds the connected parts of a mesh, and the rigid motions that are free in each.

A clamp stops all rigid motions of its part. A roller, a sliding wall or a term in u may stop only
some. Whatever takes a mesh, a space or a functional here is collective.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from scipy.linalg import null_space, qr
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from ufl.core.expr import Expr

from ..common.rounding import AMPLIFIED
from ..fem.evaluation import assembled
from ..fem.kinds import Reals, Space
from ..fem.spaces import cell_nodes, is_periodic, modal_space, owned_nodes
from ..method.functional import Functional, spins
from ..problem.statement import Place
from .assemblers import Vector

Indices = NDArray[np.integer]

# The force of a term in u is compared between each of these pairs of values of u. They are an
# empirical choice, of both signs and many sizes, because a term may act on one side or far out.
_PROBES = ((1e-4, 1), (1, 1e4), (-1e-4, -1), (-1, -1e4), (1, -1))
# A density in u is probed at strains of this size, which lie inside the domain of any solid.
_PROBE_STRAIN = 0.05


@dataclass(frozen=True)
class Part:
    """A connected part of the mesh that has a free rigid motion.

    Attributes:
        nodes: A mask of this rank's nodes that lie in the part.
        anchor: One of those nodes on one rank, and None on all other ranks.
        place: The words by which a message refers to the part.
        directions: The directions of its free translations, as orthonormal rows.
        rotations: The other rigid motions that nothing resists, as vector fields.
        is_unsupported: True if nothing resists any of its rigid motions.
    """

    nodes: NDArray[np.bool_]
    anchor: int | None
    place: str
    directions: Reals
    rotations: list[Expr]
    is_unsupported: bool

    @property
    def pinned(self) -> Indices:
        """Return one component for each free direction, such that fixing them stops all these."""
        return qr(self.directions, pivoting=True)[2][: len(self.directions)]


def loose_parts(functional: Functional) -> list[Part]:
    """Return the connected parts of the mesh that have a free rigid motion.

    Cells are connected through their facets, and in a continuous space through their vertices too.
    """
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

    # The labels go through a Function, to reach the halo: the owner of a node need not own a cell
    # around it.
    label = fd.Function(cells)
    label.dat.data[cell_nodes(cells)[:, 0]] = by_cell
    by_node = np.full(space.node_count, -1)
    around = label.dat.data_ro_with_halos[cells.cell_node_list]
    by_node[space.cell_node_list] = around
    held = _clamped_parts(functional, label)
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
    """Return the pairs of cells that share a facet, as nodes of the piecewise constant space."""
    corners = np.sort(fd.FunctionSpace(cells.mesh(), "CG", 1).cell_node_list, axis=1)
    facets = np.vstack([np.delete(corners, k, axis=1) for k in range(corners.shape[1])])
    order = np.lexsort(facets.T)
    owners = np.tile(cells.cell_node_list[:, 0], corners.shape[1])[order]
    is_shared = (facets[order][1:] == facets[order][:-1]).all(axis=1)
    return np.column_stack([owners[1:], owners[:-1]])[is_shared]


def _components(space: Space, groups: Indices) -> tuple[int, Indices]:
    """Return the number of connected components on all ranks, and the component of each node.

    The nodes in one row of `groups` are connected with each other.
    """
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


def _clamped_parts(functional: Functional, label: fd.Function) -> set[int]:
    """Return the labels of the parts that touch a clamp. `label` holds the part of each cell."""
    if not (clamps := functional.problem.clamps):
        return set()
    skeleton, cell = functional.problem.skeleton, fd.TestFunction(label.function_space())
    areas = assembled(sum(skeleton.held(marker, cell, 0) for marker in clamps))
    here = np.unique(label.dat.data_ro[areas.dat.data_ro > 0])
    return {int(part) for parts in label.comm.allgather(here) for part in parts}


def _place(mesh: fd.MeshGeometry, cells: NDArray[np.bool_], count: int) -> str:
    """Describe the part with these `cells` for a message. The mesh has `count` parts."""
    comm, coordinates = mesh.comm, mesh.coordinates
    corners = coordinates.dat.data_ro_with_halos[cell_nodes(coordinates.function_space())[cells]]
    size = comm.allreduce(len(corners))
    centre = comm.allreduce(corners.mean(axis=1).sum(axis=0)) / size
    where = ", ".join(f"{component:.3g}" for component in np.atleast_1d(centre))
    loose = f"a part of the mesh ({size} cells around ({where})) that shares no facet with the rest"
    return "the body" if count == 1 else loose


class RigidMotions:
    """A basis of the rigid motions, with the test of which of their combinations are free.

    The translations come first, and then the rotations. All have values of about 1 on the mesh.
    """

    def __init__(self, functional: Functional) -> None:
        self._functional, mesh = functional, functional.problem.mesh
        shape = functional.problem.shape
        corners = mesh.coordinates.dat.data_ro.reshape(-1, mesh.geometric_dimension)
        self._components = math.prod(shape)
        self._fields: list[Expr] = [
            fd.Constant(unit.reshape(shape)) for unit in np.eye(self._components)
        ]
        count = mesh.comm.allreduce(len(corners))
        centre = mesh.comm.allreduce(corners.sum(axis=0)) / count
        self._size = math.sqrt(mesh.comm.allreduce(((corners - centre) ** 2).sum()) / count)
        if shape == (mesh.geometric_dimension,) and not is_periodic(mesh):
            arm = fd.SpatialCoordinate(mesh) - fd.Constant(centre)
            self._fields += [ufl.dot(fd.Constant(W / self._size), arm) for W in spins(len(arm))]

    def resistances(self, part_of_cell: NDArray[np.integer], parts: int) -> Reals:
        """Return for each part a positive semidefinite matrix whose kernel is its free motions.

        The shape is (parts, motions, motions). Each restraint adds its Gram matrix, scaled to the
        trace 1 so that its units do not matter.
        """
        comm, count = self._functional.space.comm, len(self._fields)
        total = np.zeros((parts, count, count))
        for by_cell in self._squares():
            squares = np.zeros_like(total)
            finite = np.nan_to_num(by_cell.reshape(-1, count, count), nan=0, posinf=0, neginf=0)
            with np.errstate(all="ignore"):
                np.add.at(squares, part_of_cell, finite)
                squares = comm.allreduce(squares)
                scaled = squares / np.einsum("pii->p", squares)[:, None, None]
            total += np.nan_to_num(scaled, nan=0, posinf=0, neginf=0)
        return total

    def free(self, resistance: Reals) -> tuple[Reals, list[Expr]]:
        """Return the free directions as orthonormal rows, and the other free motions as fields."""
        n, least = self._components, AMPLIFIED * resistance.trace()

        def kernel(matrix: Reals) -> Reals:
            values, vectors = np.linalg.eigh(matrix)
            return vectors[:, values <= least]

        directions, motions = kernel(resistance[:n, :n]), kernel(resistance)
        if directions.size and motions.size:
            motions = motions @ null_space(directions.T @ motions[:n])
        rotations = [
            ufl.dot(fd.Constant(weights * self._size), ufl.as_tensor(self._fields))
            for weights in (motions.T if len(self._fields) > n else ())
        ]
        return directions.T, rotations

    def _squares(self) -> Iterator[Reals]:
        """Yield the Gram matrix of each restraint, integrated over each cell.

        Entry (i, j) is the product of the effects that motions i and j have on the restraint.
        """
        functional, problem = self._functional, self._functional.problem
        skeleton, count = problem.skeleton, len(self._fields)
        space = modal_space(problem.mesh, 0, (count, count))

        def squared(effects: list[Expr]) -> Expr:
            products = [[ufl.inner(one, other) for one in effects] for other in effects]
            return ufl.inner(ufl.as_tensor(products), fd.TestFunction(space))

        for marker in skeleton.partly_held:
            square = squared([skeleton.fixed(marker, field) for field in self._fields])
            # At the midpoints of its edges, a polygon is as round as the circle it stands for.
            degree = 1 if skeleton.is_oblique(marker) else 2
            yield Vector(skeleton.held(marker, square, degree), space).values()
        probes = [fd.Constant(np.zeros(problem.shape)) for _ in range(2)]
        # The directions are random, because a term may vanish along an axis or a diagonal.
        directions = np.random.default_rng(0).standard_normal((self._components, *problem.shape))
        for place, one, other in self._slopes(probes):
            # A force that is the same for every u is a load, and holds nothing.
            square = squared([ufl.inner(one - other, field) for field in self._fields])
            assemble = Vector(functional.problem.over(place, square, 2), space)
            for sizes, direction in product(_PROBES, directions):
                for probe, size in zip(probes, sizes, strict=True):
                    probe.assign(size * direction)
                yield assemble.values()

    def _slopes(self, probes: list[fd.Constant]) -> Iterator[tuple[Place, Expr, Expr]]:
        """Yield the place of each term in u, and its derivatives by u at the two `probes`."""
        problem = self._functional.problem
        for place in problem.potentials:
            one, other = (
                ufl.diff(problem.potential(place, u), u) for u in map(ufl.variable, probes)
            )
            yield place, one, other
        if not problem.has_u_in_density:
            return
        shape = problem.F.ufl_shape
        strains = _PROBE_STRAIN * np.random.default_rng(0).uniform(-1, 1, (2, *shape))
        for rest in (0, np.eye(self._components, shape[-1]).reshape(shape)):
            one, other = map(problem.slope_in_u, map(fd.Constant, rest + strains), probes)
            yield None, one, other
