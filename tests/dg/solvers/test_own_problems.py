"""What a researcher brings: boundaries, meshes, materials and units."""

import firedrake as fd
import numpy as np
import pytest
from helpers import DATA

from paper_repro import (
    Method,
    MinimisationError,
    Problem,
    broken_norm,
    discrete_energy,
    lebesgue_norm,
    linear_elasticity,
    minimise,
    neo_hookean,
    power_density,
)


def poisson(mesh, p, load=1.0, stiffness=1.0):
    density = power_density(p, fd.Constant(stiffness))
    return Problem(mesh, density, p, {"on_boundary": 0}, load=load)


@pytest.mark.parametrize("p", [1.5, 4])
@pytest.mark.parametrize("initial", [None, 0])
def test_vanishing_gradient_in_one_dimension(p, initial):
    """p |u'|^(p-2) u' = 1/2 - x, so the gradient vanishes in the middle and at the start."""
    mesh = fd.UnitIntervalMesh(64)
    conjugate = p / (p - 1)
    exact = -(p ** (1 - conjugate)) / conjugate * 2 * 0.5 ** (conjugate + 1) / (conjugate + 1)
    result = minimise(poisson(mesh, p), initial=initial)
    assert result.energy == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize("method", [Method(), Method("conforming")])
def test_units_of_energy_and_length_do_not_matter(method):
    def solve(stiffness, length):
        mesh = fd.SquareMesh(8, 8, length)
        return minimise(poisson(mesh, 4, stiffness / length, stiffness), method)

    plain = solve(1, 1)
    for stiffness, length in ((1e9, 1), (1e-9, 1), (1, 1e-3), (1e9, 1e3)):
        scaled = solve(stiffness, length)
        assert scaled.u.dat.data_ro / length == pytest.approx(plain.u.dat.data_ro, abs=1e-8)
        assert scaled.energy == pytest.approx(plain.energy * stiffness * length**2, rel=1e-8)
        assert abs(scaled.iterations - plain.iterations) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("linear_solver", ["direct", "iterative"])
def test_cells_without_gradient_do_not_stop_the_solver(linear_solver):
    """In two corners the continuous start has ∇u = 0, where the Hessian is infinite."""
    problem = poisson(fd.UnitSquareMesh(32, 32), 1.5)
    continuous = minimise(problem, Method("conforming"), linear_solver=linear_solver).energy
    assert continuous == pytest.approx(minimise(problem, Method("conforming")).energy, rel=1e-9)
    assert minimise(problem, linear_solver=linear_solver).energy == pytest.approx(continuous, 1e-3)
    assert minimise(poisson(problem.mesh, 1.5, load=0)).energy == pytest.approx(0, abs=1e-20)


def test_multigrid_for_elasticity():
    mesh = fd.RectangleMesh(80, 40, 2, 1)
    problem = Problem(mesh, linear_elasticity(2.0, 3.0), 2, {1: (0, 0)}, traction={2: (0, -1)})
    exact, krylov = (minimise(problem, linear_solver=name) for name in ("direct", "iterative"))
    assert krylov.energy == pytest.approx(exact.energy, rel=1e-10)
    assert krylov.krylov_iterations < 50


def test_strains_whose_energy_is_lost_in_rounding():
    mesh = fd.RectangleMesh(24, 3, 8, 1)
    x, load = fd.SpatialCoordinate(mesh), fd.Constant((0, 0))
    problem = Problem(mesh, neo_hookean(1, 2), 2, {1: x}, traction={2: load})
    compliances = []
    for size in (1e-6, 1e-10):
        load.assign((0, size))
        compliances.append(fd.assemble((minimise(problem).u - x)[1] * fd.ds(2)) / size)
    assert compliances[1] == pytest.approx(compliances[0], rel=1e-3)


def test_boundary_values_that_only_inverted_cells_can_meet():
    mesh = fd.RectangleMesh(8, 4, 2, 1)
    x = fd.SpatialCoordinate(mesh)
    problem = Problem(mesh, neo_hookean(1, 2), 2, {"on_boundary": fd.as_vector([-x[0], x[1]])})
    for method in (Method(), Method("conforming")):
        with pytest.raises(MinimisationError):
            minimise(problem, method)


