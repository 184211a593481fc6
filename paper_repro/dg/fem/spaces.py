"""The finite element spaces (2.3)."""

import math
from collections.abc import Mapping

import FIAT
import finat.ufl
import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray

from .kinds import Space


def _element(
    mesh: fd.MeshGeometry, family: str, degree: int, shape: tuple[int, ...], **options: object
) -> finat.ufl.FiniteElementBase:
    scalar = finat.ufl.FiniteElement(family, mesh.ufl_cell(), degree, **options)
    if len(shape) == 1:
        return finat.ufl.VectorElement(scalar, dim=shape[0])
    return finat.ufl.TensorElement(scalar, shape=shape) if shape else scalar


def function_space(
    mesh: fd.MeshGeometry, family: str, degree: int, shape: tuple[int, ...], **options: object
) -> Space:
    return fd.FunctionSpace(mesh, _element(mesh, family, degree, shape, **options))


def modal_space(mesh: fd.MeshGeometry, degree: int, shape: tuple[int, ...]) -> Space:
    """V^q in an orthogonal basis: its mass matrix is diagonal, and cells need no orientation."""
    options = {"variant": "integral"} if degree else {}
    return function_space(mesh, "DG", degree, shape, **options)


def product_coefficients(mesh: fd.MeshGeometry, degree: int) -> NDArray[np.float64]:
    """c with φ_i φ_j = Σ_l c[i, j, l] ψ_l, in the modal bases of `degree` and of twice that."""
    low, projection = _tabulated(modal_space(mesh, degree, ()), 2 * degree)
    return np.array(np.einsum("ip,jp,lp->ijl", low, low, projection))


def in_modal_basis(space: Space, degree: int) -> NDArray[np.float64]:
    """Column j expands a cell's j-th scalar basis function in the modal basis of `degree`."""
    values, projection = _tabulated(space, degree)
    return projection @ values.T


def reexpanded(function: fd.Function, modal: Space) -> fd.Function:
    """Return the L² projection of a discontinuous `function` on a modal space of any degree."""
    space, projection = function.function_space(), fd.Function(modal)
    given = function.dat.data_ro.reshape(-1, space.block_size)[nodes_by_cell(space)]
    matrix = in_modal_basis(space, modal.ufl_element().degree())
    projection.dat.data.reshape(-1, modal.block_size)[nodes_by_cell(modal)] = matrix @ given
    return projection


def _tabulated(space: Space, degree: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The basis of `space` at some points, and the map from values there to modal coefficients."""
    scalar = getattr(space.finat_element, "base_element", space.finat_element)
    modal = modal_space(space.mesh(), degree, ()).finat_element
    elements = (scalar.fiat_equivalent, modal.fiat_equivalent)
    rule = FIAT.create_quadrature(modal.cell, degree + max(degree, space.ufl_element().degree()))
    values, modes = (next(iter(each.tabulate(0, rule.get_points()).values())) for each in elements)
    weighted = modes * rule.get_weights()
    return values, weighted / (weighted * modes).sum(axis=1, keepdims=True)


def gradient_space(space: Space) -> Space:
    """V^(q-1), where the gradients and liftings of `space` lie."""
    mesh, degree = space.mesh(), space.ufl_element().degree()
    return modal_space(mesh, degree - 1, (*space.value_shape, mesh.geometric_dimension))


def symbolic_gradient(
    mesh: fd.MeshGeometry, shape: tuple[int, ...], degree: int
) -> ufl.Coefficient:
    """A stand-in for ∇u of polynomial `degree`, which holds no data."""
    return symbolic_value(mesh, (*shape, mesh.geometric_dimension), degree)


def symbolic_value(mesh: fd.MeshGeometry, shape: tuple[int, ...], degree: int) -> ufl.Coefficient:
    return _Symbol(ufl.FunctionSpace(mesh, _element(mesh, "DG", degree, shape)))


class _Symbol(ufl.Coefficient):
    def evaluate(self, x: object, mapping: Mapping[object, object], *where: object) -> object:
        """Asked for a number without one, as by `math.sqrt`, UFL would recurse for ever."""
        if self not in mapping:
            raise ValueError("a symbol has no value")
        return super().evaluate(x, mapping, *where)


def is_periodic(mesh: fd.MeshGeometry) -> bool:
    return bool(mesh.coordinates.function_space().finat_element.is_dg())


def cell_size(space: Space) -> int:
    """Unknowns in a cell."""
    return int(space.cell_node_list.shape[1] * space.block_size)


def nodes_in_cell(mesh: fd.MeshGeometry, degree: int) -> int:
    return math.comb(degree + mesh.topological_dimension, degree)


def cell_count(mesh: fd.MeshGeometry) -> int:
    """Of all ranks."""
    return int(modal_space(mesh, 0, ()).dim())


def owned_nodes(space: Space) -> int:
    return len(fd.Function(space).dat.data_ro)


def owned_cells(mesh: fd.MeshGeometry) -> int:
    return owned_nodes(modal_space(mesh, 0, ()))


def cell_nodes(space: Space) -> NDArray[np.int32]:
    """Those of each cell that this rank owns. `cell_node_list` has the halo's too."""
    nodes: NDArray[np.int32] = space.cell_node_list
    return nodes[: owned_cells(space.mesh())]


def nodes_by_cell(space: Space) -> NDArray[np.int32]:
    """The same, with the cells in the order of a piecewise constant function."""
    return cell_nodes(space)[cell_nodes(modal_space(space.mesh(), 0, ()))[:, 0].argsort()]


def corners_by_cell(mesh: fd.MeshGeometry) -> NDArray[np.float64]:
    """Their coordinates, in that order too."""
    points = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)
    return np.array(points[nodes_by_cell(mesh.coordinates.function_space())])
