"""This module names the ways in which a solve can end, and has the exceptions for its failures.

Solvers, messages and stored tables all use these words. Tables are read without Firedrake, so
nothing here may import it.
"""

from enum import StrEnum, auto


class Status(StrEnum):
    """A status says how a solve has ended. Each equals its own name in lower case, as a string.

    Attributes:
        CONVERGED: A local minimum was reached. `optimise.convergence` states the test.
        UNBOUNDED: The energy falls without bound.
        STALLED: No step lowers the energy, although the test for convergence fails.
        MAX_ITERATIONS: The limit on the steps, or on the evaluations, was reached.
        INFINITE_ENERGY: The solve cannot stay within the domain of the energy.
        NOT_FINITE: A derivative of the energy is not finite.
        LINEAR_SOLVER: A Krylov solve or a factorisation failed, or PETSc did otherwise.
        COLLAPSED: A minimum was reached, but its cells have come apart.
    """

    CONVERGED = auto()
    UNBOUNDED = auto()
    STALLED = auto()
    MAX_ITERATIONS = auto()
    INFINITE_ENERGY = auto()
    NOT_FINITE = auto()
    LINEAR_SOLVER = auto()
    COLLAPSED = auto()

    def __repr__(self) -> str:
        return repr(self.value)


class Failure(Exception):
    """A solver raises this, on all ranks, if it has no minimiser to return.

    It stays inside the library: `minimise` turns it into a `MinimisationError`.

    Args:
        status: The kind of failure, which tables record.
        cause: The message, as a clause that can stand inside a longer sentence.
    """

    def __init__(self, status: Status, cause: str) -> None:
        super().__init__(cause)
        self.status = status

    def __reduce__(self) -> tuple[type["Failure"], tuple[Status, str]]:
        """Let one rank send the failure to the others. It arrives as a plain `Failure`."""
        return Failure, (self.status, str(self))


class BesideLocalMinimum(Failure):
    """The solver has converged, but further away the energy falls without bound.

    Args:
        value: The energy of the local minimum.
        is_collapsed: Whether the cells of that minimum have shrunk and come apart.
    """

    def __init__(self, value: float, is_collapsed: bool = True) -> None:
        point = f"{'collapsed ' * is_collapsed}local minimum with energy {value:.6g}"
        way = "" if is_collapsed else ", which continuation=False accepts"
        cause = f"the discrete energy falls without bound, beside a {point}{way}"
        super().__init__(Status.UNBOUNDED, cause)


class Inverted(Failure):
    """The solver has ended with an inverted cell, at which the solid's density is still finite."""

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
