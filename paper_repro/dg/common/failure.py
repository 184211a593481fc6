"""How a solver says that it has no minimiser.

How a solve can end. Solvers, messages and stored tables all use these words.
"""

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


class Failure(Exception):
    """`status` is one word for tables, and the message gives the cause."""

    def __init__(self, status: Status, cause: str) -> None:
        super().__init__(cause)
        self.status = status

    def __reduce__(self) -> tuple[type["Failure"], tuple[Status, str]]:
        """Let one rank send it to the others."""
        return Failure, (self.status, str(self))


class BesideLocalMinimum(Failure):
    """The solver has come to rest, but further away the energy falls without bound."""

    def __init__(self, value: float, is_collapsed: bool = True) -> None:
        point = f"{'collapsed ' * is_collapsed}local minimum with energy {value:.6g}"
        way = "" if is_collapsed else ", which continuation=False accepts"
        cause = f"the discrete energy falls without bound, beside a {point}{way}"
        super().__init__(Status.UNBOUNDED, cause)


class Inverted(Failure):
    """The density of a solid has a value at an inverted cell, and the solver has ended there."""

    def __init__(self) -> None:
        cause = "the minimum that was reached has inverted cells, which the density does not resist"
        super().__init__(Status.INFINITE_ENERGY, cause)


class AtPole(Failure):
    """The solver is drawn into a point at which the energy is minus infinity."""

    def __init__(self) -> None:
        cause = (
            "the energy falls without bound towards a pole, as beyond pull-in, so no minimiser "
            "exists on this side of it"
        )
        super().__init__(Status.UNBOUNDED, cause)


class OutOfBalance(Failure):
    """The loads have a net force or moment that nothing resists."""
