"""This module evaluates the duality gap of a density at each quadrature point.

The convex conjugate is W*(σ) = sup_G σ : G - W(G). So the gap at a gradient F is

    W(F) - σ : F + W*(σ)  =  sup_G W(F) - W(G) + σ : (G - F)  ≥  0.

The expression under the supremum is called the *fall* from F to G. Newton's method finds its
supremum by solving S(G) = σ. Where that fails, as at a kink of W, the ellipsoid method bounds the
supremum from above. Evaluating W is collective, so all ranks iterate until the last has finished.
"""

import math

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from ...assembly.assemblers import Vector
from ...assembly.parameters import Cells
from ...common.rounding import NOISE
from ...fem.kinds import Reals
from ...fem.spaces import cell_nodes, function_space, modal_space, nodes_by_cell
from ...method.schemes import stress
from ...problem.statement import Statement
from ..cells import rule_with_corners, with_corners

# After this many steps of Newton's method, the ellipsoid method takes over. It is an empirical
# choice.
_NEWTON_STEPS = 60
# Newton's method stops at this share of its first residual. The gap then lacks at most about that
# share of itself.
_NEWTON_TOLERANCE = 1e-6
# The trust region grows by this factor after a good step, and shrinks by it after a bad one. It is
# an empirical choice.
_TRUST_FACTOR = 4
# The ellipsoid method searches a ball of this many times the size of the gradients, and enlarges it
# by the same factor. A large ball is cheap, since the cuts grow like the logarithm of its radius.
_BALL_FACTOR = 1e3
# Squares would soon overflow in a larger ball, so the supremum then counts as infinite.
_LARGEST_BALL = 1e100
# The ellipsoid method stops once its bound is within this share of the gap, and returns the bound.
_ELLIPSOID_TOLERANCE = 1e-3
# For m entries of F, it makes at most this many times m² cuts. A fifth of them shrink the ball by a
# factor of about 1e20.
_MOST_CUTS = 500
# A square that the rule resolves is up to about this many times as large in a corner as at the
# inner points. More shows a layer. It is an empirical choice.
_CORNER_RATIO = 3.0
# Such a layer is taken to fill this share of its cell, which is more than lies beyond the outermost
# quadrature points.
_LAYER_SHARE = 0.1


class NoConjugate(Exception):
    """The supremum that defines the conjugate is infinite, or was not found."""


