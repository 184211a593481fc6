"""The Hessian of a `Sampling` by sparse products, where it has neither a form nor cell blocks."""

from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl import Form

from ..method.lifting import inverse_mass
from ..method.sampling import Sampling
from .assemblers import Assembler, matrix, without_zeros
from .coupling import Coupling


class SampleProducts:
    """`energy` is that of the one sample `point`."""

    def __init__(
        self, sampling: Sampling, energy: Form, point: fd.Function, coupling: Coupling | None
    ) -> None:
        self._sampling, self._energy, self._point = sampling, energy, point
        self._coupling = coupling
        self._products: dict[int, PETSc.Mat] = {}
        self._operators: dict[float, list[PETSc.Mat]] = {}

    def terms(self, k: int, alpha: float) -> list[PETSc.Mat]:
        """weight_k B_kᵀ D²W B_k, where G_k = B_k u + const, and the terms of a density in u."""
        operator, weight = self._sample_operators(alpha)[k], self._sampling.weights()[k]
        product = self._products[k] = self._curvature().ptap(operator, self._products.get(k))
        product.scale(weight)
        return [product, *(self._coupling.hessians(k, operator, weight) if self._coupling else ())]

    def _sample_operators(self, alpha: float) -> list[PETSc.Mat]:
        if alpha not in self._operators:
            space, count = self._point.function_space(), self._sampling.count
            choice = fd.Constant(np.zeros(count))
            moments = self._sampling.moments([on * fd.TestFunction(space) for on in choice])
            assemble = matrix(fd.derivative(moments, self._sampling.u))
            self._operators, self._products = {alpha: []}, {}
            if self._coupling:
                self._coupling.forget()
            for unit in np.eye(count):
                choice.assign(unit)
                self._operators[alpha].append(without_zeros(assemble()))
                self._operators[alpha][-1].diagonalScale(L=self._inverse_masses)
        return self._operators[alpha]

    @cached_property
    def _curvature(self) -> Assembler[PETSc.Mat]:
        return matrix(fd.derivative(fd.derivative(self._energy, self._point), self._point))

    @cached_property
    def _inverse_masses(self) -> PETSc.Vec:
        return inverse_mass(self._point.function_space())
