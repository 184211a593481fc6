"""Arrays of simplices, each a row of vertex numbers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...common.rounding import LAST_DIGITS
from .records import Indices, Reals


def distinct(rows: Indices) -> tuple[Indices, Indices]:
    """Where each distinct row first occurs, in lexical order, and which of those each row is.

    `np.unique` with an axis gives the same, several times slower.
    """
    order = np.lexsort(rows.T[::-1])
    is_new = np.ones(len(rows), bool)
    is_new[1:] = np.diff(rows[order], axis=0).any(axis=1)
    which = np.empty(len(rows), np.int64)
    which[order] = is_new.cumsum() - 1
    return order[is_new], which


def are_among(rows: Indices, others: Indices) -> NDArray[np.bool_]:
    """In any order of the vertices."""
    others = others[np.isin(others, rows).all(axis=1)]
    which = distinct(np.sort(np.concatenate([rows, others])))[1]
    return np.isin(which[: len(rows)], which[len(rows) :])


def orientations(corners: Reals) -> Indices:
    """The sign of each cell's volume, and 0 where that is lost in rounding."""
    with np.errstate(all="ignore"):
        edges = corners[:, 1:] - corners[:, :1]
        volumes = np.linalg.det(edges / np.abs(edges).max(axis=1, keepdims=True))
    return (volumes > LAST_DIGITS).astype(np.int64) - (volumes < -LAST_DIGITS)


@dataclass(frozen=True)
class Facets:
    """Those of every cell in turn, so that an interior facet occurs twice."""

    vertices: Indices
    """In the same order for each occurrence."""
    numbers: Indices
    """The same for each occurrence."""
    sides: Indices
    """On which side of it the cell lies, 1 or -1."""

    @classmethod
    def of(cls, cells: Indices, points: Reals, joined: Indices | None = None) -> "Facets":
        """`joined` maps vertices that count as one to one number."""
        count, keys = cells.shape[1], cells if joined is None else joined[cells]
        cells = np.take_along_axis(cells, keys.argsort(), axis=1)
        all_but_one = [np.delete(np.arange(count), i) for i in range(count)]
        vertices = cells[:, all_but_one].reshape(-1, count - 1)
        sides = np.outer(orientations(points[cells]), (-1) ** np.arange(count)).ravel()
        return cls(vertices, distinct(vertices if joined is None else joined[vertices])[1], sides)

    def cell_counts(self) -> Indices:
        return np.bincount(self.numbers)[self.numbers]

    def overlaps(self) -> Indices:
        """The vertices of those with two cells on one side."""
        sided = 2 * self.numbers + (self.sides > 0)
        return self.vertices[np.bincount(sided)[sided] > 1]
