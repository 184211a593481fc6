"""What a referee opens: the README, the report and the manifest."""

import io
import os
import re
import shutil

import pytest
import yaml
from helpers import CLI, CONTENTS, DATA, ROOT, succeed
from pypdf import PdfReader

from paper_repro import __version__
from paper_repro.catalogue import CATALOGUE
from paper_repro.harness.reporting import claims
from paper_repro.harness.reporting.contents import Verdicts
from paper_repro.harness.reporting.report import typeset
from paper_repro.harness.reporting.results import Results

RESULTS = Results.read(CONTENTS, ROOT / "tables")
VERDICTS, NARRATIVE = Verdicts(CONTENTS, RESULTS.tables), CATALOGUE.narrative
BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
needs_browser = pytest.mark.skipif(not BROWSER, reason="needs a browser")
# In the order in which a reader has to meet them.
PARTS = (
    *("The convergence theorem holds", "The method", "(3.3)", "How we test", "Table A."),
    *("Figure 1.", "Figure A.", "Figure 2.", "Figure B.", "Figure 3.", "Table 1.", "Table 2."),
    *("Table B.", "Figure C.", "References", "Errata", "Counterexample:", "Repair:"),
)
# A frame of a phone's width, since a headless window cannot be made that narrow.
PHONE = """<iframe src="report.html" width="360" onload="
const page = this.contentDocument;
page.querySelectorAll('details').forEach(fold => fold.open = true);
document.body.textContent = `${page.documentElement.scrollWidth} wide`"></iframe>"""


@pytest.fixture(scope="module")
def page():
    return typeset(RESULTS, NARRATIVE, "the committed tables", "html").decode()


def pages_of(pdf):
    return [" ".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(pdf)).pages]


def require_parts(text):
    for part in PARTS:
        assert part in text
        text = text.partition(part)[2]


def browse(folder, *flags):
    quiet = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
    quiet += ["--disable-component-update", "--disable-sync", f"--user-data-dir={folder}/profile"]
    quiet += ["--no-sandbox"] * (os.geteuid() == 0)
    return succeed(BROWSER, *quiet, *flags, cwd=folder, timeout=120).stdout


def test_the_readme_has_the_formulas_then_the_computed_verdict_then_the_commands():
    readme = " ".join((ROOT / "README.md").read_text().split())
    verdict = [
        *map(claims.in_markdown, claims.overall_verdict(VERDICTS, NARRATIVE, RESULTS.records))
    ]
    parts = ["```math", r"\text{(3.3)}", r"\text{(3.4)}", r"\text{(3.6)}", *verdict, "./run "]
    places = [readme.index(part) for part in parts]
    assert len(verdict) == 4
    assert places == sorted(places)
    assert "(docs/report.pdf)" in readme


def test_every_passage_is_borne_out_and_goes_with_its_evidence():
    counterexamples = [erratum.counterexample for erratum in NARRATIVE.errata]
    for passage in (*NARRATIVE.verdict, *NARRATIVE.findings.values(), *counterexamples):
        assert passage.worded(VERDICTS), passage.headline
        assert not (passage.premises and passage.worded(Verdicts(CONTENTS, {})))
    assert all(passage.premises for passage in (*NARRATIVE.verdict, *NARRATIVE.findings.values()))
    placed = re.findall(r'#finding\("(\w+)"\)', NARRATIVE.article.read_text())
    assert sorted(placed) == sorted(NARRATIVE.findings)


def test_a_part_of_the_summary_is_never_shown_alone():
    tables = {name: rows for name, rows in RESULTS.tables.items() if name != "norm_bound"}
    verdicts = Verdicts(CONTENTS, tables)
    assert claims.in_words(verdicts, {}, *NARRATIVE.verdict)
    assert claims.overall_verdict(verdicts, NARRATIVE, {}) == []


def test_each_numbered_result_is_listed_with_a_test_or_a_reason():
    numbered = {theorem.name for theorem in NARRATIVE.theorems}
    assert numbered > {"Theorem 3.1", "Lemma 4.1", *(f"Lemma 3.{i}" for i in range(1, 7))}
    for theorem in NARRATIVE.theorems:
        assert theorem.claims or theorem.test.startswith("None")
        assert all(claim in CONTENTS.claims for claim in (*theorem.claims, *theorem.repaired))
        is_false = claims.together(theorem.claims, VERDICTS).verdict == "not reproduced"
        assert is_false == (claims.together(theorem.repaired, VERDICTS).verdict == "reproduced")


@pytest.mark.slow
def test_the_committed_pdf_is_the_report_on_the_committed_tables():
    """To renew it: paper-repro report --from . --output docs/report.pdf"""
    committed = pages_of((ROOT / "docs" / "report.pdf").read_bytes())
    fresh = pages_of(typeset(RESULTS, NARRATIVE, "the committed tables", "pdf"))
    assert committed == fresh
    assert 7 <= len(fresh) <= 9
    assert re.search(rf"{__version__}, from the committed tables of \d{{4}}-\d\d-\d\d", fresh[0])
    assert all(equation in fresh[0] for equation in ("(3.3)", "(3.4)", "(3.6)"))
    require_parts(" ".join(fresh))


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["format_1", "format_1/reproduction", "format_2/reproduction"])
def test_the_tables_of_earlier_releases_give_a_report_without_a_verdict(folder, tmp_path):
    succeed(*CLI, "report", "--from", DATA / folder, "--output", tmp_path / "old.pdf")
    assert [path.name for path in tmp_path.glob("[!.]*")] == ["old.pdf"]
    assert "There is no overall verdict" in pages_of((tmp_path / "old.pdf").read_bytes())[0]


@pytest.mark.slow
@needs_browser
def test_the_page_prints_as_the_article_without_its_folded_evidence(page, tmp_path):
    (tmp_path / "report.html").write_text(page)
    browse(tmp_path, "--print-to-pdf=out.pdf", (tmp_path / "report.html").as_uri())
    printed = pages_of((tmp_path / "out.pdf").read_bytes())
    assert len(printed) <= 10
    require_parts(" ".join(printed))
    assert "Other tables" in page
    assert "Other tables" not in " ".join(printed)


@needs_browser
def test_the_page_fits_a_phone(page, tmp_path):
    (tmp_path / "report.html").write_text(page)
    (tmp_path / "phone.html").write_text(PHONE)
    flags = ["--allow-file-access-from-files", "--dump-dom", (tmp_path / "phone.html").as_uri()]
    assert int(re.search(r"(\d+) wide", browse(tmp_path, *flags))[1]) <= 360


def test_the_manifest_names_files_that_are_computed():
    files = [
        entry["file"] for entry in yaml.safe_load((ROOT / "codecheck.yml").read_text())["manifest"]
    ]
    assert all((ROOT / file).is_file() for file in files)
    names = {(ROOT / file).stem for file in files}
    assert {item.shown.name for item in CATALOGUE.items.values()} <= names
    assert names <= {"claims", *CONTENTS.tables, *(drawing.name for drawing in CONTENTS.figures)}
