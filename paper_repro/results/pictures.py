"""A solution as a matplotlib figure."""

import firedrake as fd
import numpy as np
from firedrake import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from ..fem.evaluation import interpolate
from ..fem.spaces import cell_nodes, function_space


def new_axes() -> Axes:
    return Figure(layout="constrained").subplots()


def draw_values(axes: Axes, u: fd.Function) -> None:
    """u, or |u| for a vector."""
    mesh, label = u.function_space().mesh(), "u"
    if u.ufl_shape:
        space = fd.FunctionSpace(mesh, "DG", u.ufl_element().degree())
        u, label = interpolate(fd.Function(space), fd.sqrt(fd.inner(u, u))), "|u|"
    if mesh.geometric_dimension == 1:
        pyplot.plot(u, axes=axes)
        axes.set(xlabel="x", ylabel=label)
    else:
        axes.figure.colorbar(pyplot.tripcolor(u, axes=axes), label=label)
        axes.set_aspect("equal")


def draw_deformed(axes: Axes, displacement: fd.Function, stress: fd.Function, scale: float) -> None:
    """Each triangle where its own corners have gone, over the body at rest."""
    mesh = displacement.function_space().mesh()
    corners = function_space(mesh, "DG", 1, (2,), variant="equispaced")
    rest, motion = (
        interpolate(fd.Function(corners), field).dat.data_ro
        for field in (fd.SpatialCoordinate(mesh), displacement)
    )
    cells = fd.FunctionSpace(mesh, "DG", 0)
    sizes = interpolate(fd.Function(cells), fd.sqrt(fd.inner(stress, stress))).dat.data_ro
    triangles = cell_nodes(corners)
    before, after = (Triangulation(x, y, triangles) for x, y in (rest.T, (rest + scale * motion).T))
    axes.triplot(before, color="0.85", linewidth=0.4, zorder=0)
    colours = axes.tripcolor(after, facecolors=sizes[cell_nodes(cells)[:, 0]])
    is_wide = np.ptp(rest[:, 0]) > 1.5 * np.ptp(rest[:, 1])
    axes.figure.colorbar(colours, label="|stress|", location="bottom" if is_wide else "right")
    axes.set_aspect("equal")
    if scale != 1:
        axes.set_title(f"displacement × {scale:g}")
