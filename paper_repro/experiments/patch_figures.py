"""Figures 1 and 2, from the tables of patch_tension.py and patch_compression.py."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from paper_repro.experiments.columns import PENALTY
from paper_repro.experiments.penalty_styles import MARKERS, penalty_handles
from paper_repro.reporting import drawing
from paper_repro.reporting.broken_axis import fit_broken_log_axis
from paper_repro.reporting.columns import STATUS, Row, has_minimiser, has_values
from paper_repro.reporting.schema import Tables
from paper_repro.reporting.tables import select

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# One scale for all panels of Figure 2, whose steps get finer towards 1.1. It darkens with the
# distance from there, so that it reads in grey too, and changes its hue at 1.
_BOUNDS = (0.9, 0.95, 1, 1.05, 1.09, 1.095, 1.097, 1.0999, 1.1001, 1.11)
_REGIONS = {
    "area shrinks": ("#3f0d03", "#7d2106", "#b03a0c"),
    "grows too little": ("#4a88c0", "#6aa2d2", "#8db9df", "#afcfe9", "#d0e2f3"),
    "exact": ("#fbfbf8",),
    "too much": ("#f0b6de", "#c9479f"),
}
_BAND = 0.15  # of a panel's height, for the cases that have failed


def patch_errors(tables: Tables) -> Figure:
    figure = drawing.new_figure(height=5.2)
    tests = {
        "patch_tension": r"Tension, $W = |F|^4$",
        "patch_compression": r"Compression, $W = |F|^6$",
    }
    errors = {"l1_error": r"$\|y_h - y_0\|_{L^1}$", "w11_error": r"$|y_h - y_0|_{W^{1,1}}$"}
    everything = [row for name in tests for row in tables.get(name, [])]
    colours = drawing.colours_for(row["triangles"] for row in everything)
    panels = zip("abcd", figure.subplots(2, 2).flat, strict=True)
    for name, title in tests.items():
        for column, label in errors.items():
            letter, axes = next(panels)
            axes.set(xlabel=r"$\alpha$", ylabel=label)
            rows = drawing.rows_or_note(axes, tables, name)
            axes.set_title(drawing.titled(f"({letter}) {title}", rows))
            if rows:
                _draw_errors(axes, rows, column, colours)
    handles = [
        drawing.legend_entry(f"{n} triangles", colour, ls=line)
        for (n, colour), line in zip(colours.items(), cycle(drawing.LINES))
    ]
    handles += penalty_handles()
    figure.legend(handles=handles, loc="outside lower center", ncols=5, columnspacing=1.2)
    return figure


def _draw_errors(axes: Axes, rows: list[Row], column: str, colours: dict[int, str]) -> None:
    axes.set_xscale("log")
    for level, ((triangles, colour), line) in enumerate(zip(colours.items(), cycle(drawing.LINES))):
        for penalty, marker in MARKERS.items():
            series = select(rows, triangles=triangles, penalty=penalty)
            drawing.draw_series(axes, series, "alpha", column, colour, marker + line, level)
    drawing.label_ticks(axes, {row["alpha"]: f"{row['alpha']:g}" for row in rows})
    endings = [
        f"{PENALTY.shown(penalty)}: {failures}"
        for penalty in MARKERS
        if (failures := drawing.failures(select(rows, penalty=penalty)))
    ]
    errors = (row[column] for row in rows if has_minimiser(row))
    fit_broken_log_axis(axes, errors, top=1 - _BAND * bool(endings))
    if endings:
        _draw_band(axes, "× " + "; ".join(endings), rows)


def _draw_band(axes: Axes, label: str, rows: list[Row]) -> None:
    """The crosses get a place of their own, so that none is read as an error."""
    from matplotlib.patches import Rectangle

    shares = axes.transAxes
    axes.add_patch(Rectangle((0, 1 - _BAND), 1, _BAND, color="0.92", transform=shares, zorder=1.8))
    last_failure = max(row["alpha"] for row in rows if not has_minimiser(row) and row["alpha"])
    if ";" not in label and last_failure**2 < 0.5 * np.prod(axes.get_xlim()):
        axes.text(0.98, 1 - _BAND / 2, label, ha="right", va="center", size=9, transform=shares)
    else:
        axes.set_title(f"{axes.get_title()}\n{label}")


def area_ratios(tables: Tables) -> Figure:
    from matplotlib.cm import ScalarMappable
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import BoundaryNorm, ListedColormap

    figure = drawing.new_figure(height=5.9)
    colours = ListedColormap([colour for region in _REGIONS.values() for colour in region])
    scale = ScalarMappable(BoundaryNorm(_BOUNDS, colours.N, extend="both"), colours)
    panels = figure.subplots(2, 2)
    for letter, axes in zip("abcd", panels.flat, strict=True):
        axes.set(aspect="equal", xlim=(0, 1), ylim=(0, 1), xticks=(0, 0.5, 1), yticks=(0, 0.5, 1))
        axes.set(xlabel="$x_1$", ylabel="$x_2$", title=f"({letter})")
        cells = select(tables["area_ratios"], panel=letter)
        if not (cells and has_values(cells[0])):
            drawing.note(axes, drawing.failures(cells) if cells else "not computed")
            continue
        axes.set_title(drawing.titled(f"({letter}) {_panel_title(cells)}", cells))
        corners = [[(cell[f"x{i}"], cell[f"y{i}"]) for i in (1, 2, 3)] for cell in cells]
        faces = colours(scale.norm(np.array([cell["det"] for cell in cells])))
        axes.add_collection(PolyCollection(corners, fc=faces, ec=(0.5, 0.5, 0.5, 0.4), lw=0.15))

    bar = figure.colorbar(
        scale, ax=panels, ticks=_BOUNDS, format="%g", extendfrac="auto", aspect=28
    )
    bar.ax.set_title(r"$\det\,\nabla y_h$", pad=40)
    position = -1
    for name, region in _REGIONS.items():
        middle = (position + len(region) / 2) / (len(_BOUNDS) - 1)
        bar.ax.text(
            -0.8, middle, name, rotation=90, ha="center", va="center", transform=bar.ax.transAxes
        )
        position += len(region)
    return figure


def _panel_title(cells: list[Row]) -> str:
    first, ratios = cells[0], [cell["det"] for cell in cells]
    title = "Interpolant of $y_0$"
    if first["alpha"]:
        title = rf"Penalty {PENALTY.shown(first['penalty'])}, $\alpha = {first['alpha']:g}$"
    extent = " to ".join(dict.fromkeys(f"{end(ratios):.3f}" for end in (min, max)))
    shrunken = sum(ratio < 1 for ratio in ratios) / len(ratios)
    share = f"; {shrunken:.1%} shrink" * bool(shrunken)
    ending = f" ({STATUS.shown(first['status'])})" * (not has_minimiser(first))
    return f"{title}{ending}\n{extent}{share}"


FIGURE_1 = drawing.Drawing(
    "figure1",
    r"Figure 1: errors of the patch tests against $\alpha$",
    ("patch_tension", "patch_compression"),
    patch_errors,
)
FIGURE_2 = drawing.Drawing(
    "figure2",
    r"Figure 2: the factor $\det \nabla y_h$ by which tension changes each triangle's area",
    ("area_ratios",),
    area_ratios,
)
