"""The regression check passes on the committed tables, and fails for every kind of change."""

import shutil

import pytest
from helpers import CLI, ROOT, run, succeed

QUICK = ["check", "manufactured_p2", "--quick", "--jobs", "1"]


def edit(path, change):
    before = path.read_text()
    path.write_text(change(before))
    assert path.read_text() != before


def test_passes_and_writes_nothing(tmp_path):
    assert "Check passed" in succeed(*CLI, *QUICK, cwd=tmp_path).stdout
    assert not list(tmp_path.iterdir())


def test_fails_when_the_energy_is_wrong(stored):
    package = shutil.copytree(ROOT / "paper_repro", stored / "paper_repro")
    # (3.6) with 1.01 in place of its 1.
    edit(
        package / "method" / "penalties.py", lambda text: text.replace("(1, 0, 0)", "(1.01, 0, 0)")
    )
    done = run(*CLI, *QUICK, cwd=stored)
    assert done.returncode == 1
    assert "manufactured_p2: penalty=quadratic alpha=20 n=4: energy moved" in done.stdout
    assert "manufactured_p2: penalty=linear" not in done.stdout


def test_fails_when_a_verdict_differs(stored):
    wrong = "| stopping-rule | reproduced"
    edit(
        stored / "tables/claims.md", lambda t: t.replace("| stopping-rule | not reproduced", wrong)
    )
    done = run(*CLI, *QUICK, "--expected", stored)
    assert done.returncode == 1
    assert "stopping-rule is stored as reproduced, and is now not reproduced" in done.stdout


def without_last_cell(text):
    return text.rstrip().rpartition(",")[0] + ","


# The last row is one that a quick check does not recompute.
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: "".join(text.splitlines(True)[:-1]), "missing row"),
        (lambda text: text + text.splitlines()[-1].replace(",320,", ",640,"), "belong to no case"),
        (lambda text: text + text.splitlines()[-1], "a second row"),
        (lambda text: text.splitlines()[0], "has no rows"),
        (lambda text: "", "is empty"),
        (lambda text: without_last_cell(text) + "NaN", "not a finite number"),
        (without_last_cell, "order moved"),
        (lambda text: text.replace("w12_error", "error"), "lacks the column w12_error"),
    ],
)
def test_a_damaged_table_never_passes(stored, change, cause):
    edit(stored / "tables" / "manufactured_p2.csv", change)
    done = run(*CLI, *QUICK, "--expected", stored)
    assert done.returncode != 0
    assert cause in done.stdout + done.stderr
    assert "Traceback" not in done.stderr
