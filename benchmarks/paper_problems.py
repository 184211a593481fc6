"""This module states the problems of Section 5 for any p and mesh, for benchmarks and tests."""

from collections.abc import Callable
from functools import lru_cache

import firedrake as fd
from firedrake import as_vector, diff, div, grad, pi, sin
from mpi4py import MPI
from ufl.core.expr import Expr

from paper_repro import Method, Problem, power_density


def unit_square(n: int, comm: MPI.Comm = fd.COMM_WORLD) -> fd.MeshGeometry:
    """Return the paper's mesh of the unit square, which has 4 n² triangles."""
    return fd.UnitSquareMesh(n, n, diagonal="crossed", comm=comm)


# A problem caches its assemblers, so the next case on the same mesh need not build them.
@lru_cache(maxsize=1)
def patch_test(p: int, strain: float, n: int) -> tuple[Problem, Expr]:
    """Return problem (5.1) with W = |F|^p, and its minimiser y₀ = diag(1, 1 + strain) x."""
    mesh = unit_square(n)
    x = fd.SpatialCoordinate(mesh)
    y0 = as_vector([x[0], (1 + strain) * x[1]])
    return Problem(mesh, power_density(p), growth=p, dirichlet={"on_boundary": y0}), y0


@lru_cache(maxsize=1)
def manufactured(p: int, n: int) -> tuple[Problem, Expr]:
    """Return problem (5.2) on the paper's mesh, and its minimiser (5.3)."""
    return manufactured_on(unit_square(n), p)


def manufactured_on(mesh: fd.MeshGeometry, p: int) -> tuple[Problem, Expr]:
    """Return problem (5.2) on the given mesh, and its minimiser (5.3)."""
    x = fd.SpatialCoordinate(mesh)
    y0 = as_vector([1.1 * x[0], x[1] + 0.1 * sin(pi * (x[0] + x[1]))])
    return with_minimiser(y0, mesh, power_density(p), p), y0


def with_minimiser(
    u: Expr, mesh: fd.MeshGeometry, density: Callable[[Expr], Expr], growth: float
) -> Problem:
    """Return the problem with the boundary values u and the load -div DW(∇u), which u solves."""
    F = fd.variable(grad(u))
    return Problem(mesh, density, growth, {"on_boundary": u}, load=-div(diff(density(F), F)))


def paper_method(
    penalty: str, alpha: float | None, facet_size: str = "facet", boundary: str = "penalty"
) -> Method:
    """Return the method (3.3) at degree 1, or continuous elements if α is None."""
    if alpha is None:
        return Method(scheme="conforming", degree=1)
    return Method(
        scheme="projected",
        degree=1,
        penalty=penalty,
        alpha=alpha,
        boundary=boundary,
        facet_size=facet_size,
    )
