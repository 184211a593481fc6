"""This script finds the L-shape's minimum to 1e-6 with NGSolve, and prints its time as JSON.

It uses continuous elements of degree 3, and refines by the distance from a recovered flux. It has
no lower bound, so it is told the minimum, and stops as soon as it is near enough.
"""

import json
import time

import ngsolve as ng
import numpy as np
from netgen.geom2d import SplineGeometry

# The bounds in tables/bounds.csv give this minimum.
MINIMUM = -7.9602752
# Our own run encloses the minimum to this width.
ACCURACY = 1e-6
# Each step refines the cells that hold this share of the squared indicator, as ours does.
BULK = 0.6


def l_shape() -> ng.Mesh:
    geometry = SplineGeometry()
    corners = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
    points = [geometry.AppendPoint(*corner) for corner in corners]
    for first, second in zip(points, points[1:] + points[:1], strict=True):
        geometry.Append(["line", first, second], bc="wall")
    return ng.Mesh(geometry.GenerateMesh(maxh=0.5))


def newton(energy: ng.BilinearForm, state: ng.GridFunction) -> None:
    """Minimise the energy in place, by Newton's method with a backtracking line search."""
    gradient, step, trial = (state.vec.CreateVector() for _ in range(3))
    for _ in range(50):
        energy.Apply(state.vec, gradient)
        energy.AssembleLinearization(state.vec)
        step.data = energy.mat.Inverse(state.space.FreeDofs(), "sparsecholesky") * gradient
        value, length = energy.Energy(state.vec), 1.0
        trial.data = state.vec - step
        while length > 1e-6 and energy.Energy(trial) > value + 1e-12:
            length /= 2
            trial.data = state.vec - length * step
        state.vec.data = trial
        if ng.InnerProduct(gradient, step) < ACCURACY / 100:
            return
    raise RuntimeError("Newton's method did not converge")


def solve() -> tuple[float, int]:
    """Refine until the energy is accurate, and return that energy and the number of unknowns."""
    mesh = l_shape()
    space = ng.H1(mesh, order=3, dirichlet="wall", autoupdate=True)
    fluxes = ng.HDiv(mesh, order=2, autoupdate=True)
    state, recovered = (
        ng.GridFunction(space, autoupdate=True),
        ng.GridFunction(fluxes, autoupdate=True),
    )
    u, v = space.TnT()
    energy = ng.BilinearForm(space, symmetric=True)
    density = (ng.grad(u) * ng.grad(u) + 1e-20) ** 1.5 / 3 + 10 * u
    energy += ng.Variation(density.Compile() * ng.dx(bonus_intorder=2))
    poisson = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx).Assemble()
    load = ng.LinearForm(-5 * v * ng.dx).Assemble()
    state.vec.data = poisson.mat.Inverse(space.FreeDofs()) * load.vec
    while True:
        newton(energy, state)
        size = ng.Norm(ng.grad(state))
        value = ng.Integrate(size**3 / 3 + 10 * state, mesh, order=12)
        if value - MINIMUM <= ACCURACY:
            return value, space.ndof
        recovered.Set(flux := size * ng.grad(state))
        distance = ng.Norm(flux - recovered) ** 2 / (size + ng.sqrt(ng.Norm(recovered)) + 1e-12)
        squares = np.array(ng.Integrate(distance, mesh, element_wise=True, order=6))
        ranked = np.sort(squares)[::-1]
        least = ranked[np.searchsorted(ranked.cumsum(), BULK * ranked.sum())]
        mesh.SetRefinementFlags((squares >= least).tolist())
        mesh.Refine()


began = time.perf_counter()
value, unknowns = solve()
print(json.dumps({"seconds": time.perf_counter() - began, "upper": value, "unknowns": unknowns}))
