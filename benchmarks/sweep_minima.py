"""This module draws the convex problems of sweep_bounds.py, each with a known minimum.

Each minimum is the integral of a closed form, so it does not depend on the library.
"""

from dataclasses import dataclass
from itertools import pairwise

import firedrake as fd
import numpy as np
from numpy.random import Generator
from scipy.integrate import quad
from sweep_meshes import LEFT, MESH_KINDS, RIGHT, log_uniform, random_mesh
from sweep_problems import corner_problem
from ufl.core.expr import Expr

from paper_repro import Problem, power_density


@dataclass(frozen=True)
class Known:
    """A `Known` is a problem with its true minimum, and the degree at which to solve it."""

    family: str
    details: str
    problem: Problem
    degree: int
    minimum: float


def draw(seed: int) -> Known:
    """Return the problem of a seed. Five seeds give two waves, two bars and a corner."""
    generator = np.random.default_rng(seed)
    return (_wave, _bar, _wave, _bar, _corner)[seed % 5](generator)


def _mesh_and_degree(generator: Generator) -> tuple[fd.MeshGeometry, int]:
    dimension = int(generator.choice([1, 2, 3], p=[0.2, 0.7, 0.1]))
    degree, kind = int(generator.integers(1, 4)), str(generator.choice(MESH_KINDS))
    n = round(log_uniform(generator, 2.6, {1: 60, 2: 24 / degree, 3: 3}[dimension]))
    return random_mesh(generator, dimension, n, kind), degree


def _wave(generator: Generator) -> Known:
    """Draw a problem whose loads make a wave the minimiser.

    The wave's values are imposed on the left side, with tractions elsewhere, or on the whole
    boundary.
    """
    mesh, degree = _mesh_and_degree(generator)
    dimension, p = mesh.geometric_dimension, log_uniform(generator, 1.2, 10)
    family = str(generator.choice(["power", "vector", "two phases", "anisotropic", "potential"]))
    numbers = [fd.Constant(generator.uniform(-2, 2, dimension)) for _ in range(2)]
    phase, size = fd.Constant(generator.uniform(0, 6)), fd.Constant(log_uniform(generator, 0.1, 10))
    power, soft = power_density(p), fd.Constant(log_uniform(generator, 1e-3, 1))
    is_held = generator.random() < 0.4

    def stated(mesh: fd.MeshGeometry) -> tuple[dict[str, object], fd.Form]:
        """Return the arguments of the problem on a mesh, and the form of the wave's energy."""
        x, normal = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh)
        waves = [size * (x[0] + 0.3 * fd.sin(fd.dot(k, x) + phase)) for k in numbers]
        exact = fd.as_vector(waves) if family == "vector" else waves[0]

        def density(F: Expr) -> Expr:
            if family == "two phases":
                return fd.inner(F, F) + fd.exp(-2 * x[0]) * fd.inner(F, F) ** 2
            if family == "anisotropic":
                return soft * fd.inner(F, F) + fd.dot(numbers[1], F) ** 2 + fd.sqrt(1 + F[0] ** 2)
            return power(F)

        def potential(u: Expr) -> Expr:
            return fd.cosh(u / size)

        F, u = fd.variable(fd.grad(exact)), fd.variable(exact)
        S, has_potential = fd.diff(density(F), F), family == "potential"
        load = -fd.div(S) + fd.diff(potential(u), u) if has_potential else -fd.div(S)
        free = () if is_held else tuple(m for m in mesh.exterior_facets.unique_markers if m != LEFT)
        if len(free) < 2 * dimension - 1:  # A Delaunay mesh has markers on only two sides.
            free = ()
        inside = density(F) - fd.inner(load, exact) + (potential(u) if has_potential else 0)
        energy = inside * fd.dx(degree=14)
        for marker in free:
            energy -= fd.inner(fd.dot(S, normal), exact) * fd.ds(int(marker), degree=14)
        return {
            "density": density,
            "growth": {"two phases": 4, "anisotropic": 2}.get(family, p),
            "dirichlet": {LEFT if free else "on_boundary": exact},
            "load": load,
            "traction": {free: fd.dot(S, normal)} if free else None,
            "potential": potential if has_potential else None,
        }, energy

    arguments, _ = stated(mesh)
    is_held = arguments["traction"] is None
    fine = (fd.UnitIntervalMesh, fd.UnitSquareMesh, fd.UnitCubeMesh)[dimension - 1]
    minimum = fd.assemble(stated(fine(*dimension * [(256, 32, 10)[dimension - 1]]))[1])
    details = f"p = {arguments['growth']:g}, {'held' if is_held else 'loaded'}"
    return Known(f"wave, {family}", details, Problem(mesh, **arguments), degree, minimum)


def _bar(generator: Generator) -> Known:
    """Draw a bar that is held only on the left, and whose material changes inside the cells.

    Equilibrium alone then gives its stress σ, and the minimum is -∫ W*(σ), with the convex
    conjugate W*.
    """
    mesh, degree = _mesh_and_degree(generator)
    x, edge = fd.SpatialCoordinate(mesh)[0], generator.uniform(0.2, 0.8)
    ratio = log_uniform(generator, 0.1, 10) if generator.random() < 0.5 else 1.0
    modulus = fd.conditional(x < fd.Constant(edge), fd.Constant(ratio), 1)
    pull, weight, waves = generator.uniform(-1, 1), generator.uniform(1, 3), generator.uniform(0, 6)
    is_viscous = generator.random() < 0.3
    p, limit = 2 if is_viscous else log_uniform(generator, 1.2, 20), generator.uniform(0.05, 0.4)
    exponent, resistance = fd.Constant(p), fd.Constant(limit)

    def density(F: Expr) -> Expr:
        if is_viscous:
            return modulus * fd.inner(F, F) / 2 + resistance * fd.sqrt(fd.inner(F, F))
        return modulus * fd.inner(F, F) ** (exponent / 2) / exponent

    def conjugate(s: float) -> float:
        stress = abs(pull + weight * (np.sin(waves) - np.sin(waves * s)) / waves)
        stress, dual = max(stress - limit * is_viscous, 0), p / (p - 1)
        return float(stress**dual / dual / (ratio if s < edge else 1) ** (dual - 1))

    pieces = pairwise(sorted([edge, *np.linspace(0, 1, 200)]))
    minimum = -sum(quad(conjugate, *piece, epsabs=1e-15, epsrel=1e-12)[0] for piece in pieces)
    load = fd.Constant(weight) * fd.cos(fd.Constant(waves) * x)
    problem = Problem(mesh, density, p, {LEFT: 0}, load, {RIGHT: pull})
    family = "bar, with a yield stress" if is_viscous else "bar, power"
    return Known(family, f"p = {p:g}, contrast {ratio:g}", problem, degree, minimum)


def _corner(generator: Generator) -> Known:
    """Draw Laplace's equation on a fan, whose solution is u = r^γ sin γθ.

    The minimum is ∫ |∇u|² = γ/2 ∫ R(θ)^(2γ) dθ. Here R is the distance to the boundary, which is a
    chord in each of five equal sectors.
    """
    problem, degree, gamma, opening, _ = corner_problem(generator)
    half = opening / 10
    sector = quad(lambda angle: (np.cos(half) / np.cos(angle)) ** (2 * gamma), -half, half)[0]
    return Known("corner", f"γ = {gamma:.2f}", problem, degree, 5 * gamma / 2 * sector)
