"""Flags, and the commands that need no Firedrake."""

import html
import re
import shutil
import sys

import pytest
from helpers import CLI, CONTENTS, DATA, ROOT, contents, edit, refusal, run, succeed

from paper_repro.experiments import PAPER
from paper_repro.studies import STUDIES

# With None in their place, importing these fails and `find_spec` finds nothing.
WITHOUT_FIREDRAKE = [
    sys.executable,
    "-c",
    "import sys; sys.modules.update(firedrake=None, ufl=None, petsc4py=None, mpi4py=None)\n"
    "from paper_repro.cli import main; sys.exit(main())",
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("all --alpha 0", "alpha must be"),
        ("all --alpha -3", "alpha must be"),
        ("all --alpha nan", "alpha must be"),
        ("patch_tension --meshes 0", "--meshes"),
        ("patch_tension --meshes 2.5", "--meshes"),
        ("all --meshes 4096", "memory"),
        ("all --penalty cubic", "cubic"),
        ("all --solver bfgs", "bfgs"),
        ("patch_tension --boundary strong", "strong"),
        (f"all --facet-size cell --output {ROOT}", "only a full run"),
        ("all --jobs 0", "--jobs"),
        ("all --colour", "--colour"),
        ("patch_torsion", "patch_torsion"),
        ("check patch_torsion", "patch_torsion"),
        ("check --expected nowhere", "nowhere"),
        ("plot --from nowhere", "nowhere"),
        (f"all --quick --output {ROOT}", "only a full run"),
        (f"figure1 --output {ROOT}", "only a full run"),
        ("figure2 --alpha 40", "cannot show these values of --alpha"),
        ("figure2 --meshes 2 4", "cannot show these values of --meshes"),
        ("table2 --boundary-data nodal", "nodal"),
        ("", "COMMAND"),
        ("all --quick", "Firedrake is not installed"),
        ("check --quick", "Firedrake is not installed"),
    ],
)
def test_bad_flags_are_refused_before_firedrake_is_loaded(flags, cause, tmp_path):
    assert cause in refusal(run(*WITHOUT_FIREDRAKE, *flags.split(), cwd=tmp_path))
    assert not list(tmp_path.iterdir())


def test_help_lists_every_command_in_a_group():
    text = succeed(*WITHOUT_FIREDRAKE, "--help").stdout
    _, *groups = re.split(r"\n\n(?=[A-Z].*:\n)", text)
    listed = [[line.split()[0] for line in group.splitlines()[1:]] for group in groups]
    assert ["figure1", "figure2", "figure3", "table1", "table2"] in listed
    assert ["all", *PAPER] in listed
    assert ["studies", *STUDIES] in listed


def test_a_command_that_draws_nothing_does_not_load_matplotlib():
    imports = succeed(sys.executable, "-X", "importtime", "-m", "paper_repro", "--help").stderr
    assert "paper_repro.harness.reporting.drawing" in imports
    assert "matplotlib" not in imports


def test_doctor():
    report = succeed(*CLI, "doctor").stdout
    assert re.search(r"trial solve +converged", report)
    assert re.search(r"PETSc packages .*mumps.*cholmod", report)  # other tests solve with both
    missing = run(*WITHOUT_FIREDRAKE, "doctor")
    assert missing.returncode == 1
    assert "./run" in missing.stdout


@pytest.mark.slow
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


# test_tables.py shows that a lost row is noticed in every table.
@pytest.mark.parametrize(("command", "name"), [("plot", "area_ratios"), ("report", "constants")])
def test_a_table_that_lost_a_row_is_refused(stored, name, command):
    path = stored / "tables" / f"{name}.csv"
    path.write_text("".join(path.read_text().splitlines(True)[:-1]))
    assert "missing row" in refusal(run(*WITHOUT_FIREDRAKE, command, "--output", stored))
    assert {path.name for path in stored.iterdir()} == {"tables", "records"}


@pytest.mark.slow
def test_tables_without_records_open_with_a_warning(stored):
    shutil.rmtree(stored / "records")
    assert "No run record" in succeed(*WITHOUT_FIREDRAKE, "plot", "--output", stored).stdout
    edit(stored / "tables" / "orders.csv", lambda text: "".join(text.splitlines(True)[:-1]))
    assert "missing row" in refusal(run(*WITHOUT_FIREDRAKE, "plot", "--output", stored))


@pytest.mark.slow
@pytest.mark.parametrize("name", [*PAPER, *STUDIES])
def test_each_script_runs_by_its_released_name(name):
    done = succeed(sys.executable, "-m", f"paper_repro.experiments.{name}", "--help")
    assert done.stdout.startswith(f"usage: paper-repro {name} ")
    assert done.stderr == ""


@pytest.mark.slow
def test_a_new_study_is_one_file_and_one_line(stored):
    package = shutil.copytree(ROOT / "paper_repro", stored / "paper_repro")
    shutil.copy(DATA / "new_study.py", package / "studies" / "area.py")
    edit(
        package / "studies" / "__init__.py",
        lambda text: text.replace('"schemes"', '"schemes", "area"'),
    )
    for command in (["area", "--jobs", 1], ["check", "area", "--jobs", 1], ["report"]):
        succeed(*CLI, *command, cwd=stored)
    assert "cells-fill-the-square,reproduced" in (stored / "tables" / "claims.csv").read_text()
    assert 'id="table-area"' in (stored / "results" / "report.html").read_text()


@pytest.mark.slow
def test_report_is_self_contained_linked_and_escaped(stored):
    text = "<script>&#panic(1) $x$ `y` *z*"
    edit(stored / "records" / "schemes.json", lambda record: record.replace("numpy", text))
    succeed(*WITHOUT_FIREDRAKE, "report", "--output", stored)
    page = (stored / "report.html").read_text()

    assert "<script" not in page
    assert text in html.unescape(page)
    targets = re.findall(r'(?:href|src)="([^"]*)"', page)
    names = set(re.findall(r'id="([^"]*)"', page))
    assert all(t.startswith(("data:", "https://doi.org/")) or t[1:] in names for t in targets)
    claims = page.split('<div class="claim"')[1:]
    assert len(claims) == len(CONTENTS.claims)
    assert all(re.search(r'href="#(figure|table)-', claim) for claim in claims)
    assert page.count("$") == 2
    assert (stored / "report.pdf").read_bytes().startswith(b"%PDF")
