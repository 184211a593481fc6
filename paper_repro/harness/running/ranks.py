"""This module knows the MPI ranks of a run, and loads MPI only if a launcher started several.

So `plot`, `report` and `--help` work where MPI is not installed. Rank 0 is the writer, which alone
prints and writes files. Only `from_writer` is collective.
"""

import os
import sys
from functools import cache
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")

# Open MPI, MPICH and Slurm give the number of ranks in these variables.
_LAUNCHER_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


@cache
def _world() -> "MPI.Comm | None":
    """Return the communicator of all ranks, or None in a serial run."""
    if all(os.environ.get(name, "1") == "1" for name in _LAUNCHER_VARIABLES):
        return None
    from mpi4py import MPI

    return MPI.COMM_WORLD


def count() -> int:
    return 1 if (world := _world()) is None else world.size


def is_writer() -> bool:
    return (world := _world()) is None or world.rank == 0


def from_writer(value: T) -> T:
    """Return the writer's value on every rank. This call is collective."""
    shared: T = value if (world := _world()) is None else world.bcast(value)
    return shared


def say(text: str) -> None:
    """Print a text on the writer only."""
    if is_writer():
        print(text, flush=True)


def end_all(status: int) -> None:
    """Abort all ranks with this exit status, or do nothing in a serial run.

    After an error on one rank, the others might wait for it forever.
    """
    if (world := _world()) is not None and world.size > 1:
        sys.stdout.flush()
        sys.stderr.flush()
        world.Abort(status)
