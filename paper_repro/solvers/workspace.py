"""Assemblers and factorisations that a problem keeps from one solve to the next."""

import zlib
from collections.abc import Mapping
from dataclasses import replace

from ..assembly.assemblers import vector_of
from ..assembly.energy import Energy
from ..linear.direct import DirectSystem, can_factorise
from ..linear.iterative import IterativeSystem
from ..linear.system import System
from ..method.functional import Functional
from ..method.settings import Method
from ..method.stiffness import Spectrum
from ..problem.problem import Problem
from .start import state_of_rest

REFERENCE = Method(scheme="conforming")
"""Continuous linear elements: they give the start, the stiffness and the coarse space."""

# Unknowns from which multigrid is faster than factorisation, by dimension.
_ITERATIVE_FROM = {1: float("inf"), 2: 20_000, 3: 5_000}
# Multigrid needs √contrast times the iterations, and from here on it loses to factorisation.
_HIGH_CONTRAST = 200.0
_CELLS_TRIED = 1000  # a smaller inclusion costs multigrid only a few iterations


class Workspace:
    """One discretisation of a problem, for any α."""

    def __init__(self, problem: Problem, method: Method) -> None:
        self.problem = problem
        self.energy = Energy(Functional(problem, method))
        self._systems: dict[tuple[bool, bool], System] = {}

    def prefers_iterations(self) -> bool:
        space, method = self.energy.space, self.energy.functional.method
        if not can_factorise(space.comm):
            return True
        # Multigrid needs more iterations at a higher degree and with the paper's penalties.
        handicap = method.degree**2 * (4 if self.energy.functional.sums else 1)
        is_large = space.dim() >= handicap * _ITERATIVE_FROM[space.mesh().geometric_dimension]
        return bool(is_large and not self._is_nearly_incompressible())

    def _is_nearly_incompressible(self) -> bool:
        """Or otherwise far stiffer in one direction than in another, in some cell at rest."""
        continuous = workspace(self.problem, REFERENCE).energy
        sampled = continuous.sampled
        assert sampled is not None
        continuous.move_to(vector_of(state_of_rest(continuous)))
        tangents = sampled.tangent()
        spectrum = Spectrum.of(tangents[:: 1 + len(tangents) // _CELLS_TRIED], sampled.shape)
        is_high = (spectrum.hardest > _HIGH_CONTRAST * spectrum.softest) & (spectrum.softest > 0)
        return bool(continuous.space.comm.allreduce(int(is_high.any())))

    def system(self, iterative: bool, options: Mapping[str, object]) -> System:
        kept = self._systems.get(slot := (iterative, bool(options)))
        if kept is None or kept.user_options != options:
            kept = self._systems[slot] = self._new_system(iterative, options)
        return kept

    def _new_system(self, iterative: bool, options: Mapping[str, object]) -> System:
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
        assert isinstance(auxiliary, IterativeSystem)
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
    kept = problem._kept.get(slot)
    if not isinstance(kept, Workspace) or kept.energy.functional.method != essence:
        problem._kept.pop(slot, None)
        kept = problem._kept[slot] = Workspace(problem, essence)
    return kept
