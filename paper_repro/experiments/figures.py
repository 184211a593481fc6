"""This module draws Figures 1 to 3 from the tables of the four scripts.

The positions and sizes in it were chosen by eye. Matplotlib is slow to load, so it is imported only
in the functions that draw.
"""

from __future__ import annotations

from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from paper_repro.display import plots
from paper_repro.experiments.columns import ORDER, PENALTY
from paper_repro.harness.reporting import drawing
from paper_repro.harness.reporting.drawing import fit_broken_log_axis
from paper_repro.harness.reporting.readings import FULL_CELL_SIZE
from paper_repro.harness.reporting.schema import STATUS, Row, Tables, has_minimiser, has_values
from paper_repro.harness.reporting.tables import select

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

# The figures tell the two penalties apart by circles and squares, as the paper does.
MARKERS = {"linear": "o", "quadratic": "s"}


def penalty_handles() -> list[Line2D]:
    """Return the legend's entries for the markers of the two penalties."""
    return [
        plots.legend_entry(
            f"penalty {PENALTY.shown(penalty)}", "k", marker=marker, ls="", mfc="none"
        )
        for penalty, marker in MARKERS.items()
    ]


# Figures 1 and 2: the patch tests

# The colour of each det ∇y, on one linear scale for all panels of Figure 2. It darkens with the
# distance from the exact 1.1, so that it reads in grey too, and it changes its hue at 1.
_AREA_COLOURS = (
    (0.3, "#1c0501"),
    (0.9, "#7d2106"),
    (1.0, "#b8400e"),
    (1.0, "#3b7cb8"),
    (1.08, "#86b4dc"),
    (1.095, "#c3daee"),
    (1.1, "#fbfbf8"),
    (1.11, "#f0b6de"),
    (1.2, "#a8327f"),
)
# This share of a panel's height is set aside for the crosses that mark failed cases.
_FAILURE_BAND = 0.15


def draw_patch_errors(tables: Tables, in_one_row: bool = False) -> Figure:
    """Draw Figure 1, in the paper's two rows or `in_one_row`."""
    figure = plots.new_figure(height=2.5 if in_one_row else 4.7)
    tests = {"patch_tension": ("Tension", 4), "patch_compression": ("Compression", 6)}
    errors = {"l1_error": r"$\|y_h - y_0\|_{L^1}$", "w11_error": r"$|y_h - y_0|_{W^{1,1}}$"}
    everything = [row for name in tests for row in tables.get(name, [])]
    colours = plots.colours_for(row["triangles"] for row in everything)
    panels = zip("abcd", figure.subplots(*(1, 4) if in_one_row else (2, 2)).flat, strict=True)
    for name, (test, p) in tests.items():
        for column, label in errors.items():
            letter, axes = next(panels)
            axes.set_xlabel(r"$\alpha$", labelpad=0)
            rows = drawing.rows_or_note(axes, tables, name)
            if in_one_row:
                axes.set_title(f"({letter}) {test}\n{label}")
                axes.tick_params(labelsize=8)
            else:
                axes.set_title(drawing.titled(f"({letter}) {test}, $W = |F|^{p}$", rows))
                axes.set_ylabel(label)
            if rows:
                _draw_errors_against_alpha(axes, rows, column, colours)
                _name_failures(axes, rows, has_room=not in_one_row)
    handles = [
        plots.legend_entry(f"{n} triangles", colour, ls=line)
        for (n, colour), line in zip(colours.items(), cycle(plots.LINES))
    ]
    handles += penalty_handles()
    if in_one_row:
        handles += drawing.failure_handles(everything)
    style = {"columnspacing": 1.0, "handletextpad": 0.3, "fontsize": 9 if in_one_row else 10}
    figure.legend(handles=handles, loc="outside lower center", ncols=6, **style)
    return figure


