"""This module assembles the Hessian of a sampled energy from small dense matrices.

The Hessian multiplies one lifting with another, which no UFL form can express. But on each cell a
sample is B u + const, where B acts on the unknowns of the cell and of its neighbours. So Firedrake
assembles the factors of B once, and each Hessian adds the blocks Bᵀ T B, where T is the matrix of
D²W on that cell's polynomials. If the density depends on u, then u is appended to each sample.

In the shapes of arrays, "entries" counts the components of a sample, and "modes" counts the
functions of a cell's modal basis. Whatever assembles a form or touches a matrix is collective.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import permutations

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from scipy.linalg import orth
from ufl import Form, dot
from ufl.core.expr import Expr

from ..common.rounding import NOISE
from ..fem.evaluation import assembled
from ..fem.geometry import beyond, chords, outward_normals
from ..fem.kinds import Reals
from ..fem.mass import Mass
from ..fem.spaces import (
    cell_order,
    cell_size,
    corners_by_cell,
    in_modal_basis,
    is_curved,
    modal_space,
    nodes_by_cell,
    product_coefficients,
)
from ..method.sampling import Sampling
from .assemblers import Vector

Indices = NDArray[np.int32]
Tangents = Reals
"""D²W as a square matrix for each cell of this rank, with the shape (cells, entries, entries)."""

# NumPy works on this many cells or nodes at a time, so that temporary arrays stay small.
BATCH = 4096
# Blocks with about this many entries in all, or 240 kB, are made at a time, so that they stay in
# the processor's cache.
_ENTRIES_IN_BATCH = 30_000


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
    """The maps B from the unknowns to the samples, with which it adds Bᵀ T B to a matrix.

    The `moments` that its methods take are those of `TangentMoments.by_cell`, against the modal
    basis of twice `self.degree`.

    Args:
        sampling: The definition of the samples.
        mass: The mass matrix of the samples' space.
        with_u: True if the density depends on u, which is then appended to each sample.
        in_cell_blocks: True for BAIJ matrices with blocks of one cell, and False for AIJ.
    """

    def __init__(self, sampling: Sampling, mass: Mass, with_u: bool, in_cell_blocks: bool) -> None:
        space, mesh = sampling.u.function_space(), sampling.skeleton.mesh
        of_u, nodes = space.ufl_element().degree(), nodes_by_cell(space)
        self.degree = of_u if with_u else sampling.degree
        self._sampling, self._in_cell_blocks = sampling, in_cell_blocks
        self._components, self._size = space.block_size, cell_size(space)
        self._products = product_coefficients(mesh, self.degree)

        basis = fd.Function(modal_space(mesh, of_u, nodes.shape[1:]))
        basis.dat.data[nodes_by_cell(basis.function_space())] = in_modal_basis(space, of_u)
        scalars = modal_space(mesh, sampling.degree, ())
        raised, modes = in_modal_basis(scalars, self.degree), nodes_by_cell(scalars)

        def projected(form: Form, project: Callable[[Reals], Reals] = mass.projection) -> Reals:
            coefficients = project(assembled(form).dat.data_ro)[modes]
            return np.array(np.einsum("ji,ci...->cj...", raised, coefficients, optimize=True))

        # The axes are ordered so that the inner loops of `_operator` run over contiguous memory.
        lower = mass.lower_projection if sampling.has_separate_gradient else mass.projection
        gradients = projected(sampling.gradients_of(basis), lower)
        self._gradients = gradients.transpose(0, 3, 1, 2).copy()
        self._values = in_modal_basis(space, of_u) if with_u else None
        if sampling.has_liftings:
            self._dyads, weights = _separated_dyads(sampling)
            traces = [projected(sampling.traces_of(basis, weight)) for weight in weights]
            self._traces = np.array(traces).transpose(3, 1, 0, 2, 4, 5).copy()
        self._block = self._size if in_cell_blocks else self._components
        self._indices = self._block_indices()

    def new_matrix(self) -> PETSc.Mat:
        """Return a zero matrix with room for the blocks of all samples."""
        with self._sampling.u.dat.vec_ro as unknowns:
            sizes, comm = unknowns.getSizes(), unknowns.comm
        rows = tuple(size // self._block for size in sizes)
        pattern = PETSc.Mat().create(comm)
        pattern.setSizes((rows, rows))
        pattern.setUp()
        for shares in self._sampling.shares():
            for cells in self._batches(shares):
                indices = self._indices_for(shares, cells)
                ones = np.ones((len(indices), indices.shape[1] ** 2))
                pattern.setValuesRCV(indices, indices, ones, addv=True)
        pattern.assemble()
        matrix = PETSc.Mat().createBAIJ(
            (sizes, sizes), self._block, csr=pattern.getValuesCSR()[:2], comm=comm
        )
        pattern.destroy()
        return matrix if self._in_cell_blocks else matrix.convert("aij")

    def add(self, matrix: PETSc.Mat, k: int, moments: Reals) -> None:
        """Add the term of the k-th sample to `matrix`, which has to be assembled afterwards."""
        weight, shares = self._sampling.weights()[k], self._sampling.shares()[k]
        for cells in self._batches(shares):
            with np.errstate(all="ignore"):  # the solver reports what is not finite
                B = self._operator(shares, cells)
                TB = self._tangents(moments[cells], weight) @ B[:, None]
                blocks = B.transpose(0, 2, 1) @ TB.reshape(B.shape)
            indices = self._indices_for(shares, cells)
            matrix.setValuesBlockedRCV(indices, indices, blocks.reshape(len(B), -1), addv=True)

    def tangents(self, moments: Reals) -> Iterator[Reals]:
        """Yield the square matrices T, for a few cells at a time."""
        for cells in self._batches(np.zeros(0)):
            T = self._tangents(moments[cells], 1.0)
            yield T.reshape(len(T), T.shape[-1], T.shape[-1])

    def _tangents(self, moments: Reals, weight: float) -> Reals:
        """Return `weight` times T, with the shape (cells, entries, modes, entries * modes)."""
        (cells, count, entries, _), modes = moments.shape, len(self._products)
        products = weight * self._products[..., :count].reshape(-1, count)
        T = moments.transpose(0, 2, 3, 1).reshape(-1, count) @ products.T
        return T.reshape(cells, entries, entries * modes, modes).swapaxes(-1, -2)

    def _operator(self, shares: Reals, cells: slice) -> Reals:
        """Return B for the sample that has these `shares` of the facets' liftings.

        Its shape is (cells, entries * modes, unknowns of the cell and of its neighbours).
        """
        gradients, components = self._gradients[cells], self._components
        count, dimension, modes, nodes = gradients.shape
        slopes, neighbours = components * dimension, self._neighbours(shares)
        entries = slopes + (0 if self._values is None else components)
        facets = np.flatnonzero(shares).tolist()
        B = np.zeros((count, entries, modes, 1 + len(neighbours), nodes, components))
        for i in range(components):
            of_component = B[:, :slopes, ..., i]
            for facet in facets:
                dyads = -shares[facet] * self._dyads[cells, facet, :, i]
                traces = self._traces[facet, cells]
                if neighbours == [facet]:  # a sample of the `local` penalty, in one pass
                    np.einsum("cer,crmsn->cemsn", dyads, traces, out=of_component)
                    continue
                lifted = np.einsum("cer,crmsn->scemn", dyads, traces)
                of_component[:, :, :, 0] += lifted[0]
                if facet in neighbours:
                    of_component[:, :, :, 1 + neighbours.index(facet)] = lifted[1]
            of_component[:, i * dimension : (i + 1) * dimension, :, 0] += gradients
            if self._values is not None:
                B[:, slopes + i, :, 0, :, i] = self._values
        return B.reshape(count, entries * modes, -1)

    def _neighbours(self, shares: Reals) -> list[int]:
        """Return the facets beyond which the sample with these `shares` has further unknowns."""
        return np.flatnonzero(shares).tolist() if self._sampling.is_broken else []

    def _indices_for(self, shares: Reals, cells: slice) -> Indices:
        """Return the matrix's block indices for the columns of B, with one row for each cell."""
        columns = [0, *(1 + facet for facet in self._neighbours(shares))]
        return np.hstack([self._indices[column][cells] for column in columns])

    def _block_indices(self) -> list[Indices]:
        """Return the global block indices of each cell, and then of its neighbour at each facet.

        Each array has the shape (cells, blocks of a cell). Where there is no neighbour it holds -1,
        which PETSc ignores.
        """
        sampling, space = self._sampling, self._sampling.u.function_space()
        numbers, nodes = fd.Function(space), nodes_by_cell(space)
        with numbers.dat.vec_wo as vector:
            vector.array[:] = np.arange(*vector.owner_range) // self._block
        own = numbers.dat.data_ro_with_halos[nodes].reshape(len(nodes), self._size)
        found = [own := own[:, :: self._block]]
        if sampling.is_broken and sampling.has_liftings:
            firsts = numbers.dat.data_ro_with_halos.reshape(-1, self._components)[:, 0]
            firsts, mesh = firsts[space.cell_node_list[:, 0]].astype(int), space.mesh()
            for first in beyond(mesh, firsts)[cell_order(mesh)].T[..., None]:
                found.append(np.where(first < 0, -1, first + np.arange(own.shape[1])))
        return [indices.astype(PETSc.IntType, order="C") for indices in found]

    def _batches(self, shares: Reals) -> Iterator[slice]:
        step = 1 + _ENTRIES_IN_BATCH // ((1 + len(self._neighbours(shares))) * self._size) ** 2
        return (slice(start, start + step) for start in range(0, len(self._gradients), step))


