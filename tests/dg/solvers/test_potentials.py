"""Terms in u, in the body and on its boundary."""

from contextlib import suppress

import firedrake as fd
import numpy as np
import pytest
from scipy.optimize import brentq

from paper_repro import (
    Method,
    MinimisationError,
    Problem,
    lebesgue_norm,
    linear_elasticity,
    minimise,
    power_density,
    reaction,
)

LAPLACE = power_density(2, 0.5)
CONFORMING = Method("conforming")
BOTH = pytest.mark.parametrize("method", [Method(), CONFORMING], ids=["default", "conforming"])
SOLVERS = pytest.mark.parametrize("linear_solver", ["direct", "iterative"])


def double_well(u):
    return (u**2 - 1) ** 2 / 4


def spring(stiffness, rest=0):
    stiffness, rest = fd.Constant(stiffness), fd.Constant(rest)
    return lambda u: stiffness / 2 * (u - rest) ** 2


@pytest.mark.parametrize("scheme", ["projected", "averaged", "lifted", "incomplete", "conforming"])
def test_a_spring_at_the_other_end(scheme):
    mesh = fd.UnitIntervalMesh(4)
    problem = Problem(mesh, LAPLACE, 2, {1: 1}, boundary_potential={2: spring(3)})
    result = minimise(problem, Method(scheme))
    assert fd.assemble(result.u * fd.ds(2)) == pytest.approx(1 / 4)
    assert [reaction(problem, result, end) for end in (1, 2)] == pytest.approx([3 / 4, -3 / 4])


@pytest.mark.slow
@SOLVERS
@BOTH
def test_the_double_well_leaves_zero(method, linear_solver):
    """Béreš and Valdman give the minimum 0.3456."""
    mesh = fd.RectangleMesh(64, 64, 1, 1, -1, -1)
    problem = Problem(mesh, power_density(2, 0.005), 2, {"on_boundary": 0}, potential=double_well)
    result = minimise(problem, method, linear_solver=linear_solver)
    assert result.energy == pytest.approx(0.3456, rel=6e-3)
    assert result.iterations + result.reference_iterations < 30


@SOLVERS
@BOTH
@pytest.mark.parametrize("offset", [0, -0.25])
def test_a_double_well_alone_holds_the_body(method, linear_solver, offset):
    """With the offset, u = 0 has no energy and no stress, and so no scale."""
    shift = fd.Constant(offset)
    problem = Problem(
        fd.UnitSquareMesh(8, 8), LAPLACE, 2, potential=lambda u: double_well(u) + shift
    )
    result = minimise(problem, method, linear_solver=linear_solver)
    assert abs(result.u.dat.data_ro) == pytest.approx(1, abs=1e-6)


@BOTH
def test_multigrid_leaves_zero_where_the_wells_dominate(method):
    """The energy is that of a layer along the boundary, 4 √(8ε/9) for the density ε/2 |∇u|²."""
    mesh, density = fd.RectangleMesh(64, 64, 1, 1, -1, -1), power_density(2, 2e-4)
    problem = Problem(mesh, density, 2, {"on_boundary": 0}, potential=double_well)
    energy = minimise(problem, method, linear_solver="iterative").energy
    assert energy == pytest.approx(4 * np.sqrt(8 * 4e-4 / 9), rel=0.05)


@pytest.mark.parametrize(
    ("p", "potential", "lowest"),
    [(1.5, double_well, 0), (2, lambda u: u**3 + u**4, -27 / 256)],
)
def test_a_constant_that_the_hessian_cannot_judge(p, potential, lowest):
    result = minimise(Problem(fd.UnitSquareMesh(8, 8), power_density(p), p, potential=potential))
    assert result.energy == pytest.approx(lowest, abs=1e-10)


@pytest.mark.slow
@SOLVERS
@pytest.mark.parametrize("p", [1.5, 2, 4])
@pytest.mark.parametrize("stiffness", [1e-6, 1, 1e6])
def test_a_foundation_bears_the_load(stiffness, p, linear_solver):
    problem = Problem(
        fd.UnitSquareMesh(8, 8), power_density(p), p, load=3, potential=spring(stiffness)
    )
    u = minimise(problem, linear_solver=linear_solver).u
    assert u.dat.data_ro * stiffness == pytest.approx(3, rel=1e-5)


@pytest.mark.parametrize("p", [1.5, 2, 9])
def test_a_linear_potential_is_a_load(p):
    mesh, density = fd.UnitSquareMesh(8, 8), power_density(p)
    as_load = minimise(Problem(mesh, density, p, {"on_boundary": 0}, load=1))
    as_potential = minimise(Problem(mesh, density, p, {"on_boundary": 0}, potential=lambda u: -u))
    assert as_potential.energy == pytest.approx(as_load.energy, rel=1e-8)
    with pytest.raises(ValueError, match="net force 1"):
        minimise(Problem(mesh, density, p, potential=lambda u: -u))
    balanced = minimise(Problem(mesh, density, p, traction={1: -1}, potential=lambda u: -u))
    assert fd.assemble(balanced.u * fd.dx) == pytest.approx(0, abs=1e-12)


