"""The course of a solve. docs/architecture.md follows it step by step."""

from dataclasses import replace
from functools import cached_property, partial

from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from ..assembly.discretisation import CONFORMING
from ..assembly.energy import Energy
from ..common.failure import AtPole, Failure, OutOfBalance, Status
from ..method.settings import Method
from .conforming import coarse_start, conforming_solution
from .controls import Controls
from .corrector import Corrector
from .descent import Descent, Outcome
from .linear_solvers import Algebra
from .penalties import kind_of
from .penalties.kind import Conforming


class Course:
    """For an energy whose loads are in balance."""

    def __init__(
        self, energy: Energy, method: Method, initial: Expr | None, controls: Controls
    ) -> None:
        self._method, self._initial, self._controls = method, initial, controls
        self._energy, self.penalty = energy, kind_of(method)(method, initial)
        self.conforming: Conforming | None = None
        """Solved only if the penalty or the start needs it."""
        self.calibrated = self.penalty.calibrated(energy, self._conforming)

    @cached_property
    def corrector(self) -> Corrector:
        return Corrector(self._energy, self._controls, self.penalty.has_flat_valleys)

    def run(self) -> Outcome:
        descent, start = Descent(self.penalty, self.corrector), self._start()
        descend = partial(self.penalty.descend, descent, self.calibrated, start)
        conforming_failure = self.conforming and self.conforming.failure
        if not (conforming_failure and conforming_failure.status == Status.UNBOUNDED):
            return descend()
        # Continuous functions are admissible, so the problem itself has no minimiser.
        # But small steps from the user's start may still stay in a local minimum.
        outcome = Outcome(self.calibrated, self.calibrated.discretisation.zero())
        is_led = self._initial is not None or self._controls.load_steps > 1
        if is_led and not (outcome := descend()).failure:
            return outcome
        if isinstance(conforming_failure, AtPole | OutOfBalance):
            return replace(outcome, failure=conforming_failure)
        cause = "the energy falls without bound even over continuous functions"
        failure = Failure(Status.UNBOUNDED, f"{cause}, so the problem has no minimiser")
        return replace(outcome, failure=failure)

    def _start(self) -> PETSc.Vec:
        energy, start = self.calibrated, self._initial
        if start is None and self._controls.load_steps == 1:
            if energy.discretisation.method == CONFORMING:
                start = coarse_start(energy.problem, energy.data.values)
            elif self._conforming().is_a_start:
                start = self._conforming().u
        return energy.at_rest() if start is None else energy.discretisation.interpolant(start)

    def _conforming(self) -> Conforming:
        if self.conforming is None:
            problem, values = self._energy.problem, self._energy.data.values
            iterative = self.corrector.algebra is Algebra.MULTIGRID
            self.conforming = conforming_solution(problem, values, self._initial, iterative)
        return self.conforming
