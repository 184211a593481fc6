"""How much memory this process may use."""

import math
import resource
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

if TYPE_CHECKING:
    from mpi4py import MPI


def total_memory() -> float:
    """The machine's memory in bytes, or less if a container, a batch job or `ulimit` limits it."""
    return float(min(psutil.virtual_memory().total, _cgroup_limit(), _process_limit()))


def usable_memory(comm: "MPI.Comm") -> float:
    """That of the smallest machine. Refinement may put most of a mesh on one rank."""
    return float(min(comm.allgather(total_memory())))


def _cgroup_limit(root: Path = Path("/")) -> float:
    """The least limit of this process's control group and its parents, in either version."""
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
    """That of `ulimit -v` or `-d`, less the addresses that libraries have reserved but not used."""
    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    used = psutil.Process().memory_info()
    reserved = (used.vms, getattr(used, "data", 0))
    return min(
        math.inf if limit == resource.RLIM_INFINITY else limit - max(taken - used.rss, 0)
        for limit, taken in zip(limits, reserved, strict=True)
    )
