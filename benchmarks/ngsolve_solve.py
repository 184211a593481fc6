"""This script minimises our default energy with NGSolve, and prints its time and error as JSON.

The problem is the manufactured one with p = 4, at degree 1.

It follows our algorithm. A continuous solve gives the initial guess, and one Jacobian, linearised
by hand, serves all DG steps. At a continuous guess that Jacobian is exact on interior facets. The
load is interpolated. `in_one_form.py` explains how the liftings become integrals over edges.
"""

import argparse
import json
import os
import sys
import time
from collections.abc import Callable

import netgen.meshing
import ngsolve as ng
import numpy as np
from ngsolve import Grad, InnerProduct, OuterProduct, ds, dx
from ngsolve.krylovspace import CGSolver

Field = ng.CoefficientFunction

# These are the α and the relative tolerance of the library's default solve.
ALPHA, TOLERANCE = 2.0, 1e-12
# These are the two Gauss-Jacobi points for the weight 2 (1 - t). They make the Jacobian exact.
DEPTHS = (0.4 - 6**0.5 / 10, 0.4 + 6**0.5 / 10)
WEIGHTS = (0.5 + 6**0.5 / 18, 0.5 - 6**0.5 / 18)
compile_times: list[float] = []


def crossed_square(n: int) -> ng.Mesh:
    """Return the paper's mesh of the unit square, which has 4 n² triangles."""
    i, j = (index.ravel() for index in np.mgrid[: n + 1, : n + 1])
    a, b = (index.ravel() for index in np.mgrid[:n, :n])
    points = np.vstack([np.c_[i, j, 0 * i], np.c_[a + 0.5, b + 0.5, 0 * a]]) / n
    corner, centre = a * (n + 1) + b, (n + 1) ** 2 + a * n + b
    ring = [corner, corner + n + 1, corner + n + 2, corner + 1, corner]
    sides = [np.c_[ring[k], ring[k + 1]] for k in range(4)]
    outer = [
        side[edge]
        for side, edge in zip(sides, (b == 0, a == n - 1, b == n - 1, a == 0), strict=True)
    ]
    triangles = np.stack([np.c_[side, centre] for side in sides], axis=1).reshape(-1, 3)
    mesh = netgen.meshing.Mesh(dim=2)
    mesh.AddPoints(points)
    for dim, cells in ((2, triangles), (1, np.vstack(outer))):
        region = mesh.AddRegion("all", dim=dim)
        mesh.AddElements(dim=dim, index=region, data=cells.astype(np.int32), base=0)
    return ng.Mesh(mesh)


def compiled(expression: Field) -> Field:
    """Compile an expression to machine code. As for our kernels, that time is not counted."""
    began = time.perf_counter()
    expression = expression.Compile(realcompile=True, maxderiv=0, wait=True)
    compile_times.append(time.perf_counter() - began)
    return expression


def stress(F: Field) -> Field:
    return 4 * InnerProduct(F, F) * F


def tangent(F: Field, G: Field) -> Field:
    return 4 * InnerProduct(F, F) * G + 8 * InnerProduct(F, G) * F


def rule(order: int) -> dict[str, object]:
    return {"intrules": {shape: ng.IntegrationRule(shape, order) for shape in (ng.TRIG, ng.SEGM)}}


y0 = ng.CF((1.1 * ng.x, ng.y + 0.1 * ng.sin(np.pi * (ng.x + ng.y))))
F0 = ng.CF(tuple(y0[i].Diff(z) for i in range(2) for z in (ng.x, ng.y)), dims=(2, 2))
load = ng.CF(tuple(-stress(F0)[i, 0].Diff(ng.x) - stress(F0)[i, 1].Diff(ng.y) for i in range(2)))


