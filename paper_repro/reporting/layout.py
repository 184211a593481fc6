"""Tables laid out for reading, in Markdown and LaTeX."""

import re
from dataclasses import dataclass
from typing import Any

from .schema import Row, Table
from .tables import select

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "α": r"$\alpha$",
}


@dataclass(frozen=True)
class Grid:
    header: list[str]
    rows: list[list[str]]


def grid(table: Table, rows: list[Row]) -> Grid:
    if table.keys == ("penalty", "alpha", "n"):
        return _by_mesh(rows)
    return Grid(list(table.columns), [[shown(c, row[c]) for c in table.columns] for row in rows])


def _by_mesh(rows: list[Row]) -> Grid:
    """One line for each method, with the error and, in brackets, the order on each mesh."""
    meshes = sorted({row["n"] for row in rows})
    lines = []
    for penalty, alpha in dict.fromkeys((row["penalty"], row["alpha"]) for row in rows):
        cells = {row["n"]: _error(row) for row in select(rows, penalty=penalty, alpha=alpha)}
        name = "continuous" if penalty == "none" else penalty
        lines.append([name, shown("alpha", alpha), *(cells.get(n, "") for n in meshes)])
    return Grid(["penalty", "α", *(f"h = 1/{n}" for n in meshes)], lines)


def _error(row: Row) -> str:
    if row["status"] != "converged":
        return str(row["status"])
    order = "" if row["order"] is None else f" ({row['order']:.2f})"
    return f"{row['w12_error']:.3e}{order}"


def shown(column: str, value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if column.endswith("error") or column in ("residual", "difference", "distance"):
        return f"{value:.2e}"
    if column == "order":
        return f"{value:.2f}"
    return f"{value:.6f}" if column.endswith("energy") else f"{value:.4g}"


def markdown_table(content: Grid) -> str:
    lines = [[markdown_text(cell) for cell in line] for line in (content.header, *content.rows)]
    lines.insert(1, ["---"] * len(content.header))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def markdown_text(text: str) -> str:
    return re.sub(r"([\\|<*`\[])", r"\\\1", text).replace("\n", " ")


def as_markdown(table: Table, rows: list[Row]) -> str:
    origin = (
        f"Computed by `paper-repro {table.experiment}`. These are our numbers, not the paper's."
    )
    return f"# {markdown_text(table.title)}\n\n{origin}\n\n{markdown_table(grid(table, rows))}"


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def as_latex(table: Table, rows: list[Row]) -> str:
    """A bare `tabular`, for `\\input` inside the reader's own `table`."""
    content = grid(table, rows)
    header, *lines = (
        " & ".join(map(latex_text, line)) + r" \\" for line in (content.header, *content.rows)
    )
    return "\n".join(
        [
            f"% {table.title}",
            rf"\begin{{tabular}}{{{'r' * len(content.header)}}}",
            *(r"\hline", header, r"\hline", *lines, r"\hline"),
            "\\end{tabular}\n",
        ]
    )
