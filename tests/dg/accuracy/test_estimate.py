"""Each result knows its error, and says so if that is large."""

import gc
import math
import warnings
import weakref

import firedrake as fd
import numpy as np
import pytest
from hard_problems import bingham, cantilever, channel, torsion, tube
from helpers import deviation
from meshes import turned

from paper_repro import (
    AccuracyWarning,
    Method,
    Problem,
    Result,
    linear_elasticity,
    minimise,
    neo_hookean,
    power_density,
    stress,
)
from paper_repro.dg.accuracy import estimate
from paper_repro.dg.assembly.discretisation import discretisation_of
from paper_repro.dg.problem.problem import statement_of

pytestmark = pytest.mark.filterwarnings("error::paper_repro.AccuracyWarning")


def wave(mesh):
    x = fd.SpatialCoordinate(mesh)
    exact = fd.sin(2 * sum(x))
    load = 4 * len(x) * exact
    return Problem(mesh, power_density(2, 0.5), 2, {"on_boundary": exact}, load), exact


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mesh", "sizes", "method"),
    [
        (fd.UnitIntervalMesh, [16], Method()),
        (fd.UnitSquareMesh, [8, 8], Method(degree=1)),
        (fd.UnitSquareMesh, [96, 96], Method(degree=1)),  # by multigrid, and only one degree higher
        (fd.UnitSquareMesh, [8, 8], Method(degree=2)),
        (fd.UnitSquareMesh, [8, 8], Method("conforming")),
        (fd.UnitSquareMesh, [8, 8], Method(penalty="quadratic")),
        (fd.UnitCubeMesh, [4, 4, 4], Method()),
    ],
)
def test_the_parts_are_the_true_errors_of_a_smooth_problem(mesh, sizes, method):
    problem, exact = wave(mesh(*sizes))
    result = minimise(problem, method, estimate=True)
    miss, error = result.u - exact, result.error
    assert error.u == pytest.approx(fd.norm(miss) / deviation(exact), rel=0.05)
    assert error.energy == pytest.approx(fd.norm(fd.grad(miss)) / fd.norm(fd.grad(exact)), rel=0.05)
    wrong = stress(problem, result) - fd.grad(exact)
    assert error.stress == pytest.approx(fd.norm(wrong) / fd.norm(fd.grad(exact)), rel=0.05)
    cell = fd.TestFunction(error.by_cell.function_space())
    squares = fd.assemble(fd.inner(fd.grad(miss), fd.grad(miss)) * cell * fd.dx).dat.data_ro
    true = np.sqrt(squares) / fd.norm(fd.grad(exact))
    assert np.linalg.norm(error.by_cell.dat.data_ro - true) < 0.05 * error.energy


def test_it_is_left_out_on_request_and_with_the_papers_penalties():
    problem, _ = wave(fd.UnitSquareMesh(8, 8))
    with_it, without = minimise(problem), minimise(problem, estimate=False)
    assert without.error is None
    assert np.array_equal(with_it.u.dat.data_ro, without.u.dat.data_ro)
    assert minimise(problem, Method(penalty="quadratic")).error is None


@pytest.mark.parametrize("nu", [0.3, 0.4999])
def test_at_a_named_degree_a_poor_result_is_returned_with_a_warning_at_the_users_line(nu):
    problem = cantilever(20, 2, nu)
    with pytest.warns(AccuracyWarning, match=r"accuracy=.*degree=2") as caught:
        result = minimise(problem, Method(degree=1))
    assert [warning.filename for warning in caught] == [__file__]
    assert (result.status, result.method.degree) == ("converged", 1)
    # A part of the true deflection is missing, and the energy norm's square is the same part.
    missing = 1 - fd.assemble(result.u[1] * fd.ds(2)) / (16_000 * (1 - nu))
    assert result.error.u > missing > 0.05
    assert result.error.energy**2 == pytest.approx(missing, rel=0.5)


