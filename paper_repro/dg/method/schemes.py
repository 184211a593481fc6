"""This module defines the consistency terms, by which the schemes of Section 2 differ.

Each scheme adds its term to ∫ W(∇u) + α Pen(u). P is the L² projection on degree q - 1.

    "averaged":    - Σ_e ∫_e S({∇u}) : ⟦u ⊗ n⟧                          (2.11)
    "projected":   - Σ_e ∫_e {P S(∇u)} : ⟦u ⊗ n⟧                        (2.12), (3.3)
                   = - ∫ S(∇u) : R_h(u)                                 (3.7)
    "jumps_only":  no term
    "incomplete":  - Σ_e ∫_e S({∇u}) : ⟦v ⊗ n⟧, in the equations only    from (2.14)

The sums run over the interior facets, and with Nitsche's boundary term over the Dirichlet facets
too. The scheme "conforming" needs no such term, and "lifted" (2.13) has its own inside W: see
`sampling`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import firedrake as fd
import numpy as np
import ufl
from ufl import avg, grad, inner
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.apply_restrictions import apply_restrictions
from ufl.core.expr import Expr

from ..common.rounding import AMPLIFIED, GEOMETRY
from ..fem.kinds import Integrals
from ..fem.spaces import modal_space, symbolic_gradient
from ..problem.skeleton import Marker
from ..problem.statement import Density, Statement
from .facets import cell_height, dyad, tensor_jump
from .lifting import boundary_pairing, lifting_pairing
from .quadrature import DATA_SURPLUS, Quadrature


class DensityAt(Protocol):
    def __call__(self, gradient: Expr, u: Expr | None = None) -> Expr:
        """Return W at `gradient` and `u`. By default, `u` is the unknown."""


def stress(density: Density, gradient: Expr) -> Expr:
    """Return S = DW at `gradient`."""
    F = ufl.variable(gradient)
    return ufl.diff(density(F), F)


def stress_on_support(
    problem: Statement, density: DensityAt, u: fd.Function, marker: Marker, data: Expr
) -> Expr:
    """Return the stress on the support `marker`, whose boundary values are `data`.

    A density that depends on u sees `data` in the fixed components, and is taken as its limit from
    inside the cell. So on an axis of symmetry, u / r is the slope of u, and not 0 / 0.
    """
    if not problem.has_u_in_density:
        return stress(density, grad(u))
    x = fd.SpatialCoordinate(problem.mesh)
    # This step exceeds the rounding of the coordinates, and is below any discretisation error.
    inwards = -GEOMETRY * cell_height(problem.mesh) * fd.FacetNormal(problem.mesh)
    value = u - problem.skeleton.fixed(marker, u - data) + ufl.dot(grad(u), inwards)
    S = expand_derivatives(stress(lambda F: density(F, problem.u), problem.F))
    return ufl.replace(S, {problem.F: grad(u), problem.u: value, x: x + inwards})


@dataclass(frozen=True)
class Lifting:
    """A `Lifting` pairs a `Function` that stands for R_h(u) with the right side of (2.9)."""

    function: fd.Function
    moments: ufl.Form


@dataclass(frozen=True)
class Terms:
    """`Terms` holds what a scheme adds to ∫ W(∇u)."""

    energy: ufl.Form | int = 0
    lifting: Lifting | None = None
    """This is the lifting that occurs in `energy`, if there is one."""
    residual: ufl.Form | None = None
    """These terms of the equations belong to no energy."""


@dataclass(frozen=True)
class Schemes:
    """`Schemes` builds the consistency terms in `u`. Each method has the name of its scheme."""

    problem: Statement
    density: DensityAt
    u: fd.Function
    consistent: Mapping[Marker, Expr]
    """These are the data on the supports that get Nitsche's boundary term."""
    quadrature: Quadrature
    lifting_degree: int | None = None
    """This is the degree of the lifting, or None for the paper's q - 1."""

    def jumps_only(self) -> Terms:
        """Return no term, as in the scheme of Gobbert and Prohl."""
        return Terms()

    def averaged(self) -> Terms:
        """Return the consistency term of (2.11)."""
        return Terms(-self._mean_flux(self.u) - self._boundary_term())

    def projected(self, interior: bool = True) -> Terms:
        """Return the consistency term of (2.12), or without `interior` only its boundary part.

        If the stress is constant in each cell, P does nothing, and the term is written as in (3.3).
        Otherwise it is written as in (3.7), with a lifting.
        """
        S, skeleton = stress(self.density, grad(self.u)), self.problem.skeleton
        is_uniform = self.quadrature.density == 0 and not self.problem.has_u_in_density
        if self._degree == 1 and is_uniform:
            coupling = lifting_pairing(S, self.u, skeleton, {}, 1) if interior else 0
            return Terms(-coupling - self._boundary_term())
        lifts_into = self._degree - 1 if self.lifting_degree is None else self.lifting_degree
        space = modal_space(self.problem.mesh, lifts_into, grad(self.u).ufl_shape)
        pairing = lifting_pairing if interior else boundary_pairing
        degree = 2 * self._degree + (0 if interior else DATA_SURPLUS)
        moments = pairing(fd.TestFunction(space), self.u, skeleton, self.consistent, degree)
        lifted = fd.Function(space, name="lifting")
        return Terms(-inner(S, lifted) * self._dx, Lifting(lifted, moments))

    def incomplete(self) -> Terms:
        """Return the term of (2.14) that has no derivative of S, after Ortner and Süli."""
        mesh, v = self.problem.mesh, fd.TestFunction(self.u.function_space())
        residual = -self._mean_flux(v)
        for marker in self.consistent:
            slip = dyad(self.problem.skeleton.fixed(marker, v), fd.FacetNormal(mesh))
            flux = inner(self._stress_on(marker), slip)
            residual -= self.problem.skeleton.held(marker, flux, self.quadrature.boundary)
        return Terms(residual=residual)

    def _boundary_term(self) -> Integrals:
        """Return Σ ∫_e S : (u - u₀) ⊗ n over the Nitsche facets."""
        skeleton, degree = self.problem.skeleton, self.quadrature.boundary
        return sum(
            boundary_pairing(self._stress_on(marker), self.u, skeleton, {marker: data}, degree)
            for marker, data in self.consistent.items()
        )

    def _stress_on(self, marker: Marker) -> Expr:
        data = self.consistent[marker]
        return stress_on_support(self.problem, self.density, self.u, marker, data)

    def _mean_flux(self, v: Expr) -> ufl.Form:
        """Return Σ ∫_e S({∇u}) : ⟦v ⊗ n⟧ over the interior facets."""
        flux = inner(self._stress_of_mean(), tensor_jump(v, self.problem.mesh))
        return self.problem.skeleton.interior(flux, self.quadrature.density + self._degree)

    def _stress_of_mean(self) -> Expr:
        """Return S({∇u}), but {S(∇u)} between two materials, where the former is inconsistent."""
        density, u = self.density, self.problem.u
        F = symbolic_gradient(self.problem.mesh, self.problem.shape, 0)
        S = expand_derivatives(stress(lambda F: density(F, u), F))

        mean = avg(self.u)

        def of_side(side: str, gradient: Expr) -> Expr:
            return ufl.replace(apply_restrictions(S(side)), {F(side): gradient, u(side): mean})

        within_material = of_side("+", avg(grad(self.u)))
        if set(extract_coefficients(S)) <= {F, u}:
            return within_material
        # The two sides are different materials if their stresses differ at one gradient. That
        # gradient is arbitrary, but near the identity, where the density of any solid is finite.
        near_identity = 0.05 + 1.1 * np.eye(math.prod(self.problem.shape), F.ufl_shape[-1])
        probe = fd.Constant(near_identity.reshape(F.ufl_shape))
        one, other = of_side("+", probe), of_side("-", probe)
        differs = inner(one - other, one - other) > AMPLIFIED**2 * inner(one, one)
        return ufl.conditional(differs, avg(stress(density, grad(self.u))), within_material)

    @property
    def _degree(self) -> int:
        return int(self.u.ufl_element().degree())

    @property
    def _dx(self) -> ufl.Measure:
        return fd.dx(domain=self.problem.mesh, degree=self.quadrature.density)
