"""The density at each quadrature point, and its convex conjugate there."""

import math

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from ...assembly.assemblers import Vector
from ...assembly.parameters import Cells
from ...common.rounding import NOISE
from ...fem.spaces import cell_nodes, function_space, modal_space, nodes_by_cell
from ...method.schemes import stress
from ...problem.statement import Statement
from ..cells import Reals, rule_with_corners, with_corners

_NEWTON_STEPS = 60
_SOLVED = 1e-6  # of the first residual: the gap then lacks about that share of itself
_REACH = 1e3  # times the gradients: the ball in which the ellipsoid method searches
_ENCLOSED = 1e-3  # of the gap: what that method may leave open, and adds to it
_MOST_CUTS = 500  # for each pair of entries of F: 100 shrink the ball by 1e20
_SMOOTH = 3.0  # a square that the rule resolves is about so much larger in a corner than inside
_LAYER = 0.1  # of a cell: more than lies beyond the outermost points
_LARGEST = 1e100  # ball, beyond which squares overflow


class NoConjugate(Exception):
    """The supremum was not found."""


class Pointwise:
    """All arrays have a row for each of this rank's points, and gradients are flattened."""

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
        """That of each point, in the order of a piecewise constant function."""
        self.cells[cell_nodes(space)] = cell_nodes(modal_space(self._mesh, 0, ()))
        self._by_cell = nodes_by_cell(space)

    def values(self, expression: Expr) -> Reals:
        return self._unweighted(self._assembler(expression))

    def density(self, F: Reals) -> Reals:
        """+∞ where it is undefined."""
        self._move_to(F)
        values = self._unweighted(self._W)[:, 0]
        return np.where(np.isfinite(values), values, np.inf)

    def stress(self, F: Reals) -> Reals:
        self._move_to(F)
        return self._unweighted(self._S)

    def tangent(self, F: Reals) -> Reals:
        self._move_to(F)
        rows = []
        for unit in np.eye(self.entries):
            self._direction.assign(unit.reshape(self._direction.ufl_shape))
            rows.append(self._unweighted(self._row))
        return np.stack(rows, axis=1)

    def by_cell(self, values: Reals) -> Reals:
        return np.bincount(self.cells, self.weights * values).astype(float)

    def at_worst(self, values: Reals, cut: Cells) -> Reals:
        """As `by_cell`, but in the `cut` cells as if every point had the largest value."""
        largest = np.zeros(len(cut))
        np.maximum.at(largest, self.cells, values)
        return self.by_cell(np.where(cut[self.cells], largest[self.cells], values))

    def in_layers(self, values: Reals) -> Reals:
        """What `by_cell` may lack where the corners stand out, as when only a layer yields."""
        by_point, corners = values[self._by_cell], self._mesh.topological_dimension + 1
        outer, inner = by_point[:, -corners:].max(axis=1), by_point[:, :-corners].max(axis=1)
        return _LAYER * (outer - _SMOOTH * inner).clip(0) * self.by_cell(np.ones(len(values)))

    def mean(self, values: Reals) -> float:
        total, volume = self.comm.allreduce(np.array([self.weights @ values, self.weights.sum()]))
        return float(total / volume)

    def anywhere(self, holds: np.ndarray) -> bool:
        return bool(self.comm.allreduce(int(holds.any())))

    def _assembler(self, expression: Expr) -> Vector:
        """Its values times the weights. Unlike an interpolation, it is built only once."""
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
    """W(F) - σ : F + W*(σ) at each point, which is the most that W(G) - σ : G falls from G = F."""
    with np.errstate(all="ignore"):
        best, fall, is_open = _newton(points, F, sigma)
        if points.anywhere(is_open):
            fall += _cutting(points, best, sigma, is_open, _ENCLOSED * (fall + points.mean(fall)))
    return fall


def _moduli(vectors: Reals) -> Reals:
    return np.sqrt(np.einsum("ni,ni->n", vectors, vectors))


def _dots(left: Reals, right: Reals) -> Reals:
    return np.array(np.einsum("ni,ni->n", left, right))


def _reach(points: Pointwise, F: Reals) -> Reals:
    return _moduli(F) + (math.sqrt(points.mean(_dots(F, F))) or 1.0)


def _newton(points: Pointwise, start: Reals, sigma: Reals) -> tuple[Reals, Reals, np.ndarray]:
    """In a trust region. Returns the best points, their falls, and where S(G) = σ does not hold."""
    F, radius, first = start.copy(), _reach(points, start), points.density(start)
    residual, fall = points.stress(F) - sigma, np.zeros(len(F))
    enough = _SOLVED * _moduli(residual) + NOISE * (_moduli(sigma) + points.mean(_moduli(sigma)))
    for _ in range(_NEWTON_STEPS):
        if not points.anywhere(is_open := ~(_moduli(residual) <= enough)):
            break
        tangents, forces = np.nan_to_num(points.tangent(F)[is_open]), residual[is_open]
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
        radius = np.where(is_better, 4 * radius, np.fmin(radius, _moduli(step)) / 4)
    return F, fall.clip(0), ~(_moduli(residual) <= enough)


def _cutting(
    points: Pointwise, start: Reals, sigma: Reals, wanted: np.ndarray, tolerance: Reals
) -> Reals:
    """A bound on the fall from `start`, by the ellipsoid method, which needs no smoothness."""
    m, rows = points.entries, np.flatnonzero(wanted)
    radius, first = _REACH * _reach(points, start)[rows], points.density(start)[rows]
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
        rounding = NOISE * (abs(first) + radius / _REACH * _moduli(sigma[rows]))
        is_open = is_at_edge | ~(bound <= (1 + _ENCLOSED) * reached + tolerance[rows] + rounding)
        if points.anywhere((is_open & ~np.isfinite(fall)) | (radius > _LARGEST)):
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
        radius[is_at_edge] *= _REACH
        F[again], bound[is_at_edge], reached[is_at_edge] = start[again], np.inf, 0.0
        axes[is_at_edge] = radius[is_at_edge, None, None] * np.eye(m)
    raise NoConjugate
