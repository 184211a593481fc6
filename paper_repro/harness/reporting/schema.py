"""What a stored table is: its columns, and how far a recomputed value may lie from a stored one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from .columns import Cell, Column, Row

Tables = dict[str, list[Row]]

TABLE_FORMAT = 2


@dataclass(frozen=True)
class Tolerance:
    relative: float = 0.0
    absolute: float = 0.0

    def allowed(self, stored: float) -> float:
        return self.absolute + self.relative * abs(stored)


def unique_minimiser(row: Row, column: Column) -> Tolerance:
    """The default. docs/regression.md gives the reason for each tolerance."""
    special = {
        "energy": Tolerance(1e-8),
        "order": Tolerance(absolute=1e-3),
        "iterations": Tolerance(absolute=3),
    }
    return special.get(column.name, Tolerance() if column.kind is int else Tolerance(1e-5, 1e-11))


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    keys: tuple[Column, ...]
    """What tells the rows apart. Where there is an `order`, the mesh `n` comes last."""
    values: tuple[Column, ...]
    tolerance: Callable[[Row, Column], Tolerance] = unique_minimiser
    layout: str | None = "rows"
    """For reading: "rows", "finest" (mesh only), "by_mesh", or None for the CSV file alone."""
    rows_in_case: Callable[[Row], int] = lambda key: 1
    is_grid: bool = True
    """Whether a run has a row for every combination of the keys."""
    variant_of: str | None = None
    """The table whose cases it repeats under other readings."""
    may_run_off: Callable[[Row], bool] = lambda key: False
    """Whether rounding decides between a local minimum and infinity, in an unbounded energy."""

    def variant(self, name: str, title: str) -> "Table":
        return replace(
            self, name=name, title=title, layout="finest", is_grid=False, variant_of=self.name
        )

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.keys + self.values

    def has(self, name: str) -> bool:
        return any(column.name == name for column in self.columns)

    def key(self, row: Row) -> tuple[Cell, ...]:
        """Also of a case, which may leave out what has a default or differs among its rows."""
        return tuple(row.get(column.name, column.default) for column in self.keys)

    def describe(self, row: Row) -> str:
        return " ".join(
            f"{column.name}={value:g}" if isinstance(value, float) else f"{column.name}={value}"
            for column, value in zip(self.keys, self.key(row), strict=True)
            if value != column.default
        )

    def sorted(self, rows: list[Row]) -> list[Row]:
        return sorted(rows, key=lambda row: [0 if v is None else v for v in self.key(row)])
