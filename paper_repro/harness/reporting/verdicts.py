"""This module defines a claim, and the rule by which its verdict follows from its cases.

A claim's test is a function of the tables. It usually picks its cases with `rows_of`, and passes
them with a criterion to `finding`. The decorator `claim` adds the words that the reader sees.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import TypeVar

from ...dg.common.failure import Status
from ...display.grids import Grid
from .layout import cell, failure_notes
from .readings import Reading, Rerun
from .schema import STATUS, Cell, Column, Row, Tables, always, has_minimiser, is_at_rest
from .tables import select

T = TypeVar("T")

# These are the verdicts, as claims.csv stores them.
REPRODUCED, PARTLY, NOT_REPRODUCED = "reproduced", "partly", "not reproduced"
UNTESTABLE, NOT_EVALUATED = "untestable", "not evaluated"

# Each claim belongs to one of these groups, which are also headings in claims.md and the report.
EXPERIMENTS = "Section 5: the paper's experiments"
ANALYSIS = "Sections 2 to 4: the analysis, by our own studies"
OUR_CHECKS = "Our own checks, which are not statements of the paper"
GROUPS = (EXPERIMENTS, ANALYSIS, OUR_CHECKS)

# A case can meet a criterion although its solve ended in one of these ways. The verdict says so.
_CAVEATS = {
    Status.UNBOUNDED: "the energy is unbounded in {} of those",
    Status.STALLED: "the solver stalled in {} of those",
}


class MissingCases(Exception):
    """The tables lack the cases that a claim or a passage is about."""


@dataclass(frozen=True)
class Finding:
    """A finding is the result of a claim's test on one set of tables.

    Attributes:
        outcomes: Whether each case meets the criterion. It is empty if no case tests the claim.
        evidence: The numbers behind the outcomes. It is None if the tables lack the cases.
        caveats: The status of each case that meets the criterion in a state that is no minimiser.
        is_universal: If true, the claim is made for all cases, as a lemma is, so that one failure
            refutes it.
    """

    outcomes: Sequence[bool] = ()
    evidence: Grid | None = None
    caveats: Sequence[Status] = ()
    is_universal: bool = False

    @property
    def verdict(self) -> str:
        """The verdict follows from whether all, some or none of the cases meet the criterion."""
        if not self.outcomes:
            return UNTESTABLE if self.evidence else NOT_EVALUATED
        if all(self.outcomes):
            return REPRODUCED
        return PARTLY if any(self.outcomes) and not self.is_universal else NOT_REPRODUCED

    @property
    def count(self) -> str:
        """This phrase says in how many cases the criterion holds, as in "holds in 3 of 5 cases"."""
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
    """A control has cases on which a claim's test ought to fail, to show that it is not vacuous.

    Attributes:
        description: A sentence that says how those cases differ.
        cases: The interpretation or the rerun whose tables take the place of the usual ones.
        arguments: Keyword arguments of the test, which make it select other rows or columns.
    """

    description: str
    cases: Reading | Rerun | None = None
    arguments: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Claim:
    """A claim is a statement, with the function that tests it on the stored tables.

    Attributes:
        name: Its identifier in claims.csv and in links.
        group: One of `GROUPS`. A single failed case refutes a claim in `ANALYSIS`.
        source: Where the statement is made.
        statement: What is claimed.
        criterion: What a case has to meet, in words.
        shown_in: The names of the figures and tables that show its cases.
        test: The function that returns a `Finding` for the tables, or raises `MissingCases`.
        hindsight: What was chosen after seeing data.
        remark: A further paragraph for the reader.
        control: The cases on which the test ought to fail. A claim that holds needs them.
        special_case_of: A claim that implies this one. The same fact is then not counted twice.
    """

    name: str
    group: str
    source: str
    statement: str
    criterion: str
    shown_in: tuple[str, ...]
    test: Callable[..., Finding]
    hindsight: str = ""
    remark: str = ""
    control: Control | None = None
    special_case_of: Claim | None = None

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
    """Return a decorator that turns a test into a `Claim`, named after the test.

    The arguments are the attributes of `Claim`, but `shown_in` is one text with spaces between the
    names.
    """

    def named(test: Callable[..., Finding]) -> Claim:
        name, where = test.__name__.replace("_", "-"), tuple(shown_in.split())
        texts = (source, statement, criterion)
        return Claim(name, group, *texts, where, test, hindsight, remark, control, special_case_of)

    return named


def rows_of(tables: Tables, *names: str, **wanted: Cell) -> list[Row]:
    """Return the rows of the named tables that have the wanted values, each with its `table`.

    Raises:
        MissingCases: One of the tables has no such row, or the rows mix interpretations. A claim is
            judged on all its tables under one interpretation, or not at all.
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
    """Return the items as a list, or raise `MissingCases` if there are none."""
    if not (found := list(items)):
        raise MissingCases
    return found


