"""Warnings that point at the user's line, once for all ranks."""

import sys
import warnings

from mpi4py import MPI

from .collective import on_first_rank


def warn(comm: MPI.Comm, message: str, category: type[Warning] = UserWarning) -> None:
    """Where warnings are errors, all ranks raise."""

    def from_outside() -> None:
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_globals.get("__name__", "").startswith("paper_repro."):
            frame, level = frame.f_back, level + 1
        warnings.warn(message, category, stacklevel=level)

    on_first_rank(comm, from_outside)
