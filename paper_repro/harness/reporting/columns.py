"""This module defines the columns of a table, and the two that say how a solve ended."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ...dg.common.failure import Status

Cell = str | int | float | None
Row = dict[str, Any]
"""A row maps the name of each column to its cell. The column fixes the type of the cell."""


def has_minimiser(row: Row) -> bool:
    """Return whether the row's solve converged. A row without a status counts as converged."""
    return bool(row.get("status", Status.CONVERGED) == Status.CONVERGED)


def has_values(row: Row) -> bool:
    """Return whether the row has computed values.

    A failed case has the values of the point where the solver stopped, if there is such a point.
    """
    return has_minimiser(row) or row.get("stopped_at") in (LOCAL_MINIMUM, LAST_ITERATE)


def is_at_rest(row: Row) -> bool:
    """Return whether the solver converged, reached a local minimum, or stalled at a finite point.

    In these cases more iterations would not change the state, so a claim may judge that state.
    """
    is_stalled = row.get("status") == Status.STALLED and has_values(row)
    return has_minimiser(row) or row.get("stopped_at") == LOCAL_MINIMUM or is_stalled


def always(row: Row) -> bool:
    return True


def never(row: Row) -> bool:
    return False


@dataclass(frozen=True, eq=False)
class Column:
    """A column says how one quantity is stored, checked on reading, and shown.

    Attributes:
        name: The heading in the CSV file, and the key in a `Row`.
        label: The heading for readers. Here, as in all text for readers, TeX stands between dollar
            signs.
        kind: The type of its numbers.
        style: The format of a float in the tables for reading.
        words: Each word that may be stored, with its label. A column with words holds no numbers.
        is_required: A function that says whether a given row must have a value in this column.
        is_positive: If true, a number that is zero or negative is refused.
        is_error: If true, the column holds an error or a distance, and a negative number is
            refused.
        is_exact: If true, its numbers have few digits by nature, so that is no sign of rounding.
        is_shown: If false, the column is left out of the tables for reading.
        is_optional: If true, a file may lack the column.
        default: The value of every row in a file that lacks the column.
    """

    name: str
    label: str
    kind: type[int] | type[float] = float
    style: str = ".4g"
    words: Mapping[str, str] = field(default_factory=dict)
    is_required: Callable[[Row], bool] = has_values
    is_positive: bool = False
    is_error: bool = False
    is_exact: bool = False
    is_shown: bool = True
    is_optional: bool = False
    default: str | None = None

    def shown(self, value: Cell) -> str:
        """Return a cell as the tables for reading show it."""
        if isinstance(value, str):
            return self.words.get(value, value)
        return "" if value is None else format(value, "d" if self.kind is int else self.style)


def words(*names: str) -> dict[str, str]:
    """Return the `words` of a column whose labels are the words themselves, with spaces for "_"."""
    return {name: name.replace("_", " ") for name in names}


# The column `stopped_at` says where a failed solve ended: at a local minimum of an energy that is
# unbounded below, at the last iterate of a solver that gave up, or on its way to infinity.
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
