"""This module writes a `Grid` of texts as a table: for a terminal, in Markdown and in LaTeX."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from .markup import latex, markdown, plain


@dataclass(frozen=True)
class Grid:
    """A grid is a table of finished texts, which may have TeX between dollar signs.

    Attributes:
        header: The heading of each column.
        rows: The cells of each row.
        notes: The footnotes.
        key_count: The number of leading columns that say what a row is about.
        has_sections: If true, the first column is the same over long runs of rows, like a heading.
    """

    header: list[str]
    rows: list[list[str]]
    notes: Sequence[str] = ()
    key_count: int = 1
    has_sections: bool = False


def text_table(content: Grid, title: str) -> str:
    """Return a table with aligned columns, for a terminal."""
    lines = [[plain(text) for text in line] for line in (content.header, *content.rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligned = ("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)
    return "\n".join([plain(title), *aligned, *map(plain, content.notes)])


def markdown_table(content: Grid) -> str:
    """Return a grid as a Markdown table, with its footnotes below it."""
    lines = [[markdown(text) for text in line] for line in (content.header, *content.rows)]
    notes = "".join(f"\n{markdown(note)}\n" for note in content.notes)
    return pipe_table(lines) + notes


def pipe_table(lines: list[list[str]]) -> str:
    """Return a Markdown table of cells that are Markdown already. The first line is its header."""
    header, *rows = lines
    return "".join(f"| {' | '.join(line)} |\n" for line in (header, ["---"] * len(header), *rows))


_PAGE_WIDTH = 330
"""The text of LaTeX's `article` class is this many points wide, less a paragraph's indent."""

_PAGE_HEIGHT = 480
"""The text of that class is this many points high, less some room for a caption."""

LONG = "This table is longer than a page. Input it outside a float, where pages can break."


@dataclass(frozen=True)
class _TypeSize:
    """A size of type has these measures, in points, from which we estimate the size of a table.

    Attributes:
        command: The LaTeX command that selects it, without the backslash.
        digit: The width of a digit, which few of our letters exceed.
        line: The distance between two lines.
        gap: The space on either side of a column.
    """

    command: str
    digit: float
    line: float
    gap: float

    def width(self, lengths: list[int]) -> float:
        """Return the width of a table whose columns have these numbers of characters."""
        return sum(self.digit * length + 2 * self.gap for length in lengths)


# These are the sizes of type in a 10 pt article, largest first. The gaps are our own choice.
_TYPE_SIZES = (
    _TypeSize("normalsize", 5.0, 12, 6),
    _TypeSize("small", 4.63, 11, 4),
    _TypeSize("footnotesize", 4.25, 9.5, 3),
    _TypeSize("scriptsize", 3.99, 8, 2.5),
)


def latex_table(content: Grid, title: str) -> str:
    """Return a table for LaTeX's `input`, which needs no package and fits the `article` class.

    It has the largest type with which it fits a page. If no type is small enough, the table is cut
    into parts.
    """
    lines = [content.header, *content.rows]
    lengths = [max(len(plain(text)) for text in column) for column in zip(*lines, strict=True)]
    sections = len({line[0] for line in content.rows}) if content.has_sections else 0
    if sections:
        lengths[0] = 0  # The first column becomes headings, which take no width.

    def fits(size: _TypeSize) -> bool:
        # A section's heading takes a line and a half with its rule, and a note about two lines.
        height = size.line * (len(lines) + 1.5 * sections + 2 * len(content.notes))
        return size.width(lengths) <= _PAGE_WIDTH and height <= _PAGE_HEIGHT

    size = next(filter(fits, _TYPE_SIZES), _TYPE_SIZES[-1])
    most_rows = int(_PAGE_HEIGHT / size.line) - 1 - sections
    groups = _column_groups(content, lengths, size)
    parts = [
        _tabular([content.header, *content.rows[top : top + most_rows]], columns, bool(sections))
        for columns in groups
        for top in range(0, len(content.rows), most_rows)
    ]
    line_count = len(groups) * len(lines)
    return (
        f"% {plain(title)}\n"
        + f"% {LONG}\n" * (line_count * size.line > _PAGE_HEIGHT)
        + rf"{{\{size.command}\setlength{{\tabcolsep}}{{{size.gap:g}pt}}%"
        + "\n"
        + "\\par\\medskip\n".join(parts)
        + "".join(f"\\par\\smallskip {latex(note)}\n" for note in content.notes)
        + "\\par}\n"
    )


def _column_groups(content: Grid, lengths: list[int], size: _TypeSize) -> list[list[int]]:
    """Split the indices of the columns into groups that fit the page, each led by the keys."""
    keys = list(range(content.key_count))
    groups = [keys]
    for index in range(content.key_count, len(lengths)):
        is_full = size.width([lengths[i] for i in (*groups[-1], index)]) > _PAGE_WIDTH
        if is_full and groups[-1] != keys:
            groups.append(keys)
        groups[-1] = [*groups[-1], index]
    return groups


def _tabular(lines: list[list[str]], columns: list[int], has_sections: bool) -> str:
    """Return one `tabular` of the chosen columns. With sections, the first one becomes headings."""
    shown = columns[has_sections:]
    strut = r"\rule{0pt}{2.6ex}"

    def row(line: list[str]) -> str:
        return " & ".join(latex(line[index]) for index in shown) + r" \\"

    body = [r"\hline", strut + row(lines[0])]
    for heading, section in groupby(lines[1:], lambda line: line[0] if has_sections else ""):
        body.append(r"\hline")
        if heading:
            body.append(
                rf"\multicolumn{{{len(shown)}}}{{l}}{{{strut}\emph{{{latex(heading)}}}}} \\"
            )
        body += map(row, section)
    return "\n".join(
        [rf"\begin{{tabular}}{{{'r' * len(shown)}}}", *body, r"\hline", "\\end{tabular}\n"]
    )
