"""The verdicts as files: `claims.md` for reading, and `claims.csv` for programs."""

import re
from collections.abc import Mapping
from pathlib import Path

from ..errors import InputError
from .contents import Highlight, Judgement, Verdicts
from .layout import markdown_table, pipe_table
from .markup import markdown, plain
from .readings import ALTERNATIVES, OURS, Reading
from .records import Record, command_of
from .spreadsheet import read_cells
from .tables import csv_text
from .verdicts import (
    NOT_EVALUATED,
    NOT_REPRODUCED,
    PARTLY,
    REPRODUCED,
    UNTESTABLE,
    Finding,
    tally,
)

RULE = (
    "One rule gives every verdict. A claim is reproduced (yes) if all its cases meet its "
    "criterion, partly if some do, and not reproduced (no) if none does. A case without a "
    "minimiser fails, unless the claim is about that. The criteria are ours, and where one was "
    "chosen after seeing data, its claim says so."
)
MATRIX = (
    "The paper leaves some choices open. The first column has our reading, and the second has "
    "it on coarse meshes. There each further column changes one choice, and is bold where the "
    "verdict changes with it."
)
SHORT = {
    REPRODUCED: "yes",
    PARTLY: "partly",
    NOT_REPRODUCED: "no",
    UNTESTABLE: "untestable",
    NOT_EVALUATED: "not run",
}


def _column(reading: Reading) -> str:
    return "_".join(word for change in reading.changes.items() for word in change) or "coarse"


_READING_COLUMNS = [_column(reading) for reading in ALTERNATIVES]
_COLUMNS = ["claim", "verdict", "source", "statement", "criterion", "evidence", "hindsight"]


def claim_files(verdicts: Verdicts, records: Mapping[str, Record]) -> dict[str, str]:
    return {"claims.md": _page(verdicts, records), "claims.csv": _csv(verdicts)}


def own_runs(records: Mapping[str, Record]) -> list[str]:
    """The commands of the runs that differ from the full reproduction."""
    return sorted(command_of(record) for record in records.values() if record["settings"])


def highlights(verdicts: Verdicts, records: Mapping[str, Record]) -> list[Highlight]:
    """They speak of the full reproduction, so a run with other settings has none."""
    return [] if own_runs(records) else verdicts.highlights


def highlight_list(shown: list[Highlight]) -> str:
    return "".join(f"- **{markdown(h.headline)}** {markdown(h.text)}\n" for h in shown)


def first_column(verdicts: Verdicts) -> str:
    readings = set(verdicts.run_readings.values()) or {OURS}
    return OURS.label if readings == {OURS} else "As run"


def matrix(verdicts: Verdicts, judgements: list[Judgement], page: str = "") -> str:
    """Claims against readings. Each statement has a link to its section on `page`."""
    readings = list(judgements[0].alternatives)
    lines = [
        ["Claim", first_column(verdicts) if readings else "Holds", *(r.heading for r in readings)]
    ]
    for judgement in judgements:
        claim = judgement.claim
        cells = [
            ("**{}**" if reading in judgement.differences else "{}").format(SHORT[found.verdict])
            for reading, found in judgement.alternatives.items()
        ]
        link = f"{markdown(claim.statement)} [→]({page}#{claim.name})"
        lines.append([link, SHORT[judgement.finding.verdict], *cells])
    return pipe_table(lines)


def legend() -> str:
    return "".join(
        f"- **{r.heading}:** {markdown(meaning)}\n" for r, meaning in ALTERNATIVES.items()
    )


def verdict_words(verdicts: Verdicts) -> dict[str, str]:
    """Every verdict, by the name of its claim and its reading."""
    words = {}
    for name, judgement in verdicts.judgements.items():
        words[name] = judgement.finding.verdict
        for reading, found in judgement.alternatives.items():
            words[f"{name} with {reading.flags}"] = found.verdict
    return words


