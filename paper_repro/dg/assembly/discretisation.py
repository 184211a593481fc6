"""This module puts a problem into the space of a method, and caches that between solves.

All functions and methods here are collective. A vector x holds the coefficients of a function in
the space of the discretisation.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from ufl.core.expr import Expr

from ..common.cache import Cache
from ..fem.spaces import geometry_degree
from ..fem.transfer import interpolant
from ..internals.interpolation import interpolate_into
from ..method.functional import Functional
from ..method.global_penalty import as_formulas
from ..method.settings import Method, Penalty, degree_of
from ..problem.folds import require_sound_mesh
from ..problem.statement import Statement
from .assemblers import scalar, set_function, vector_of
from .constraints import Constraints
from .kernels import Kernels
from .rigid_motions import Part, loose_parts

CONFORMING = Method("conforming", degree=1)
"""Continuous linear elements, which are the coarse space of multigrid."""


class Discretisation:
    """The forms, constraints and compiled assemblers of one problem with one method.

    It serves for any α, and for any values of the problem's coefficients.

    Attributes:
        functional: The discrete energy as UFL forms.
        has_energy: False for a scheme that is only a system of equations.
        constraints: The unknowns that are fixed strongly.
        kernels: The assemblers of the forms.
    """

    def __init__(self, problem: Statement, method: Method) -> None:
        self.problem, self.method = problem, method
        self.functional = Functional(problem, method)
        self.space, self.degree = self.functional.space, self.functional.degree
        self.has_energy = self.functional.residual is None
        self.constraints = Constraints(self.functional)
        self.kernels = Kernels(self.functional, self.constraints)
        self.cache = Cache()
        """Expensive objects, such as linear solvers with their symbolic factorisations."""

    @cached_property
    def inverted_volume(self) -> Callable[[], float]:
        """The assembler of the volume in which det F ≤ 0, at the point that the kernels hold."""
        u = self.functional.u
        F = fd.grad(u) if self.problem.shape else fd.as_matrix([[u.dx(0)]])
        F = F if self.problem.rest.any() else F + fd.Identity(F.ufl_shape[0])
        return scalar(fd.conditional(fd.det(F) <= 0, 1, 0) * self.functional.dx)

    def loose_parts(self) -> list[Part]:
        """Return the connected parts of the mesh that can move rigidly at no cost.

        With a term in u, the answer depends on that term's coefficients, and so is not cached.
        """
        return loose_parts(self.functional) if self.problem.has_terms_in_u else self._loose_parts

    @cached_property
    def _loose_parts(self) -> list[Part]:
        return loose_parts(self.functional)

    def zero(self) -> PETSc.Vec:
        vector = vector_of(self.functional.u)
        vector.zeroEntries()
        return vector

    def interpolant(self, u: Expr) -> PETSc.Vec:
        return vector_of(interpolant(u, self.space))

    def identity(self) -> PETSc.Vec:
        """Return the vector of the identity map u(x) = x."""
        x = fd.SpatialCoordinate(self.problem.mesh)
        return self.interpolant(x if self.problem.shape else x[0])

    def translation(self, direction: NDArray[np.float64]) -> PETSc.Vec:
        return self.interpolant(fd.Constant(direction.reshape(self.space.value_shape)))

    def misfit_at_nodes(self, x: PETSc.Vec) -> PETSc.Vec:
        """Return the Dirichlet data less `x` at the fixed unknowns, and zero elsewhere.

        Raises:
            ValueError: If the data are not finite there.
        """
        misfit, target = self.zero(), fd.Function(self.space)
        for marker, entries in self.constraints.entries.items():
            # Away from this boundary the data need not be finite. Assigning needs no kernel.
            if isinstance(data := self.problem.held[marker], fd.Constant):
                target.assign(data)
            else:
                interpolate_into(target, data)
            misfit.array[entries] = target.dat.data_ro.ravel()[entries] - x.array_r[entries]
        if not math.isfinite(misfit.norm()):
            raise ValueError("the Dirichlet data are not finite")
        return misfit

    def function(self, x: PETSc.Vec) -> fd.Function:
        return set_function(fd.Function(self.space), x)


def simplest_discretisation(problem: Statement) -> Discretisation:
    """Return the continuous elements that give the initial guess and the first α.

    They have the degree of the geometry, since a lower degree cannot represent the state of rest of
    a deformation. On straight cells, they are linear.
    """
    return discretisation_of(problem, replace(CONFORMING, degree=geometry_degree(problem.mesh)))


def discretisation_of(problem: Statement, method: Method, slot: str = "") -> Discretisation:
    """Return the problem's cached discretisation for `method`, or make and cache a new one.

    A problem caches those of `CONFORMING` and `simplest_discretisation`, and one in each `slot`.
    Odd and even degrees have their own slots, since a result is compared with the next degree. The
    cache is emptied if the mesh has moved.
    """
    # Drop the settings on which no form depends, so that equivalent methods compare equal.
    essence = replace(method, alpha="auto")
    if method.scheme == "conforming":
        essence = replace(
            CONFORMING, degree=method.degree, quadrature_degree=method.quadrature_degree
        )
    elif isinstance(method.penalty, Penalty):
        essence = replace(essence, penalty=as_formulas(method.penalty, problem))
    # The garbage collector may have freed a forgotten problem's assemblers on some ranks only.
    is_stale = problem.cache.stamp != (geometry := problem.geometry())
    if problem.mesh.comm.allreduce(int(is_stale)):
        problem.cache.clear()
        require_sound_mesh(problem)
        problem.cache.stamp = geometry
    slot = f"{slot} {degree_of(method) % 2}"
    if essence in (CONFORMING, replace(CONFORMING, degree=geometry_degree(problem.mesh))):
        slot = f"conforming {method.degree}"
    make = partial(Discretisation, problem, essence)
    return problem.cache.get(Discretisation, slot, make, lambda old: old.method == essence)