@BOTH
def test_springs_hold_only_their_own_direction(method):
    mesh, stiffness = fd.UnitSquareMesh(4, 4), fd.Constant(10.0)
    floor = {3: lambda u: stiffness / 2 * u[1] ** 2}
    pressed = Problem(
        mesh, linear_elasticity(1, 2), 2, traction={4: (0, -0.03)}, boundary_potential=floor
    )
    result = minimise(pressed, method)
    means = [fd.assemble(component * fd.dx) for component in result.u]
    assert means == pytest.approx([0, -0.003 - 0.005], abs=1e-10)
    assert reaction(pressed, result, 3) == pytest.approx([0, 0.03])
    stiffness.assign(0)
    with pytest.raises(ValueError, match="net force"):
        minimise(pressed, method)


@BOTH
def test_a_body_falls_on_a_one_sided_floor(method):
    floor = {3: lambda u: 50 * fd.max_value(-u[1] - 0.5, 0) ** 2}
    mesh, rollers = fd.UnitSquareMesh(4, 4), {1: (0, None)}
    problem = Problem(
        mesh, linear_elasticity(1, 2), 2, rollers, (0, -0.1), boundary_potential=floor
    )
    result = minimise(problem, method)
    assert fd.assemble(result.u[1] * fd.ds(3)) == pytest.approx(-0.501)
    assert reaction(problem, result, (1, 3)) == pytest.approx([0, 0.1], abs=1e-10)


@BOTH
def test_a_one_sided_floor_cannot_pull(method):
    floor = {3: lambda u: 50 * fd.max_value(-u[1] - 0.5, 0) ** 2}
    mesh, rollers = fd.UnitSquareMesh(4, 4), {1: (0, None)}
    problem = Problem(mesh, linear_elasticity(1, 2), 2, rollers, (0, 0.1), boundary_potential=floor)
    with pytest.raises(MinimisationError, match="unbounded"):
        minimise(problem, method)


def test_a_narrow_well_far_from_zero():
    problem = Problem(
        fd.UnitIntervalMesh(4),
        LAPLACE,
        2,
        potential=lambda u: -(fd.max_value(1 - (u - 50) ** 2, 0) ** 3),
    )
    assert minimise(problem, initial=50.2).u.dat.data_ro == pytest.approx(50)


def test_a_constant_saddle_is_no_result_even_for_p_near_one():
    problem = Problem(fd.UnitSquareMesh(8, 8), power_density(1.2), 1.2, potential=double_well)
    with suppress(MinimisationError):
        assert minimise(problem, max_iterations=20).energy < 1e-8


def test_a_spring_on_a_roller_acts_along_it():
    mesh, spring = fd.UnitSquareMesh(4, 4), {3: lambda u: 5 * fd.inner(u, u)}
    problem = Problem(mesh, linear_elasticity(1, 2), 2, {3: (None, 1)}, boundary_potential=spring)
    result = minimise(problem)
    assert result.energy == pytest.approx(5, abs=1e-10)
    assert reaction(problem, result, 3) == pytest.approx([0, 0], abs=1e-10)


def test_bratus_problem_has_a_local_minimum_only_below_its_fold():
    heat, mesh = fd.Constant(2.0), fd.UnitIntervalMesh(64)
    problem = Problem(mesh, LAPLACE, 2, {(1, 2): 0}, potential=lambda u: -heat * fd.exp(u))
    theta = brentq(lambda theta: theta - 2 * np.cosh(theta / 4), 0, 4)
    peak = 2 * np.log(np.cosh(theta / 4))
    assert minimise(problem).u.dat.data_ro.max() == pytest.approx(peak, rel=1e-3)
    heat.assign(3.6)
    with pytest.raises(MinimisationError, match="unbounded"):
        minimise(problem)


@BOTH
def test_a_potential_with_a_sharp_tip_at_the_start(method):
    problem = Problem(fd.UnitIntervalMesh(8), LAPLACE, 2, load=3, potential=lambda u: abs(u) ** 1.5)
    assert minimise(problem, method, initial=0).u.dat.data_ro == pytest.approx(4, rel=1e-6)


def test_a_potential_with_a_barrier_needs_a_start_inside_it():
    problem = Problem(fd.UnitIntervalMesh(8), LAPLACE, 2, potential=lambda u: 2 * u - fd.ln(u))
    assert minimise(problem, initial=3).u.dat.data_ro == pytest.approx(0.5)
    with pytest.raises(ValueError, match="potential's domain"):
        minimise(problem, initial=-1)


def test_a_hierarchy_has_the_terms_on_each_level():
    mesh = fd.MeshHierarchy(fd.UnitSquareMesh(16, 16), 1)[-1]
    x, _ = fd.SpatialCoordinate(mesh)
    terms = {"potential": lambda u: u**2 / 2, "boundary_potential": {2: spring(1)}}
    result = minimise(Problem(mesh, LAPLACE, 2, {1: 1}, **terms))
    assert lebesgue_norm(result.u - fd.exp(-x)) < 1e-4
