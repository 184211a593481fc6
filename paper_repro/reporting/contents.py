"""All that the experiments offer for reading, and the matrix of verdicts that follows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from .columns import Cell, Row
from .drawing import Drawing
from .narrative import Narrative
from .readings import ALTERNATIVES, COMBINATIONS, OURS, Reading
from .schema import Table, Tables
from .search import Score, Search
from .verdicts import EXPERIMENTS, GROUPS, UNTESTABLE, Claim, Finding


@dataclass(frozen=True)
class Contents:
    tables: Mapping[str, Table]
    owners: Mapping[str, str]
    """The experiment that computes each table."""
    figures: Sequence[Drawing]
    claims: Sequence[Claim]
    narrative: Narrative

    def drawable(self, tables: Tables) -> list[Drawing]:
        return [drawing for drawing in self.figures if set(drawing.tables) & tables.keys()]


@dataclass(frozen=True)
class Judgement:
    claim: Claim
    as_run: Finding
    """Under the reading of the run, which is ours unless flags chose another."""
    alternatives: Mapping[Reading, Finding]

    @property
    def stand_ins(self) -> dict[Reading, Finding]:
        """The readings that give the verdict, if that of the run cannot test the claim."""
        readings = self.claim.tested_by if self.as_run.verdict == UNTESTABLE else ()
        return {reading: self.alternatives[reading] for reading in readings}

    @property
    def finding(self) -> Finding:
        if not self.stand_ins:
            return self.as_run
        return Finding([holds for found in self.stand_ins.values() for holds in found.outcomes])

    @property
    def differences(self) -> dict[Reading, Finding]:
        """Where the verdict is not the one that our reading has on the same cases."""
        ours = self.alternatives.get(OURS, Finding())
        return {
            reading: found
            for reading, found in self.alternatives.items()
            if found.outcomes and ours.outcomes and found.verdict != ours.verdict
        }


class Verdicts:
    """Every claim, and those on the paper's experiments under every reading."""

    def __init__(self, contents: Contents, tables: Tables) -> None:
        self.contents, self.tables = contents, tables
        self.run_readings = {
            name: Reading.of(rows[0])
            for name, rows in tables.items()
            if contents.tables[name].has("solver") and not contents.tables[name].variant_of
        }
        everything = [(contents.tables[name], row) for name in tables for row in tables[name]]
        self._by_reading = _by_reading(everything)
        as_run = self._view(pair for pair in everything if self._is_as_run(*pair))
        views = {reading: self.under(reading) for reading in ALTERNATIVES}
        self.judgements = {
            claim.name: Judgement(
                claim,
                claim.judge(as_run),
                {r: claim.judge(view) for r, view in views.items() if claim.group == EXPERIMENTS},
            )
            for claim in contents.claims
        }

    def of(self, claim: Claim, reading: Reading) -> str:
        """The verdict. In our reading it is that of all meshes."""
        judgement = self.judgements[claim.name]
        return (judgement.finding if reading == OURS else judgement.alternatives[reading]).verdict

    def under(self, reading: Reading) -> Tables:
        """The coarse cases of a reading."""
        return self._view(self._by_reading.get(reading, ()))

    @property
    def groups(self) -> dict[str, list[Judgement]]:
        everything = self.judgements.values()
        return {title: [j for j in everything if j.claim.group == title] for title in GROUPS}

    @property
    def is_ours(self) -> bool:
        return set(self.run_readings.values()) <= {OURS}

    @cached_property
    def search(self) -> Search | None:
        """None unless every combination of readings has been run."""
        if not self._by_reading.keys() >= set(COMBINATIONS):
            return None
        claims = [judgement.claim for judgement in self.groups[EXPERIMENTS]]
        views = {reading: self.under(reading) for reading in COMBINATIONS}
        return Search(
            [Score(r, {c.name: c.judge(view) for c in claims}) for r, view in views.items()]
        )

    def _is_as_run(self, table: Table, row: Row) -> bool:
        """A variant adds what its table lacks, such as continuous elements, but no other mesh."""
        if table.variant_of is None:
            return True
        if self.contents.owners[table.name] != self.contents.owners[table.variant_of]:
            return False
        meshes = {other["n"] for other in self.tables.get(table.variant_of, ())}
        return row["n"] in meshes and Reading.of(row) == self.run_readings[table.variant_of]

    def _view(self, rows: Iterable[tuple[Table, Row]]) -> Tables:
        """With the rows of a variant in its table."""
        gathered: dict[str, dict[tuple[Cell, ...], Row]] = {}
        for table, row in rows:
            gathered.setdefault(table.variant_of or table.name, {})[table.key(row)] = row
        return {
            name: self.contents.tables[name].sorted(list(rows.values()))
            for name, rows in gathered.items()
        }


def _by_reading(rows: list[tuple[Table, Row]]) -> dict[Reading, list[tuple[Table, Row]]]:
    """Ours gets only the cases that the variants repeat."""
    found: dict[Reading, list[tuple[Table, Row]]] = {}
    for table, row in rows:
        if table.has("solver"):
            found.setdefault(Reading.of(row), []).append((table, row))
    ours = found.pop(OURS, [])
    repeated = {_case(*pair) for pairs in found.values() for pair in pairs if pair[0].variant_of}
    return found | {OURS: [pair for pair in ours if _case(*pair) in repeated]}


def _case(table: Table, row: Row) -> tuple[Cell, ...]:
    """What tells it apart, whatever the reading."""
    return table.variant_of or table.name, *table.key(row | vars(OURS))
