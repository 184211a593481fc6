"""One discretisation, minimised from one start with the solver that suits it."""

import math
from collections.abc import Callable
from functools import partial

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from ..assembly.assemblers import set_function, vector_of
from ..failure import BesideLocalMinimum, Failure
from ..fem.evaluation import interpolate
from ..fem.spaces import owned_cells
from ..linear.direct import PartialSystem, can_factorise
from ..method.settings import Method
from ..method.stability import SAFETY_FACTOR
from ..method.stiffness import Springs
from ..optimise.equations import RootFinder
from ..optimise.ncg import ConjugateGradients
from ..optimise.newton import Newton
from ..petsc_options import cause_of
from ..problem.densities import power_density
from ..problem.problem import Problem
from ..statuses import Status
from .coercivity import is_unbounded_beside
from .continuation import anneal, sharpen, step_loads
from .controls import Controls
from .restarts import follow_down
from .start import boundary_correction, fixed_values, is_strained_by_jumps, state_of_rest
from .subdomains import confined, faint_cells
from .workspace import Workspace, workspace

_LARGEST_FALLBACK = 1_000_000  # unknowns that can still be factorised when multigrid fails
_BY_MULTIGRID = (Status.LINEAR_SOLVER, Status.NOT_FINITE, Status.STALLED)