class Pointwise:
    """This evaluates a density and its derivatives at the points of `rule_with_corners`.

    Arrays have a row for each point in the cells that this rank owns. Gradients and stresses are
    flattened, and so have the shape (points, entries). Every method that evaluates or that reduces
    over all points is collective.

    Attributes:
        entries: The number of entries of a gradient.
        weights: The quadrature weight of each point.
        cells: The cell of each point, in the order of a piecewise constant function.
    """

    def __init__(self, problem: Statement, degree: int) -> None:
        self._mesh, self._degree, self.comm = problem.mesh, degree, problem.mesh.comm
        self._rule = rule_with_corners(self._mesh.topological_dimension, degree)
        shape = problem.F.ufl_shape
        self.entries = math.prod(shape)
        self._F, self._direction = self._function(shape), fd.Constant(np.zeros(shape))
        S = expand_derivatives(stress(problem.density, self._F))
        self._W, self._S = self._assembler(problem.density(self._F)), self._assembler(S)
        self._row = self._assembler(ufl.derivative(S, self._F, self._direction))
        space = self._function(()).function_space()
        self.weights: Reals = self._assembler(ufl.as_ufl(1.0)).values()
        self.cells = np.empty(len(self.weights), int)
        self.cells[cell_nodes(space)] = cell_nodes(modal_space(self._mesh, 0, ()))
        self._by_cell = nodes_by_cell(space)

    def values(self, expression: Expr) -> Reals:
        return self._unweighted(self._assembler(expression))

    def density(self, F: Reals) -> Reals:
        """Return W(F) at each point, and +∞ where it is undefined."""
        self._move_to(F)
        values = self._unweighted(self._W)[:, 0]
        return np.where(np.isfinite(values), values, np.inf)

    def stress(self, F: Reals) -> Reals:
        self._move_to(F)
        return self._unweighted(self._S)

    def tangent(self, F: Reals) -> Reals:
        """Return D²W(F), with the shape (points, entries, entries)."""
        self._move_to(F)
        rows = []
        for unit in np.eye(self.entries):
            self._direction.assign(unit.reshape(self._direction.ufl_shape))
            rows.append(self._unweighted(self._row))
        return np.stack(rows, axis=1)

    def by_cell(self, values: Reals) -> Reals:
        """Return the integral of `values` over each cell."""
        return np.bincount(self.cells, self.weights * values).astype(float)

    def at_worst(self, values: Reals, cut: Cells) -> Reals:
        """Integrate over each cell, with the largest value at every point of the `cut` cells."""
        largest = np.zeros(len(cut))
        np.maximum.at(largest, self.cells, values)
        return self.by_cell(np.where(cut[self.cells], largest[self.cells], values))

    def in_layers(self, values: Reals) -> Reals:
        """Return what `by_cell` may lack where the corners stand out, as if only a layer yields."""
        by_point, corners = values[self._by_cell], self._mesh.topological_dimension + 1
        outer, inner = by_point[:, -corners:].max(axis=1), by_point[:, :-corners].max(axis=1)
        return (
            _LAYER_SHARE
            * (outer - _CORNER_RATIO * inner).clip(0)
            * self.by_cell(np.ones(len(values)))
        )

    def mean(self, values: Reals) -> float:
        total, volume = self.comm.allreduce(np.array([self.weights @ values, self.weights.sum()]))
        return float(total / volume)

    def anywhere(self, holds: np.ndarray) -> bool:
        return bool(self.comm.allreduce(int(holds.any())))

    def _assembler(self, expression: Expr) -> Vector:
        """Return an assembler of the values of `expression` times the weights.

        Unlike an interpolation, it is built only once for all evaluations.
        """
        space = self._function(expression.ufl_shape).function_space()
        dx = fd.dx(self._mesh, degree=self._degree)
        return Vector(with_corners(ufl.inner(expression, fd.TestFunction(space)) * dx), space)

    def _unweighted(self, assembler: Vector) -> Reals:
        found = assembler.values()
        return found.reshape(len(found), math.prod(found.shape[1:])) / self.weights[:, None]

    def _move_to(self, F: Reals) -> None:
        self._F.dat.data[...] = F.reshape(self._F.dat.data.shape)

    def _function(self, shape: tuple[int, ...]) -> fd.Function:
        space = function_space(
            self._mesh, "Quadrature", self._degree, shape, quad_scheme=self._rule
        )
        return fd.Function(space)


def duality_gap(points: Pointwise, F: Reals, sigma: Reals) -> Reals:
    """Return W(F) - σ : F + W*(σ) at each point, or raise `NoConjugate`."""
    with np.errstate(all="ignore"):
        best, fall, is_open = _newton(points, F, sigma)
        if points.anywhere(is_open):
            fall += _ellipsoid_bound(
                points, best, sigma, is_open, _ELLIPSOID_TOLERANCE * (fall + points.mean(fall))
            )
    return fall


def _moduli(vectors: Reals) -> Reals:
    return np.sqrt(np.einsum("ni,ni->n", vectors, vectors))


def _dots(left: Reals, right: Reals) -> Reals:
    return np.array(np.einsum("ni,ni->n", left, right))


def _reach(points: Pointwise, F: Reals) -> Reals:
    """Return a positive scale for a search from F: |F| plus its root mean square."""
    return _moduli(F) + (math.sqrt(points.mean(_dots(F, F))) or 1.0)


