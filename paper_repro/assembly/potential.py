"""The terms in u: ∫ V(u) over the body and over parts of its boundary."""

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ..method.functional import GRADIENT_SHARE, Functional
from ..method.stability import volume
from .assemblers import Vector, scalar


class Potential:
    """Each of these is at the current `functional.u`."""

    def __init__(self, functional: Functional) -> None:
        self._functional, form = functional, functional.potential
        self.gradient_form = fd.derivative(form, functional.u)
        self.hessian_form = fd.derivative(self.gradient_form, functional.u)
        self.value = scalar(form)
        self.gradient = Vector(self.gradient_form, functional.space)

    def gross_energy(self, x: PETSc.Vec) -> float:
        """About ∫ |V'(u)| |u|."""
        return float(x.comm.tompi4py().allreduce(np.abs(self.gradient().array_r * x.array_r).sum()))

    def metric_form(self) -> ufl.Form:
        """What the metric lacks to damp a translation, along which V may be concave."""
        space, mesh = self._functional.space, self._functional.problem.mesh
        weight = fd.Constant(GRADIENT_SHARE / volume(mesh) ** (2 / mesh.geometric_dimension))
        dx = fd.dx(degree=2 * self._functional.method.degree)
        return weight * ufl.inner(fd.TrialFunction(space), fd.TestFunction(space)) * dx
