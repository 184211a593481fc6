"""This module holds the style of our figures, and draws curves of errors on logarithmic axes.

matplotlib is imported only to draw, since its import takes longer than all the rest of a command's
start-up.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TypeVar

import numpy as np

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


def our_style() -> AbstractContextManager[None]:
    """Return a context in which `STYLE` replaces the user's matplotlib settings."""
    import matplotlib.style

    return matplotlib.style.context(["default", STYLE])


def save(figure: Figure, file: Path | BinaryIO, suffix: str) -> None:
    """Save a figure in the format `suffix`. As PNG or PDF, its bytes do not depend on the date."""
    metadata = {_VARYING_METADATA[suffix]: None} if suffix in _VARYING_METADATA else None
    figure.savefig(file, format=suffix, dpi=200, metadata=metadata)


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


def draw_curve(
    axes: Axes,
    x: Sequence[float],
    y: Sequence[float | None],
    failed: Sequence[float],
    colour: str,
    style: str,
    level: int,
) -> Line2D:
    """Draw `y` against `x`, and return the line.

    A value that is zero or None leaves a gap in the line, since the axes are logarithmic. Each x in
    `failed` gets a cross at the top of the panel. `style` is a format string of matplotlib. `level`
    numbers the curves, so that the crosses of neighbours do not cover each other.
    """
    (line,) = axes.plot(x, [value or np.nan for value in y], style, color=colour, mfc="none")
    if failed:
        # The crosses lie in three rows, whose heights are shares of the panel's, chosen by eye.
        heights = [0.965 - 0.045 * (level % 3)] * len(failed)
        axes.plot(failed, heights, "x", color=colour, mew=1.4, transform=axes.get_xaxis_transform())
    return line


def draw_slope(axes: Axes, sizes: Sequence[float], error: float, order: float) -> None:
    """Draw a line proportional to h^order between two `sizes`, below the `error` at the second."""
    h = np.array(sizes)
    # The factor puts the line a little below the data.
    line = 0.55 * error * (h / h[-1]) ** order
    axes.plot(h, line, color="0.4", lw=0.7)
    middle = (np.sqrt(h.prod()), np.sqrt(line.prod()))
    axes.annotate(
        f"order {order:g}", middle, xytext=(3, -8), textcoords="offset points", color="0.3", size=9
    )


def label_ticks(axes: Axes, labels: dict[float, str]) -> None:
    """Give a logarithmic horizontal axis these ticks and no others, and draw the grid."""
    if len(labels) == 1:
        axes.set_autoscalex_on(False)
        axes.set_xlim(min(labels) / 2, 2 * min(labels))
    axes.set_xticks(list(labels), list(labels.values()))
    axes.set_xticks([], minor=True)
    axes.grid(True)


def colours_for(values: Iterable[Number]) -> dict[Number, str]:
    """Return a colour for each distinct value, assigned in ascending order of the values."""
    return {value: _COLOURS[i % len(_COLOURS)] for i, value in enumerate(sorted(set(values)))}
