"""Accuracy on request, and results on other meshes."""

import firedrake as fd
import numpy as np
import pytest
from hard_problems import cantilever, channel, oblique_fibres, strip, torsion, tube
from helpers import DATA
from meshes import with_sides
from pyop2 import compilation

from paper_repro import (
    AccuracyError,
    Method,
    MinimisationError,
    Problem,
    broken_norm,
    by_region,
    lebesgue_norm,
    linear_elasticity,
    minimise,
    power_density,
    reaction,
    read_mesh,
    stress,
)
from paper_repro.dg.accuracy import adaptivity, capacity, refinement
from paper_repro.dg.accuracy.refinement import bulk, twice
from paper_repro.dg.common import progress
from paper_repro.studies.l_shape import problem_on


def unknowns(result):
    return result.u.function_space().dim()


@pytest.mark.slow
@pytest.mark.parametrize(("along", "across", "nu"), [(20, 4, 0.4999), (200, 1, 0.3)])
def test_beams_that_lock_or_are_too_soft_at_degree_1(along, across, nu):
    result = minimise(cantilever(along, across, nu), accuracy=0.02)
    assert fd.assemble(result.u[1] * fd.ds(2)) == pytest.approx(16_000 * (1 - nu), rel=0.01)
    assert max(result.error.u, result.error.energy) <= 0.02


@pytest.mark.slow
def test_oblique_fibres():
    """The value is plain Firedrake's at degree 4, on a graded mesh with edges along the fibres."""
    u = minimise(oblique_fibres(), accuracy=0.02).u
    assert fd.assemble((0.3 * u[0] - u[1]) * fd.ds(2)) == pytest.approx(9.49, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("place", [0.33, 0.77, 0.97])
def test_a_jump_of_the_load_is_refined_where_it_is_and_not_where_it_is_felt(place):
    mesh = fd.UnitIntervalMesh(10)
    load = fd.conditional(fd.SpatialCoordinate(mesh)[0] > fd.Constant(place), 1, 0)
    problem = Problem(mesh, power_density(2, 0.5), 2, {1: 0}, load)
    result = minimise(problem, accuracy=1e-5, max_unknowns=200)
    assert fd.assemble(result.u * fd.ds(2)) == pytest.approx((1 - place**2) / 2, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("inside", "start", "end"), [(100, 0.3, 0.31), (1, 0.251, 2)])
def test_a_strip_between_the_points_and_a_load_that_only_turns(inside, start, end):
    mesh = fd.UnitIntervalMesh(4)
    problem = Problem(mesh, power_density(2, 0.5), 2, {1: 0}, strip(mesh, inside, -1, start, end))
    tip = (inside + 1) * (min(end, 1) ** 2 - start**2) / 2 - 1 / 2
    u = minimise(problem, accuracy=1e-4).u
    assert fd.assemble(u * fd.ds(2)) == pytest.approx(tip, rel=3e-4)


@pytest.mark.slow
def test_a_flow_that_the_first_mesh_locks():
    result = minimise(channel(4, 1.02), accuracy=0.01)
    assert result.u.dat.data_ro.max() == pytest.approx(0.02**2 / 2.04, rel=0.03)


@pytest.mark.slow
def test_the_inflated_tube():
    """The value is that of the radial problem, in one dimension."""
    problem, bore = tube()
    assert bore(minimise(problem, accuracy=0.02)) == pytest.approx(10.1195, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "degree"), [(None, 3), (Method(degree=2), 2)])
def test_it_refines_at_a_singularity_and_is_as_accurate_as_it_says(method, degree):
    mesh = with_sides(fd.RectangleMesh(4, 2, 1, 1, -1, 0), 1, first=5)
    x, y = fd.SpatialCoordinate(mesh)
    radius = fd.sqrt(x**2 + y**2)
    exact = radius ** (2 / 3) * fd.cos(2 / 3 * fd.atan2(y, x))
    problem = Problem(mesh, power_density(2), 2, {"on_boundary": exact})
    result = minimise(problem, method, accuracy=3e-3)
    x, y = fd.SpatialCoordinate(result.problem.mesh)
    gradient = fd.grad(result.problem.dirichlet["on_boundary"])
    assert lebesgue_norm(fd.grad(result.u) - gradient) < 1.5 * 3e-3 * lebesgue_norm(gradient)
    assert result.method.degree == degree
    assert unknowns(result) < 20_000  # a uniform mesh would need billions


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [1, 3])
def test_other_dimensions(dimension):
    mesh = fd.UnitIntervalMesh(3) if dimension == 1 else fd.UnitCubeMesh(2, 2, 2)
    problem = Problem(mesh, power_density(2, 0.5), 2, {(1, 2): 0}, load=1)
    result = minimise(problem, Method(degree=1), accuracy=0.15)
    x = fd.SpatialCoordinate(result.problem.mesh)[0]
    assert lebesgue_norm(fd.grad(result.u - x * (1 - x) / 2)) < 0.16 * 12**-0.5