def test_result_minimises_the_public_energy():
    mesh = fd.UnitSquareMesh(8, 8)
    problem = poisson(mesh, 4)
    result = minimise(problem)
    assert discrete_energy(problem, Method(), result.u) == pytest.approx(result.energy, rel=1e-10)
    generator, nearby = np.random.default_rng(0), result.u.copy(deepcopy=True)
    for size in (1e-5, -1e-5, 1e-2, 1):
        nearby.dat.data[:] = result.u.dat.data_ro + size * generator.random(len(nearby.dat.data))
        assert discrete_energy(problem, result.method, nearby) > result.energy


def test_auto_alpha_is_a_modest_multiple_of_the_smallest_stable_one():
    problem = poisson(fd.UnitSquareMesh(8, 8), 2)
    automatic = minimise(problem).method.alpha
    assert minimise(problem, Method(alpha=automatic / 2)).status == "converged"
    with pytest.raises(MinimisationError, match="unbounded"):
        minimise(problem, Method(alpha=automatic / 32))


def test_changed_constants_and_moved_meshes_are_seen_by_the_next_solve():
    mesh, load = fd.UnitSquareMesh(8, 8), fd.Constant(1.0)
    problem = poisson(mesh, 2, load)
    first = minimise(problem)
    load.assign(3.0)
    assert minimise(problem).energy == pytest.approx(9 * first.energy)
    mesh.coordinates.dat.data[:] *= 2
    assert minimise(problem).energy == pytest.approx(9 * 16 * first.energy)
    assert minimise(poisson(fd.UnitSquareMesh(8, 8), 2)).energy == pytest.approx(first.energy)


def test_gmsh_mesh_with_markers_traction_and_free_sides():
    """Uniaxial stress in plane strain is affine, so the method has it exactly."""
    mesh = fd.Mesh(str(DATA / "bar.msh"))
    x = fd.SpatialCoordinate(mesh)
    mu, lmbda, pull = 2.0, 3.0, 0.1
    strain = pull * (2 * mu + lmbda) / (4 * mu * (mu + lmbda))
    exact = strain * fd.as_vector([x[0], -lmbda / (2 * mu + lmbda) * x[1]])
    problem = Problem(mesh, linear_elasticity(mu, lmbda), 2, {11: exact}, traction={12: (pull, 0)})
    assert broken_norm(minimise(problem).u - exact) < 1e-11

    floating = Problem(
        mesh, linear_elasticity(mu, lmbda), 2, traction={11: (-pull, 0), 12: (pull, 0)}
    )
    assert minimise(floating).energy == pytest.approx(-pull * strain / 2 * 2)
    turning = Problem(mesh, linear_elasticity(mu, lmbda), 2, traction={11: (0, -1), 12: (0, 1)})
    with pytest.raises(ValueError, match="net moment"):
        minimise(turning)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["projected", "averaged"])
def test_two_materials_in_series(scheme):
    mesh = fd.UnitSquareMesh(4, 4)
    x = fd.SpatialCoordinate(mesh)
    stiffness = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    stiffness.interpolate(fd.conditional(x[0] < 0.5, 1, 1e6))
    problem = Problem(mesh, power_density(2, stiffness), 2, {1: 0, 2: 1})
    assert minimise(problem, Method(scheme)).energy == pytest.approx(2 / (1 + 1e-6), rel=1e-7)


def test_a_coefficient_that_varies_inside_cells():
    mesh = fd.UnitIntervalMesh(64)
    (x,) = fd.SpatialCoordinate(mesh)
    problem = Problem(mesh, power_density(2, fd.exp(x)), 2, {1: 0, 2: 1})
    assert minimise(problem).energy == pytest.approx(1 / (1 - np.exp(-1)), rel=1e-4)


