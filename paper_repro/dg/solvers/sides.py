"""The side of each pole on which a solve begins, and on which it then has to stay.

A pole is a zero of a denominator of the energy, as u = 1 is for 1 / (1 - u)². `problem.poles` finds
them, and makes the energy undefined where a pole's factor does not have the sign `pole.side`.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import firedrake as fd
import ufl
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from ..assembly.assemblers import scalar
from ..assembly.discretisation import simplest_discretisation
from ..assembly.energy import Energy
from ..common.failure import Failure
from ..problem.statement import Pole, Statement
from .initial_guess import harmonic_extension

_DEGREE = 4  # of the quadrature rule at whose points the signs are sampled


@contextmanager
def on_initial_side(problem: Statement, initial: Expr | None) -> Iterator[None]:
    """Make the energy undefined beyond each pole, as seen from `initial`, within this block.

    Without `initial` the body starts at rest. If it then lies on a pole, as it does for 1 / u, the
    boundary values choose the side.
    """
    try:
        if problem.poles:
            _choose_sides(problem, initial)
        yield
    finally:
        for pole in problem.poles:
            pole.side.assign(0.0)


def _choose_sides(problem: Statement, initial: Expr | None) -> None:
    energy = Energy.of(simplest_discretisation(problem))
    x, function = energy.at_rest(), energy.discretisation.function
    sides = [
        _side(problem, pole, function(x) if initial is None else initial) for pole in problem.poles
    ]
    if initial is None and not all(sides) and problem.held:
        with suppress(Failure):  # the solve will meet this failure too, and report it
            spread = function(x + harmonic_extension(energy, x, iterative=False))
            pairs = zip(sides, problem.poles, strict=True)
            sides = [side or _side(problem, pole, spread, may_be_both=True) for side, pole in pairs]
    for pole, side in zip(problem.poles, sides, strict=True):
        pole.side.assign(side)


def _side(problem: Statement, pole: Pole, u: Expr, may_be_both: bool = False) -> int:
    """Return the sign of the pole's factor at `u`, or 0 if it vanishes or has both signs."""
    gradient = ufl.grad(u) if extract_domains(u) else ufl.zero(*problem.F.ufl_shape)
    factor, sign = ufl.replace(pole.factor, {problem.F: gradient, problem.u: u}), fd.Constant(1.0)
    size = scalar(problem.over(pole.place, ufl.conditional(sign * factor > 0, 1, 0), _DEGREE))
    is_above = size() > 0
    sign.assign(-1.0)
    is_below = size() > 0
    if is_above and is_below and not (may_be_both or pole.is_in_branch):
        raise ValueError(
            "the start lies on both sides of a pole, where a denominator of the energy vanishes: "
            "give an initial state on one side"
        )
    return is_above - is_below
