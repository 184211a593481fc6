"""This module assembles the Hessian of a sampled energy from small dense matrices.

The Hessian multiplies one lifting with another, which no UFL form can express. But on each cell a
sample is B u + const, where `sample_map` gives B. So each Hessian adds the blocks Bᵀ T B, where T
is the matrix of D²W on that cell's polynomials. If the density depends on u, then u is appended to
each sample.

In the shapes of arrays, "entries" counts the components of a sample, and "modes" counts the
functions of a cell's modal basis. Whatever assembles a form or touches a matrix is collective.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from ufl import Form
from ufl.core.expr import Expr

from ..common.rounding import NOISE
from ..fem.kinds import Reals
from ..fem.spaces import (
    cell_size,
    in_modal_basis,
    modal_space,
    nodes_by_cell,
    product_coefficients,
)
from ..method.sampling import Sampling
from .assemblers import Vector
from .sample_map import BATCH, SampleMap

Indices = NDArray[np.integer]
Tangents = Reals
"""D²W as a square matrix for each cell of this rank, with the shape (cells, entries, entries)."""

# Blocks with about this many entries in all, or 800 kB, are made at a time, so that they stay in
# the processor's cache.
_ENTRIES_IN_BATCH = 100_000
# At a high degree, so many cells share one pass through the large table of products.
_LEAST_CELLS_IN_BATCH = 16


class TangentMoments:
    """An assembler of the integrals of D²W times each modal basis function of a `degree`.

    D²W is the second derivative of the integrand of `energy` by all entries of the `variables`.
    """

    def __init__(self, energy: Form, variables: Sequence[fd.Function], degree: int) -> None:
        self._entries = sum(math.prod(variable.ufl_shape) for variable in variables)
        self._space = modal_space(variables[0].function_space().mesh(), degree, (self._entries,))
        self._nodes = nodes_by_cell(self._space)
        # One direction at a time: a kernel for all of D²W takes far longer to compile.
        self._direction = fd.Constant(np.zeros(self._entries))
        slope = _derivative(energy, variables, self._direction)
        self._row = Vector(_derivative(slope, variables, fd.TestFunction(self._space)), self._space)

    def by_cell(self) -> Reals:
        """Return the moments of D²W, with the shape (cells, basis functions, entries, entries)."""
        rows = np.empty((self._entries, *self._nodes.shape, self._entries))
        for row, unit in zip(rows, np.eye(self._entries), strict=True):
            self._direction.assign(unit)
            values = self._row.values().reshape(-1, self._entries)
            np.take(values, self._nodes, axis=0, out=row, mode="clip")  # "raise" would copy
        return rows.transpose(1, 2, 0, 3)


def _derivative(form: Form, variables: Sequence[fd.Function], direction: Expr) -> Form:
    """Return the derivative of `form` by the `variables`, in a `direction`.

    The direction is a vector that lists the entries of one variable after the other.
    """
    entries, total = iter(direction), 0
    for variable in variables:
        part = np.empty(variable.ufl_shape, dtype=object)
        for index in np.ndindex(part.shape):
            part[index] = next(entries)
        total += ufl.derivative(form, variable, ufl.as_tensor(part.tolist()))
    return total


def are_semidefinite(tangents: Tangents) -> bool:
    """Return whether all these symmetric matrices are positive semidefinite, up to rounding."""
    identity = np.eye(tangents.shape[-1])
    for batch in np.array_split(tangents, 1 + len(tangents) // BATCH):
        margin = NOISE * np.abs(np.einsum("cii->c", batch)) + np.finfo(float).tiny
        try:
            np.linalg.cholesky(batch + margin[:, None, None] * identity)
        except np.linalg.LinAlgError:
            return False
    return True


class SampleBlocks:
    """This adds the blocks Bᵀ T B of the samples to a matrix.

    The `moments` that its methods take are those of `TangentMoments.by_cell`, against the modal
    basis of twice `self.degree`. The constant mode alone will do for a constant D²W.

    Args:
        sampling: The definition of the samples.
        factors: The factors of B.
        with_u: True if the density depends on u, which is then appended to each sample.
        in_cell_blocks: True for BAIJ matrices with blocks of one cell, and False for AIJ.
    """

    def __init__(
        self, sampling: Sampling, factors: SampleMap, with_u: bool, in_cell_blocks: bool
    ) -> None:
        space, mesh = sampling.u.function_space(), sampling.skeleton.mesh
        of_u = space.ufl_element().degree()
        self.degree = of_u if with_u else sampling.degree
        self._sampling, self._factors, self._in_cell_blocks = sampling, factors, in_cell_blocks
        self._components, self._size = space.block_size, cell_size(space)
        self._products = product_coefficients(mesh, self.degree)
        slopes = self._components * mesh.geometric_dimension
        # Each row has the entries of a sample that belong to one component of u.
        self._entries, self._values = np.arange(slopes).reshape(self._components, -1), None
        if with_u:  # The samples may have a lower degree than u.
            self._entries = np.column_stack([self._entries, slopes + np.arange(self._components)])
            self._values = in_modal_basis(space, of_u)
            self._raised = in_modal_basis(modal_space(mesh, sampling.degree, ()), of_u)
        self._block = self._size if in_cell_blocks else self._components
        with sampling.u.dat.vec_ro as unknowns:
            self._sizes = unknowns.getSizes()
        # These are the global indices of the blocks. PETSc ignores -1, where there is no neighbour.
        blocks = np.append(factors.numbers[:, 0] // self._block, -1)
        nodes = factors.nodes[..., :1] if in_cell_blocks else factors.nodes
        self._indices = blocks.astype(PETSc.IntType)[nodes]

    def new_matrix(self) -> PETSc.Mat:
        """Return a zero matrix with room for the blocks of all samples."""
        comm, blocks = self._sampling.u.comm, tuple(size // self._block for size in self._sizes)
        rows = [self._indices_for(shares, slice(None)) for shares in self._sampling.shares()]
        starts = np.concatenate([[0], *((each >= 0).sum(axis=1) for each in rows)]).cumsum()
        columns = np.concatenate([each[each >= 0] for each in rows])
        # Two blocks are coupled if some sample of some cell depends on both.
        csr = (starts.astype(PETSc.IntType), columns, np.ones(len(columns)))
        incidence = PETSc.Mat().createAIJ(((len(starts) - 1, None), blocks), csr=csr, comm=comm)
        pattern = incidence.transposeMatMult(incidence)
        matrix = PETSc.Mat().createBAIJ(
            2 * [self._sizes], self._block, csr=pattern.getValuesCSR()[:2], comm=comm
        )
        incidence.destroy()
        pattern.destroy()
        return matrix if self._in_cell_blocks else matrix.convert("aij")

    def add(
        self, matrix: PETSc.Mat, weight: float, shares: Reals, moments: Reals, slope: float = 1.0
    ) -> None:
        """Add `weight` times the term of the sample `slope` ∇u - Σ shares[e] R_e u to `matrix`.

        The matrix has to be assembled afterwards.
        """
        # B treats all components of u alike, except at a roller or a sliding wall. Where it does,
        # the B of a scalar serves for each, which saves two thirds of the work in 3D.
        is_mixed = np.zeros(len(moments), bool)
        if shares.any():
            is_mixed = self._factors.mixes_components[shares != 0].any(axis=0)
        everything = np.arange(self._entries.size)[None]
        for chosen, entries in ((~is_mixed, self._entries), (is_mixed, everything)):
            for cells in self._batches(np.flatnonzero(chosen), shares):
                with np.errstate(all="ignore"):  # the solver reports what is not finite
                    B = self._operator(shares, slope, cells, self._components // len(entries))
                    blocks = self._blocks(B, moments[cells], weight, entries)
                indices = self._indices_for(shares, cells)
                matrix.setValuesBlockedRCV(indices, indices, blocks.reshape(len(B), -1), addv=True)

    def tangents(self, moments: Reals) -> Iterator[Reals]:
        """Yield the square matrices T, for a few cells at a time."""
        for cells in self._batches(np.arange(len(moments)), np.zeros(0)):
            T = self._tangents(moments[cells].transpose(0, 2, 3, 1), 1.0)
            yield T.reshape(len(T), T.shape[-1], T.shape[-1])

    def _blocks(self, B: Reals, moments: Reals, weight: float, entries: Indices) -> Reals:
        """Return `weight` Bᵀ T B, where each row of `entries` names those that one copy of B gives.

        The shape is (cells, columns of B, copies, columns of B, copies).
        """
        (cells, _, columns), copies = B.shape, len(entries)
        blocks = np.empty((cells, columns, copies, columns, copies))
        moments = moments.transpose(0, 2, 3, 1)
        for i, k in combinations_with_replacement(range(copies), 2):
            T = self._tangents(moments[:, entries[i, :, None], entries[k]], weight)
            block = blocks[:, :, i, :, k] = B.mT @ (T @ B[:, None]).reshape(B.shape)
            if i != k:
                blocks[:, :, k, :, i] = block.mT
        return blocks

    def _tangents(self, moments: Reals, weight: float) -> Reals:
        """Return `weight` times T, with the shape (cells, entries, modes, entries * modes).

        Here the `moments` have the shape (cells, entries, entries, basis functions).
        """
        (cells, entries, _, count), modes = moments.shape, len(self._products)
        T = (weight * moments).reshape(-1, count) @ self._products[..., :count].reshape(-1, count).T
        return T.reshape(cells, entries, entries * modes, modes).mT

    def _operator(self, shares: Reals, slope: float, cells: Indices, components: int) -> Reals:
        """Return B for the sample `slope` ∇u - Σ shares[e] R_e u of the first `components` of u.

        Its shape is (cells, entries * modes, unknowns of the cell and of its neighbours).
        """
        factors, neighbours = self._factors, self._neighbours(shares)
        count, dimension, modes, nodes = (gradients := slope * factors.gradients[cells]).shape
        B = np.zeros((count, components * dimension, modes, 1 + len(neighbours), nodes, components))
        for i in range(components):
            of_component = B[..., i]
            for facet in np.flatnonzero(shares).tolist():
                dyads = -shares[facet] * factors.dyads[facet, cells, :, i, : B.shape[1]]
                traces = factors.traces[facet, cells].reshape(count, dyads.shape[1], -1)
                lifted = (dyads.mT @ traces).reshape(*B.shape[:3], -1, nodes)
                if neighbours == [facet]:  # a sample of the `local` penalty, in one pass
                    of_component[:] = lifted
                    continue
                of_component[:, :, :, 0] += lifted[:, :, :, 0]
                if facet in neighbours:
                    of_component[:, :, :, 1 + neighbours.index(facet)] = lifted[:, :, :, 1]
            of_component[:, i * dimension : (i + 1) * dimension, :, 0] += gradients
        if self._values is not None:
            of_u = np.zeros((count, components, len(self._values), *B.shape[3:]))
            for i in range(components):
                of_u[:, i, :, 0, :, i] = self._values
            raised = self._raised @ B.reshape(*B.shape[:3], -1)
            B = np.concatenate([raised, of_u.reshape(*of_u.shape[:3], -1)], axis=1)
        return B.reshape(count, B.shape[1] * B.shape[2], -1)

    def _neighbours(self, shares: Reals) -> list[int]:
        """Return the facets beyond which the sample with these `shares` has further unknowns."""
        return np.flatnonzero(shares).tolist() if self._sampling.is_broken else []

    def _indices_for(self, shares: Reals, cells: Indices | slice) -> Indices:
        """Return the matrix's block indices for the columns of B, with one row for each cell."""
        columns = [0, *(1 + facet for facet in self._neighbours(shares))]
        return np.hstack([self._indices[cells, column] for column in columns])

    def _batches(self, cells: Indices, shares: Reals) -> Iterator[Indices]:
        entries = ((1 + len(self._neighbours(shares))) * self._size) ** 2
        step = max(_ENTRIES_IN_BATCH // entries, _LEAST_CELLS_IN_BATCH)
        return (cells[start : start + step] for start in range(0, len(cells), step))
