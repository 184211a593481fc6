"""The Hessian of a `FacetSampling` above degree 1, in blocks of one cell.

There a facet's lifting meets itself in a double integral, which is no form. But a sample is
G = B u + const with a small dense B, on a cell and one neighbour. So Firedrake assembles B once,
and each Hessian adds the blocks Bᵀ T B, where T is the matrix of D²W on that cell's samples.
"""

import math
from collections.abc import Iterator

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from ufl import Form

from ..fem.evaluation import assembled
from ..fem.spaces import cell_size, modal_space, nodes_by_cell, product_coefficients
from ..method.lifting import inverse_mass
from ..method.sampling import FacetSampling

Reals = NDArray[np.float64]

_BATCH = 100_000  # entries of the blocks that are made at a time, so that they stay in the cache


class SampleBlocks:
    """`moments` are those of D²W against the basis of degree 2q - 2, by cell and basis function."""

    def __init__(self, sampling: FacetSampling) -> None:
        space, mesh = sampling.u.function_space(), sampling.skeleton.mesh
        self._sampling, self._size = sampling, cell_size(space)
        self._products = product_coefficients(mesh, sampling.degree - 1)
        scalars = modal_space(mesh, sampling.degree - 1, ())
        inverse_masses = inverse_mass(scalars).array[nodes_by_cell(scalars)]

        nodes = nodes_by_cell(space)
        basis = fd.Function(modal_space(mesh, sampling.degree, nodes.shape[1:]))
        basis.dat.data[nodes] = np.eye(nodes.shape[1])
        self._gradients, self._traces = (
            np.einsum("ci...,ci->ci...", _by_cell(form), inverse_masses)
            for form in (sampling.gradients_of(basis), sampling.traces_of(basis))
        )
        components, entries = space.block_size, space.block_size * mesh.geometric_dimension
        self._dyads = _by_cell(sampling.dyads()).reshape(
            len(nodes), sampling.count - 1, entries, components
        )

        # Each cell's first unknown, counted from 1 so that 0 stands for no neighbour.
        firsts = fd.Function(modal_space(mesh, 0, ()))
        with sampling.u.dat.vec_ro as unknowns:
            own = unknowns.owner_range[0] + components * nodes[:, 0]
        firsts.dat.data[:] = own + 1
        beyond = np.rint(_by_cell(sampling.beyond(firsts))[:, 0]) - 1
        self._firsts = np.column_stack([own, beyond]).astype(PETSc.IntType)

    def add(self, matrix: PETSc.Mat, k: int, moments: Reals) -> None:
        """The k-th sample's term. `matrix` has to be assembled afterwards."""
        weights, block = self._sampling.weights(), matrix.block_size
        firsts = self._firsts[:, [0, k] if k else [0]] // block
        for cells in self._batches():
            with np.errstate(all="ignore"):  # the solver reports what is not finite
                B = self._operator(k, cells, 1 / weights[-1])
                blocks = B.transpose(0, 2, 1) @ (self._tangents(weights[k] * moments[cells]) @ B)
            first = firsts[cells, :, None]
            indices = np.where(first < 0, -1, first + np.arange(self._size // block))
            indices = indices.reshape(len(B), -1).astype(PETSc.IntType, order="C")
            matrix.setValuesBlockedRCV(indices, indices, blocks.reshape(len(B), -1), addv=True)

    def tangents(self, moments: Reals) -> Iterator[Reals]:
        """T, for a few cells at a time."""
        return (self._tangents(moments[cells]) for cells in self._batches())

    def _tangents(self, moments: Reals) -> Reals:
        (cells, count, entries, _), modes = moments.shape, len(self._products)
        T = self._products.reshape(-1, count) @ moments.reshape(cells, count, -1)
        T = T.reshape(cells, modes, modes, entries, entries).transpose(0, 1, 3, 2, 4)
        return T.reshape(cells, modes * entries, -1)

    def _operator(self, k: int, cells: slice, eta: float) -> Reals:
        """B, from the unknowns of each cell, and after the first sample those of its neighbour."""
        gradients = self._gradients[cells].transpose(0, 1, 3, 2)
        count, modes, dimension, nodes = gradients.shape
        components = self._size // nodes
        shape = (count, modes, components, dimension, 2 if k else 1, nodes, components)
        if k:
            traces = self._traces[cells, :, k - 1].reshape(count, modes, 1, -1, 1)
            B = (traces * (-eta * self._dyads[cells, k - 1, None, :, None])).reshape(shape)
        else:
            B = np.zeros(shape)
        for component in range(components):
            B[:, :, component, :, 0, :, component] += gradients
        return B.reshape(count, math.prod(shape[1:4]), -1)

    def _batches(self) -> Iterator[slice]:
        step = 1 + _BATCH // (2 * self._size) ** 2
        return (slice(start, start + step) for start in range(0, len(self._firsts), step))


def _by_cell(form: Form) -> Reals:
    """A linear form on a discontinuous space: by cell, basis function and component."""
    values = assembled(form)
    return np.array(values.dat.data_ro[nodes_by_cell(values.function_space().dual())])