@pytest.mark.parametrize("linear_solver", ["direct", "iterative"])
def test_periodic_minimiser_has_mean_zero(linear_solver):
    mesh = fd.PeriodicUnitSquareMesh(24, 24)
    wave = fd.sin(2 * fd.pi * fd.SpatialCoordinate(mesh)[0])
    problem = Problem(mesh, power_density(2, 0.5), 2, load=4 * fd.pi**2 * wave)
    result = minimise(problem, initial=5, linear_solver=linear_solver)
    assert abs(fd.assemble(result.u * fd.dx)) < 1e-12
    assert lebesgue_norm(result.u - wave) < 0.01
    with pytest.raises(ValueError, match="nothing fixes the translations"):
        minimise(Problem(mesh, power_density(2, 0.5), 2, load=1))


def test_a_saddle_point_is_left():
    """u = 0 is a critical point of the double well, and its minimisers have slopes ±1."""
    mesh = fd.UnitIntervalMesh(8)
    problem = Problem(mesh, lambda F: (fd.inner(F, F) - 1) ** 2, 4, {1: 0})
    assert minimise(problem, Method("conforming", 1), initial=0).energy == pytest.approx(
        0, abs=1e-12
    )
    without_scale = Problem(mesh, lambda F: (fd.inner(F, F) - 1) ** 2 - 1, 4, {1: 0})
    assert minimise(without_scale, Method("conforming", 1)).energy == pytest.approx(-1)


@pytest.mark.parametrize("options", [{}, {"load_steps": 5}])
def test_large_deformation_inverts_no_cell(options):
    """A cantilever, bent far beyond what one Newton step reaches."""
    mesh = fd.RectangleMesh(24, 3, 8, 1)
    x = fd.SpatialCoordinate(mesh)
    problem = Problem(mesh, neo_hookean(1, 2), 2, {1: x}, traction={2: (0, -0.05)})
    result = minimise(problem, initial=x, **options)
    ratios = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.det(fd.grad(result.u)))
    assert ratios.dat.data_ro.min() > 0.5
    assert fd.assemble((result.u - x)[1] * fd.ds(2)) < -6

    mirrored = fd.as_vector([-x[0], x[1]])
    assert discrete_energy(problem, Method(), mirrored) == np.inf
    with pytest.raises(ValueError, match="infinite energy"):
        minimise(problem, initial=mirrored)


def test_boundary_values_that_would_invert_cells_are_reached_in_steps():
    mesh = fd.RectangleMesh(8, 8, 1, 1)
    x = fd.SpatialCoordinate(mesh)
    dent = x - fd.as_vector([0, 0.35 * fd.sin(fd.pi * x[0]) ** 2])
    problem = Problem(mesh, neo_hookean(1, 2), 2, {3: x, 4: dent})
    continuous = minimise(problem, Method("conforming"))
    stepped = minimise(problem, Method("conforming"), load_steps=10)
    assert continuous.energy == pytest.approx(stepped.energy, rel=1e-9)


def test_quadrature_can_be_overridden():
    problem = poisson(fd.UnitIntervalMesh(1), 4, load=0)
    u = fd.SpatialCoordinate(problem.mesh)[0] ** 2
    exact = discrete_energy(problem, Method("conforming", 2), u)
    midpoint = discrete_energy(problem, Method("conforming", 2, quadrature_degree=1), u)
    assert (exact, midpoint) == pytest.approx((16 / 5, 1))


def test_a_result_serves_as_the_start_for_other_boundary_values():
    mesh, shift = fd.RectangleMesh(16, 8, 2, 1), fd.Constant((0.3, 0))
    x = fd.SpatialCoordinate(mesh)
    problem = Problem(mesh, neo_hookean(1, 2), 2, {1: x, 2: x + shift})
    earlier = minimise(problem).u
    shift.assign((-0.2, 0.2))
    fresh = minimise(problem).energy
    for continuation in (True, False):
        resumed = minimise(problem, initial=earlier, continuation=continuation)
        assert resumed.energy == pytest.approx(fresh, rel=1e-2)
