"""The minimiser in continuous linear elements, and the settings that follow from it."""

from dataclasses import dataclass, replace
from typing import Any

import firedrake as fd

from ..method.problem import Problem
from ..method.settings import Method
from ..method.stability import SAFETY_FACTOR, stable_alpha, stiffness_weight
from ..statuses import Status
from .coarsening import coarser_problem
from .controls import Controls
from .descent import Descent
from .energy import Energy
from .failure import Failure
from .floating import balance_loads
from .start import state_of_rest
from .workspace import REFERENCE, workspace


@dataclass(frozen=True)
class Reference:
    u: Any
    iterations: int


def fresh_energy(problem: Problem, method: Method) -> Energy:
    energy = workspace(problem, method).energy
    energy.reset()
    return energy


def reference_solution(problem: Problem, start: Any | None, iterative: bool = False) -> Reference:
    """It only prepares the real solve, so where it fails, the state of rest stands in."""
    energy = fresh_energy(problem, REFERENCE)
    if not problem.dirichlet:
        try:
            balance_loads(energy)
        except ValueError:
            return Reference(state_of_rest(energy), 0)
    controls = Controls(linear_solver="iterative" if iterative else "auto")
    descent = Descent(workspace(problem, REFERENCE), controls)
    for attempt in (start if start is not None else coarse_start(problem), None):
        try:
            descent.run(attempt)
        except Failure as failure:
            if failure.status == Status.INFINITE_ENERGY and attempt is not None:
                continue
            if failure.status == Status.UNBOUNDED or not descent.is_finite():
                return Reference(state_of_rest(energy), descent.iterations)
        break
    return Reference(descent.function().copy(deepcopy=True), descent.iterations)


def coarse_start(problem: Problem) -> Any | None:
    """Mesh sequencing: the reference of the next coarser mesh, if there is one."""
    coarse = coarser_problem(problem)
    if coarse is None:
        return None
    start = fd.Function(workspace(problem, REFERENCE).energy.space)
    fd.prolong(reference_solution(coarse, None).u, start)
    return start


def needs_reference(method: Method) -> bool:
    return method.scheme != "conforming" and (method.penalty == "local" or method.alpha == "auto")


def calibrate(energy: Energy, method: Method, reference: Reference | None) -> Method:
    """Give the energy its stiffness and its α, and return the method with that α."""
    if method.scheme == "conforming":
        return method
    if needs_reference(method):
        assert reference is not None
        functional = energy.functional
        weight, floor = stiffness_weight(functional.problem, reference.u)
        functional.weight.assign(weight)
        functional.floor.assign(floor)
        if method.alpha == "auto":
            alpha = SAFETY_FACTOR * stable_alpha(functional.problem, method, weight)
            # Rounded, so that the last digits of the reference cannot change the method.
            method = replace(method, alpha=float(f"{alpha:.6g}"))
    energy.set(alpha=float(method.alpha))
    return method
