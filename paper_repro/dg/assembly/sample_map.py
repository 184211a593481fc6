"""This module holds the linear map B from the unknowns to the samples, as small dense matrices.

A sample is ∇u less some liftings R_e u. In each cell, ∇u depends on the unknowns of that cell, and
R_e u also on those of the neighbour at the facet e. Firedrake assembles the factors of these maps
once. They then give the samples B u, the gradient Bᵀ S and the Hessian Bᵀ T B, so no other kernel
needs the facets.

In the shapes of arrays, "entries" counts the components of ∇u, "modes" counts the functions of the
samples' basis in a cell, and "nodes" those of the basis of u. Cells are in the order of a piecewise
constant function. Making a map, `samples` and `transposed` are collective.
"""

from collections.abc import Callable, Iterator
from itertools import permutations

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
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
    corners_by_cell,
    in_modal_basis,
    is_curved,
    modal_space,
    nodes_by_cell,
    numbered,
)
from ..method.sampling import Sampling
from .assemblers import Vector, vector_of

# NumPy works on this many cells or nodes at a time, so that temporary arrays stay small.
BATCH = 4096


class SampleMap:
    """This is the map from u to the modal coefficients of the samples of a `sampling`.

    Attributes:
        mass: The mass matrix of the samples' space.
        modes: The nodes of that space, with the shape (cells, modes).
        nodes: The nodes of u in each cell and then in the neighbour at each facet, with the shape
            (cells, 1 + facets, nodes). They are -1 where there is no neighbour, and only the cell's
            own are listed if u does not jump.
        numbers: The global numbers of the unknowns, with a row for each node of the rank or halo.
        gradients: The derivatives of the basis, with the shape (cells, d, modes, nodes).
        traces: The liftings of a scalar's jump times each term of `_separated_dyads`, with the
            shape (facets, cells, terms, modes, sides, nodes). Side 1 is that of the neighbour.
        dyads: The factors of these terms, with the shape (facets, cells, terms, components,
            entries).
        mixes_components: Whether a facet treats the components of u differently, as a roller does.
            The shape is (facets, cells).
    """

    def __init__(self, sampling: Sampling) -> None:
        space, mesh = sampling.u.function_space(), sampling.skeleton.mesh
        self._sampling, self._space, self.mass = sampling, space, Mass(mesh, sampling.degree)
        self.modes = nodes_by_cell(modal_space(mesh, sampling.degree, ()))
        # The samples are stored as arrays by cell, and are copied into functions as they are.
        assert np.array_equal(self.modes.ravel(), np.arange(self.modes.size))
        degree, own = space.ufl_element().degree(), nodes_by_cell(space)
        basis = fd.Function(modal_space(mesh, degree, own.shape[1:]))
        basis.dat.data[nodes_by_cell(basis.function_space())] = in_modal_basis(space, degree)

        def projected(form: Form, project: Callable[[Reals], Reals]) -> Reals:
            coefficients = project(assembled(form).dat.data_ro)
            return coefficients.reshape(*self.modes.shape, *coefficients.shape[1:])

        # On curved cells, ∇u is projected on one degree less than u.
        is_lower = is_curved(mesh) and sampling.degree == degree
        self.gradient_projection = self.mass.lower_projection if is_lower else self.mass.projection
        gradients = projected(sampling.gradients_of(basis), self.gradient_projection)
        self.gradients = gradients.transpose(0, 3, 1, 2).copy()
        self.nodes = own[:, None]
        numbers = numbered(space).dat.data_ro_with_halos.reshape(-1, space.block_size)
        self.numbers = numbers.astype(PETSc.IntType)
        if not sampling.has_liftings:
            return
        self.dyads, weights = _separated_dyads(sampling)
        first = self.dyads[..., :1, : mesh.geometric_dimension]
        unlike = abs(self.dyads - np.kron(np.eye(space.block_size), first)) > NOISE
        self.mixes_components = np.array(unlike.any(axis=(2, 3, 4)))
        sides = 1 + sampling.is_broken
        self.traces = np.empty((*self.dyads.shape[:3], self.modes.shape[1], sides, own.shape[1]))
        for term, weight in enumerate(weights):
            traces = projected(sampling.traces_of(basis, weight), self.mass.projection)
            self.traces[:, :, term] = np.moveaxis(traces[..., :sides, :], 2, 0)
        if sampling.is_broken:
            cells = beyond(mesh, np.arange(len(space.cell_node_list)))[cell_order(mesh)]
            others = np.where(cells[..., None] < 0, -1, space.cell_node_list[cells])
            self.nodes = np.concatenate([self.nodes, others], axis=1)
        shape = (sampling.facets, *ufl.grad(sampling.u).ufl_shape)
        test = fd.TestFunction(modal_space(mesh, sampling.degree, shape))
        self._data = Vector(sampling.liftings_of_data(test), test.function_space())

    def samples(self, has_new_data: bool) -> Reals:
        """Return the samples of the current u, with the shape (samples, cells, modes, entries).

        The Dirichlet data are those of the last call with `has_new_data`.
        """
        sampling, (count, dimension, modes, nodes) = self._sampling, self.gradients.shape
        components, shares = self._space.block_size, sampling.shares()
        u = sampling.u.dat.data_ro_with_halos.reshape(-1, components)
        samples = np.empty((sampling.count, count, modes, components * dimension))
        for cells in self._batches():
            values = u[self.nodes[cells]]
            slopes = self.gradients[cells].reshape(-1, dimension * modes, nodes) @ values[:, 0]
            by_entry = samples[:, cells].reshape(len(samples), -1, modes, components, dimension)
            by_entry[:] = slopes.reshape(-1, dimension, modes, components).transpose(0, 2, 3, 1)
            for facet, share in enumerate(shares.T if sampling.has_liftings else ()):
                traces, dyads = self._factors(facet, cells)
                both = values[:, self._sides(facet)].reshape(len(values), -1, components)
                jumps = (traces @ both).reshape(len(values), -1, modes, components)
                lifting = jumps.swapaxes(1, 2).reshape(len(values), modes, -1) @ dyads
                for k in np.flatnonzero(share):
                    samples[k, cells] -= share[k] * lifting
        if sampling.has_liftings:
            if has_new_data:
                data = self._data.values().reshape(
                    self.modes.size, sampling.facets, samples.shape[-1]
                )
                data = self.mass.projection(data)[self.modes]
                self._held = np.flatnonzero(data.any(axis=(1, 2, 3)))
                self._liftings_of_data = data[self._held]
            samples[:, self._held] += np.tensordot(shares, self._liftings_of_data, (1, 2))
        return samples

    def transposed(self, moments: Reals) -> PETSc.Vec:
        """Return Σ_k B_kᵀ moments[k], where `moments` has the shape of the `samples`."""
        sampling, (_, dimension, modes, nodes) = self._sampling, self.gradients.shape
        components, shares = self._space.block_size, sampling.shares()
        forces = np.zeros((*self.nodes.shape, components))
        for cells in self._batches():
            total = moments[:, cells].sum(axis=0).reshape(-1, modes, components, dimension)
            total = total.transpose(0, 3, 1, 2).reshape(-1, dimension * modes, components)
            forces[cells, 0] = (
                self.gradients[cells].reshape(-1, dimension * modes, nodes).mT @ total
            )
            for facet, share in enumerate(shares.T if sampling.has_liftings else ()):
                traces, dyads = self._factors(facet, cells)
                paired = sum(share[k] * moments[k, cells] for k in np.flatnonzero(share)) @ dyads.mT
                paired = paired.reshape(len(total), modes, -1, components).swapaxes(1, 2)
                both = traces.mT @ paired.reshape(len(total), -1, components)
                forces[cells, self._sides(facet)] -= both.reshape(len(total), -1, nodes, components)
        # A node of -1 has no force, and comes first in the sums.
        places, count = self.nodes.ravel() + 1, 1 + self._space.node_count
        parts = forces.reshape(-1, components).T
        sums = np.column_stack([np.bincount(places, part, count) for part in parts])[1:].ravel()
        total = vector_of(sampling.u)
        total.array[:], of_halo = sums[: total.local_size], sums[total.local_size :]
        total.setValues(self.numbers.ravel()[total.local_size :], of_halo, addv=True)
        total.assemble()
        return total

    def _sides(self, facet: int) -> slice:
        """Select the cell and its neighbour at `facet` on the second axis of `nodes`."""
        return slice(0, 2 + facet, 1 + facet)

    def _factors(self, facet: int, cells: slice) -> tuple[Reals, Reals]:
        """Return the `traces` and the `dyads` of one facet, as one matrix for each cell."""
        traces, dyads = self.traces[facet, cells], self.dyads[facet, cells]
        count, terms, modes, *_ = traces.shape
        return traces.reshape(count, terms * modes, -1), dyads.reshape(count, -1, dyads.shape[-1])

    def _batches(self) -> Iterator[slice]:
        step = 1 + BATCH // self.modes.shape[1]
        return (slice(start, start + step) for start in range(0, len(self.nodes), step))


