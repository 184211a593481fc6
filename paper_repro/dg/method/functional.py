"""This module puts a problem and a method together as the UFL forms of the discrete energy.

With the paper's penalties, that energy is (3.3), with the loads of (1.1) and any potentials:

    E_h(u) = ∫ W(∇u) - Σ_e ∫_e {P S(∇u)} : ⟦u ⊗ n⟧ + α Pen(u)
             + ∫ V(u) - f·u dx + ∫ B(u) - g·u ds.

Other schemes replace the second term (`schemes`). The default penalty merges the first three terms
into one mean of W (`sampling`). Making a `Functional` is collective.
"""

from dataclasses import replace
from itertools import combinations

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from ufl import grad, inner
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from ..fem.kinds import Integrals, Space
from ..fem.spaces import function_space, modal_space
from ..internals.interpolation import interpolate_into
from ..problem.singularities import rounded_off, with_soft_logarithms
from ..problem.statement import Place, Statement
from .facets import Facets, squared_jumps
from .global_penalty import GlobalPenalty
from .quadrature import choose_quadrature, potential_degree
from .sampling import Sampling
from .schemes import Schemes, Terms
from .settings import Method, degree_of
from .stability import volume

GRADIENT_SHARE = 0.1
"""The weight of the gradients in `Functional.metric`. The value is an empirical choice.

A DG Hessian loses definiteness through its jumps, so the metric damps mostly those.
"""

_JUMP_WEIGHT = 0.5
"""The metric is a second derivative, so this factor gives its jumps the weight 1."""


