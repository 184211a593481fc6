"""Compiling kernels: each once, however many processes want it."""

import gc
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

import loopy
from filelock import FileLock
from mpi4py import MPI
from pyop2 import op2
from pyop2.caching import as_hexdigest
from pyop2.configuration import configuration

from .kernels import c_function

_PATIENCE = 120  # seconds to wait for another process, before compiling the same kernel here


def compiled(loop: op2.Parloop) -> Callable[..., int]:
    """The loop's C function. If another process is compiling it, wait for that."""
    with in_turn(loop.global_kernel.cache_key, loop.comm):
        return c_function(loop.global_kernel, loop.comm)


@contextmanager
def in_turn(key: Hashable, comm: MPI.Comm) -> Iterator[None]:
    """For work that fills a cache on disk: other processes with the same `key` wait for it."""
    stamp = _stamp(key)
    is_contested = comm.size == 1 and not stamp.exists()
    with _locked(stamp) if is_contested else nullcontext(), in_haste():
        yield
        if is_contested:
            with suppress(OSError):
                stamp.touch()


@contextmanager
def in_haste() -> Iterator[None]:
    """Saves a quarter of the time that code generation takes.

    It makes millions of objects for the collector to scan, and PyOP2 keeps what loopy would.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with loopy.CacheMode(False):
            yield
    finally:
        if was_collecting:
            gc.enable()


@contextmanager
def _locked(stamp: Path) -> Iterator[None]:
    lock = FileLock(stamp.with_suffix(".lock"), timeout=_PATIENCE)
    with suppress(OSError, NotImplementedError):  # a timeout, or a file system without locks
        lock.acquire(poll_interval=0.02)
    try:
        yield
    finally:
        lock.release()


def _stamp(key: Hashable) -> Path:
    return Path(configuration["cache_dir"], "paper_repro", as_hexdigest(key))
