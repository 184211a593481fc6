"""All that the experiments offer for reading, and the matrix of verdicts that follows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from .columns import Cell, Row
from .drawing import Drawing
from .readings import ALTERNATIVES, OURS, Reading
from .schema import Table, Tables
from .verdicts import EXPERIMENTS, GROUPS, Claim, Finding


@dataclass(frozen=True)
class Misprint:
    """What cannot be meant as printed. It gets no verdict."""

    name: str
    source: str
    printed: str
    reading: str


@dataclass(frozen=True)
class Highlight:
    """A finding in plain words, which is shown only while the verdicts bear it out."""

    headline: str
    text: str
    rests_on: Sequence[tuple[Claim, Reading, str]]


@dataclass(frozen=True)
class Contents:
    tables: Mapping[str, Table]
    owners: Mapping[str, str]
    """The experiment that computes each table."""
    figures: Sequence[Drawing]
    claims: Sequence[Claim]
    misprints: Sequence[Misprint]
    highlights: Sequence[Highlight]
    introduction: Sequence[str]
    """Paragraphs for a reader who has not opened the paper."""

    def drawable(self, tables: Tables) -> list[Drawing]:
        return [drawing for drawing in self.figures if set(drawing.tables) & tables.keys()]


@dataclass(frozen=True)
class Judgement:
    claim: Claim
    finding: Finding
    """Under the reading of the run, which is ours unless flags chose another."""
    alternatives: Mapping[Reading, Finding]

    @property
    def differences(self) -> dict[Reading, Finding]:
        """Where the verdict is not the one that our reading has on the same cases."""
        ours = self.alternatives.get(OURS, Finding())
        return {
            reading: found
            for reading, found in self.alternatives.items()
            if found.evidence and ours.evidence and found.verdict != ours.verdict
        }


class Verdicts:
    """Every claim, and those on the paper's experiments under every reading."""

    def __init__(self, contents: Contents, tables: Tables) -> None:
        self.contents, self._tables = contents, tables
        self.run_readings = {
            name: Reading.of(rows[0])
            for name, rows in tables.items()
            if contents.tables[name].has("solver") and not contents.tables[name].variant_of
        }
        as_run = self._view(self._is_as_run)
        self._repeated = {
            (table.variant_of, _case(table, row))
            for name, rows in tables.items()
            if (table := contents.tables[name]).variant_of
            for row in rows
            if Reading.of(row) != OURS
        }
        views = {reading: self._view(partial(self._is_under, reading)) for reading in ALTERNATIVES}
        self.judgements = {
            claim.name: Judgement(
                claim,
                claim.judge(as_run),
                {r: claim.judge(view) for r, view in views.items() if claim.group == EXPERIMENTS},
            )
            for claim in contents.claims
        }

    @property
    def groups(self) -> dict[str, list[Judgement]]:
        everything = self.judgements.values()
        return {title: [j for j in everything if j.claim.group == title] for title in GROUPS}

    @property
    def is_ours(self) -> bool:
        return set(self.run_readings.values()) <= {OURS}

    @property
    def highlights(self) -> list[Highlight]:
        def verdict(claim: Claim, reading: Reading) -> str:
            judgement = self.judgements[claim.name]
            return (
                judgement.finding if reading == OURS else judgement.alternatives[reading]
            ).verdict

        return [
            highlight
            for highlight in self.contents.highlights
            if self.is_ours and all(verdict(c, r) == found for c, r, found in highlight.rests_on)
        ]

    def _is_as_run(self, table: Table, row: Row) -> bool:
        """A variant adds what its table lacks, such as continuous elements, but no other mesh."""
        if table.variant_of is None:
            return True
        if self.contents.owners[table.name] != self.contents.owners[table.variant_of]:
            return False
        meshes = {other["n"] for other in self._tables.get(table.variant_of, ())}
        return row["n"] in meshes and Reading.of(row) == self.run_readings[table.variant_of]

    def _is_under(self, reading: Reading, table: Table, row: Row) -> bool:
        if not table.has("solver") or Reading.of(row) != reading:
            return False
        case = (table.variant_of or table.name, _case(table, row))
        return reading != OURS or case in self._repeated

    def _view(self, is_wanted: Callable[[Table, Row], bool]) -> Tables:
        """The wanted rows, with those of a variant in its table."""
        gathered: dict[str, dict[tuple[Cell, ...], Row]] = {}
        for name, rows in self._tables.items():
            table = self.contents.tables[name]
            for row in rows:
                if is_wanted(table, row):
                    gathered.setdefault(table.variant_of or name, {})[table.key(row)] = row
        return {
            name: self.contents.tables[name].sorted(list(rows.values()))
            for name, rows in gathered.items()
        }


def _case(table: Table, row: Row) -> tuple[Cell, ...]:
    """Its key, whatever the reading."""
    return table.key(row | vars(OURS))
