"""The constant or the rigid motion that is nearest to a solution in L².

The error of u is relative to what is left of the solution without it. So the error of a
temperature is the same in kelvin as in degrees Celsius.
"""

import firedrake as fd
import numpy as np
import ufl
from scipy.linalg import solve_sylvester
from ufl.core.expr import Expr

from ..fem.spaces import corners_by_cell
from .cells import Reals


class RigidFit:
    """Fits b + A (x - c) to the displacement m = v - `rest` x, where c is a point amid the body.

    A is zero unless v has as many components as x. Then it is a small rotation, which is a skew
    matrix, or a finite one, R - I, whichever fits better.
    """

    def __init__(self, mesh: fd.MeshGeometry, v: Expr, rest: fd.Constant) -> None:
        self._mesh = mesh
        x, dimension = fd.SpatialCoordinate(mesh), mesh.geometric_dimension
        points = corners_by_cell(mesh).reshape(-1, dimension)
        centre = mesh.comm.allreduce(points.sum(axis=0)) / mesh.comm.allreduce(len(points))
        arm, displacement = x - fd.Constant(centre), v - ufl.dot(rest, x)
        self._shift = fd.Constant(np.zeros(v.ufl_shape))
        self._turn = fd.Constant(np.zeros(rest.ufl_shape))
        self.motion = self._shift + ufl.dot(self._turn, arm)
        """The fitted motion, as an expression that `fit` keeps up to date."""
        self._can_turn = dimension > 1 and v.ufl_shape == (dimension,)
        arms = list(arm) if self._can_turn else []
        columns = [*arms, *(displacement if v.ufl_shape else [displacement]), 1]
        self._rows = len(arms) + 1
        self.moments = [row * column for row in (*arms, 1) for column in columns]
        """The expressions whose integrals `fit` needs."""

    def fit(self, by_cell: Reals) -> None:
        """Set `motion` from the integrals of the `moments` over each cell. It is collective."""
        sums = self._mesh.comm.allreduce(by_cell.sum(axis=0)).reshape(self._rows, -1)
        if not np.isfinite(sums).all():
            return
        d, means = self._rows - 1, sums[-1] / sums[-1, -1]
        shift = means[d:-1]
        if self._can_turn:
            covariances = sums[:d] - np.outer(sums[:d, -1], means)
            turn = _best_rotation(covariances[:, :d], covariances[:, d:-1].T)
            self._turn.assign(turn)
            shift = shift - turn @ means[:d]
        self._shift.assign(shift.reshape(self._shift.ufl_shape))


def _best_rotation(X: Reals, M: Reals) -> Reals:
    """The A for X = ∫ x ⊗ x and M = ∫ m ⊗ x, where x and m have the mean zero."""
    small = solve_sylvester(X, X, M - M.T)
    left, _, right = np.linalg.svd(M + X)
    left[:, -1] *= np.linalg.det(left @ right)  # a rotation, and no reflection
    finite = left @ right - np.eye(len(X))
    return np.array(min(small, finite, key=lambda A: np.sum(A * (A @ X - 2 * M))))