@pytest.mark.slow
@pytest.mark.parametrize("is_in_place", [True, False])
def test_coefficients_names_and_moved_coordinates_go_along(is_in_place):
    mesh = read_mesh(DATA / "gmsh" / "binary_2.2.msh")
    moved = mesh.coordinates if is_in_place else mesh.coordinates.copy(deepcopy=True)
    moved.dat.data[:] = moved.dat.data_ro * (2, 1) + 0.1 * moved.dat.data_ro[:, ::-1] ** 2
    mesh = mesh if is_in_place else fd.Mesh(moved)
    modulus, pull = by_region(mesh, {"soft": 1, "hard": 3}), fd.Constant(1)
    x = fd.SpatialCoordinate(mesh)
    weight = fd.Function(fd.FunctionSpace(mesh, "CG", 2)).interpolate(fd.sin(3 * x[0]) + 2)
    held = {"left": (0, None), "floor": (None, 0)}
    problem = Problem(mesh, linear_elasticity(modulus, 2), 2, held, (pull * weight, modulus))
    before = mesh.topology_dm.getCoordinatesLocal().array.copy()

    result = minimise(problem, Method(degree=1), accuracy=0.06)
    fine = result.problem.mesh
    assert fine.num_cells() > 2 * mesh.num_cells()
    loads = [fd.assemble(load * fd.dx) for load in (weight, modulus)]
    for stated in (problem, result.problem):
        assert -reaction(stated, result, ("left", "floor")) == pytest.approx(loads, rel=1e-9)
    assert fd.assemble(by_region(fine, {"soft": 1, "hard": 3}) * fd.dx) == pytest.approx(loads[1])
    assert stress(problem, result).function_space().mesh() is fine
    assert np.array_equal(mesh.topology_dm.getCoordinatesLocal().array, before)
    pull.assign(2)
    again = minimise(result.problem, estimate=False)
    assert -reaction(result.problem, again, "left")[0] > 1.5 * loads[0]


def test_a_periodic_mesh_is_refined_uniformly_where_it_lies():
    mesh = fd.PeriodicUnitSquareMesh(4, 4)
    points = mesh.coordinates.dat.data
    points[:, 0] = 2 * points[:, 0] + 0.1 * np.sin(2 * np.pi * points[:, 0])
    load = fd.pi**2 * fd.sin(fd.pi * fd.SpatialCoordinate(mesh)[0])
    result = minimise(
        Problem(mesh, power_density(2, 0.5), 2, load=load), Method(degree=2), accuracy=0.02
    )
    assert result.problem.mesh.num_cells() in (128, 512)
    assert result.energy == pytest.approx(-(np.pi**2) / 2, rel=1e-3)


def test_a_mesh_stays_in_its_hierarchy():
    hierarchy = fd.MeshHierarchy(fd.UnitSquareMesh(2, 2), 1)
    problem = Problem(hierarchy[1], power_density(2), 2, {"on_boundary": 0}, load=1)
    assert minimise(problem, Method(degree=1), accuracy=0.2).problem.mesh is not hierarchy[1]
    assert fd.mg.utils.get_level(hierarchy[1]) == (hierarchy, 1)


def test_the_limit_ends_in_an_error_that_holds_the_best_result():
    problem = torsion(4)
    with pytest.raises(AccuracyError, match="max_unknowns=2,000") as caught:
        minimise(problem, Method(degree=1), accuracy=1e-4, max_unknowns=2000)
    best = caught.value.result
    assert isinstance(caught.value, MinimisationError)
    assert 500 < unknowns(best) <= 2000
    assert best.status == "converged"
    assert 1e-4 < best.error.energy < minimise(problem, Method(degree=1)).error.energy / 2
    assert reaction(problem, best, "on_boundary") == pytest.approx(-1)


def test_the_default_limit_follows_the_memory(monkeypatch):
    monkeypatch.setattr(capacity, "usable_memory", lambda comm: 5e6)
    with pytest.raises(AccuracyError, match="fit the memory") as caught:
        minimise(torsion(16), accuracy=1e-4)
    assert caught.value.result.method.degree == 1  # since degree 2 would not fit


@pytest.mark.slow
def test_boundary_values_that_jump_end_in_an_error():
    problem = Problem(fd.UnitSquareMesh(2, 2), power_density(2), 2, {2: 0, 4: 1})
    with pytest.raises(AccuracyError, match="too small to refine"):
        minimise(problem, Method(degree=1), accuracy=0.01)


