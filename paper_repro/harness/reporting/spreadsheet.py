"""Reading a CSV file, however a spreadsheet or Windows has saved it."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterable, Sequence, Set
from pathlib import Path

from ..errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+\-\N{MINUS SIGN}]?[1-9]\d{0,2}([.,])\d{3}")


def read_cells(
    path: Path, columns: Sequence[str], optional: Sequence[str] = ()
) -> list[tuple[int, dict[str, str]]]:
    """The line number and the named cells of each row. Other columns are ignored."""
    lines = io.StringIO(_decode(path), newline=None).readlines()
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


def _decode(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if not is_wide and b"\0" in data:
        raise InputError(f"{path} is not text, or UTF-16 without its mark: save it as CSV in UTF-8")
    # Names and numbers are ASCII, which legacy code pages leave as it is.
    return data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")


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
    if missing := [column for column in columns if column not in best[2]]:
        raise InputError(f"{path} lacks the column {', '.join(missing)}")
    return best
