"""This module evaluates a piecewise polynomial at points in space, on straight or curved cells.

Firedrake's own search accepts a curved cell in which its inversion of the cell's map has not
converged, and so may return the value of a cell far away. A point of the reference simplex has d
coordinates, which are its barycentric ones without the first.
"""

import firedrake as fd
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..common.rounding import AMPLIFIED, GEOMETRY
from .geometry import chords
from .kinds import Reals
from .spaces import basis_at, cell_nodes, corners_of, is_curved, owned_cells

Indices = NDArray[np.intp]

# A field is extrapolated up to this far beyond a cell in barycentric coordinates, so that two
# meshes of one curved domain can be compared.
_MOST_OVERHANG = 0.5
# The search looks within these multiples of a cell's radius: first for the points in the cell, and
# then for those that lie beyond the mesh.
_REACHES = (1.1, 3.0)
# Newton's method inverts the map of a sound cell in a few steps. It may fail for a point far away.
_MOST_STEPS = 20
# This many points are located at once, which limits the memory for their candidate cells.
_BATCH = 100_000


class Polynomials:
    """This holds a `Function` in a Lagrange space, continuous or not, in this rank's own cells.

    Attributes:
        nodal: Its coefficients, with the shape (cells, nodes, components).
    """

    def __init__(self, function: fd.Function) -> None:
        self._space = space = function.function_space()
        self.nodal = function.dat.data_ro_with_halos.reshape(-1, space.block_size)[
            cell_nodes(space)
        ]

    def __call__(self, cells: Indices, local: Reals, derivative: tuple[int, ...] = ()) -> Reals:
        """Return the value or a reference `derivative` at one reference point for each cell."""
        if not len(cells):
            return np.empty((0, self.nodal.shape[-1]))
        basis = basis_at(self._space, local, derivative)
        return np.array(np.einsum("nc,cnk->ck", basis, self.nodal[cells]))


class Locator:
    """This finds points in this rank's own cells. Only making it is collective.

    Attributes:
        maps: The maps from the reference simplex to the cells, less each cell's `origins`.
        origins: The first vertex of each cell.
        centres, radii: A ball for each cell, which holds its nodes.
    """

    def __init__(self, mesh: fd.MeshGeometry) -> None:
        corners, self._is_curved = corners_of(mesh)[: owned_cells(mesh)], is_curved(mesh)
        self.maps, self.origins = Polynomials(mesh.coordinates), corners[:, 0]
        self.centres, self._slopes = corners.mean(axis=1), np.linalg.inv(chords(corners))
        self.radii = np.linalg.norm(self.maps.nodal - self.centres[:, None], axis=2).max(axis=1)
        self.maps.nodal -= self.origins[:, None]  # This keeps the digits of a small cell.

    def inverse(self, cells: Indices, points: Reals) -> tuple[Reals, Reals]:
        """Return the reference point that each cell maps to its point, and how far outside it is.

        That distance is the most negative barycentric coordinate with its sign changed, or 0. It is
        infinite if there is no such reference point near the cell.
        """
        points, local = points - self.origins[cells], self._by_chords(cells, points)
        if not self._is_curved:
            return local, _overhang(local)
        local, open_ = local.clip(0, 1), np.arange(len(cells))
        directions = [tuple(each) for each in np.eye(points.shape[1], dtype=int).tolist()]
        for _ in range(_MOST_STEPS):
            own, at = cells[open_], local[open_]
            jacobians = np.stack([self.maps(own, at, each) for each in directions], axis=-1)
            jacobians[np.linalg.det(jacobians) == 0] = np.eye(len(directions))
            step = np.linalg.solve(jacobians, (points[open_] - self.maps(own, at))[..., None])
            # Far outside a curved cell its map may fold, so the iterates are kept near the cell.
            local[open_] = (at + step[..., 0]).clip(-1, 2)
            open_ = open_[abs(step).max(axis=(1, 2)) > AMPLIFIED]
        distances = _overhang(local)
        distances[open_] = np.inf
        return local, distances

    def find(self, points: Reals) -> tuple[Indices, Reals, Reals]:
        """Return for each point the best cell, and what `inverse` gives for that cell."""
        cells, local = np.zeros(len(points), np.intp), np.zeros(points.shape)
        distances = np.full(len(points), np.inf)
        for reach in _REACHES:
            lost = np.flatnonzero(distances > GEOMETRY)
            for batch in np.array_split(lost, 1 + len(lost) // _BATCH) if len(lost) else ():
                tried, sought = self.pairs(points[batch], reach * self.radii)
                sought = batch[sought]
                # Each point tries its cells in the order in which straight cells would hold it.
                order = np.lexsort((_overhang(self._by_chords(tried, points[sought])), sought))
                tried, sought = tried[order], sought[order]
                while len(sought):
                    is_next = np.diff(sought, prepend=-1) > 0
                    own, which = tried[is_next], sought[is_next]
                    at, found = self.inverse(own, points[which])
                    is_better = found < distances[which]
                    for kept, new in ((cells, own), (local, at), (distances, found)):
                        kept[which[is_better]] = new[is_better]
                    is_left = ~is_next & (distances[sought] > GEOMETRY) & self._is_curved
                    tried, sought = tried[is_left], sought[is_left]
        return cells, local, distances

    def pairs(self, points: Reals, radii: Reals) -> tuple[Indices, Indices]:
        """Return the pairs of a cell and a point that lies within that cell's entry of `radii`."""
        near = KDTree(points).query_ball_point(self.centres, radii)
        cells = np.repeat(np.arange(len(near)), np.array([*map(len, near)], int))
        return cells, np.concatenate([[], *near]).astype(np.intp)

    def _by_chords(self, cells: Indices, points: Reals) -> Reals:
        return np.array(np.einsum("cij,cj->ci", self._slopes[cells], points - self.origins[cells]))


def _overhang(local: Reals) -> Reals:
    return np.array(np.maximum(-local.min(axis=1), local.sum(axis=1) - 1).clip(0))


def evaluated(function: fd.Function, points: Reals) -> Reals | None:
    """Return the values of a Lagrange `function` at this rank's `points`. It is collective.

    The shape is (points, components). If any rank has a point beyond the mesh, all return None.
    """
    locator, field = Locator(mesh := function.function_space().mesh()), Polynomials(function)
    margins = _REACHES[-1] * locator.radii[:, None]
    box = (
        (locator.centres - margins).min(0, initial=np.inf),
        (locator.centres + margins).max(0, initial=-np.inf),
    )
    sent = [
        np.flatnonzero(((low <= points) & (points <= high)).all(axis=1))
        for low, high in mesh.comm.allgather(box)
    ]
    answers = []
    for asked in mesh.comm.alltoall([points[which] for which in sent]):
        cells, local, distances = locator.find(asked)
        answers.append((distances, field(cells, local)))
    values, least = np.zeros((len(points), field.nodal.shape[-1])), np.full(len(points), np.inf)
    for which, (distances, found) in zip(sent, mesh.comm.alltoall(answers), strict=True):
        is_better = distances < least[which]
        values[which[is_better]], least[which[is_better]] = found[is_better], distances[is_better]
    return None if mesh.comm.allreduce(int((least > _MOST_OVERHANG).any())) else values
