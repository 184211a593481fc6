"""Tables for LaTeX that need no package, and fit a page of the `article` class."""

from dataclasses import dataclass
from itertools import groupby

from .columns import Row
from .layout import Grid, grid
from .markup import latex, plain
from .schema import Table

# In points: the text less a paragraph's indent, and less room for a caption.
_WIDTH, _HEIGHT = 330, 480
LONG = "This table is longer than a page. Input it outside a float, where pages can break."


@dataclass(frozen=True)
class _Size:
    command: str
    digit: float
    """The width of a digit, which few of our letters exceed."""
    line: float
    gap: float

    def width(self, lengths: list[int]) -> float:
        return sum(self.digit * length + 2 * self.gap for length in lengths)


_SIZES = (
    _Size("normalsize", 5.0, 12, 6),
    _Size("small", 4.63, 11, 4),
    _Size("footnotesize", 4.25, 9.5, 3),
    _Size("scriptsize", 3.99, 8, 2.5),
)


def as_latex(table: Table, rows: list[Row]) -> str:
    """Return a table for `\\input`. If no size of type fits it on a page, it is cut into parts."""
    content = grid(table, rows)
    lines = [content.header, *content.rows]
    lengths = [max(len(plain(text)) for text in column) for column in zip(*lines, strict=True)]
    sections = len({line[0] for line in content.rows}) if content.has_sections else 0
    if sections:
        lengths[0] = 0

    def fits(size: _Size) -> bool:
        height = size.line * (len(lines) + 1.5 * sections + 2 * len(content.notes))
        return size.width(lengths) <= _WIDTH and height <= _HEIGHT

    size = next(filter(fits, _SIZES), _SIZES[-1])
    most_rows = int(_HEIGHT / size.line) - 1 - sections
    parts = [
        _tabular([content.header, *content.rows[top : top + most_rows]], columns, bool(sections))
        for columns in _column_groups(content, lengths, size)
        for top in range(0, len(content.rows), most_rows)
    ]
    line_count = len(_column_groups(content, lengths, size)) * len(lines)
    return (
        f"% {plain(table.title)}\n"
        + f"% {LONG}\n" * (line_count * size.line > _HEIGHT)
        + rf"{{\{size.command}\setlength{{\tabcolsep}}{{{size.gap:g}pt}}%"
        + "\n"
        + "\\par\\medskip\n".join(parts)
        + "".join(f"\\par\\smallskip {latex(note)}\n" for note in content.notes)
        + "\\par}\n"
    )


def _column_groups(content: Grid, lengths: list[int], size: _Size) -> list[list[int]]:
    """Each group fits the width, and repeats the keys."""
    keys = list(range(content.key_count))
    groups = [keys]
    for index in range(content.key_count, len(lengths)):
        is_full = size.width([lengths[i] for i in (*groups[-1], index)]) > _WIDTH
        if is_full and groups[-1] != keys:
            groups.append(keys)
        groups[-1] = [*groups[-1], index]
    return groups


def _tabular(lines: list[list[str]], columns: list[int], has_sections: bool) -> str:
    """With sections, the first column becomes headings, which saves its width."""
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
