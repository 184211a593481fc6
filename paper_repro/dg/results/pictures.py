"""This module draws a field, a load path or the errors of a convergence study with matplotlib.

It is imported only when a picture is asked for. A field is drawn on one rank.
"""

import io
import math
from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise
from typing import Any, cast

import firedrake as fd
import numpy as np
from firedrake import pyplot
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from ufl.algorithms import extract_type
from ufl.classes import GeometricFacetQuantity, Restricted
from ufl.core.expr import Expr

from ...display import plots
from ..common.arguments import is_finite_above
from ..common.rounding import GEOMETRY
from ..fem.kinds import Reals
from ..fem.spaces import cell_nodes, function_space
from ..fem.transfer import converter
from .study import Row

Colours = dict[str, Any]
"""These are the options `cmap` and `clim` of a matplotlib collection."""


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Let a notebook show the figure, even before pyplot has drawn anything there."""
        self.savefig(image := io.BytesIO(), format="png", bbox_inches="tight")
        return image.getvalue()


def checked_axes(axes: Axes | None, dimension: int) -> Axes:
    """Return the user's axes if they suit this dimension, or for None those of a new figure."""
    projection = "3d" if dimension == 3 else None
    if axes is None:
        return _Figure(layout="constrained").add_subplot(projection=projection)
    if not isinstance(axes, Axes):
        raise TypeError(f"axes must be one matplotlib Axes, not {type(axes).__name__}")
    if (axes.name == "3d") != (dimension == 3):
        raise ValueError(f"this picture needs axes from add_subplot(projection={projection!r})")
    return axes


def checked_colours(cmap: str | Colormap | None, limits: tuple[float, float] | None) -> Colours:
    """Return the user's colour map and limits, or raise before anything is drawn."""
    colours: Colours = {} if cmap is None else {"cmap": colormaps.get_cmap(cmap)}
    if limits is not None:
        low, high = limits if np.shape(limits) == (2,) else (math.nan, math.nan)
        if not (is_finite_above(low, -math.inf) and is_finite_above(high, low)):
            raise ValueError(f"limits must be two finite numbers low < high, not {limits!r:.40}")
        colours["clim"] = (low, high)
    return colours


def figure_of(axes: Axes) -> Figure:
    """Return the whole figure, even if the axes are in a subfigure."""
    return cast("Figure", axes.figure.figure)


def as_text(name: str) -> str:
    """Keep matplotlib from typesetting what stands between two dollar signs."""
    return name.replace("$", r"\$")


def as_scalar_field(field: Expr, u: fd.Function) -> tuple[fd.Function, str]:
    """Return `field`, or its modulus if it is no scalar, on the mesh of u and with a label."""
    if not isinstance(field, Expr) or field.ufl_free_indices:
        raise TypeError(
            "field must be a Function or a UFL expression, such as result.error.by_cell or "
            f"grad(result.u)[0], not {type(field).__name__}"
        )
    if extract_type(field, GeometricFacetQuantity) or extract_type(field, Restricted):
        raise ValueError("field must have values in the cells, and not only on their facets")
    mesh = u.function_space().mesh()
    label = as_text(field.name()) if isinstance(field, fd.Function) else "field"
    if field is u and not u.ufl_shape:
        return u, label
    # An expression such as the error u - exact lies mostly in the two degrees above that of u.
    degree = u.ufl_element().degree()
    is_function = isinstance(field, fd.Function)
    degree = max(degree, field.ufl_element().embedded_superdegree) if is_function else degree + 2
    field = converter(mesh)(field)
    if field.ufl_shape:
        field, label = fd.sqrt(fd.inner(field, field)), f"|{label}|"
    return fd.Function(fd.FunctionSpace(mesh, "DG", degree)).interpolate(field), label


