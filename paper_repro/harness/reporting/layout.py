"""This module lays tables out for reading: in a terminal, in Markdown and in LaTeX.

`grid` turns the rows of a table into a `Grid` of texts, and the `as_` functions write that grid in
one format each. The report takes the same grids.
"""

from ...dg.common.failure import Status
from ...display.grids import Grid, latex_table, markdown_table, text_table
from ...display.markup import markdown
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


def as_markdown(table: Table, rows: list[Row], experiment: str) -> str:
    """Return a table's `.md` file, which names `paper-repro EXPERIMENT` as its origin."""
    origin = f"Computed by `paper-repro {experiment}`. These are our numbers, not the paper's."
    return f"# {markdown(table.title)}\n\n{origin}\n\n{markdown_table(grid(table, rows))}"


def as_text(table: Table, rows: list[Row]) -> str:
    """Return a table with aligned columns, for a terminal."""
    return text_table(grid(table, rows), table.title)


def as_latex(table: Table, rows: list[Row]) -> str:
    """Return a table's `.tex` file."""
    return latex_table(grid(table, rows), table.title)
