"""Tables as CSV: the one stored form, from which everything else is drawn."""

import csv
import io
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from ..errors import InputError
from .schema import TABLES, WORDS, Row, Table, Tables, kind_of
from .spreadsheet import parse_number, read_cells

_DIGITS = 11
_KNOWN_WHEN_FAILED = ("h", "triangles", "exact_energy", "unknowns")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()


def as_csv(table: Table, rows: list[Row]) -> str:
    cells = ([_format(row[column]) for column in table.columns] for row in rows)
    return csv_text(table.columns, cells)


def finish(table: Table, rows: list[Row]) -> list[Row]:
    """Computed rows as they will be read back: sorted, rounded, and with their orders."""
    finished = table.sorted([{c: _stored(c, row.get(c)) for c in table.columns} for row in rows])
    if "order" in table.values:
        for row, order in zip(finished, orders(table, finished), strict=True):
            row["order"] = _stored("order", order)
    return finished


def orders(table: Table, rows: list[Row]) -> list[float | None]:
    """The experimental order of each of the sorted rows, against the next coarser mesh."""
    found: list[float | None] = []
    for coarse, fine in zip([None, *rows], rows, strict=False):
        follows = coarse is not None and table.key(coarse)[:-1] == table.key(fine)[:-1]
        if coarse is not None and follows and coarse["w12_error"] and fine["w12_error"]:
            gain = math.log(coarse["w12_error"] / fine["w12_error"])
            found.append(gain / math.log(fine["n"] / coarse["n"]))
        else:
            found.append(None)
    return found


def read_table(table: Table, path: Path) -> list[Row]:
    rows: dict[tuple[Any, ...], Row] = {}
    for line, cells in read_cells(path, table.columns):
        row = {}
        for column, text in cells.items():
            try:
                row[column] = _parse(column, text)
            except ValueError as error:
                raise InputError(f"{path}, line {line}, column {column}: {error}") from None
        if blank := [c for c in table.columns if row[c] is None and _is_required(table, row, c)]:
            raise InputError(f"{path}, line {line}: no value for {', '.join(blank)}")
        if table.key(row) in rows:
            raise InputError(f"{path}, line {line}: a second row for {table.describe(row)}")
        rows[table.key(row)] = row
    return table.sorted(list(rows.values()))


def read_tables(folder: Path, skip: Iterable[str] = ()) -> Tables:
    """Those of our tables that `folder` has."""
    paths = {name: folder / f"{name}.csv" for name in TABLES if name not in skip}
    return {name: read_table(TABLES[name], path) for name, path in paths.items() if path.exists()}


def require_whole(table: Table, rows: list[Row], path: Path) -> None:
    """A run computes every combination of its keys, so a gap is a lost row."""
    if table.name == "area_ratios":
        for (panel, n), count in Counter((row["panel"], row["n"]) for row in rows).items():
            if count != 4 * n * n and select(rows, panel=panel, status="converged"):
                raise InputError(f"{path}: missing row: panel {panel} has {count} of {4 * n * n}")
        return
    meshes = {row["n"] for row in rows}
    present = {table.key(row) for row in rows}
    for is_continuous in (False, True):
        group = [row for row in rows if (row.get("penalty") == "none") == is_continuous]
        values = [meshes if key == "n" else {row[key] for row in group} for key in table.keys]
        if lost := set(product(*values)) - present:
            row = dict(zip(table.keys, min(lost), strict=True))
            raise InputError(f"{path}: missing row for {table.describe(row)}")


def select(rows: list[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if all(row[column] == value for column, value in wanted.items())]


def _is_required(table: Table, row: Row, column: str) -> bool:
    if column == "alpha":
        return row.get("penalty") != "none"
    if column in (*table.keys, "status", *_KNOWN_WHEN_FAILED):
        return True
    return column != "order" and row.get("status", "converged") == "converged"


def _parse(column: str, text: str) -> Any:
    if not text:
        return None
    if column in WORDS and text.lower() not in WORDS[column]:
        raise ValueError(f"{text!r} is not one of {', '.join(WORDS[column])}")
    if kind_of(column) is str:
        return text.lower()
    number = parse_number(text)
    if column in ("n", "h", "alpha", "triangles") and number <= 0:
        raise ValueError(f"{text!r} is not positive")
    if column.endswith("_error") and number < 0:
        raise ValueError(f"{text!r} is negative")
    if kind_of(column) is int and not number.is_integer():
        raise ValueError(f"{text!r} is not a whole number")
    return kind_of(column)(number)


def _stored(column: str, value: Any) -> Any:
    try:
        return _parse(column, _format(value))
    except ValueError as error:
        raise ArithmeticError(f"the computed {column} cannot be stored: {error}") from None


def _format(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.{_DIGITS}g}" if isinstance(value, float) else str(value)
