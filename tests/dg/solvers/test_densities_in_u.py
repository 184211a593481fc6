"""Densities W(x, u, ∇u), against closed forms."""

from functools import cache

import firedrake as fd
import numpy as np
import pytest
from helpers import deviation, taylor_orders
from meshes import shell
from scipy.integrate import quad
from scipy.optimize import brentq

from paper_repro import (
    Method,
    Problem,
    energy_bounds,
    lebesgue_norm,
    linear_elasticity,
    minimise,
    neo_hookean,
    reaction,
    stress,
)
from paper_repro.dg.accuracy.distances import integrals_by_cell
from paper_repro.experiments.solving import energy_of

METHODS = {
    "degree 1": Method(degree=1),
    "degree 2": Method(degree=2),
    "(3.6)": Method(penalty="quadratic"),
    **{name: Method(name, 1) for name in ("conforming", "lifted", "averaged", "incomplete")},
}


@cache
def conductor(n):
    """Its conductivity is (1 + u)², so that (1 + u)² is linear."""
    mesh = fd.UnitIntervalMesh(n)
    problem = Problem(mesh, lambda F, u: (1 + u) ** 2 * fd.inner(F, F) / 2, 2, {1: 0, 2: 1})
    return problem, fd.sqrt(1 + 3 * fd.SpatialCoordinate(mesh)[0]) - 1


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_every_scheme_has_its_order_and_its_reactions(name):
    errors, method = [], METHODS[name]
    for n in (16, 32):
        problem, exact = conductor(n)
        result = minimise(problem, method, estimate=False)
        errors.append(lebesgue_norm(result.u - exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(method.degree + 1, abs=0.2)
    # (1 + u)² u' is 3 (1 + u) / 2, and the density's own force takes the difference.
    assert [reaction(problem, result, end) for end in (1, 2)] == pytest.approx([-1.5, 3], rel=2e-3)


def test_the_stress_and_the_estimate():
    problem, exact = conductor(32)
    result = minimise(problem)
    assert fd.assemble(stress(problem, result)[0] * fd.dx) == pytest.approx(7 / 3, rel=1e-3)
    error = lebesgue_norm(result.u - exact) / deviation(exact)
    assert result.error.u == pytest.approx(error, rel=0.05)
    with pytest.raises(ValueError, match="depends on u"):
        energy_bounds(problem, result)


@pytest.mark.parametrize("name", ["degree 1", "degree 2", "conforming", "lifted", "averaged"])
def test_taylor_remainders(name):
    problem, exact = conductor(16)
    energy = energy_of(problem, METHODS[name])
    x = energy.discretisation.interpolant(exact) + 0.01 * energy.random_vector()
    assert taylor_orders(energy, x) == pytest.approx((2, 3), abs=0.15)


def test_a_term_in_u_holds_the_body_as_a_potential_does():
    mesh = fd.UnitIntervalMesh(16)
    data = {"growth": 2, "load": 1 + fd.SpatialCoordinate(mesh)[0]}
    inside = minimise(Problem(mesh, lambda F, u: fd.inner(F, F) + u**4, **data))
    apart = minimise(Problem(mesh, lambda F: fd.inner(F, F), potential=lambda u: u**4, **data))
    assert inside.energy == pytest.approx(apart.energy, rel=1e-11)
    assert lebesgue_norm(inside.u - apart.u) < 1e-7
    assert inside.error.u == pytest.approx(apart.error.u, rel=1e-2)


def test_a_load_inside_the_density_holds_nothing():
    mesh, offset = fd.UnitIntervalMesh(16), fd.Constant(0.5)
    load = fd.SpatialCoordinate(mesh)[0] - offset
    problem = Problem(mesh, lambda F, u: fd.inner(F, F) / 2 - load * u, 2)
    result = minimise(problem, estimate=False)
    assert result.energy == pytest.approx(-1 / 240, rel=0.01)
    assert fd.assemble(result.u * fd.dx) == pytest.approx(0, abs=1e-12)
    offset.assign(0)
    with pytest.raises(ValueError, match=r"net force 0\.5"):
        minimise(problem)


def test_a_density_without_a_value_at_rest():
    """The geodesics of the hyperbolic plane are circles."""
    mesh = fd.UnitIntervalMesh(16)
    exact = fd.sqrt(1.25 - (fd.SpatialCoordinate(mesh)[0] - 0.5) ** 2)
    problem = Problem(mesh, lambda F, u: fd.sqrt(1 + fd.inner(F, F)) / u, 2, {"on_boundary": 1})
    result = minimise(problem)
    error = lebesgue_norm(result.u - exact) / deviation(exact)
    assert result.error.u == pytest.approx(error, rel=0.05)
    assert error < 1e-3


def test_a_catenoid_stays_in_its_local_minimum():
    """The area falls without bound for u < 0, and the path for p < 2 must not leap there."""
    problem = Problem(
        fd.IntervalMesh(16, -0.5, 0.5),
        lambda F, u: u * fd.sqrt(1 + fd.inner(F, F)),
        1.1,
        {"on_boundary": 1},
    )
    waist = brentq(lambda c: c * np.cosh(0.5 / c) - 1, 0.5, 1)
    area = waist * (1 + waist * np.sinh(1 / waist)) / 2
    assert minimise(problem, initial=1, estimate=False).energy == pytest.approx(area, rel=1e-3)


def test_a_rubber_ball_by_its_radius_alone():
    """The unknown is guessed to be a deformation. Incompressible rubber has a closed form."""
    mesh, rubber = fd.IntervalMesh(16, 1, 2), neo_hookean(1, 1e4)
    (R,) = fd.SpatialCoordinate(mesh)

    def density(F, r):
        return R**2 * rubber(fd.diag(fd.as_vector([F[0], r / R, r / R])))

    problem = Problem(mesh, density, 2, {1: 1.5})
    result = minimise(problem, Method(degree=2), estimate=False)
    outer = brentq(lambda b: b**3 - 1.5**3 - 7, 2, 3)
    pressure, _ = quad(lambda s: 2 * (s - s**-5) / (s**3 - 1), outer / 2, 1.5)
    assert reaction(problem, result, 1) == pytest.approx(pressure * 1.5**2, rel=5e-3)


def test_an_estimate_where_u_is_just_across_the_axis():
    mesh = fd.UnitIntervalMesh(8)
    (r,) = fd.SpatialCoordinate(mesh)

    def density(F, u):
        return r * (F[0] ** 2 + (u / r) ** 2 + 2 / fd.sqrt(F[0] * u / r) ** 2)

    problem = Problem(mesh, density, 2, {1: 0, 2: 1}, unknown="deformation")
    result = minimise(problem, Method(degree=2), estimate=False)
    energy = energy_of(problem, Method("conforming", 2))
    across = fd.Function(result.u.function_space()).assign(result.u - 0.05)
    parts = integrals_by_cell(energy, across, energy.discretisation.function(energy.at_rest()))
    assert np.isfinite(parts).all()
    assert parts.of_u.sum() == pytest.approx(0.05**2)


def sphere(n, supports):
    """The tutorial's, with Lamé's solution."""
    mesh, solid = shell(n), linear_elasticity(mu=1, lmbda=2)
    x = fd.SpatialCoordinate(mesh)
    r = x[0]

    def density(F, u):
        whole = [[F[0, 0], F[0, 1], 0], [F[1, 0], F[1, 1], 0], [0, 0, u[0] / r]]
        return 2 * fd.pi * r * solid(fd.as_matrix(whole))

    pressure = {1: -2 * fd.pi * r * 0.01 * fd.FacetNormal(mesh)}
    exact = 0.01 / 7 * (1 / 8 + 2 / fd.dot(x, x) ** 1.5) * x
    return Problem(mesh, density, 2, supports, traction=pressure), exact


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "options"),
    [
        ("projected", {}),
        ("projected", {"linear_solver": "iterative"}),
        ("conforming", {"estimate": False}),
        ("incomplete", {"estimate": False}),  # which takes the stress on the axis itself
    ],
)
def test_a_sphere_under_pressure(scheme, options):
    errors = []
    for n in (8, 16):
        problem, exact = sphere(n, {3: (None, 0), 4: (0, None)})
        result = minimise(problem, Method(scheme, 1), **options)
        errors.append(lebesgue_norm(result.u - exact) / lebesgue_norm(exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)
    assert errors[1] < 0.01
    assert reaction(problem, result, 3) == pytest.approx([0, -0.01 * np.pi], abs=1e-7)
    error = lebesgue_norm(result.u - exact) / deviation(exact)
    assert not result.error or result.error.u == pytest.approx(error, rel=0.2)


def test_an_argument_with_a_default_is_no_u():
    problem = Problem(fd.UnitIntervalMesh(2), lambda F, mu=3: mu * fd.inner(F, F), 2)
    assert float(problem.density(fd.as_vector([2.0]))((0.5,))) == 12
    with pytest.raises(TypeError, match="depends on u"):
        conductor(16)[0].density(fd.as_vector([2.0]))
