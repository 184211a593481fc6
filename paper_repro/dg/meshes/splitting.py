"""This module splits elements of any kind into simplices that match across their faces.

All nodes get a rank, and each quadrilateral face is cut along the diagonal through its corner of
the lowest rank. Both neighbours of the face, and any group that lists it, thus make the same cut.
A cell is then the union of the cones from one point, the apex, over the pieces of its boundary.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..fem.kinds import Reals
from .elements import QUADRILATERAL, Indices, Kind, barycentric
from .simplices import distinct

_WIDE = np.radians(150)
"""A face should be cut through a corner with a wider angle, or else one half is nearly flat."""
_DIRECTION = np.sqrt([2, 3, 5])
"""No edge of a regular grid is at a right angle to this vector."""
_ATTEMPTS = 20
"""We give up on a cell that cannot be split after this many choices of the ranks."""
_WORTH_A_CENTRE = 5
"""A cell gets a vertex at its centre if that improves its worst simplex by this factor."""


@dataclass(frozen=True)
class Batch:
    """A `Batch` holds the distinct elements of one kind."""

    kind: Kind
    nodes: Indices
    """These are positions in the list of all nodes, with the shape (elements, nodes)."""
    groups: dict[int, Indices]
    """This gives the elements of each group."""

    @property
    def corners(self) -> Indices:
        return self.nodes[:, : len(self.kind.shape.corners)]

    def quadrilateral_faces(self) -> Indices:
        faces = [face for face in self.kind.shape.faces if len(face) == 4]
        return self.corners[:, faces].reshape(-1, 4)


@dataclass(frozen=True)
class Pieces:
    """`Pieces` holds the simplices into which the elements of a `batch` are split."""

    batch: Batch
    owners: Indices
    """This gives the element of each simplex."""
    local: Indices
    """These are the vertices as corners of the owner. The number after the last is its centre."""

    @property
    def reference(self) -> Reals:
        """These are the reference coordinates of the points that `local` numbers."""
        return _with_centre(self.batch.kind)

    @property
    def unsplit(self) -> Indices:
        """These are the corners of the elements that gave no simplices."""
        corners = self.batch.corners
        return corners[np.bincount(self.owners, minlength=len(corners)) == 0]

    def bulges(self, points: Reals, order: int) -> Reals:
        """Return how far the nodes of this `order` lie from their places in straight simplices.

        The shape is (simplices, nodes, d).
        """
        kind, shape = self.batch.kind, self.batch.kind.shape
        weights = barycentric(shape.dimension, order) / order
        bulges = np.empty((len(self.owners), len(weights), shape.dimension))
        firsts, pattern_of = distinct(self.local)
        for pattern, vertices in enumerate(self.reference[self.local[firsts]]):
            nodes = weights @ vertices
            if shape is QUADRILATERAL:
                # The diagonal is no boundary. Let it bend only as far as the edges do.
                straight = shape.corner_weights(nodes) @ kind.weights(self.reference[:-1])
            else:
                straight = weights @ kind.weights(vertices)
            chosen = pattern_of == pattern
            given = points[self.batch.nodes[self.owners[chosen]]]
            bulges[chosen] = (kind.weights(nodes) - straight) @ (given - given[:, :1])
        return bulges


def _with_centre(kind: Kind) -> Reals:
    return np.vstack([kind.shape.corners, kind.shape.corners.mean(axis=0)])


def split_cells(
    batches: list[Batch], points: Reals, classes: Indices
) -> tuple[list[Pieces], Indices]:
    """Return the simplices of the cells, and the ranks of the nodes by which the faces were cut.

    Corners with a wide or reflex angle come first. The others are sorted along a fixed direction,
    so that the two faces of a thin cell are cut alike. Nodes with the same number in `classes`
    follow each other, so that the faces on two periodic sides are cut alike too.
    """
    faces = np.concatenate([batch.quadrilateral_faces() for batch in batches])
    widest, heights = np.zeros(len(points)), np.full(len(points), np.inf)
    if len(faces):
        angles = _angles(points[faces])
        np.maximum.at(widest, classes[faces], np.where(angles > _WIDE, angles, 0))
        np.minimum.at(heights, classes[faces], points[faces] @ _DIRECTION)
    random = np.random.default_rng(0)
    for _ in range(_ATTEMPTS if len(faces) else 1):
        ranks = np.lexsort((classes, heights[classes], -widest[classes])).argsort()
        pieces = [_split(batch, points, ranks) for batch in batches]
        if not any(len(each.unsplit) for each in pieces):
            break
        # The cuts of two warped faces can cross. Try other cuts on the cells where they do.
        for own in (classes[each.unsplit] for each in pieces):
            heights[own] = random.permuted(heights[own], axis=1)
    return pieces, ranks


def _angles(x: Reals) -> Reals:
    """Return the interior angles of quadrilaterals in space, of the shape (faces, 4, 3)."""
    ahead, behind = np.roll(x, -1, axis=1) - x, np.roll(x, 1, axis=1) - x
    normals = np.cross(x[:, 2] - x[:, 0], x[:, 3] - x[:, 1])[:, None]
    sines = (np.cross(ahead, behind) * normals).sum(axis=2)
    cosines = (ahead * behind).sum(axis=2) * np.linalg.norm(normals, axis=2)
    return np.arctan2(sines, cosines) % (2 * np.pi)


def cut(polygons: Indices, ranks: Indices) -> Indices:
    """Return the corners of the simplices in each of the `polygons`, as columns of its row.

    The shape is (polygons, simplices, vertices). Only a quadrilateral gives more than one simplex.
    """
    count, corners = polygons.shape
    if corners < 4:
        return np.broadcast_to(np.arange(corners), (count, 1, corners))
    first: Indices = ranks[polygons].argmin(axis=1)
    return (first[:, None, None] + np.array([[0, 1, 2], [0, 2, 3]])) % 4


def are_proper(simplices: Indices) -> np.ndarray:
    """Return whether the vertices along the last axis all differ.

    Some formats write a prism as a hexahedron with repeated corners, and so on.
    """
    return np.array(np.diff(np.sort(simplices)).all(axis=-1))


def _split(batch: Batch, points: Reals, ranks: Indices) -> Pieces:
    """Return the simplices of the cells in `batch`, leaving out any cell that cannot be split."""
    shape, corners = batch.kind.shape, batch.corners
    count, centre = corners.shape
    if shape.is_simplex:
        return Pieces(batch, np.arange(count), np.broadcast_to(np.arange(centre), corners.shape))
    sides = np.hstack([np.array(facet)[cut(corners[:, facet], ranks)] for facet in shape.facets])
    if shape is QUADRILATERAL:  # Take the better diagonal, and do not let rounding decide a tie.
        apexes, handicap = (0, 1), 1 + 1e-6
    else:  # All the faces at the corner of the lowest rank are cut through that corner.
        apexes, handicap = (ranks[corners].argmin(axis=1), centre), _WORTH_A_CENTRE
    vertices = np.c_[corners, np.full(count, -1)]
    x = batch.kind.weights(_with_centre(batch.kind)) @ points[batch.nodes]
    rows, options = np.arange(count)[:, None, None], []
    for apex in apexes:
        local = np.insert(sides, 0, np.reshape(apex, (-1, 1)), axis=2)
        is_proper = are_proper(vertices[rows, local])
        options.append((local, is_proper, _worst_quality(x[rows, local], is_proper)))
    (local, is_proper, quality), (other, is_other_proper, other_quality) = options
    is_better = other_quality > handicap * quality.clip(min=0)
    local[is_better], is_proper[is_better] = other[is_better], is_other_proper[is_better]
    is_proper &= (is_better | (quality > 0))[:, None]
    return Pieces(batch, np.nonzero(is_proper)[0], local[is_proper])


def _worst_quality(x: Reals, is_proper: np.ndarray) -> Reals:
    """Return for each cell the least ratio of a simplex's volume to the d-th power of its size.

    `x` has the shape (cells, simplices, d + 1, d). A simplex that is inverted counts as negative.
    """
    dimension = x.shape[-1]
    volumes = np.linalg.det(x[:, :, 1:] - x[:, :, :1])
    volumes *= np.sign(volumes.sum(axis=1, keepdims=True))
    edges = combinations(range(dimension + 1), 2)
    sizes = np.sqrt(sum(((x[:, :, a] - x[:, :, b]) ** 2).sum(axis=2) for a, b in edges))
    quality = volumes / np.where(sizes > 0, sizes, 1) ** dimension
    return np.where(is_proper, quality, np.inf).min(axis=1)
