"""Extreme eigenvalues of small assembled forms. Each rank solves the whole problem."""

from typing import Any

import firedrake as fd
import numpy as np
from firedrake import grad, inner
from scipy.sparse import csr_array
from scipy.sparse.linalg import eigsh

from paper_repro.method.facets import jump


def as_scipy(matrix: Any) -> Any:
    starts, columns, values = matrix.convert("aij", fd.PETSc.Mat()).getValuesCSR()
    return csr_array((values, columns, starts), shape=matrix.size)


def assembled(form: Any) -> Any:
    return as_scipy(fd.assemble(form, mat_type="aij").petscmat)


def broken_products(space: Any) -> tuple[Any, Any, Any]:
    """The matrices of ∫ u v, of ∫ ∇u·∇v, and of Σ ∫ ⟦u⟧ ⟦v⟧ / h_e, on triangles."""
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    jumps = jump(u) * jump(v) / fd.FacetArea(space.mesh())("+") * fd.dS
    return assembled(u * v * fd.dx), assembled(inner(grad(u), grad(v)) * fd.dx), assembled(jumps)


def largest_ratio(numerator: Any, denominator: Any) -> float:
    return float(_eigenvalue(numerator, denominator, which="LA"))


def smallest_modulus(numerator: Any, denominator: Any) -> float:
    return abs(float(_eigenvalue(numerator, denominator, sigma=0.0)))


def _eigenvalue(numerator: Any, denominator: Any, **options: Any) -> Any:
    start = np.random.default_rng(0).standard_normal(numerator.shape[0])
    matrices = {"A": numerator.tocsc(), "M": denominator.tocsc()}
    return eigsh(**matrices, k=1, ncv=60, tol=1e-7, v0=start, return_eigenvectors=False, **options)[
        0
    ]