def stored_verdicts(folder: Path) -> dict[str, dict[str, str]]:
    """The same of each of the two files."""

    def named(claim: str, words: list[str]) -> dict[str, str]:
        names = [claim, *(f"{claim} with {reading.flags}" for reading in ALTERNATIVES)]
        return dict(zip(names, words, strict=False))

    try:
        page = (folder / "claims.md").read_text(encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"cannot read {folder / 'claims.md'}: {error.strerror}") from None
    found: dict[str, dict[str, str]] = {"claims.csv": {}, "claims.md": {}}
    for _, row in read_cells(folder / "claims.csv", ("claim", "verdict"), _READING_COLUMNS):
        words = [row.get(column, "").lower() for column in ("verdict", *_READING_COLUMNS)]
        found["claims.csv"] |= named(row["claim"].lower(), words)
    spelt_out = {short: verdict for verdict, short in SHORT.items()}
    for claim, cells in re.findall(r"^\|.*\(#([\w-]+)\) *\|(.*)\|\s*$", page, re.MULTILINE):
        words = [cell.strip(" *") for cell in cells.split("|")]
        found["claims.md"] |= named(claim, [spelt_out.get(word, word) for word in words])
    return found


def has_earlier_claims(folder: Path) -> bool:
    """Whether `claims.csv` has format 1, which knows no readings."""
    _, row = read_cells(folder / "claims.csv", ("claim", "verdict"), _READING_COLUMNS)[0]
    return not row.keys() & set(_READING_COLUMNS)


def _csv(verdicts: Verdicts) -> str:
    rows = []
    for judgement in (j for group in verdicts.groups.values() for j in group):
        claim, found = judgement.claim, judgement.finding
        evidence = f"{found.count.capitalize()}."
        texts = map(
            plain, (claim.source, claim.statement, claim.criterion, evidence, claim.hindsight)
        )
        others = [other.verdict for other in judgement.alternatives.values()]
        rows.append([claim.name, found.verdict, *texts, *(others or [""] * len(ALTERNATIVES))])
    for misprint in verdicts.contents.misprints:
        texts = map(plain, (misprint.source, misprint.printed, "", misprint.reading, ""))
        rows.append([misprint.name, "misprint", *texts, *[""] * len(ALTERNATIVES)])
    return csv_text([*_COLUMNS, *_READING_COLUMNS], rows)


def _page(verdicts: Verdicts, records: Mapping[str, Record]) -> str:
    contents = verdicts.contents
    parts = ["# Do the paper's claims hold?", markdown(contents.introduction[0])]
    if runs := own_runs(records):
        listing = ", ".join(f"`{run}`" for run in runs)
        parts.append(f"**This is not the full reproduction.** The verdicts cover only {listing}.")
    if shown := highlights(verdicts, records):
        parts += ["## Findings", highlight_list(shown)]
    parts += ["## Terms", *map(markdown, contents.introduction[1:]), RULE]
    for title, judgements in verdicts.groups.items():
        parts += [f"## {title}", f"{tally(j.finding for j in judgements)}."]
        table = matrix(verdicts, judgements)
        parts += [MATRIX, table, legend()] if judgements[0].alternatives else [table]
    parts += [
        "## Misprints",
        "These cannot be meant as printed, and are outside the tally.",
        "".join(
            f"- **{m.source}:** {markdown(m.printed)} {markdown(m.reading)}\n"
            for m in contents.misprints
        ),
        "## Criteria and evidence",
    ]
    for judgement in (j for group in verdicts.groups.values() for j in group):
        parts += _section(judgement)
    return "\n\n".join(part.strip("\n") for part in parts) + "\n"


def _section(judgement: Judgement) -> list[str]:
    claim = judgement.claim
    parts = [
        f"### {claim.name}",
        f"> {markdown(claim.statement)} ({claim.source})",
        f"*Criterion.* {markdown(claim.criterion)}",
    ]
    if claim.hindsight:
        parts.append(f"*Chosen after seeing data.* {markdown(claim.hindsight)}")
    if claim.remark:
        parts.append(markdown(claim.remark))
    parts += [f"**{_outcome(judgement.finding).capitalize()}.**", *_evidence(judgement.finding)]
    for reading, found in judgement.differences.items():
        summary = f"<details><summary>{reading.label}: {_outcome(found)}</summary>"
        parts += [summary, *_evidence(found), "</details>"]
    return parts


def _outcome(found: Finding) -> str:
    return f"{found.verdict}; {found.count}"


def _evidence(found: Finding) -> list[str]:
    return [markdown_table(found.evidence)] if found.evidence else []
