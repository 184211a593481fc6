"""From one start to a minimum: the way to the data, load steps, and the penalty's own path."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

from firedrake.petsc import PETSc

from ..assembly.energy import Energy
from ..common.failure import Failure, Inverted
from ..common.petsc import as_failure
from .continuation import Stage, State, continuation, end_of
from .corrector import Corrector
from .schedules import load_steps


@dataclass(frozen=True)
class Outcome:
    energy: Energy
    x: PETSc.Vec
    """The minimiser, or after a `failure` the last point reached."""
    failure: Failure | None = None
    equilibrium: State | None = None
    """Where the forces are in balance: `x` with the last smoothing, or next to it at a kink."""

    @property
    def balanced(self) -> tuple[Energy, PETSc.Vec]:
        """The energy and the point from which stresses and reactions are to be taken."""
        state = self.equilibrium or self
        return state.energy, state.x


class Path(Protocol):
    """What a descent needs to know of the penalty."""

    always_steps: bool
    """Whether even a first step of finite energy goes by `load_steps`, which can halve it."""

    def way_to_data(self, energy: Energy, x: PETSc.Vec, corrector: Corrector) -> PETSc.Vec:
        """What to add to the start `x` so that it meets the boundary values."""

    def minimise(self, energy: Energy, x: PETSc.Vec, corrector: Corrector) -> State:
        """Move `x` to a minimum by Newton's method, or raise `Failure`."""


class Descent:
    def __init__(self, path: Path, corrector: Corrector) -> None:
        self._path, self._corrector = path, corrector

    def run(self, energy: Energy, start: PETSc.Vec) -> Outcome:
        """From a start that need not meet the boundary values."""
        return _outcome(energy, start, self._to_data)

    def resume(self, energy: Energy, start: PETSc.Vec) -> Outcome:
        """From the minimiser of a slightly different energy."""
        return _outcome(energy, start, self._minimise)

    def _to_data(self, energy: Energy, x: PETSc.Vec) -> State:
        controls, way = self._corrector.controls, self._path.way_to_data(energy, x, self._corrector)
        is_direct = controls.load_steps == 1 and not self._path.always_steps
        if is_direct and (not way.norm() or energy.value(x + way) < math.inf):
            start = x.copy()
            x += way
            with suppress(Inverted):  # smaller steps may keep the cells upright
                return self._upright(energy, x)
            start.copy(x)

        def correct(stage: Stage) -> State:
            return self._upright(stage.energy, x)

        return end_of(continuation(load_steps(energy, x, way, controls), correct))

    def _upright(self, energy: Energy, x: PETSc.Vec) -> State:
        state = self._minimise(energy, x)
        if energy.is_inverted(x):
            raise Inverted
        return state

    def _minimise(self, energy: Energy, x: PETSc.Vec) -> State:
        if self._corrector.controls.solver == "newton":
            return self._path.minimise(energy, x, self._corrector)
        self._corrector.conjugate_gradients(energy, x)
        return State(energy, x.copy())


def _outcome(
    energy: Energy, start: PETSc.Vec, solve: Callable[[Energy, PETSc.Vec], State]
) -> Outcome:
    x = start.copy()
    try:
        with as_failure():
            state = solve(energy, x)
        return Outcome(energy.at(alpha=state.energy.parameters.alpha), x, equilibrium=state)
    except Failure as failure:
        return Outcome(energy, x, failure.with_traceback(None))  # whose frames keep every vector
