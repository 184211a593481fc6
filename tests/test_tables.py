"""Reading and writing tables, and the verdicts that follow from them."""

import copy
import re

import pytest
from helpers import DATA, ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

from paper_repro.errors import InputError
from paper_repro.reporting.claims import claim_files, judge_all
from paper_repro.reporting.layout import as_latex, as_markdown, latex_text
from paper_repro.reporting.records import read_records
from paper_repro.reporting.schema import TABLES
from paper_repro.reporting.spreadsheet import parse_number
from paper_repro.reporting.tables import as_csv, finish, read_table, read_tables, select
from paper_repro.reporting.verdicts import tally

COMMITTED = read_tables(ROOT / "tables")
COMPRESSION = TABLES["patch_compression"]
TEXT = (ROOT / "tables" / "patch_compression.csv").read_text()


def verdicts(tables):
    return {j.claim.name: j.verdict for group in judge_all(tables).values() for j in group}


def test_committed_files_follow_from_the_csv_tables():
    assert COMMITTED.keys() == TABLES.keys()
    expected = claim_files(COMMITTED)
    for name, table in TABLES.items():
        expected[f"{name}.csv"] = as_csv(table, COMMITTED[name])
        if table.for_reading:
            expected[f"{name}.md"] = as_markdown(table, COMMITTED[name])
            expected[f"{name}.tex"] = as_latex(table, COMMITTED[name])
    assert {path.name: path.read_text() for path in (ROOT / "tables").iterdir()} == expected


def test_readme_counts_the_verdicts():
    readme = " ".join((ROOT / "README.md").read_text().split())
    assert all(tally(group) in readme for group in judge_all(COMMITTED).values())


def test_format_1_still_opens():
    rows = read_tables(DATA / "format_1")["manufactured_p2"]
    (row,) = select(rows, penalty="quadratic", alpha=20, n=4)
    assert row["w12_error"] == pytest.approx(6.73111e-2, rel=1e-5)
    (record,) = read_records(DATA / "format_1")
    assert len(record["cases"]) == len(rows)


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(",", "\t").encode("utf-16"),
        ("sep=;\n" + TEXT.replace(",", ";").replace(".", ",").replace("e-", "E-")).encode(),
        ("Résultats\n\n" + TEXT.replace("\n", ",,\n") + ",,,\n").encode("cp1252"),
        re.sub(r"[^,\n]+", lambda cell: f'"{cell[0].replace(".", ",")}"', TEXT).encode(),
        "\n".join([TEXT.splitlines()[0].upper(), *TEXT.splitlines()[:0:-1]]).encode(),
    ],
    ids=["windows", "mac", "unicode", "european", "title", "quoted", "sorted"],
)
def test_spreadsheet_forms_read_the_same(saved, tmp_path):
    (tmp_path / "table.csv").write_bytes(saved)
    assert read_table(COMPRESSION, tmp_path / "table.csv") == COMMITTED["patch_compression"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (",1024,", ',"1,024",', "line 2, column triangles: '1,024' is not a whole number"),
        (",converged,", ",converged.,", "line 2, column status: 'converged.' is not one of"),
        (",converged,", ",,", "line 2: no value for status"),
        (",5.929741,", ",#VALUE!,", "line 2, column .*not a finite number"),
        (",5.929741,", ",5,929741,", "line 2: more cells"),
        (",unbounded,", ",converged,", "no value for energy"),
    ],
)
def test_ambiguous_or_missing_values_are_named(old, new, cause, tmp_path):
    (tmp_path / "table.csv").write_text(TEXT.replace(old, new, 1))
    with pytest.raises(InputError, match=cause):
        read_table(COMPRESSION, tmp_path / "table.csv")


@settings(derandomize=True, database=None, max_examples=100, deadline=None)
@given(st.floats(allow_nan=False, allow_infinity=False, allow_subnormal=False))
def test_numbers_survive_a_decimal_comma(value):
    assert parse_number(repr(value).replace(".", ",").upper()) == value


def test_order_on_meshes_that_do_not_halve():
    rows = [{"penalty": "none", "n": n, "w12_error": n**-2.0} for n in (10, 3)]
    assert [row["order"] for row in finish(TABLES["manufactured_p2"], rows)] == [None, 2]


def test_latex_and_markdown_are_escaped():
    assert latex_text(r"a_b & 5% \x") == r"a\_b \& 5\% \textbackslash{}x"
    rows = [COMMITTED["patch_compression"][0] | {"status": "a|b<i>_"}]
    assert r"a\|b\<i>_" in as_markdown(COMPRESSION, rows)
    assert r"a\textbar{}b\textless{}i\textgreater{}\_" in as_latex(COMPRESSION, rows)


def test_no_claim_is_judged_without_data():
    assert set(verdicts({}).values()) == {"not evaluated"}
    assert "not evaluated" not in verdicts(COMMITTED).values()


def test_every_verdict_can_change():
    """Each claim reacts to at least one way of spoiling the tables."""
    spoilers = [
        lambda row: {"l1_error": 1.0, "w11_error": 1.0, "det": 2.0, "det_min": 0.1, "det_max": 0.2},
        lambda row: {
            "energy": 99.0,
            "order": 0.0,
            "largest_gradient": 0.0,
            "triangles": row.get("n"),
        },
        lambda row: {"order": 9.0, "residual": 0.01, "difference": 1.0, "lower_bound": 1e3},
        lambda row: {"constant": row.get("n"), "w12_error": 1 + (row.get("scheme") == "averaged")},
        lambda row: {"constant": 1 / row.get("n", 1), "status": "stalled"},
    ]
    before, changed = verdicts(COMMITTED), set()
    for spoil in spoilers:
        tables = copy.deepcopy(COMMITTED)
        for row in (row for rows in tables.values() for row in rows):
            row.update({k: v for k, v in spoil(row).items() if row.get(k) is not None})
        after = verdicts(tables)
        changed |= {name for name in before if after[name] not in (before[name], "not evaluated")}
    assert changed == before.keys()