class Descent:
    """Holds the iterate `x`, which after a `Failure` is the last point reached."""

    def __init__(
        self, workspace: Workspace, controls: Controls, iterative: bool | None = None
    ) -> None:
        """`iterative` replaces the choice by size, which `linear_solver="auto"` would make."""
        self._workspace, self._controls = workspace, controls
        self.energy = workspace.energy
        self.x = self.energy.new_vector()
        self._solvers: list[Newton | RootFinder | ConjugateGradients] = []
        self._faint_iterations = 0
        self.flat_gradient = 0.0
        """What counts as no gradient, if an earlier solve has flattened the user's start."""
        if controls.linear_solver != "auto":
            iterative = controls.linear_solver == "iterative"
        self._use(workspace.prefers_iterations() if iterative is None else iterative)

    @property
    def iterations(self) -> int:
        return sum(solver.iterations for solver in self._solvers) + self._faint_iterations

    @property
    def krylov_iterations(self) -> int:
        return sum(getattr(getattr(s, "system", None), "iterations", 0) for s in self._solvers)

    def attempt(self, start: Expr | None) -> Failure | None:
        """Minimise from the expression `start`, or from the state of rest."""
        return _failure_of(lambda: self._run(start))

    def resume(self) -> Failure | None:
        """Minimise again from `x`, after a small change of the energy."""
        return _failure_of(lambda: self._solve(self.x))

    def function(self) -> fd.Function:
        return set_function(self.energy.functional.u, self.x)

    def is_finite(self) -> bool:
        return self.energy.value_at(self.x) < math.inf

    def _run(self, start: Expr | None) -> None:
        energy, functional, steps = self.energy, self.energy.functional, self._controls.load_steps
        origin = state_of_rest(energy) if start is None else interpolate(functional.origin, start)
        functional.origin.assign(origin)
        self.x = vector_of(origin)
        way = self._way_to_data(origin)
        is_direct = steps == 1 and not functional.conforming
        if is_direct and (not way.norm() or energy.value_at(self.x + way) < math.inf):
            self.x += way
            return self._solve(self.x)
        try:
            step_loads(energy, self._solve, self.x, way, steps)
        finally:
            energy.set(load_factor=1.0)

    def _way_to_data(self, origin: fd.Function) -> PETSc.Vec:
        """The harmonic function that takes `origin` to its boundary values, if it needs one."""
        energy, functional = self.energy, self.energy.functional
        if functional.sums or not functional.dirichlet:
            return energy.new_vector()
        problem = functional.problem
        if not functional.conforming:
            if self._controls.load_steps == 1 and not is_strained_by_jumps(energy, self.x):
                return energy.new_vector()
        elif not problem._skeleton.partly_held:
            return vector_of(boundary_correction(energy, origin))
        # In the same space: on a thin cell, even the error of interpolated data is a large strain.
        misfit, sliding = problem._supports(lambda data: data - origin)
        laplace = Problem(problem.mesh, power_density(2), 2, misfit, sliding=sliding)
        method = Method(
            "conforming" if functional.conforming else "projected", functional.method.degree
        )
        descent = Descent(workspace(laplace, method), Controls(), self.is_iterative)
        descent.energy.set(alpha=SAFETY_FACTOR)
        descent.energy.use_springs(Springs(np.ones(owned_cells(problem.mesh))))
        descent.x = fixed_values(descent.energy)
        if descent.energy.value_at(descent.x) == math.inf:
            raise ValueError("the Dirichlet data are not finite")
        descent._solve(descent.x)
        return descent.x

    def _solve(self, x: PETSc.Vec) -> None:
        try:
            self._minimise(x)
        except Failure as failure:
            if not self._can_fall_back(failure):
                raise
            self._use(iterative=False)
            self._minimise(x)

    def _minimise(self, x: PETSc.Vec) -> None:
        solver, controls, functional = self._solvers[-1], self._controls, self.energy.functional
        try:
            if isinstance(solver, ConjugateGradients):
                solver.solve(x, controls.tolerance)
            elif functional.sums:
                anneal(solver, x, controls.tolerance, from_afar=controls.continuation)
                if controls.continuation and is_unbounded_beside(self.energy, x):
                    raise BesideLocalMinimum(self.energy.value_at(x))
            else:
                is_degenerate = functional.problem.growth != 2 or functional.has_roots
                if is_degenerate and isinstance(solver, Newton):
                    solver.take_up_slack(x)
                solve = partial(sharpen, solver, x, controls.tolerance)
                is_constant = follow_down(self.energy, x, solve, self.flat_gradient)
                if not is_constant:
                    self._minimise_faint_regions(x)
        except PETSc.Error as error:
            raise Failure(Status.LINEAR_SOLVER, f"PETSc failed: {cause_of(error)}") from error
        finally:
            self.energy.set(smoothing=0.0)

    def _minimise_faint_regions(self, x: PETSc.Vec) -> None:
        """By factorisation, since multigrid measures its error by the energy as well."""
        energy, cells = self.energy, None
        while (cells := faint_cells(energy, x, cells)) is not None:
            with confined(energy, cells):
                unknowns = energy.space.dim() - energy.space.comm.allreduce(len(energy.fixed))
                if not unknowns:
                    return
                if self.is_iterative and not self._is_affordable(unknowns):
                    cause = "much of the body stores too little energy for multigrid to resolve it"
                    raise Failure(Status.LINEAR_SOLVER, cause)
                newton = Newton(PartialSystem(energy), self._controls.max_iterations)
                try:
                    newton.solve(x, self._controls.tolerance)
                finally:
                    self._faint_iterations += newton.iterations

    def _is_affordable(self, unknowns: int) -> bool:
        return can_factorise(self.energy.space.comm) and unknowns <= _LARGEST_FALLBACK

    def _can_fall_back(self, failure: Failure) -> bool:
        controls = self._controls
        is_our_choice = controls.linear_solver == "auto" and not controls.petsc_options
        is_affordable = self._is_affordable(self.energy.space.dim())
        by_multigrid = self.is_iterative and failure.status in _BY_MULTIGRID
        return by_multigrid and is_our_choice and is_affordable and controls.solver == "newton"

    def _use(self, iterative: bool) -> None:
        controls, energy = self._controls, self.energy
        self.is_iterative = iterative
        if controls.solver == "ncg":
            self._solvers.append(ConjugateGradients(energy, controls))
            return
        system = self._workspace.system(iterative, controls.petsc_options)
        system.reset()
        if not energy.has_energy:
            self._solvers.append(RootFinder(system, controls.max_iterations))
            return
        witness = None
        if not system.sees_indefiniteness:
            witness = self._workspace.system(self._workspace.prefers_iterations(), {})
            witness.reset()
        self._solvers.append(Newton(system, controls.max_iterations, witness))


def _failure_of(solve: Callable[[], None]) -> Failure | None:
    try:
        solve()
    except Failure as failure:
        return failure.with_traceback(None)  # whose frames would keep every vector alive
    return None
