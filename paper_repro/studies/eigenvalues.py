"""Extreme eigenvalues of small assembled forms. Each rank solves the whole problem."""

import firedrake as fd
import numpy as np
from firedrake import grad, inner
from scipy.sparse import csr_array
from scipy.sparse.linalg import eigsh, spsolve

from paper_repro.dg.fem.kinds import Space
from paper_repro.dg.method.facets import jump


def as_scipy(matrix: fd.PETSc.Mat) -> csr_array:
    starts, columns, values = matrix.convert("aij", fd.PETSc.Mat()).getValuesCSR()
    return csr_array((values, columns, starts), shape=matrix.size)


def assembled(form: fd.Form) -> csr_array:
    return as_scipy(fd.assemble(form, mat_type="aij").petscmat)


def broken_products(space: Space) -> tuple[csr_array, csr_array, csr_array]:
    """The matrices of ∫ u v, of ∫ ∇u·∇v, and of Σ ∫ ⟦u⟧ ⟦v⟧ / h_e, on triangles."""
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    degree = 2 * space.ufl_element().degree()
    jumps = jump(u) * jump(v) / fd.FacetArea(space.mesh())("+") * fd.dS(degree=degree)
    gradients = inner(grad(u), grad(v)) * fd.dx(degree=degree - 2)
    return assembled(u * v * fd.dx(degree=degree)), assembled(gradients), assembled(jumps)


def largest_ratio(numerator: csr_array, denominator: csr_array) -> float:
    return _eigenvalue(numerator, denominator, which="LA")


def nearest(target: float, numerator: csr_array, denominator: csr_array) -> float:
    return _eigenvalue(numerator, denominator, sigma=target)


def smallest_modulus(numerator: csr_array, denominator: csr_array) -> float:
    return abs(nearest(0.0, numerator, denominator))


def dual_norm(functional: fd.PETSc.Vec, product: csr_array) -> float:
    values = functional.array_r
    return float(np.sqrt(values @ spsolve(product.tocsc(), values)))


def _eigenvalue(numerator: csr_array, denominator: csr_array, **options: str | float) -> float:
    start = np.random.default_rng(0).standard_normal(numerator.shape[0])
    matrices = {"A": numerator.tocsc(), "M": denominator.tocsc()}
    values, _ = eigsh(**matrices, k=1, ncv=60, tol=1e-7, v0=start, **options)
    return float(values[0])
