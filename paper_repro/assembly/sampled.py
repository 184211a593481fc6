"""A `Sampling` assembled: a few small cell kernels hold the density, and no other does."""

import math
from collections.abc import Iterator
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray
from ufl import Form

from ..fem.evaluation import interpolate
from ..fem.spaces import gradient_space, modal_space, nodes_by_cell
from ..method.functional import Functional
from ..method.lifting import inverse_mass
from ..method.quadrature import density_degree
from ..method.sampling import FacetSampling, LiftedSampling, Sampling
from ..optimise.objective import Scales
from ..problem.expressions import number_in
from .assemblers import Vector, scalar
from .coupling import Coupling
from .sample_blocks import SampleBlocks
from .sample_products import SampleProducts
from .tangents import BATCH, ROUNDING, TangentMoments, Tangents, are_semidefinite

_ROUGH = 1e-2  # what a Krylov solve leaves is rough, and so its sum grows as the cells shrink


class SampledPart:
    """Σ_k weight_k ∫ W(G_k), by the chain rule through the samples G_k."""

    def __init__(self, functional: Functional, sampling: Sampling) -> None:
        self._functional, self._sampling = functional, sampling
        self._mesh, self._count = functional.problem.mesh, sampling.count
        self._point = fd.Function(gradient_space(functional.space))
        self.shape = self._point.ufl_shape
        self._entries = math.prod(self.shape)
        density, has_u = functional.density(self._point), functional.problem.has_u_in_density
        self._energy_form = (functional.counted * density if has_u else density) * functional.dx
        self._coupling = Coupling(self._energy_form, self._point, functional.u) if has_u else None
        self._value = scalar(self._energy_form)

        stack = modal_space(self._mesh, sampling.degree - 1, (self._count, *self.shape))
        self.moments = Vector(sampling.moments(self._split(fd.TestFunction(stack))), stack)
        self._stresses = fd.Function(stack)
        self._knows_stresses = self._knows_tangents = False
        self.gradient_form = fd.derivative(
            sampling.moments(self._split(self._stresses)), functional.u
        )
        self._left_out: NDArray[np.int32] | None = None
        self.rest = np.zeros(self.shape)
        """∇u at rest. Only the differences from it count as gradients."""

    def update(self) -> None:
        """Take the samples of the current u."""
        self._samples = self._by_sample(self.moments.values())
        self._samples *= self._inverse_mass
        if self._left_out is not None:
            self._samples[self._left_out] = self._uniform(self.rest)[self._left_out, None]
        self._knows_stresses = False

    def confine(self, cells: NDArray[np.bool_] | None) -> None:
        """From the next update on, take the samples of all other cells to be at rest."""
        self._left_out = None if cells is None else self._nodes[~cells].ravel()

    def by_cell(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The volume of each cell, and the integral over it of the first sample's square."""
        squares = _moduli(self._from_rest()[:, None])[:, 0] ** 2 / self._inverse_mass[:, 0, 0]
        return self._volumes, squares[self._nodes].sum(axis=1)

    def value(self) -> float:
        weights = self._sampling.weights()
        return sum(float(weights[k]) * self._value() for k in self._each_sample())

    def value_of_first(self) -> float:
        """∫ W at the first sample."""
        self._move_point(self._samples[:, 0])
        return self._value()

    def value_at(self, gradient: NDArray[np.float64]) -> float:
        """∫ W at a uniform gradient."""
        np.outer(self._one, gradient, out=self._point.dat.data.reshape(-1, self._entries))
        return self._value()

    def update_stresses(self) -> None:
        """Make `gradient_form` current: it holds the weighted projections of S(G_k)."""
        if self._knows_stresses:
            return
        stresses, weights = self._by_sample(self._stresses.dat.data), self._sampling.weights()
        slopes = []
        for k in self._each_sample():
            if self._coupling:
                slopes.append(self._coupling.gradient() * weights[k])
            moments = self._stress.values().reshape(-1, self._entries)
            with np.errstate(over="ignore"):  # the solver reports what is not finite
                stresses[:, k] = moments * (weights[k] * self._inverse_mass[:, 0])
        self._slope = sum(slopes[1:], slopes[0]) if slopes else None
        self._knows_stresses = True

    def slope_in_u(self) -> PETSc.Vec:
        """Of a density in u: the part of the gradient that `gradient_form` lacks."""
        self.update_stresses()
        return self._slope

    def mean_stress(self) -> ufl.core.expr.Expr:
        """Σ_k weight_k P S(G_k)"""
        self.update_stresses()
        first, *others = self._split(self._stresses)
        return sum(others, first)

    def scales(self) -> Scales:
        """From S and G less their means over the counted cells."""
        self.update_stresses()
        masses, comm = 1 / self._inverse_mass[:, 0, 0], self._mesh.comm
        if self._left_out is not None:
            masses[self._left_out] = 0.0
        stresses, weights = self._by_sample(self._stresses.dat.data_ro), masses * self._one
        volume, cells = comm.allreduce(np.array([weights @ self._one, len(self._volumes)]))
        sums = [
            weights @ stresses.reshape(-1, self._count * self._entries),
            weights @ self._samples[:, 0],
        ]
        total, mean = (comm.allreduce(part) / volume for part in sums)
        mean_stress = np.outer(self._sampling.weights(), total.reshape(self._count, -1).sum(axis=0))
        integrals = np.zeros(5)
        for start in range(0, len(masses), BATCH):
            nodes = slice(start, start + BATCH)
            S, G, one = stresses[nodes], self._samples[nodes], self._one[nodes, None, None]
            with np.errstate(all="ignore"):  # the solver reports what is not finite
                stress, strain, gross = map(_moduli, (S - one * mean_stress, G - one * mean, S))
                terms = (stress * strain, stress, strain[:, :1] ** 2, gross * _moduli(G), gross)
                integrals += [(masses[nodes] @ term).sum() for term in terms]
        energy, force, square, gross_energy, gross_force = comm.allreduce(integrals)
        size, cell_size = (length ** (1 / self.shape[-1]) for length in (volume, volume / cells))
        motion = size * math.sqrt(square / volume)
        force *= 1 / size + _ROUGH / cell_size
        return Scales(energy, force, motion, gross_energy, gross_force / cell_size)

    def mean_gradient(self) -> float:
        """The root mean square of the first sample."""
        volume, square = self._mesh.comm.allreduce(np.sum(self.by_cell(), axis=1))
        return math.sqrt(square / volume)

    def rounding_gradient(self, x: PETSc.Vec) -> float:
        """A gradient below this is lost in the last digits of a function as large as `x`."""
        volume, cells = self._mesh.comm.allreduce(
            np.array([self._volumes.sum(), len(self._volumes)])
        )
        cell_size = (volume / cells) ** (1 / self.shape[-1])
        return float(ROUNDING * x.norm(PETSc.NormType.INFINITY) / cell_size)

    # Second derivatives.

    @property
    def needs_products(self) -> bool:
        """Whether the Hessian is made of sparse products, for want of a form."""
        is_wide = type(self._sampling) is LiftedSampling
        return is_wide or (self._count > 1 and not (self._is_by_tangents or self.is_by_blocks))

    @property
    def is_by_blocks(self) -> bool:
        """Whether the Hessian comes from `add_blocks`."""
        is_broken = self._count > 1 and not self._functional.conforming
        return is_broken and self._sampling.degree > 1 and not self._coupling

    @property
    def _is_by_tangents(self) -> bool:
        """Whether each cell's mean of D²W is all that the Hessian needs."""
        return self._sampling.degree == 1 and not self._coupling

    @cached_property
    def hessian_form(self) -> Form | int:
        """Current after `update_hessian`."""
        if self.needs_products or self.is_by_blocks:
            return 0
        if self._is_by_tangents:
            return self._sampling.hessian(self.tangents)
        u = self._functional.u
        energy = self._functional.density(ufl.grad(u)) * self._functional.dx
        return fd.derivative(fd.derivative(energy, u), u)

    def update_hessian(self) -> list[PETSc.Mat]:
        """Returns what has to be added to `hessian_form`."""
        self._knows_tangents = False
        if self.needs_products:
            alpha = number_in(self._functional.alpha) if self._count > 1 else 1.0
            return [term for k in self._each_sample() for term in self._products.terms(k, alpha)]
        if self._is_by_tangents:
            self._update_tangents()
        return []

    def add_blocks(self, matrix: PETSc.Mat) -> None:
        mean, weights = self._stored_tangents()[0], self._sampling.weights()
        mean[:] = 0.0
        for k in self._each_sample():
            self._blocks.add(matrix, k, moments := self._moments.by_cell())
            with np.errstate(all="ignore"):  # the solver reports what is not finite
                mean += moments[:, 0] * (weights[k] * self._to_means)
        matrix.assemble()
        self._knows_tangents = True

    def _update_tangents(self) -> None:
        tangents, weights = self._stored_tangents(), self._sampling.weights()
        for k in self._each_sample():
            self._means.write(tangents[k])
        with np.errstate(all="ignore"):  # the solver reports what is not finite
            tangents[0] *= weights[0]
            for weight, tangent in zip(weights[1:], tangents[1:], strict=True):
                tangents[0] += weight * tangent
        self._knows_tangents = True

    @property
    def mean_tangent(self) -> Tangents:
        """That of the last Hessian. It is all that continuous linear functions feel."""
        if not self._knows_tangents:
            self._update_tangents()
        return self._stored_tangents()[0]

    def use_tangent(self, tangent: Tangents) -> None:
        for stored in self._stored_tangents():
            stored[:] = tangent
        self._knows_tangents = True

    def tangent(self, factor: float = 1.0) -> Tangents:
        """The mean of D²W over each cell, at `factor` times the first sample.

        It takes the memory of the last sample's, and holds until the next tangent is taken.
        """
        self._move_point(self._samples[:, 0] - (1 - factor) * self._from_rest())
        found = self._stored_tangents()[-1]
        self._knows_tangents &= self._count > 1
        self._means.write(found)
        return found

    def has_convex_tangents(self) -> bool:
        """Whether D²W was semidefinite at all samples. False where that is not known."""
        if self.needs_products or self._sampling.weights().min() < 0:
            return False
        if self.is_by_blocks:
            return all(self._has_convex_blocks() for _ in self._each_sample())
        if not self._has_uniform_tangents:
            return False
        mean, *others = self._stored_tangents()
        here = all(map(are_semidefinite, others))
        here &= are_semidefinite(self.tangent() if others else mean)
        return bool(self._mesh.comm.allreduce(here, op=MPI.LAND))

    def _has_convex_blocks(self) -> bool:
        here = all(map(are_semidefinite, self._blocks.tangents(self._moments.by_cell())))
        return bool(self._mesh.comm.allreduce(here, op=MPI.LAND))

    @cached_property
    def _has_uniform_tangents(self) -> bool:
        return self._sampling.degree == 1 or density_degree(self._functional.problem, 2) == 2

    @cached_property
    def _blocks(self) -> SampleBlocks:
        assert isinstance(self._sampling, FacetSampling)
        return SampleBlocks(self._sampling)

    @cached_property
    def _to_means(self) -> NDArray[np.float64]:
        """From the moment against a modal basis' first function, which is constant."""
        return (self._one[self._nodes[:, 0]] / self._volumes)[:, None, None]

    @cached_property
    def _products(self) -> SampleProducts:
        return SampleProducts(self._sampling, self._energy_form, self._point, self._coupling)

    # The kernels with the density.

    @cached_property
    def _stress(self) -> Vector:
        return Vector(fd.derivative(self._energy_form, self._point), self._point.function_space())

    @cached_property
    def _means(self) -> TangentMoments:
        return TangentMoments(self._energy_form, self._point, 0)

    @cached_property
    def _moments(self) -> TangentMoments:
        """All that a product of two samples' basis functions feels."""
        return TangentMoments(self._energy_form, self._point, 2 * self._sampling.degree - 2)

    # Storage.

    @cached_property
    def tangents(self) -> list[fd.Function]:
        space = modal_space(self._mesh, 0, (*self.shape, *self.shape))
        return [fd.Function(space) for _ in range(self._count)]

    @cached_property
    def _inverse_mass(self) -> NDArray[np.float64]:
        space = modal_space(self._mesh, self._sampling.degree - 1, ())
        return inverse_mass(space).array.reshape(-1, 1, 1).copy()

    @cached_property
    def _one(self) -> NDArray[np.float64]:
        """The coefficients of the constant 1."""
        one = fd.Function(modal_space(self._mesh, self._sampling.degree - 1, ()))
        if self._sampling.degree == 1:  # which needs no kernel
            return np.ones_like(one.dat.data_ro)
        return np.array(interpolate(one, fd.Constant(1.0)).dat.data_ro)

    def _uniform(self, gradient: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.outer(self._one, gradient)

    def _from_rest(self) -> NDArray[np.float64]:
        first = self._samples[:, 0]
        return first - self._uniform(self.rest) if self.rest.any() else first

    @cached_property
    def _volumes(self) -> NDArray[np.float64]:
        return 1 / inverse_mass(modal_space(self._mesh, 0, ())).array

    @cached_property
    def _nodes(self) -> NDArray[np.int32]:
        return nodes_by_cell(self._point.function_space())

    def _each_sample(self) -> Iterator[int]:
        """Put one sample after the other in front of the density's kernels."""
        for k in range(self._count):
            self._move_point(self._samples[:, k])
            yield k

    def _move_point(self, values: NDArray[np.float64]) -> None:
        self._point.dat.data.reshape(-1, self._entries)[:] = values

    def _split(self, stack: ufl.core.expr.Expr) -> list[ufl.core.expr.Expr]:
        return [stack[k, ...] for k in range(self._count)]

    def _by_sample(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return values.reshape(-1, self._count, self._entries)

    def _stored_tangents(self) -> list[Tangents]:
        return [field.dat.data.reshape(-1, self._entries, self._entries) for field in self.tangents]


def _moduli(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.sqrt(np.einsum("nke,nke->nk", values, values))
