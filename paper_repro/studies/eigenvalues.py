"""This module computes single eigenvalues of small assembled forms, with SciPy.

Each eigenvalue λ solves A x = λ B x, where the `numerator` A is symmetric and the `denominator` B
is positive definite. The matrices must be whole on each rank, so build their mesh on `COMM_SELF`.
"""

import firedrake as fd
import numpy as np
from firedrake import grad, inner
from scipy.sparse import csr_array
from scipy.sparse.linalg import eigsh, spsolve

from paper_repro.dg.fem.kinds import Space
from paper_repro.dg.method.facets import jump

_LANCZOS_VECTORS = 60
"""ARPACK gets three times its default number of vectors, which is an empirical choice."""

_EIGENVALUE_TOLERANCE = 1e-7
"""This relative accuracy is a hundred times finer than that to which the tables are checked."""


def as_scipy(matrix: fd.PETSc.Mat) -> csr_array:
    starts, columns, values = matrix.convert("aij", fd.PETSc.Mat()).getValuesCSR()
    return csr_array((values, columns, starts), shape=matrix.size)


def assembled(form: fd.Form) -> csr_array:
    return as_scipy(fd.assemble(form, mat_type="aij").petscmat)


def broken_products(space: Space) -> tuple[csr_array, csr_array, csr_array]:
    """Return the matrices of ∫ u v, of ∫ ∇u·∇v and of Σ ∫ ⟦u⟧ ⟦v⟧ / h_e, on triangles.

    Their sum is the matrix of the broken H¹ inner product.
    """
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    degree = 2 * space.ufl_element().degree()
    jumps = jump(u) * jump(v) / fd.FacetArea(space.mesh())("+") * fd.dS(degree=degree)
    gradients = inner(grad(u), grad(v)) * fd.dx(degree=degree - 2)
    return assembled(u * v * fd.dx(degree=degree)), assembled(gradients), assembled(jumps)


def largest_ratio(numerator: csr_array, denominator: csr_array) -> float:
    """Return the largest eigenvalue, which is the maximum of xᵀA x / xᵀB x."""
    return _eigenvalue(numerator, denominator, which="LA")


def nearest(target: float, numerator: csr_array, denominator: csr_array) -> float:
    """Return the eigenvalue that is nearest to `target`."""
    return _eigenvalue(numerator, denominator, sigma=target)


def smallest_modulus(numerator: csr_array, denominator: csr_array) -> float:
    """Return the least |λ|, which is the inf-sup constant of A in the norm of B."""
    return abs(nearest(0.0, numerator, denominator))


def dual_norm(functional: fd.PETSc.Vec, product: csr_array) -> float:
    """Return (fᵀ B⁻¹ f)^(1/2), the norm of the functional f in the dual of the `product` B."""
    values = functional.array_r
    return float(np.sqrt(values @ spsolve(product.tocsc(), values)))


def _eigenvalue(numerator: csr_array, denominator: csr_array, **options: str | float) -> float:
    # A seeded first vector gives the same digits in every run.
    first = np.random.default_rng(0).standard_normal(numerator.shape[0])
    matrices = {"A": numerator.tocsc(), "M": denominator.tocsc()}
    values, _ = eigsh(
        **matrices, k=1, ncv=_LANCZOS_VECTORS, tol=_EIGENVALUE_TOLERANCE, v0=first, **options
    )
    return float(values[0])
