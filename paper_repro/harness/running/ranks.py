"""The MPI ranks of this run, without loading MPI unless a launcher started it."""

import os
import sys
from functools import cache
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")

_LAUNCHER_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


@cache
def _world() -> "MPI.Comm | None":
    if all(os.environ.get(name, "1") == "1" for name in _LAUNCHER_VARIABLES):
        return None
    from mpi4py import MPI

    return MPI.COMM_WORLD


def count() -> int:
    return 1 if (world := _world()) is None else world.size


def is_writer() -> bool:
    return (world := _world()) is None or world.rank == 0


def from_writer(value: T) -> T:
    shared: T = value if (world := _world()) is None else world.bcast(value)
    return shared


def say(text: str) -> None:
    if is_writer():
        print(text, flush=True)


def end_all(status: int) -> None:
    """After an error the other ranks may wait for this one, so they are ended with it."""
    if (world := _world()) is not None and world.size > 1:
        sys.stdout.flush()
        sys.stderr.flush()
        world.Abort(status)
