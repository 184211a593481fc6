"""This module defines a table: its columns, and how far a value may move when it is recomputed.

It also has the two columns that say how a solve ended, `STATUS` and `STOPPED_AT`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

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


Tables = dict[str, list[Row]]
"""This maps the name of each table to its rows."""

TABLE_FORMAT = 2
"""This is the version of the CSV tables that we write. docs/formats.md describes each version."""


@dataclass(frozen=True)
class Tolerance:
    """A recomputed value agrees if |new − stored| ≤ absolute + relative · |stored|."""

    relative: float = 0.0
    absolute: float = 0.0

    def allowed(self, stored: float) -> float:
        return self.absolute + self.relative * abs(stored)


def unique_minimiser(row: Row, column: Column) -> Tolerance:
    """Return the default tolerance, which suits a unique or well separated minimiser.

    docs/regression.md gives the reason for each number.
    """
    special = {
        "energy": Tolerance(1e-8),
        "order": Tolerance(absolute=1e-3),
        "iterations": Tolerance(absolute=3),
    }
    return special.get(column.name, Tolerance() if column.kind is int else Tolerance(1e-5, 1e-11))


@dataclass(frozen=True)
class Table:
    """A table describes one CSV file. Its rows are held apart from it, in `Tables`.

    Attributes:
        name: The name of its files, without the suffix.
        title: The heading for readers.
        keys: The columns that tell the rows apart. In a table with the column `order`, the mesh `n`
            must come last.
        values: The columns that are computed.
        tolerance: A function that gives the tolerance of `check` for a stored row and a column.
        layout: The form for reading. "rows" shows every row, "finest" only those of the finest
            mesh, and "by_mesh" the errors and orders with a column for each mesh. With None, only
            the CSV file is written.
        rows_in_case: A function that gives the number of rows of the case with a given key. If
            there are several, the last key tells them apart.
        is_grid: If true, a run has a row for every combination of the values of the keys.
        variant_of: The name of the table whose cases this one repeats under other interpretations.
        may_run_off: A function that says, for a row with an unbounded energy, whether rounding
            decides if the solver stops at a local minimum or runs off to infinity.
    """

    name: str
    title: str
    keys: tuple[Column, ...]
    values: tuple[Column, ...]
    tolerance: Callable[[Row, Column], Tolerance] = unique_minimiser
    layout: Literal["rows", "finest", "by_mesh"] | None = "rows"
    rows_in_case: Callable[[Row], int] = lambda key: 1
    is_grid: bool = True
    variant_of: str | None = None
    may_run_off: Callable[[Row], bool] = lambda key: False

    def variant(self, name: str, title: str) -> "Table":
        """Return a table with the same columns, for these cases under other interpretations."""
        return replace(
            self, name=name, title=title, layout="finest", is_grid=False, variant_of=self.name
        )

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.keys + self.values

    def has(self, name: str) -> bool:
        return any(column.name == name for column in self.columns)

    def key(self, row: Row) -> tuple[Cell, ...]:
        """Return the values of the key columns in a row, or in the key of a case.

        A column that is left out takes its default. The key of a case leaves out the columns that
        have their default, and the one that varies among its rows.
        """
        return tuple(row.get(column.name, column.default) for column in self.keys)

    def describe(self, row: Row) -> str:
        """Return the key of a row for a message, as in "penalty=linear alpha=20 n=4"."""
        return " ".join(
            f"{column.name}={value:g}" if isinstance(value, float) else f"{column.name}={value}"
            for column, value in zip(self.keys, self.key(row), strict=True)
            if value != column.default
        )

    def sorted(self, rows: list[Row]) -> list[Row]:
        """Return the rows in the order of their keys, in which an empty cell counts as zero."""
        return sorted(rows, key=lambda row: [0 if v is None else v for v in self.key(row)])
