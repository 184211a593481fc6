"""This module finds the value of a field at given points, and the peak of a field.

Everything that takes a mesh is collective.
"""

from typing import NamedTuple

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike
from ufl.algorithms import extract_type
from ufl.classes import GeometricFacetQuantity, Restricted
from ufl.core.expr import Expr

from ..common.rounding import NOISE
from ..fem.evaluation import ranges
from ..fem.kinds import Reals
from ..fem.locating import Locator, Polynomials
from ..fem.spaces import function_space, reference_nodes
from ..fem.transfer import converter, interpolant

# A point of a curved boundary misses the cells by the error of the geometry, which refinement does
# not reduce. So a point counts as inside up to this share of the body's size.
_REACH = 1e-4
# Cells whose distances from a point differ by less than this share of the body's size are equally
# near. It allows for coordinates that were rounded in a file.
_TIE = 1e-9
# A peak is sought on a lattice that divides each edge into this many parts, by the dimension.
_DIVISIONS = {1: 12, 2: 12, 3: 6}


class Peak(NamedTuple):
    """This is the greatest value of a field, with the place where the field takes it.

    Attributes:
        value: The greatest value.
        point: The coordinates of that place in the mesh, which is the undeformed body.
    """

    value: float
    point: tuple[float, ...]


def _interpolated(field: Expr, mesh: fd.MeshGeometry, degree: int) -> fd.Function:
    """Return `field` in a discontinuous space whose nodes include the corners of the cells."""
    space = function_space(mesh, "DG", max(degree, 1), field.ufl_shape, variant="equispaced")
    return interpolant(field, space)


def checked_field(field: Expr, u: fd.Function) -> tuple[Expr, int]:
    """Return a user's `field` on the mesh of u, and a polynomial degree that resolves it."""
    if not isinstance(field, Expr) or field.ufl_free_indices:
        raise TypeError(
            "field must be a Function or a UFL expression, such as result.error.by_cell or "
            f"grad(result.u)[0], not {type(field).__name__}"
        )
    if extract_type(field, GeometricFacetQuantity) or extract_type(field, Restricted):
        raise ValueError("field must have values in the cells, and not only on their facets")
    # An expression such as the error u - exact lies mostly in the two degrees above that of u.
    degree = u.ufl_element().degree()
    is_function = isinstance(field, fd.Function)
    degree = max(degree, field.ufl_element().embedded_superdegree) if is_function else degree + 2
    return converter(u.function_space().mesh())(field), degree


def peak_of(field: Expr, mesh: fd.MeshGeometry) -> Peak:
    """Return the greatest value of a scalar `field`, or the greatest modulus of any other."""
    scalar = fd.sqrt(fd.inner(field, field)) if field.ufl_shape else field
    lattice, found = _interpolated(scalar, mesh, _DIVISIONS[mesh.geometric_dimension]), []
    values, geometry = Polynomials(lattice).nodal[..., 0], Polynomials(mesh.coordinates)
    if not np.isnan(values).all():  # as on a rank without cells
        cell, node = np.unravel_index(np.nanargmax(values), values.shape)
        (point,) = geometry(np.array([cell]), reference_nodes(lattice.function_space())[[node]])
        # A coordinate that is only the rounding of the others is shown as 0.
        point[abs(point) < NOISE * abs(geometry.nodal[cell]).max()] = 0.0
        found = [Peak(float(values[cell, node]), tuple(point.tolist()))]
    if not (found := mesh.comm.allreduce(found)):
        raise ValueError("the field is undefined everywhere, so it has no peak")
    return Peak(*max(found))


def values_at(points: ArrayLike, field: Expr, mesh: fd.MeshGeometry, degree: int) -> Reals:
    """Return the values of a `field` of this `degree`, with the shape of the `points` in front.

    A point that lies in several cells gets the mean of their values.
    """
    given = _checked_points(points, mesh.geometric_dimension)
    locator, values = Locator(mesh), Polynomials(_interpolated(field, mesh, degree))
    size, flat = float(np.linalg.norm(ranges(mesh.coordinates))), given.reshape(-1, given.shape[-1])
    # A curved cell may bulge out of the ball around its nodes.
    cells, which = locator.pairs(flat, 1.5 * locator.radii + _REACH * size)
    local = _moved_inside(locator.inverse(cells, flat[which])[0])
    distances = np.linalg.norm(
        locator.origins[cells] + locator.maps(cells, local) - flat[which], axis=1
    )
    is_near = distances <= _REACH * size
    which, distances, found = (
        np.concatenate(mesh.comm.allgather(each[is_near]))
        for each in (which, distances, values(cells, local))
    )
    least = np.full(len(flat), np.inf)
    np.minimum.at(least, which, distances)
    for point in flat[least == np.inf]:
        raise ValueError(
            f"the point ({', '.join(f'{part:.8g}' for part in point)}) lies outside the mesh. "
            "A point of a solid is given by its place in the undeformed body"
        )
    is_tied, sums = distances <= least[which] + _TIE * size, np.zeros((len(flat), found.shape[1]))
    np.add.at(sums, which[is_tied], found[is_tied])
    means = sums / np.bincount(which[is_tied], minlength=len(flat))[:, None]
    return means.reshape((*given.shape[:-1], *field.ufl_shape))


def _checked_points(points: ArrayLike, dimension: int) -> Reals:
    """Return the points with their coordinates on the last axis, which 1D points may omit."""
    try:
        given = np.array(points, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"a point must consist of numbers, not {points!r:.40}") from None
    if dimension == 1 and given.shape[-1:] != (1,):
        given = given[..., None]
    if given.shape[-1:] != (dimension,) or not np.isfinite(given).all():
        raise ValueError(f"a point must have {dimension} finite coordinates, not {points!r:.40}")
    return given


def _moved_inside(local: Reals) -> Reals:
    """Return a point of the reference simplex near each of these, or itself if it is inside."""
    barycentric = np.column_stack([1 - local.sum(axis=1), local]).clip(0)
    return np.array(barycentric[:, 1:] / barycentric.sum(axis=1, keepdims=True))
