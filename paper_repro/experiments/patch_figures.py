"""Figures 1 and 2, from the tables of patch_tension.py and patch_compression.py."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from paper_repro.experiments.columns import PENALTY
from paper_repro.experiments.penalty_styles import STYLES, penalty_handles
from paper_repro.reporting import drawing
from paper_repro.reporting.columns import STATUS, Row, has_minimiser, has_values
from paper_repro.reporting.schema import Tables
from paper_repro.reporting.tables import select

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# One scale for all panels of Figure 2: a hue for each side of 1 and of 1.1, and steps that get
# finer towards 1.1.
_BOUNDS = (0.9, 0.95, 1, 1.05, 1.09, 1.095, 1.097, 1.0999, 1.1001, 1.11)
_REGIONS = {
    "area shrinks": ("#8c2d04", "#d9590b", "#fca55d"),
    "grows too little": ("#0b2f6b", "#1c5fa8", "#4592c6", "#86bcdd", "#c3dcef"),
    "exact": ("#f4f4f0",),
    "too much": ("#e9a3d3", "#b0217f"),
}


def patch_errors(tables: Tables) -> Figure:
    figure = drawing.new_figure(height=6.0)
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
            drawing.set_title(axes, f"({letter}) {title}", rows)
            if rows:
                _draw_errors(axes, rows, column, colours)
    handles = [drawing.legend_entry(f"{n} triangles", c) for n, c in colours.items()]
    figure.legend(
        handles=handles + penalty_handles(everything), loc="outside lower center", ncols=3
    )
    return figure


def _draw_errors(axes: Axes, rows: list[Row], column: str, colours: dict[int, str]) -> None:
    from matplotlib.patches import Rectangle

    axes.set(xscale="log", yscale="log")
    if not any(map(has_minimiser, rows)):
        axes.set_ylim(1e-3, 1)  # there is nothing to take a scale from
    for level, (triangles, colour) in enumerate(colours.items()):
        for penalty, style in STYLES.items():
            series = select(rows, triangles=triangles, penalty=penalty)
            drawing.draw_series(axes, series, "alpha", column, colour, style, level)
    drawing.label_ticks(axes, {row["alpha"]: f"{row['alpha']:g}" for row in rows})
    if not all(map(has_minimiser, rows)):
        # A band of its own, so that a cross is not read as an error.
        low, high = axes.get_ylim()
        axes.set_ylim(low, high * (high / low) ** 0.3)
        axes.set_yticks([tick for tick in axes.get_yticks() if low <= tick <= high])
        axes.add_patch(
            Rectangle((0, 0.79), 1, 0.21, color="0.93", transform=axes.transAxes, zorder=1.8)
        )
        axes.text(0.5, 0.82, "no minimiser", ha="center", va="center", transform=axes.transAxes)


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
            drawing.note(axes, f"no minimiser: {cells[0]['status']}" if cells else "not computed")
            continue
        drawing.set_title(axes, f"({letter}) {_panel_title(cells)}", cells)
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
    failure = "" if has_minimiser(first) else f"\nNo minimiser: {STATUS.shown(first['status'])}"
    return f"{title}: {extent}{failure}"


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
