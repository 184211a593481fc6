"""Tables laid out for reading."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from ...dg.common.failure import Status
from .columns import STATUS, Column, Row, has_minimiser, has_values
from .markup import latex, markdown, plain
from .readings import CHOICES, OURS, Reading
from .schema import Table
from .tables import select

_WHAT_HAPPENED = {
    Status.UNBOUNDED: "the energy has no minimum. Any values are those of a local minimum, at "
    "which the solver stopped",
    Status.STALLED: "the solver made no more progress, and had not met its stopping rule. Any "
    "values are those of its last point",
    Status.MAX_ITERATIONS: "the solver met our limit on its work. Any values are those of its last "
    "point",
}
_OTHERWISE = "the solver failed. Any values are those of its last point"


@dataclass(frozen=True)
class Grid:
    header: list[str]
    rows: list[list[str]]
    notes: Sequence[str] = ()
    key_count: int = 1
    """The leading columns, which say what a row is about."""
    has_sections: bool = False
    """Whether the first column is the same over long runs of rows, like a heading."""


def grid(table: Table, rows: list[Row]) -> Grid:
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
    is_marked = column is STATUS and has_values(row) and not has_minimiser(row)
    return column.shown(row[column.name]) + "*" * is_marked


def failure_notes(rows: list[Row]) -> list[str]:
    statuses = {row["status"] for row in rows if has_values(row) and not has_minimiser(row)}
    return [
        f"* {STATUS.shown(status).capitalize()}: {_WHAT_HAPPENED.get(status, _OTHERWISE)}."
        for status in sorted(statuses)
    ]


def _by_mesh(table: Table, rows: list[Row], notes: list[str]) -> Grid:
    """Two lines for each method: the error on each mesh, and the order below it."""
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
    """Of cells that are Markdown already."""
    header, *rows = lines
    return "".join(f"| {' | '.join(line)} |\n" for line in (header, ["---"] * len(header), *rows))


def as_markdown(table: Table, rows: list[Row], experiment: str) -> str:
    origin = f"Computed by `paper-repro {experiment}`. These are our numbers, not the paper's."
    return f"# {markdown(table.title)}\n\n{origin}\n\n{markdown_table(grid(table, rows))}"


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
