"""The verdicts as files: `claims.md` for reading, and `claims.csv` for programs."""

import re
from collections.abc import Mapping
from pathlib import Path

from ..errors import InputError
from .contents import Judgement, Verdicts
from .layout import markdown_table, pipe_table
from .markup import markdown, plain
from .narrative import Highlight, Theorem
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
    "A claim is reproduced (yes) if all its cases meet its criterion, partly if some do, and not "
    "reproduced (no) if none does. Section 5 describes computed states, so there we judge the "
    "state in which a solver came to rest, and say so if it stalled or the energy is unbounded. "
    "Any other case that has not converged fails, unless the claim is about that. The criteria are "
    "ours, and where one was chosen after seeing data, its claim says so."
)
MATRIX = (
    "The paper leaves some choices open. The first column has our reading, and the second has "
    "it on coarse meshes. There each further column changes it, and is bold where the verdict "
    "changes too. A solver with another stopping rule cannot test the paper's (n/a)."
)
SEARCH = (
    "Every combination of the readings, on the coarse meshes, with the number of the paper's "
    "statements in Section 5 that hold under it. For most of those with conjugate gradients we ran "
    "only the patch tests."
)
NO_VERDICT = (
    "There is no overall verdict here. It is written only while the tables of `paper-repro all`, "
    "`other_solvers` and `studies` are all in the folder, and bear it out."
)
SHORT = {
    REPRODUCED: "yes",
    PARTLY: "partly",
    NOT_REPRODUCED: "no",
    UNTESTABLE: "n/a",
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


def in_words(
    verdicts: Verdicts, records: Mapping[str, Record], *highlights: Highlight
) -> list[tuple[str, str]]:
    """Headlines and texts. They speak of the full reproduction, so another run has none."""
    if own_runs(records) or not verdicts.is_ours:
        return []
    return [words for highlight in highlights if (words := highlight.worded(verdicts))]


def in_markdown(words: tuple[str, str]) -> str:
    return "**{}** {}".format(*map(markdown, words))


def short(found: Finding) -> str:
    """The verdict, and how the cases that meet the criterion ended, if not at a minimiser."""
    caveats = ", ".join(sorted(set(found.caveats)))
    return SHORT[found.verdict] + f" ({caveats})" * bool(caveats)


def main_cell(judgement: Judgement) -> str:
    stand_in = next(iter(judgement.stand_ins), None) if judgement.finding.outcomes else None
    return short(judgement.finding) + (f" (by {stand_in.label})" if stand_in else "")


def finding_of(theorem: Theorem, verdicts: Verdicts) -> Finding | None:
    """Over the cases of all its claims, or None if it has no test."""
    found = [verdicts.judgements[claim.name].finding for claim in theorem.claims]
    is_whole = all(finding.outcomes for finding in found)
    return Finding([o for f in found for o in f.outcomes if is_whole]) if found else None


def _theorems(verdicts: Verdicts) -> str:
    lines = [["Result", "It says", "Our test", "Holds"]]
    for theorem in verdicts.contents.narrative.theorems:
        links = "".join(f" [→](#{claim.name})" for claim in theorem.claims)
        found = finding_of(theorem, verdicts)
        cells = [markdown(theorem.gist), markdown(theorem.test) + links]
        lines.append([theorem.name, *cells, short(found) if found else "no test"])
    return pipe_table(lines)


def first_column(verdicts: Verdicts) -> str:
    readings = set(verdicts.run_readings.values()) or {OURS}
    return OURS.label if readings == {OURS} else "As run"


def _matrix(verdicts: Verdicts, judgements: list[Judgement]) -> str:
    """Claims against readings. Each statement has a link to its section."""
    readings = list(judgements[0].alternatives)
    lines = [
        ["Claim", first_column(verdicts) if readings else "Holds", *(r.heading for r in readings)]
    ]
    for judgement in judgements:
        claim = judgement.claim
        cells = [
            ("**{}**" if reading in judgement.differences else "{}").format(short(found))
            for reading, found in judgement.alternatives.items()
        ]
        link = f"{markdown(claim.statement)} [→](#{claim.name})"
        lines.append([link, main_cell(judgement), *cells])
    return pipe_table(lines)


def _legend() -> str:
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
    spelt_out = {word: verdict for verdict, word in SHORT.items()}
    for claim, cells in re.findall(r"^\|[^|]*\(#([\w-]+)\) *\|(.*)\|\s*$", page, re.MULTILINE):
        words = [cell.partition("(")[0].strip(" *") for cell in cells.split("|")]
        found["claims.md"] |= named(claim, [spelt_out.get(word, word) for word in words])
    return found


def has_earlier_claims(folder: Path) -> bool:
    """Whether `claims.csv` is from an earlier release, which had fewer readings."""
    _, row = read_cells(folder / "claims.csv", ("claim", "verdict"), _READING_COLUMNS)[0]
    return not row.keys() >= set(_READING_COLUMNS)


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
    for misprint in verdicts.contents.narrative.misprints:
        texts = map(plain, (misprint.source, misprint.printed, "", misprint.reading, ""))
        rows.append([misprint.name, "misprint", *texts, *[""] * len(ALTERNATIVES)])
    return csv_text([*_COLUMNS, *_READING_COLUMNS], rows)


def _page(verdicts: Verdicts, records: Mapping[str, Record]) -> str:
    narrative = verdicts.contents.narrative
    parts = ["# Do the paper's claims hold?", markdown(narrative.source)]
    if runs := own_runs(records):
        listing = ", ".join(f"`{run}`" for run in runs)
        parts.append(f"**This is not the full reproduction.** The verdicts cover only {listing}.")
    parts += [*map(in_markdown, in_words(verdicts, records, narrative.verdict))] or [NO_VERDICT]
    if shown := in_words(verdicts, records, *narrative.highlights):
        parts += ["## What differs, and why", "".join(f"- {in_markdown(h)}\n" for h in shown)]
    parts += ["## Method", *map(markdown, narrative.method), RULE]
    parts += ["## Theorems and lemmas", _theorems(verdicts)]
    for title, judgements in verdicts.groups.items():
        parts += [f"## {title}", f"{tally(j.finding for j in judgements)}."]
        table = _matrix(verdicts, judgements)
        parts += [MATRIX, table, _legend()] if judgements[0].alternatives else [table]
    if verdicts.search:
        parts += ["## The search over readings", SEARCH, markdown_table(verdicts.search.grid)]
    parts += [
        "## Misprints",
        "These cannot be meant as printed, and are outside the tally.",
        "".join(
            f"- **{m.source}:** {markdown(m.printed)} {markdown(m.reading)}\n"
            for m in narrative.misprints
        ),
        "## Limits",
        "".join(f"- {markdown(limit)}\n" for limit in narrative.limits),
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
    for reading, found in (judgement.stand_ins | judgement.differences).items():
        summary = f"<details><summary>{reading.label}: {_outcome(found)}</summary>"
        parts += [summary, *_evidence(found), "</details>"]
    return parts


def _outcome(found: Finding) -> str:
    return f"{found.verdict}; {found.count}"


def _evidence(found: Finding) -> list[str]:
    return [markdown_table(found.evidence)] if found.evidence else []
