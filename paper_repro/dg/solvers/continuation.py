"""Continuation: a path of easier problems that leads to the one asked for."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

from firedrake.petsc import PETSc

from ..assembly.energy import Energy
from ..common.failure import Failure


@dataclass(frozen=True)
class Stage:
    """One problem of the path, and how well to solve it."""

    energy: Energy
    tolerance: float
    rough_steps: int | None = None
    """With these, a stage only has to end in the basin of the next."""


@dataclass(frozen=True)
class State:
    """A minimiser of `energy`."""

    energy: Energy
    x: PETSc.Vec


Schedule = Generator[Stage, None, None]
"""Yields stages, each with its guess in the iterate, which it gets back as the minimiser.

A `Failure` is raised at its `yield`, where it may go on with a shorter step.
"""


def continuation(schedule: Schedule, correct: Callable[[Stage], State]) -> Iterator[State]:
    """The state of each stage that was solved."""
    stage = next(schedule, None)
    while stage is not None:
        try:
            state = correct(stage)
        except Failure as failure:
            stage = schedule.throw(failure)
        else:
            yield state
            stage = next(schedule, None)


def end_of(states: Iterator[State]) -> State:
    for state in states:  # noqa: B007
        pass
    return state
