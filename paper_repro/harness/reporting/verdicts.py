"""What a claim is, and the rule by which its verdict follows from its cases."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import TypeVar

from ...dg.common.failure import Status
from .columns import STATUS, Cell, Column, Row, always, has_minimiser, is_at_rest
from .layout import Grid, cell, failure_notes
from .readings import Reading
from .reruns import Rerun
from .schema import Tables
from .tables import select

T = TypeVar("T")

REPRODUCED, PARTLY, NOT_REPRODUCED = "reproduced", "partly", "not reproduced"
UNTESTABLE, NOT_EVALUATED = "untestable", "not evaluated"

EXPERIMENTS = "Section 5: the paper's experiments"
ANALYSIS = "Sections 2 to 4: the analysis, by our own studies"
OUR_CHECKS = "Our own checks, which are not statements of the paper"
GROUPS = (EXPERIMENTS, ANALYSIS, OUR_CHECKS)


_CAVEATS = {
    Status.UNBOUNDED: "the energy is unbounded in {} of those",
    Status.STALLED: "the solver stalled in {} of those",
}


class MissingCases(Exception):
    """The run did not compute what the claim is about."""


@dataclass(frozen=True)
class Finding:
    outcomes: Sequence[bool] = ()
    """For each case, whether it meets the criterion. Empty if no case can test the claim."""
    evidence: Grid | None = None
    caveats: Sequence[Status] = ()
    """The status of each case that meets it in a state that is no minimiser."""
    is_universal: bool = False
    """Whether the claim is made for all cases, as a lemma is, so that one failure refutes it."""

    @property
    def verdict(self) -> str:
        if not self.outcomes:
            return UNTESTABLE if self.evidence else NOT_EVALUATED
        if all(self.outcomes):
            return REPRODUCED
        return PARTLY if any(self.outcomes) and not self.is_universal else NOT_REPRODUCED

    @property
    def count(self) -> str:
        if not self.outcomes:
            return "we cannot test it" if self.evidence else "these tables lack its cases"
        total = len(self.outcomes)
        caveats = [
            _CAVEATS[status].format(n) for status, n in sorted(Counter(self.caveats).items())
        ]
        held = f"holds in {sum(self.outcomes)} of {total} case{'s' * (total > 1)}"
        return ", but ".join([held, " and ".join(caveats)]) if caveats else held


@dataclass(frozen=True)
class Control:
    """Cases on which a claim's own test ought to fail. They show that the test is not vacuous."""

    description: str
    """A sentence that says how those cases differ."""
    cases: Reading | Rerun | None = None
    """The interpretation or the rerun whose tables take the place of the usual ones."""
    arguments: Mapping[str, object] = field(default_factory=dict)
    """Keyword arguments of the test, which make it select other rows or columns."""


@dataclass(frozen=True)
class Claim:
    """A statement, with the function that tests it on the stored tables."""

    name: str
    group: str
    source: str
    statement: str
    criterion: str
    shown_in: tuple[str, ...]
    """Names of figures and tables."""
    test: Callable[..., Finding]
    hindsight: str = ""
    """What was chosen after seeing data."""
    remark: str = ""
    control: Control | None = None
    special_case_of: Claim | None = None
    """A claim that implies this one. The same fact is then not counted twice."""

    def judge(self, tables: Tables, **arguments: object) -> Finding:
        """Return what the test finds. It has no outcomes if the tables lack its cases."""
        try:
            return replace(self.test(tables, **arguments), is_universal=self.group == ANALYSIS)
        except MissingCases:
            return Finding()


def claim(
    group: str,
    source: str,
    statement: str,
    criterion: str,
    shown_in: str,
    hindsight: str = "",
    remark: str = "",
    control: Control | None = None,
    special_case_of: Claim | None = None,
) -> Callable[[Callable[..., Finding]], Claim]:
    """Return a decorator that turns a test into a `Claim`, named after the test."""

    def named(test: Callable[..., Finding]) -> Claim:
        name, where = test.__name__.replace("_", "-"), tuple(shown_in.split())
        texts = (source, statement, criterion)
        return Claim(name, group, *texts, where, test, hindsight, remark, control, special_case_of)

    return named