def _separated_dyads(sampling: Sampling) -> tuple[Reals, list[Expr]]:
    """Write the matrix of `Sampling.dyads` as Σ_r D_r w_r(x), with a constant D_r on each facet.

    On straight facets one term will do. On curved facets the weights w_r are a basis of the cubic
    forms in the normal that occur. These are the d components of the normal, unless a wall slides.

    Returns:
        The D_r, with the shape (cells, facets, entries of ∇u, components of u, terms), and the w_r.
    """
    mesh, (kinds, tensors) = sampling.skeleton.mesh, sampling.dyads()
    kinds, dimension = kinds[cell_order(mesh)], mesh.geometric_dimension
    if not is_curved(mesh):
        n = outward_normals(chords(corners_by_cell(mesh)))
        dyads = np.zeros((*kinds.shape, *tensors.shape[1:3], 1))
        for kind, tensor in enumerate(tensors):
            cubes = np.einsum("fa,fb,fc->fabc", *3 * [n[kinds == kind]])
            dyads[kinds == kind, ..., 0] = np.tensordot(cubes, tensor, ([1, 2, 3], [2, 3, 4]))
        return dyads, [ufl.as_ufl(1)]
    symmetric = np.mean([tensors.transpose(0, 1, 2, *p) for p in permutations((3, 4, 5))], axis=0)
    symmetric = symmetric.reshape(*tensors.shape[:3], dimension**3)
    basis, n = orth(symmetric.reshape(-1, dimension**3).T), fd.FacetNormal(mesh)
    forms = (fd.Constant(column.reshape(3 * [dimension])) for column in basis.T)
    return (symmetric @ basis)[kinds], [dot(dot(dot(form, n), n), n) for form in forms]
