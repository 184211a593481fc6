"""What a claim is, and how its verdict follows from the tables."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from .schema import Row, Tables
from .tables import select

REPRODUCED, PARTLY, NOT_REPRODUCED = "reproduced", "partly", "not reproduced"
NOT_EVALUATED = "not evaluated"
VERDICTS = (REPRODUCED, PARTLY, NOT_REPRODUCED, NOT_EVALUATED)

Finding = tuple[str, str]
"""A verdict and its evidence."""


class MissingCases(Exception):
    """The run did not compute what the claim is about."""


@dataclass(frozen=True)
class Claim:
    name: str
    source: str
    statement: str
    criterion: str
    shown_in: tuple[str, ...]
    """Names of figures and tables."""
    judge: Callable[[Tables], Finding]


@dataclass(frozen=True)
class Judgement:
    claim: Claim
    verdict: str
    evidence: str


def add_claim(
    claims: list[Claim], source: str, statement: str, criterion: str, shown_in: str
) -> Callable[[Callable[[Tables], Finding]], None]:
    """Add the decorated function to `claims`, under its own name."""

    def register(judge: Callable[[Tables], Finding]) -> None:
        name = judge.__name__.replace("_", "-")
        claims.append(Claim(name, source, statement, criterion, tuple(shown_in.split()), judge))

    return register


def judge(claim: Claim, tables: Tables) -> Judgement:
    try:
        return Judgement(claim, *claim.judge(tables))
    except MissingCases:
        return Judgement(claim, NOT_EVALUATED, "These tables lack the cases that it needs.")


def tally(judgements: Iterable[Judgement]) -> str:
    counts = Counter(judgement.verdict for judgement in judgements)
    return ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])


def rows_of(tables: Tables, names: str, **wanted: Any) -> list[Row]:
    """The matching rows of each named table. A claim is judged on all its tables or not at all."""
    return [row for name in names.split() for row in need(select(tables.get(name, []), **wanted))]


def need(rows: Iterable[Any]) -> list[Any]:
    found = list(rows)
    if not found:
        raise MissingCases
    return found


def holds(rows: Iterable[Row], test: Callable[[Row], Any]) -> list[bool]:
    """`test` for each row. A failed solve counts against a claim."""
    return [row.get("status", "converged") == "converged" and bool(test(row)) for row in rows]


def finding(outcomes: list[bool], evidence: str) -> Finding:
    """Reproduced if every case meets the criterion, and partly if some do."""
    verdict = REPRODUCED if all(need(outcomes)) else PARTLY if any(outcomes) else NOT_REPRODUCED
    return verdict, f"Holds in {sum(outcomes)} of {len(outcomes)} cases. {evidence}"


def span(values: Iterable[float | None], style: str = ".1e") -> str:
    known = [value for value in values if value is not None]
    if not known:
        return "no value"
    low, high = format(min(known), style), format(max(known), style)
    return low if low == high else f"{low} to {high}"


def column_span(rows: Iterable[Row], column: str, style: str = ".1e") -> str:
    return span((row[column] for row in rows), style)


def series(rows: list[Row], *columns: str) -> dict[tuple[Any, ...], list[Row]]:
    """The rows by their values in `columns`, each series in the table's order."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[column] for column in columns), []).append(row)
    return groups


def finest(rows: list[Row], *columns: str) -> list[Row]:
    """The last row of each series that has at least two meshes."""
    return need(group[-1] for group in series(rows, *columns).values() if len(group) > 1)
