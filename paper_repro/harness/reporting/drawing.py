"""This module defines a figure, and the helpers that draw it from the rows of tables.

matplotlib is imported only to draw, since its import takes longer than all the rest of a command's
start-up.
"""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ...display import plots
from .readings import OURS, Reading
from .schema import STATUS, Row, Tables, has_minimiser

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D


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
        files = {}
        with plots.our_style():
            figure = self.draw(tables)
            for suffix in formats:
                buffer = io.BytesIO()
                plots.save(figure, buffer, suffix)
                files[f"{self.name}.{suffix}"] = buffer.getvalue()
                figure.set_layout_engine(None)  # The next format then has the same layout.
        return files


def titled(title: str, rows: list[Row], separator: str = "\n") -> str:
    """Return the title of a panel, followed by the rows' interpretation if that is not ours."""
    reading = Reading.of(rows[0]) if rows else OURS
    return title if reading == OURS else f"{title}{separator}Interpretation: {reading.label}"


def draw_series(
    axes: Axes, rows: list[Row], x: str, y: str, colour: str, style: str, level: int
) -> Line2D:
    """Draw the column `y` against the column `x` by `plots.draw_curve`, and return the line."""
    values = [row[y] if has_minimiser(row) else None for row in rows]
    failed = [row[x] for row in rows if not has_minimiser(row)]
    return plots.draw_curve(axes, [row[x] for row in rows], values, failed, colour, style, level)


def failures(rows: list[Row]) -> str:
    """Return the statuses of the failed cases as one text, which is empty if none has failed."""
    return ", ".join(
        sorted({STATUS.shown(row["status"]) for row in rows if not has_minimiser(row)})
    )


def failure_handles(rows: list[Row]) -> list[Line2D]:
    """Return the legend's entry for the crosses of `draw_series`, if any case has failed."""
    label = failures(rows)
    return [plots.legend_entry(label, "k", marker="x", mew=1.4, ls="")] if label else []


def draw_slope(axes: Axes, rows: list[Row], order: int) -> None:
    """Draw a line proportional to h^order below the W^(1,2) errors of the last two solved rows."""
    rows = list(filter(has_minimiser, rows))
    if len(rows) >= 2:
        plots.draw_slope(axes, [row["h"] for row in rows[-2:]], rows[-1]["w12_error"], order)


def mesh_axes(axes: Axes, rows: list[Row], label: str) -> None:
    """Make both axes logarithmic, with h on the horizontal one and a tick 1/n for each mesh."""
    axes.set(xscale="log", yscale="log", xlabel="$h$", ylabel=label)
    plots.label_ticks(axes, {row["h"]: f"1/{row['n']}" for row in rows})


def rows_or_note(axes: Axes, tables: Tables, name: str) -> list[Row]:
    """Return the rows of a table. If the table is missing, say so in the panel and return none."""
    if name not in tables:
        note(axes, f"not computed: run {name}")
    return tables.get(name, [])


def note(axes: Axes, text: str) -> None:
    """Write a text in the middle of an empty panel, and remove the panel's ticks."""
    axes.text(0.5, 0.5, text, parse_math=False, ha="center", va="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


_EMPTY_DECADES = 3
"""An axis is broken only at a gap of more decades than this. A smaller gap wastes little room."""

_STRIP_HEIGHT = 0.17
"""The values below a break get this share of the data's height. It was chosen by eye."""

_BREAK_HEIGHT = 0.08
"""The break itself gets this share of the data's height. It was chosen by eye."""

_MARGIN_DECADES = 0.15
"""The axis extends this far beyond the data, so that its ends cut no marker."""


def fit_broken_log_axis(axes: Axes, values: Iterable[float], top: float = 1.0) -> None:
    """Fit a logarithmic vertical axis to the values, with a break at their widest gap.

    The values below the break, such as errors that are only rounding, are pressed into a strip at
    the bottom. Together the values fill the share `top` of the panel's height.
    """
    from matplotlib.ticker import LogFormatterMathtext, NullFormatter

    # A panel without positive values gets an arbitrary range.
    parts = _exponent_ranges(
        sorted(math.log10(value) for value in values if value > 0) or [-3.0, 0.0]
    )
    heights = (
        [0.0, _STRIP_HEIGHT, _STRIP_HEIGHT + _BREAK_HEIGHT, 1.0] if len(parts) > 1 else [0.0, 1.0]
    )
    knots = [exponent for part in parts for exponent in part]
    # The height is piecewise linear in log y. Its last piece continues above the data, and the
    # 1e-9 keeps the last two knots distinct where top = 1.
    knots.append(knots[-1] + (1 / top - 1 + 1e-9) * (knots[-1] - knots[-2]) / (1 - heights[-2]))
    heights.append(1 / top + 1e-9)
    axes.set_yscale(
        "function",
        functions=(
            lambda y: np.interp(np.log10(np.maximum(y, 1e-300)), knots, heights),
            lambda height: 10 ** np.interp(height, heights, knots),
        ),
    )
    axes.set_ylim(10 ** knots[0], 10 ** knots[-1])

    low, high = parts[-1]
    decades = [*range(math.ceil(low), math.floor(high) + 1)]
    between = [k * 10.0**e for e in range(math.floor(low), math.ceil(high)) for k in range(2, 10)]
    # At most eight decades get a label, and minor ticks appear only if none is left out.
    ticks = decades[:: 1 + len(decades) // 8]
    axes.set_yticks([10.0**e for e in (*(parts[0] if len(parts) > 1 else ()), *ticks)])
    axes.set_yticks(
        [y for y in between if low < math.log10(y) < high and ticks == decades], minor=True
    )
    axes.yaxis.set_major_formatter(LogFormatterMathtext())
    axes.yaxis.set_minor_formatter(NullFormatter())
    if len(parts) > 1:
        _mark_break(axes, top * (_STRIP_HEIGHT + _BREAK_HEIGHT / 2))


def _exponent_ranges(exponents: list[float]) -> list[tuple[float, float]]:
    """Return the range of log₁₀ y that the axis shows, or the two ranges on either side of a break.

    The `exponents` are sorted. Each range holds at least two powers of ten, which can be labelled.
    """
    below, above = max(pairwise(exponents), key=lambda pair: pair[1] - pair[0], default=(0, 0))
    is_broken = above - below > _EMPTY_DECADES
    low, high = (
        (above if is_broken else exponents[0]) - _MARGIN_DECADES,
        exponents[-1] + _MARGIN_DECADES,
    )
    if math.floor(high) <= math.ceil(low):
        # The range holds fewer than two powers of ten, so it is extended to just below a second.
        low = min(low, math.floor(high) - 1.1)
    strip = (math.floor(exponents[0]), math.floor(below) + 1)
    return [strip, (low, high)] if is_broken else [(low, high)]


def _mark_break(axes: Axes, height: float) -> None:
    """Draw a white band at this share of the panel's height, with two strokes at each end."""
    line = partial(axes.plot, transform=axes.transAxes, clip_on=False, zorder=3)
    line([-0.01, 1.01], [height, height], color="w", lw=3.5, solid_capstyle="butt")
    for side in (0, 1):
        for middle in (height - 0.012, height + 0.012):
            line([side - 0.018, side + 0.018], [middle - 0.01, middle + 0.01], color="k", lw=0.6)
