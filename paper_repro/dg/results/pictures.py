"""This module draws a field or a load path with matplotlib.

It is imported only when a picture is asked for. A field is drawn on one rank.
"""

import io
from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import cast

import firedrake as fd
import numpy as np
from firedrake import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from ufl.algorithms import extract_type
from ufl.classes import GeometricFacetQuantity, Restricted
from ufl.core.expr import Expr

from ..common.rounding import GEOMETRY
from ..fem.kinds import Reals
from ..fem.spaces import cell_nodes, function_space
from ..fem.transfer import converter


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
    field = converter(mesh)(field)
    if field.ufl_shape:
        field, label = fd.sqrt(fd.inner(field, field)), f"|{label}|"
    space = fd.FunctionSpace(mesh, "DG", u.ufl_element().degree())
    return fd.Function(space).interpolate(field), label


def draw_field(
    axes: Axes, field: fd.Function, label: str, displacement: fd.Function | None, scale: float
) -> None:
    """Draw a scalar field on the body, moved by `scale` times any `displacement`."""
    dimension = field.function_space().mesh().geometric_dimension
    if dimension == 1:
        pyplot.plot(field, axes=axes)
        axes.set(xlabel="x", ylabel=label)
        return
    if dimension == 3:
        _draw_surface(axes, field, label, displacement, scale)
    elif displacement is None:
        axes.figure.colorbar(pyplot.tripcolor(field, axes=axes), ax=axes, label=label)
    else:
        _draw_deformed(axes, field, label, displacement, scale)
    axes.set_aspect("equal")
    if displacement is not None and scale != 1:
        axes.set_title(f"displacement × {scale:g}")


def _at_corners(field: Expr, mesh: fd.MeshGeometry) -> Reals:
    """Return each cell's own values at its corners, with the shape (cells, corners, *shape)."""
    space = function_space(mesh, "DG", 1, field.ufl_shape, variant="equispaced")
    return np.array(fd.Function(space).interpolate(field).dat.data_ro[cell_nodes(space)])


def _draw_deformed(
    axes: Axes, field: fd.Function, label: str, displacement: fd.Function, scale: float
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
    colours = axes.tripcolor(after, facecolors=_at_corners(field, mesh).mean(axis=1))
    # Beside a wide body, a colour bar would be much taller than the picture.
    is_wide = np.ptp(rest[:, 0]) > 1.5 * np.ptp(rest[:, 1])
    axes.figure.colorbar(colours, ax=axes, label=label, location="bottom" if is_wide else "right")


def _draw_surface(
    axes: Axes, field: fd.Function, label: str, displacement: fd.Function | None, scale: float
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
