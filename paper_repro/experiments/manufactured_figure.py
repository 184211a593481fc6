"""Figure 3, from the tables of manufactured_p2.py and manufactured_p4.py."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from paper_repro.experiments.columns import ORDER, PENALTY
from paper_repro.experiments.penalty_styles import MARKERS, penalty_handles
from paper_repro.harness.reporting import drawing
from paper_repro.harness.reporting.columns import Row
from paper_repro.harness.reporting.schema import Tables
from paper_repro.harness.reporting.tables import select

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINES = {"linear": "-", "quadratic": "--"}
_CONTINUOUS = "0.78"  # a grey


def convergence(tables: Tables) -> Figure:
    """Draw the error against h, for p = 2 and 4. Each α has a colour, and each penalty a marker."""
    figure = drawing.new_figure(height=3.9)
    everything = [row for p in (2, 4) for row in tables.get(f"manufactured_p{p}", [])]
    colours = drawing.colours_for(row["alpha"] for row in everything if row["alpha"])
    for letter, p, axes in zip("ab", (2, 4), figure.subplots(1, 2), strict=True):
        rows = drawing.rows_or_note(axes, tables, f"manufactured_p{p}")
        axes.set_title(drawing.titled(f"({letter}) $p = {p}$", rows))
        if rows:
            _draw_errors(axes, rows, colours)
            _list_orders(axes, rows, colours)
    handles = [drawing.legend_entry(rf"$\alpha = {a:g}$", c) for a, c in colours.items()]
    for handle, (penalty, line) in zip(penalty_handles(), _LINES.items(), strict=True):
        handle.update({"ls": line})
        handles += [handle] * bool(select(everything, penalty=penalty))
    handles.append(drawing.legend_entry("continuous elements", _CONTINUOUS, lw=4))
    handles += drawing.failure_handles(everything)
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    return figure


def _draw_errors(axes: Axes, rows: list[Row], colours: dict[float, str]) -> None:
    drawing.mesh_axes(axes, rows, r"$\|y_h - y_0\|_{W^{1,2}(\Omega, T_h)}$")
    continuous = select(rows, penalty="none")
    thick = drawing.draw_series(axes, continuous, "h", "w12_error", _CONTINUOUS, "-", 0)
    thick.update({"lw": 5, "solid_capstyle": "round"})
    for level, (alpha, colour) in enumerate(colours.items()):
        for penalty, marker in MARKERS.items():
            series, style = select(rows, penalty=penalty, alpha=alpha), marker + _LINES[penalty]
            drawing.draw_series(axes, series, "h", "w12_error", colour, style, level)
    drawing.draw_slope(axes, continuous, 1)
    # Make room for the orders below the curves, and for the crosses of failed cases above them.
    low, high = axes.get_ylim()
    axes.set_ylim(
        low / (high / low) ** 0.15, high * (high / low) ** 0.15 if drawing.failures(rows) else high
    )


def _list_orders(axes: Axes, rows: list[Row], colours: dict[float, str]) -> None:
    """Write the order of each curve's last refinement into a small table in the corner."""
    finest = select(rows, n=max(row["n"] for row in rows))
    orders = {(r["alpha"], r["penalty"]): r["order"] for r in finest if r["order"] is not None}
    if not orders:
        return
    write = partial(axes.text, transform=axes.transAxes, size=8.5, va="top")
    top = 0.12 + 0.048 * len(colours)
    write(0.98, top, "Order of the last refinement", ha="right")
    lines = [("k", [r"$\alpha$", *map(PENALTY.shown, MARKERS)])]
    for alpha, colour in colours.items():
        cells = [ORDER.shown(orders.get((alpha, penalty))) for penalty in MARKERS]
        lines.append((colour, [f"{alpha:g}", *cells]))
    for row, (colour, cells) in enumerate(lines):
        for column, text in enumerate(cells):
            write(0.73 + 0.125 * column, top - 0.055 - 0.048 * row, text, ha="right", color=colour)


FIGURE_3 = drawing.Drawing(
    "figure3",
    "Figure 3: convergence to the manufactured solution",
    ("manufactured_p2", "manufactured_p4"),
    convergence,
)
