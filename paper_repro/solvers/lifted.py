"""The chain rule through r = R_h(u), for energies that are functionals of (u, r)."""

from functools import cached_property
from typing import Any

import firedrake as fd
from firedrake.petsc import PETSc
from ufl.algorithms import expand_derivatives

from ..method.functional import Functional
from ..method.lifting import inverse_mass, lifting_pairing
from .assembly import Matrix, Vector, without_zeros


class LiftedPart:
    """R_h is affine in u: a fixed sparse matrix, and an offset from the boundary data."""

    def __init__(self, functional: Functional) -> None:
        self._functional = functional
        self._r = functional.lifted
        space = self._r.function_space()
        degree = 2 * functional.method.degree
        pairing = lifting_pairing(
            fd.TestFunction(space),
            functional.u,
            functional.problem._skeleton,
            functional.consistent,
            degree,
        )
        self._inverse_mass = inverse_mass(space)
        self._moments = Vector(pairing, space)
        self._matrix = without_zeros(Matrix(fd.derivative(pairing, functional.u))())
        self._matrix.diagonalScale(L=self._inverse_mass)
        self._slope_form = fd.derivative(functional.local, self._r)
        self._slope = Vector(self._slope_form, space)
        self._products: dict[str, Any] = {}

    def update(self) -> None:
        """Set r from the current u."""
        with self._r.dat.vec_wo as r:
            r.pointwiseMult(self._moments(), self._inverse_mass)

    def add_gradient(self, gradient: Any) -> None:
        self._matrix.multTransposeAdd(self._slope(), gradient, gradient)

    def add_hessian(self, direct: Any) -> Any:
        """H_uu + Rᵀ H_ru + H_ur R + Rᵀ H_rr R, in a matrix whose pattern is kept."""
        kept, (mixed, pure) = self._products, self._second_derivatives
        kept["left"] = self._transpose.matMult(mixed(), kept.get("left"))
        kept["right"] = kept["left"].transpose(kept.get("right", PETSc.Mat()))
        terms = [direct, kept["left"], kept["right"]]
        if pure is not None:
            kept["pure"] = pure().ptap(self._matrix, kept.get("pure"))
            terms.append(kept["pure"])
        structure = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
        if "sum" not in kept:
            kept["sum"] = direct.duplicate()
            structure = PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN
        kept["sum"].zeroEntries()
        for term in terms:
            kept["sum"].axpy(1.0, term, structure)
        return kept["sum"]

    @cached_property
    def _transpose(self) -> Any:
        return self._matrix.transpose(PETSc.Mat())

    @cached_property
    def _second_derivatives(self) -> tuple[Matrix, Matrix | None]:
        mixed = fd.derivative(self._slope_form, self._functional.u)
        pure = expand_derivatives(fd.derivative(self._slope_form, self._r))
        is_linear_in_r = not isinstance(pure, fd.Form) or pure.empty()
        return Matrix(mixed), None if is_linear_in_r else Matrix(pure)
