"""Figure 3, from the tables of manufactured_p2.py and manufactured_p4.py."""

from __future__ import annotations

from typing import TYPE_CHECKING

from paper_repro.experiments.penalty_styles import STYLES, penalty_handles
from paper_repro.reporting import drawing
from paper_repro.reporting.schema import Tables
from paper_repro.reporting.tables import select

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def convergence(tables: Tables) -> Figure:
    figure = drawing.new_figure(height=3.9)
    everything = [row for p in (2, 4) for row in tables.get(f"manufactured_p{p}", [])]
    colours = drawing.colours_for(row["alpha"] for row in everything if row["alpha"])
    for letter, p, axes in zip("ab", (2, 4), figure.subplots(1, 2), strict=True):
        rows = drawing.rows_or_note(axes, tables, f"manufactured_p{p}")
        drawing.set_title(axes, f"({letter}) $p = {p}$", rows)
        if not rows:
            continue
        drawing.mesh_axes(axes, rows, r"$\|y_h - y_0\|_{W^{1,2}(\Omega, T_h)}$")
        for level, (alpha, colour) in enumerate(colours.items()):
            for penalty, style in STYLES.items():
                series = select(rows, penalty=penalty, alpha=alpha)
                drawing.draw_series(axes, series, "h", "w12_error", colour, style, level)
        continuous = select(rows, penalty="none", status="converged")
        h, errors = ([row[column] for row in continuous] for column in ("h", "w12_error"))
        axes.plot(h, errors, "k^:", markersize=3.5)
        drawing.draw_slope(axes, continuous, 1)
    handles = [drawing.legend_entry(rf"$\alpha = {a:g}$", c) for a, c in colours.items()]
    handles += penalty_handles(everything)
    handles.append(drawing.legend_entry("continuous elements", "k", marker="^", ls=":"))
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    return figure


FIGURE_3 = drawing.Drawing(
    "figure3",
    "Figure 3: convergence to the manufactured solution",
    ("manufactured_p2", "manufactured_p4"),
    convergence,
)
