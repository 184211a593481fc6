"""This module searches for two arguments between which a density or a potential is not convex.

A convex W with the derivative S satisfies, for all a and b at which it is finite,

    (S(b) - S(a)) : (b - a) ≥ 0,      W(b) ≥ W(a) + S(a) : (b - a),      W((a + b) / 2) is defined.

These are tested at random pairs, in the mean over each cell. A narrow dent can escape the search.
"""

import math

import firedrake as fd
import numpy as np
import ufl
from ufl import inner
from ufl.core.expr import Expr

from ...assembly.assemblers import Vector
from ...common.rounding import HALF_THE_DIGITS
from ...fem.kinds import Reals
from ...fem.spaces import modal_space
from ...method.schemes import stress
from ...problem.statement import Density, Place, Statement
from ..cells import by_cell

# About this many pairs are tested in all, one in each cell in each round. It is an empirical
# balance between the cost and the chance to miss a dent.
_PAIRS = 100_000
# On a fine mesh each cell still gets this many pairs, since it may have a material of its own.
_FEWEST_ROUNDS = 8
# Each round is one assembly, so this limits the time on a coarse mesh.
_MOST_ROUNDS = 2000
# The terms are only compared, so a rule of this low degree is enough.
_RULE_DEGREE = 4


def is_convex(problem: Statement, place: Place, term: Density, near: Expr) -> bool:
    """Return whether no random pair refutes that `term` is convex. The call is collective.

    The pairs have all scales, and most often that of `near`.
    """
    mesh, shape, comm = problem.mesh, near.ufl_shape, problem.mesh.comm
    first, second = (fd.Function(modal_space(mesh, 0, shape)) for _ in range(2))
    space, degree = modal_space(mesh, 0, (5,)), _RULE_DEGREE
    cell, step = fd.TestFunction(space), second - first
    slopes = [inner(stress(term, point), step) for point in (first, second)]
    values = [term(point) for point in (first, second, (first + second) / 2)]
    margin = HALF_THE_DIGITS * ufl.sqrt(inner(step, step) * inner(*[stress(term, first)] * 2))
    fall = ufl.max_value(slopes[0] - slopes[1] - margin, 0)
    rows = [fall, slopes[0], *values]
    trial = Vector(problem.over(place, inner(ufl.as_vector(rows), cell), degree), space)

    sizes = by_cell(mesh, lambda cell: problem.over(place, cell, 0))
    squares = by_cell(mesh, lambda cell: problem.over(place, inner(near, near) * cell, degree))
    stored = by_cell(mesh, lambda cell: problem.over(place, abs(term(near)) * cell, degree))
    size, square, level, cells = comm.allreduce(
        np.array([sizes.sum(), squares.sum(), np.nansum(stored), np.count_nonzero(sizes)])
    )
    typical, generator = math.sqrt(square / size) or 1.0, np.random.default_rng(comm.rank)
    is_refuted = False
    for _ in range(int(np.clip(_PAIRS / cells, _FEWEST_ROUNDS, _MOST_ROUNDS))):
        for point, entries in zip(
            (first, second), _pairs(generator, len(sizes), shape, typical), strict=True
        ):
            point.dat.data[...] = entries.reshape(point.dat.data.shape)
        is_refuted |= _refute(trial.values(), sizes * level / size)
    return not comm.allreduce(int(is_refuted))


def _pairs(
    generator: np.random.Generator, count: int, shape: tuple[int, ...], typical: float
) -> tuple[Reals, Reals]:
    """Return `count` random pairs of arguments, as two arrays with the shape (count, entries).

    A quarter each lie within one decade of `typical`, within three decades of it, within one decade
    of 1, and within eight decades of 1. The two of a pair differ by 0.01 to 3 times their size.
    """

    def decades(low: float, high: float) -> Reals:
        return 10 ** generator.uniform(low, high, (count, 1))

    sizes = np.choose(
        generator.integers(4, size=(count, 1)),
        [typical * decades(-1, 1), typical * decades(-3, 3), decades(-1, 1), decades(-8, 8)],
    )
    first, step = sizes * generator.standard_normal((2, count, math.prod(shape)))
    if len(shape) == 2:  # a solid may be defined only near the identity
        first += np.eye(*shape).ravel() * (generator.random((count, 1)) < 0.25)
    return first, first + step * decades(-2, 0.5)


def _refute(rows: Reals, level: Reals) -> bool:
    """Return whether the pair of any cell violates one of the three conditions of convexity.

    Then the slope falls, the graph goes below a tangent as at a jump, or the domain has a hole.
    `level` is the typical size of the term's integral over each cell.
    """
    fall, slope, first, second, middle = rows.T
    with np.errstate(all="ignore"):
        is_defined = np.isfinite(first + second)
        # A value may have lost all its digits to a constant, as in (1 + F²)^½ - 1.
        margin = math.sqrt(HALF_THE_DIGITS) * (abs(first) + abs(second) + abs(slope) + level)
        is_below = second < first + slope - margin
        return bool((is_defined & (fall > 0) & (fall < np.inf)).any()) or bool(
            (is_defined & (is_below | np.isnan(middle))).any()
        )