def draw_field(
    axes: Axes,
    field: fd.Function,
    label: str,
    displacement: fd.Function | None,
    scale: float,
    colours: Colours,
) -> None:
    """Draw a scalar field on the body, moved by `scale` times any `displacement`."""
    dimension = field.function_space().mesh().geometric_dimension
    if dimension == 1:
        pyplot.plot(field, axes=axes)
        axes.set(xlabel="x", ylabel=label)
        if "clim" in colours:
            axes.set_ylim(colours["clim"])
        return
    if dimension == 3:
        _draw_surface(axes, field, label, displacement, scale, colours)
    elif displacement is None:
        cells = pyplot.tripcolor(field, axes=axes)
        cells.set(**colours)
        axes.figure.colorbar(cells, ax=axes, label=label)
    else:
        _draw_deformed(axes, field, label, displacement, scale, colours)
    axes.set_aspect("equal")
    if displacement is not None and scale != 1:
        axes.set_title(f"displacement × {scale:g}")


def _at_corners(field: Expr, mesh: fd.MeshGeometry) -> Reals:
    """Return each cell's own values at its corners, with the shape (cells, corners, *shape)."""
    space = function_space(mesh, "DG", 1, field.ufl_shape, variant="equispaced")
    return np.array(fd.Function(space).interpolate(field).dat.data_ro[cell_nodes(space)])


def _draw_deformed(
    axes: Axes,
    field: fd.Function,
    label: str,
    displacement: fd.Function,
    scale: float,
    colours: Colours,
) -> None:
    """Draw each triangle where its own corners have gone, over a grey mesh of the body at rest."""
    mesh = field.function_space().mesh()
    rest, motion = (
        _at_corners(part, mesh).reshape(-1, 2)
        for part in (fd.SpatialCoordinate(mesh), displacement)
    )
    triangles = np.arange(len(rest)).reshape(-1, 3)
    before, after = (Triangulation(x, y, triangles) for x, y in (rest.T, (rest + scale * motion).T))
    axes.triplot(before, color="0.85", linewidth=0.4, zorder=0)
    cells = axes.tripcolor(after, facecolors=_at_corners(field, mesh).mean(axis=1))
    cells.set(**colours)
    # Beside a wide body, a colour bar would be much taller than the picture.
    is_wide = np.ptp(rest[:, 0]) > 1.5 * np.ptp(rest[:, 1])
    axes.figure.colorbar(cells, ax=axes, label=label, location="bottom" if is_wide else "right")


def _draw_surface(
    axes: Axes,
    field: fd.Function,
    label: str,
    displacement: fd.Function | None,
    scale: float,
    colours: Colours,
) -> None:
    """Draw the surface of a body in 3D, which consists of the faces that no two cells share.

    Faces are matched by their coordinates, so that a periodic body has a surface too.
    """
    mesh, faces = field.function_space().mesh(), list(combinations(range(4), 3))
    corners = _at_corners(fd.SpatialCoordinate(mesh), mesh)
    points = corners.reshape(-1, 3)
    # The irrational offset keeps round coordinates away from where `rint` switches.
    places = np.rint(points / (GEOMETRY * np.ptp(points)) + 1 / np.pi)
    vertices = np.unique(places, axis=0, return_inverse=True)[1].reshape(-1, 4)
    keys = np.sort(vertices[:, faces].reshape(-1, 3), axis=1)
    _, firsts, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
    outer = firsts[counts == 1]
    if displacement is not None:
        corners += scale * _at_corners(displacement, mesh)
    triangles = corners[:, faces].reshape(-1, 3, 3)[outer]
    # The edges get thinner on a fine mesh, where they would hide the colours.
    surface = Poly3DCollection(triangles, edgecolors="0.2", linewidths=min(0.3, 200 / len(outer)))
    surface.set_array(_at_corners(field, mesh)[:, faces].mean(axis=2).ravel()[outer])
    surface.set(**colours)
    axes.add_collection(surface, autolim=False)
    ends = np.array([triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))]).T
    for name, limits in zip("xyz", ends, strict=True):
        axes.set(**{f"{name}lim": limits, f"{name}label": name})
        # The longest side gets five intervals, and the others fewer in proportion.
        ticks = MaxNLocator(max(1, round(5 * np.ptp(limits) / np.ptp(ends, 1).max())))
        getattr(axes, f"{name}axis").set_major_locator(ticks)
    axes.figure.colorbar(surface, ax=axes, label=label, shrink=0.7, pad=0.1)


