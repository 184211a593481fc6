"""All that the experiments offer for reading, and the matrix of verdicts that follows."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from .columns import Cell, Row
from .drawing import Drawing
from .readings import ALTERNATIVES, COMBINATIONS, OURS, Reading
from .reruns import ON_FULL_MESHES, Rerun
from .schema import Table, Tables
from .verdicts import EXPERIMENTS, GROUPS, PARTLY, REPRODUCED, Claim, Finding


@dataclass(frozen=True)
class Contents:
    tables: Mapping[str, Table]
    owners: Mapping[str, str]
    """The experiment that computes each table."""
    figures: Sequence[Drawing]
    claims: Sequence[Claim]

    def drawable(self, tables: Tables) -> list[Drawing]:
        return [drawing for drawing in self.figures if set(drawing.tables) & tables.keys()]


@dataclass(frozen=True)
class Judgement:
    """All that the tables say about one claim."""

    claim: Claim
    finding: Finding
    """Under the interpretation of the run, which is ours unless flags chose another."""
    control: Finding | None
    """The same test on the cases of the claim's control, if it has one."""
    on_full_meshes: Mapping[Rerun, Finding]
    alternatives: Mapping[Reading, Finding]
    """Under other interpretations, on coarse meshes. Only a claim on Section 5 has these two."""

    @property
    def differences(self) -> dict[Reading, Finding]:
        """The alternatives whose verdict is not the one that ours has on the same cases."""
        ours = self.alternatives.get(OURS, Finding())
        return {
            reading: found
            for reading, found in self.alternatives.items()
            if found.outcomes and ours.outcomes and found.verdict != ours.verdict
        }


class Verdicts:
    """The judgement of every claim, from one set of tables."""

    def __init__(self, contents: Contents, tables: Tables) -> None:
        self.contents, self.tables = contents, tables
        self.run_readings = {
            name: Reading.of(rows[0])
            for name, rows in tables.items()
            if contents.tables[name].has("solver") and not contents.tables[name].variant_of
        }
        everything = [(contents.tables[name], row) for name in tables for row in tables[name]]
        self._by_reading = _by_reading(everything)
        self._views: dict[Reading | Rerun | None, Tables] = {
            None: self._view(pair for pair in everything if self._is_as_run(*pair))
        }
        self.judgements = {claim.name: self._judgement(claim) for claim in contents.claims}

    def under(self, cases: Reading | Rerun | None) -> Tables:
        """Return the tables as a claim sees them.

        A `Reading` gives its coarse cases, a `Rerun` gives its own, and None those of the run.
        """
        if isinstance(cases, Rerun) and cases not in self._views:
            self._views[cases] = cases.view(self.tables)
        if isinstance(cases, Reading) and cases not in self._views:
            self._views[cases] = self._view(self._by_reading.get(cases, ()))
        return self._views[cases]

    def of(self, claim: Claim, cases: Reading | Rerun | None = None) -> str:
        """Return the verdict on a claim, for the cases that `under` selects."""
        return claim.judge(self.under(cases)).verdict

    def counts(self, cases: Reading | Rerun | None = None) -> Counter[str]:
        """Return how many of the statements in Section 5 have each verdict."""
        claims = (judgement.claim for judgement in self.groups[EXPERIMENTS])
        return Counter(self.of(claim, cases) for claim in claims if not claim.special_case_of)

    @property
    def groups(self) -> dict[str, list[Judgement]]:
        everything = self.judgements.values()
        return {title: [j for j in everything if j.claim.group == title] for title in GROUPS}

    @property
    def is_ours(self) -> bool:
        return set(self.run_readings.values()) <= {OURS}

    @cached_property
    def combinations(self) -> dict[Reading, Counter[str]]:
        """The `counts` under each combination of choices, best first. Empty unless all were run."""
        if not self._by_reading.keys() >= set(COMBINATIONS):
            return {}
        counts = {reading: self.counts(reading) for reading in COMBINATIONS}
        ranked = sorted(counts, key=lambda r: (-counts[r][REPRODUCED], -counts[r][PARTLY]))
        return {reading: counts[reading] for reading in ranked}

    def _judgement(self, claim: Claim) -> Judgement:
        control, is_varied = claim.control, claim.group == EXPERIMENTS
        return Judgement(
            claim,
            claim.judge(self.under(None)),
            claim.judge(self.under(control.cases), **control.arguments) if control else None,
            {rerun: claim.judge(self.under(rerun)) for rerun in ON_FULL_MESHES if is_varied},
            {reading: claim.judge(self.under(reading)) for reading in ALTERNATIVES if is_varied},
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
