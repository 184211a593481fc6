"""This module defines a figure, the style of all figures, and the helpers that draw them.

matplotlib is imported only to draw, since its import takes longer than all the rest of a command's
start-up.
"""

from __future__ import annotations

import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from .columns import STATUS, Row, has_minimiser
from .readings import OURS, Reading
from .schema import Tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

Number = TypeVar("Number", int, float)

WIDTH = 6.8
"""Every figure has the full width of a journal's text, which is this many inches."""

STYLE = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.0,
    "lines.markersize": 4.5,
    "grid.linewidth": 0.4,
    "grid.color": "0.88",
    "legend.frameon": False,
    "pdf.fonttype": 42,
}
LINES = ("-", "--", ":", "-.")
"""These styles tell lines apart where a figure is printed in grey."""

# This entry of each format's metadata is left out, so that the same tables give the same bytes.
_VARYING_METADATA = {"png": "Software", "pdf": "CreationDate"}
_COLOURS = ("tab:blue", "tab:green", "tab:orange", "tab:red", "tab:purple", "tab:brown", "tab:pink")


@dataclass(frozen=True)
class Drawing:
    """A drawing describes a figure, which is drawn from tables alone.

    Attributes:
        name: The name of its files, without the suffix.
        caption: The text below it in the report.
        tables: The names of the tables that it shows. It is drawn if any of them is present.
        draw: The function that makes the matplotlib figure from the tables.
    """

    name: str
    caption: str
    tables: tuple[str, ...]
    draw: Callable[[Tables], Figure]

    def files(self, tables: Tables, formats: Iterable[str] = ("png", "pdf")) -> dict[str, bytes]:
        """Return the content of the figure's file in each format, by the name of the file.

        The bytes depend neither on the date nor on the user's matplotlib settings.
        """
        import matplotlib.style

        files = {}
        with matplotlib.style.context(["default", STYLE]):
            figure = self.draw(tables)
            for suffix in formats:
                buffer = io.BytesIO()
                figure.savefig(
                    buffer, format=suffix, dpi=200, metadata={_VARYING_METADATA[suffix]: None}
                )
                files[f"{self.name}.{suffix}"] = buffer.getvalue()
                figure.set_layout_engine(None)  # The next format then has the same layout.
        return files


def new_figure(height: float) -> Figure:
    """Return an empty figure of the full width, and of this height in inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(WIDTH, height), layout="constrained")


def legend_entry(label: str, colour: str, **style: str | float) -> Line2D:
    """Return a line without data, which serves as an entry of a legend."""
    from matplotlib.lines import Line2D

    entry = Line2D([], [], color=colour, label=label)
    entry.update(style)
    return entry


def titled(title: str, rows: list[Row], separator: str = "\n") -> str:
    """Return the title of a panel, followed by the rows' interpretation if that is not ours."""
    reading = Reading.of(rows[0]) if rows else OURS
    return title if reading == OURS else f"{title}{separator}Interpretation: {reading.label}"


def draw_series(
    axes: Axes, rows: list[Row], x: str, y: str, colour: str, style: str, level: int
) -> Line2D:
    """Draw the column `y` against the column `x`, and return the line.

    A value of zero leaves a gap in the line, since the axes are logarithmic. A failed case leaves a
    gap too, and a cross at the top of the panel. `style` is a format string of matplotlib. `level`
    numbers the series, so that the crosses of neighbours do not cover each other.
    """
    values = [row[y] or np.nan if has_minimiser(row) else np.nan for row in rows]
    (line,) = axes.plot([row[x] for row in rows], values, style, color=colour, mfc="none")
    if failed := [row[x] for row in rows if not has_minimiser(row)]:
        # The crosses lie in three rows, whose heights are shares of the panel's, chosen by eye.
        heights = [0.965 - 0.045 * (level % 3)] * len(failed)
        axes.plot(failed, heights, "x", color=colour, mew=1.4, transform=axes.get_xaxis_transform())
    return line


def failures(rows: list[Row]) -> str:
    """Return the statuses of the failed cases as one text, which is empty if none has failed."""
    return ", ".join(
        sorted({STATUS.shown(row["status"]) for row in rows if not has_minimiser(row)})
    )


def failure_handles(rows: list[Row]) -> list[Line2D]:
    """Return the legend's entry for the crosses of `draw_series`, if any case has failed."""
    label = failures(rows)
    return [legend_entry(label, "k", marker="x", mew=1.4, ls="")] if label else []


def draw_slope(axes: Axes, rows: list[Row], order: int) -> None:
    """Draw a line proportional to h^order below the W^(1,2) errors of the last two solved rows."""
    rows = list(filter(has_minimiser, rows))
    if len(rows) < 2:
        return
    h = np.array([row["h"] for row in rows[-2:]])
    # The factor puts the line a little below the data.
    line = 0.55 * rows[-1]["w12_error"] * (h / h[-1]) ** order
    axes.plot(h, line, color="0.4", lw=0.7)
    middle = (np.sqrt(h.prod()), np.sqrt(line.prod()))
    axes.annotate(
        f"order {order}", middle, xytext=(3, -8), textcoords="offset points", color="0.3", size=9
    )


def mesh_axes(axes: Axes, rows: list[Row], label: str) -> None:
    """Make both axes logarithmic, with h on the horizontal one and a tick 1/n for each mesh."""
    axes.set(xscale="log", yscale="log", xlabel="$h$", ylabel=label)
    label_ticks(axes, {row["h"]: f"1/{row['n']}" for row in rows})


def label_ticks(axes: Axes, labels: dict[float, str]) -> None:
    """Give a logarithmic horizontal axis these ticks and no others, and draw the grid."""
    if len(labels) == 1:
        axes.set_autoscalex_on(False)
        axes.set_xlim(min(labels) / 2, 2 * min(labels))
    axes.set_xticks(list(labels), list(labels.values()))
    axes.set_xticks([], minor=True)
    axes.grid(True)


def rows_or_note(axes: Axes, tables: Tables, name: str) -> list[Row]:
    """Return the rows of a table. If the table is missing, say so in the panel and return none."""
    if name not in tables:
        note(axes, f"not computed: run {name}")
    return tables.get(name, [])


def note(axes: Axes, text: str) -> None:
    """Write a text in the middle of an empty panel, and remove the panel's ticks."""
    axes.text(0.5, 0.5, text, parse_math=False, ha="center", va="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def colours_for(values: Iterable[Number]) -> dict[Number, str]:
    """Return a colour for each distinct value, assigned in ascending order of the values."""
    return {value: _COLOURS[i % len(_COLOURS)] for i, value in enumerate(sorted(set(values)))}
