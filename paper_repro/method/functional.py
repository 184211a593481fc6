"""A problem and a method, put together as UFL forms."""

from itertools import combinations
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl import grad, inner

from .penalties import Facets, GlobalPenalty, local_penalty
from .powers import finite_at_zero
from .problem import Problem
from .quadrature import choose_quadrature
from .schemes import Schemes, Terms, stress
from .settings import Method
from .spaces import function_space, modal_space

# A DG Hessian loses definiteness through its jumps, so the metric damps mostly those.
_GRADIENT_SHARE = 0.1


class Functional:
    """E_h(u) = `local` - load_factor · `work` + alpha · `penalty`(`sums`).

    Every number that a solver varies is a `Constant`, so that nothing recompiles.
    """

    def __init__(self, problem: Problem, method: Method) -> None:
        self.problem, self.method = problem, method
        self.conforming = method.scheme == "conforming"
        if self.conforming:
            self.space = function_space(problem.mesh, "CG", method.degree, problem.shape)
        else:
            self.space = modal_space(problem.mesh, method.degree, problem.shape)
        self.u = fd.Function(self.space)
        self.alpha, self.smoothing = fd.Constant(1.0), fd.Constant(0.0)
        self.quadrature = choose_quadrature(problem, method)
        self._dx = fd.dx(problem.mesh, degree=self.quadrature.density)

        # Load stepping moves the boundary values from those of `origin` to the data.
        self.load_factor = fd.Constant(1.0)
        self.origin = fd.Function(self.space)
        self.dirichlet = {
            marker: self.load_factor * data + (1 - self.load_factor) * self.origin
            for marker, data in problem.dirichlet.items()
        }
        self.consistent = self.dirichlet if method.boundary == "nitsche" else {}
        schemes = Schemes(problem, self.u, self.consistent, self.quadrature)
        terms: Terms = getattr(schemes, method.scheme)()
        self.local, self.lifted, self.residual = terms.energy, terms.lifted, terms.residual

        self.facets = Facets(
            self.u, problem._skeleton, self.dirichlet, method.facet_size, self.quadrature
        )
        self.weight = fd.Function(fd.FunctionSpace(problem.mesh, "DG", 0))
        self.floor = fd.Constant(1.0)
        self.penalty: GlobalPenalty | None = None
        self.sums: list[Any] = []
        if self.conforming:
            return
        if method.penalty == "local":
            scaled = self.alpha * self.weight
            self.local += local_penalty(self.facets, problem.growth, scaled, self.floor)
        else:
            self.penalty = GlobalPenalty(method.penalty, problem.growth)
            self.sums = self.penalty.integrals(self.facets, self.smoothing)

    def work(self, v: Any) -> Any:
        """∫ f·v dx + ∫ g·v ds, or 0 without loads."""
        mesh, degree = self.problem.mesh, self.quadrature.data
        form = sum(
            self.problem._skeleton.loaded(marker, inner(traction, v), degree)
            for marker, traction in self.problem.traction.items()
        )
        if self.problem.load is not None:
            form += inner(self.problem.load, v) * fd.dx(mesh, degree=degree)
        return form

    def energy_scale(self) -> Any:
        """∫ |S| |∇u|: it has the units of the energy, and ignores constants added to W."""
        F = grad(self.u)
        S = stress(self.problem.density, F)
        return ufl.sqrt(inner(S, S)) * ufl.sqrt(inner(F, F)) * self._dx

    def stored_modulus(self) -> Any:
        return abs(self.problem.density(grad(self.u))) * self._dx

    def metric(self) -> Any:
        """A broken H¹ inner product, which damps an indefinite Hessian."""
        v, mesh = fd.TestFunction(self.space), self.problem.mesh
        u = self.u
        half_square = inner(grad(u), grad(u)) / 2 * fd.dx(mesh)
        if not self.conforming:
            zero = dict.fromkeys(self.dirichlet, ufl.zero(*self.problem.shape))
            facets = Facets(
                u, self.problem._skeleton, zero, self.method.facet_size, self.quadrature
            )
            half_square = _GRADIENT_SHARE * half_square + local_penalty(
                facets, 2, ufl.as_ufl(0.5), 0
            )
        return fd.derivative(fd.derivative(half_square, u, v), u)

    def from_lagrange_basis(self) -> Any:
        """The matrix from the values at equispaced nodes to the coefficients in `space`."""
        inclusion = fd.interpolate(fd.TrialFunction(self._lagrange_space()), self.space)
        return fd.assemble(inclusion, mat_type="aij").petscmat

    def to_lagrange_basis(self, values: Any) -> None:
        with fd.Function(self._lagrange_space()).interpolate(self.u).dat.vec_ro as nodal:
            nodal.copy(values)

    def _lagrange_space(self) -> Any:
        if self.conforming:
            return self.space
        mesh, shape = self.problem.mesh, self.problem.shape
        return function_space(mesh, "DG", self.method.degree, shape, variant="equispaced")

    def rotations(self) -> list[Any]:
        """Infinitesimal rotations, for an unknown with as many components as the space."""
        x = fd.SpatialCoordinate(self.problem.mesh)
        return [fd.Function(self.space).interpolate(ufl.dot(spin, x)) for spin in self._spins()]

    def rotates_freely(self) -> bool:
        """Whether W is much softer under a rotation than under a shear, at the current u."""
        F = ufl.variable(grad(self.u))
        spin = self._spins()[0]
        slope = inner(ufl.diff(self.problem.density(F), F), spin)
        curvature = finite_at_zero(inner(ufl.diff(slope, F), spin) * self._dx)
        under_rotation = fd.assemble(curvature)
        spin.assign(np.abs(spin.dat.data_ro))
        return bool(under_rotation < 0.5 * fd.assemble(curvature))

    def _spins(self) -> list[Any]:
        axes = np.eye(self.problem.mesh.geometric_dimension)
        return [fd.Constant(np.outer(a, b) - np.outer(b, a)) for a, b in combinations(axes, 2)]
