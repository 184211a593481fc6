"""The claims table: `claims.md` for reading, and `claims.csv` for programs."""

import re
from pathlib import Path

from ..errors import InputError
from . import paper_claims, study_claims
from .layout import Grid, markdown_table
from .schema import Tables
from .spreadsheet import read_cells
from .tables import csv_text
from .verdicts import VERDICTS, Judgement, judge, tally

_GROUPS = {
    "Section 5 and its captions": paper_claims.CLAIMS,
    "Sections 2 to 4, by our own studies": study_claims.CLAIMS,
}
_COLUMNS = ["claim", "verdict", "source", "statement", "criterion", "evidence"]
_PREFACE = """\
# Claims

Each verdict is computed from the tables in this folder: *reproduced* if every case meets the
criterion, *partly* if some do. The statements are in our words. All numbers are ours: the paper's
figures and tables were not available to us.
"""


def judge_all(tables: Tables) -> dict[str, list[Judgement]]:
    return {title: [judge(claim, tables) for claim in claims] for title, claims in _GROUPS.items()}


def claim_files(tables: Tables) -> dict[str, str]:
    markdown, everything = _PREFACE, []
    for title, judgements in judge_all(tables).items():
        rows = [_cells(judgement) for judgement in judgements]
        markdown += f"\n## {title}\n\n{tally(judgements)}.\n\n"
        markdown += markdown_table(Grid([name.capitalize() for name in _COLUMNS], rows))
        everything += rows
    return {"claims.md": markdown, "claims.csv": csv_text(_COLUMNS, everything)}


def stored_verdicts(folder: Path) -> dict[str, dict[str, str]]:
    """The verdict of each claim, by file."""
    cells = read_cells(folder / "claims.csv", ("claim", "verdict"))
    try:
        markdown = (folder / "claims.md").read_text(encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"cannot read {folder / 'claims.md'}: {error.strerror}") from None
    lines = re.findall(rf"^\| *([\w-]+) *\| *({'|'.join(VERDICTS)}) *\|", markdown, re.MULTILINE)
    return {
        "claims.csv": {row["claim"].lower(): row["verdict"].lower() for _, row in cells},
        "claims.md": dict(lines),
    }


def _cells(judgement: Judgement) -> list[str]:
    claim = judgement.claim
    texts = (claim.source, claim.statement, claim.criterion, judgement.evidence)
    return [claim.name, judgement.verdict, *texts]