@pytest.mark.slow
def test_cells_around_a_crowded_vertex_do_not_overlap():
    """Continuous elements of degree 2 have the bore 10.116."""
    problem, bore = tube()
    result = minimise(problem)
    assert bore(result) == pytest.approx(10.116, rel=2e-3)
    assert result.iterations < 30


def test_it_does_not_depend_on_units_place_or_the_kind_of_unknown():
    def error(length, modulus, is_deformation):
        mesh = fd.RectangleMesh(8, 8, length, length)
        mesh.coordinates.dat.data[:] += 100 * length
        x, rubber = fd.SpatialCoordinate(mesh), neo_hookean(modulus, 2 * modulus)
        density = rubber if is_deformation else lambda F: rubber(F + fd.Identity(2))
        held, traction = {1: x if is_deformation else (0, 0)}, {2: (0, 0.1 * modulus)}
        found = minimise(Problem(mesh, density, 2, held, traction=traction)).error
        return found.u, found.energy

    assert error(1e-3, 1e9, True) == pytest.approx(error(1, 1, False), rel=1e-4)


def test_turning_a_solid_leaves_its_energy_error():
    def error(angle):
        mesh = fd.RectangleMesh(10, 2, 5, 1)
        Q = fd.Constant([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        y, pull = Q * fd.SpatialCoordinate(mesh), Q * fd.Constant((0, 1e-3))
        problem = Problem(mesh, neo_hookean(1, 2), 2, {1: y}, traction={2: pull})
        with warnings.catch_warnings(action="ignore"):
            return minimise(problem, initial=y).error.energy

    assert error(1.0) == pytest.approx(error(0.0), rel=0.05)


@pytest.mark.slow
def test_a_jump_beyond_the_quadrature_points_is_not_silent():
    """The soft end has 17% of the compliance. The true error in the energy norm is 0.44."""
    mesh = fd.UnitIntervalMesh(10)
    modulus = fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.998, 100, 1)
    problem = Problem(mesh, lambda F: modulus * fd.inner(F, F) / 2, 2, {1: 0, 2: 1})
    with pytest.warns(AccuracyWarning):
        error = minimise(problem, Method(degree=1)).error
    assert 0.05 < error.u < 0.8
    assert error.energy == pytest.approx(0.44, rel=0.5)
    assert minimise(problem, accuracy=1e-2).energy == pytest.approx(0.5 / 0.01198, rel=1e-3)


def test_a_column_that_is_straight_only_because_it_locks_is_not_silent():
    mesh = fd.RectangleMesh(5, 1, 20, 1, diagonal="crossed")  # symmetric: straight is a saddle
    euler = math.pi**2 * 2 / 12 / 40**2  # ν = 0, E = 2, I = 1/12, and one end is free
    held = {1: fd.SpatialCoordinate(mesh)}
    problem = Problem(mesh, neo_hookean(1, 2 / 3), 2, held, traction={2: (-1.2 * euler, 0)})
    with pytest.warns(AccuracyWarning):
        result = minimise(problem, Method("conforming", 1))
    assert fd.assemble((result.u[1] - 0.5) * fd.ds(2)) == pytest.approx(0, abs=1e-6)
    assert result.error.u > 1


def test_a_yield_stress_takes_the_estimate_fewer_steps_than_the_solve(caplog):
    problem = Problem(fd.UnitSquareMesh(24, 24), bingham, 2, {"on_boundary": 0}, load=10)
    with caplog.at_level("DEBUG", "paper_repro"):
        result = minimise(problem)
    steps = sum("predicted decrease" in message for message in caplog.messages)
    own = result.iterations + result.reference_iterations
    assert own < steps < 2 * own


def test_no_flow_is_exact_only_below_the_true_yield_load():
    """In the unit square that is 2 + √π = 3.77."""
    load = fd.Constant(3.7)
    duct = Problem(fd.UnitSquareMesh(8, 8), bingham, 2, {"on_boundary": 0}, load)
    assert minimise(duct).error.u == minimise(channel(11, 0.999)).error.u == 0
    load.assign(3.85)
    for problem in (duct, channel(11, 1.002)):
        with pytest.warns(AccuracyWarning, match="about 1 in u"):
            assert fd.norm(minimise(problem, Method(degree=1)).u) < 1e-60


@pytest.mark.slow
def test_oblique_walls_give_the_estimate_of_straight_ones():
    def error(angle):
        mesh, Q = turned(fd.UnitSquareMesh(8, 8), angle)
        walls, load = {(1, 3): (0, 0)}, Q @ (1, -2)
        problem = Problem(mesh, linear_elasticity(1, 2), 2, {2: (0, 0)}, load, sliding=walls)
        return minimise(problem).error.u

    assert error(0.5) == pytest.approx(error(0.0), rel=0.05)


def exact_problems():
    mesh, elastic = fd.UnitSquareMesh(8, 8), linear_elasticity(1, 1)
    x, clamped = fd.SpatialCoordinate(mesh), {"on_boundary": (0, 0)}

    return {
        "at rest": (Problem(mesh, neo_hookean(1, 2), 2, {1: x}), None),
        "heated": (Problem(mesh, lambda F: elastic(F - 0.01 * fd.Identity(2)), 2, clamped), None),
        "no flow": (Problem(mesh, bingham, 2, {"on_boundary": 0}, load=3), None),
        "constant": (Problem(mesh, power_density(30), 30, {1: 5}), 5 + fd.sin(9 * x[0])),
        "zero": (Problem(mesh, power_density(3), 3, {1: 0}), fd.sin(9 * x[0])),
        "in a well": (Problem(mesh, power_density(2), 2, potential=lambda u: u**2), 1 + x[0]),
        "turned": (Problem(mesh, elastic, 2, {1: fd.as_vector([-x[1], x[0]]) / 100}), None),
        "affine": (Problem(mesh, power_density(3), 3, {"on_boundary": x[0]}), None),
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", exact_problems())
def test_an_exact_result_has_no_error(name):
    problem, initial = exact_problems()[name]
    error = minimise(problem, initial=initial).error
    assert max(error.u / 100, error.energy, error.stress) < 1e-8


def test_a_result_that_should_be_zero_and_is_not_is_no_exact_one():
    problem, _ = exact_problems()["heated"]
    with pytest.warns(AccuracyWarning):
        assert minimise(problem, Method(degree=1, boundary="penalty")).error.u > 1


def test_an_estimate_that_fails_says_so_and_loses_no_result(tmp_path):
    """The load is undefined only in a strip, which the points of degree 1 happen to miss."""
    mesh = fd.UnitIntervalMesh(4)
    load = fd.sqrt(fd.SpatialCoordinate(mesh)[0] - 0.01)
    with pytest.warns(AccuracyWarning, match="unknown, since"):
        result = minimise(Problem(mesh, power_density(2), 2, {1: 0}, load), Method(degree=1))
    assert (result.status, result.error.u, result.error.energy) == ("converged", math.inf, math.inf)
    result.save(tmp_path / "result.h5")
    assert Result.load(tmp_path / "result.h5").error == result.error


def test_an_estimate_that_runs_out_of_memory_loses_no_result(monkeypatch):
    def continuous_reference(solution):
        raise MemoryError("no room")

    monkeypatch.setattr(estimate, "continuous_reference", continuous_reference)
    with pytest.warns(AccuracyWarning, match="no room"):
        assert minimise(torsion(8), Method(degree=2)).status == "converged"


def test_a_result_knows_its_problem_but_does_not_keep_its_factorisations():
    problem = torsion(8)
    with warnings.catch_warnings(action="ignore"):
        result = minimise(problem)
    assert result.problem is problem
    kept, expected = (
        weakref.ref(discretisation_of(statement_of(problem), result.method)),
        stress(problem, result),
    )
    del problem
    gc.collect()
    assert kept() is None
    assert fd.errornorm(expected, stress(result.problem, result)) < 1e-15
