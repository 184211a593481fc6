"""The minimiser in continuous linear elements, from which a solve starts."""

import math

import firedrake as fd
from ufl.core.expr import Expr

from ..assembly.discretisation import CONFORMING, discretisation_of
from ..assembly.energy import Energy
from ..assembly.nullspace import with_balanced_loads
from ..common import progress
from ..common.failure import OutOfBalance, Status
from ..problem.coefficients import Values
from ..problem.statement import Statement
from .coarsening import coarser_problem
from .controls import Controls
from .corrector import Corrector
from .descent import Descent
from .penalties.kind import Conforming
from .penalties.none import NoPenalty

_NO_START = (Status.UNBOUNDED, Status.INFINITE_ENERGY)


@progress.stage("continuous start")
def conforming_solution(
    problem: Statement, values: Values, initial: Expr | None = None, iterative: bool = False
) -> Conforming:
    discretisation = discretisation_of(problem, CONFORMING)
    energy = Energy.of(discretisation, values)
    try:
        energy = with_balanced_loads(energy)
    except ValueError as error:
        rest = discretisation.function(energy.at_rest())
        return Conforming(rest, 0, OutOfBalance(Status.UNBOUNDED, str(error)), is_a_start=False)
    corrector = Corrector(energy, Controls(), iterative=iterative or None)
    descent = Descent(NoPenalty(CONFORMING), corrector)
    first = coarse_start(problem, values) if initial is None else initial
    outcome = None if first is None else descent.run(energy, discretisation.interpolant(first))
    if outcome is None or (outcome.failure and outcome.failure.status == Status.INFINITE_ENERGY):
        outcome = descent.run(energy, energy.at_rest())
    x, failure = outcome.x, outcome.failure
    is_a_start = not (failure and failure.status in _NO_START)
    if failure and not (is_a_start and energy.value(x) < math.inf):
        x = energy.at_rest()
    return Conforming(discretisation.function(x), corrector.iterations, failure, is_a_start)


def coarse_start(problem: Statement, values: Values) -> fd.Function | None:
    """Mesh sequencing: the conforming solution of the next coarser mesh, if there is one."""
    problem.coefficients.hold(values)
    coarse = coarser_problem(problem)
    if coarse is None:
        return None
    start = fd.Function(discretisation_of(problem, CONFORMING).space)
    fd.prolong(conforming_solution(coarse, values).u, start)
    return start