def _draw_errors_against_alpha(
    axes: Axes, rows: list[Row], column: str, colours: dict[int, str]
) -> None:
    """Draw one panel of Figure 1, with a curve for each mesh and penalty."""
    axes.set_xscale("log")
    for level, ((triangles, colour), line) in enumerate(zip(colours.items(), cycle(plots.LINES))):
        for penalty, marker in MARKERS.items():
            series = select(rows, triangles=triangles, penalty=penalty)
            drawing.draw_series(axes, series, "alpha", column, colour, marker + line, level)
    plots.label_ticks(axes, {row["alpha"]: f"{row['alpha']:g}" for row in rows})
    errors = (row[column] for row in rows if has_minimiser(row))
    fit_broken_log_axis(axes, errors, top=1 - _FAILURE_BAND * bool(drawing.failures(rows)))


def _name_failures(axes: Axes, rows: list[Row], has_room: bool) -> None:
    """Shade the band of the crosses, so that none is read as an error, and say what they mean."""
    from matplotlib.patches import Rectangle

    endings = [
        f"{PENALTY.shown(penalty)}: {failures}"
        for penalty in MARKERS
        if (failures := drawing.failures(select(rows, penalty=penalty)))
    ]
    if not endings:
        return
    shares, label = axes.transAxes, "× " + "; ".join(endings)
    bottom, middle = 1 - _FAILURE_BAND, 1 - _FAILURE_BAND / 2
    band = Rectangle((0, bottom), 1, _FAILURE_BAND, color="0.92", transform=shares, zorder=1.8)
    axes.add_patch(band)
    if not has_room:
        return
    last_failure = max(row["alpha"] for row in rows if not has_minimiser(row) and row["alpha"])
    # The label fits into the band if the crosses end left of the middle of the logarithmic axis.
    if len(endings) == 1 and last_failure**2 < 0.5 * np.prod(axes.get_xlim()):
        axes.text(0.98, middle, label, ha="right", va="center", size=9, transform=shares)
    else:
        axes.set_title(f"{axes.get_title()}\n{label}")


def draw_area_ratios(tables: Tables, in_one_row: bool = False) -> Figure:
    """Draw Figure 2, in the paper's two rows or `in_one_row`."""
    from matplotlib.collections import PolyCollection

    figure = plots.new_figure(height=3.1 if in_one_row else 5.9)
    scale = _colour_scale([cell["det"] for cell in tables["area_ratios"] if has_values(cell)])
    panels = figure.subplots(*(1, 4) if in_one_row else (2, 2))
    for letter, axes in zip("abcd", panels.flat, strict=True):
        axes.set(aspect="equal", xlim=(0, 1), ylim=(0, 1), xticks=(), yticks=())
        if not in_one_row:
            axes.set(xlabel="$x_1$", ylabel="$x_2$", xticks=(0, 0.5, 1), yticks=(0, 0.5, 1))
        axes.set_title(f"({letter})")
        cells = select(tables["area_ratios"], panel=letter)
        if not (cells and has_values(cells[0])):
            drawing.note(axes, drawing.failures(cells) if cells else "not computed")
            continue
        title = f"({letter}) {_panel_title(cells)}"
        if in_one_row:
            axes.set_title(title, size=8.5)
        else:
            axes.set_title(drawing.titled(title, cells))
        corners = [[(cell[f"x{i}"], cell[f"y{i}"]) for i in (1, 2, 3)] for cell in cells]
        faces = scale.to_rgba(np.array([cell["det"] for cell in cells]))
        axes.add_collection(PolyCollection(corners, fc=faces, ec=(0.5, 0.5, 0.5, 0.4), lw=0.15))
    figure.colorbar(
        scale,
        ax=panels,
        location="bottom" if in_one_row else "right",
        aspect=45 if in_one_row else 28,
        label=r"Area ratio $\det\,\nabla y_h$ (exact: 1.1; below 1, a triangle loses area)",
    )
    return figure


