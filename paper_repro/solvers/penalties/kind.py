"""What a solve asks of a kind of penalty."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import firedrake as fd
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from ...assembly.energy import Energy
from ...failure import Failure
from ...method.settings import Method
from ..continuation import State
from ..corrector import Corrector
from ..descent import Descent, Outcome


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
        """The start, which `calibrated` may move."""
        self.is_provisional = False
        """Whether `refitted` will fit the weights of `calibrated` again, to the minimiser."""

    @abstractmethod
    def calibrated(self, energy: Energy, conforming: Callable[[], Conforming]) -> Energy:
        """With its α and springs. `conforming` solves for the continuous minimiser."""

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

    def refitted(self, outcome: Outcome, descent: Descent) -> Outcome:
        """After the weights have been fitted to the minimiser, if they depend on it."""
        return outcome
