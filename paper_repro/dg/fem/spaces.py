"""This module builds the finite element spaces (2.3), and gives their bases and nodes as arrays.

V^q is the space of discontinuous polynomials of degree q. A modal basis of it is orthogonal on each
straight cell, and begins with the constant. On a curved cell, "polynomial" always means a
polynomial in the coordinates of the reference simplex.

Cells come in two orders: that of the mesh (`cell_nodes`, `corners_of`), and that of the entries of
a piecewise constant function (`nodes_by_cell`, `corners_by_cell`).

Making a function space is collective, so treat every function that takes a mesh or a space as
collective.
"""

import math
from collections.abc import Mapping
from functools import cache

import FIAT
import finat.ufl
import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray

from ..common.rounding import NOISE
from ..internals.facets import count_own_cells
from .kinds import Reals, Space


@cache
def _element(
    cell: ufl.Cell, family: str, degree: int, shape: tuple[int, ...], **options: object
) -> finat.ufl.FiniteElementBase:
    scalar = finat.ufl.FiniteElement(family, cell, degree, **options)
    if len(shape) == 1:
        return finat.ufl.VectorElement(scalar, dim=shape[0])
    return finat.ufl.TensorElement(scalar, shape=shape) if shape else scalar


def function_space(
    mesh: fd.MeshGeometry, family: str, degree: int, shape: tuple[int, ...], **options: object
) -> Space:
    """Return a space of scalars, vectors or tensors, according to the `shape` of its values."""
    return fd.FunctionSpace(
        mesh, _element(mesh.ufl_cell(), family, degree, tuple(shape), **options)
    )


def modal_space(mesh: fd.MeshGeometry, degree: int, shape: tuple[int, ...]) -> Space:
    """Return V^q in the modal basis, whose mass matrix is diagonal on straight cells.

    The basis needs no orientation of the cells.
    """
    options = {"variant": "integral"} if degree else {}
    return function_space(mesh, "DG", degree, shape, **options)


def product_coefficients(mesh: fd.MeshGeometry, degree: int) -> Reals:
    """Return the array c with φ_i φ_j = Σ_l c[i, j, l] ψ_l.

    Here φ is the modal basis of `degree`, and ψ is the modal basis of twice that degree.
    """
    low, projection = _tabulated(modal_space(mesh, degree, ()), 2 * degree)
    return np.array(np.einsum("ip,jp,lp->ijl", low, low, projection))


def in_modal_basis(space: Space, degree: int) -> Reals:
    """Return the matrix from a cell's scalar basis in `space` to the modal basis of `degree`.

    Column j holds the modal coefficients of the L² projection of the j-th basis function.
    """
    values, projection = _tabulated(space, degree)
    return projection @ values.T


def reexpanded(function: fd.Function, modal: Space) -> fd.Function:
    """Return the L² projection of a discontinuous `function` on a modal space of any degree."""
    space, projection = function.function_space(), fd.Function(modal)
    given = function.dat.data_ro.reshape(-1, space.block_size)[nodes_by_cell(space)]
    matrix = in_modal_basis(space, modal.ufl_element().degree())
    projection.dat.data.reshape(-1, modal.block_size)[nodes_by_cell(modal)] = matrix @ given
    return projection


def _tabulated(space: Space, degree: int) -> tuple[Reals, Reals]:
    """Return the basis of `space` at quadrature points, and the projection on the modal basis.

    The shapes are (basis functions, points) and (modes, points). The second matrix takes values at
    the points to modal coefficients.
    """
    modal, highest = modal_space(space.mesh(), degree, ()), space.ufl_element().degree()
    rule = FIAT.create_quadrature(modal.finat_element.cell, degree + max(degree, highest))
    values, modes = (basis_at(each, rule.get_points()) for each in (space, modal))
    weighted = modes * rule.get_weights()
    return values, weighted / (weighted * modes).sum(axis=1, keepdims=True)


def reference_nodes(space: Space) -> Reals:
    """Return the points of the reference simplex at which a nodal space has its unknowns."""
    scalar = getattr(space.finat_element, "base_element", space.finat_element)
    nodes = scalar.fiat_equivalent.dual_basis()
    return np.array([point for node in nodes for point in node.get_point_dict()])


def interpolation_matrix(source: Space, target: Space) -> Reals:
    """Return the matrix that takes a cell's scalar coefficients to those of their interpolant."""
    scalar = getattr(target.finat_element, "base_element", target.finat_element)
    rules = [node.get_point_dict() for node in scalar.fiat_equivalent.dual_basis()]
    points = list(dict.fromkeys(point for rule in rules for point in rule))
    weights = [[rule[point][0][0] if point in rule else 0 for point in points] for rule in rules]
    return np.array(weights @ basis_at(source, np.array(points)).T)


def mean_squares(space: Space) -> Reals:
    """Return the mean square of each scalar basis function over the reference simplex."""
    rule = FIAT.create_quadrature(space.finat_element.cell, 2 * space.ufl_element().degree())
    return np.array(np.average(basis_at(space, rule.get_points()) ** 2, 1, rule.get_weights()))


def basis_at(space: Space, points: Reals, derivative: tuple[int, ...] = ()) -> Reals:
    """Return the scalar basis on the reference simplex, with the shape (functions, points).

    `derivative` gives the order of a derivative along each axis.
    """
    scalar = getattr(space.finat_element, "base_element", space.finat_element)
    tables = scalar.fiat_equivalent.tabulate(sum(derivative), points)
    return np.array(tables[derivative or min(tables)])


