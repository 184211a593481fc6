"""This module evaluates a sampled energy Σ_k weight_k ∫ W(G_k), with its derivatives.

`method.sampling` defines the samples G_k, each of which is ∇u less some liftings of its jumps. They
are computed as fields, and copied one after the other into a single `Function`. So the density W
appears only in a few small cell kernels, and a new density compiles nothing else.

S = DW is the stress. Samples and stresses are stored by their modal coefficients, with the shape
(samples, nodes, entries of ∇u). Treat all public methods as collective.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray
from ufl.core.expr import Expr

from ..common.rounding import NOISE
from ..fem.kinds import Integrals, Reals
from ..fem.mass import Mass
from ..fem.spaces import in_modal_basis, modal_space
from ..method.functional import Functional
from ..method.sampling import Sampling
from ..method.schemes import stress
from ..optimise.objective import Scales
from .assemblers import Vector, scalar
from .sample_map import BATCH, SampleMap
from .sampled_hessian import SampleBlocks, TangentMoments, Tangents, are_semidefinite

# The residual that a Krylov solve leaves oscillates from cell to cell, so the sum of its moduli
# grows as the cells shrink. The scale of forces allows for that with a term in 1/h, whose weight
# is an empirical choice.
_OSCILLATION_WEIGHT = 1e-2


class SampledPart:
    """The sampled energy at the u of the last `update`, differentiated by the chain rule.

    Attributes:
        shape: The shape of ∇u.
        point: The function that stands for each sample in turn.
        rest: ∇u in the undeformed state. The size of a gradient is measured from there.
    """

    def __init__(
        self, functional: Functional, sampling: Sampling, in_cell_blocks: bool = False
    ) -> None:
        self._functional, self._sampling = functional, sampling
        self._in_cell_blocks = in_cell_blocks
        self._mesh, self._count = functional.problem.mesh, sampling.count
        self.shape = ufl.grad(functional.u).ufl_shape
        self.point = fd.Function(modal_space(self._mesh, sampling.degree, self.shape))
        self._entries = math.prod(self.shape)
        density, has_u = functional.density(self.point), functional.problem.has_u_in_density
        self._energy_form = (functional.counted * density if has_u else density) * functional.dx
        self._has_u = has_u
        self._value = scalar(self._energy_form)

        self._knows_stresses = False
        self._mean_tangent: Tangents | None = None
        self._left_out: NDArray[np.int32] | None = None
        self.rest = functional.problem.rest

    def update(self, has_new_data: bool = True) -> None:
        """Take the samples of the current u. Without `has_new_data`, only u may have changed."""
        with np.errstate(all="ignore"):  # the solver reports what is not finite
            by_cell = self._map.samples(has_new_data)
        self._samples = by_cell.reshape(self._count, -1, self._entries)
        if self._left_out is not None:
            self._samples[:, self._left_out] = self._uniform(self.rest)[self._left_out]
        self._knows_stresses = False

    def confine(self, cells: NDArray[np.bool_] | None) -> None:
        """From the next update on, take the samples of all other cells to be at rest."""
        self._left_out = None if cells is None else self._nodes[~cells].ravel()

    def by_cell(self) -> tuple[Reals, Reals]:
        """Return each cell's volume, and the integral over it of |G_0 - rest|²."""
        squares = _squares(self._from_rest(), self._entries)[:, 0] * self._mass.diagonal
        return self._volumes, squares[self._nodes].sum(axis=1)

    def value(self) -> float:
        weights = self._sampling.weights()
        return sum(float(weights[k]) * self._value() for k in self._each_sample())

    def value_of_first(self) -> float:
        """Return ∫ W(G_0), the stored energy of the first sample alone."""
        self._move_point(self._samples[0])
        return self._value()

    def update_stresses(self) -> None:
        """Store the moments of the weighted stresses weight_k S(G_k)."""
        if self._knows_stresses:
            return
        weights, slopes = self._sampling.weights(), []
        self._forces = np.empty(self._samples.shape)
        for k in self._each_sample():
            if self._has_u:
                slopes.append(self._slope_in_u() * weights[k])
            with np.errstate(all="ignore"):  # the solver reports what is not finite
                self._forces[k] = weights[k] * self._stress.values().reshape(-1, self._entries)
        self._slope = sum(slopes[1:], slopes[0]) if slopes else None
        self._knows_stresses = True

    def gradient(self) -> PETSc.Vec:
        """Return the derivative of the energy through the samples."""
        self.update_stresses()
        with np.errstate(all="ignore"):  # the solver reports what is not finite
            return self._map.transposed(
                self._forces.reshape(self._count, *self._nodes.shape, self._entries)
            )

    def facet_form(self) -> Integrals:
        """Return the terms of `gradient` on the facets, as a linear form."""
        stresses = fd.Function(
            modal_space(self._mesh, self._sampling.degree, (self._count, *self.shape))
        )
        stresses.dat.data[:] = self._stresses().reshape(stresses.dat.data.shape)
        terms = self._sampling.facet_terms(stresses)
        return fd.derivative(terms, self._functional.u) if isinstance(terms, fd.Form) else 0

    def _stresses(self) -> Reals:
        """Return the projected weighted stresses, with the shape (nodes, samples, entries)."""
        self.update_stresses()
        with np.errstate(all="ignore"):  # the solver reports what is not finite
            return self._mass.projection(self._forces.swapaxes(0, 1))

    def slope_in_u(self) -> PETSc.Vec:
        """Return the part of the gradient that `gradient` lacks if W depends on u."""
        self.update_stresses()
        return self._slope

    def mean_stress(self) -> fd.Function:
        """Return Σ_k weight_k P S(G_k), where P projects on the space of the samples.

        On curved cells, P projects on the degree q - 1, as it does for ∇u.
        """
        self.update_stresses()
        mean, total = fd.Function(self.point.function_space()), self._forces.sum(axis=0)
        mean.dat.data.reshape(-1, self._entries)[:] = self._map.gradient_projection(total)
        return mean

    @property
    def stress(self) -> Expr:
        """This is S at `point`, with the smoothing of the solve."""
        return stress(self._functional.density, self.point)

    def mean_of(self, field: Expr, degree: int) -> fd.Function:
        """Return the weighted mean over the samples of a `field` in `point`, in a modal space."""
        space, weights = modal_space(self._mesh, degree, field.ufl_shape), self._sampling.weights()
        moments = Vector(ufl.inner(field, fd.TestFunction(space)) * self._functional.dx, space)
        mean, total = (
            fd.Function(space),
            sum(weights[k] * moments.values() for k in self._each_sample()),
        )
        mean.dat.data[:] = Mass(self._mesh, degree).projection(np.asarray(total))
        return mean

    def scales(self) -> Scales:
        """Return the sizes of energy, force and motion against which convergence is judged.

        Let δS and δG be the stresses and the samples less their means over the counted cells, L the
        size of the body, and h the mean size of a cell. Then, roughly,

            energy = ∫ |δS| |δG|,    force = (1/L + c/h) ∫ |δS|,    motion = L rms(δG_0),
            gross_energy = ∫ |S| |G|,    gross_force = ∫ |S| / h,

        where c is `_OSCILLATION_WEIGHT`. The means are removed so that a large uniform stress or
        strain does not hide the part that is still to be found.
        """
        masses, comm = self._mass.diagonal.copy(), self._mesh.comm
        if self._left_out is not None:
            masses[self._left_out] = 0.0
        stresses, samples, weights = (
            self._stresses(),
            self._samples.swapaxes(0, 1),
            masses * self._one,
        )
        volume, cells = comm.allreduce(np.array([weights @ self._one, len(self._volumes)]))
        sums = [
            weights @ stresses.swapaxes(0, 1),
            weights @ self._samples[0],
        ]
        total, mean = (comm.allreduce(part) / volume for part in sums)
        mean_stress = np.outer(self._sampling.weights(), total.reshape(self._count, -1).sum(axis=0))
        mean, components = np.tile(mean, self._count), self._entries // self.shape[-1]
        integrals = np.zeros(5)
        for start in range(0, len(masses), BATCH):
            nodes = slice(start, start + BATCH)
            S, G = (each[nodes].reshape(-1, mean_stress.size) for each in (stresses, samples))
            one, mass = self._one[nodes, None], masses[nodes]
            with np.errstate(all="ignore"):  # the solver reports what is not finite
                varying = (S - one @ mean_stress.reshape(1, -1), G - one @ mean[None])
                # Each component of u has its own norm, since each may have its own units.
                dS, dG, S, G = (_squares(each, self.shape[-1]) for each in (*varying, S, G))
                varied, strain, gross = (_sums(each, components) for each in (dS, dG, S))
                terms = (dS**0.5 * dG**0.5, varied**0.5, strain[:, :1], S**0.5 * G**0.5, gross**0.5)
                integrals += [(mass @ term).sum() for term in terms]
        energy, force, square, gross_energy, gross_force = comm.allreduce(integrals)
        size, cell_size = (length ** (1 / self.shape[-1]) for length in (volume, volume / cells))
        motion = size * math.sqrt(square / volume)
        force *= 1 / size + _OSCILLATION_WEIGHT / cell_size
        return Scales(energy, force, motion, gross_energy, gross_force / cell_size)

    def mean_gradient(self) -> float:
        """Return the root mean square of G_0 - rest over the body."""
        volume, square = self._mesh.comm.allreduce(np.sum(self.by_cell(), axis=1))
        return math.sqrt(square / volume)

    def rounding_gradient(self, x: PETSc.Vec) -> float:
        """Return the size of a gradient that is lost in the rounding of the entries of `x`."""
        volume, cells = self._mesh.comm.allreduce(
            np.array([self._volumes.sum(), len(self._volumes)])
        )
        cell_size = (volume / cells) ** (1 / self.shape[-1])
        return float(NOISE * x.norm(PETSc.NormType.INFINITY) / cell_size)

    # Second derivatives.

    def new_matrix(self) -> PETSc.Mat:
        return self._blocks.new_matrix()

    def write_hessian(self, matrix: PETSc.Mat) -> None:
        """Overwrite `matrix`, which comes from `new_matrix`, with the Hessian."""
        mean, weights, shares = 0.0, self._sampling.weights(), self._sampling.shares()
        matrix.zeroEntries()
        for k in self._each_sample():
            self._blocks.add(matrix, weights[k], shares[k], moments := self._moments.by_cell())
            with np.errstate(all="ignore"):  # the solver reports what is not finite
                mean += weights[k] * self._cell_means(moments)
            del moments  # before the next sample's take as much memory again
        matrix.assemble()
        self._mean_tangent = np.asarray(mean)

    def write_hessian_with(self, tangent: Tangents, matrix: PETSc.Mat) -> None:
        """Overwrite `matrix` with the Hessian of a density whose D²W in each cell is `tangent`."""
        matrix.zeroEntries()
        for weight, shares in zip(self._sampling.weights(), self._sampling.shares(), strict=True):
            self._blocks.add(matrix, weight, shares, (tangent / self._to_means)[:, None])
        matrix.assemble()
        self._mean_tangent = tangent

    def metric(self) -> PETSc.Mat:
        """Return the matrix of ∫ |∇u|² + (3 / q) Σ_e ∫ |R_e u|², in the pattern of a Hessian."""
        matrix, facets = self.new_matrix(), self._sampling.facets
        unit = np.diag(
            [1.0] * self._entries + [0.0] * (self._entries // self.shape[-1] * self._has_u)
        )
        moments = (unit / self._to_means)[:, None]
        self._blocks.add(matrix, 1.0, np.zeros(facets), moments)
        for shares in np.eye(facets) if self._sampling.has_liftings else ():
            # Liftings grow with q. With this weight, they count a jump about alike at all degrees.
            self._blocks.add(matrix, 3 / self._functional.degree, shares, moments, slope=0.0)
        matrix.assemble()
        return matrix

    @property
    def mean_tangent(self) -> Tangents:
        """Return Σ_k weight_k D²W(G_k) of the last Hessian, averaged over each cell.

        The Hessian on continuous linear functions depends on nothing else.
        """
        assert self._mean_tangent is not None
        return self._mean_tangent

    def tangent(self, factor: float = 1.0) -> Tangents:
        """Return the mean of D²W over each cell, at the gradient rest + factor (G_0 - rest)."""
        self._move_point(self._samples[0] - (1 - factor) * self._from_rest())
        return self._cell_means(self._moments.by_cell())

    def has_convex_tangents(self) -> bool:
        """Return whether every cell adds a positive semidefinite block, at every sample."""
        if self._sampling.weights().min() < 0:
            return False
        return all(self._has_convex_blocks() for _ in self._each_sample())

    def _has_convex_blocks(self) -> bool:
        here = all(map(are_semidefinite, self._blocks.tangents(self._moments.by_cell())))
        return bool(self._mesh.comm.allreduce(here, op=MPI.LAND))

    def _cell_means(self, moments: Reals) -> Tangents:
        return moments[:, 0, : self._entries, : self._entries] * self._to_means

    @cached_property
    def _to_means(self) -> Reals:
        """Return the factors from a cell's moment against the constant mode to its mean."""
        constants = modal_space(self._mesh, 0, ())
        one = in_modal_basis(constants, 2 * self._tangent_degree)[0, 0]
        return np.array(one / self._volumes)[:, None, None]

    @cached_property
    def _blocks(self) -> SampleBlocks:
        return SampleBlocks(self._sampling, self._map, self._has_u, self._in_cell_blocks)

    @property
    def _tangent_degree(self) -> int:
        return self._functional.degree if self._has_u else self._sampling.degree

    # The kernels with the density.

    @cached_property
    def _stress(self) -> Vector:
        return Vector(fd.derivative(self._energy_form, self.point), self.point.function_space())

    @cached_property
    def _slope_in_u(self) -> Vector:
        return Vector(fd.derivative(self._energy_form, self._functional.u), self._functional.space)

    @cached_property
    def _moments(self) -> TangentMoments:
        """Return the assembler of D²W, in the degree of a product of two basis functions."""
        variables = [self.point, self._functional.u] if self._has_u else [self.point]
        return TangentMoments(self._energy_form, variables, 2 * self._tangent_degree)

    # Storage.

    @cached_property
    def _map(self) -> SampleMap:
        return SampleMap(self._sampling)

    @property
    def _mass(self) -> Mass:
        return self._map.mass

    @cached_property
    def _one(self) -> Reals:
        """Return the modal coefficients of the constant function 1."""
        one, constants = np.zeros(len(self._mass.diagonal)), modal_space(self._mesh, 0, ())
        one[self._nodes] = in_modal_basis(constants, self._sampling.degree)[:, 0]
        return one

    def _uniform(self, gradient: Reals) -> Reals:
        return np.outer(self._one, gradient)

    def _from_rest(self) -> Reals:
        first = self._samples[0]
        return first - self._uniform(self.rest) if self.rest.any() else first

    @property
    def _volumes(self) -> Reals:
        return self._mass.volumes

    @property
    def _nodes(self) -> NDArray[np.int32]:
        return self._map.modes

    def _each_sample(self) -> Iterator[int]:
        """Put one sample after the other in front of the density's kernels."""
        for k in range(self._count):
            self._move_point(self._samples[k])
            yield k

    def _move_point(self, values: Reals) -> None:
        self.point.dat.data.reshape(-1, self._entries)[:] = values


def _sums(values: Reals, length: int) -> Reals:
    """Sum each run of `length` columns. A product is much faster than `sum` over a short axis."""
    return (values.reshape(-1, length) @ np.ones(length)).reshape(-1, values.shape[1] // length)


def _squares(values: Reals, length: int) -> Reals:
    """Return the squared norm of each run of `length` columns."""
    return _sums(values * values, length)
