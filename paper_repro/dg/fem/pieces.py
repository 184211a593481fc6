"""This module bounds the terminals of UFL expressions on small simplices inside a mesh's cells.

`intervals.Enclosures` builds the bounds of a whole expression from these. Callers bisect the
simplices until the bounds decide their question.
"""

import math
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations, product

import firedrake as fd
import numpy as np
from numpy.typing import NDArray
from ufl import classes
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.checks import is_cellwise_constant
from ufl.core.expr import Expr

from .geometry import chords, outward_normals
from .intervals import Enclosures, Interval, of_constant
from .kinds import Reals
from .spaces import corners_of, function_space, is_curved, owned_cells, reference_nodes

Indices = NDArray[np.intp]

# In a straight cell, these follow from the vertices, and so need no interpolation.
_BY_CORNERS = (classes.SpatialCoordinate, classes.FacetNormal)


@dataclass(frozen=True)
class Pieces:
    """An array of simplices, each of which is a part of one cell or of one of its facets.

    A piece with a single vertex is a point.

    Attributes:
        cells: The cell that contains each piece, in the mesh's order of cells.
        facets: For a piece on a facet, the local number of the vertex opposite that facet.
        vertices: Barycentric coordinates in the cell, with the shape
            (pieces, vertices of a piece, vertices of a cell).
    """

    cells: Indices
    facets: Indices
    vertices: Reals

    @classmethod
    def centres(cls, cells: Indices, dimension: int) -> "Pieces":
        """Return the centres of these cells, as pieces with one vertex."""
        return cls(cells, 0 * cells, np.full((len(cells), 1, dimension + 1), 1 / (dimension + 1)))

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, which: Indices | NDArray[np.bool_] | slice) -> "Pieces":
        return Pieces(self.cells[which], self.facets[which], self.vertices[which])

    def points(self, barycentric: Reals) -> "Pieces":
        """Return the points with these barycentric coordinates in each piece, piece by piece."""
        count, vertices = len(barycentric), barycentric @ self.vertices
        vertices = vertices.reshape(-1, 1, vertices.shape[-1])
        return Pieces(self.cells.repeat(count), self.facets.repeat(count), vertices)

    def halves(self, corners: Reals) -> "Pieces":
        """Bisect each piece at its longest edge. All first halves come before the second."""
        places, each = self.vertices @ corners[self.cells], np.arange(len(self))
        edges = np.array(list(combinations(range(places.shape[1]), 2)))
        lengths = np.linalg.norm(places[:, edges[:, 0]] - places[:, edges[:, 1]], axis=2)
        one, other = edges[lengths.argmax(axis=1)].T
        first, second = self.vertices.copy(), self.vertices.copy()
        first[each, one] = second[each, other] = (first[each, one] + first[each, other]) / 2
        both = np.concatenate([first, second])
        return Pieces(np.tile(self.cells, 2), np.tile(self.facets, 2), both)


