"""What a referee opens: the README, the report and the manifest."""

import re
import shutil

import pytest
import yaml
from helpers import CONTENTS, ROOT, succeed

from paper_repro.reporting import claims
from paper_repro.reporting.contents import Verdicts
from paper_repro.reporting.report import report_html
from paper_repro.reporting.results import Results

RESULTS = Results.read(CONTENTS, ROOT / "tables")
VERDICTS, NARRATIVE = Verdicts(CONTENTS, RESULTS.tables), CONTENTS.narrative
BROWSER = shutil.which("chromium") or shutil.which("google-chrome")


@pytest.fixture(scope="module")
def page():
    return report_html(RESULTS, "the committed tables")


def test_the_readme_opens_with_the_computed_verdict_in_three_sentences():
    verdict = claims.in_markdown(NARRATIVE.verdict.worded(VERDICTS))
    opening = (ROOT / "README.md").read_text().partition("\n## ")[0]
    assert verdict in " ".join(opening.split())
    assert len(re.findall(r"\.(?:\*\*)?(?: |$)", verdict)) == 3
    assert opening.count("<img") == 1


def test_every_finding_is_borne_out_and_goes_with_its_evidence():
    for highlight in (NARRATIVE.verdict, *NARRATIVE.highlights):
        assert highlight.worded(VERDICTS), highlight.headline
        assert not highlight.worded(Verdicts(CONTENTS, {}))


def test_each_numbered_result_is_listed_with_a_test_or_a_reason():
    numbered = {theorem.name for theorem in NARRATIVE.theorems}
    assert numbered > {"Theorem 3.1", "Lemma 4.1", *(f"Lemma 3.{i}" for i in range(1, 7))}
    for theorem in NARRATIVE.theorems:
        assert theorem.claims or theorem.test.startswith("None")
        assert all(claim in CONTENTS.claims for claim in theorem.claims)


def test_the_article_has_its_parts_in_order_and_the_rest_is_folded(page):
    article, evidence = page.split('<h2 id="evidence">')
    parts = re.findall(r'<(?:h2|figure|p class="abstract") id="([^"]*)"', article)
    assert parts == [
        *("verdict", "method", "figures", "figure-figure1", "figure-figure2", "figure-figure3"),
        *("table-manufactured_p2", "table-manufactured_p4", "findings", "verdicts", "limits"),
    ]
    assert "October 2024" in article
    folds = re.findall(r'<details class="fold"[^>]*>', evidence)
    assert folds and not any(" open" in fold for fold in folds)


@pytest.mark.skipif(not BROWSER, reason="needs a browser")
def test_the_report_prints_to_at_most_8_pages(page, tmp_path):
    (tmp_path / "report.html").write_text(page)
    flags = ["--headless", "--no-sandbox", f"--user-data-dir={tmp_path}", "--print-to-pdf=out.pdf"]
    succeed(BROWSER, *flags, (tmp_path / "report.html").as_uri(), cwd=tmp_path, timeout=120)
    assert 3 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "out.pdf").read_bytes())) <= 8


def test_the_manifest_names_files_that_are_computed():
    files = [
        entry["file"] for entry in yaml.safe_load((ROOT / "codecheck.yml").read_text())["manifest"]
    ]
    assert all((ROOT / file).is_file() for file in files)
    names = {(ROOT / file).stem for file in files}
    assert set(NARRATIVE.displays) <= names
    assert names <= {"claims", *CONTENTS.tables, *(drawing.name for drawing in CONTENTS.figures)}
