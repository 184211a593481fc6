"""Reading and writing tables, and laying them out."""

import re
import shutil

import pytest
from helpers import CONTENTS, DATA, ROOT, run
from hypothesis import given, settings
from hypothesis import strategies as st

from paper_repro.catalogue import CATALOGUE
from paper_repro.display.grids import LONG
from paper_repro.display.markup import latex, markdown, plain, typst_parts
from paper_repro.harness import InputError
from paper_repro.harness.reporting.claims import claim_files
from paper_repro.harness.reporting.contents import Verdicts
from paper_repro.harness.reporting.layout import as_latex, as_markdown, failure_notes
from paper_repro.harness.reporting.results import Results, mismatches
from paper_repro.harness.reporting.tables import (
    as_csv,
    decimal_marks,
    finish,
    parse_number,
    read_table,
    select,
)
from paper_repro.harness.running.reproduce import table_files

TABLES = CONTENTS.tables
RESULTS = Results.read(CONTENTS, ROOT / "tables")
COMMITTED = RESULTS.tables
COMPRESSION = TABLES["patch_compression"]
TEXT = (ROOT / "tables" / "patch_compression.csv").read_text()


def test_committed_files_follow_from_the_csv_tables():
    assert COMMITTED.keys() == TABLES.keys()
    expected = claim_files(Verdicts(CONTENTS, COMMITTED), CATALOGUE.narrative, RESULTS.records)
    expected |= table_files(CONTENTS, COMMITTED)
    assert {path.name: path.read_text() for path in (ROOT / "tables").iterdir()} == expected
    RESULTS.require_whole()
    assert RESULTS.warnings == []


def test_a_small_run_of_format_1_still_opens():
    results = Results.read(CONTENTS, DATA / "format_1")
    results.require_whole()
    (row,) = select(results.tables["manufactured_p2"], penalty="quadratic", alpha=20, n=4)
    assert row["w12_error"] == pytest.approx(6.73111e-2, rel=1e-5)
    assert results.warnings == []


def test_every_table_of_format_1_opens_whole():
    folder = DATA / "format_1" / "reproduction" / "tables"
    results = Results.read(CONTENTS, folder)
    results.require_whole()
    assert len(results.tables) == 15
    for name, rows in results.tables.items():
        (old_header, *old), (header, *new) = (
            [line.split(",") for line in text.splitlines()]
            for text in ((folder / f"{name}.csv").read_text(), as_csv(TABLES[name], rows))
        )
        kept = [[line[header.index(column)] for column in old_header] for line in new]
        assert sorted(kept) == sorted(old), name


@pytest.mark.parametrize("name", TABLES)
def test_any_lost_row_is_noticed(name):
    rows, cases = COMMITTED[name], RESULTS.expected_cases(name)
    for index in (0, len(rows) // 2, len(rows) - 1):
        (line,) = mismatches(TABLES[name], rows[:index] + rows[index + 1 :], cases)
        assert "missing row" in line


def test_a_misspelt_word_is_refused_in_every_text_column(tmp_path):
    tried = set()
    for name, table in TABLES.items():
        header, first, *_ = (ROOT / "tables" / f"{name}.csv").read_text().splitlines()
        for index, cell in enumerate(first.split(",")):
            if re.fullmatch("[a-z_]+", cell):
                cells, column = first.split(","), header.split(",")[index]
                cells[index] += "x"
                (tmp_path / "table.csv").write_text(f"{header}\n{','.join(cells)}\n")
                with pytest.raises(InputError, match=f"line 2, column {column}: .* is not one of"):
                    read_table(table, tmp_path / "table.csv")
                tried.add(column)
    assert tried > {"panel", "scheme", "identity", "inequality", "test", "boundary", "start"}


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(",", "\t").encode(),
        ("sep=;\n" + TEXT.replace(",", ";").replace(".", ",").replace("e-", "E-")).encode(),
        ("Résultats\n\n" + TEXT.replace("\n", ",,\n") + ",,,\n").encode("cp1252"),
        re.sub(r"[^,\n]+", lambda cell: f'"{cell[0].replace(".", ",")}"', TEXT).encode(),
        "\n".join([TEXT.splitlines()[0].upper(), *TEXT.splitlines()[:0:-1]]).encode(),
    ],
    ids=["windows", "mac", "tabs", "european", "title", "quoted", "sorted"],
)
def test_spreadsheet_forms_read_the_same(saved, tmp_path):
    (tmp_path / "table.csv").write_bytes(saved)
    assert read_table(COMPRESSION, tmp_path / "table.csv") == COMMITTED["patch_compression"]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be"])
