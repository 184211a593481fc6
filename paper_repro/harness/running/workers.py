"""This module computes cases, and caches the finished ones so that an interrupted run can go on.

The cases run in this process, in a pool of worker processes that take one case each, or on all MPI
ranks together. A command calls `plan_jobs`, `outcomes_of` and `tables_of`, in this order. Under
MPI, `outcomes_of` is collective.
"""

import gc
import hashlib
import json
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

from ...dg.common.failure import Status
from ...dg.common.memory import total_memory
from ...installation import (
    ANOTHER_FIREDRAKE,
    has_firedrake,
    package_versions,
    require_firedrake,
    unsuitability,
)
from .. import InputError
from ..reporting.contents import Contents
from ..reporting.records import COMPUTED, CaseStatus, source_digest
from ..reporting.schema import Row, Tables
from ..reporting.tables import finish
from . import ranks
from .experiment import Case

_BYTES_PER_UNKNOWN = 3000
"""A case needs about this much memory for each unknown. The figure is empirical, and allows for
a factorisation, to which any case may fall back."""

_BYTES_PER_PROCESS = 400e6
"""A process needs about this much memory once it has loaded Firedrake. The figure is empirical."""


@dataclass(frozen=True)
class Outcome:
    """An outcome holds the rows of a case, the time they took, and whether they were cached."""

    rows: list[Row]
    seconds: float
    reused: bool = False

    @property
    def status(self) -> CaseStatus:
        return Status(self.rows[0]["status"]) if "status" in self.rows[0] else COMPUTED


class CaseCache:
    """This cache holds a JSON file with the outcome of each finished case.

    An outcome is reused only with the same source, packages, PETSc options and number of ranks.
    These enter the file's checksum, so a stale file is treated like a damaged one.
    """

    def __init__(self, folder: Path, ranks: int) -> None:
        self._folder = folder
        self._context = [source_digest(), package_versions(), os.getenv("PETSC_OPTIONS"), ranks]
        folder.mkdir(exist_ok=True)

    def load(self, case: Case) -> Outcome | None:
        """Return the cached outcome of a case, or None if its file is missing, stale or damaged."""
        try:
            stored = json.loads(self._path(case).read_bytes())
            if stored["checksum"] != _digest([self._identity(case), stored["outcome"]]):
                return None
            return Outcome(**stored["outcome"] | {"reused": True})
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def save(self, case: Case, outcome: Outcome) -> None:
        """Cache an outcome. The file appears at once, so a kill cannot leave half of it."""
        content = asdict(outcome)
        checksum = _digest([self._identity(case), content])
        partial = self._folder / "partial"
        partial.write_text(json.dumps({"checksum": checksum, "outcome": content}))
        partial.replace(self._path(case))

    def _identity(self, case: Case) -> list[object]:
        return [self._context, case.table, case.key]

    def _path(self, case: Case) -> Path:
        return self._folder / f"{case.table}-{_digest(case.key)}.json"


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


def refuse_unsuitable_firedrake() -> None:
    """Raise an `InputError` if Firedrake is missing or too old, without importing it."""
    if reason := unsuitability():
        raise InputError(f"{reason} {ANOTHER_FIREDRAKE}" if has_firedrake() else reason)


def outcomes_of(
    cases: list[Case], jobs: int, case_cache: CaseCache | None = None, reuse: bool = False
) -> dict[str, Outcome]:
    """Return the outcome of each case by `str(case)`, and print a line as each one finishes.

    Args:
        cases: The cases, which must be the same on all ranks.
        jobs: The number of processes, from `plan_jobs`.
        case_cache: The cache that gets each new outcome. Under MPI, only the writer passes one.
        reuse: If true, a case that is in the cache is not computed again.
    """
    cached = {str(case): case_cache.load(case) for case in cases} if case_cache and reuse else {}
    outcomes = ranks.from_writer({name: outcome for name, outcome in cached.items() if outcome})
    pending = [case for case in cases if str(case) not in outcomes]
    if outcomes:
        ranks.say(f"Reusing {len(outcomes)} finished cases (--fresh computes them again).")
    if pending:
        where = f"on {ranks.count()} ranks" if ranks.count() > 1 else f"with --jobs {jobs}"
        ranks.say(f"Computing {len(pending)} cases {where}. A first run also compiles kernels.")
    for case, outcome in _compute(pending, jobs):
        if case_cache:
            case_cache.save(case, outcome)
        outcomes[str(case)] = outcome
        done = f"{len(outcomes):{len(str(len(cases)))}}/{len(cases)}"
        ranks.say(f"[{done}] {case}: {outcome.status}, {outcome.seconds:.1f} s")
    return outcomes


def tables_of(contents: Contents, cases: list[Case], outcomes: dict[str, Outcome]) -> Tables:
    """Gather the rows of the cases into tables, sorted and rounded as they will be stored."""
    rows: Tables = {}
    for case in cases:
        rows.setdefault(case.table, []).extend(outcomes[str(case)].rows)
    return {name: finish(contents.tables[name], found) for name, found in rows.items()}


def plan_jobs(cases: list[Case], wanted: int | None) -> int:
    """Return the number of processes: `wanted`, or one for each core, as far as the memory allows.

    Raises:
        InputError: The largest case cannot fit into the memory, or several jobs are wanted under
            MPI.
    """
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


def _compute(cases: list[Case], jobs: int) -> Iterator[tuple[Case, Outcome]]:
    """Yield each case with its outcome, as it finishes.

    The largest cases go first, so that no job is left alone with a long one at the end.
    """
    waiting = sorted(cases, key=lambda case: -case.size)
    if min(jobs, len(cases)) <= 1:
        yield from ((case, _timed(case)) for case in waiting)
        return
    # The workers are spawned and not forked, since MPI does not survive a fork.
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
    """Return one of the largest waiting cases, if possible from a table that no job is working on.

    Two jobs on one table would wait for the same kernels to compile.
    """
    busy = {case.table for case in running}
    return max(waiting, key=lambda case: (case.size, case.table not in busy))


@cache
def load_firedrake() -> None:
    """Import Firedrake with the garbage collector switched off, and freeze the imported objects.

    The collector would otherwise scan those objects many times. This affects the whole process, so
    the library itself does not do it.
    """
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
    """Prepare a worker process, which leaves Ctrl-C to its parent and ends when the parent dies."""

    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    os.environ["PAPER_REPRO_PROGRESS"] = "0"  # The workers' lines would overwrite each other.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
