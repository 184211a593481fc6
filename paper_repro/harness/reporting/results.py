"""A folder of stored tables with its run records, and whether it is whole."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from .. import InputError
from .columns import Row, has_values
from .contents import Contents
from .records import Record, read_records
from .schema import Table, Tables
from .tables import DIGITS, read_table

_FEW_DIGITS = 8  # of three computed numbers, one in 10⁹ sets has no more by chance


@dataclass(frozen=True)
class Results:
    contents: Contents
    folder: Path
    tables: Tables
    records: dict[str, Record]
    """By experiment."""

    @classmethod
    def read(cls, contents: Contents, folder: Path, skip: Iterable[str] = ()) -> "Results":
        """Those of our tables that `folder` has, except the ones of the experiments to `skip`."""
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
        """The keys of the cases that the run computed for a table, if it has a record."""
        record = self.records.get(self.contents.owners[name])
        if record is None:
            return None
        return [entry["case"] for entry in record["cases"] if entry["table"] == name]

    def expected_cases(self, name: str) -> list[Row]:
        """Those of the record. Without one, those that leave no hole in the table's grid."""
        cases, rows = self.recorded_cases(name), self.tables.get(name)
        if cases is None:
            return _grid_cases(self.contents.tables[name], rows) if rows else []
        return cases

    def require_whole(self) -> None:
        for name, rows in self.tables.items():
            if gaps := mismatches(self.contents.tables[name], rows, self.expected_cases(name)):
                is_recorded = self.recorded_cases(name) is not None
                by = f", by the record {self.contents.owners[name]}.json" if is_recorded else ""
                raise InputError(f"{self.folder / name}.csv: {gaps[0]}{by}")

    def rounding(self, name: str) -> str | None:
        """A sentence on the columns of a table that have lost digits, if any have."""
        table, digits = self.contents.tables[name], {}
        for column in table.values:
            values = {row[column.name] for row in self.tables[name]} - {None, 0}
            if column.kind is float and not (column.words or column.is_exact) and len(values) > 2:
                digits[column.name] = max(map(_digits, values))
        if not (rounded := {column: n for column, n in digits.items() if n <= _FEW_DIGITS}):
            return None
        return (
            f"{name}.csv is rounded to at most {max(rounded.values())} digits in "
            f"{', '.join(rounded)}, as a spreadsheet saves what it displays: we store {DIGITS}"
        )

    @property
    def warnings(self) -> list[str]:
        found = [f"{text}. Verdicts may differ." for n in self.tables if (text := self.rounding(n))]
        if unrecorded := [name for name in self.tables if self.recorded_cases(name) is None]:
            found.append(f"No run record vouches that these are whole: {', '.join(unrecorded)}.")
        return found


def mismatches(table: Table, rows: list[Row], cases: list[Row]) -> list[str]:
    """How the rows differ from what these cases give."""
    lines, unclaimed = [], len(rows)
    for case in cases:
        given = [column for column in table.keys if column.name in case or column.is_optional]
        found = [r for r in rows if all(r[c.name] == case.get(c.name, c.default) for c in given)]
        unclaimed -= len(found)
        expected = table.rows_in_case(case) if found and has_values(found[0]) else 1
        if len(found) < expected:
            count = f": {len(found)} of {expected}" if found else ""
            lines.append(f"missing row for {table.describe(case)}{count}")
        else:
            unclaimed += len(found) - expected
    return lines + [f"{unclaimed} rows belong to no case"] * (unclaimed > 0)


def _grid_cases(table: Table, rows: list[Row]) -> list[Row]:
    """The cases that the rows themselves suggest."""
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


def _digits(value: float) -> int:
    return len(f"{abs(value):.{DIGITS - 1}e}".partition("e")[0].replace(".", "").rstrip("0"))
