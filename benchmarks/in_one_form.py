"""This module writes the library's default energy at degree 1 as one UFL form.

Firedrake's own `solve` can then be timed on it, and a test compares it with the library.
docs/method.md defines that energy and its samples. The whole boundary must have Dirichlet data.

On a triangle K, the lifting of a linear jump j on the edge e is r ⊗ n |e| / |K|, with

    r = (1 - t) (2 j(s) + mean of j) - 3 t (mean of j)

at the point that lies the share t of the way from the point s of e to the opposite corner. So the
integral of a sample over K is an integral over e of a sum over a few values of t.
"""

import firedrake as fd
from scipy.special import roots_sh_jacobi
from ufl import Form, dot, grad, inner, outer
from ufl.core.expr import Expr

from paper_repro import Problem


def default_energy(problem: Problem, u: fd.Function, alpha: float) -> Form:
    """Return the form of the energy, without the work of the load.

    The unknown u must be a vector in two dimensions, and the density a polynomial of degree 4 at
    most.
    """
    mesh, W, u0 = problem.mesh, problem.density, problem.dirichlet["on_boundary"]
    x, n, eta = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh), 3 * alpha
    height = fd.CellVolume(mesh) / fd.FacetArea(mesh)

    midpoint = _on_edges(x, mesh, 0)
    mean_of_u = u + dot(grad(u), midpoint - x)

    def sample(F: Expr, jump: Expr, mean: Expr, normal: Expr, height: Expr) -> Expr:
        total = 0
        for t, weight in zip(*roots_sh_jacobi(3, 2, 1), strict=True):
            r = float(1 - t) * (2 * jump + mean) - float(3 * t) * mean
            total += float(2 * weight) * W(F - eta * outer(r, normal) / height)
        return height / eta * total

    jump, mean = (u("+") - u("-")) / 2, (mean_of_u("+") - mean_of_u("-")) / 2
    sides = sum(sample(grad(u)(side), jump, mean, n("+"), height(side)) for side in "+-")
    misfit, mean_misfit = u - _on_edges(u0, mesh, 1), mean_of_u - _on_edges(u0, mesh, 0)
    return (
        (1 - 1 / alpha) * W(grad(u)) * fd.dx(degree=0)
        + sides * fd.dS(degree=4)
        + sample(grad(u), misfit, mean_misfit, n, height) * fd.ds(degree=4)
    )


def _on_edges(field: Expr, mesh: fd.MeshGeometry, degree: int) -> fd.Function:
    """Return the L² projection of a vector field on the polynomials of each edge."""
    edges = fd.VectorFunctionSpace(mesh, "HDiv Trace", degree)
    projection = fd.Function(edges)
    misfit = inner(projection - field, fd.TestFunction(edges))
    residual = misfit * fd.ds(degree=8) + misfit("+") * fd.dS(degree=8)
    fd.solve(residual == 0, projection, solver_parameters={"snes_type": "ksponly"})
    return projection