def newton(
    state: ng.GridFunction,
    residual: ng.BilinearForm,
    forces: ng.LinearForm,
    inverse: Callable[[], ng.BaseMatrix],
    small: float,
) -> None:
    """Take full Newton steps in place, until a step gains at most the energy `small`."""
    gradient, step = state.vec.CreateVector(), state.vec.CreateVector()
    for _ in range(30):
        residual.Apply(state.vec, gradient)
        gradient.data -= forces.vec
        step.data = inverse() * gradient
        state.vec.data -= step
        if abs(InnerProduct(step, gradient)) / 2 <= small:
            return
    raise RuntimeError("Newton's method did not converge")


def continuous_minimiser(
    mesh: ng.Mesh, f: Field, small: float
) -> tuple[ng.GridFunction, ng.BaseMatrix]:
    """Return the minimiser in continuous elements, and the inverse of its last Jacobian."""
    space = ng.VectorH1(mesh, order=1, dirichlet="all")
    u, v = space.TnT()
    state = ng.GridFunction(space)
    state.Set(y0, ng.BND, dual=True)
    laplace = ng.BilinearForm(InnerProduct(Grad(u), Grad(v)) * dx).Assemble()
    state.vec.data -= (
        laplace.mat.Inverse(space.FreeDofs(), "sparsecholesky")
        * (laplace.mat * state.vec).Evaluate()
    )
    residual = ng.BilinearForm(space, nonassemble=True)
    residual += compiled(InnerProduct(stress(Grad(u)), Grad(v))) * dx(**rule(0))
    jacobian = ng.BilinearForm(space)
    jacobian += compiled(InnerProduct(tangent(Grad(state), Grad(u)), Grad(v))) * dx(**rule(0))
    factors: list[ng.BaseMatrix] = []

    def inverse() -> ng.BaseMatrix:
        # As in our solver, the last steps reuse their Jacobian.
        if len(factors) < 2:
            factors.append(jacobian.Assemble().mat.Inverse(space.FreeDofs(), "sparsecholesky"))
        return factors[-1]

    newton(state, residual, ng.LinearForm(f * v * dx(**rule(3))).Assemble(), inverse, small)
    return state, factors[-1]


def on_edges(field: Field, mesh: ng.Mesh, order: int) -> Field:
    """Return the projection of a vector field on the polynomials of each edge."""
    components = [ng.GridFunction(ng.FacetFESpace(mesh, order=order)) for _ in range(2)]
    for i, component in enumerate(components):
        component.Set(field[i], dual=True, bonus_intorder=4)
    return ng.CF(tuple(components))


