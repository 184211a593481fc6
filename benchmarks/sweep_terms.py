"""The sweep's problems with rollers, sliding walls and potentials."""

import firedrake as fd
import numpy as np
from numpy.random import Generator
from sweep_problems import (
    LEFT,
    MESH_KINDS,
    POISSON_RATIOS,
    RIGHT,
    SOLIDS,
    Case,
    in_steps,
    log_uniform,
    random_mesh,
    reference_degree,
)
from ufl.core.expr import Expr

from paper_repro import Problem, power_density


def with_potentials(generator: Generator) -> Case:
    """A power of |∇u| and a convex V, with the loads that make a given wave their minimiser."""
    dimension = int(generator.choice([1, 2, 3], p=[0.15, 0.75, 0.1]))
    degree = int(generator.integers(1, 4 if dimension < 3 else 2))
    kind = str(generator.choice(MESH_KINDS))
    n = round(log_uniform(generator, 3, {1: 100, 2: 32 // degree, 3: 8}[dimension]))
    if dimension == 2 and degree == 1 and generator.random() < 1 / 4:
        n = 64
    mesh, p = random_mesh(generator, dimension, n, kind), log_uniform(generator, 1.3, 8)
    stiffness = log_uniform(generator, 1e-3, 1e3)
    linear, cubic, spring = (
        fd.Constant(stiffness * log_uniform(generator, 1e-3, 1e3)) for _ in range(3)
    )
    density = power_density(p, fd.Constant(stiffness / p))

    x, phase = fd.SpatialCoordinate(mesh), fd.Constant(generator.uniform(0, 6))
    exact = x[0] + 0.3 * fd.sin(fd.dot(fd.Constant(generator.uniform(-2, 2, dimension)), x) + phase)
    F = fd.variable(fd.grad(exact))
    S = fd.diff(density(F), F)
    flux = fd.dot(S, fd.FacetNormal(mesh))
    is_held = generator.random() < 0.5
    problem = Problem(
        mesh,
        density,
        p,
        {"on_boundary": exact} if is_held else None,
        load=linear * exact + cubic * exact**3 - fd.div(S),
        potential=lambda u: linear * u**2 / 2 + cubic * u**4 / 4,
        boundary_potential=(
            None if is_held else {"on_boundary": lambda u: spring * (u - exact) ** 2 / 2 - flux * u}
        ),
    )
    details = f"p = {p:g}, {dimension}D {kind}, {'held' if is_held else 'on springs'}"
    return Case("power with potentials", details, problem, degree, lambda _: exact)


def on_walls(generator: Generator) -> Case:
    """A block between two walls, of which one moves. A foundation holds it against a load."""
    dimension = 3 if generator.random() < 0.1 else 2
    family = str(generator.choice(list(SOLIDS)[:2]))
    degree = int(generator.integers(1, 3 if dimension == 2 else 2))
    kind, nu = str(generator.choice(MESH_KINDS)), float(generator.choice(POISSON_RATIOS))
    n = round(log_uniform(generator, 2, 16 // degree if dimension == 2 else 3))
    if dimension == 2 and degree == 1 and generator.random() < 1 / 5:
        n = 42
    mesh = random_mesh(generator, dimension, n, kind)
    is_oblique, Q = generator.random() < 0.6, np.eye(dimension)
    if is_oblique:
        Q = np.linalg.qr(generator.standard_normal((dimension, dimension)))[0]
        Q[:, 0] *= np.linalg.det(Q)
    points = mesh.coordinates.dat.data
    points[:, 1] *= 1 - generator.uniform(0, 0.5) * points[:, 0]
    points[:] = points @ Q.T

    make, growth, share = SOLIDS[family]
    mu = log_uniform(generator, 1e-2, 1e6)
    density = make(fd.Constant(mu), fd.Constant(mu * (2 * nu / (1 - 2 * nu) + share)))
    x, factor = fd.SpatialCoordinate(mesh), fd.Constant(1.0)
    rest = fd.Constant(np.zeros(dimension)) if family == "linear elasticity" else x
    size, foundation = (
        log_uniform(generator, 0.03, 1),
        fd.Constant(mu * log_uniform(generator, 0.1, 10)),
    )
    moved = rest + factor * fd.Constant(size * generator.uniform(-0.1, 0.3) * Q[:, 0])
    load = factor * fd.Constant(size * mu * generator.uniform(-0.4, 0.4, dimension))

    def potential(u: Expr) -> Expr:
        return foundation / 2 * fd.inner(u - rest, u - rest)

    walls = {LEFT: rest, RIGHT: moved}
    rollers = {side: (data[0], *[None] * (dimension - 1)) for side, data in walls.items()}
    supports = {"sliding": walls} if is_oblique else {"dirichlet": rollers}
    problem = Problem(mesh, density, growth, load=load, potential=potential, **supports)

    def solution(degree: int) -> Expr:
        """In components along the block's own axes, of which the walls fix the first."""
        space = fd.VectorFunctionSpace(mesh, "CG", reference_degree(degree, mesh))
        axes = fd.Constant(Q)
        w = fd.Function(space).interpolate(fd.dot(rest, axes))
        u = fd.dot(axes, w)
        energy = density(fd.grad(u)) + potential(u) - fd.inner(load, u)
        bcs = [
            fd.DirichletBC(space.sub(0), fd.dot(data, axes)[0], side)
            for side, data in walls.items()
        ]
        in_steps(
            fd.derivative(energy * fd.dx(degree=2 * space.ufl_element().degree()), w),
            w,
            bcs,
            factor,
        )
        return u

    name = "solid on oblique walls" if is_oblique else "solid on rollers"
    return Case(name, f"{family}, ν = {nu}, {dimension}D {kind}", problem, degree, solution, rest)
