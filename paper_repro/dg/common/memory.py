"""This module finds out how much memory a process may use. All sizes are in bytes."""

import math
import resource
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

if TYPE_CHECKING:
    from mpi4py import MPI


def total_memory() -> float:
    """Return the machine's memory, or less if a container, a batch job or `ulimit` limits it."""
    return float(min(psutil.virtual_memory().total, _cgroup_limit(), _process_limit()))


def usable_memory(comm: "MPI.Comm") -> float:
    """Return the least `total_memory` of all ranks. This is collective.

    It is not their sum, because refinement may put most of a mesh on one rank.
    """
    return float(min(comm.allgather(total_memory())))


def _cgroup_limit(root: Path = Path("/")) -> float:
    """Return the least limit of this process's control group and its parents (cgroup v1 or v2)."""
    least, groups = math.inf, root / "proc/self/cgroup"
    for line in groups.read_text().splitlines() if groups.exists() else ():
        _, controllers, name = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        file = "memory.limit_in_bytes" if controllers else "memory.max"
        for group in (own := Path(name.lstrip("/")), *own.parents):
            with suppress(OSError, ValueError):  # there is no such file, or it says "max"
                text = (root / "sys/fs/cgroup" / controllers / group / file).read_text()
                least = min(least, float(text))
    return least


def _process_limit() -> float:
    """Return the limit of `ulimit -v` or `-d`, less what libraries have reserved but not used."""
    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    used = psutil.Process().memory_info()
    reserved = (used.vms, getattr(used, "data", 0))
    return min(
        math.inf if limit == resource.RLIM_INFINITY else limit - max(taken - used.rss, 0)
        for limit, taken in zip(limits, reserved, strict=True)
    )
