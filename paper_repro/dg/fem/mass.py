"""This module turns the moments of a field into its L² projection on a modal space.

The moments are the integrals of the field against the basis functions. The mass matrix M of the
modal basis is diagonal on straight cells, and has a full block for each curved cell.
"""

from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import block_diag, diags_array, eye_array, kron

from .geometry import determinants
from .kinds import Reals
from .spaces import (
    basis_at,
    cell_order,
    curvature_surplus,
    in_modal_basis,
    mean_squares,
    modal_space,
    nodes_by_cell,
)


class Mass:
    """This is the mass matrix of the scalar modal space of a `degree`. Making it is collective.

    The methods take arrays with a row for each of this rank's nodes, and with any further axes.

    Attributes:
        diagonal: The diagonal of M.
        volumes: The volume of each cell, in the order of a piecewise constant function.
    """

    def __init__(self, mesh: fd.MeshGeometry, degree: int) -> None:
        self._space = space = modal_space(mesh, degree, ())
        self._nodes, surplus = nodes_by_cell(space), curvature_surplus(mesh)
        points, weights, values = determinants(mesh, 2 * degree + surplus if surplus else 0)
        sizes = abs(values[cell_order(mesh)]) * weights
        self.volumes: Reals = sizes.sum(axis=1)
        self.diagonal: Reals = np.empty(self._nodes.size)
        self._blocks: Reals | None = None
        if surplus:
            basis = basis_at(space, points)
            self._blocks = np.tensordot(sizes, np.einsum("ip,jp->pij", basis, basis), 1)
            self.diagonal[self._nodes] = np.einsum("cii->ci", self._blocks)
            self._lower = in_modal_basis(modal_space(mesh, max(degree - 1, 0), ()), degree)
        else:
            self.diagonal[self._nodes] = np.outer(self.volumes, mean_squares(space))

    def times(self, coefficients: Reals) -> Reals:
        """Return the moments of the field that has these `coefficients`."""
        if self._blocks is None:
            return (coefficients.T * self.diagonal).T
        return self._applied(self._blocks, coefficients)

    def projection(self, moments: Reals) -> Reals:
        """Return the coefficients of the L² projection of the field that has these `moments`."""
        if self._blocks is None:
            return (moments.T / self.diagonal).T
        return self._applied(self._inverse, moments)

    def lower_projection(self, moments: Reals) -> Reals:
        """Return `projection` on the polynomials of one degree less. It is for curved cells."""
        return self._applied(self._lower_inverse, moments)

    def inverse(self, components: int) -> PETSc.Mat:
        """Return M⁻¹ for a space with this many components. The call is collective."""

        scalar = diags_array(1 / self.diagonal)
        if self._blocks is not None and len(self._nodes):
            order = self._nodes.ravel().argsort()
            scalar = block_diag(self._inverse, "csr")[order][:, order]
        rows, comm = kron(scalar, eye_array(components), "csr"), self._space.comm
        columns = rows.indices + (comm.exscan(rows.shape[0]) or 0)
        csr = (rows.indptr.astype(PETSc.IntType), columns.astype(PETSc.IntType), rows.data)
        return PETSc.Mat().createAIJ(2 * [(rows.shape[0], None)], csr=csr, comm=comm)

    @cached_property
    def _inverse(self) -> Reals:
        assert self._blocks is not None
        return np.array(np.linalg.inv(self._blocks), float)

    @cached_property
    def _lower_inverse(self) -> Reals:
        assert self._blocks is not None
        lower = self._lower
        return np.array(lower @ np.linalg.inv(lower.T @ self._blocks @ lower) @ lower.T)

    def _applied(self, blocks: Reals, values: Reals) -> Reals:
        result, by_cell = np.empty(values.shape), values[self._nodes]
        columns = by_cell.reshape(*self._nodes.shape, np.prod(values.shape[1:], dtype=int))
        result[self._nodes] = (blocks @ columns).reshape(by_cell.shape)
        return result
