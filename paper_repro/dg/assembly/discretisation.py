"""A problem in the space of a method, with all that is kept from one solve to the next."""

import math
from dataclasses import replace
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from ufl.core.expr import Expr

from ..fem.evaluation import interpolate
from ..method.functional import Functional
from ..method.global_penalty import as_formulas
from ..method.settings import Method, Penalty, degree_of
from ..problem.folds import require_sound_mesh
from ..problem.statement import Statement
from .assemblers import set_function, vector_of
from .constraints import Constraints
from .kernels import Kernels
from .rigid_motions import Part, loose_parts

CONFORMING = Method("conforming", degree=1)
"""Continuous linear elements: they give the start, the first α and the coarse space."""


class Discretisation:
    """For any α, and any values of the problem's coefficients."""

    def __init__(self, problem: Statement, method: Method) -> None:
        self.problem, self.method = problem, method
        self.functional = Functional(problem, method)
        self.space, self.degree = self.functional.space, self.functional.degree
        self.has_energy = self.functional.residual is None
        self.constraints = Constraints(self.functional)
        self.kernels = Kernels(self.functional, self.constraints)
        self.kept: dict[object, object] = {}
        """What is dear to make again, as the linear solvers with their symbolic factorisations."""

    def loose_parts(self) -> list[Part]:
        """What a term in u holds depends on its coefficients."""
        return loose_parts(self.functional) if self.problem.has_terms_in_u else self._loose_parts

    @cached_property
    def _loose_parts(self) -> list[Part]:
        return loose_parts(self.functional)

    def zero(self) -> PETSc.Vec:
        vector = vector_of(self.functional.u)
        vector.zeroEntries()
        return vector

    def interpolant(self, u: Expr) -> PETSc.Vec:
        return vector_of(interpolate(fd.Function(self.space), u))

    def identity(self) -> PETSc.Vec:
        """u = x"""
        x = fd.SpatialCoordinate(self.problem.mesh)
        return self.interpolant(x if self.problem.shape else x[0])

    def translation(self, direction: NDArray[np.float64]) -> PETSc.Vec:
        return self.interpolant(fd.Constant(direction.reshape(self.space.value_shape)))

    def misfit_at_nodes(self, x: PETSc.Vec) -> PETSc.Vec:
        """The data less `x` at the unknowns that they fix, and zero elsewhere."""
        misfit, target = self.zero(), fd.Function(self.space)
        for marker, entries in self.constraints.entries.items():
            # Away from this boundary the data need not be finite. Assigning needs no kernel.
            if isinstance(data := self.problem.held[marker], fd.Constant):
                target.assign(data)
            else:
                interpolate(target, data)
            misfit.array[entries] = target.dat.data_ro.ravel()[entries] - x.array_r[entries]
        if not math.isfinite(misfit.norm()):
            raise ValueError("the Dirichlet data are not finite")
        return misfit

    def function(self, x: PETSc.Vec) -> fd.Function:
        return set_function(fd.Function(self.space), x)


def discretisation_of(problem: Statement, method: Method, slot: str = "") -> Discretisation:
    """Return the one that the problem has kept, if it still fits, and else a new one.

    A problem keeps that of `CONFORMING`, and one in each `slot`. Odd and even degrees have
    their own slots, since a result is compared with the next degree.
    """
    essence = replace(method, alpha="auto")
    if method.scheme == "conforming":
        essence = replace(
            CONFORMING, degree=method.degree, quadrature_degree=method.quadrature_degree
        )
    elif isinstance(method.penalty, Penalty):
        essence = replace(essence, penalty=as_formulas(method.penalty, problem))
    # The garbage collector may have freed a forgotten problem's assemblers on some ranks only.
    is_stale = problem.kept.get("geometry") != (geometry := problem.geometry())
    if problem.mesh.comm.allreduce(int(is_stale)):
        problem.kept.clear()
        require_sound_mesh(problem)
        problem.kept["geometry"] = geometry
    slot = "conforming" if essence == CONFORMING else f"{slot} {degree_of(method) % 2}"
    kept = problem.kept.get(slot)
    if not isinstance(kept, Discretisation) or kept.method != essence:
        problem.kept.pop(slot, None)
        kept = problem.kept[slot] = Discretisation(problem, essence)
    return kept
