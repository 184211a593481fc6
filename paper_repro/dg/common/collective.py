"""This module makes work fail on all ranks or on none, so that no rank waits for one that left.

Every public function here is collective.
"""

import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from mpi4py import MPI

T = TypeVar("T")


def warn(comm: MPI.Comm, message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning once for all ranks, pointing at the user's line that called the library.

    If warnings are turned into errors, all ranks raise.
    """

    def from_outside() -> None:
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_globals.get("__name__", "").startswith("paper_repro."):
            frame, level = frame.f_back, level + 1
        warnings.warn(message, category, stacklevel=level)

    on_first_rank(comm, from_outside)


@contextmanager
def all_or_none(comm: MPI.Comm) -> Iterator[None]:
    """Make all ranks raise the error of the lowest rank on which the block raised one.

    Inside the block, nothing that can fail on only some ranks may precede a collective call.
    """
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if failure is not None and comm.rank == first:
        comm.bcast(_portable(failure), root=first)
        raise failure
    if first < comm.size:
        raise comm.bcast(None, root=first)


def on_first_rank(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Call `action` on rank 0 only, and give all ranks its result or its error."""
    with all_or_none(comm):
        result = action() if comm.rank == 0 else None
    shared: T = comm.bcast(result)
    return shared


def _portable(error: Exception) -> Exception:
    """Return `error`, or a `RuntimeError` with its text if it cannot be sent to another rank."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error