def gradient_space(space: Space) -> Space:
    """Return V^(q-1), in which the gradients and liftings of functions in `space` lie."""
    mesh, degree = space.mesh(), space.ufl_element().degree()
    return modal_space(mesh, degree - 1, (*space.value_shape, mesh.geometric_dimension))


def symbolic_gradient(
    mesh: fd.MeshGeometry, shape: tuple[int, ...], degree: int
) -> ufl.Coefficient:
    """Return a symbol for ∇u, where u has this `shape` and ∇u has this polynomial `degree`."""
    return symbolic_value(mesh, (*shape, mesh.geometric_dimension), degree)


def symbolic_value(mesh: fd.MeshGeometry, shape: tuple[int, ...], degree: int) -> ufl.Coefficient:
    """Return a symbol for a field. It holds no data, and is replaced before a form is assembled."""
    return _Symbol(ufl.FunctionSpace(mesh, _element(mesh.ufl_cell(), "DG", degree, shape)))


class _Symbol(ufl.Coefficient):
    def evaluate(self, x: object, mapping: Mapping[object, object], *where: object) -> object:
        """Refuse to give a number, as for `math.sqrt`, where UFL would recurse for ever."""
        if self not in mapping:
            raise ValueError("a symbol has no value")
        return super().evaluate(x, mapping, *where)


def geometry_degree(mesh: fd.MeshGeometry) -> int:
    """Return the degree k of the maps from the reference simplex to the cells."""
    return int(mesh.ufl_coordinate_element().degree())


def is_curved(mesh: fd.MeshGeometry) -> bool:
    return geometry_degree(mesh) > 1


def curvature_surplus(mesh: fd.MeshGeometry) -> int:
    """Return d (k - 1), the degree of det J. A rule needs that much more to stay exact."""
    return int(mesh.topological_dimension) * (geometry_degree(mesh) - 1)


def is_periodic(mesh: fd.MeshGeometry) -> bool:
    """Return whether the mesh is periodic, which shows in its discontinuous coordinates."""
    if not mesh.coordinates.function_space().finat_element.is_dg():
        return False
    if not is_curved(mesh):
        return True
    # Curved coordinates may be continuous although their space is not, as Netgen's can be.
    corners, vertices = corners_of(mesh), fd.FunctionSpace(mesh, "CG", 1)
    places = np.empty((vertices.node_count, mesh.geometric_dimension))
    places[vertices.cell_node_list] = corners
    gap = abs(places[vertices.cell_node_list] - corners).max(initial=0.0)
    return bool(mesh.comm.allreduce(int(gap > NOISE * abs(corners).max(initial=0.0))))


def cell_size(space: Space) -> int:
    """Return the number of unknowns in one cell."""
    return int(space.cell_node_list.shape[1] * space.block_size)


def nodes_in_cell(mesh: fd.MeshGeometry, degree: int) -> int:
    return math.comb(degree + mesh.topological_dimension, degree)


def cell_count(mesh: fd.MeshGeometry) -> int:
    """Return the number of cells on all ranks together."""
    return int(modal_space(mesh, 0, ()).dim())


def owned_nodes(space: Space) -> int:
    return len(fd.Function(space).dat.data_ro)


def owned_cells(mesh: fd.MeshGeometry) -> int:
    return count_own_cells(mesh)


def numbered(space: Space) -> fd.Function:
    """Return the function whose coefficients are their own global numbers."""
    numbers = fd.Function(space)
    with numbers.dat.vec_wo as vector:
        vector.array[:] = np.arange(*vector.owner_range)
    return numbers


def cell_nodes(space: Space) -> NDArray[np.int32]:
    """Return the nodes of this rank's own cells, with the shape (cells, nodes of a cell).

    The cells are in the mesh's order. Unlike `cell_node_list`, this leaves out the halo.
    """
    nodes: NDArray[np.int32] = space.cell_node_list
    return nodes[: owned_cells(space.mesh())]


def nodes_by_cell(space: Space) -> NDArray[np.int32]:
    """Return `cell_nodes`, with the cells in the order of a piecewise constant function."""
    return cell_nodes(space)[cell_order(space.mesh())]


def corners_of(mesh: fd.MeshGeometry) -> Reals:
    """Return the coordinates of the vertices, with the shape (cells, vertices, dimension).

    The cells are in the mesh's order, and those of the halo come last.
    """
    if is_curved(mesh):
        return mapped(mesh, np.array(FIAT.ufc_simplex(mesh.topological_dimension).vertices))
    return _coordinate_nodes(mesh)


def mapped(mesh: fd.MeshGeometry, points: Reals, derivative: tuple[int, ...] = ()) -> Reals:
    """Return the images of reference `points` in the cells of `corners_of`, or a `derivative`.

    The shape is (cells, points, dimension).
    """
    nodes, space = _coordinate_nodes(mesh), mesh.coordinates.function_space()
    # Subtracting one node keeps the digits of a small cell that is far from the origin.
    images = basis_at(space, points, derivative).T @ (nodes - nodes[:, :1])
    return np.array(images if derivative else images + nodes[:, :1])


def _coordinate_nodes(mesh: fd.MeshGeometry) -> Reals:
    points = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)
    return np.array(points[mesh.coordinates.function_space().cell_node_list])


def corners_by_cell(mesh: fd.MeshGeometry) -> Reals:
    """Return `corners_of` for this rank's own cells, in the order of `nodes_by_cell`."""
    return corners_of(mesh)[cell_order(mesh)]


def cell_order(mesh: fd.MeshGeometry) -> NDArray[np.intp]:
    """Return the mesh's number of the cell at each entry of a piecewise constant function."""
    return cell_nodes(modal_space(mesh, 0, ()))[:, 0].argsort()
