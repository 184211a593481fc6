"""The schemes of Section 2, without their penalty and load."""

import math
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl import avg, grad, inner
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.apply_restrictions import apply_restrictions
from ufl.core.expr import Expr

from .facets import dyad, tensor_jump
from .lifting import boundary_pairing, lifting_pairing
from .problem import Density, Problem
from .quadrature import Quadrature
from .spaces import gradient_space, symbolic_gradient


def stress(density: Density, gradient: Any) -> Any:
    """S = DW at `gradient`."""
    F = ufl.variable(gradient)
    return ufl.diff(density(F), F)


@dataclass(frozen=True)
class Terms:
    """What a scheme contributes."""

    energy: Any
    lifted: Any = None
    """The `Function` that stands for R_h(u) in `energy`, if there is one."""
    residual: Any = None
    """Terms of the equations that belong to no energy."""


@dataclass(frozen=True)
class Schemes:
    """Each scheme, for the unknown `u`. `consistent` is the data on Nitsche facets."""

    problem: Problem
    u: Any
    consistent: dict[Any, Any]
    quadrature: Quadrature

    def conforming(self) -> Terms:
        return Terms(self._bulk(grad(self.u)))

    def jumps_only(self) -> Terms:
        """Gobbert and Prohl: no consistency term."""
        return self.conforming()

    def averaged(self) -> Terms:
        """(2.11)"""
        interior = self._mean_flux(self.u)
        return Terms(self._bulk(grad(self.u)) - interior - self._boundary_term())

    def projected(self) -> Terms:
        """(2.12): as (3.3) while the stress is constant in each cell, and else as (3.7)."""
        S = stress(self.problem.density, grad(self.u))
        if self._degree == 1 and self.quadrature.density == 0:
            coupling = lifting_pairing(S, self.u, self.problem._skeleton, {}, 1)
            return Terms(self._bulk(grad(self.u)) - coupling - self._boundary_term())
        lifted = self._lifted()
        return Terms(self._bulk(grad(self.u)) - inner(S, lifted) * self._dx, lifted)

    def lifted(self) -> Terms:
        """(2.13), of Ten Eyck and Lew."""
        lifted = self._lifted()
        return Terms(self._bulk(grad(self.u) - lifted), lifted)

    def incomplete(self) -> Terms:
        """(2.14) without the derivative of S, after Ortner and Süli."""
        mesh, v = self.problem.mesh, fd.TestFunction(self.u.function_space())
        residual = -self._mean_flux(v)
        for marker in self.consistent:
            flux = inner(stress(self.problem.density, grad(self.u)), dyad(v, fd.FacetNormal(mesh)))
            residual -= self.problem._skeleton.held(marker, flux, self.quadrature.boundary)
        return Terms(self._bulk(grad(self.u)), residual=residual)

    def _bulk(self, gradient: Any) -> Any:
        return self.problem.density(gradient) * self._dx

    def _boundary_term(self) -> Any:
        S = stress(self.problem.density, grad(self.u))
        skeleton, degree = self.problem._skeleton, self.quadrature.boundary
        return boundary_pairing(S, self.u, skeleton, self.consistent, degree)

    def _mean_flux(self, v: Expr) -> ufl.Form:
        """Σ ∫ S({∇u}) : ⟦v ⊗ n⟧ over the interior facets."""
        flux = inner(self._stress_of_mean(), tensor_jump(v, self.problem.mesh))
        return self.problem._skeleton.interior(flux, self.quadrature.density + self._degree)

    def _stress_of_mean(self) -> Any:
        """S({∇u}). Between two materials that is inconsistent, and {S(∇u)} takes its place."""
        density = self.problem.density
        F = symbolic_gradient(self.problem.mesh, self.problem.shape, 0)
        S = expand_derivatives(stress(density, F))

        def of_side(side: str, gradient: Any) -> Any:
            return ufl.replace(apply_restrictions(S(side)), {F(side): gradient})

        within_material = of_side("+", avg(grad(self.u)))
        if set(extract_coefficients(S)) <= {F}:
            return within_material
        near_identity = 0.05 + 1.1 * np.eye(math.prod(self.problem.shape), F.ufl_shape[-1])
        probe = fd.Constant(near_identity.reshape(F.ufl_shape))
        one, other = of_side("+", probe), of_side("-", probe)
        differs = inner(one - other, one - other) > 1e-20 * inner(one, one)
        return ufl.conditional(differs, avg(stress(density, grad(self.u))), within_material)

    def _lifted(self) -> Any:
        return fd.Function(gradient_space(self.u.function_space()), name="lifting")

    @property
    def _degree(self) -> int:
        return int(self.u.ufl_element().degree())

    @property
    def _dx(self) -> Any:
        return fd.dx(domain=self.problem.mesh, degree=self.quadrature.density)