class Functional:
    """A `Functional` holds the parts of the discrete energy, as forms in its function `u`.

        E_h(u) = sampling + local + potential - load_factor · work(u) + alpha · penalty

    Every number that a solver varies is a `Constant`, so that no form is compiled twice.

    Attributes:
        space: The space of `u`. It is continuous if `conforming`, and else has a modal basis.
        sampling: The part that is a weighted mean of W over samples, or None.
        local: The other integrals of the scheme, or 0. This is not the penalty "local".
        lifting: The lifting that stands in `local` as a `Function`, or None.
        residual: The terms of the scheme "incomplete" that belong to no energy, or None.
        potential: The integrals of the potentials, or 0.
        penalty: The paper's penalty or a user's own, or None.
        alpha: The factor α of any penalty.
        smoothing: The ε that smooths `penalty`, or without one the roots in the density.
        log_floor: The value below which the logarithms in the potentials are softened.
        load_factor: The share of the loads and of the boundary values that is applied.
        origin: The state whose boundary values hold when `load_factor` is 0.
        dirichlet: The boundary values of each support at the present `load_factor`.
        oblique: The sliding walls that even continuous elements can meet only weakly.
        counted: A function that is 1 in the cells in which the terms in u count, and else 0.
        has_roots: Whether `smoothing` changes the density.
        has_logarithms: Whether `log_floor` changes a potential.
        has_stress_in_energy: Whether the energy has the terms `local`, which contain the stress.
    """

    def __init__(self, problem: Statement, method: Method) -> None:
        self.problem, self.method = problem, method
        self.degree = degree_of(method)
        self.conforming = method.scheme == "conforming"
        if self.conforming:
            self.space = function_space(problem.mesh, "CG", self.degree, problem.shape)
        else:
            self.space = modal_space(problem.mesh, self.degree, problem.shape)
        self.u = fd.Function(self.space)
        self.alpha, self.smoothing = fd.Constant(1.0), fd.Constant(0.0)
        self.quadrature = choose_quadrature(problem, method)
        self.dx = fd.dx(problem.mesh, degree=self.quadrature.density)

        # Load stepping moves the boundary values from those of `origin` to the data.
        self.load_factor = fd.Constant(1.0)
        self.origin = fd.Function(self.space)
        self.dirichlet = {
            marker: self.load_factor * data + (1 - self.load_factor) * self.origin
            for marker, data in problem.held.items()
        }
        self.oblique = problem.oblique_walls if self.conforming else []
        self.facets = Facets(
            self.u, problem.skeleton, self.dirichlet, method.facet_size, self.quadrature
        )

        has_global_penalty = not self.conforming and method.penalty != "local"
        self.penalty: GlobalPenalty | None = None
        if has_global_penalty:
            self.penalty = GlobalPenalty(method.penalty, problem, self.facets, self.smoothing)

        # `smoothing` acts on a global penalty if there is one, and else on the density's roots.
        self._density = problem.W
        if not has_global_penalty:
            self._density = rounded_off(self._density, problem.F, self.smoothing)
        self.has_roots = any(
            terminal is self.smoothing for terminal in traverse_unique_terminals(self._density)
        )

        self.sampling, terms = self._scheme()
        self.local, self.lifting, self.residual = terms.energy, terms.lifting, terms.residual
        self.has_stress_in_energy = isinstance(terms.energy, fd.Form)

        self.counted = fd.Function(fd.FunctionSpace(problem.mesh, "DG", 0))
        self.counted.dat.data[:] = 1.0
        self.log_floor = fd.Constant(0.0)
        self.potential: Integrals = sum(map(self._potential_at, problem.potentials))
        self.has_logarithms = any(
            with_soft_logarithms(term, problem.u, self.log_floor) is not term
            for term in problem.potentials.values()
        )

    def density(self, gradient: Expr, u: Expr | None = None) -> Expr:
        """Return the smoothed W at `gradient` and `u`. By default, `u` is the unknown."""
        arguments = {self.problem.F: gradient, self.problem.u: self.u if u is None else u}
        return ufl.replace(self._density, arguments)

    def _scheme(self) -> tuple[Sampling | None, Terms]:
        """Return the sampled part of the scheme and its other terms, with any `local` penalty."""
        problem, method, u = self.problem, self.method, self.u
        consistent = self.dirichlet if method.boundary == "nitsche" else {}
        if self.oblique:
            walls = {marker: self.dirichlet[marker] for marker in self.oblique}
            return Sampling(u, problem.skeleton, walls, alpha=self.alpha), Terms()
        if self.conforming:
            return Sampling(u, problem.skeleton), Terms()
        is_lifted = method.scheme == "lifted"
        if self.penalty and is_lifted:
            return Sampling(u, problem.skeleton, consistent, is_lifted), Terms()
        schemes = Schemes(problem, self.density, u, consistent, self.quadrature)
        if self.penalty:
            terms = getattr(schemes, method.scheme)()
            return None, replace(terms, energy=self.density(grad(u)) * self.dx + terms.energy)

        # The samples contain the consistency term of `projected` with Nitsche's boundary term. Any
        # other choice subtracts the part that it does not want, and adds its own term.
        sampling = Sampling(u, problem.skeleton, self.dirichlet, is_lifted, self.alpha)
        default = replace(schemes, consistent=self.dirichlet, lifting_degree=sampling.degree)
        if method.scheme not in ("projected", "lifted"):
            own, surplus = getattr(schemes, method.scheme)(), default.projected()
        elif self.dirichlet and not consistent:
            own, surplus = Terms(), default.projected(interior=False)
        else:
            return sampling, Terms()
        return sampling, Terms(own.energy - surplus.energy, surplus.lifting, own.residual)

    def _potential_at(self, place: Place) -> ufl.Form:
        u = self.u
        if place is not None and place in self.dirichlet:
            # In the components that a support fixes, the potential sees the data.
            u = u - self.problem.skeleton.fixed(place, u - self.dirichlet[place])
        problem = self.problem
        soft = with_soft_logarithms(problem.potentials[place], problem.u, self.log_floor)
        value = ufl.replace(soft, {problem.u: u})
        return problem.over(place, self.counted * value, potential_degree(value, self.quadrature))

    def work(self, v: Expr) -> Integrals:
        """Return ∫ f·v dx + ∫ g·v ds, or 0. On a roller or a wall, only v's free part counts."""
        problem, degree = self.problem, self.quadrature.data
        form = sum(
            problem.over(marker, inner(traction, problem.skeleton.free(marker, v)), degree)
            for marker, traction in problem.traction.items()
        )
        if problem.load is not None:
            form += problem.over(None, inner(problem.load, v), degree)
        return form

    def work_on_supports(self) -> Integrals:
        """Return the constant that `work` omits: the tractions' work on the fixed part of u₀."""
        problem, degree = self.problem, self.quadrature.data
        return sum(
            problem.over(
                marker,
                inner(problem.traction[marker], problem.skeleton.fixed(marker, data)),
                degree,
            )
            for marker, data in problem.held.items()
            if marker in problem.traction
        )

    def stored_modulus(self) -> ufl.Form:
        """Return ∫ |W(∇u)| without smoothing, which is a scale for the energy."""
        return abs(self.problem.density(grad(self.u), self.u)) * self.dx

    def metric(self) -> ufl.Form:
        """Return the broken H¹ inner product that shifts the Hessian of a global penalty."""
        u, v, mesh = self.u, fd.TestFunction(self.space), self.problem.mesh
        half_square = inner(grad(u), grad(u)) / 2 * fd.dx(mesh, degree=2 * self.degree - 2)
        zero = dict.fromkeys(self.dirichlet, ufl.zero(*self.problem.shape))
        facets = Facets(u, self.problem.skeleton, zero, self.method.facet_size, self.quadrature)
        half_square = GRADIENT_SHARE * half_square + squared_jumps(facets, ufl.as_ufl(_JUMP_WEIGHT))
        return fd.derivative(fd.derivative(half_square, u, v), u)

    def metric_of_translations(self) -> Integrals:
        """Return the term that a metric needs if the energy may be concave along a translation."""
        if not self.problem.has_terms_in_u:
            return 0
        mesh = self.problem.mesh
        return (
            fd.Constant(GRADIENT_SHARE / volume(mesh) ** (2 / mesh.geometric_dimension))
            * self.mass()
        )

    def mass(self) -> ufl.Form:
        """Return the L² inner product on `space`."""
        dx = fd.dx(degree=2 * self.degree)
        return inner(fd.TrialFunction(self.space), fd.TestFunction(self.space)) * dx

    def from_lagrange_basis(self) -> PETSc.Mat:
        """Return the matrix that maps values at equispaced nodes to coefficients in `space`."""
        inclusion = fd.interpolate(fd.TrialFunction(self._lagrange_space()), self.space)
        return fd.assemble(inclusion, mat_type="aij").petscmat

    def in_lagrange_basis(self, u: fd.Function) -> fd.Function:
        """Return `u` as a function whose coefficients are its values at equispaced nodes."""
        return interpolate_into(fd.Function(self._lagrange_space()), u)

    def _lagrange_space(self) -> Space:
        if self.conforming:
            return self.space
        mesh, shape = self.problem.mesh, self.problem.shape
        return function_space(mesh, "DG", self.degree, shape, variant="equispaced")

    def rotations(self) -> list[fd.Function]:
        """Return a basis of the infinitesimal rotations, for an unknown with d components."""
        x = fd.SpatialCoordinate(self.problem.mesh)
        fields = (ufl.dot(fd.Constant(spin), x) for spin in spins(len(x)))
        return [fd.Function(self.space).interpolate(field) for field in fields]


def spins(dimension: int) -> list[NDArray[np.float64]]:
    """Return a basis of the skew matrices, which has d (d - 1) / 2 members."""
    return [np.outer(a, b) - np.outer(b, a) for a, b in combinations(np.eye(dimension), 2)]
