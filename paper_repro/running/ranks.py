"""The MPI ranks of this run, without loading MPI unless a launcher started it."""

import os
import sys
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")

_LAUNCHER_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


@cache
def _world() -> Any:
    if all(os.environ.get(name, "1") == "1" for name in _LAUNCHER_VARIABLES):
        return None
    from mpi4py import MPI

    return MPI.COMM_WORLD


def count() -> int:
    return 1 if _world() is None else int(_world().size)


def is_writer() -> bool:
    return _world() is None or _world().rank == 0


def from_writer(value: T) -> T:
    shared: T = value if _world() is None else _world().bcast(value)
    return shared


def say(text: str) -> None:
    if is_writer():
        print(text, flush=True)


def end_all(status: int) -> None:
    """After an error the other ranks may wait for this one, so they are ended with it."""
    if count() > 1:
        sys.stdout.flush()
        sys.stderr.flush()
        _world().Abort(status)
