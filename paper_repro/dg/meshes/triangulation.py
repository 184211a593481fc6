"""This module turns the records of a file into cells and groups that are known to form a mesh."""

from dataclasses import dataclass

import numpy as np

from ..fem.kinds import Reals
from .records import Elements, Indices, Records, Refusal, damaged
from .simplices import Facets, are_among, distinct

_OUT_OF_PLANE = 1e-12
"""A plane mesh may vary in z by this share of its size, which allows for rounding in Gmsh."""

_LARGEST_TAG = np.iinfo(np.int32).max
"""A PETSc label holds no larger value."""

_LARGEST_COORDINATE = 1e100
"""The volume of a cell, which is a product of three coordinates, must not overflow."""


@dataclass(frozen=True)
class Triangulation:
    """A `Triangulation` is a checked mesh in NumPy arrays, with its vertices numbered from 0."""

    points: Reals
    """These are the coordinates, with the shape (vertices, d)."""
    node_tags: Indices
    """These are the numbers that the vertices have in the file."""
    cells: Indices
    """These are the vertices of the cells, with the shape (cells, d + 1)."""
    regions: dict[int, Indices]
    """This gives the cells of each group."""
    facets: dict[int, Indices]
    """This gives the facets of each group, as vertices with the shape (facets, d)."""
    joined: Indices | None = None
    """This gives each vertex its number on the periodic mesh, if sides are joined."""

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    def nodes(self, vertices: Indices) -> str:
        """Return a phrase that names these vertices by their tags in the file."""
        return _nodes(self.node_tags[vertices])


def _nodes(tags: Indices) -> str:
    return f"node{'s' * (len(tags) > 1)} {', '.join(map(str, tags))}"


class NodeIndex:
    """A `NodeIndex` finds nodes by their tags, which may have gaps of any size."""

    def __init__(self, tags: Indices) -> None:
        self._order = tags.argsort()
        self._tags = tags[self._order]
        if len(repeated := self._tags[1:][np.diff(self._tags) == 0]):
            raise damaged(f"$Nodes has node {repeated[0]} twice")

    def find(self, tags: Indices) -> Indices:
        """Return the position of each of these tags, or -1 for a tag that is absent."""
        if not len(self._tags):
            return np.full_like(tags, -1)
        places = self._tags.searchsorted(tags).clip(max=len(self._tags) - 1)
        return np.where(self._tags[places] == tags, self._order[places], -1)


def triangulate(records: Records) -> Triangulation:
    """Return the mesh that the elements of the highest dimension form, or raise a `Refusal`.

    Repeated cells are dropped, and so are nodes that are in no cell, such as the centre of an arc.
    """
    dimension = max((block.dimension for block in records.elements), default=0)
    if not dimension:
        raise Refusal("has no cells: mesh it with gmsh -2 or gmsh -3")
    index = NodeIndex(records.node_tags)
    for lower in range(dimension - 1):  # These elements are not used, but they are checked.
        _gathered(records.elements, lower, index)
    listed, regions = _gathered(records.elements, dimension, index)
    facets, facet_groups = _gathered(records.elements, dimension - 1, index)

    firsts, cell_of = distinct(np.sort(listed))
    used = np.flatnonzero(np.bincount(listed.ravel()))
    vertex_of = np.full(len(records.points), -1)
    vertex_of[used] = np.arange(len(used))
    mesh = Triangulation(
        _within_own_space(records.points[used], records.node_tags[used], dimension),
        records.node_tags[used],
        vertex_of[listed[firsts]],
        {tag: np.unique(cell_of[members]) for tag, members in regions.items()},
        {tag: vertex_of[facets[members]] for tag, members in facet_groups.items()},
    )
    all_facets = _checked_facets(mesh)
    grouped = np.concatenate([np.empty(0, np.int64), *facet_groups.values()])
    if len(astray := grouped[~are_among(vertex_of[facets[grouped]], all_facets.vertices)]):
        raise Refusal(
            "has a physical point, curve or surface that borders no saved cell, at "
            f"{_nodes(records.node_tags[facets[astray[0]]])}: "
            "put every region into a physical group, and join the parts with Coherence"
        )
    return mesh


def _gathered(
    elements: list[Elements], dimension: int, index: NodeIndex
) -> tuple[Indices, dict[int, Indices]]:
    """Return the elements of one dimension in the file's order, and the members of each group.

    Each element is a row of positions in the list of nodes.
    """
    blocks = [block for block in elements if block.dimension == dimension]
    if not blocks:
        return np.empty((0, dimension + 1), np.int64), {}
    positions = np.concatenate([block.positions for block in blocks])
    order = positions.argsort(kind="stable")
    tags = np.concatenate([block.nodes for block in blocks])[order]
    nodes = index.find(tags)
    if (nodes < 0).any():
        raise damaged(f"an element has node {tags[nodes < 0][0]}, which is not in $Nodes")
    groups: dict[int, list[Indices]] = {}
    positions = positions[order]
    for block in blocks:
        for tag in block.groups:
            if tag > _LARGEST_TAG:
                raise Refusal(f"has the physical tag {tag}: the largest allowed is {_LARGEST_TAG}")
            groups.setdefault(tag, []).append(positions.searchsorted(block.positions))
    return nodes, {tag: np.concatenate(groups[tag]) for tag in sorted(groups)}


def _within_own_space(points: Reals, tags: Indices, dimension: int) -> Reals:
    """Return the first `dimension` coordinates, and refuse points that vary in the others."""
    if len(bad := np.flatnonzero(~(np.abs(points) < _LARGEST_COORDINATE).all(axis=1))):
        raise damaged(
            f"node {tags[bad[0]]} is at {tuple(points[bad[0]].tolist())}, "
            f"and coordinates must be finite and below {_LARGEST_COORDINATE:g}"
        )
    extent = np.ptp(points, axis=0)
    if (extent[dimension:] > _OUT_OF_PLANE * extent.max()).any():
        has, place, group = (("curves", "x-axis", "Surface"), ("surfaces", "xy-plane", "Volume"))[
            dimension - 1
        ]
        offsets = np.abs(points - np.median(points, axis=0))[:, dimension:].max(axis=1)
        raise Refusal(
            f"has only {has}, and they are not parallel to the {place}, as at node "
            f"{tags[offsets.argmax()]}. Gmsh saves only physical groups: add a Physical {group}, "
            f"and mesh with gmsh -{dimension + 1}"
        )
    return points[:, :dimension]


def _checked_facets(mesh: Triangulation) -> Facets:
    """Return the facets of `mesh`, and refuse cells that are flat or that overlap.

    A wrong node or coordinate mostly shows in one of these two ways.
    """
    facets = Facets.of(mesh.cells, mesh.points)
    if len(flat := mesh.cells[facets.sides[:: mesh.dimension + 1] == 0]):
        measure = ("length", "area", "volume")[mesh.dimension - 1]
        raise Refusal(f"has a cell of no {measure}, with the {mesh.nodes(flat[0])}")
    if len(overlaps := facets.overlaps()):
        raise Refusal(
            f"has cells that overlap, at {mesh.nodes(overlaps[0])}: "
            "a node is misplaced, or a region is meshed twice"
        )
    return facets
