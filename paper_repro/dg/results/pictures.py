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
from ufl.core.expr import Expr

from ...display import plots
from ..common.arguments import is_finite_above
from ..common.rounding import GEOMETRY
from ..fem.kinds import Reals
from ..fem.locating import Polynomials
from ..fem.spaces import basis_at, cell_count, corners_of, function_space, is_curved
from ..fem.transfer import interpolant
from .points import checked_field
from .study import Row

Colours = dict[str, Any]
"""These are the options `cmap` and `clim` of a matplotlib collection."""

# A picture has about this many flat tiles, but no edge of a cell is cut into more parts than this.
_TILES, _MOST_PARTS = 20_000, 12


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
    label = as_text(field.name()) if isinstance(field, fd.Function) else "field"
    if field is u and not u.ufl_shape:
        return u, label
    field, degree = checked_field(field, u)
    if field.ufl_shape:
        field, label = fd.sqrt(fd.inner(field, field)), f"|{label}|"
    space = fd.FunctionSpace(u.function_space().mesh(), "DG", degree)
    return fd.Function(space).interpolate(field), label


def draw_field(
    axes: Axes,
    field: fd.Function,
    label: str,
    displacement: fd.Function | None,
    scale: float,
    colours: Colours,
) -> None:
    """Draw a scalar field on the body, moved by `scale` times any `displacement`."""
    mesh = field.function_space().mesh()
    dimension = mesh.geometric_dimension
    if dimension == 1:
        pyplot.plot(field, axes=axes)
        axes.set(xlabel="x", ylabel=label)
        if "clim" in colours:
            axes.set_ylim(colours["clim"])
        return
    if dimension == 3:
        _draw_surface(axes, field, label, displacement, scale, colours)
    elif displacement is None and not is_curved(mesh):
        cells = pyplot.tripcolor(field, axes=axes)
        cells.set(**colours)
        axes.figure.colorbar(cells, ax=axes, label=label)
    else:
        _draw_triangles(axes, field, label, displacement, scale, colours)
    axes.set_aspect("equal")
    if displacement is not None and scale != 1:
        axes.set_title(f"displacement × {scale:g}")


class _Tiles:
    """This cuts triangles of the reference cell into flat tiles, which follow a field and a curve.

    Each face is a triple of the reference cell's vertices. A tile has one colour, so a face is cut
    unless the cells are straight and all fields are linear.
    """

    def __init__(self, field: fd.Function, faces: Sequence[Sequence[int]], count: int) -> None:
        """Prepare to draw `count` triangles, which are among these `faces` of the cells."""
        self._mesh = mesh = field.function_space().mesh()
        is_linear = field.ufl_element().degree() == 1 and not is_curved(mesh)
        parts = 1 if is_linear else int(np.clip(math.sqrt(_TILES / count), 1, _MOST_PARTS))
        pairs = [(i, j) for i in range(parts) for j in range(parts - i)]
        tiles = [[(i, j), (i + 1, j), (i, j + 1)] for i, j in pairs]
        tiles += [[(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i, j in pairs if i + j < parts - 1]
        around = [(k, 0) for k in range(parts)] + [(parts - k, k) for k in range(parts)]
        around += [(0, parts - k) for k in range(parts + 1)]
        vertices = np.eye(mesh.geometric_dimension + 1)[np.array(faces), 1:]

        def on_faces(steps: Reals) -> Reals:
            weights = np.concatenate([parts - steps.sum(axis=-1, keepdims=True), steps], axis=-1)
            return np.array(np.einsum("...v,fvd->f...d", weights / parts, vertices))

        self.corners, self.outline = on_faces(np.array(tiles)), on_faces(np.array(around))
        """These reference points have the shapes (faces, tiles, 3, d) and (faces, points, d)."""
        self.colours = self._values(field, self.corners.mean(axis=2))
        """These values have the shape (cells, faces, tiles)."""

    def places(self, points: Reals, displacement: fd.Function | None, scale: float) -> Reals:
        """Return where the reference `points` of each cell lie, with the cells on a first axis."""
        rest = self._values(self._mesh.coordinates, points)
        return rest if displacement is None else rest + scale * self._values(displacement, points)

    def _values(self, field: fd.Function, points: Reals) -> Reals:
        values = _in_all_cells(field, points.reshape(-1, points.shape[-1]))
        return values.reshape(-1, *points.shape[:-1], *field.ufl_shape)


def _in_all_cells(field: fd.Function, points: Reals) -> Reals:
    """Return the values at reference `points`, with the shape (cells, points, components)."""
    mesh, degree = field.function_space().mesh(), field.ufl_element().degree()
    space = function_space(mesh, "DG", degree, field.ufl_shape)
    return np.array(basis_at(space, points).T @ Polynomials(interpolant(field, space)).nodal)


def _draw_triangles(
    axes: Axes,
    field: fd.Function,
    label: str,
    displacement: fd.Function | None,
    scale: float,
    colours: Colours,
) -> None:
    """Draw each triangle with its curved sides, and if it has moved, over a grey mesh at rest."""
    tiles = _Tiles(field, [range(3)], cell_count(field.function_space().mesh()))
    rest = tiles.places(tiles.outline[0], None, 0)
    if displacement is not None:
        # One line serves all cells, since matplotlib lifts the pen at NaN.
        line = np.pad(rest, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, 2)
        axes.plot(*line.T, color="0.85", linewidth=0.4, zorder=0)
    x, y = tiles.places(tiles.corners, displacement, scale).reshape(-1, 2).T
    moved = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
    cells = axes.tripcolor(moved, facecolors=tiles.colours.ravel(), rasterized=True)
    cells.set(**colours)
    # Beside a wide body, a colour bar would be much taller than the picture.
    is_wide = np.ptp(rest[..., 0]) > 1.5 * np.ptp(rest[..., 1])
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
    points = corners_of(mesh).reshape(-1, 3)
    # The irrational offset keeps round coordinates away from where `rint` switches.
    places = np.rint(points / (GEOMETRY * np.ptp(points)) + 1 / np.pi)
    vertices = np.unique(places, axis=0, return_inverse=True)[1].reshape(-1, 4)
    keys = np.sort(vertices[:, faces].reshape(-1, 3), axis=1)
    _, firsts, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
    outer = np.divmod(firsts[counts == 1], len(faces))
    tiles = _Tiles(field, faces, len(outer[0]))
    triangles = tiles.places(tiles.corners, displacement, scale)[outer].reshape(-1, 3, 3)
    shades = tiles.colours[outer].ravel()
    if len(triangles) == len(outer[0]):
        # The edges get thinner on a fine mesh, where they would hide the colours.
        width = min(0.3, 200 / len(triangles))
        surface = Poly3DCollection(triangles, array=shades, edgecolors="0.2", linewidths=width)
    else:
        # matplotlib sorts by depth only within a collection. So each piece of an edge joins the
        # tiles as a triangle without area, and without a value to colour it.
        outline = tiles.places(tiles.outline, displacement, scale)[outer]
        edges = np.stack([outline[:, :-1], outline[:, 1:], outline[:, 1:]], axis=2).reshape(
            -1, 3, 3
        )
        surface = Poly3DCollection(
            np.concatenate([triangles, edges]),
            array=np.pad(shades, (0, len(edges)), constant_values=np.nan),
            edgecolors=["none"] * len(shades) + ["#0004"] * len(edges),
            linewidths=min(0.4, 200 / len(outline)),
            antialiased=False,
            zsort="max",  # This puts an edge in front of the tiles beside it.
        )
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