def test_data_that_cannot_go_along_lose_no_result():
    mesh = fd.UnitSquareMesh(4, 4)
    pull = fd.Function(fd.FunctionSpace(mesh, "HDiv Trace", 0)).assign(1)
    problem = Problem(mesh, power_density(2), 2, {1: 0}, traction={3: pull})
    with pytest.raises(AccuracyError, match="HDiv Trace") as caught:
        minimise(problem, Method(degree=1), accuracy=0.01, max_unknowns=1e4)
    assert caught.value.result.problem is problem


def test_progress_shows_the_error_and_the_unknowns(monkeypatch):
    seen = set()
    monkeypatch.setattr(progress, "step", lambda text: seen.update(progress._stages))
    result = minimise(torsion(4), Method(degree=1), accuracy=0.2)
    assert "error estimate" in seen
    assert any(f"{unknowns(result):,} unknowns" in stage for stage in seen)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"accuracy": 0}, "between 0 and 1"),
        ({"accuracy": 5}, "between 0 and 1"),
        ({"accuracy": "1%"}, "between 0 and 1"),
        ({"accuracy": 0.1, "estimate": False}, "needs the error estimate"),
        ({"accuracy": 0.1, "max_unknowns": 0}, "max_unknowns must be"),
        ({"max_unknowns": 1000}, "needs an accuracy"),
    ],
)
def test_bad_requests(options, cause):
    with pytest.raises(ValueError, match=cause):
        minimise(torsion(2), **options)


def test_marking_takes_the_largest_cells_and_treats_equals_alike():
    indicator = fd.Function(fd.FunctionSpace(fd.UnitIntervalMesh(5), "DG", 0))
    indicator.dat.data[:] = [1, 3, 3 + 1e-12, 4, 0]
    assert refinement.bulk(indicator, 0.4).tolist() == [False, False, False, True, False]
    assert refinement.bulk(indicator, 0.5).tolist() == [False, True, True, True, False]


def test_only_a_few_cells_far_from_the_goal_are_refined_twice():
    errors = fd.Function(fd.FunctionSpace(fd.UnitSquareMesh(16, 16), "DG", 0)).assign(1)
    assert not twice(errors, bulk(errors, 0.6), 100, 1).any()
    errors.dat.data[7] = 100
    assert list(twice(errors, bulk(errors, 0.6), 100, 1).nonzero()[0]) == [7]
    errors.dat.data[7] = 3
    assert not twice(errors, bulk(errors, 0.6), 1.1, 1).any()


def test_later_meshes_start_near_and_compile_nothing(monkeypatch):
    sources, levels, make_so, assess = set(), [], compilation.make_so, adaptivity.assess

    def recording(compiler, code, *more):
        sources.add(code)
        return make_so(compiler, code, *more)

    def counting(solution, *more):
        levels.append((len(sources), solution.result.iterations))
        return assess(solution, *more)

    monkeypatch.setattr(compilation, "make_so", recording)
    monkeypatch.setattr(adaptivity, "assess", counting)
    minimise(problem_on(1), Method(degree=2), accuracy=0.01)
    kernels, steps = zip(*levels, strict=True)
    assert len(levels) >= 4
    assert kernels[-1] == len(sources) == kernels[1]  # the second adds the transfer
    assert max(steps[1:]) <= 4 < steps[0]


def test_a_result_starts_a_solve_on_another_mesh_and_is_compared_there():
    def phases(n):
        mesh = fd.UnitSquareMesh(n, n)
        return Problem(mesh, power_density(2, 0.01), 2, {1: 0}, potential=lambda u: (u**2 - 1) ** 2)

    for sign in (1, -1):
        coarse = minimise(first := phases(12), initial=sign * fd.SpatialCoordinate(first.mesh)[0])
        fine = minimise(phases(25), initial=coarse)
        assert sign * fd.assemble(fine.u * fd.dx) > 0.8
        assert 1e-4 < lebesgue_norm(coarse.u - fine.u) < 0.01
    nested = fd.Function(fd.FunctionSpace(fd.UnitSquareMesh(24, 24), "DG", 1))
    assert broken_norm(coarse.u - nested) > lebesgue_norm(coarse.u)
    assert lebesgue_norm(nested - coarse.u) == pytest.approx(lebesgue_norm(coarse.u), rel=1e-12)


def test_an_initial_guess_must_cover_the_mesh():
    wide = Problem(fd.RectangleMesh(4, 4, 3, 1), power_density(2), 2, {1: 0}, load=1)
    with pytest.raises(ValueError, match=r"initial.*does not cover"):
        minimise(wide, initial=minimise(torsion(4)))
