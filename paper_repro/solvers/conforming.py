"""The minimiser in continuous linear elements, from which a solve starts."""

from dataclasses import dataclass

import firedrake as fd
from ufl.core.expr import Expr

from .. import progress
from ..assembly.energy import Energy
from ..failure import Failure
from ..method.settings import Method
from ..problem.problem import Problem
from ..statuses import Status
from .coarsening import coarser_problem
from .controls import Controls
from .descent import Descent
from .nullspace import balance_loads
from .start import state_of_rest
from .workspace import REFERENCE, workspace


@dataclass(frozen=True)
class Reference:
    u: fd.Function
    """The minimiser. Where there is none, the last iterate, or else the state of rest."""
    iterations: int
    failure: Failure | None = None

    @property
    def is_unbounded(self) -> bool:
        """Continuous functions are admissible, so the problem itself has no minimiser then."""
        return self.failure is not None and self.failure.status == Status.UNBOUNDED

    @property
    def is_a_start(self) -> bool:
        """False for the state of rest, which need not meet the boundary data."""
        return self.failure is None or self.failure.status not in _NO_START


_NO_START = (Status.UNBOUNDED, Status.INFINITE_ENERGY)


def fresh_energy(problem: Problem, method: Method) -> Energy:
    energy = workspace(problem, method).energy
    energy.reset()
    return energy


@progress.stage("continuous start")
def reference_solution(problem: Problem, start: Expr | None, iterative: bool = False) -> Reference:
    energy = fresh_energy(problem, REFERENCE)
    try:
        balance_loads(energy)
    except ValueError as error:
        return Reference(state_of_rest(energy), 0, Failure(Status.UNBOUNDED, str(error)))
    descent = Descent(workspace(problem, REFERENCE), Controls(), iterative or None)
    first = start if start is not None else coarse_start(problem)
    failure = descent.attempt(first)
    if failure and failure.status == Status.INFINITE_ENERGY and first is not None:
        failure = descent.attempt(None)
    if failure and (failure.status in _NO_START or not descent.is_finite()):
        return Reference(state_of_rest(energy), descent.iterations, failure)
    return Reference(descent.function().copy(deepcopy=True), descent.iterations, failure)


def coarse_start(problem: Problem) -> fd.Function | None:
    """Mesh sequencing: the reference of the next coarser mesh, if there is one."""
    coarse = coarser_problem(problem)
    if coarse is None:
        return None
    start = fd.Function(workspace(problem, REFERENCE).energy.space)
    fd.prolong(reference_solution(coarse, None).u, start)
    return start
