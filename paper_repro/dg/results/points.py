"""This module finds the value of a field at given points, and the peak of a field.

A cell is the image of the reference simplex under a polynomial, which is not affine if the cell is
curved. A point of the simplex has d coordinates, which are its barycentric ones without the first.
Everything that takes a mesh is collective.
"""

from typing import NamedTuple

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike, NDArray
from ufl.algorithms import extract_type
from ufl.classes import GeometricFacetQuantity, Restricted
from ufl.core.expr import Expr

from ..common.rounding import NOISE
from ..fem.kinds import Reals
from ..fem.spaces import cell_nodes, function_space, geometry_degree
from ..fem.transfer import converter

# A point of a curved boundary misses the cells by the error of the geometry, which refinement does
# not reduce. So a point counts as inside up to this share of the body's size.
_REACH = 1e-4
# Cells whose distances from a point differ by less than this share of the body's size are equally
# near. It allows for coordinates that were rounded in a file.
_TIE = 1e-9
# Newton's method inverts the map of a sound cell in a few steps. It may fail for a point far away.
_MOST_STEPS = 20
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


class Polynomials:
    """This holds a field as a polynomial of a given degree in each of this rank's cells.

    Attributes:
        nodal: The values at the equispaced nodes, with the shape (cells, nodes, *shape of field).
        nodes: The places of those nodes in the reference simplex.
    """

    def __init__(self, field: Expr, mesh: fd.MeshGeometry, degree: int) -> None:
        space = function_space(mesh, "DG", max(degree, 1), field.ufl_shape, variant="equispaced")
        values = fd.Function(space).interpolate(field).dat.data_ro
        self.nodal = np.array(values.reshape(-1, *field.ufl_shape)[cell_nodes(space)])
        scalar = getattr(space.finat_element, "base_element", space.finat_element)
        self._element = scalar.fiat_equivalent
        self.nodes = np.array(
            [at for node in self._element.dual_basis() for at in node.get_point_dict()]
        )

    @classmethod
    def of_geometry(cls, mesh: fd.MeshGeometry) -> "Polynomials":
        """Return the maps from the reference simplex to the cells."""
        return cls(fd.SpatialCoordinate(mesh), mesh, geometry_degree(mesh))

    def in_all_cells(self, points: Reals) -> Reals:
        """Return the values at the same reference `points` in each cell: (cells, points, ...)."""
        return np.array(np.einsum("np,cn...->cp...", self._basis(points)[0], self.nodal))

    def in_cells(self, cells: NDArray[np.intp], points: Reals, order: int = 0) -> list[Reals]:
        """Return the value at one reference point for each of the `cells`.

        With the `order` 1, the d derivatives by the reference coordinates follow the values.
        """
        nodal = self.nodal[cells]
        return [np.einsum("nc,cn...->c...", basis, nodal) for basis in self._basis(points, order)]

    def _basis(self, points: Reals, order: int = 0) -> list[Reals]:
        tables, dimension = self._element.tabulate(order, points), points.shape[1]
        derivatives = np.eye(dimension + 1, dtype=int)[: 1 + order * dimension, 1:]
        return [tables[tuple(derivative)] for derivative in derivatives]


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
    lattice = Polynomials(scalar, mesh, _DIVISIONS[mesh.geometric_dimension])
    geometry, found = Polynomials.of_geometry(mesh), []
    if not np.isnan(lattice.nodal).all():  # as on a rank without cells
        cell, node = np.unravel_index(np.nanargmax(lattice.nodal), lattice.nodal.shape)
        ((point,),) = geometry.in_cells(np.array([cell]), lattice.nodes[[node]])
        # A coordinate that is only the rounding of the others is shown as 0.
        point[abs(point) < NOISE * abs(geometry.nodal[cell]).max()] = 0.0
        found = [Peak(float(lattice.nodal[cell, node]), tuple(point.tolist()))]
    if not (found := mesh.comm.allreduce(found)):
        raise ValueError("the field is undefined everywhere, so it has no peak")
    return Peak(*max(found))


def values_at(points: ArrayLike, field: Expr, mesh: fd.MeshGeometry, degree: int) -> Reals:
    """Return the values of a `field` of this `degree`, with the shape of the `points` in front.

    A point that lies in several cells gets the mean of their values.
    """
    given = _checked_points(points, mesh.geometric_dimension)
    geometry, values = Polynomials.of_geometry(mesh), Polynomials(field, mesh, degree)
    lows, highs = geometry.nodal.min(axis=1), geometry.nodal.max(axis=1)
    ends = mesh.comm.allgather([lows.min(0, initial=np.inf), -highs.max(0, initial=-np.inf)])
    size = float(np.linalg.norm(np.min(ends, axis=0).sum(axis=0)))
    # A curved cell may bulge out of the box around its nodes.
    margins = (highs - lows).max(axis=1, keepdims=True) / 2 + _REACH * size
    lows, highs, found = lows - margins, highs + margins, []
    for point in given.reshape(-1, given.shape[-1]):
        near = []
        if len(cells := np.flatnonzero(((lows <= point) & (point <= highs)).all(axis=1))):
            local, distances = _nearest_in_cells(point, cells, geometry)
            near = [*zip(distances, *values.in_cells(cells, local), strict=True)]
        near = mesh.comm.allreduce([each for each in near if each[0] <= _REACH * size])
        if not near:
            raise ValueError(
                f"the point ({', '.join(f'{part:.8g}' for part in point)}) lies outside the mesh. "
                "A point of a solid is given by its place in the undeformed body"
            )
        least = min(distance for distance, _ in near) + _TIE * size
        found.append(np.mean([value for distance, value in near if distance <= least], axis=0))
    return np.reshape(found, (*given.shape[:-1], *field.ufl_shape))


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


def _nearest_in_cells(
    point: Reals, cells: NDArray[np.intp], geometry: Polynomials
) -> tuple[Reals, Reals]:
    """Return for each cell the reference coordinates of a point near `point`, and its distance.

    In a cell that contains `point`, that distance is zero.
    """
    local = np.full((len(cells), len(point)), 1 / (len(point) + 1))
    for _ in range(_MOST_STEPS):
        places, *slopes = geometry.in_cells(cells, local, order=1)
        step = np.einsum("cij,cj->ci", np.linalg.pinv(np.stack(slopes, axis=-1)), point - places)
        # Far outside a curved cell its map may fold, so the iterates are kept near the cell.
        local, before = (local + step).clip(-1, 2), local
        if abs(local - before).max() < _TIE:
            break
    barycentric = np.column_stack([1 - local.sum(axis=1), local]).clip(0)
    local = barycentric[:, 1:] / barycentric.sum(axis=1, keepdims=True)
    return local, np.linalg.norm(geometry.in_cells(cells, local)[0] - point, axis=1)