def _colour_scale(ratios: list[float]) -> ScalarMappable:
    """Return the part of `_AREA_COLOURS` that covers the ratios, and at least 0.9 to 1.11."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize, to_rgb

    low, high = min([0.9, *ratios]), max([1.11, *ratios])
    values, colours = zip(*_AREA_COLOURS, strict=True)
    samples = np.linspace(low, high, 2048)
    channels = [
        np.interp(samples, values, part) for part in zip(*map(to_rgb, colours), strict=True)
    ]
    return ScalarMappable(Normalize(low, high), ListedColormap(np.transpose(channels)))


def _panel_title(cells: list[Row]) -> str:
    """Return the title of a panel of Figure 2, with its method and its range of area ratios."""
    first, ratios = cells[0], [cell["det"] for cell in cells]
    lines = ["Interpolant of $y_0$"]
    if first["alpha"]:
        lines = [rf"Penalty {PENALTY.shown(first['penalty'])}, $\alpha = {first['alpha']:g}$"]
    if not has_minimiser(first):
        lines.append(f"({STATUS.shown(first['status'])})")
    if shrunken := sum(ratio < 1 for ratio in ratios):
        lines.append(f"{shrunken} of {len(ratios)} triangles lose area")
    ends = dict.fromkeys(f"{end(ratios):.3f}" for end in (min, max))
    return "\n".join([*lines, f"ratio {' to '.join(ends)}"])


FIGURE_1 = drawing.Drawing(
    "figure1",
    r"Figure 1: errors of the patch tests against $\alpha$",
    ("patch_tension", "patch_compression"),
    draw_patch_errors,
)
FIGURE_2 = drawing.Drawing(
    "figure2",
    r"Figure 2: the factor $\det \nabla y_h$ by which tension changes each triangle's area",
    ("area_ratios",),
    draw_area_ratios,
)
FIGURE_1_CELL_SIZE = drawing.Drawing(
    "figure1_cell_size",
    "Figure 1 with the mean diameter of the triangles as $h_e$",
    ("patch_tension_cell_size", "patch_compression_cell_size"),
    lambda tables: draw_patch_errors(FULL_CELL_SIZE.view(tables), in_one_row=True),
)
FIGURE_2_CELL_SIZE = drawing.Drawing(
    "figure2_cell_size",
    "Figure 2 with the mean diameter of the triangles as $h_e$",
    ("area_ratios_cell_size",),
    lambda tables: draw_area_ratios(FULL_CELL_SIZE.view(tables), in_one_row=True),
)

# Figure 3: the manufactured solution

_PENALTY_LINES = {"linear": "-", "quadratic": "--"}
_CONTINUOUS_GREY = "0.78"


def draw_convergence(tables: Tables) -> Figure:
    """Draw the error against h, for p = 2 and 4. Each α has a colour, and each penalty a marker."""
    figure = plots.new_figure(height=3.9)
    everything = [row for p in (2, 4) for row in tables.get(f"manufactured_p{p}", [])]
    colours = plots.colours_for(row["alpha"] for row in everything if row["alpha"])
    for letter, p, axes in zip("ab", (2, 4), figure.subplots(1, 2), strict=True):
        rows = drawing.rows_or_note(axes, tables, f"manufactured_p{p}")
        axes.set_title(drawing.titled(f"({letter}) $p = {p}$", rows))
        if rows:
            _draw_errors_against_h(axes, rows, colours)
            _list_orders(axes, rows, colours)
    handles = [plots.legend_entry(rf"$\alpha = {a:g}$", c) for a, c in colours.items()]
    for handle, (penalty, line) in zip(penalty_handles(), _PENALTY_LINES.items(), strict=True):
        handle.update({"ls": line})
        handles += [handle] * bool(select(everything, penalty=penalty))
    handles.append(plots.legend_entry("continuous elements", _CONTINUOUS_GREY, lw=4))
    handles += drawing.failure_handles(everything)
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    return figure


def _draw_errors_against_h(axes: Axes, rows: list[Row], colours: dict[float, str]) -> None:
    """Draw one panel of Figure 3, with a curve for each α and penalty."""
    drawing.mesh_axes(axes, rows, r"$\|y_h - y_0\|_{W^{1,2}(\Omega, T_h)}$")
    continuous = select(rows, penalty="none")
    thick = drawing.draw_series(axes, continuous, "h", "w12_error", _CONTINUOUS_GREY, "-", 0)
    thick.update({"lw": 5, "solid_capstyle": "round"})
    for level, (alpha, colour) in enumerate(colours.items()):
        for penalty, marker in MARKERS.items():
            series = select(rows, penalty=penalty, alpha=alpha)
            style = marker + _PENALTY_LINES[penalty]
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
    draw_convergence,
)