def test_utf_16_is_refused_with_the_remedy(encoding, tmp_path):
    (tmp_path / "table.csv").write_text(TEXT.replace(",", "\t"), encoding)
    with pytest.raises(InputError, match="save it as CSV in UTF-8, and not as UTF-16"):
        read_table(COMPRESSION, tmp_path / "table.csv")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (",1024,", ',"1,024",', "line 2, column triangles: '1,024' is ambiguous"),
        (",converged,", ",converged.,", "line 2, column status: 'converged.' is not one of"),
        (",converged,", ",,", "line 2: no value for status"),
        (",5.929741,", ",#VALUE!,", "line 2, column .*not a finite number"),
        (",5.929741,", ",5,929741,", "line 2, column stopped_at"),
        (",local_minimum", ",,local_minimum", "line 17: more cells"),
        (",unbounded,,", ",converged,,", "no value for energy"),
        (",local_minimum", ",minimum", "column stopped_at"),
        (",infinity", ",local_minimum", "no value for energy"),
    ],
)
def test_ambiguous_or_missing_values_are_named(old, new, cause, tmp_path):
    (tmp_path / "table.csv").write_text(TEXT.replace(old, new, 1))
    with pytest.raises(InputError, match=cause):
        read_table(COMPRESSION, tmp_path / "table.csv")


@settings(derandomize=True, database=None, max_examples=100, deadline=None)
@given(st.floats(allow_nan=False, allow_infinity=False, allow_subnormal=False))
def test_numbers_survive_a_decimal_comma(value):
    assert parse_number(repr(value).replace(".", ",").upper(), {","}) == value


@pytest.mark.parametrize(("text", "other"), [("5,120", "0.5"), ("5.120", "0,5"), ("5,120", "7")])
def test_thousands_are_not_read_as_decimals(text, other):
    with pytest.raises(ValueError, match="thousands"):
        parse_number(text, decimal_marks([text, other]))
    assert parse_number("5,125", decimal_marks(["5,125", "0,5"])) == 5.125


def test_order_on_meshes_that_do_not_halve():
    rows = [
        {"penalty": "none", "status": "converged", "n": n, "w12_error": n**-2.0} for n in (10, 3)
    ]
    assert [row["order"] for row in finish(TABLES["manufactured_p2"], rows)] == [None, 2]
    rows[0] |= {"status": "stalled", "stopped_at": "last_iterate"}
    assert [row["order"] for row in finish(TABLES["manufactured_p2"], rows)] == [None, None]


def test_markup():
    text = r"a_b & 5% | $|\nabla y|^{p-1}$ <i>"
    assert latex(text) == r"a\_b \& 5\% \textbar{} $|\nabla y|^{p-1}$ \textless{}i\textgreater{}"
    assert markdown(text) == r"a_b & 5% \| $`\vert \nabla y\vert ^{p-1}`$ \<i>"
    assert plain(text) == "a_b & 5% | |∇y|^(p-1) <i>"
    assert typst_parts(r"#a `b` $\|\nabla xy\|_{L^2}(h)/2$") == [
        *(("text", "#a "), ("code", "b"), ("text", " ")),
        ("math", r"‖nabla x y‖_(L^2)(h)\/2"),
    ]
    assert latex(r"\x") == r"\textbackslash{}x"


def test_the_cells_of_a_table_are_escaped():
    rows = [COMMITTED["patch_compression"][0] | {"status": "a|b<i>_"}]
    assert r"a\|b\<i>_" in as_markdown(COMPRESSION, rows, "patch")
    assert r"a\textbar{}b\textless{}i\textgreater{}\_" in as_latex(COMPRESSION, rows)


def test_tables_for_reading_name_the_penalties_as_the_figures_do():
    for path in (*ROOT.glob("tables/*.tex"), *ROOT.glob("tables/*.md")):
        assert not re.search(r"(^|[&|] )(linear|quadratic) [&|]", path.read_text(), re.MULTILINE)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_tables_fit_an_article(tmp_path):
    wide = TABLES["manufactured_p2"]
    rows = [row | {"n": row["n"] + more} for row in COMMITTED[wide.name] for more in (0, 1)]
    pages = [as_latex(wide, wide.sorted(rows)), *(p.read_text() for p in ROOT.glob("tables/*.tex"))]
    assert pages[0].count(r"\begin{tabular}") == 2
    body = "".join(
        (page if LONG in page else rf"\begin{{table}}[p]\caption{{A}}{page}\end{{table}}")
        + r"\clearpage "
        for page in pages
    )
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "all.tex").write_text(source)
    done = run("pdflatex", "-interaction=nonstopmode", "all.tex", cwd=tmp_path)
    assert done.returncode == 0
    assert not re.search("Overfull|too large", done.stdout)


@pytest.mark.parametrize(
    ("status", "stopped_at", "cause"),
    [
        ("unbounded", "local_minimum", "the energy has no minimum"),
        ("stalled", "last_iterate", "no more progress"),
        ("max_iterations", "last_iterate", "our limit"),
    ],
)
def test_the_footnote_says_what_happened(status, stopped_at, cause):
    row = COMMITTED["patch_compression"][0] | {"status": status, "stopped_at": stopped_at}
    (note,) = failure_notes([row])
    assert cause in note
    assert ("no minim" in note.lower()) == (status == "unbounded")
