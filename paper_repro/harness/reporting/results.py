"""This module reads a folder of stored tables, and finds out whether rows or digits were lost."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from .. import InputError
from .contents import Contents
from .records import Record, read_records
from .schema import Row, Table, Tables, has_values
from .tables import DIGITS, read_table

_ROUNDED_DIGITS = 8
"""A column counts as rounded if it has three or more distinct numbers, and none has more digits
than this. By chance, three stored numbers all end in three zeros once in 10⁹ times."""


@dataclass(frozen=True)
class Results:
    """The results are the stored tables of one folder, with their run records.

    Attributes:
        contents: The tables, figures and claims that are declared.
        folder: The folder of the CSV files.
        tables: The rows of each declared table that the folder has.
        records: The run records that were found, by the name of their experiment.
    """

    contents: Contents
    folder: Path
    tables: Tables
    records: dict[str, Record]

    @classmethod
    def read(cls, contents: Contents, folder: Path, skip: Iterable[str] = ()) -> "Results":
        """Read the declared tables that `folder` has, except those of the experiments in `skip`."""
        skipped = set(skip)
        paths = {n: folder / f"{n}.csv" for n, by in contents.owners.items() if by not in skipped}
        tables = {n: read_table(contents.tables[n], p) for n, p in paths.items() if p.exists()}
        ours = set(contents.owners.values()) - skipped
        # The records lie beside the folder, unless someone has gathered everything in it.
        places = (folder, folder.resolve().parent / "records")
        files = (place / f"{name}.json" for place in places for name in sorted(ours))
        records = read_records(path for path in files if path.exists())
        return cls(contents, folder, tables, {record["experiment"]: record for record in records})

    def recorded_cases(self, name: str) -> list[Row] | None:
        """Return the keys of a table's cases by its run record, or None if it has no record."""
        record = self.records.get(self.contents.owners[name])
        if record is None:
            return None
        return [entry["case"] for entry in record["cases"] if entry["table"] == name]

    def expected_cases(self, name: str) -> list[Row]:
        """Return the keys of the cases that a table ought to have.

        They are those of its record. Without a record, they are inferred from the table's own rows.
        """
        cases, rows = self.recorded_cases(name), self.tables.get(name)
        if cases is None:
            return _grid_cases(self.contents.tables[name], rows) if rows else []
        return cases

    def require_whole(self) -> None:
        """Raise an `InputError` if a table has lost or gained a row."""
        for name, rows in self.tables.items():
            if gaps := mismatches(self.contents.tables[name], rows, self.expected_cases(name)):
                is_recorded = self.recorded_cases(name) is not None
                by = f", by the record {self.contents.owners[name]}.json" if is_recorded else ""
                raise InputError(f"{self.folder / name}.csv: {gaps[0]}{by}")

    def rounding(self, name: str) -> str | None:
        """Return a sentence on the columns of a table that have lost digits, if any have."""
        table, digits = self.contents.tables[name], {}
        for column in table.values:
            values = {row[column.name] for row in self.tables[name]} - {None, 0}
            if column.kind is float and not (column.words or column.is_exact) and len(values) > 2:
                digits[column.name] = max(map(_significant_digits, values))
        if not (rounded := {column: n for column, n in digits.items() if n <= _ROUNDED_DIGITS}):
            return None
        return (
            f"{name}.csv is rounded to at most {max(rounded.values())} digits in "
            f"{', '.join(rounded)}, as a spreadsheet saves what it displays: we store {DIGITS}"
        )

    @property
    def warnings(self) -> list[str]:
        """These sentences name the tables that are rounded, and those that have no record."""
        found = [f"{text}. Verdicts may differ." for n in self.tables if (text := self.rounding(n))]
        if unrecorded := [name for name in self.tables if self.recorded_cases(name) is None]:
            found.append(f"No run record vouches that these are whole: {', '.join(unrecorded)}.")
        return found


def mismatches(table: Table, rows: list[Row], cases: list[Row]) -> list[str]:
    """Return a line for each case that lacks rows, and one more if some rows belong to no case."""
    lines, unclaimed = [], len(rows)
    for case in cases:
        given = [column for column in table.keys if column.name in case or column.is_optional]
        found = [r for r in rows if all(r[c.name] == case.get(c.name, c.default) for c in given)]
        unclaimed -= len(found)
        # A case that failed without values has a single row, whatever its table.
        expected = table.rows_in_case(case) if found and has_values(found[0]) else 1
        if len(found) < expected:
            count = f": {len(found)} of {expected}" if found else ""
            lines.append(f"missing row for {table.describe(case)}{count}")
        else:
            unclaimed += len(found) - expected
    return lines + [f"{unclaimed} rows belong to no case"] * (unclaimed > 0)


def _grid_cases(table: Table, rows: list[Row]) -> list[Row]:
    """Return the keys of the cases that the rows themselves suggest.

    For a table that `is_grid`, these are all combinations of the values in its key columns, so that
    a lost row shows as a hole.
    """
    names = [column.name for column in table.keys]
    if table.rows_in_case(rows[0]) > 1:
        keys = dict.fromkeys(table.key(row)[:-1] for row in rows)
        return [dict(zip(names[:-1], key, strict=True)) for key in keys]
    if not table.is_grid:
        return [{name: row[name] for name in names} for row in rows]
    # Rows that lack a key, as continuous elements lack α, form a grid of their own.
    cases = []
    for lacks_key in (False, True):
        group = [row for row in rows if (None in table.key(row)) == lacks_key]
        values = [
            dict.fromkeys(r[name] for r in (rows if name == "n" else group)) for name in names
        ]
        cases += [dict(zip(names, key, strict=True)) for key in product(*values)]
    return cases


def _significant_digits(value: float) -> int:
    return len(f"{abs(value):.{DIGITS - 1}e}".partition("e")[0].replace(".", "").rstrip("0"))
