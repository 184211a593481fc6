"""This module writes and reads tables as CSV, the stored form from which all else is made.

A table may have passed through a spreadsheet. The reader accepts the forms whose meaning is clear,
and refuses the others with an `InputError` that names the cause. docs/formats.md lists both kinds.
"""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence, Set
from pathlib import Path

from ...dg.common.failure import Status
from .. import InputError
from .readings import COMBINED
from .schema import STATUS, Cell, Column, Row, Table, has_minimiser

DIGITS = 11
"""A float is stored with this many significant digits. That is three more than the tightest
relative tolerance of `check` needs, and it leaves out the digits that are only rounding."""

_HEADER_SEARCH_LINES = 10
"""The header must be among this many lines at the top, which leaves room for a title and notes."""

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# In a number such as 5,120 or 5.120, the mark may be a decimal mark or a thousands separator.
_MAYBE_THOUSANDS = re.compile(r"[+\-\N{MINUS SIGN}]?[1-9]\d{0,2}([.,])\d{3}")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()


def as_csv(table: Table, rows: list[Row]) -> str:
    """Return the text of a table's CSV file.

    An optional column is left out if every row has its default. A variant always has the columns of
    the choices in `COMBINED`.
    """
    names = [
        column.name
        for column in table.columns
        if not column.is_optional
        or (table.variant_of and column.name in COMBINED)
        or any(row[column.name] != column.default for row in rows)
    ]
    return csv_text(names, ([_format(row[name]) for name in names] for row in rows))


def finish(table: Table, rows: list[Row]) -> list[Row]:
    """Return computed rows as they will be read back: sorted, rounded, and with their orders.

    Figures and verdicts are then the same, whether they come from a run or from its stored tables.
    """
    finished = table.sorted(
        [{c.name: _as_stored(c, row.get(c.name, c.default)) for c in table.columns} for row in rows]
    )
    if table.has("order"):
        for row, order in zip(finished, orders(table, finished), strict=True):
            row["order"] = None if order is None else float(_format(order))
    return finished


def orders(table: Table, rows: list[Row]) -> list[float | None]:
    """Return the experimental order of each of the sorted rows, against the next coarser mesh.

    The order is None on the coarsest mesh of a series, and if either of the two solves failed.
    """

    def order(coarse: Row, fine: Row) -> float | None:
        follows = table.key(coarse)[:-1] == table.key(fine)[:-1]
        is_solved = has_minimiser(coarse) and has_minimiser(fine)
        return order_between(coarse, fine) if follows and is_solved else None

    return [None, *map(order, rows, rows[1:])]


def order_between(coarse: Row, fine: Row, error: str = "w12_error") -> float | None:
    """Return the order log(e_coarse / e_fine) / log(n_fine / n_coarse) of the column `error`.

    The result is None if either error is zero or missing.
    """
    if not (coarse[error] and fine[error]):
        return None
    return math.log(coarse[error] / fine[error]) / math.log(fine["n"] / coarse["n"])


def read_table(table: Table, path: Path) -> list[Row]:
    """Return the sorted rows of a table's CSV file.

    Raises:
        InputError: The file cannot be read, lacks a column or a value, repeats a row, or has a cell
            that does not suit its column.
    """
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
            c.name for c in table.columns if row[c.name] is None and _is_required(table, row, c)
        ]:
            raise InputError(f"{path}, line {line}: no value for {', '.join(blank)}")
        if table.key(row) in rows:
            raise InputError(f"{path}, line {line}: a second row for {table.describe(row)}")
        rows[table.key(row)] = row
    return table.sorted(list(rows.values()))


def select(rows: Iterable[Row], **wanted: Cell) -> list[Row]:
    """Return the rows that have the wanted value in each of the named columns."""
    return [row for row in rows if all(row[column] == value for column, value in wanted.items())]


def _is_required(table: Table, row: Row, column: Column) -> bool:
    """Return whether the row needs a value in the column. A failed case still needs its keys."""
    return column.is_required(row | {"status": Status.CONVERGED} if column in table.keys else row)


def _parse(column: Column, text: str | None, marks: set[str]) -> Cell:
    """Return the value of a cell, or raise a `ValueError` that says why its column refuses it."""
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


def _as_stored(column: Column, value: Cell) -> Cell:
    """Return a computed value after a round trip through its stored text."""
    try:
        return _parse(column, _format(value), {"."})
    except ValueError as error:
        raise ArithmeticError(f"the computed {column.name} cannot be stored: {error}") from None


def _format(value: Cell) -> str:
    if value is None:
        return ""
    return f"{value:.{DIGITS}g}" if isinstance(value, float) else str(value)


def read_cells(
    path: Path, columns: Sequence[str], optional: Sequence[str] = ()
) -> list[tuple[int, dict[str, str]]]:
    """Return the line number of each row of a CSV file, with the row's text by column.

    The file must have all `columns`, and may have the `optional` ones. Other columns and empty rows
    are ignored.
    """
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
    """Return the decimal marks that the unambiguous numbers use, or the point if they use none."""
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
    """Return the index of the header line, the delimiter, and the header's names in lower case.

    A title or a `sep=` line may stand above the header. So we take the line and the delimiter that
    give the most of the wanted columns.
    """
    if not any(line.strip() for line in lines):
        raise InputError(f"{path} is empty")
    candidates = [
        (number, delimiter, [name.strip(' \t\n"\xa0').lower() for name in line.split(delimiter)])
        for number, line in enumerate(lines[:_HEADER_SEARCH_LINES])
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
