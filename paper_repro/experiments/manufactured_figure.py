"""Figure 3, from the tables of manufactured_p2.py and manufactured_p4.py."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from paper_repro.experiments.penalty_styles import MARKERS, penalty_handles
from paper_repro.reporting import drawing
from paper_repro.reporting.columns import Row
from paper_repro.reporting.schema import Tables
from paper_repro.reporting.tables import select

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = {"linear": "tab:blue", "quadratic": "tab:red"}
_STYLES = {"linear": ("-", "○"), "quadratic": ("--", "□")}
_CONTINUOUS = "0.78"  # a grey


def convergence(tables: Tables) -> Figure:
    """Most curves nearly coincide, so each α has a plot of its own."""
    figure = drawing.new_figure(height=5.0)
    everything = [row for p in (2, 4) for row in tables.get(f"manufactured_p{p}", [])]
    for letter, p, panel in zip(
        "ab", (2, 4), figure.subfigures(2, squeeze=False).flat, strict=True
    ):
        rows = tables.get(f"manufactured_p{p}", [])
        alphas = sorted({row["alpha"] for row in rows if row["alpha"]})
        panel.suptitle(drawing.titled(f"({letter}) $p = {p}$", rows, ". "), size=10)
        plots = panel.subplots(1, len(alphas) or 1, sharex=True, sharey=True, squeeze=False)[0]
        if drawing.rows_or_note(plots[0], tables, f"manufactured_p{p}"):
            for alpha, axes in zip(alphas, plots, strict=False):
                _draw_errors(axes, rows, alpha)
            _label_errors(plots[0], has_failures=bool(drawing.failures(rows)))
    handles = penalty_handles()
    for handle, penalty in zip(handles, MARKERS, strict=True):
        handle.update({"color": _COLOURS[penalty], "ls": _STYLES[penalty][0]})
    handles.append(drawing.legend_entry("continuous elements", _CONTINUOUS, lw=4))
    handles += drawing.failure_handles(everything)
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    return figure


def _draw_errors(axes: Axes, rows: list[Row], alpha: float) -> None:
    meshes = sorted({row["n"] for row in rows})
    axes.set(xscale="log", yscale="log", xlabel="$h$", xmargin=0.12)
    axes.xaxis.labelpad = 0
    axes.set_title(rf"$\alpha = {alpha:g}$", pad=3)
    drawing.label_ticks(axes, {1 / n: f"1/{n}" for n in meshes[:: math.ceil(len(meshes) / 3)]})
    continuous = select(rows, penalty="none", status="converged")
    points = ([row[name] for row in continuous] for name in ("h", "w12_error"))
    axes.plot(*points, color=_CONTINUOUS, lw=4, solid_capstyle="round")
    for level, (penalty, marker) in enumerate(MARKERS.items()):
        series, (line, sign) = select(rows, penalty=penalty, alpha=alpha), _STYLES[penalty]
        colour = _COLOURS[penalty]
        drawn = drawing.draw_series(axes, series, "h", "w12_error", colour, marker + line, level)
        drawn.set_markersize(4 + 2 * level)  # a circle fits into a square
        if series and series[-1]["order"] is not None:
            label, height = f"{sign} {series[-1]['order']:.2f}", 0.15 - 0.1 * level
            axes.text(0.96, height, label, transform=axes.transAxes, ha="right", size=9, c=colour)


def _label_errors(axes: Axes, has_failures: bool) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    low, high = axes.get_ylim()
    if has_failures:  # their crosses stand above all errors
        axes.set_ylim(low, high * (high / low) ** 0.2)
    axes.set_ylabel(r"$\|y_h - y_0\|_{W^{1,2}(\Omega, T_h)}$")
    steps = range(1, 10) if high < 5 * low else (1, 2, 5) if high < 1e3 * low else (1,)
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


FIGURE_3 = drawing.Drawing(
    "figure3",
    "Figure 3: convergence to the manufactured solution",
    ("manufactured_p2", "manufactured_p4"),
    convergence,
)
