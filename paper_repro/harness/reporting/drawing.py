"""What a figure is, the style of all, and what they have in common.

matplotlib is imported only to draw, since it takes longer than all else that a command starts with.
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

WIDTH = 6.8  # inches: a journal's full text width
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
LINES = ("-", "--", ":", "-.")  # beside the colours, for print in grey
_STAMPS = {"png": "Software", "pdf": "CreationDate"}
_COLOURS = ("tab:blue", "tab:green", "tab:orange", "tab:red", "tab:purple", "tab:brown", "tab:pink")


@dataclass(frozen=True)
class Drawing:
    """A figure, which is drawn from tables alone."""

    name: str
    caption: str
    tables: tuple[str, ...]
    draw: Callable[[Tables], Figure]

    def files(self, tables: Tables, formats: Iterable[str] = ("png", "pdf")) -> dict[str, bytes]:
        """By name, free of dates and of the user's matplotlib settings."""
        import matplotlib.style

        files = {}
        with matplotlib.style.context(["default", STYLE]):
            figure = self.draw(tables)
            for suffix in formats:
                buffer = io.BytesIO()
                figure.savefig(buffer, format=suffix, dpi=200, metadata={_STAMPS[suffix]: None})
                files[f"{self.name}.{suffix}"] = buffer.getvalue()
                figure.set_layout_engine(None)  # the next format keeps this layout
        return files


def new_figure(height: float) -> Figure:
    """Of the full width, with `height` in inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(WIDTH, height), layout="constrained")


def legend_entry(label: str, colour: str, **style: str | float) -> Line2D:
    from matplotlib.lines import Line2D

    entry = Line2D([], [], color=colour, label=label)
    entry.update(style)
    return entry


def titled(title: str, rows: list[Row], separator: str = "\n") -> str:
    """A panel says so if it shows another interpretation than ours."""
    reading = Reading.of(rows[0]) if rows else OURS
    return title if reading == OURS else f"{title}{separator}Interpretation: {reading.label}"


def draw_series(
    axes: Axes, rows: list[Row], x: str, y: str, colour: str, style: str, level: int
) -> Line2D:
    """A failed case leaves a gap in the line, and a cross at the top of the panel."""
    values = [row[y] or np.nan if has_minimiser(row) else np.nan for row in rows]
    (line,) = axes.plot([row[x] for row in rows], values, style, color=colour, mfc="none")
    if failed := [row[x] for row in rows if not has_minimiser(row)]:
        heights = [0.965 - 0.045 * (level % 3)] * len(failed)
        axes.plot(failed, heights, "x", color=colour, mew=1.4, transform=axes.get_xaxis_transform())
    return line


def failures(rows: list[Row]) -> str:
    """How those that have not converged ended."""
    return ", ".join(
        sorted({STATUS.shown(row["status"]) for row in rows if not has_minimiser(row)})
    )


def failure_handles(rows: list[Row]) -> list[Line2D]:
    label = failures(rows)
    return [legend_entry(label, "k", marker="x", mew=1.4, ls="")] if label else []


def draw_slope(axes: Axes, rows: list[Row], order: int) -> None:
    rows = list(filter(has_minimiser, rows))
    if len(rows) < 2:
        return
    h = np.array([row["h"] for row in rows[-2:]])
    line = 0.55 * rows[-1]["w12_error"] * (h / h[-1]) ** order
    axes.plot(h, line, color="0.4", lw=0.7)
    middle = (np.sqrt(h.prod()), np.sqrt(line.prod()))
    axes.annotate(
        f"order {order}", middle, xytext=(3, -8), textcoords="offset points", color="0.3", size=9
    )


def mesh_axes(axes: Axes, rows: list[Row], label: str) -> None:
    axes.set(xscale="log", yscale="log", xlabel="$h$", ylabel=label)
    label_ticks(axes, {row["h"]: f"1/{row['n']}" for row in rows})


def label_ticks(axes: Axes, labels: dict[float, str]) -> None:
    if len(labels) == 1:
        axes.set_autoscalex_on(False)
        axes.set_xlim(min(labels) / 2, 2 * min(labels))
    axes.set_xticks(list(labels), list(labels.values()))
    axes.set_xticks([], minor=True)
    axes.grid(True)


def rows_or_note(axes: Axes, tables: Tables, name: str) -> list[Row]:
    if name not in tables:
        note(axes, f"not computed: run {name}")
    return tables.get(name, [])


def note(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, parse_math=False, ha="center", va="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def colours_for(values: Iterable[Number]) -> dict[Number, str]:
    return {value: _COLOURS[i % len(_COLOURS)] for i, value in enumerate(sorted(set(values)))}
