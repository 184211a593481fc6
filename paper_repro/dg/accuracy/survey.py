"""This module integrates and bounds the data where a quadrature rule may miss them.

Interval arithmetic finds the *rough* cells, in which the data may jump, kink or be steep. Those
are bisected towards the rough places, and integrated piece by piece. docs/accuracy.md explains
the method. `surveyed`, `rough_pieces` and `survey` are collective.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from FIAT import ufc_simplex
from finat.quadrature import make_quadrature
from numpy.typing import NDArray
from ufl import classes
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from ..common.rounding import GEOMETRY
from ..fem.intervals import Enclosures, lowered
from ..fem.kinds import Reals
from ..fem.pieces import Indices, Pieces, Terminals, is_polynomial_in_cells, leaves_of
from ..fem.spaces import owned_cells
from ..problem.poles import factors_of
from ..problem.statement import Place, Statement

# Each piece is integrated by a rule of this degree. A low one will do, since the pieces shrink.
_PIECE_DEGREE = 4
# On a smooth piece, that rule is taken to err by this share of the range of the values. So much of
# a difference between two rules does not count as missed. It is an empirical choice.
_PIECE_RULE_ERROR = 1e-3
# A piece is left whole if it can hide at most this share of its cell's integral. It is an
# empirical choice, near the limit on the error of u.
_HIDDEN_SHARE = 1 / 64
# This share of a value, or of the integral over all rough cells, counts as nothing. Without it, a
# cell would be bisected for the far tail of a peak.
_NEGLIGIBLE_SHARE = 1e-9
# A cell is not bisected further once more of its pieces than this need it. Along a rough line
# their number keeps growing, so this limits the cost.
_MOST_PIECES = 32
# After this many bisections, a piece of an interval is as small as the rounding of its ends.
_MOST_BISECTIONS = 50
# This many pieces or points are evaluated at once, which limits the memory for intermediate values.
_BATCH = 20_000
_KINKS = (classes.Abs, classes.MinValue, classes.MaxValue)
_FUNCTIONS = (classes.MathFunction, classes.BesselFunction, classes.Atan2)


@dataclass(frozen=True)
class Survey:
    """A survey holds what was found out about some quantities in the rough cells.

    Each array has a row for each cell that this rank owns, which is zero unless the cell is rough.
    On the boundary, a row stands for the cell's facets there. All but the first three arrays have
    a column for each component of each quantity.

    Attributes:
        size: The volume of the cell, or the area of its facets.
        jumps: Whether the data may jump.
        kinks: Whether the data may have a kink.
        integral: The integral, piece by piece.
        missed: The error of the given rule in the moments against linear functions, plus all
            that may still be hidden in the pieces.
        least: The least value that was found at any point.
        greatest: The greatest value that was found at any point.
        low: A lower bound where interval arithmetic gives a finite one, and otherwise `least`.
        high: An upper bound where it gives a finite one, and otherwise `greatest`.
        seen: The range of the values at the given rule's points and at the corners.
    """

    size: Reals
    jumps: NDArray[np.bool_]
    kinks: NDArray[np.bool_]
    integral: Reals
    missed: Reals
    least: Reals
    greatest: Reals
    low: Reals
    high: Reals
    seen: Reals

    @property
    def hidden(self) -> Reals:
        """This is how far the range of the values exceeds twice the range that the rule sees."""
        rounding = _NEGLIGIBLE_SHARE * abs(self.high)
        return np.array(np.nan_to_num(self.high - self.low - 2 * self.seen - rounding).clip(0))


@dataclass(frozen=True)
class Rough:
    """This holds the rough cells or facets as whole `pieces`, and the nodes of `data_in`."""

    pieces: Pieces
    data: list[Expr]


def surveyed(
    problem: Statement, place: Place, terms: list[Expr], quantities: list[Expr], degree: int
) -> Survey | None:
    """Survey `quantities` where the data of `terms` are rough. Return None if none are."""
    rough = rough_pieces(problem, place, terms)
    return survey(problem.mesh, rough, quantities, degree) if rough else None


def data_in(problem: Statement, terms: list[Expr]) -> list[Expr]:
    """Return the nodes of some `lowered` terms that depend on x but not on u, and may be rough.

    They are comparisons, powers, kinks, functions such as exp, and quotients.
    """
    varies: dict[Expr, bool] = {}
    has_unknown: dict[Expr, bool] = {}
    found = []
    for node in (node for term in terms for node in unique_post_traversal(term)):
        operands = node.ufl_operands
        is_field = isinstance(node, classes.Coefficient | classes.GeometricQuantity)
        varies[node] = any(map(varies.get, operands)) or (
            is_field and not node.is_cellwise_constant()
        )
        has_unknown[node] = any(map(has_unknown.get, operands)) or (
            is_field and node in {problem.F, problem.u}
        )
        if isinstance(node, classes.Division):
            if varies[operands[1]] and not has_unknown[operands[1]] and _may_dip(operands[1]):
                found.append(node if not has_unknown[node] else _reciprocal(operands[1]))
        elif varies[node] and not has_unknown[node] and _is_nonlinear(node):
            found.append(node)
    return list(dict.fromkeys(found))


def _may_dip(denominator: Expr) -> bool:
    """Return whether a denominator may have a narrow minimum inside a cell.

    A product of linear functions, such as the radius of an axisymmetric solid, has none.
    """
    return any(estimate_total_polynomial_degree(part) > 1 for part in factors_of(denominator))


def _reciprocal(scalar: Expr) -> Expr:
    return classes.Division(ufl.as_ufl(1.0), scalar)


def _is_nonlinear(node: Expr) -> bool:
    if isinstance(node, classes.AndCondition | classes.OrCondition):
        return False
    return isinstance(node, (classes.BinaryCondition, classes.Power, *_KINKS, *_FUNCTIONS))


def rough_pieces(problem: Statement, place: Place, terms: list[Expr]) -> Rough | None:
    """Return the cells, or their facets at `place`, in which the data of `terms` are rough.

    Return None if no rank has any, or if a coefficient has no values between quadrature points.
    """
    mesh, data = problem.mesh, data_in(problem, [lowered(term) for term in terms])
    dimension, count = mesh.geometric_dimension, owned_cells(mesh)
    is_known = all(map(is_polynomial_in_cells, leaves_of(terms)))
    if not (data and is_known) or (place is not None and dimension == 1):
        return None
    vertices = np.eye(dimension + 1)
    if place is None:
        cells, facets, shapes = np.arange(count), np.zeros(count, int), vertices[None]
    else:
        cells, facets = problem.skeleton.sides(place)
        shapes = np.array([np.delete(vertices, k, axis=0) for k in range(dimension + 1)])
    # Shrink each piece by the rounding of coordinates, so that data which fit the mesh are smooth.
    # Shrink it towards a point off the centre, so that no bisection meets a singularity exactly.
    inner = np.sqrt(np.arange(2.0, 2 + shapes.shape[1]))
    shapes = shapes + GEOMETRY * ((inner / inner.sum() @ shapes)[:, None] - shapes)
    whole, terminals = Pieces(cells, facets, shapes[facets]), Terminals(mesh, leaves_of(data))
    parts = [_roughness(terminals.on(part), data, len(part))[0] for part in _batches(whole)]
    rough = whole[np.concatenate(parts)]
    return Rough(rough, data) if mesh.comm.allreduce(len(rough)) else None


def survey(mesh: fd.MeshGeometry, rough: Rough, quantities: list[Expr], degree: int) -> Survey:
    """Survey `quantities` in the `rough` cells, against the rule of this `degree`."""
    surveyor = _Surveyor(mesh, rough.data, [lowered(each) for each in quantities], degree)
    with np.errstate(all="ignore"):
        batches = list(_batches(rough.pieces, _MOST_PIECES))
        by_rule = [surveyor.by_rule(batch) for batch in batches]
        gross = mesh.comm.allreduce(sum(_finite(each.gross).sum(axis=0) for each in by_rule))
        parts = [
            surveyor(*each, _NEGLIGIBLE_SHARE * gross)
            for each in zip(batches, by_rule, strict=True)
        ]
    columns: dict[str, Any] = {}
    cells = rough.pieces.cells
    for name in (field.name for field in fields(Survey)):  # a cell may have several facets
        values = np.concatenate([getattr(part, name) for part in parts])
        if name in ("size", "integral", "missed"):
            columns[name] = _summed(cells, values, owned_cells(mesh))
        else:
            columns[name] = np.zeros((owned_cells(mesh), *values.shape[1:]), values.dtype)
            columns[name][cells] = values
            (np.fmin if name in ("least", "low") else np.fmax).at(columns[name], cells, values)
    return Survey(**columns)


@dataclass(frozen=True)
class _Sampled:
    """This holds what a quadrature rule sees of the quantities on each piece.

    `moments` are the integrals against the barycentric coordinates of the cell, with the shape
    (pieces, vertices, components). The others have the shape (pieces, components): `gross` is the
    integral of the modulus, and `least` and `greatest` are the extremes of the finite values.
    """

    moments: Reals
    gross: Reals
    least: Reals
    greatest: Reals


class _Surveyor:
    """This surveys `quantities` on pieces where `data` are rough. Only making it is collective."""

    def __init__(
        self, mesh: fd.MeshGeometry, data: list[Expr], quantities: list[Expr], degree: int
    ) -> None:
        self._data, self._quantities, self._degree = data, quantities, degree
        self._terminals = Terminals(mesh, leaves_of([*data, *quantities]))

    def by_rule(self, whole: Pieces) -> _Sampled:
        return self._sampled(whole, self._sizes(whole), self._degree)

    def __call__(self, whole: Pieces, by_rule: _Sampled, negligible: Reals) -> Survey:
        """Bisect the `whole` pieces, and return a survey with a row for each of them.

        A part is bisected again while it is rough, and its size times the range of its bounds is
        above both a share of its cell's integral and `negligible`. `owners` has for each part the
        index of the whole piece that it comes from.
        """
        size, count = self._sizes(whole), len(whole)
        least, greatest = by_rule.least.copy(), by_rule.greatest.copy()
        low, high = least.copy(), greatest.copy()
        moments, gross, noise = np.zeros_like(by_rule.moments), *np.zeros((2, *least.shape))
        switches, leftovers = np.zeros((2, count), bool), []
        pieces, owners, sizes = whole, np.arange(count), size
        for step in range(_MOST_BISECTIONS):
            found = self._sampled(pieces, sizes, _PIECE_DEGREE)
            np.fmin.at(least, owners, found.least)
            np.fmax.at(greatest, owners, found.greatest)
            enclosures = self._terminals.on(pieces)
            is_rough, *has_switches = _roughness(enclosures, self._data, len(pieces))
            lower, upper = (self._columns(enclosures, len(pieces), end) for end in (0, 1))
            # At a singularity the bounds are infinite, and the points have to stand for them.
            lower = np.where(is_rough[:, None] & np.isfinite(lower), lower, found.least)
            upper = np.where(is_rough[:, None] & np.isfinite(upper), upper, found.greatest)
            enough = (
                _HIDDEN_SHARE * (gross + _summed(owners, _finite(found.gross), count)) + negligible
            )
            is_open = is_rough & (sizes[:, None] * (upper - lower) > enough[owners]).any(axis=1)
            is_open &= np.bincount(owners[is_open], minlength=count)[owners] <= _MOST_PIECES
            done = ~is_open | (step == _MOST_BISECTIONS - 1)

            moments += _summed(owners[done], found.moments[done], count)
            gross += _summed(owners[done], _finite(found.gross[done]), count)
            ranges = _finite(sizes[:, None] * (found.greatest - found.least))
            noise += _PIECE_RULE_ERROR * _summed(owners[~is_rough], ranges[~is_rough], count)
            for flags, has_switch in zip(switches, has_switches, strict=True):
                flags[owners[done & has_switch]] = True
            leftovers.append((owners[done], sizes[done, None], lower[done], upper[done]))
            if done.all():
                break
            pieces = pieces[~done].halves(self._terminals.corners)
            owners, sizes = np.tile(owners[~done], 2), np.tile(sizes[~done] / 2, 2)

        owners, sizes, lower, upper = map(np.concatenate, zip(*leftovers, strict=True))
        np.fmin.at(low, owners, lower)
        np.fmax.at(high, owners, upper)
        # The parts that are left may still hide values beyond those that any point has shown.
        beyond = (upper - greatest[owners]).clip(0) + (least[owners] - lower).clip(0)
        missed = (abs(moments - by_rule.moments).sum(axis=1) - noise).clip(0)
        missed += _summed(owners, sizes * np.nan_to_num(beyond), count)
        seen, integral = by_rule.greatest - by_rule.least, moments.sum(axis=1)
        jumps, kinks = switches
        return Survey(size, jumps, kinks, integral, missed, least, greatest, low, high, seen)

    def _sizes(self, pieces: Pieces) -> Reals:
        places = pieces.vertices @ self._terminals.corners[pieces.cells]
        edges = places[:, 1:] - places[:, :1]
        return np.array(np.sqrt(np.linalg.det(edges @ edges.mT)) / math.factorial(edges.shape[1]))

    def _sampled(self, pieces: Pieces, sizes: Reals, degree: int) -> _Sampled:
        """Evaluate the quantities at the points of a rule, and for their range at the corners."""
        count = pieces.vertices.shape[1]
        rule = make_quadrature(ufc_simplex(count - 1), degree)
        inner, weights = np.array(rule.point_set.points), np.array(rule.weights)
        inner = np.column_stack([1 - inner.sum(axis=1), inner])
        points = np.vstack([inner, np.eye(count)])
        parts = _batches(pieces.points(points))
        values = np.concatenate([self._columns(self._terminals.on(p), len(p), 0) for p in parts])
        values = values.reshape(len(pieces), len(points), values.shape[-1])
        weighted = values[:, :-count] * np.outer(sizes, weights / weights.sum())[..., None]
        moments = (inner @ pieces.vertices).mT @ weighted
        values = np.where(np.isfinite(values), values, np.nan)
        ends = (extreme.reduce(values, axis=1) for extreme in (np.fmin, np.fmax))
        return _Sampled(moments, abs(weighted).sum(axis=1), *ends)

    def _columns(self, enclosures: Enclosures, count: int, end: int) -> Reals:
        """Return the lower (`end` = 0) or upper bounds, with the shape (pieces, components)."""
        bounds = [enclosures(quantity).flat[end] for quantity in self._quantities]
        rows = [bound.reshape(math.prod(bound.shape[:-1]), bound.shape[-1]) for bound in bounds]
        return np.vstack([np.broadcast_to(row, (len(row), count)) for row in rows]).T


def _roughness(enclosures: Enclosures, data: list[Expr], count: int) -> NDArray[np.bool_]:
    """Return three rows, which say on which pieces the `data` are rough, may jump and may kink."""
    found = np.zeros((3, count), bool)
    for node in data if count else ():
        bounds = enclosures(node).flat
        # Far from its peak, a narrow Gaussian has a steep exponent and yet the one value 0.
        is_level = (bounds.low == bounds.high).reshape(-1, bounds.low.shape[-1]).all(axis=0)
        kinds = (True, isinstance(node, classes.BinaryCondition), isinstance(node, _KINKS))
        found |= np.outer(kinds, enclosures.rough[node] & ~is_level)
    return found


def _batches(pieces: Pieces, parts_each: int = 1) -> Iterator[Pieces]:
    """Yield at least one batch, which may be empty. Each piece may grow into `parts_each`."""
    size = _BATCH // parts_each
    return (pieces[start : start + size] for start in range(0, max(len(pieces), 1), size))


def _summed(owners: Indices, values: Reals, count: int) -> Reals:
    sums = np.zeros((count, *values.shape[1:]))
    np.add.at(sums, owners, values)
    return sums


def _finite(values: Reals) -> Reals:
    return np.where(np.isfinite(values), values, 0.0)
