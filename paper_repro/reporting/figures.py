"""The figures, drawn from tables alone."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from .schema import Row, Tables
from .tables import select

_STYLE = {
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
_WIDTH = 6.8  # inches: a journal's full text width
_COLOURS = ("tab:blue", "tab:green", "tab:orange", "tab:red", "tab:purple", "tab:brown", "tab:pink")
_PENALTIES = {"linear": ("o", "-", "penalty (3.4)"), "quadratic": ("s", "--", "penalty (3.6)")}


def patch_errors(tables: Tables) -> Figure:
    figure = Figure(figsize=(_WIDTH, 6.0), layout="constrained")
    tests = {
        "patch_tension": r"Tension, $W = |F|^4$",
        "patch_compression": r"Compression, $W = |F|^6$",
    }
    errors = {"l1_error": r"$\|y_h - y_0\|_{L^1}$", "w11_error": r"$|y_h - y_0|_{W^{1,1}}$"}
    everything = [row for name in tests for row in tables.get(name, [])]
    colours = _colours({row["triangles"] for row in everything})
    panels = zip("abcd", figure.subplots(2, 2).flat, strict=True)
    for name, title in tests.items():
        for column, label in errors.items():
            letter, axes = next(panels)
            axes.set(title=f"({letter}) {title}", xlabel=r"$\alpha$", ylabel=label)
            if rows := _rows_or_note(axes, tables, name):
                _draw_patch_errors(axes, rows, column, colours)
    handles = [Line2D([], [], color=c, label=f"{n} triangles") for n, c in colours.items()]
    handles += _penalty_handles() + _failure_handles(everything)
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    return figure


def _draw_patch_errors(axes: Any, rows: list[Row], column: str, colours: dict[Any, str]) -> None:
    axes.set(xscale="log", yscale="log")
    for level, (triangles, colour) in enumerate(colours.items()):
        for penalty in _PENALTIES:
            series = select(rows, triangles=triangles, penalty=penalty)
            _draw_series(axes, series, "alpha", column, colour, penalty, level)
    _label_ticks(axes, {row["alpha"]: f"{row['alpha']:g}" for row in rows})
    if any(row["status"] != "converged" for row in rows):
        # A band of its own, so that a cross is not read as an error.
        low, high = axes.get_ylim()
        axes.set_ylim(low, high * (high / low) ** 0.22)
        axes.set_yticks([tick for tick in axes.get_yticks() if low <= tick <= high])
        axes.add_patch(
            Rectangle((0, 0.84), 1, 0.16, color="0.93", transform=axes.transAxes, zorder=1.8)
        )
        axes.text(0.97, 0.92, "no minimiser", ha="right", va="center", transform=axes.transAxes)


def area_ratios(tables: Tables) -> Figure:
    figure = Figure(figsize=(_WIDTH, 5.7), layout="constrained")
    for letter, axes in zip("abcd", figure.subplots(2, 2).flat, strict=True):
        axes.set(aspect="equal", xlim=(0, 1), ylim=(0, 1), xticks=(0, 0.5, 1), yticks=(0, 0.5, 1))
        axes.set(xlabel="$x_1$", ylabel="$x_2$", title=f"({letter})")
        cells = select(tables["area_ratios"], panel=letter)
        if not cells or cells[0]["status"] != "converged":
            _note(axes, f"no minimiser: {cells[0]['status']}" if cells else "not computed")
            continue
        penalty, alpha = cells[0]["penalty"], cells[0]["alpha"]
        title = "Interpolant of $y_0$"
        if penalty in _PENALTIES:
            title = rf"{_PENALTIES[penalty][2].capitalize()}, $\alpha = {alpha:g}$"
        axes.set_title(f"({letter}) {title}")
        corners = [[(cell[f"x{i}"], cell[f"y{i}"]) for i in (1, 2, 3)] for cell in cells]
        ratios = np.array([cell["det"] for cell in cells])
        # A scale of at least this width keeps rounding from showing as a pattern.
        middle, half = (ratios.max() + ratios.min()) / 2, max(np.ptp(ratios) / 2, 1e-3)
        triangles = PolyCollection(corners, array=ratios, edgecolors=(1, 1, 1, 0.35), lw=0.15)
        triangles.set_clim(middle - half, middle + half)
        axes.add_collection(triangles)
        bar = figure.colorbar(triangles, ax=axes, label=r"$\det\,\nabla y_h$", shrink=0.9)
        bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]
    return figure


def convergence(tables: Tables) -> Figure:
    figure = Figure(figsize=(_WIDTH, 3.9), layout="constrained")
    everything = [row for p in (2, 4) for row in tables.get(f"manufactured_p{p}", [])]
    colours = _colours({row["alpha"] for row in everything if row["alpha"]})
    for letter, p, axes in zip("ab", (2, 4), figure.subplots(1, 2), strict=True):
        axes.set_title(f"({letter}) $p = {p}$")
        if not (rows := _rows_or_note(axes, tables, f"manufactured_p{p}")):
            continue
        _mesh_axes(axes, rows, r"$\|y_h - y_0\|_{W^{1,2}(\Omega, T_h)}$")
        for level, (alpha, colour) in enumerate(colours.items()):
            for penalty in _PENALTIES:
                series = select(rows, penalty=penalty, alpha=alpha)
                _draw_series(axes, series, "h", "w12_error", colour, penalty, level)
        continuous = select(rows, penalty="none", status="converged")
        axes.plot(*_points(continuous, "h", "w12_error"), "k^:", markersize=3.5)
        _draw_slope(axes, continuous, 1)
    handles = [Line2D([], [], color=c, label=rf"$\alpha = {a:g}$") for a, c in colours.items()]
    handles += _penalty_handles() + _failure_handles(everything)
    handles.append(Line2D([], [], color="k", marker="^", ls=":", label="continuous elements"))
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    return figure


def higher_orders(tables: Tables) -> Figure:
    figure = Figure(figsize=(_WIDTH, 3.4), layout="constrained")
    titles = {"nitsche": "(a) With the boundary consistency term", "penalty": "(b) Without it"}
    colours = _colours({row["degree"] for row in tables["orders"]})
    for (boundary, title), axes in zip(
        titles.items(), figure.subplots(1, 2, sharey=True), strict=True
    ):
        axes.set_title(title)
        rows = select(tables["orders"], boundary=boundary)
        _mesh_axes(axes, rows, r"$\|u_h - u\|_{H^1(\Omega, T_h)}$")
        for level, (degree, colour) in enumerate(colours.items()):
            series = select(rows, degree=degree)
            _draw_series(axes, series, "h", "w12_error", colour, "quadratic", level)
            if boundary == "nitsche":
                _draw_slope(axes, select(series, status="converged"), degree)
    handles = [Line2D([], [], color=c, label=f"degree {q}") for q, c in colours.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    return figure


def _draw_series(
    axes: Any, rows: list[Row], x: str, y: str, colour: str, penalty: str, level: int
) -> None:
    """A failed case leaves a gap in the line, and a cross at the top of the panel."""
    marker, style, _ = _PENALTIES[penalty]
    axes.plot(*_points(rows, x, y), marker=marker, ls=style, color=colour, mfc="none")
    failed = [row[x] for row in rows if row["status"] != "converged"]
    heights = [0.965 - 0.045 * (level % 3)] * len(failed)
    if failed:
        axes.plot(failed, heights, "x", color=colour, mew=1.4, transform=axes.get_xaxis_transform())


def _points(rows: list[Row], x: str, y: str) -> tuple[list[float], list[float]]:
    return [row[x] for row in rows], [row[y] or np.nan for row in rows]


def _draw_slope(axes: Any, rows: list[Row], order: int) -> None:
    if len(rows) < 2:
        return
    h = np.array([row["h"] for row in rows[-2:]])
    line = 0.55 * rows[-1]["w12_error"] * (h / h[-1]) ** order
    axes.plot(h, line, color="0.4", lw=0.7)
    middle = (np.sqrt(h.prod()), np.sqrt(line.prod()))
    label = {"xytext": (3, -8), "textcoords": "offset points", "color": "0.3", "size": 9}
    axes.annotate(f"order {order}", middle, **label)


def _mesh_axes(axes: Any, rows: list[Row], label: str) -> None:
    axes.set(xscale="log", yscale="log", xlabel="$h$", ylabel=label)
    _label_ticks(axes, {row["h"]: f"1/{row['n']}" for row in rows})


def _label_ticks(axes: Any, labels: dict[float, str]) -> None:
    axes.set_xticks(list(labels), list(labels.values()))
    axes.set_xticks([], minor=True)
    axes.grid(True)


def _rows_or_note(axes: Any, tables: Tables, name: str) -> list[Row]:
    if name not in tables:
        _note(axes, f"not computed: run {name}")
    return tables.get(name, [])


def _note(axes: Any, text: str) -> None:
    where = {"ha": "center", "va": "center", "transform": axes.transAxes}
    axes.text(0.5, 0.5, text, parse_math=False, **where)
    axes.set(xticks=[], yticks=[])


def _colours(values: set[Any]) -> dict[Any, str]:
    return {value: _COLOURS[i % len(_COLOURS)] for i, value in enumerate(sorted(values))}


def _penalty_handles() -> list[Line2D]:
    return [
        Line2D([], [], color="k", marker=marker, ls=style, mfc="none", label=label)
        for marker, style, label in _PENALTIES.values()
    ]


def _failure_handles(rows: list[Row]) -> list[Line2D]:
    failed = {row["penalty"] for row in rows if row["status"] != "converged"}
    names = " and ".join(label for name, (_, _, label) in _PENALTIES.items() if name in failed)
    cross = Line2D([], [], color="k", marker="x", mew=1.4, ls="", label=f"no minimiser, {names}")
    return [cross] if failed else []


@dataclass(frozen=True)
class Drawing:
    name: str
    caption: str
    tables: tuple[str, ...]
    draw: Callable[[Tables], Figure]

    def files(self, tables: Tables) -> dict[str, bytes]:
        """PDF and PNG, free of dates and of the user's matplotlib settings."""
        files = {}
        with matplotlib.style.context(["default", _STYLE]):
            figure = self.draw(tables)
            for suffix, stamp in (("png", "Software"), ("pdf", "CreationDate")):
                buffer = io.BytesIO()
                figure.savefig(buffer, format=suffix, dpi=200, metadata={stamp: None})
                files[f"{self.name}.{suffix}"] = buffer.getvalue()
        return files


FIGURES = (
    Drawing(
        "figure1",
        "Figure 1: errors of the patch tests against α",
        ("patch_tension", "patch_compression"),
        patch_errors,
    ),
    Drawing("figure2", "Figure 2: det ∇y on the reference mesh", ("area_ratios",), area_ratios),
    Drawing(
        "figure3",
        "Figure 3: convergence to the manufactured solution",
        ("manufactured_p2", "manufactured_p4"),
        convergence,
    ),
    Drawing("orders", "Orders at degrees 1 to 3 (not in the paper)", ("orders",), higher_orders),
)


def drawable(tables: Tables) -> list[Drawing]:
    return [drawing for drawing in FIGURES if any(name in tables for name in drawing.tables)]
