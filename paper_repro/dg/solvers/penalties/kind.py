"""What a solve asks of a kind of penalty."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import firedrake as fd
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from ...assembly.energy import Energy
from ...common.failure import Failure, Status
from ...method.settings import Method
from ...method.stiffness import ALPHA_GROWTH
from ..continuation import State
from ..corrector import Corrector
from ..descent import Descent, Outcome

UNSTABLE = (Status.UNBOUNDED, Status.STALLED, Status.NOT_FINITE, Status.COLLAPSED)
"""How a solve can end if its α is too small."""


@dataclass(frozen=True)
class Conforming:
    """The minimiser in continuous linear elements."""

    u: fd.Function
    """Where there is none, the last iterate, or else the state of rest."""
    iterations: int = 0
    failure: Failure | None = None
    is_a_start: bool = True
    """False for the state of rest, which need not meet the boundary data."""


class PenaltyKind(ABC):
    """One object serves one solve. It is the `Path` of that solve's descents."""

    has_flat_valleys = False
    always_steps = False
    _roughest: PETSc.Vec | None = None  # of the points from which this solve began

    def __init__(self, method: Method, initial: Expr | None = None) -> None:
        self.method = method
        self.initial = initial
        self.has_automatic_alpha = method.alpha == "auto" and method.scheme != "conforming"

    @abstractmethod
    def calibrated(self, energy: Energy, conforming: Callable[[], Conforming]) -> Energy:
        """With its first α. `conforming` solves for the continuous minimiser."""

    @abstractmethod
    def way_to_data(self, energy: Energy, x: PETSc.Vec, corrector: Corrector) -> PETSc.Vec: ...

    @abstractmethod
    def minimise(self, energy: Energy, x: PETSc.Vec, corrector: Corrector) -> State: ...

    def no_gradient(self, energy: Energy, x: PETSc.Vec) -> float:
        """If the minimiser `x` is a constant, a bound on its gradient, which is only error."""
        if self._roughest is None or not energy.is_constant(x, self._roughest):
            return 0.0
        return energy.negligible_gradient(self._roughest)

    def _began_at(self, energy: Energy, x: PETSc.Vec) -> None:
        starts = [x] if self._roughest is None else [self._roughest, x]
        self._roughest = max(starts, key=lambda start: energy.samples(start).mean_gradient()).copy()

    def judged(self, outcome: Outcome) -> Outcome:
        """With a failure, if the minimum of a descent is no result."""
        return outcome

    def descend(self, descent: Descent, energy: Energy, start: PETSc.Vec) -> Outcome:
        """To a minimum. An automatic α may change on the way."""
        outcome = self.judged(descent.run(energy, start))
        if self.has_automatic_alpha and outcome.failure and outcome.failure.status in UNSTABLE:
            # The estimate holds near the start; the material may be stiffer further on.
            energy = energy.at(alpha=ALPHA_GROWTH * energy.parameters.alpha)
            outcome = self.judged(descent.run(energy, start))
        return outcome
