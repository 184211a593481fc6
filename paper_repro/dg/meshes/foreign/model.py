"""This module turns the cells that meshio has read, and the sets of a file, into `Records`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from ...fem.kinds import Reals
from ..elements import (
    FACETS_BY_CORNERS,
    HEXAHEDRON,
    LINE,
    POINT,
    PRISM,
    PYRAMID,
    QUADRILATERAL,
    TETRAHEDRON,
    TRIANGLE,
    Indices,
    Kind,
    Shape,
)
from ..names import ANY_TAG
from ..records import Elements, Records, Refusal, damaged
from ..simplices import distinct

SHAPES = {
    "vertex": POINT,
    "line": LINE,
    "triangle": TRIANGLE,
    "quad": QUADRILATERAL,
    "tetra": TETRAHEDRON,
    "hexahedron": HEXAHEDRON,
    "wedge": PRISM,
    "pyramid": PYRAMID,
}
"""meshio's name for a type of element begins with one of these words."""

_HIGHEST_ORDER = 10
_SAMPLE = 1000
"""The order of the nodes in a block is found from about this many of its elements."""

Side = tuple[int, Indices, list[int]]
"""This is the number of a block, some of its elements, and the corners of one facet of these."""


@dataclass
class _Group:
    dimension: int
    name: str | None
    number: int | None
    parts: list[Elements] = field(default_factory=list)
    why_absent: str = ""


class Model:
    """A `Model` holds the cells of a `meshio.Mesh`, and collects the groups that belong to them.

    Attributes:
        blocks: The blocks of meshio, with the nodes in our order and counted from 0.
        dimension: The highest dimension of an element.
        records: The result, which gets its elements and groups from `finish`.
    """

    def __init__(self, mesh: Any, node_tags: ArrayLike | None = None) -> None:
        if not any(map(len, mesh.cells)):
            raise Refusal("has no cells")
        points = np.array(mesh.points, dtype=float)
        points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
        tags = np.arange(1, len(points) + 1) if node_tags is None else np.array(node_tags, np.int64)
        self.records = Records(tags, points, [])
        self.blocks = [_block(b.type, self._checked(b.data), points) for b in mesh.cells]
        self.dimension = max(block.kind.shape.dimension for block in self.blocks)
        self._groups: list[_Group] = []

    def add_elements(self, name: str | None, number: int | None, rows: Sequence[Indices]) -> None:
        """Add a set of elements, given by their `rows` in each block, as a group per dimension."""
        parts = [Elements(b.kind, b.nodes[own]) for b, own in zip(self.blocks, rows, strict=True)]
        parts = [part for part in parts if len(part.nodes)]
        for dimension in {part.kind.shape.dimension for part in parts} or {self.dimension}:
            own = [part for part in parts if part.kind.shape.dimension == dimension]
            self._groups.append(_Group(dimension, name, number, own))

    def add_sides(self, name: str | None, number: int | None, sides: Iterable[Side]) -> None:
        """Add a set of facets, given as sides of cells."""
        parts = [
            Elements(Kind(FACETS_BY_CORNERS[len(corners)]), self.blocks[b].nodes[rows][:, corners])
            for b, rows, corners in sides
        ]
        self._groups.append(_Group(self.dimension - 1, name, number, parts))

    def add_nodes(self, name: str, number: int | None, nodes: ArrayLike) -> None:
        """Add a set of nodes as the boundary facets whose nodes are all in it.

        Call this last, since a group of facets keeps a name or a number that both have.
        """
        if any((g.dimension, g.name) == (self.dimension - 1, name) for g in self._groups):
            name += " nodes"
        is_in = np.zeros(len(self.records.points), bool)
        is_in[self._checked(nodes)] = True
        is_left, sides = is_in & self._is_in_cell, []
        for (b, rows, corners), on_side in self._boundary:
            is_whole = is_in[on_side].all(axis=1)
            is_left[on_side[is_whole]] = False
            sides.append((b, rows[is_whole], corners))
        if is_left.any() or not any(len(rows) for _, rows, _ in sides):
            cause = "it is a set of nodes that are not exactly those of some facets on the boundary"
            self.add_absent(name, number, cause)
        else:
            self.add_sides(name, number, sides)

    def add_absent(self, name: str | None, number: int | None, cause: str, codim: int = 1) -> None:
        """Add a set of facets, or of cells if `codim` is 0, that we cannot deliver."""
        number = None if number == ANY_TAG else number
        self._groups.append(_Group(self.dimension - codim, name, number, [], cause))

    def finish(self) -> Records:
        """Return the records. A group gets a new number if it has none, or if its own is taken."""
        records, taken = self.records, set()
        fresh = count(1 + max([0, *(group.number or 0 for group in self._groups)]))
        parts = list(self.blocks)
        for group in self._groups:
            number = group.number
            if number is None or number < 0 or (group.dimension, number) in taken:
                number = next(fresh)
            taken.add((group.dimension, number))
            parts += [Elements(part.kind, part.nodes, (number,)) for part in group.parts]
            if group.name:
                records.names.append((group.dimension, number, group.name))
            if group.why_absent:
                records.absences[group.dimension, number] = group.why_absent
        records.elements = [Elements(p.kind, records.node_tags[p.nodes], p.groups) for p in parts]
        return records

    def _checked(self, nodes: ArrayLike) -> Indices:
        nodes, total = np.array(nodes, np.int64), len(self.records.points)
        if nodes.size and not 0 <= nodes.min() <= nodes.max() < total:
            raise damaged(f"an element or a set has a node that is not among its {total} nodes")
        return nodes

    def _cells(self) -> Iterator[tuple[int, Elements]]:
        return (x for x in enumerate(self.blocks) if x[1].kind.shape.dimension == self.dimension)

    @cached_property
    def _is_in_cell(self) -> np.ndarray:
        nodes = np.concatenate([block.nodes.ravel() for _, block in self._cells()])
        return np.bincount(nodes, minlength=len(self.records.points)) > 0

    @cached_property
    def _boundary(self) -> list[tuple[Side, Indices]]:
        """These are the sides that belong to only one cell, each with all the nodes on it."""
        sides = [(b, block, side) for b, block in self._cells() for side in block.kind.shape.facets]
        # The key of a side is its distinct corners, which are filled up to four with -1.
        keys = np.sort(np.vstack([block.nodes[:, np.resize(side, 4)] for _, block, side in sides]))
        keys[:, 1:][np.diff(keys) == 0] = -1
        which = distinct(np.sort(keys))[1]
        is_outer = (np.bincount(which)[which] == 1) & ((keys >= 0).sum(axis=1) >= self.dimension)
        masks = np.split(is_outer, np.cumsum([len(block.nodes) for _, block, _ in sides])[:-1])
        boundary = []
        for (b, block, side), mask in zip(sides, masks, strict=True):
            is_on = np.isclose(block.kind.shape.corner_weights(block.kind.nodes)[:, side].sum(1), 1)
            boundary.append(((b, np.flatnonzero(mask), side), block.nodes[mask][:, is_on]))
        return boundary


