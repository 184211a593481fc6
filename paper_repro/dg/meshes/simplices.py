"""This module works on arrays of simplices, in which each row lists the vertices of a simplex."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..common.rounding import LAST_DIGITS
from ..fem.kinds import Reals
from .elements import Indices


def distinct(rows: Indices) -> tuple[Indices, Indices]:
    """Return where each distinct row first occurs, in lexical order, and which one each row is.

    `np.unique` with an axis gives the same, but is several times slower.
    """
    order = np.lexsort(rows.T[::-1])
    is_new = np.ones(len(rows), bool)
    is_new[1:] = np.diff(rows[order], axis=0).any(axis=1)
    which = np.empty(len(rows), np.int64)
    which[order] = is_new.cumsum() - 1
    return order[is_new], which


def are_among(rows: Indices, others: Indices) -> NDArray[np.bool_]:
    """Return for each simplex in `rows` whether it is in `others`, in any order of its vertices."""
    others = others[np.isin(others, rows).all(axis=1)]
    which = distinct(np.sort(np.concatenate([rows, others])))[1]
    return np.isin(which[: len(rows)], which[len(rows) :])


def classes_of(pairs: Indices, count: int) -> Indices:
    """Return a number for each of `count` vertices, which is shared along any chain of `pairs`.

    For example, all corners of a periodic box get one number.
    """
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T.astype(np.int32))), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def orientations(corners: Reals) -> Indices:
    """Return the sign of each cell's volume, or 0 where that is lost in rounding.

    `corners` has the shape (cells, d + 1, d).
    """
    with np.errstate(all="ignore"):
        edges = corners[:, 1:] - corners[:, :1]
        volumes = np.linalg.det(edges / np.abs(edges).max(axis=1, keepdims=True))
    return (volumes > LAST_DIGITS).astype(np.int64) - (volumes < -LAST_DIGITS)


@dataclass(frozen=True)
class Facets:
    """`Facets` lists the facets of every cell in turn, so that an interior facet occurs twice."""

    vertices: Indices
    """Each row has a facet's vertices, in the same order for each occurrence of that facet."""
    numbers: Indices
    """These number the facets, with the same number for each occurrence."""
    sides: Indices
    """These say on which side of the facet its cell lies: 1 or -1, or 0 for a flat cell."""

    @classmethod
    def of(cls, cells: Indices, points: Reals, joined: Indices | None = None) -> "Facets":
        """Return the facets of `cells`. Vertices with one number in `joined` count as one."""
        count, keys = cells.shape[1], cells if joined is None else joined[cells]
        cells = np.take_along_axis(cells, keys.argsort(), axis=1)
        all_but_one = [np.delete(np.arange(count), i) for i in range(count)]
        vertices = cells[:, all_but_one].reshape(-1, count - 1)
        sides = np.outer(orientations(points[cells]), (-1) ** np.arange(count)).ravel()
        return cls(vertices, distinct(vertices if joined is None else joined[vertices])[1], sides)

    def cell_counts(self) -> Indices:
        """Return for each occurrence how many cells share that facet."""
        return np.bincount(self.numbers)[self.numbers]

    def overlaps(self) -> Indices:
        """Return the vertices of the facets that have two cells on one side."""
        sided = 2 * self.numbers + (self.sides > 0)
        return self.vertices[np.bincount(sided)[sided] > 1]
