"""The same results on several ranks, and no hang after an error."""

import json
import sys

import pytest
from helpers import (
    CLI,
    CONTENTS,
    ROOT,
    SMALL_RUN,
    SUPPORT,
    environment,
    mpiexec,
    read_tables,
    run,
    succeed,
)
from test_first_run import SOLVE

from paper_repro.harness.running.check import moved_values


def solves(ranks, folder):
    script = SUPPORT / "mpi_solves.py"
    done = succeed(*mpiexec(ranks), sys.executable, script, folder / "result.h5")
    return json.loads(done.stdout.splitlines()[-1])


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return solves(1, tmp_path_factory.mktemp("serial"))


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_library(serial, ranks, tmp_path):
    parallel = solves(ranks, tmp_path)
    assert parallel.pop("unbounded") == serial["unbounded"] == "unbounded"
    # What is left of a low-energy subdomain's error is up to 1% of the gradient.
    assert parallel.pop("low energy") == pytest.approx(serial["low energy"], rel=1e-3)
    for name, values in parallel.items():
        share = 1e-3 if name.startswith("estimate") else 1e-5  # whose solve is rougher
        assert values == pytest.approx(serial[name], rel=share, abs=1e-10), name


@pytest.mark.slow
def test_experiment_on_two_ranks(tmp_path):
    flags = ["patch_tension", "--quick", "--alpha", "160", "--output", tmp_path]
    done = succeed(*mpiexec(2), *CLI, *flags)
    assert done.stdout.count("Wrote") == 1
    committed = read_tables(ROOT / "tables")
    for name, rows in read_tables(tmp_path / "tables").items():
        assert moved_values(CONTENTS.tables[name], committed[name], rows) == []
    assert json.loads((tmp_path / "records" / "patch_tension.json").read_text())["ranks"] == 2


def test_an_error_on_one_rank_ends_the_run(tmp_path):
    program = """
import sys
from mpi4py import MPI
from paper_repro.cli import main
from paper_repro.harness.running.experiment import Case
if MPI.COMM_WORLD.rank == 1:
    Case.rows = lambda self: 1 / 0
sys.exit(main())
"""
    flags = [*SMALL_RUN, "--output", tmp_path]
    done = run(*mpiexec(2), sys.executable, "-c", program, *flags, timeout=120)
    assert done.returncode != 0
    assert "ZeroDivisionError" in done.stderr
    assert not list(tmp_path.glob("tables/*"))


def test_a_refusal_by_the_writing_rank_ends_the_run(tmp_path):
    (tmp_path / "file").touch()
    done = run(*mpiexec(2), *CLI, *SMALL_RUN, "--output", tmp_path / "file", timeout=120)
    assert done.returncode == 2
    assert "cannot write" in done.stderr


@pytest.mark.slow
def test_progress_is_silent_on_other_ranks():
    """Each rank keeps its own stream, since MPI adds warnings to the shared one."""
    before = "import io, sys, firedrake; sys.stderr = io.StringIO()"
    after = "print(str(firedrake.COMM_WORLD.allgather('minimise' in sys.stderr.getvalue())))"
    program = before + SOLVE.format(options="progress=True", quiet=0) + after
    assert "[True, False]" in succeed(*mpiexec(2), sys.executable, "-c", program).stdout


@pytest.mark.slow
def test_memory_stays_flat():
    # Left to choose its threshold, glibc keeps freed arrays, and the size swings by 10 MB.
    steady = environment(MALLOC_MMAP_THRESHOLD_="65536")
    done = succeed(*mpiexec(2), sys.executable, SUPPORT / "mpi_memory.py", env=steady)
    megabytes = json.loads(done.stdout.splitlines()[-1])
    assert megabytes["between"][-1] - megabytes["between"][9] < 5
    assert len(megabytes["during"]) >= 60
    assert megabytes["during"][-1] - megabytes["during"][-40] < 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("event", "text", "count"),
    [
        ("collection", "reaction -0.0100", 2),
        ("star", "no room for a star", 2),
        ("memory", "MemoryError: no room for a reference", 1),
    ],
)
def test_what_befalls_one_rank_leaves_no_other_waiting(event, text, count):
    done = run(*mpiexec(2), sys.executable, SUPPORT / "mpi_one_rank.py", event, timeout=400)
    assert (done.stdout + done.stderr).count(text) == count
    assert (done.returncode != 0) == (event == "memory")
