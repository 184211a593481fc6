"""Computing cases: in this process, on all MPI ranks together, or in worker processes."""

import gc
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import cache

from ...dg.common.memory import total_memory
from ...installation import require_firedrake
from ..errors import InputError
from . import ranks
from .cases import Case
from .store import Outcome

_BYTES_PER_UNKNOWN = 3000  # with a factorisation, to which any case may fall back
_BYTES_PER_PROCESS = 400e6


def plan_jobs(cases: list[Case], wanted: int | None) -> int:
    """One job for each core, as far as the memory allows. Refuses a mesh that cannot fit."""
    largest, memory = max(cases, key=lambda case: case.unknowns), total_memory()
    needed = _BYTES_PER_PROCESS + largest.unknowns * _BYTES_PER_UNKNOWN // ranks.count()
    if needed > memory:
        raise InputError(
            f"the mesh n = {largest.size} needs about {needed / 1e9:,.0f} GB of memory, "
            f"and this machine has {memory / 1e9:.0f} GB"
        )
    if ranks.count() > 1:
        if wanted not in (None, 1):
            raise InputError("--jobs does not go with MPI: there all ranks share each case")
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(wanted or cores or 1, int(memory / needed), len(cases)))


def compute(cases: list[Case], jobs: int) -> Iterator[tuple[Case, Outcome]]:
    """Each case with its outcome, as it finishes. The largest go first, to keep all jobs busy."""
    waiting = sorted(cases, key=lambda case: -case.size)
    if min(jobs, len(cases)) <= 1:
        yield from ((case, _timed(case)) for case in waiting)
        return
    # Spawned and not forked, since MPI does not survive a fork.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)
    running: dict[Future[Outcome], Case] = {}
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                case = next_case(waiting, running.values())
                waiting.remove(case)
                running[pool.submit(_timed, case)] = case
            future = wait(running, return_when=FIRST_COMPLETED).done.pop()
            yield running.pop(future), future.result()
    except BaseException as error:
        for worker in multiprocessing.active_children():
            worker.kill()
        if isinstance(error, BrokenProcessPool):
            raise InputError(
                "a worker died, perhaps for lack of memory: try fewer --jobs"
            ) from None
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def next_case(waiting: list[Case], running: Collection[Case]) -> Case:
    """Of the largest, one from an idle table: two jobs on one would wait for the same kernels."""
    busy = {case.table for case in running}
    return max(waiting, key=lambda case: (case.size, case.table not in busy))


@cache
def load_firedrake() -> None:
    """In a process of our own. The collector would scan all that Firedrake imports, many times."""
    gc.disable()
    try:
        require_firedrake()
    finally:
        gc.freeze()
        gc.enable()


def _timed(case: Case) -> Outcome:
    load_firedrake()
    began = time.perf_counter()
    try:
        rows = case.rows()
    except Exception as error:
        error.add_note(f"while computing {case}")
        raise
    return Outcome(rows, round(time.perf_counter() - began, 3))


def _start_worker() -> None:
    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    os.environ["PAPER_REPRO_PROGRESS"] = "0"  # several lines would overwrite each other
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