class Terminals:
    """The values of the `leaves` of some expressions, ready to be bounded on any pieces.

    Constructing this object is collective, but using it is not.
    """

    def __init__(self, mesh: fd.MeshGeometry, leaves: list[Expr]) -> None:
        self.corners = corners_of(mesh)[: owned_cells(mesh)]
        self._is_curved, self._jacobian = is_curved(mesh), classes.Jacobian(mesh)
        self._polynomials = {}
        for leaf in (leaf for leaf in leaves if not isinstance(leaf, fd.Constant)):
            if self._is_curved or not isinstance(leaf, _BY_CORNERS):
                leaf = self._jacobian if isinstance(leaf, classes.FacetNormal) else leaf
                self._polynomials[leaf] = _in_bernstein_basis(mesh, leaf)

    def on(self, pieces: Pieces) -> Enclosures:
        """Return the evaluator that bounds expressions in these leaves on the `pieces`."""
        return Enclosures(lambda leaf: self._bounds(leaf, pieces))

    def _bounds(self, leaf: Expr, pieces: Pieces) -> Interval:
        if isinstance(leaf, fd.Constant):
            return Interval.exact(of_constant(leaf)[..., None])
        if isinstance(leaf, classes.SpatialCoordinate) and leaf not in self._polynomials:
            return Interval.exact((pieces.vertices @ self.corners[pieces.cells]).T.copy())
        if isinstance(leaf, classes.FacetNormal):
            return self._normal(pieces)
        degree, count = self._polynomials[leaf][0], pieces.vertices.shape[1]
        at = partial(self._values, leaf, pieces.cells)
        if degree <= 1 or count == 1:
            return Interval.exact(at(pieces.vertices if degree else pieces.vertices[:, :1]))
        # A polynomial lies between its least and greatest coefficients in Bernstein's basis.
        lattice = _powers(count, degree) / degree
        local = np.linalg.inv(_bernstein(lattice, degree)) @ at(lattice @ pieces.vertices)
        return Interval.exact(local).flat

    def _values(self, leaf: Expr, cells: Indices, points: Reals) -> Reals:
        """Evaluate `leaf` at barycentric `points`. The shape is (*its shape, points, cells)."""
        degree, coefficients = self._polynomials[leaf]
        values = (_bernstein(points, degree) @ coefficients[cells]).T
        return np.array(values.reshape(*leaf.ufl_shape, *values.shape[1:]))

    def _normal(self, pieces: Pieces) -> Interval:
        """Return the normal. On a curved piece, it counts as linear between the vertices."""
        jacobians = chords(self.corners[pieces.cells])[:, None]
        if self._is_curved:
            jacobians = self._values(self._jacobian, pieces.cells, pieces.vertices).T.mT
        normals = outward_normals(jacobians)[np.arange(len(pieces)), :, pieces.facets]
        return Interval.exact(normals.T.copy())


def leaves_of(expressions: list[Expr]) -> list[Expr]:
    """Return the terminals and gradients in `expressions`, in the same order on all ranks."""
    found: dict[Expr, bool] = {}
    stack = list(expressions)
    while stack:
        if (node := stack.pop()) not in found:
            found[node] = isinstance(
                node, fd.Constant | classes.Coefficient | classes.GeometricQuantity | classes.Grad
            )
            stack += [] if found[node] else node.ufl_operands
    return [node for node, is_leaf in found.items() if is_leaf]


def is_polynomial_in_cells(leaf: Expr) -> bool:
    """Return False for a leaf that has values only on facets or at quadrature points.

    The facet normal counts as a polynomial, because `Terminals` computes it from the geometry.
    """
    if isinstance(leaf, classes.Grad):
        return is_polynomial_in_cells(leaf.ufl_operands[0])
    if isinstance(leaf, classes.Coefficient):
        name = leaf.ufl_element().family()
        return not ("Quadrature" in name or "Trace" in name)
    return isinstance(leaf, classes.FacetNormal) or not isinstance(
        leaf, classes.GeometricFacetQuantity
    )


def _in_bernstein_basis(mesh: fd.MeshGeometry, leaf: Expr) -> tuple[int, Reals]:
    """Return the degree of `leaf`, and its coefficients in the Bernstein basis of each cell.

    The coefficients have the shape (cells, basis functions, components).
    """
    degree = 0 if is_cellwise_constant(leaf) else int(estimate_total_polynomial_degree(leaf))
    space = function_space(mesh, "DG", degree, leaf.ufl_shape)
    values = fd.Function(space).interpolate(leaf).dat.data_ro_with_halos
    values = values.reshape(len(values), math.prod(leaf.ufl_shape))[space.cell_node_list]
    points = reference_nodes(space)
    barycentric = np.column_stack([1 - points.sum(axis=1), points])
    return degree, np.linalg.inv(_bernstein(barycentric, degree)) @ values


@cache
def _powers(count: int, degree: int) -> Indices:
    """Return all multi-indices with `count` entries that add up to `degree`, as rows."""
    return np.array([k for k in product(range(degree + 1), repeat=count) if sum(k) == degree])


def _bernstein(points: Reals, degree: int) -> Reals:
    """Evaluate the Bernstein basis. Its functions replace the last axis of barycentric `points`."""
    powers = _powers(points.shape[-1], degree)
    factors = [math.factorial(degree) / math.prod(map(math.factorial, k)) for k in powers]
    return np.array(factors * (points[..., None, :] ** powers).prod(axis=-1))
