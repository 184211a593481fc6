"""Runs that can be trusted: repeatable, resumable, and safe from kills and from each other."""

import json
import os
import shutil
import signal
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest
from helpers import CLI, ROOT, SMALL_RUN, contents, environment, read_tables, refusal, run, succeed

from paper_repro.catalogue import CATALOGUE
from paper_repro.harness import InputError
from paper_repro.harness.reporting.folders import open_output
from paper_repro.harness.reporting.tables import select
from paper_repro.harness.running import workers
from paper_repro.harness.running.experiment import Sweep
from paper_repro.harness.running.workers import next_case


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    succeed(*CLI, *SMALL_RUN, "--jobs", 1, "--output", folder)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "output")


def record(folder):
    return json.loads((folder / "records" / "manufactured_p2.json").read_text())


def reused(folder):
    return sum(case["reused"] for case in record(folder)["cases"])


def started(*flags):
    """Start a run, and return its process once it has finished its first case."""
    command = [*CLI, *map(str, flags)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment())
    assert any(line.startswith("[") for line in process.stdout)
    return process


def test_record(finished):
    found = record(finished)
    assert (found["format"], found["ranks"], len(found["cases"])) == (1, 1, 10)
    assert found["settings"] == {"meshes": [2, 4], "alpha": [20, 160]}
    assert found["packages"]["firedrake"][0].isdigit()
    assert all(
        c["status"] == "converged" and c["iterations"] * c["seconds"] for c in found["cases"]
    )


@pytest.mark.slow
def test_same_bytes_from_the_script_with_two_jobs(finished, tmp_path):
    script = [sys.executable, "-m", "paper_repro.experiments.manufactured_p2"]
    succeed(*script, *SMALL_RUN[1:], "--jobs", 2, "--output", tmp_path)
    assert contents(tmp_path) == contents(finished)


def test_jobs_keep_to_different_tables_but_the_largest_cases_go_first():
    same, other, small = (
        SimpleNamespace(table=table, size=size) for table, size in (("a", 8), ("b", 8), ("c", 4))
    )
    assert next_case([small, same, other], running=[]) is same
    assert next_case([small, same, other], running=[same]) is other
    assert next_case([small, same], running=[same]) is same


@pytest.mark.parametrize("command", CATALOGUE.commands)
def test_each_full_run_has_room_for_two_jobs_in_4_gb(command, monkeypatch):
    monkeypatch.setattr(workers, "total_memory", lambda: 4e9)
    cases = [case for one in CATALOGUE.select([command]) for case in one.cases(Sweep())]
    assert workers.plan_jobs(cases, 2) == min(2, len(cases))


@pytest.mark.slow
def test_plot_and_report_use_the_users_own_run(finished, tmp_path):
    shutil.copytree(finished, tmp_path / "results")
    for command in ("plot", "report"):
        assert "from your tables in results/tables" in succeed(*CLI, command, cwd=tmp_path).stdout
    assert contents(tmp_path / "results") == contents(finished)
    page = (tmp_path / "results" / "report.html").read_text()
    assert "paper-repro manufactured_p2 --meshes 2 4 --alpha 20 160" in page
    assert 'id="table-patch_tension"' not in page
    assert "the committed tables" in succeed(*CLI, "plot", "--from", ROOT, cwd=tmp_path).stdout


@pytest.mark.slow
def test_the_command_of_an_item_writes_only_that_item(finished, tmp_path):
    flags = [*SMALL_RUN[1:], "--jobs", 1]
    done = succeed(*CLI, "table1", *flags, cwd=tmp_path)
    whole = contents(finished)
    whole["tables/manufactured_p2.md"] = whole["tables/manufactured_p2.md"].replace(
        b"manufactured_p2`", b"table1 --meshes 2 4 --alpha 20 160`"
    )
    assert contents(tmp_path / "results") == {
        f"tables/table1.{suffix}": whole[f"tables/manufactured_p2.{suffix}"]
        for suffix in ("csv", "md", "tex")
    }
    assert "6.731e-02" in done.stdout
    assert "Reusing 10 finished cases" in succeed(*CLI, "figure3", *flags, cwd=tmp_path).stdout
    added = {name for name in contents(tmp_path / "results") if "table1" not in name}
    assert added == {"figures/figure3.png", "figures/figure3.pdf"}
    assert "the committed tables" in succeed(*CLI, "plot", cwd=tmp_path).stdout


