"""This module judges every claim on one set of tables, under every interpretation that they hold.

The cases of other interpretations are stored in two ways. A variant (`Table.variant`) has coarse
cases under many interpretations, and a `Rerun` has all cases with one change. `Verdicts.under`
presents either kind under the names of the original tables, so a claim's test need not know which
it is given.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from .drawing import Drawing
from .readings import ALTERNATIVES, COMBINATIONS, ON_FULL_MESHES, OURS, Reading, Rerun
from .schema import Cell, Row, Table, Tables
from .verdicts import EXPERIMENTS, GROUPS, PARTLY, REPRODUCED, Claim, Finding


@dataclass(frozen=True)
class Contents:
    """The contents list the tables, figures and claims that the experiments declare.

    Attributes:
        tables: The description of each table, by its name.
        owners: The name of the experiment that computes each table, by the name of the table.
        figures: All figures.
        claims: All claims.
    """

    tables: Mapping[str, Table]
    owners: Mapping[str, str]
    figures: Sequence[Drawing]
    claims: Sequence[Claim]

    def drawable(self, tables: Tables) -> list[Drawing]:
        """Return the figures that show at least one of these tables."""
        return [drawing for drawing in self.figures if set(drawing.tables) & tables.keys()]


@dataclass(frozen=True)
class Judgement:
    """A judgement holds all that the tables say about one claim.

    Attributes:
        claim: The claim.
        finding: Its finding under the run's interpretation, which is ours unless flags chose
            another.
        control: The finding of the same test on the cases of the claim's control, if it has one.
        on_full_meshes: Its finding in each rerun of `ON_FULL_MESHES`.
        alternatives: Its finding under each of the `ALTERNATIVES`, on coarse meshes. This and
            `on_full_meshes` are empty unless the claim is about Section 5.
    """

    claim: Claim
    finding: Finding
    control: Finding | None
    on_full_meshes: Mapping[Rerun, Finding]
    alternatives: Mapping[Reading, Finding]

    @property
    def differences(self) -> dict[Reading, Finding]:
        """These are the alternatives whose verdict differs from ours on the same coarse cases."""
        ours = self.alternatives.get(OURS, Finding())
        return {
            reading: found
            for reading, found in self.alternatives.items()
            if found.outcomes and ours.outcomes and found.verdict != ours.verdict
        }


class Verdicts:
    """This class judges every claim on one set of tables.

    Attributes:
        contents: The tables, figures and claims that are declared.
        tables: The rows as they are stored.
        run_readings: The interpretation under which each table was run, by its name. Variants and
            tables without the columns of an interpretation are left out.
        judgements: The `Judgement` of each claim, by its name.
    """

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
        """This maps each title in `GROUPS` to the judgements of its claims."""
        everything = self.judgements.values()
        return {title: [j for j in everything if j.claim.group == title] for title in GROUPS}

    @property
    def is_ours(self) -> bool:
        """This is true unless flags ran some table under another interpretation than ours."""
        return set(self.run_readings.values()) <= {OURS}

    @cached_property
    def combinations(self) -> dict[Reading, Counter[str]]:
        """This maps each of the `COMBINATIONS` to its `counts`, with the best agreement first.

        It is empty unless all combinations were run.
        """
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
        """Return whether a row is among the cases on which the main verdicts rest.

        Every row of an ordinary table is. A row of a variant is among them if the same experiment
        computed it, on a mesh and under the interpretation of the original table. In this way a
        variant adds what its original lacks, such as continuous elements.
        """
        if table.variant_of is None:
            return True
        if self.contents.owners[table.name] != self.contents.owners[table.variant_of]:
            return False
        meshes = {other["n"] for other in self.tables.get(table.variant_of, ())}
        return row["n"] in meshes and Reading.of(row) == self.run_readings[table.variant_of]

    def _view(self, rows: Iterable[tuple[Table, Row]]) -> Tables:
        """Return the rows as tables, with the rows of a variant under the name of its original."""
        gathered: dict[str, dict[tuple[Cell, ...], Row]] = {}
        for table, row in rows:
            gathered.setdefault(table.variant_of or table.name, {})[table.key(row)] = row
        return {
            name: self.contents.tables[name].sorted(list(rows.values()))
            for name, rows in gathered.items()
        }


def _by_reading(rows: list[tuple[Table, Row]]) -> dict[Reading, list[tuple[Table, Row]]]:
    """Group the rows by their interpretation.

    Ours gets only the cases that the variants repeat, so that a difference between its verdict and
    another's cannot be due to the mesh.
    """
    found: dict[Reading, list[tuple[Table, Row]]] = {}
    for table, row in rows:
        if table.has("solver"):
            found.setdefault(Reading.of(row), []).append((table, row))
    ours = found.pop(OURS, [])
    repeated = {_case(*pair) for pairs in found.values() for pair in pairs if pair[0].variant_of}
    return found | {OURS: [pair for pair in ours if _case(*pair) in repeated]}


def _case(table: Table, row: Row) -> tuple[Cell, ...]:
    """Return a key that is equal for the same case under all interpretations."""
    return table.variant_of or table.name, *table.key(row | vars(OURS))
