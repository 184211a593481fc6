"""One discretisation, minimised from one start with the solver that suits it."""

import math
from typing import Any

from ..statuses import Status
from .assembly import set_function, vector_of
from .coercivity import reject_collapse
from .continuation import anneal, step_loads
from .controls import Controls
from .direct import can_factorise
from .failure import Failure
from .ncg import ConjugateGradients
from .newton import Newton
from .roots import RootFinder
from .start import boundary_correction, state_of_rest
from .workspace import Workspace

_LARGEST_FALLBACK = 1_000_000  # unknowns that can still be factorised when multigrid fails


class Descent:
    """Holds the iterate `x`, which after a `Failure` is the last point reached."""

    def __init__(self, workspace: Workspace, controls: Controls) -> None:
        self._workspace, self._controls = workspace, controls
        self.energy = workspace.energy
        self.x = self.energy.new_vector()
        self._solvers: list[Any] = []
        choice = controls.linear_solver
        self._use(workspace.prefers_iterations() if choice == "auto" else choice == "iterative")

    @property
    def iterations(self) -> int:
        return sum(solver.iterations for solver in self._solvers)

    @property
    def krylov_iterations(self) -> int:
        return sum(getattr(getattr(s, "system", None), "iterations", 0) for s in self._solvers)

    def run(self, start: Any | None) -> None:
        """Minimise from the expression `start`, or from the state of rest."""
        energy, functional = self.energy, self.energy.functional
        origin = state_of_rest(energy) if start is None else functional.origin.interpolate(start)
        functional.origin.assign(origin)
        self.x = vector_of(origin)
        tangent = energy.new_vector()
        if energy.bcs:
            tangent = boundary_correction(energy, origin)
        elif self._controls.load_steps == 1 and not functional.conforming:
            return self._solve(self.x)
        try:
            step_loads(energy, self._solve, self.x, tangent, self._controls.load_steps)
        finally:
            energy.set(load_factor=1.0)

    def function(self) -> Any:
        return set_function(self.energy.functional.u, self.x)

    def is_finite(self) -> bool:
        return self.energy.value_at(self.x) < math.inf

    def _solve(self, x: Any) -> None:
        solver, controls = self._solvers[-1], self._controls
        try:
            if self.energy.functional.sums and controls.solver == "newton":
                anneal(solver, x, controls.tolerance, from_afar=controls.continuation)
                if controls.continuation:
                    reject_collapse(self.energy, x)
            else:
                solver.solve(x, controls.tolerance)
        except Failure as failure:
            space = self.energy.space
            affordable = can_factorise(space.comm) and space.dim() <= _LARGEST_FALLBACK
            is_free = controls.linear_solver == "auto" and not controls.petsc_options
            is_linear = self.is_iterative and failure.status in (
                Status.LINEAR_SOLVER,
                Status.NOT_FINITE,
            )
            if not (is_linear and is_free and affordable):
                raise
            self._use(iterative=False)
            self._solve(x)
        finally:
            self.energy.set(smoothing=0.0)

    def _use(self, iterative: bool) -> None:
        controls, energy = self._controls, self.energy
        self.is_iterative = iterative
        if controls.solver == "ncg":
            solver = ConjugateGradients(energy, controls.max_iterations, controls.petsc_options)
            self._solvers.append(solver)
            return
        system = self._workspace.system(iterative, controls.petsc_options)
        system.reset()
        kind = Newton if energy.has_energy else RootFinder
        self._solvers.append(kind(system, controls.max_iterations))
