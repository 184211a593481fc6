"""This module puts the verdicts into words, and writes `claims.md` and `claims.csv`.

`claims.md` is for readers, and no program reads it. `claims.csv` is for programs, and `check` reads
the stored verdicts from it. The report takes its wording from the public functions here.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ...display.grids import Grid, markdown_table, pipe_table
from ...display.markup import markdown, plain
from .contents import Judgement, Verdicts
from .narrative import Erratum, Narrative, Passage
from .readings import ALTERNATIVES, ON_FULL_MESHES, Reading
from .records import Record, command_of
from .tables import csv_text, read_cells
from .verdicts import (
    EXPERIMENTS,
    NOT_EVALUATED,
    NOT_REPRODUCED,
    PARTLY,
    REPRODUCED,
    UNTESTABLE,
    Claim,
    Finding,
)

# claims.md and the report share the next four paragraphs.
RULE = (
    "A case is one computation, such as one penalty with one α on one mesh. A statement about the "
    "experiments gets “yes” if all its cases meet our criterion, “partly” if some do, and “no” if "
    "none does. A lemma or theorem is claimed for all cases, so one counterexample gives “no”. We "
    "judge the solver's last iterate, and say so if it stalled or if the energy is unbounded "
    "below. A case that reaches our limit on the solver's work fails. Every “yes” has a control: "
    "we change something that the statement depends on, and the same test then has to fail in at "
    "least one case."
)
COARSE = (
    "The next table repeats the tests on coarse meshes. Its first column has our interpretation. "
    "Each other column changes that, and is bold where the verdict changes too."
)
COMBINATIONS = (
    "The table counts the verdicts on Section 5 under every combination of the facet size, the "
    "boundary term, the solver and the initial guess, on the coarse meshes. In most combinations "
    "with conjugate gradients we ran only the patch tests."
)
NO_VERDICT = (
    "There is no overall verdict here. It is written only while the tables of `paper-repro all`, "
    "`interpretations`, `other_solvers` and `studies` are all in the folder, and bear it out."
)
# Readers see these words in place of the stored verdicts.
SHORT = {
    REPRODUCED: "yes",
    PARTLY: "partly",
    NOT_REPRODUCED: "no",
    UNTESTABLE: "cannot test",
    NOT_EVALUATED: "not run",
}


def _column(reading: Reading) -> str:
    """Return the name of an interpretation's column in claims.csv, such as "solver_ncg"."""
    return "_".join(word for change in reading.changes.items() for word in change) or "coarse"


# These columns of claims.csv have a verdict on other cases. Each has a phrase for messages.
_OTHER_VERDICTS = {
    **{_column(reading): f"with {reading.flags}" for reading in ALTERNATIVES},
    **{f"full_{r.suffix}": f"with {r.reading.flags} on the full meshes" for r in ON_FULL_MESHES},
    "control": "in its control",
}
_COLUMNS = ["claim", "verdict", "source", "statement", "criterion", "evidence", "hindsight"]


def claim_files(
    verdicts: Verdicts, narrative: Narrative, records: Mapping[str, Record]
) -> dict[str, str]:
    """Return the text of the two files, by their names."""
    return {
        "claims.md": _page(verdicts, narrative, records),
        "claims.csv": _csv(verdicts, narrative),
    }


def own_runs(records: Mapping[str, Record]) -> list[str]:
    """Return the commands of the runs that differ from the full reproduction."""
    return sorted(command_of(record) for record in records.values() if record["settings"])


def in_words(
    verdicts: Verdicts, records: Mapping[str, Record], *passages: Passage
) -> list[tuple[str, str]]:
    """Return the headline and text of each passage that the tables bear out.

    The passages speak of the full reproduction, so any other run has none.
    """
    if own_runs(records) or not verdicts.is_ours:
        return []
    return [words for passage in passages if (words := passage.worded(verdicts))]


def overall_verdict(
    verdicts: Verdicts, narrative: Narrative, records: Mapping[str, Record]
) -> list[tuple[str, str]]:
    """Return all passages of the summary or none, since a part of it would mislead."""
    words = in_words(verdicts, records, *narrative.verdict)
    return words if len(words) == len(narrative.verdict) else []


def errata(
    verdicts: Verdicts, narrative: Narrative, records: Mapping[str, Record]
) -> list[tuple[Erratum, str, str]]:
    """Return each erratum that the tables bear out, with its place and its counterexample."""
    return [
        (erratum, *words)
        for erratum in narrative.errata
        for words in in_words(verdicts, records, erratum.counterexample)
    ]


def in_markdown(words: tuple[str, str]) -> str:
    """Return the headline of a passage in bold, followed by its text."""
    return "**{}** {}".format(*map(markdown, words))


def short(found: Finding) -> str:
    """Return the verdict in a word. It says so if a case that passes is not at a minimiser."""
    caveats = ", ".join(sorted(set(found.caveats)))
    return SHORT[found.verdict] + f" ({caveats})" * bool(caveats)


