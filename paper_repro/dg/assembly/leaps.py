"""This module detects a step of the solver that has jumped over a pole of the energy.

A pole is where a factor, such as a denominator, vanishes. Usually a change of that factor's sign
shows the jump. But the sign is the same at both ends if the step passes two poles, as those of
tan u, or a double zero, as that of 1 - cos u. Interval arithmetic along the step finds both.
"""

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from ..fem.intervals import Enclosures, Interval, lowered
from ..fem.pieces import Pieces, Terminals, is_polynomial_in_cells, leaves_of
from ..fem.spaces import owned_cells
from ..method.convexity import degree_in_unknown
from ..problem.statement import Pole, Statement

# The step is bisected this often, to 1e-12 of its length. A zero that is not excluded by then
# counts as a zero.
_HALVINGS = 40
# The search also ends with a zero once this many parts of the step are undecided for each point,
# on average. The value is an empirical choice: only a double zero needs more.
_MOST_PARTS = 64


def poles_to_watch(problem: Statement) -> list[Pole]:
    """Return the poles for which a test of the sign is not enough.

    A linear factor needs no more, since it has only one zero. Factors in a solid's gradient are
    left out too, because the straight way between two rotations may pass through det F = 0.
    """
    is_solid = problem.unknown and problem.mesh.geometric_dimension > 1
    return [
        pole
        for pole in problem.poles
        if float(pole.side)
        and degree_in_unknown(pole.factor, problem) > 1
        and not (is_solid and problem.F in extract_coefficients(pole.factor))
        and all(map(is_polynomial_in_cells, leaves_of([pole.factor])))
    ]


def has_crossed_pole(
    problem: Statement, pole: Pole, before: fd.Function, after: fd.Function
) -> bool:
    """Return whether the pole's factor vanishes on the straight line from `before` to `after`.

    The factor is tested at the centre of each cell or facet where the pole's term acts. This is
    collective.
    """
    factor, centres = lowered(pole.factor), _centres(problem, pole)
    ends = {problem.u: (before, after), problem.F: (ufl.grad(before), ufl.grad(after))}
    leaves = [end for leaf in leaves_of([factor]) for end in ends.get(leaf, [leaf])]
    terminals = Terminals(problem.mesh, leaves)
    # Each undecided part of the step is a point, and the shares of the step from `starts` to
    # `starts + length`.
    points, starts, length = np.arange(len(centres)), np.zeros(len(centres)), 1.0
    for _ in range(_HALVINGS):
        if not 0 < len(points) <= _MOST_PARTS * len(centres):
            break
        data, shares = terminals.on(centres[points]), np.array([starts, starts + length])

        def leaf(node: Expr, data: Enclosures = data, shares: np.ndarray = shares) -> Interval:
            if node not in ends:
                return data(node)
            first, last = (data(end).low for end in ends[node])
            return Interval.exact(first + shares * (last - first))

        low, high = Enclosures(leaf)(factor).flat
        may_vanish = np.broadcast_to((low[0] <= 0) & (high[0] >= 0), len(points))
        length /= 2
        points, starts = np.tile(points[may_vanish], 2), starts[may_vanish]
        starts = np.concatenate([starts, starts + length])
    return bool(problem.mesh.comm.allreduce(len(points)))


def _centres(problem: Statement, pole: Pole) -> Pieces:
    count = problem.mesh.geometric_dimension + 1
    if pole.place is None:
        return Pieces.centres(np.arange(owned_cells(problem.mesh)), count - 1)
    cells, facets = problem.skeleton.sides(pole.place)
    return Pieces(cells, facets, ((1 - np.eye(count)) / (count - 1))[facets, None])