def _separated_dyads(sampling: Sampling) -> tuple[Reals, list[Expr]]:
    """Write the matrix of `Sampling.dyads` as Σ_r D_r w_r(x), with a constant D_r on each facet.

    On straight facets one term will do. On curved facets the weights w_r are a basis of the cubic
    forms in the normal that occur. These are the d components of the normal, unless a wall slides.

    Returns:
        The D_r, with the shape (facets, cells, terms, components of u, entries of ∇u), and the w_r.
    """
    mesh, (kinds, tensors) = sampling.skeleton.mesh, sampling.dyads()
    kinds, dimension = kinds[cell_order(mesh)], mesh.geometric_dimension
    if not is_curved(mesh):
        n = outward_normals(chords(corners_by_cell(mesh)))
        dyads = np.zeros((*kinds.shape, *tensors.shape[1:3], 1))
        for kind, tensor in enumerate(tensors):
            cubes = np.einsum("fa,fb,fc->fabc", *3 * [n[kinds == kind]])
            dyads[kinds == kind, ..., 0] = np.tensordot(cubes, tensor, ([1, 2, 3], [2, 3, 4]))
        return dyads.transpose(1, 0, 4, 3, 2).copy(), [ufl.as_ufl(1)]
    symmetric = np.mean([tensors.transpose(0, 1, 2, *p) for p in permutations((3, 4, 5))], axis=0)
    symmetric = symmetric.reshape(*tensors.shape[:3], dimension**3)
    basis, n = orth(symmetric.reshape(-1, dimension**3).T), fd.FacetNormal(mesh)
    forms = (fd.Constant(column.reshape(3 * [dimension])) for column in basis.T)
    return (symmetric @ basis).transpose(0, 3, 2, 1)[kinds.T].copy(), [
        dot(dot(dot(form, n), n), n) for form in forms
    ]
