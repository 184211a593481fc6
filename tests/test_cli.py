"""Flags, and the commands that need no Firedrake."""

import re
import sys

import pytest
from helpers import CLI, ROOT, contents, refusal, run, succeed

from paper_repro.experiments import PAPER, STUDIES

# With None in their place, importing these fails and `find_spec` finds nothing.
WITHOUT_FIREDRAKE = [
    sys.executable,
    "-c",
    "import sys; sys.modules.update(firedrake=None, ufl=None, petsc4py=None, mpi4py=None)\n"
    "from paper_repro.cli import main; sys.exit(main())",
]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("all --alpha 0", "alpha must be"),
        ("all --alpha -3", "alpha must be"),
        ("all --alpha nan", "alpha must be"),
        ("patch_tension --meshes 0", "--meshes"),
        ("patch_tension --meshes 2.5", "--meshes"),
        ("all --meshes 100000", "memory"),
        ("all --penalty cubic", "cubic"),
        ("all --jobs 0", "--jobs"),
        ("all --colour", "--colour"),
        ("patch_torsion", "patch_torsion"),
        ("check patch_torsion", "patch_torsion"),
        ("check --expected nowhere", "nowhere"),
        ("plot --from nowhere", "nowhere"),
        (f"all --quick --output {ROOT}", "only a full run"),
        ("", "COMMAND"),
        ("all --quick", "Firedrake is not installed"),
        ("check --quick", "Firedrake is not installed"),
    ],
)
def test_bad_flags_are_refused_before_firedrake_is_loaded(flags, cause, tmp_path):
    assert cause in refusal(run(*WITHOUT_FIREDRAKE, *flags.split(), cwd=tmp_path))
    assert not list(tmp_path.iterdir())


def test_help_lists_every_experiment():
    text = succeed(*WITHOUT_FIREDRAKE, "--help").stdout
    assert all(name in text for name in (*PAPER, *STUDIES))


def test_doctor():
    assert re.search(r"trial solve +converged", succeed(*CLI, "doctor").stdout)
    missing = run(*WITHOUT_FIREDRAKE, "doctor")
    assert missing.returncode == 1
    assert "./run" in missing.stdout


def test_plot_gives_the_same_bytes_for_a_spreadsheet_copy(stored, tmp_path):
    succeed(*WITHOUT_FIREDRAKE, "plot", cwd=tmp_path)
    drawn = contents(tmp_path / "results")
    assert drawn.keys() == {f"figures/{path.name}" for path in (ROOT / "figures").iterdir()}

    for path in stored.glob("tables/*.csv"):
        if path.name != "claims.csv":
            rows = (line.split(",")[::-1] for line in path.read_text().splitlines())
            text = "".join(";".join(row).replace(".", ",") + "\r\n" for row in rows)
            path.write_bytes(text.encode("utf-8-sig"))
    succeed(*WITHOUT_FIREDRAKE, "plot", "--output", stored)
    assert all(contents(stored)[name] == content for name, content in drawn.items())


@pytest.mark.parametrize("name", ["patch_tension", "manufactured_p4", "area_ratios"])
def test_plot_refuses_a_table_that_lost_a_row(stored, name):
    path = stored / "tables" / f"{name}.csv"
    path.write_text("".join(path.read_text().splitlines(True)[:-1]))
    assert "missing row" in refusal(run(*WITHOUT_FIREDRAKE, "plot", "--output", stored))
    assert not (stored / "figures").exists()


def test_report_is_self_contained_linked_and_escaped(stored):
    table = stored / "tables" / "tension_readings.csv"
    table.write_text(table.read_text().replace("shrunken", "<script>&", 1))
    succeed(*WITHOUT_FIREDRAKE, "report", "--output", stored)
    page = (stored / "report.html").read_text()

    assert "<script" not in page
    assert "&lt;script&gt;&amp;" in page
    targets = re.findall(r'(?:href|src)="([^"]*)"', page)
    names = set(re.findall(r'id="([^"]*)"', page))
    assert all(target.startswith("data:") or target[1:] in names for target in targets)
    claims = page.split('<div class="claim"')[1:]
    assert len(claims) == len((stored / "tables" / "claims.csv").read_text().splitlines()) - 1
    assert all(re.search(r'href="#(figure|table)-', claim) for claim in claims)
    assert page.index('id="verdicts"') < page.index('id="figures"') < page.index('id="provenance"')