def draw_path(
    axes: Axes, values: Sequence[float], forces: Reals, breaks: list[int], jumps: list[float]
) -> None:
    """Draw a line for each component of the `forces`, with a gap before each index in `breaks`."""
    components = forces.reshape(len(values), -1).T
    for number, component in enumerate(components):
        label, colour = f"component {number}" if len(components) > 1 else None, None
        for first, end in pairwise([0, *breaks, len(values)]):
            piece = values[first:end], component[first:end]
            (line,) = axes.plot(*piece, "o-", markersize=3, color=colour, label=label)
            label, colour = None, line.get_color()
    for number, value in enumerate(jumps):
        axes.axvline(value, color="0.4", ls=":", label=None if number else "jump")
    if jumps or len(components) > 1:
        axes.legend()


def draw_errors(
    series: Mapping[str, list[Row]], x: str, norms: Mapping[str, str], title: str
) -> Figure:
    """Draw a panel for each norm, with a curve against the column `x` for each labelled series."""
    figure = _Figure(figsize=(plots.WIDTH, 3.1 + 0.1 * len(series)), layout="constrained")
    figure.suptitle(title.rstrip("."), size="medium")
    colours = plots.colours_for(range(len(series)))
    everything = [row for rows in series.values() for row in rows]
    has_failed = any(row["failure"] for row in everything)
    for axes, (norm, heading) in zip(figure.subplots(1, len(norms)), norms.items(), strict=True):
        axes.set(xscale="log", yscale="log", xlabel="$h$" if x == "h" else "Unknowns")
        axes.set_ylabel(heading)
        error, handles = f"{norm}_error", []
        for i, rows in enumerate(series.values()):
            style = "osD^v"[i % 5] + plots.LINES[i % len(plots.LINES)]
            sizes, errors = ([row[key] for row in rows] for key in (x, error))
            failed = [row[x] for row in rows if row["failure"]]
            handles.append(plots.draw_curve(axes, sizes, errors, failed, colours[i], style, i))
        if x == "h":
            orders = [_last_order(rows, norm) for rows in series.values()]
            axes.legend(handles, orders, fontsize="small", labelspacing=0.2)
        # Without an exact solution, the finest mesh has no point.
        ticks = sorted({row[x] for row in everything if row["failure"] or row[error] is not None})
        if not any(0 < (row[error] or 0) < math.inf for row in everything):
            axes.set_ylim(0.1, 1)  # A logarithmic axis cannot choose its range without data.
        # The horizontal axis has to include the meshes on which every solve has failed.
        axes.update_datalim([(tick, 1) for tick in ticks], updatey=False)
        axes.margins(0.08, 0.3 if has_failed else 0.08)  # The crosses must lie above the data.
        if x != "h":  # Adaptive meshes are too many, and too close, for a tick at each.
            ticks = [round(t) for t in np.geomspace(ticks[0], ticks[-1], 3)]
        shown = ticks[:: 1 + len(ticks) // 7]
        plots.label_ticks(axes, {t: f"{t:.2g}" if x == "h" else f"{t:,}" for t in shown})
    labels = list(series)
    if has_failed:
        handles.append(plots.legend_entry("", "k", marker="x", mew=1.4, ls=""))
        labels.append("failed solve")
    columns = 2 if max(map(len, labels)) <= 45 else 1  # Two longer labels would not fit in a line.
    # matplotlib would hide a label that begins with an underscore, so the texts are set afterwards.
    legend = figure.legend(handles, ["."] * len(labels), loc="outside lower center", ncols=columns)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        # The second font has the symbols that the first one lacks, such as subscripts.
        text.set(text=label, parse_math=False, family=[*text.get_fontfamily(), "DejaVu Sans"])
    return figure


def _last_order(rows: list[Row], norm: str) -> str:
    """Return the words for the last observed order of one method, or for the lack of one."""
    if orders := [row[f"{norm}_order"] for row in rows if row[f"{norm}_order"] is not None]:
        return f"order {orders[-1]:.2f}"
    return "rounding error" if any(row[f"{norm}_is_rounding"] for row in rows) else "no order"