def control_words(control: Finding | None) -> str:
    """Return in how many of its cases a control fails, or nothing if there is no control."""
    if control is None or not control.outcomes:
        return "" if control is None else SHORT[NOT_EVALUATED]
    return f"fails in {list(control.outcomes).count(False)} of {len(control.outcomes)}"


def together(claims: Sequence[Claim], verdicts: Verdicts) -> Finding:
    """Return the finding over the cases of all these claims, which one failure refutes."""
    found = [verdicts.judgements[claim.name].finding for claim in claims]
    is_whole = all(finding.outcomes for finding in found)
    return Finding([o for f in found for o in f.outcomes if is_whole], is_universal=True)


def first_column(verdicts: Verdicts) -> str:
    """Return the heading of the column with the main verdicts."""
    return "Our choices" if verdicts.is_ours else "As run"


def tally(verdicts: Verdicts) -> str:
    """Return a sentence with the number of statements in Section 5 that have each verdict."""
    counts = verdicts.counts()
    listed = ", ".join(
        f"{counts[verdict]} {word}" for verdict, word in SHORT.items() if counts[verdict]
    )
    return f"We split Section 5 into {counts.total()} statements. The verdicts are: {listed}."


def combinations_grid(verdicts: Verdicts) -> Grid:
    """Return a grid that counts the verdicts on Section 5 under each combination of choices."""
    rows = [
        [reading.label, *(str(counts[verdict] or "") for verdict in SHORT)]
        for reading, counts in verdicts.combinations.items()
    ]
    return Grid(["Interpretation", *(word.capitalize() for word in SHORT.values())], rows)


def _other_verdicts(judgement: Judgement) -> list[str]:
    """Return the cells of `_OTHER_VERDICTS`. A cell is empty if the claim has no such cases."""
    findings = [
        *(judgement.alternatives.get(reading) for reading in ALTERNATIVES),
        *(judgement.on_full_meshes.get(rerun) for rerun in ON_FULL_MESHES),
        judgement.control,
    ]
    return [found.verdict if found else "" for found in findings]


def _named(claim: str, verdict: str, others: Sequence[str]) -> dict[str, str]:
    """Return the verdicts of one claim, under the names that `verdict_words` gives them."""
    pairs = zip(_OTHER_VERDICTS.values(), others, strict=True)
    return {claim: verdict} | {f"{claim} {cases}": word for cases, word in pairs if word}


def verdict_words(verdicts: Verdicts) -> dict[str, str]:
    """Return every verdict, by the name of its claim and a phrase for its cases."""
    words: dict[str, str] = {}
    for name, judgement in verdicts.judgements.items():
        words |= _named(name, judgement.finding.verdict, _other_verdicts(judgement))
    return words


def stored_verdicts(folder: Path) -> dict[str, str] | None:
    """Return the verdicts in the folder's `claims.csv`, named as by `verdict_words`.

    The result is None for the file of an earlier release, which had other criteria. Such a file
    lacks some of the columns.
    """
    words: dict[str, str] = {}
    for _, row in read_cells(folder / "claims.csv", ("claim", "verdict"), list(_OTHER_VERDICTS)):
        if not row.keys() >= _OTHER_VERDICTS.keys():
            return None
        others = [row[column].lower() for column in _OTHER_VERDICTS]
        words |= _named(row["claim"].lower(), row["verdict"].lower(), others)
    return words


def _csv(verdicts: Verdicts, narrative: Narrative) -> str:
    """Return the text of claims.csv, with a row for each claim and each misprint."""
    rows = []
    for judgement in (j for group in verdicts.groups.values() for j in group):
        claim, found = judgement.claim, judgement.finding
        evidence = f"{found.count.capitalize()}."
        texts = map(
            plain, (claim.source, claim.statement, claim.criterion, evidence, claim.hindsight)
        )
        rows.append([claim.name, found.verdict, *texts, *_other_verdicts(judgement)])
    for erratum, place, counterexample in errata(verdicts, narrative, {}):
        if erratum.is_misprint:
            evidence = f"{counterexample} {erratum.repair}"
            texts = map(plain, (place, erratum.printed, "", evidence, ""))
            rows.append([erratum.name, "misprint", *texts, *[""] * len(_OTHER_VERDICTS)])
    return csv_text([*_COLUMNS, *_OTHER_VERDICTS], rows)