def _newton(points: Pointwise, start: Reals, sigma: Reals) -> tuple[Reals, Reals, np.ndarray]:
    """Solve S(G) = σ at each point, by Newton's method with a trust region.

    Return the best G, the fall from `start` to it, and where the equation does not yet hold.
    """
    F, radius, first = start.copy(), _reach(points, start), points.density(start)
    residual, fall = points.stress(F) - sigma, np.zeros(len(F))
    enough = _NEWTON_TOLERANCE * _moduli(residual) + NOISE * (
        _moduli(sigma) + points.mean(_moduli(sigma))
    )
    for _ in range(_NEWTON_STEPS):
        if not points.anywhere(is_open := ~(_moduli(residual) <= enough)):
            break
        tangents, forces = np.nan_to_num(points.tangent(F)[is_open]), residual[is_open]
        # With this shift of a semidefinite tangent, the step is no longer than the radius.
        shifts = _moduli(forces) / radius[is_open] + NOISE * np.einsum("nii->n", abs(tangents))
        matrices = tangents + shifts[:, None, None] * np.eye(points.entries)
        step = np.zeros_like(F)
        step[is_open] = np.nan_to_num(-np.linalg.solve(matrices, forces[..., None])[..., 0])
        there = points.stress(F + step) - sigma
        lower = first - points.density(F + step) + _dots(sigma, F + step - start)
        # Near the end, only the slopes are above rounding.
        is_closer = (_dots(there, step) <= 0) | (_moduli(there) < _moduli(residual) / 2)
        is_better = is_open & np.isfinite(lower) & ((lower > fall) | is_closer)
        F[is_better] += step[is_better]
        residual[is_better], fall[is_better] = there[is_better], lower[is_better]
        radius = np.where(
            is_better, _TRUST_FACTOR * radius, np.fmin(radius, _moduli(step)) / _TRUST_FACTOR
        )
    return F, fall.clip(0), ~(_moduli(residual) <= enough)


def _ellipsoid_bound(
    points: Pointwise, start: Reals, sigma: Reals, wanted: np.ndarray, tolerance: Reals
) -> Reals:
    """Bound the largest fall from `start` at the `wanted` points, by the ellipsoid method.

    That method needs no smoothness. The ellipsoid {G + A y : |y| ≤ 1} holds the maximiser, where A
    is `axes`. The fall is concave, and so

        largest fall ≤ fall(G) + |Aᵀ (S(G) - σ)|.

    Each cut keeps the half in which the fall can rise, and encloses it in a smaller ellipsoid.
    """
    m, rows = points.entries, np.flatnonzero(wanted)
    radius, first = _BALL_FACTOR * _reach(points, start)[rows], points.density(start)[rows]
    F, axes = start.copy(), radius[:, None, None] * np.eye(m)
    reached, bound = np.zeros(len(rows)), np.full(len(rows), np.inf)
    along, across = m / (m + 1), m / math.sqrt(max(m * m - 1, 1))
    for _ in range(_MOST_CUTS * m * m):
        moved = (F - start)[rows]
        fall = first - points.density(F)[rows] + _dots(sigma[rows], moved)
        slope = np.einsum("nij,ni->nj", axes, (points.stress(F) - sigma)[rows])
        is_at_edge = (fall > reached) & (_moduli(moved) > radius / 2)
        reached = np.fmax(reached, fall)
        bound = np.where(np.isfinite(fall), np.fmin(bound, fall + _moduli(slope)), bound)
        rounding = NOISE * (abs(first) + radius / _BALL_FACTOR * _moduli(sigma[rows]))
        is_open = is_at_edge | ~(
            bound <= (1 + _ELLIPSOID_TOLERANCE) * reached + tolerance[rows] + rounding
        )
        if points.anywhere((is_open & ~np.isfinite(fall)) | (radius > _LARGEST_BALL)):
            break
        if not points.anywhere(is_open):
            return np.bincount(rows, np.fmax(bound, reached), len(start)).astype(float)
        normal = np.where(is_open[:, None], slope / _moduli(slope)[:, None], 0.0)
        shift = np.einsum("nij,nj->ni", axes, normal)
        F[rows] -= shift / (m + 1)
        cut = across * axes + (along - across) * shift[:, :, None] * normal[:, None, :]
        axes[is_open] = cut[is_open]
        # The bound holds only in the ball, so a best point near its edge asks for a larger one.
        again = rows[is_at_edge]
        radius[is_at_edge] *= _BALL_FACTOR
        F[again], bound[is_at_edge], reached[is_at_edge] = start[again], np.inf, 0.0
        axes[is_at_edge] = radius[is_at_edge, None, None] * np.eye(m)
    raise NoConjugate
