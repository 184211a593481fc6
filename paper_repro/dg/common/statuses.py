"""How a solve can end. Solvers, messages and stored tables all use these words."""

from enum import StrEnum, auto


class Status(StrEnum):
    """docs/api.md gives the meaning of each."""

    CONVERGED = auto()
    UNBOUNDED = auto()
    STALLED = auto()
    MAX_ITERATIONS = auto()
    INFINITE_ENERGY = auto()
    NOT_FINITE = auto()
    LINEAR_SOLVER = auto()
    COLLAPSED = auto()
