"""Assemblers and factorisations that a problem keeps from one solve to the next."""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..method.functional import Functional
from ..method.problem import Problem
from ..method.settings import Method
from .direct import DirectSystem, can_factorise
from .energy import Energy
from .iterative import IterativeSystem
from .system import System

REFERENCE = Method(scheme="conforming")
"""Continuous linear elements: they give the start, the stiffness and the coarse space."""

# Unknowns from which multigrid is faster than factorisation, by dimension.
_ITERATIVE_FROM = {1: float("inf"), 2: 20_000, 3: 5_000}


class Workspace:
    """One discretisation of a problem, for any α."""

    def __init__(self, problem: Problem, method: Method) -> None:
        self.problem = problem
        self.energy = Energy(Functional(problem, method))
        self._systems: dict[bool, System] = {}

    def prefers_iterations(self) -> bool:
        space, method = self.energy.space, self.energy.functional.method
        if not can_factorise(space.comm):
            return True
        # Multigrid needs more iterations at a higher degree and with the paper's penalties.
        handicap = method.degree**2 * (4 if self.energy.functional.sums else 1)
        return bool(space.dim() >= handicap * _ITERATIVE_FROM[space.mesh().geometric_dimension])

    def system(self, iterative: bool, options: Mapping[str, Any]) -> Any:
        kept = self._systems.get(iterative)
        if kept is None or kept.user_options != options:
            kept = self._systems[iterative] = self._new_system(iterative, options)
        return kept

    def _new_system(self, iterative: bool, options: Mapping[str, Any]) -> System:
        if not iterative:
            if not can_factorise(self.energy.space.comm):
                raise ValueError(
                    "this PETSc has no MUMPS, so it cannot factorise on several ranks: "
                    "use linear_solver='iterative'"
                )
            return DirectSystem(self.energy, options)
        if self.energy.functional.conforming:
            return IterativeSystem(self.energy, options, None)
        auxiliary = workspace(self.problem, REFERENCE).system(True, {})
        return IterativeSystem(self.energy, options, auxiliary)


def workspace(problem: Problem, method: Method) -> Workspace:
    """The kept workspace if it still fits. A problem keeps the reference and one other."""
    essence = replace(method, alpha="auto")
    if method.scheme == "conforming":
        essence = replace(
            REFERENCE, degree=method.degree, quadrature_degree=method.quadrature_degree
        )
    geometry = problem.mesh.comm.allreduce(zlib.crc32(problem.mesh.coordinates.dat.data_ro))
    state = (problem.shape, geometry)
    if problem._kept.get("state") != state:
        problem._kept.clear()
        problem._kept["state"] = state
    slot = "reference" if essence == REFERENCE else "other"
    kept: Workspace | None = problem._kept.get(slot)
    if kept is None or kept.energy.functional.method != essence:
        problem._kept.pop(slot, None)
        kept = problem._kept[slot] = Workspace(problem, essence)
    return kept
