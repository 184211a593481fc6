"""The corrector of a continuation: an optimiser with a linear solver, and their counts."""

from collections.abc import Callable
from typing import TypeVar

from firedrake.petsc import PETSc

from ..assembly.assemblers import vector_of
from ..assembly.energy import Energy
from ..common.failure import Failure, Status
from ..common.petsc import as_failure
from ..linear.direct import PartialSystem, can_factorise
from ..linear.system import System
from ..optimise.equations import EquationSolver
from ..optimise.ncg import ConjugateGradients
from ..optimise.newton import Newton, Settings
from .controls import Controls
from .linear_solvers import (
    Algebra,
    linear_solver,
    may_hide_buckling,
    preferred_algebra,
    suits_stars,
)

T = TypeVar("T")

_LARGEST_FALLBACK = 1_000_000  # unknowns, which can still be factorised when multigrid fails
# A poor preconditioner can cause each of these failures.
_BY_MULTIGRID = (Status.LINEAR_SOLVER, Status.NOT_FINITE, Status.STALLED, Status.MAX_ITERATIONS)
# With the paper's penalties, multigrid pays only from so many times the usual number of unknowns.
_MULTIGRID_IN_VALLEYS = 4


class Corrector:
    """Takes a guess to a minimum, for any energy with the same discretisation as `energy`.

    `has_flat_valleys` and `trusts_initial_guess` are settings of Newton's method. `iterative`
    replaces the choice by size that `linear_solver="auto"` would make.
    """

    def __init__(
        self,
        energy: Energy,
        controls: Controls,
        has_flat_valleys: bool = False,
        iterative: bool | None = None,
        trusts_initial_guess: bool = False,
    ) -> None:
        self.controls, self._energy = controls, energy
        # Each degree asks for one more digit of u, and so for two more of the energy.
        share = 0.01**energy.discretisation.degree
        self._settings = Settings(
            controls.max_iterations, has_flat_valleys, share, trusts_initial_guess
        )
        self._optimisers: list[Newton[Energy] | EquationSolver[Energy] | ConjugateGradients] = []
        self._systems: list[System] = []
        self.algebra = self._first_algebra(iterative)
        if controls.solver == "newton":
            self._choose()

    @property
    def is_iterative(self) -> bool:
        return self.algebra is not Algebra.DIRECT

    @property
    def iterations(self) -> int:
        return sum(optimiser.iterations for optimiser in self._optimisers)

    @property
    def krylov_iterations(self) -> int:
        return sum(system.iterations for system in self._systems)

    def newton(
        self, energy: Energy, x: PETSc.Vec, tolerance: float, rough_steps: int | None = None
    ) -> None:
        """Move `x` to a local minimum by Newton's method, or raise a `Failure`.

        With `rough_steps`, stop after that many steps, or once the predicted decrease is small.
        """
        self.with_system(lambda _: self._newton.solve(energy, x, tolerance, rough_steps))

    def newton_on_few(self, energy: Energy, x: PETSc.Vec) -> None:
        """Run Newton's method on an energy in which most unknowns are fixed.

        The free rows are always factorised, since multigrid measures its error by the whole energy.
        """
        unknowns = x.size - x.comm.tompi4py().allreduce(len(energy.data.fixed))
        if not unknowns:
            return
        if self.is_iterative and not self._is_affordable(unknowns):
            cause = "much of the body stores too little energy for multigrid to resolve it"
            raise Failure(Status.LINEAR_SOLVER, cause)
        newton = Newton(PartialSystem(energy), self._settings)
        try:
            newton.solve(energy, x, self.controls.tolerance)
        finally:
            self._optimisers.append(newton)

    def conjugate_gradients(self, energy: Energy, x: PETSc.Vec) -> None:
        """Minimise by nonlinear conjugate gradients in the Lagrange basis, as the paper does."""
        controls, functional = self.controls, energy.discretisation.functional
        solver = ConjugateGradients(
            controls.max_iterations, controls.max_evaluations, controls.petsc_options
        )
        self._optimisers.append(solver)
        nodal = vector_of(functional.in_lagrange_basis(energy.discretisation.function(x)))
        solver.solve(energy, x, controls.tolerance, functional.from_lagrange_basis(), nodal)

    def solve_with_last_hessian(self, b: PETSc.Vec, x: PETSc.Vec, accuracy: float) -> bool:
        """Solve H x = b with the Hessian of the last Newton step, and tell whether that worked."""
        try:
            return self._systems[-1].solve(b, x, accuracy)
        except Failure:
            return False

    def with_system(self, action: Callable[[System], T]) -> T:
        """Return `action(system)` for the present linear solver.

        If that is a multigrid of our own choice and fails, the action is repeated with a
        factorisation, and the solve factorises from then on.
        """
        try:
            with as_failure():
                return action(self._systems[-1])
        except Failure as failure:
            if not self._can_fall_back(failure):
                raise
        self.algebra = Algebra.DIRECT
        self._choose()
        return self.with_system(action)

    def _can_fall_back(self, failure: Failure) -> bool:
        is_our_choice = self.controls.linear_solver == "auto" and not self.controls.petsc_options
        by_multigrid = self.is_iterative and failure.status in _BY_MULTIGRID
        unknowns = self._energy.discretisation.space.dim()
        return by_multigrid and is_our_choice and self._is_affordable(unknowns)

    def _is_affordable(self, unknowns: int) -> bool:
        # A nearly incompressible solid has no other solver, so it is factorised at any size.
        fits = unknowns <= _LARGEST_FALLBACK or self.algebra is Algebra.STARS
        return can_factorise(self._energy.problem.mesh.comm) and fits

    def _first_algebra(self, iterative: bool | None) -> Algebra:
        """Choose the linear solver. A user's PETSc options never go to the multigrid on stars."""
        wish, has_options = self.controls.linear_solver, bool(self.controls.petsc_options)
        if wish == "iterative":
            by_stars = not has_options and suits_stars(self._energy)
            return Algebra.STARS if by_stars else Algebra.MULTIGRID
        if wish == "direct" or iterative is not None:
            return Algebra.MULTIGRID if wish == "auto" and iterative else Algebra.DIRECT
        preferred = self._preferred_algebra()
        return Algebra.DIRECT if preferred is Algebra.STARS and has_options else preferred

    def _preferred_algebra(self) -> Algebra:
        handicap = _MULTIGRID_IN_VALLEYS if self._settings.has_flat_valleys else 1
        return preferred_algebra(self._energy, handicap)

    def _choose(self) -> None:
        """Set up the linear solver that `algebra` names, and the optimiser that uses it."""
        discretisation = self._energy.discretisation
        system = linear_solver(discretisation, self.algebra, self.controls.petsc_options)
        self._newton: Newton[Energy] | EquationSolver[Energy]
        may_be_blind = self.is_iterative and may_hide_buckling(self._energy)
        if not discretisation.has_energy:
            self._newton = EquationSolver(system, self.controls.max_iterations)
        elif not (self.controls.petsc_options or may_be_blind):
            self._newton = Newton(system, self._settings)
        else:
            # This solver might miss a negative eigenvalue, so one of ours tests for saddles.
            ours = linear_solver(discretisation, self._preferred_algebra(), {})
            self._newton = Newton(system, self._settings, inertia_solver=ours)
        self._systems.append(system)
        self._optimisers.append(self._newton)