def solve(mesh: ng.Mesh, n: int) -> tuple[ng.GridFunction, float]:
    """Return the DG minimiser, and the time that assembling the DG Jacobian took."""
    f = ng.GridFunction(ng.VectorL2(mesh, order=2))
    f.Set(compiled(load))
    small = TOLERANCE * 4 * ng.Integrate(InnerProduct(F0, F0) ** 2, mesh, order=0)
    guess, coarse_inverse = continuous_minimiser(mesh, f, small)

    space = ng.VectorL2(mesh, order=1, dgjumps=True)
    u, v = space.TnT()
    embedding = ng.ConvertOperator(guess.space, space)
    state = ng.GridFunction(space)
    state.vec.data = embedding * guess.vec
    normal = ng.specialcf.normal(2)
    length = ng.sqrt(ng.IfPos(normal[0] ** 2 - 0.5, normal[0] ** 2, normal[1] ** 2)) / n
    reach = 3 * ALPHA * length * 4 * n * n  # η |e| / |K|
    position = ng.CF((ng.x, ng.y))
    to_midpoint = on_edges(position, mesh, 0) - position

    def lifted(jump: Field, mean: Field) -> list[Field]:
        """Return the scaled lifting η R_e of a jump, at each of the `DEPTHS`."""
        slips = ((1 - t) * (2 * jump + mean) - 3 * t * mean for t in DEPTHS)
        return [reach * OuterProduct(slip, normal) for slip in slips]

    def inside(w: Field) -> list[Field]:
        jump, slope = w - w.Other(), Grad(w) - Grad(w.Other())
        return lifted(jump / 2, (jump + slope * to_midpoint) / 2)

    def outside(w: Field) -> list[Field]:
        return lifted(w, w + Grad(w) * to_midpoint)

    def variation(sides: list[tuple[Field, ...]], of_u: list[Field], of_v: list[Field]) -> Field:
        terms = [
            weight / reach * InnerProduct(stress(F - R), G - Q)
            for F, G in sides
            for weight, R, Q in zip(WEIGHTS, of_u, of_v, strict=True)
        ]
        return compiled(sum(terms[1:], terms[0]))

    def linearised(sides: list[tuple[Field, ...]], of_u: list[Field], of_v: list[Field]) -> Field:
        terms = [
            weight / reach * InnerProduct(tangent(F, H - R), G - Q)
            for F, H, G in sides
            for weight, R, Q in zip(WEIGHTS, of_u, of_v, strict=True)
        ]
        return compiled(sum(terms[1:], terms[0]))

    misfit = lifted(u - on_edges(y0, mesh, 1), u + Grad(u) * to_midpoint - on_edges(y0, mesh, 0))
    here, there = (Grad(u), Grad(v)), (Grad(u.Other()), Grad(v.Other()))
    interior, boundary = dx(skeleton=True, **rule(3)), ds(skeleton=True, **rule(3))
    residual = ng.BilinearForm(space, nonassemble=True)
    residual += compiled((1 - 1 / ALPHA) * InnerProduct(stress(Grad(u)), Grad(v))) * dx(**rule(0))
    residual += variation([here, there], inside(u), inside(v)) * interior
    residual += variation([here], misfit, outside(v)) * boundary
    F = Grad(state)
    jacobian = ng.BilinearForm(space)
    jacobian += compiled((1 - 1 / ALPHA) * InnerProduct(tangent(F, here[0]), here[1])) * dx(
        **rule(0)
    )
    jacobian += linearised([(F, *here), (F.Other(), *there)], inside(u), inside(v)) * interior
    jacobian += linearised([(F, *here)], outside(u), outside(v)) * boundary
    began = time.perf_counter()
    matrix = jacobian.Assemble().mat
    assembly = time.perf_counter() - began

    # Two-level conjugate gradients are faster here than NGSolve's sparse Cholesky factorisation.
    cells = np.arange(space.ndof).reshape(2, -1, 3).transpose(1, 0, 2).reshape(-1, 6)
    smoother = matrix.CreateBlockSmoother(cells.tolist())
    preconditioner = smoother + embedding @ coarse_inverse @ embedding.T
    inverse = CGSolver(matrix, preconditioner, tol=1e-2, maxiter=200)
    forces = ng.LinearForm(f * v * dx(**rule(3))).Assemble()
    newton(state, residual, forces, lambda: inverse, small)
    return state, assembly


def error(state: ng.GridFunction, n: int) -> float:
    """Return the error in the broken W^(1,2) norm."""
    mesh, normal = state.space.mesh, ng.specialcf.normal(2)
    cells = (state - y0) ** 2 + InnerProduct(Grad(state) - F0, Grad(state) - F0)
    u, v = state.space.TnT()
    jumps = ng.BilinearForm(state.space, nonassemble=True)
    over_h = n / ng.sqrt(ng.IfPos(normal[0] ** 2 - 0.5, normal[0] ** 2, normal[1] ** 2))
    jumps += over_h * (u - u.Other()) * (v - v.Other()) * dx(skeleton=True)
    image = state.vec.CreateVector()
    jumps.Apply(state.vec, image)
    return float(np.sqrt(ng.Integrate(cells, mesh, order=8) + InnerProduct(image, state.vec)))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("n", type=int)
parser.add_argument("threads", type=int)
flags = parser.parse_args()

# NGSolve's compiler script looks for its own Python there.
os.environ["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
ng.SetNumThreads(flags.threads)
with ng.TaskManager():
    mesh = crossed_square(flags.n)
    began = time.perf_counter()
    state, assembly = solve(mesh, flags.n)
    seconds = time.perf_counter() - began - sum(compile_times)
    print(json.dumps({"seconds": seconds, "assembly": assembly, "error": error(state, flags.n)}))
