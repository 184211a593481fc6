"""The chain rule through r = R_h(u), for energies that are linear in r."""

from functools import cached_property

import firedrake as fd
from firedrake.petsc import PETSc
from ufl import Form, replace

from ..method.lifting import inverse_mass
from ..method.schemes import Lifting
from .assemblers import Assembler, Vector, matrix, set_function, without_zeros


class LiftedPart:
    """R_h is affine in u: a fixed sparse matrix, and an offset from the boundary data."""

    def __init__(self, energy: Form, u: fd.Function, lifting: Lifting) -> None:
        self._u, self._r, self._lifting = u, lifting.function, lifting
        space = self._r.function_space()
        self._inverse_mass = inverse_mass(space)
        self._moments = Vector(lifting.moments, space)
        self._matrix = without_zeros(matrix(fd.derivative(lifting.moments, u))())
        self._matrix.diagonalScale(L=self._inverse_mass)
        self._slope_form = fd.derivative(energy, self._r)
        self._slope = Vector(self._slope_form, space)
        self._left, self._right = None, PETSc.Mat()

    def update(self) -> None:
        """Set r from the current u."""
        with self._r.dat.vec_wo as r:
            r.pointwiseMult(self._moments(), self._inverse_mass)

    def add_gradient(self, gradient: PETSc.Vec) -> None:
        self._matrix.multTransposeAdd(self._slope(), gradient, gradient)

    def gradient_form(self) -> Form:
        """What `add_gradient` adds at the current point."""
        slope = set_function(
            fd.Function(self._r.function_space()), self._slope() * self._inverse_mass
        )
        (test,) = self._lifting.moments.arguments()
        return fd.derivative(replace(self._lifting.moments, {test: slope}), self._u)

    def hessians(self) -> list[PETSc.Mat]:
        """Rᵀ H_ru and H_ur R."""
        self._left = left = self._transpose.matMult(self._mixed(), self._left)
        return [left, left.transpose(self._right)]

    @cached_property
    def _transpose(self) -> PETSc.Mat:
        return self._matrix.transpose(PETSc.Mat())

    @cached_property
    def _mixed(self) -> Assembler[PETSc.Mat]:
        return matrix(fd.derivative(self._slope_form, self._u))