def _page(verdicts: Verdicts, narrative: Narrative, records: Mapping[str, Record]) -> str:
    """Return the text of claims.md."""
    parts = [
        "# Do the paper's claims hold?",
        markdown(narrative.source),
        "This page lists the criterion and the evidence for each verdict. Read the report first "
        "(`docs/report.pdf`, or `paper-repro report`). It defines the method and the terms, and "
        "it has the figures and the errata.",
    ]
    if runs := own_runs(records):
        listing = ", ".join(f"`{run}`" for run in runs)
        parts.append(f"**This is not the full reproduction.** The verdicts cover only {listing}.")
    parts += [*map(in_markdown, overall_verdict(verdicts, narrative, records))] or [NO_VERDICT]
    parts += ["## How we judge", RULE, "## Theorems and lemmas", _theorems(verdicts, narrative)]
    for title, judgements in verdicts.groups.items():
        parts += [f"## {title}", _summary(verdicts, judgements)]
        if title == EXPERIMENTS:
            legend = (f"- **{r.heading}:** {markdown(text)}\n" for r, text in ALTERNATIVES.items())
            parts += [tally(verdicts), COARSE, _coarse_matrix(judgements), "".join(legend)]
    if verdicts.combinations:
        grid = markdown_table(combinations_grid(verdicts))
        parts += ["## Every combination of the open choices", COMBINATIONS, grid]
    parts.append("## Criteria and evidence")
    for judgement in (j for group in verdicts.groups.values() for j in group):
        parts += _section(judgement)
    return "\n\n".join(part.strip("\n") for part in parts) + "\n"


def _linked(claim: Claim) -> str:
    """Return the statement of a claim in Markdown, with a link to its section."""
    note = " (A special case, not counted again.)" * bool(claim.special_case_of)
    return f"{markdown(claim.statement)}{note} [→](#{claim.name})"


def _theorems(verdicts: Verdicts, narrative: Narrative) -> str:
    """Return the Markdown table of the paper's numbered results and their verdicts."""

    def cell(claims: Sequence[Claim]) -> str:
        links = "".join(f" [→](#{claim.name})" for claim in claims)
        return short(together(claims, verdicts)) + links if claims else ""

    lines = [["Result", "It says", "Our test", "Holds as printed", "Holds as repaired"]]
    for one in narrative.theorems:
        words = [one.name, markdown(one.gist), markdown(one.test)]
        lines.append([*words, cell(one.claims) or "no test", cell(one.repaired)])
    return pipe_table(lines)


def _summary(verdicts: Verdicts, judgements: list[Judgement]) -> str:
    """Return the Markdown table of one group of claims, with their verdicts and controls."""
    reruns = [rerun.label for rerun in judgements[0].on_full_meshes]
    lines = [
        ["Claim", first_column(verdicts) if reruns else "Holds", *reruns, "Control (should fail)"]
    ]
    for one in judgements:
        findings = map(short, (one.finding, *one.on_full_meshes.values()))
        lines.append([_linked(one.claim), *findings, control_words(one.control)])
    return pipe_table(lines)


def _coarse_matrix(judgements: list[Judgement]) -> str:
    """Return the Markdown table of the verdicts under each interpretation, on coarse meshes."""
    lines = [["Claim", *(reading.heading for reading in ALTERNATIVES)]]
    for judgement in judgements:
        cells = [
            ("**{}**" if reading in judgement.differences else "{}").format(short(found))
            for reading, found in judgement.alternatives.items()
        ]
        lines.append([_linked(judgement.claim), *cells])
    return pipe_table(lines)


def notes_on(claim: Claim) -> list[tuple[str, str]]:
    """Return the paragraphs that explain a claim's test, each with its heading."""
    notes = {
        "Criterion.": claim.criterion,
        "Chosen after seeing data.": claim.hindsight,
        "Remark.": claim.remark,
        "Control.": claim.control.description if claim.control else "",
    }
    return [(heading, text) for heading, text in notes.items() if text]


def other_findings(judgement: Judgement) -> list[tuple[str, Finding]]:
    """Return the control, and the findings on other cases whose verdict differs, with labels."""
    verdict = judgement.finding.verdict
    found = [("The control", judgement.control)] if judgement.control else []
    for rerun, other in judgement.on_full_meshes.items():
        found += [(f"{rerun.label}, full meshes", other)] * (other.verdict != verdict)
    found += [(f"{r.label}, coarse meshes", other) for r, other in judgement.differences.items()]
    return [(label, finding) for label, finding in found if finding.evidence]


def _section(judgement: Judgement) -> list[str]:
    """Return the paragraphs of claims.md that give the criterion and the evidence of one claim."""
    claim, found = judgement.claim, judgement.finding
    parts = [f"### {claim.name}", f"> {markdown(claim.statement)} ({claim.source})"]
    outcome = f"The criterion {found.count}." if found.outcomes else ""
    parts += [f"*{heading}* {markdown(text)}" for heading, text in notes_on(claim)]
    parts += [f"**Verdict: {SHORT[found.verdict]}.** {outcome}".strip(), *_evidence(found)]
    for label, other in other_findings(judgement):
        summary = f"<details><summary>{label}: the criterion {other.count}</summary>"
        parts += [summary, *_evidence(other), "</details>"]
    return parts


def _evidence(found: Finding) -> list[str]:
    return [markdown_table(found.evidence)] if found.evidence else []
