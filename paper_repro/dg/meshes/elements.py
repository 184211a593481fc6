"""This module defines the reference elements: their shapes, their nodes and their interpolation.

The nodes of an element of order k lie on the lattice of spacing 1/k. They are numbered as in Gmsh:
first the corners, then the nodes inside each edge, inside each face, and inside the element. An
incomplete, or serendipity, element has only the nodes on its edges.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..fem.kinds import Reals

Indices = NDArray[np.int64]


def digits(text: str) -> list[list[int]]:
    """Return the digits of each word, as a compact way to write a table of small numbers."""
    return [[int(digit) for digit in word] for word in text.split()]


@dataclass(frozen=True, eq=False)
class Shape:
    """A `Shape` is a reference cell. Edges and faces list their corners, and faces point out."""

    name: str
    corners: Indices
    edges: list[list[int]]
    faces: list[list[int]]

    @property
    def dimension(self) -> int:
        return int(self.corners.shape[1])

    @property
    def is_simplex(self) -> bool:
        return len(self.corners) == self.dimension + 1

    @property
    def facets(self) -> list[list[int]]:
        return [[], [[0], [1]], self.edges, self.faces][self.dimension]

    def corner_weights(self, points: Reals) -> Reals:
        """Return the first-order basis at reference `points`, with the shape (points, corners)."""

        def monomials(at: Reals) -> Reals:
            values = np.prod(at[:, None] ** self.corners, axis=2, dtype=float)
            if self is PYRAMID:  # Its basis has xy / (1 - z), which tends to 0 at the apex.
                values[:, 2] /= np.where(at[:, 2] < 1, 1 - at[:, 2], 1)
            return values

        return monomials(points) @ np.linalg.inv(monomials(self.corners.astype(float)))


def _shape(name: str, corners: str, edges: str, faces: str = "") -> Shape:
    return Shape(name, np.array(digits(corners)), digits(edges), digits(faces))


POINT = Shape("point", np.zeros((1, 0), np.int64), [], [])
LINE = _shape("line", "0 1", "01")
TRIANGLE = _shape("triangle", "00 10 01", "01 12 20")
QUADRILATERAL = _shape("quadrilateral", "00 10 11 01", "01 12 23 30")
TETRAHEDRON = _shape("tetrahedron", "000 100 010 001", "01 12 20 30 32 31", "021 013 032 312")
PYRAMID = _shape(
    "pyramid", "000 100 110 010 001", "01 03 04 12 14 23 24 34", "014 304 124 234 0321"
)
PRISM = _shape(
    "prism", "000 100 010 001 101 011", "01 02 03 12 14 25 34 35 45", "021 345 0143 0352 1254"
)
HEXAHEDRON = _shape(
    "hexahedron",
    "000 100 110 010 001 101 111 011",
    "01 03 04 12 15 23 26 37 45 47 56 67",
    "0321 0154 0473 1265 2376 4567",
)
SIMPLICES = (POINT, LINE, TRIANGLE, TETRAHEDRON)
"""These are the simplices, by their dimension."""
FACETS_BY_CORNERS = {1: POINT, 2: LINE, 3: TRIANGLE, 4: QUADRILATERAL}


@cache
def lattice(shape: Shape, order: int) -> Indices:
    """Return the nodes of the complete element, as reference coordinates times `order`."""
    corners = shape.corners
    if order <= 0:
        return corners[: int(order == 0)]
    parts = [order * corners]
    for a, b in shape.edges:
        parts.append(order * corners[a] + np.outer(range(1, order), corners[b] - corners[a]))
    for face in shape.faces:
        axes = corners[[face[1], face[-1]]] - corners[face[0]]
        parts.append(order * corners[face[0]] + _inside(FACETS_BY_CORNERS[len(face)], order) @ axes)
    if shape.dimension > 1:
        parts.append(_inside(shape, order))
    return np.concatenate(parts).astype(np.int64)


def barycentric(dimension: int, order: int) -> Indices:
    """Return the barycentric coordinates of the nodes of a complete simplex, times `order`."""
    nodes = lattice(SIMPLICES[dimension], order)
    return np.c_[order - nodes.sum(axis=1), nodes]


def _inside(shape: Shape, order: int) -> Indices:
    """Return the nodes inside a face or a solid, which are numbered like a smaller element."""
    if shape is PRISM:
        base, heights = _inside(TRIANGLE, order), lattice(LINE, order - 2) + 1
        return np.array([[*xy, *z] for xy in base for z in heights], np.int64).reshape(-1, 3)
    smaller_by = {TRIANGLE: 3, QUADRILATERAL: 2, TETRAHEDRON: 4, PYRAMID: 3, HEXAHEDRON: 2}
    return lattice(shape, order - smaller_by[shape]) + 1


class Kind(NamedTuple):
    """A `Kind` is a type of element."""

    shape: Shape
    order: int = 1
    is_complete: bool = True

    @property
    def nodes(self) -> Reals:
        """These are the reference coordinates of the nodes."""
        on_edges = len(self.shape.corners) + (self.order - 1) * len(self.shape.edges)
        return (
            lattice(self.shape, self.order)[: None if self.is_complete else on_edges] / self.order
        )

    def weights(self, points: Reals) -> Reals:
        """Return the matrix that takes the positions of the nodes to those of reference `points`.

        A point that is a node gets that node's position. Any other point is placed by blending the
        curves of the edges. On a face the blend depends on that face's edges alone, so neighbours
        agree. For a serendipity quadrilateral or hexahedron, it is the element's own map.
        """
        shape, nodes = self.shape, self.nodes
        linear, t = shape.corner_weights(points), np.arange(1, self.order) / self.order
        edges = np.array(shape.edges)
        edges = np.concatenate([edges, edges[:, ::-1]])
        vectors = shape.corners[edges[:, 1]] - shape.corners[edges[:, 0]]
        to_coefficients = np.linalg.inv(np.vander(t)) / (t * (1 - t))
        columns = [linear.copy()]
        for (a, b), vector in zip(shape.edges, vectors, strict=False):
            # Along this edge and those parallel to it, u falls from 1 to 0 and v rises from 0 to 1.
            u, v = linear[:, edges[(vectors == vector).all(axis=1)]].sum(axis=1).T
            bubble = u * v * (linear[:, a] + linear[:, b]) / np.where(u + v == 0, 1, u + v)
            own = bubble[:, None] * np.vander((1 + v - u) / 2, len(t)) @ to_coefficients
            columns[0][:, [a, b]] -= own @ np.c_[1 - t, t]
            columns.append(own)
        blend = np.hstack(columns)
        is_node = np.array(np.isclose(points[:, None], nodes).all(axis=2))
        blend = np.pad(blend, [(0, 0), (0, len(nodes) - blend.shape[1])])
        return np.where(is_node.any(axis=1, keepdims=True), is_node, blend)