@pytest.mark.slow
def test_another_reading_is_computed_labelled_and_checked(finished, tmp_path):
    flags = ["--boundary", "nitsche", "--facet-size", "cell", "--solver", "ncg"]
    small = ["manufactured_p2", "--meshes", 2, 4, "--alpha", 20, "--penalty", "quadratic"]
    succeed(*CLI, *small, *flags, "--jobs", 1, "--output", tmp_path)
    ours, other = (read_tables(f / "tables")["manufactured_p2"] for f in (finished, tmp_path))
    (ours,), (other,) = (select(rows, penalty="quadratic", alpha=20, n=4) for rows in (ours, other))
    assert (other["boundary"], other["facet_size"], other["solver"]) == ("nitsche", "cell", "ncg")
    assert other["energy"] > ours["energy"] + 1e-3
    assert "Cell size, Nitsche, NCG" in (tmp_path / "tables" / "manufactured_p2.md").read_text()
    assert "--boundary nitsche --solver ncg" in (tmp_path / "tables" / "claims.md").read_text()
    assert "Check passed: 4 cases" in succeed(*CLI, "check", "--expected", tmp_path).stdout


@pytest.mark.slow
def test_a_killed_run_leaves_old_results_and_is_resumed(finished, folder):
    flags = ["manufactured_p2", "--meshes", 8, 12, 16, "--jobs", 2, "--output", folder]
    with started(*flags) as process:
        workers = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGKILL)
    assert workers
    alive = psutil.wait_procs(workers, timeout=10)[1]
    assert [worker for worker in alive if worker.status() != psutil.STATUS_ZOMBIE] == []
    assert contents(folder) == contents(finished)

    succeed(*CLI, *flags)
    assert 1 <= reused(folder) < len(record(folder)["cases"])


@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_a_kill_while_writing_leaves_each_file_whole(finished, folder, tmp_path, call):
    program = f"""
import os, sys
from paper_repro.cli import main
real, calls = os.{call}, []
def deadly(*arguments):
    calls.append(1)
    if len(calls) == 4:
        os.kill(os.getpid(), 9)
    return real(*arguments)
os.{call} = deadly
main()
"""
    flags = [*SMALL_RUN[:-1], "--output", folder]
    assert run(sys.executable, "-c", program, *flags).returncode == -signal.SIGKILL
    left, old = contents(folder), contents(finished)
    succeed(*CLI, *flags)
    new = contents(folder)
    assert new != old
    assert left.keys() == old.keys()
    assert all(left[name] in (old[name], new[name]) for name in left)


def test_damaged_cases_are_computed_again(finished, folder):
    cut, altered, *_ = sorted(folder.glob(".paper-repro/cases/*.json"))
    cut.write_text(cut.read_text()[:50])
    altered.write_text(altered.read_text().replace('"w12_error": 0.', '"w12_error": 9.'))
    succeed(*CLI, *SMALL_RUN, "--jobs", 1, "--output", folder)
    assert reused(folder) == 8
    assert contents(folder) == contents(finished)


def test_cases_are_not_reused_after_the_code_changes(folder, tmp_path):
    package = shutil.copytree(ROOT / "paper_repro", tmp_path / "changed" / "paper_repro")
    flags = [*SMALL_RUN, "--jobs", 1, "--output", folder]
    succeed(*CLI, *flags, cwd=package.parent)
    assert reused(folder) == 10
    with open(package / "dg" / "method" / "penalties.py", "a") as source:
        source.write("# changed\n")
    succeed(*CLI, *flags, cwd=package.parent)
    assert reused(folder) == 0


def test_a_second_run_into_one_folder_is_refused(folder):
    with started(*SMALL_RUN, "--meshes", 16, "--fresh", "--jobs", 1, "--output", folder) as first:
        first.send_signal(signal.SIGSTOP)
        second = run(*CLI, *SMALL_RUN, "--output", folder)
        first.send_signal(signal.SIGCONT)
        first.communicate()
    assert "another run" in refusal(second)
    assert first.returncode == 0


def test_a_file_in_place_of_the_folder(tmp_path):
    (tmp_path / "file").touch()
    assert "cannot write" in refusal(run(*CLI, *SMALL_RUN, "--output", tmp_path / "file" / "below"))


def test_a_folder_without_permission(folder, monkeypatch):
    (folder / "tables").chmod(0o555)
    monkeypatch.chdir(folder)
    for path in (folder, *folder.glob(".paper-repro"), *folder.glob(".paper-repro/lock")):
        path.chmod(0o777)
    user = os.getuid()
    if user == 0:  # root may write anywhere
        os.setresuid(65534, 65534, 0)
    try:
        with (
            pytest.raises(InputError, match="tables: permission denied"),
            open_output(folder.relative_to(folder), ("tables",)),
        ):
            pass
    finally:
        os.setresuid(user, user, user)
