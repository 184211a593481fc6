"""The driver of a solve, which takes an initial guess to a local minimiser.

`Driver.solve` goes through these steps, which docs/solver.md explains:

1. It chooses the first α of the penalty.
2. It chooses an initial guess: the user's, or the minimiser in continuous linear elements.
3. It applies the boundary values and the loads, in several steps if one step fails.
4. At each step it minimises the energy, by continuation where that is not smooth.
5. It checks the minimiser, and may go back to step 3 with another α.

The class itself serves continuous elements. Each penalty has a subclass in `penalties`.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import firedrake as fd
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from ..assembly.discretisation import CONFORMING, simplest_discretisation
from ..assembly.energy import Energy
from ..assembly.nullspace import with_balanced_loads
from ..common import progress
from ..common.failure import AtPole, Failure, Inverted, OutOfBalance, Status
from ..common.petsc import as_failure
from ..common.rounding import AMPLIFIED
from ..fem.spaces import geometry_degree
from ..fem.transfer import coarser_mesh, converter
from ..method.settings import Method
from ..problem.coefficients import Values
from ..problem.statement import Statement
from .continuation import minimise_by_continuation
from .controls import Controls
from .corrector import Corrector
from .initial_guess import harmonic_extension, take_up_slack
from .linear_solvers import Algebra
from .subdomains import low_energy_subdomains

# A load step is halved at most nine times. If that has not helped, the load is too large.
_SMALLEST_LOAD_STEP = 2.0**-9
# These are the failures that a shorter load step can cure.
_STEP_TOO_LONG = (Status.INFINITE_ENERGY, Status.STALLED, Status.NOT_FINITE)
# A mesh with fewer cells costs more to set up than its solution saves on the next finer one.
_COARSEST_CELLS = 500

Equilibrium = tuple[Energy, PETSc.Vec]
"""An energy, which may be smoothed, and a point at which its gradient vanishes."""


@dataclass(frozen=True)
class Outcome:
    """Where a descent has ended."""

    energy: Energy
    """The discrete energy, with the final α and without any smoothing."""
    x: PETSc.Vec
    """The minimiser, or after a `failure` the last iterate."""
    failure: Failure | None = None
    equilibrium: Equilibrium | None = None
    """The last smoothed problem that was solved. At a kink, only its forces are in balance."""

    @property
    def balanced(self) -> Equilibrium:
        """The energy and the point from which stresses and reactions are to be taken."""
        return self.equilibrium or (self.energy, self.x)


@dataclass(frozen=True)
class LinearMinimiser:
    """The minimiser in continuous linear elements, which is the usual initial guess.

    On curved cells, these elements have the degree of the geometry instead.
    """

    u: fd.Function
    """The minimiser. After a `failure` it is the last iterate, or else the state of rest."""
    iterations: int = 0
    failure: Failure | None = None
    is_usable: bool = True
    """This is false if `u` is the state of rest because the energy has no finite minimum."""


class Driver:
    """Drives one solve of an `energy` whose loads are in balance.

    `method` is the user's, so its α may be "auto". `iterative` and `trusts_initial_guess` are
    passed on to the `Corrector`. To support a new penalty, override the methods in the last
    section.
    """

    has_flat_valleys = False
    """Whether the energy has many minima of nearly the same value, as with penalty (3.6)."""
    estimates_by_default = True
    """Whether `minimise` estimates the error if the user does not say."""

    def __init__(
        self,
        energy: Energy,
        method: Method,
        controls: Controls,
        initial: Expr | None = None,
        iterative: bool | None = None,
        trusts_initial_guess: bool = False,
    ) -> None:
        self.energy, self.method, self.controls, self.initial = energy, method, controls, initial
        self._iterative, self._trusts_start = iterative, trusts_initial_guess
        self.linear: LinearMinimiser | None = None
        """This is computed only if the first α or the initial guess needs it."""
        self._steepest_guess: PETSc.Vec | None = None

    @cached_property
    def corrector(self) -> Corrector:
        return Corrector(
            self.energy, self.controls, self.has_flat_valleys, self._iterative, self._trusts_start
        )

    def solve(self) -> Outcome:
        """Go through all steps. A failure is not raised, but returned in the outcome."""
        energy = self.with_first_alpha()
        guess, failure = self._initial_guess(energy), self.linear and self.linear.failure
        if not (failure and failure.status == Status.UNBOUNDED):
            return self.descend(energy, guess)
        # Continuous functions are admissible, so the problem itself has no minimiser.
        if not isinstance(failure, AtPole | OutOfBalance):
            cause = "the energy falls without bound even over continuous functions"
            failure = Failure(Status.UNBOUNDED, f"{cause}, so the problem has no minimiser")
        return Outcome(energy, energy.discretisation.zero(), failure)

    def run(self, energy: Energy, guess: PETSc.Vec, meets_data: bool = False) -> Outcome:
        """Minimise `energy` from `guess` once, and check the minimiser.

        Pass `meets_data` if `guess` minimises a slightly different energy. The boundary values and
        the loads then need not be applied again.
        """
        x = guess.copy()
        try:
            with as_failure():
                found = self._minimise(energy, x) if meets_data else self._apply_data(energy, x)
        except Failure as failure:
            # The frames of the traceback would keep every vector of the solve alive.
            return self.checked(Outcome(energy, x, failure.with_traceback(None)))
        return self.checked(Outcome(energy.at(alpha=found[0].parameters.alpha), x, None, found))

    def gradient_of_constant(self, energy: Energy, x: PETSc.Vec) -> float:
        """Return the size below which a gradient is only the error of the solve.

        This is 0 unless the minimiser `x` is a constant. A constant has no scale of its own, so it
        is judged against the steepest guess from which this solve began.
        """
        if self._steepest_guess is None or not energy.is_constant(x, self._steepest_guess):
            return 0.0
        return energy.negligible_gradient(self._steepest_guess)

    def _note_guess(self, energy: Energy, x: PETSc.Vec) -> None:
        guesses = [x] if self._steepest_guess is None else [self._steepest_guess, x]
        steepest = max(guesses, key=lambda guess: energy.samples(guess).mean_gradient())
        self._steepest_guess = steepest.copy()

    def _is_constant(self, energy: Energy, x: PETSc.Vec) -> bool:
        if energy.is_flat(x):
            return True
        return self._steepest_guess is not None and energy.is_constant(x, self._steepest_guess)

    # The initial guess.

    def _linear_minimiser(self) -> LinearMinimiser:
        if self.linear is None:
            problem, values = self.energy.problem, self.energy.data.values
            iterative = self.corrector.algebra is Algebra.MULTIGRID
            self.linear = linear_minimiser(problem, values, self.initial, iterative)
        return self.linear

    def _initial_guess(self, energy: Energy) -> PETSc.Vec:
        guess = self.initial
        if guess is None and self.controls.load_steps == 1:
            if energy.discretisation.method == replace(
                CONFORMING, degree=geometry_degree(energy.problem.mesh)
            ):
                guess = guess_from_coarser_mesh(energy.problem, energy.data.values)
            elif self._linear_minimiser().is_usable:
                guess = self._linear_minimiser().u
        return energy.at_rest() if guess is None else energy.discretisation.interpolant(guess)

    # Applying the boundary values and the loads.

    def _apply_data(self, energy: Energy, x: PETSc.Vec) -> Equilibrium:
        """Move `x`, which need not meet the boundary values, to a minimiser of `energy`."""
        correction = self.boundary_correction(energy, x)
        # Continuous elements always go by load steps, of which the first is the whole load.
        is_direct = self.controls.load_steps == 1 and self.method.scheme != "conforming"
        if is_direct and (not correction.norm() or energy.value(x + correction) < math.inf):
            guess = x.copy()
            x += correction
            with suppress(Inverted):  # smaller steps may keep the cells upright
                return self._minimise_upright(energy, x)
            guess.copy(x)
        return self._load_steps(energy, x, correction)

    def _load_steps(self, energy: Energy, x: PETSc.Vec, tangent: PETSc.Vec) -> Equilibrium:
        """Raise the loads and the boundary values from those of `x`, and halve a step that fails.

        `tangent` predicts the change of `x` over the whole way. After each step, the secant through
        the last two minimisers takes its place.
        """
        reached, done, longest = x.copy(), 0.0, 1 / self.controls.load_steps
        energy, increment = energy.at(origin=reached), longest
        while done < 1:
            target = 1.0 if done + increment > 1 - AMPLIFIED else done + increment
            (reached + (target - done) * tangent).copy(x)
            try:
                with progress.stage(f"load step to {target:.0%}"):
                    found = self._minimise_upright(energy.at(load_factor=target), x)
            except Failure as failure:
                increment /= 2
                is_hopeless = increment < _SMALLEST_LOAD_STEP * longest
                if is_hopeless or failure.status not in _STEP_TOO_LONG:
                    raise
                continue
            tangent, reached = (x - reached) / (target - done), x.copy()
            done, increment = target, min(2 * increment, longest)
        return found

    def _minimise_upright(self, energy: Energy, x: PETSc.Vec) -> Equilibrium:
        found = self._minimise(energy, x)
        if energy.is_inverted(x):
            raise Inverted
        return found

    def _minimise(self, energy: Energy, x: PETSc.Vec) -> Equilibrium:
        if self.controls.solver == "newton":
            return self.minimise_by_newton(energy, x)
        self.corrector.conjugate_gradients(energy, x)
        return energy, x.copy()

    # What depends on the penalty.

    def with_first_alpha(self) -> Energy:
        """Return the energy with the α at which the solve begins."""
        return self.energy

    def descend(self, energy: Energy, guess: PETSc.Vec) -> Outcome:
        """Call `run` as often as the search for an automatic α requires."""
        return self.run(energy, guess)

    def boundary_correction(self, energy: Energy, x: PETSc.Vec) -> PETSc.Vec:
        """Return what has to be added to `x` so that it meets the boundary values."""
        if not energy.problem.held:
            return energy.discretisation.zero()
        return harmonic_extension(energy, x, self.corrector.is_iterative)

    def minimise_by_newton(self, energy: Energy, x: PETSc.Vec) -> Equilibrium:
        """Move `x` to a local minimum at fixed loads, or raise a `Failure`.

        This version suits any energy that is as smooth as its density and its potentials.
        """
        discretisation, corrector = energy.discretisation, self.corrector
        is_degenerate = energy.problem.growth != 2 or discretisation.functional.has_roots
        if is_degenerate and discretisation.has_energy:
            corrector.with_system(lambda system: take_up_slack(energy, x, system))
        self._note_guess(energy, x)
        smoothed = minimise_by_continuation(energy, x, corrector)
        if not self._is_constant(energy, x):
            for subdomain in low_energy_subdomains(smoothed, x):
                corrector.newton_on_few(subdomain, x)
        return smoothed, x.copy()

    def checked(self, outcome: Outcome) -> Outcome:
        """Return `outcome`, with a failure added or explained if the penalty is to blame."""
        return outcome


@progress.stage("continuous start")
def linear_minimiser(
    problem: Statement, values: Values, initial: Expr | None = None, iterative: bool = False
) -> LinearMinimiser:
    """Minimise in continuous linear elements, for these `values` of the coefficients."""
    discretisation = simplest_discretisation(problem)
    energy = Energy.of(discretisation, values)
    try:
        energy = with_balanced_loads(energy)
    except ValueError as error:
        rest = discretisation.function(energy.at_rest())
        return LinearMinimiser(rest, 0, OutOfBalance(Status.UNBOUNDED, str(error)), False)
    driver = Driver(energy, discretisation.method, Controls(), iterative=iterative or None)
    guess = guess_from_coarser_mesh(problem, values) if initial is None else initial
    outcome = driver.run(
        energy, energy.at_rest() if guess is None else discretisation.interpolant(guess)
    )
    x, failure = outcome.x, outcome.failure
    is_usable = not (failure and failure.status in (Status.UNBOUNDED, Status.INFINITE_ENERGY))
    if failure and not (is_usable and energy.value(x) < math.inf):
        x = energy.at_rest()
    u = discretisation.function(x)
    return LinearMinimiser(u, driver.corrector.iterations, failure, is_usable)


def guess_from_coarser_mesh(problem: Statement, values: Values) -> fd.Function | None:
    """Return the linear minimiser of the next coarser mesh of a hierarchy, if there is one.

    The result is prolonged to the problem's own mesh. This is called mesh sequencing.
    """
    problem.coefficients.hold(values)
    if (mesh := coarser_mesh(problem.mesh, _COARSEST_CELLS)) is None:
        return None
    coarse = problem.converted(converter(mesh, _injected), problem.skeleton.on(mesh))
    guess = fd.Function(simplest_discretisation(problem).space)
    fd.prolong(linear_minimiser(coarse, values).u, guess)
    return guess


def _injected(function: fd.Function, mesh: fd.MeshGeometry) -> fd.Function:
    coarse = fd.Function(fd.FunctionSpace(mesh, function.ufl_element()))
    fd.inject(function, coarse)
    return coarse