def rows_of(tables: Tables, *names: str, **wanted: Cell) -> list[Row]:
    """The matching rows, each with the name of its `table`.

    A claim is judged on all its tables, under one interpretation, or not at all.
    """
    found = [
        row | {"table": name}
        for name in names
        for row in need(select(tables.get(name, []), **wanted))
    ]
    if len({Reading.of(row) for row in found if "solver" in row}) > 1:
        raise MissingCases
    return found


def need(items: Iterable[T]) -> list[T]:
    if not (found := list(items)):
        raise MissingCases
    return found


def series(rows: Iterable[Row], *columns: str) -> list[list[Row]]:
    """The rows by their values in `columns`, each series in the table's order."""
    groups: dict[tuple[Cell, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[column] for column in columns), []).append(row)
    return list(groups.values())


def last_refinements(rows: Iterable[Row], *columns: str) -> list[tuple[Row, Row]]:
    """The last two rows of each series that has them."""
    return need((group[-2], group[-1]) for group in series(rows, *columns) if len(group) > 1)


def finest(rows: Iterable[Row], *columns: str) -> list[Row]:
    return [fine for _, fine in last_refinements(rows, *columns)]


def finding(
    cases: Iterable[Row],
    criterion: Callable[[Row], bool],
    by: Sequence[Column],
    show: Sequence[Column],
    is_about_failure: bool = False,
    is_about_state: bool = False,
) -> Finding:
    """Test each case. One that has not converged fails, unless the claim `is_about_failure`.

    If it `is_about_state`, a case counts wherever its solver could go no further.
    The evidence has the range of the columns `show` for each value of those in `by`.
    """
    counts = always if is_about_failure else is_at_rest if is_about_state else has_minimiser
    rows = [row | {"holds": counts(row) and criterion(row)} for row in need(cases)]
    doubtful = [row for row in rows if is_about_state and row["holds"] and not has_minimiser(row)]
    caveats = [Status(row["status"]) for row in doubtful]
    return Finding([row["holds"] for row in rows], _evidence(rows, by, show), caveats)


def untestable(cases: list[Row], by: Sequence[Column], show: Sequence[Column]) -> Finding:
    return Finding((), _evidence(cases, by, show))


def _evidence(rows: list[Row], by: Sequence[Column], show: Sequence[Column]) -> Grid:
    has_failure = not all(map(has_minimiser, rows))
    columns = [*by, *[STATUS] * (has_failure and STATUS not in show), *show]
    is_judged = "holds" in rows[0]

    def run(group: list[Row]) -> object:
        """Neighbours that differ only in a number, and that all hold, share a line."""
        is_plain = all(row.get("holds", True) and has_minimiser(row) for row in group)
        keys = [group[0][column.name] for column in by]
        return keys[:-1] if is_plain and by and isinstance(keys[-1], float) else keys

    lines = []
    for _, groups in groupby(series(rows, *(column.name for column in by)), run):
        together = [row for group in groups for row in group]
        lines.append([span(column, together) for column in columns])
        if is_judged:
            lines[-1].append(f"{sum(row['holds'] for row in together)} of {len(together)}")
    header = [column.label for column in columns] + ["Holds in"] * is_judged
    return Grid(header, lines, failure_notes(rows), len(by))


def span(column: Column, rows: list[Row]) -> str:
    known = [row for row in rows if row.get(column.name) is not None]
    texts = [cell(column, row) for row in sorted(known, key=lambda row: row[column.name])]
    if column.words:
        return ", ".join(dict.fromkeys(texts))
    return " to ".join(dict.fromkeys(texts[:1] + texts[-1:]))
