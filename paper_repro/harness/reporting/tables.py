"""Tables as CSV: the one stored form, from which everything else is drawn."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence, Set
from pathlib import Path

from ...dg.common.failure import Status
from .. import InputError
from .columns import STATUS, Cell, Column, Row, has_minimiser
from .readings import COMBINED
from .schema import Table

DIGITS = 11


def csv_text(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()


def as_csv(table: Table, rows: list[Row]) -> str:
    """An optional column is left out while it has only its default, unless variants vary it."""
    names = [
        column.name
        for column in table.columns
        if not column.is_optional
        or (table.variant_of and column.name in COMBINED)
        or any(row[column.name] != column.default for row in rows)
    ]
    return csv_text(names, ([_format(row[name]) for name in names] for row in rows))


def finish(table: Table, rows: list[Row]) -> list[Row]:
    """Computed rows as they will be read back: sorted, rounded, and with their orders."""
    finished = table.sorted(
        [{c.name: _stored(c, row.get(c.name, c.default)) for c in table.columns} for row in rows]
    )
    if table.has("order"):
        for row, order in zip(finished, orders(table, finished), strict=True):
            row["order"] = None if order is None else float(_format(order))
    return finished


def orders(table: Table, rows: list[Row]) -> list[float | None]:
    """The experimental order of each of the sorted rows, against the next coarser mesh."""

    def order(coarse: Row, fine: Row) -> float | None:
        follows = table.key(coarse)[:-1] == table.key(fine)[:-1]
        is_solved = has_minimiser(coarse) and has_minimiser(fine)
        return order_between(coarse, fine) if follows and is_solved else None

    return [None, *map(order, rows, rows[1:])]


def order_between(coarse: Row, fine: Row, error: str = "w12_error") -> float | None:
    if not (coarse[error] and fine[error]):
        return None
    return math.log(coarse[error] / fine[error]) / math.log(fine["n"] / coarse["n"])


def read_table(table: Table, path: Path) -> list[Row]:
    rows: dict[tuple[Cell, ...], Row] = {}
    needed = [column.name for column in table.columns if not column.is_optional]
    optional = [column.name for column in table.columns if column.is_optional]
    lines = read_cells(path, needed, optional)
    marks = decimal_marks(text for _, cells in lines for text in cells.values())
    for line, cells in lines:
        row: Row = {}
        for column in table.columns:
            try:
                row[column.name] = _parse(column, cells.get(column.name, column.default), marks)
            except ValueError as error:
                raise InputError(f"{path}, line {line}, column {column.name}: {error}") from None
        if blank := [
            c.name for c in table.columns if row[c.name] is None and _needs(table, row, c)
        ]:
            raise InputError(f"{path}, line {line}: no value for {', '.join(blank)}")
        if table.key(row) in rows:
            raise InputError(f"{path}, line {line}: a second row for {table.describe(row)}")
        rows[table.key(row)] = row
    return table.sorted(list(rows.values()))


def select(rows: Iterable[Row], **wanted: Cell) -> list[Row]:
    return [row for row in rows if all(row[column] == value for column, value in wanted.items())]


def _needs(table: Table, row: Row, column: Column) -> bool:
    """A key is needed in a failed case too."""
    return column.is_required(row | {"status": Status.CONVERGED} if column in table.keys else row)


def _parse(column: Column, text: str | None, marks: set[str]) -> Cell:
    if not text:
        return None
    if column.words:
        if text.lower() not in column.words:
            raise ValueError(f"{text!r} is not one of {', '.join(column.words)}")
        return Status(text.lower()) if column is STATUS else text.lower()
    number = parse_number(text, marks)
    if column.is_positive and number <= 0:
        raise ValueError(f"{text!r} is not positive")
    if column.is_error and number < 0:
        raise ValueError(f"{text!r} is negative")
    if column.kind is int and not number.is_integer():
        raise ValueError(f"{text!r} is not a whole number")
    return column.kind(number)


def _stored(column: Column, value: Cell) -> Cell:
    try:
        return _parse(column, _format(value), {"."})
    except ValueError as error:
        raise ArithmeticError(f"the computed {column.name} cannot be stored: {error}") from None


def _format(value: Cell) -> str:
    if value is None:
        return ""
    return f"{value:.{DIGITS}g}" if isinstance(value, float) else str(value)


_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+\-\N{MINUS SIGN}]?[1-9]\d{0,2}([.,])\d{3}")


def read_cells(
    path: Path, columns: Sequence[str], optional: Sequence[str] = ()
) -> list[tuple[int, dict[str, str]]]:
    """The line number and the named cells of each row. Other columns are ignored."""
    try:
        # Our names and numbers are ASCII, so a title in a legacy code page does no harm.
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            lines = file.readlines()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    start, delimiter, header = _find_header(path, lines, columns)
    columns = [*columns, *(column for column in optional if column in header)]
    if repeated := [column for column in columns if header.count(column) > 1]:
        raise InputError(f"{path} has the column {', '.join(repeated)} twice")
    reader = csv.reader(lines[start + 1 :], delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            number, cells = start + 1 + reader.line_num, [cell.strip() for cell in cells]
            if not any(cells):
                continue
            if any(cells[len(header) :]):
                raise InputError(f"{path}, line {number}: more cells than the header has columns")
            named = dict(zip(header, cells, strict=False))
            rows.append((number, {column: named.get(column, "") for column in columns}))
    except csv.Error as error:
        raise InputError(f"{path}, line {start + 1 + reader.line_num}: {error}") from None
    if not rows:
        raise InputError(f"{path} has no rows")
    return rows


def decimal_marks(numbers: Iterable[str]) -> set[str]:
    """The decimal marks of those numbers that can be read in only one way, or else the point."""
    clear = (text for text in numbers if not _MAYBE_THOUSANDS.fullmatch(text))
    return {mark for text in clear for mark in ".," if mark in text} or {"."}


def parse_number(text: str, marks: Set[str] = frozenset(".")) -> float:
    """Read a number with a decimal point or comma. NaN and infinities are refused.

    So is a number like 5,120, unless its mark is the only one of the file's decimal `marks`.
    """
    if (grouped := _MAYBE_THOUSANDS.fullmatch(text)) and marks != {grouped[1]}:
        raise ValueError(f"{text!r} is ambiguous: save the file without thousands separators")
    plain = text.replace("\N{MINUS SIGN}", "-").replace(",", ".")
    if not _NUMBER.fullmatch(plain) or not math.isfinite(float(plain)):
        raise ValueError(f"{text!r} is not a finite number")
    return float(plain)


def _find_header(
    path: Path, lines: list[str], columns: Sequence[str]
) -> tuple[int, str, list[str]]:
    """A title or a `sep=` line may stand above the header."""
    if not any(line.strip() for line in lines):
        raise InputError(f"{path} is empty")
    candidates = [
        (number, delimiter, [name.strip(' \t\n"\xa0').lower() for name in line.split(delimiter)])
        for number, line in enumerate(lines[:10])
        for delimiter in ",;\t|"
    ]
    best = max(candidates, key=lambda candidate: len(set(candidate[2]) & set(columns)))
    missing = [column for column in columns if column not in best[2]]
    if len(missing) == len(columns):
        raise InputError(
            f"{path} has no header with the columns {', '.join(columns)}: "
            "save it as CSV in UTF-8, and not as UTF-16 or as a workbook"
        )
    if missing:
        raise InputError(f"{path} lacks the column {', '.join(missing)}")
    return best
