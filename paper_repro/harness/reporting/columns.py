"""What a column of a table is, and the two columns that say how a solve ended."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ...dg.common.failure import Status

Cell = str | int | float | None
Row = dict[str, Any]
"""Cells by the name of their column, which alone fixes the type of each."""


def has_minimiser(row: Row) -> bool:
    """Also true of a case that minimises nothing."""
    return bool(row.get("status", Status.CONVERGED) == Status.CONVERGED)


def has_values(row: Row) -> bool:
    """A failed case has those of the point where the solver stopped, if there is one."""
    return has_minimiser(row) or row.get("stopped_at") in (LOCAL_MINIMUM, LAST_ITERATE)


def is_at_rest(row: Row) -> bool:
    """Whether the solver could go no further: at a minimum, be it only a local one, or stalled."""
    is_stalled = row.get("status") == Status.STALLED and has_values(row)
    return has_minimiser(row) or row.get("stopped_at") == LOCAL_MINIMUM or is_stalled


def always(row: Row) -> bool:
    return True


def never(row: Row) -> bool:
    return False


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    label: str
    """For readers. Here and in all such text, TeX stands between dollar signs."""
    kind: type[int] | type[float] = float
    style: str = ".4g"
    words: Mapping[str, str] = field(default_factory=dict)
    """Makes it a text column: each word that may be stored, and its label."""
    is_required: Callable[[Row], bool] = has_values
    is_positive: bool = False
    is_error: bool = False
    """Never negative."""
    is_exact: bool = False
    """Its numbers are short by nature, and not by rounding."""
    is_shown: bool = True
    """False keeps it out of the tables for reading."""
    is_optional: bool = False
    default: str | None = None
    """A file without an optional column has this in every row."""

    def shown(self, value: Cell) -> str:
        if isinstance(value, str):
            return self.words.get(value, value)
        return "" if value is None else format(value, "d" if self.kind is int else self.style)


def words(*names: str) -> dict[str, str]:
    """Words that are their own labels."""
    return {name: name.replace("_", " ") for name in names}


LOCAL_MINIMUM, LAST_ITERATE, INFINITY = "local_minimum", "last_iterate", "infinity"

STATUS = Column("status", "Status", words=words(*Status), is_required=always)
STOPPED_AT = Column(
    "stopped_at",
    "Stopped at",
    words=words(LOCAL_MINIMUM, LAST_ITERATE, INFINITY),
    is_required=never,
    is_shown=False,
    is_optional=True,
)
