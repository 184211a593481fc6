"""This module lays tables out for reading: in a terminal, in Markdown and in LaTeX.

`grid` turns the rows of a table into a `Grid` of texts, and the `as_` functions write that grid in
one format each. The report takes the same grids.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from ...dg.common.failure import Status
from .markup import latex, markdown, plain
from .readings import CHOICES, OURS, Reading
from .schema import STATUS, Column, Row, Table, has_minimiser, has_values
from .tables import select

# These are the footnotes on the values of a failed case.
_FAILURE_NOTES = {
    Status.UNBOUNDED: "the energy has no minimum. Any values are those of a local minimum, at "
    "which the solver stopped",
    Status.STALLED: "the solver made no more progress, and had not met its stopping rule. Any "
    "values are those of its last point",
    Status.MAX_ITERATIONS: "the solver met our limit on its work. Any values are those of its last "
    "point",
}
_OTHER_FAILURE_NOTE = "the solver failed. Any values are those of its last point"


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


def grid(table: Table, rows: list[Row]) -> Grid:
    """Return the rows in the table's `layout`.

    Rows of several interpretations are grouped under a first column that names each.
    """
    notes = []
    if table.layout == "finest":
        meshes = sorted({row["n"] for row in rows})
        rows = select(rows, n=meshes[-1])
        notes.append(
            f"On the mesh $n = {meshes[-1]}$." + " The CSV file has all." * bool(meshes[1:])
        )
    readings = [Reading.of(row) for row in rows] if table.has("solver") else [OURS]
    if len(set(readings)) == 1 and readings[0] != OURS:
        notes.append(f"This is not our default interpretation of the paper: {readings[0].label}.")
    if table.layout == "by_mesh":
        return _by_mesh(table, rows, notes)

    hidden = {*CHOICES} if table.has("solver") else set()
    hidden |= {"n"} if table.layout == "finest" else set()
    columns = [c for c in table.columns if c.is_shown and c.name not in hidden]
    header, lines = [c.label for c in columns], [[cell(c, row) for c in columns] for row in rows]
    key_count = sum(column in table.keys for column in columns)
    if len(set(readings)) > 1:
        order = list(dict.fromkeys(readings))
        pairs = sorted(zip(readings, lines, strict=True), key=lambda pair: order.index(pair[0]))
        header, lines = (
            ["Interpretation", *header],
            [[reading.label, *line] for reading, line in pairs],
        )
        key_count += 1
    return Grid(header, lines, notes + failure_notes(rows), key_count, len(set(readings)) > 1)


def cell(column: Column, row: Row) -> str:
    """Return the text of a cell. The status of a failed case with values gets a footnote's star."""
    is_marked = column is STATUS and has_values(row) and not has_minimiser(row)
    return column.shown(row[column.name]) + "*" * is_marked


def failure_notes(rows: list[Row]) -> list[str]:
    """Return a footnote for each status that `cell` marks with a star in these rows."""
    statuses = {row["status"] for row in rows if has_values(row) and not has_minimiser(row)}
    return [
        f"* {STATUS.shown(status).capitalize()}: {_FAILURE_NOTES.get(status, _OTHER_FAILURE_NOTE)}."
        for status in sorted(statuses)
    ]


def _by_mesh(table: Table, rows: list[Row], notes: list[str]) -> Grid:
    """Return a grid with two lines for each method: the error on each mesh, and its order."""
    methods = [column for column in table.keys[:-1] if not column.is_optional]
    meshes = sorted({row["n"] for row in rows})
    series: dict[tuple[object, ...], dict[int, Row]] = {}
    for row in rows:
        series.setdefault(table.key(row)[:-1], {})[row["n"]] = row
    lines = []
    for by_mesh in series.values():
        errors = {
            n: f"{row['w12_error']:.3e}" if has_minimiser(row) else STATUS.shown(row["status"])
            for n, row in by_mesh.items()
        }
        orders = {
            n: f"{row['order']:.2f}" for n, row in by_mesh.items() if row["order"] is not None
        }
        names = [cell(column, next(iter(by_mesh.values()))) for column in methods]
        lines.append([*names, "error", *(errors.get(n, "") for n in meshes)])
        lines.append([*[""] * len(names), "order", *(orders.get(n, "") for n in meshes)])
    header = [*(column.label for column in methods), "", *(f"$h = 1/{n}$" for n in meshes)]
    return Grid(header, lines, notes, len(methods) + 1)


def markdown_table(content: Grid) -> str:
    """Return a grid as a Markdown table, with its footnotes below it."""
    lines = [[markdown(text) for text in line] for line in (content.header, *content.rows)]
    notes = "".join(f"\n{markdown(note)}\n" for note in content.notes)
    return pipe_table(lines) + notes


def as_text(table: Table, rows: list[Row]) -> str:
    """Return a table with aligned columns, for a terminal."""
    content = grid(table, rows)
    lines = [[plain(text) for text in line] for line in (content.header, *content.rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligned = ("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)
    return "\n".join([plain(table.title), *aligned, *map(plain, content.notes)])


def pipe_table(lines: list[list[str]]) -> str:
    """Return a Markdown table of cells that are Markdown already. The first line is its header."""
    header, *rows = lines
    return "".join(f"| {' | '.join(line)} |\n" for line in (header, ["---"] * len(header), *rows))


def as_markdown(table: Table, rows: list[Row], experiment: str) -> str:
    """Return a table's `.md` file, which names `paper-repro EXPERIMENT` as its origin."""
    origin = f"Computed by `paper-repro {experiment}`. These are our numbers, not the paper's."
    return f"# {markdown(table.title)}\n\n{origin}\n\n{markdown_table(grid(table, rows))}"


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


def as_latex(table: Table, rows: list[Row]) -> str:
    """Return a table for LaTeX's `input`, which needs no package and fits the `article` class.

    It has the largest type with which it fits a page. If no type is small enough, the table is cut
    into parts.
    """
    content = grid(table, rows)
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
        f"% {plain(table.title)}\n"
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