def series(rows: Iterable[Row], *columns: str) -> list[list[Row]]:
    """Group the rows by their values in `columns`. Each series keeps the order of the table."""
    groups: dict[tuple[Cell, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[column] for column in columns), []).append(row)
    return list(groups.values())


def last_refinements(rows: Iterable[Row], *columns: str) -> list[tuple[Row, Row]]:
    """Return the last two rows of each `series`, which are those of its two finest meshes.

    A series with one row is left out, and `MissingCases` is raised if none remains.
    """
    return need((group[-2], group[-1]) for group in series(rows, *columns) if len(group) > 1)


def finest(rows: Iterable[Row], *columns: str) -> list[Row]:
    """Return the row of the finest mesh in each `series` that has at least two meshes."""
    return [fine for _, fine in last_refinements(rows, *columns)]


def finding(
    cases: Iterable[Row],
    criterion: Callable[[Row], bool],
    by: Sequence[Column],
    show: Sequence[Column],
    is_about_failure: bool = False,
    is_about_state: bool = False,
) -> Finding:
    """Apply a criterion to each case, and return the outcomes with their evidence.

    By default a case that has not converged fails, whatever its values.

    Args:
        cases: One row for each case.
        criterion: A function that says whether a row bears the claim out.
        by: The columns whose values tell the lines of the evidence apart.
        show: The columns whose range each line of the evidence shows.
        is_about_failure: If true, the criterion judges every case, converged or not.
        is_about_state: If true, the criterion also judges a case whose solver stalled or stopped at
            a local minimum. If such a case passes, the finding has a caveat.

    Raises:
        MissingCases: There are no cases.
    """
    counts = always if is_about_failure else is_at_rest if is_about_state else has_minimiser
    rows: list[Row] = [row | {"holds": counts(row) and criterion(row)} for row in need(cases)]
    doubtful = [row for row in rows if is_about_state and row["holds"] and not has_minimiser(row)]
    caveats = [Status(row["status"]) for row in doubtful]
    return Finding([row["holds"] for row in rows], _evidence(rows, by, show), caveats)


def untestable(cases: list[Row], by: Sequence[Column], show: Sequence[Column]) -> Finding:
    """Return a finding without outcomes, which shows the cases as `finding` would."""
    return Finding((), _evidence(cases, by, show))


def _evidence(rows: list[Row], by: Sequence[Column], show: Sequence[Column]) -> Grid:
    """Return a grid with the range of the columns `show` for each value of the columns `by`."""
    has_failure = not all(map(has_minimiser, rows))
    columns = [*by, *[STATUS] * (has_failure and STATUS not in show), *show]
    is_judged = "holds" in rows[0]

    def line_key(group: list[Row]) -> object:
        """Return a key that is equal for neighbouring groups that may share a line.

        They may if they differ only in a last key that is a float, such as α, and if all their
        cases have converged and hold.
        """
        is_plain = all(row.get("holds", True) and has_minimiser(row) for row in group)
        keys = [group[0][column.name] for column in by]
        return keys[:-1] if is_plain and by and isinstance(keys[-1], float) else keys

    lines = []
    for _, groups in groupby(series(rows, *(column.name for column in by)), line_key):
        together = [row for group in groups for row in group]
        lines.append([_span(column, together) for column in columns])
        if is_judged:
            lines[-1].append(f"{sum(row['holds'] for row in together)} of {len(together)}")
    header = [column.label for column in columns] + ["Holds in"] * is_judged
    return Grid(header, lines, failure_notes(rows), len(by))


def _span(column: Column, rows: list[Row]) -> str:
    """Return the range of a column's numbers as "a to b", or the list of its words."""
    known = [row for row in rows if row.get(column.name) is not None]
    texts = [cell(column, row) for row in sorted(known, key=lambda row: row[column.name])]
    if column.words:
        return ", ".join(dict.fromkeys(texts))
    return " to ".join(dict.fromkeys(texts[:1] + texts[-1:]))
