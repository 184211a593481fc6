"""A search for two points between which a density or a potential is not convex."""

import math

import firedrake as fd
import numpy as np
import ufl
from ufl import inner
from ufl.core.expr import Expr

from ...assembly.assemblers import Vector
from ...fem.spaces import modal_space
from ...method.schemes import stress
from ...problem.statement import Density, Place, Statement
from ..cells import Reals, by_cell

_PAIRS, _FEWEST_ROUNDS, _MOST_ROUNDS = 100_000, 8, 2000
_ROUNDING = 1e-8  # of the terms that are compared


def is_convex(problem: Statement, place: Place, term: Density, near: Expr) -> bool:
    """By pairs of random arguments in each cell: at all scales, and mostly at that of `near`."""
    mesh, shape, comm = problem.mesh, near.ufl_shape, problem.mesh.comm
    first, second = (fd.Function(modal_space(mesh, 0, shape)) for _ in range(2))
    space, degree = modal_space(mesh, 0, (5,)), 4
    cell, step = fd.TestFunction(space), second - first
    slopes = [inner(stress(term, point), step) for point in (first, second)]
    values = [term(point) for point in (first, second, (first + second) / 2)]
    margin = _ROUNDING * ufl.sqrt(inner(step, step) * inner(*[stress(term, first)] * 2))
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
    """The slope falls, the graph goes below a tangent as at a jump, or the domain has a hole."""
    fall, slope, first, second, middle = rows.T
    with np.errstate(all="ignore"):
        is_defined = np.isfinite(first + second)
        # A value may have lost all its digits to a constant, as in (1 + F²)^½ - 1.
        margin = math.sqrt(_ROUNDING) * (abs(first) + abs(second) + abs(slope) + level)
        is_below = second < first + slope - margin
        return bool((is_defined & (fall > 0) & (fall < np.inf)).any()) or bool(
            (is_defined & (is_below | np.isnan(middle))).any()
        )