def _block(title: str, nodes: Indices, points: Reals) -> Elements:
    """Return a block of the type that meshio calls `title`, with its nodes in our order."""
    word = title.lower().removeprefix("vtk_lagrange_").replace("curve", "line")
    shape = next((shape for start, shape in SHAPES.items() if word.startswith(start)), None)
    nodes = nodes.reshape(len(nodes), -1)
    if not shape or not (kind := _kind(shape, nodes.shape[1])):
        raise Refusal(
            f"has elements of the type {title!r} with {nodes.shape[1]} nodes, which are neither "
            "Lagrange nor serendipity elements of a shape that can be read"
        )
    if kind.order > 1:
        nodes = nodes[:, _node_order(kind, points[nodes[:: 1 + len(nodes) // _SAMPLE]])]
    return Elements(kind, nodes)


def _kind(shape: Shape, nodes: int) -> Kind | None:
    orders = range(1, 1 + _HIGHEST_ORDER)
    kinds = (Kind(shape, order, is_complete) for is_complete in (True, False) for order in orders)
    return next((kind for kind in kinds if len(kind.nodes) == nodes), None)


def _node_order(kind: Kind, x: Reals) -> Indices:
    """Return the column that holds each node of `kind`, from the nodes `x` of some elements.

    Each format has its own order of the nodes after the corners. meshio converts only some of them,
    and writes files in its own order. So we match the nodes with the places that they would have in
    straight elements, such that the sum of the squared distances is least.
    """
    x = np.nan_to_num(x - x[:, :1], posinf=0, neginf=0)  # A later check names such a node.
    x /= np.abs(x).max(axis=(1, 2), keepdims=True) + np.finfo(float).tiny
    corners = np.arange(len(kind.shape.corners))
    if kind.shape is LINE:  # Abaqus lists the nodes of a line from one end to the other.
        corners[1] = np.linalg.norm(x, axis=2).sum(axis=0).argmax() or 1
    others = np.delete(np.arange(x.shape[1]), corners)
    straight = kind.shape.corner_weights(kind.nodes[len(corners) :]) @ x[:, corners]
    closeness = np.einsum("eik,ejk->ij", straight, x[:, others])
    return np.r_[corners, others[linear_sum_assignment(closeness, maximize=True)[1]]]
