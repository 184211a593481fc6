"""Compiling kernels: each once, however many processes want it, and several at a time."""

import gc
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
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
_LIFETIME = 900  # seconds, after which a helper ends even if its parent has died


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
    Nor may loopy's cache, a connection to SQLite, be used after a fork.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with loopy.CacheMode(False):
            yield
    finally:
        if was_collecting:
            gc.enable()


def is_compiled(loop: op2.Parloop) -> bool:
    """Only a hint: PyOP2's own cache decides what is compiled."""
    return _stamp(loop.global_kernel.cache_key).exists()


def can_compile_ahead() -> bool:
    """Forking is safe only on Linux, and only with an MPI that talks to no other process."""
    is_allowed = os.environ.get("PAPER_REPRO_FORK") != "0" and sys.platform == "linux"
    is_alone = MPI.COMM_WORLD.size == 1 and not multiprocessing.current_process().daemon
    return is_allowed and is_alone and len(os.sched_getaffinity(0)) > 1


def compile_ahead(loops: Sequence[op2.Parloop]) -> None:
    """Fill PyOP2's cache on disk from a helper process. Nothing depends on its success."""
    if not (missing := [loop for loop in loops if not is_compiled(loop)]):
        return
    helper = multiprocessing.get_context("fork").Process(target=_help, args=(missing,), daemon=True)
    with warnings.catch_warnings(), suppress(OSError):
        warnings.simplefilter("ignore", DeprecationWarning)  # of threads, which it does not use
        helper.start()


def _help(loops: Sequence[op2.Parloop]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGALRM):
        signal.signal(number, signal.SIG_DFL)
    signal.alarm(_LIFETIME)
    gc.disable()  # the parent's PETSc objects are not ours to destroy
    # The parent meets any error again, and reports it.
    with suppress(Exception):
        # From the other end than the parent, so that the two seldom wait for each other.
        for loop in reversed(loops):
            if not is_compiled(loop):
                compiled(loop)
    os._exit(0)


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
