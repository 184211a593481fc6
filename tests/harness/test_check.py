"""The regression check passes on the committed tables, and fails for every kind of change."""

import csv
import re
import shutil

import pytest
from helpers import CLI, CONTENTS, DATA, ROOT, edit, read_tables, run, succeed

from paper_repro.catalogue import CATALOGUE
from paper_repro.harness.reporting.tables import csv_text, select
from paper_repro.harness.running.check import moved_values
from paper_repro.harness.running.experiment import Sweep

QUICK = ["check", "manufactured_p2", "--quick", "--jobs", "1"]


@pytest.mark.slow
def test_passes_and_writes_nothing(tmp_path):
    assert "Check passed" in succeed(*CLI, *QUICK, cwd=tmp_path).stdout
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_fails_when_the_energy_is_wrong(stored):
    package = shutil.copytree(ROOT / "paper_repro", stored / "paper_repro")
    # (3.6) with 1.01 in place of its 1.
    edit(
        package / "dg" / "method" / "global_penalty.py",
        lambda text: text.replace("(1 + N ** (", "(1.01 + N ** ("),
    )
    done = run(*CLI, *QUICK, cwd=stored)
    assert done.returncode == 1
    assert "manufactured_p2: penalty=quadratic alpha=20 n=4: energy moved" in done.stdout
    assert "manufactured_p2: penalty=linear" not in done.stdout


@pytest.mark.slow
def test_fails_when_a_patch_error_is_one_percent_too_large(stored):
    package = shutil.copytree(ROOT / "paper_repro", stored / "paper_repro")
    edit(
        package / "dg" / "assembly" / "norms.py",
        lambda t: t.replace("** (1 / p))", "** (1 / p)) * 1.01"),
    )
    done = run(*CLI, "check", "patch_compression", "--quick", "--jobs", 1, cwd=stored)
    assert done.returncode == 1
    assert "l1_error moved" in done.stdout
    assert "w11_error moved" in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("experiment", CATALOGUE.select(["all"]), ids=lambda one: one.name)
@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_one_percent_in_any_quantity_fails_the_quick_check(experiment, factor):
    committed, quick, noticed = read_tables(ROOT / "tables"), {}, {}
    for case in experiment.cases(Sweep(quick=True)):
        table = CONTENTS.tables[case.table]
        defaults = {column.name: column.default for column in table.keys if column.is_optional}
        quick.setdefault(case.table, []).extend(
            select(committed[case.table], **defaults | case.key)
        )
    for name, rows in quick.items():
        table = CONTENTS.tables[name]
        for column in (column.name for column in table.values if not column.words):
            wrong = [row | {column: row[column] and factor * row[column]} for row in rows]
            noticed[column] = noticed.get(column) or bool(moved_values(table, rows, wrong))
    assert len(noticed) >= 4
    assert [column for column, is_noticed in noticed.items() if not is_noticed] == []


def test_only_one_case_may_end_at_a_local_minimum_or_at_infinity():
    accepted = []
    for name, rows in read_tables(ROOT / "tables").items():
        table = CONTENTS.tables[name]
        for row in (row for row in rows if row.get("status") == "unbounded" and "energy" in row):
            at_minimum = row | {"stopped_at": "local_minimum", "energy": 6.0}
            runs_off = row | {"stopped_at": "infinity", "energy": None}
            moved = [
                moved_values(table, [a], [b])
                for a, b in ((at_minimum, runs_off), (runs_off, at_minimum))
            ]
            if not all(moved):
                assert not any(moved)
                accepted.append(f"{name}: {table.describe(row)}")
            assert moved_values(table, [at_minimum], [at_minimum | {"status": "converged"}])
            assert moved_values(table, [at_minimum], [at_minimum | {"energy": 6.1}])
    assert accepted == ["compression_readings: penalty=linear boundary=nitsche n=16 alpha=20"]


@pytest.mark.slow
def test_fails_when_a_verdict_differs(stored):
    path = stored / "tables" / "claims.csv"
    rows = list(csv.DictReader(path.read_text().splitlines()))
    first = next(row for row in rows if row["claim"] == "linear-is-exact")
    first |= {"verdict": "partly", "solver_ncg": "reproduced", "control": "reproduced"}
    path.write_text(csv_text(list(first), [row.values() for row in rows]))
    done = run(*CLI, *QUICK, "--expected", stored)
    assert done.returncode == 1
    for cause in (
        "is stored as partly, and is now reproduced",
        "with --solver ncg is stored as reproduced, and is now not reproduced",
        "in its control is stored as reproduced, and is now not reproduced",
    ):
        assert f"claims.csv: linear-is-exact {cause}" in done.stdout


@pytest.mark.slow
def test_passes_against_the_tables_of_format_1():
    flags = ["patch_compression", "--quick", "--jobs", 1]
    done = succeed(*CLI, "check", *flags, "--expected", DATA / "format_1" / "reproduction")
    assert "Check passed: 11 cases" in done.stdout


@pytest.mark.slow
def test_passes_against_tables_of_format_2_that_have_fewer_readings_and_cases():
    flags = ["--quick", "--jobs", 1, "--expected", DATA / "format_2" / "reproduction"]
    assert "Check passed: 12 cases" in succeed(*CLI, "check", *flags).stdout


@pytest.mark.parametrize("style", [".3g", ".2E", ".4f"])
def test_names_the_rounding_of_a_spreadsheet(stored, style):
    def rounded(text):
        return re.sub(r"\d+\.\d+(e-\d+)?", lambda number: format(float(number[0]), style), text)

    edit(stored / "tables" / "manufactured_p2.csv", rounded)
    done = run(*CLI, *QUICK, "--expected", stored)
    assert done.returncode == 1
    assert "manufactured_p2.csv is rounded to at most" in done.stdout.splitlines()[-2]


def without_last_cell(text):
    return text.rstrip().rpartition(",")[0] + ","


# The last row is one that a quick check does not recompute.
@pytest.mark.slow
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
