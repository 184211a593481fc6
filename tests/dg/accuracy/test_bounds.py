"""The true minimum lies between the bounds, and what they cannot cover is refused."""

import firedrake as fd
import numpy as np
import pytest
import sweep_bounds
from hard_problems import bingham, channel, strip, torsion
from meshes import turned, with_sides

from paper_repro import (
    AccuracyWarning,
    Method,
    Problem,
    Result,
    energy_bounds,
    linear_elasticity,
    minimise,
    neo_hookean,
    power_density,
)
from paper_repro.dg.accuracy.bounds.conjugate import Pointwise, duality_gap
from paper_repro.dg.accuracy.bounds.flux import balanced_flux
from paper_repro.dg.problem.problem import statement_of
from paper_repro.dg.results.result import solved_state

HALF_SQUARE = power_density(2, 0.5)
# The torsion of a unit square, by its Fourier series.
TORSION = -sum(
    32 / (np.pi**6 * m * m * n * n * (m * m + n * n))
    for m in range(1, 999, 2)
    for n in range(1, 999, 2)
)


def width_around(minimum, problem, method=None, **options):
    lower, upper = energy_bounds(problem, minimise(problem, method, estimate=False, **options))
    assert lower <= minimum <= upper
    return (upper - lower) / abs(minimum)


# At degree 1 in the plane, where they share their kernels, and one of each other kind.
@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3, 5, 8, 17, 18, 19, 24, 26, 27, 28, 29, 31, 32, 38])
def test_seeded_problems_with_known_minima(seed):
    assert sweep_bounds.enclosed(seed).holds


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2])
def test_the_gap_has_twice_the_order_with_data_that_are_no_polynomials(degree):
    def width(n):
        mesh = fd.UnitSquareMesh(n, n)
        x, y = fd.SpatialCoordinate(mesh)
        exact = fd.exp(x + y)
        held, traction = {(1, 3): exact}, {(2, 4): exact}
        problem = Problem(mesh, HALF_SQUARE, 2, held, -2 * exact, traction)
        square = (np.e**2 - 1) / 2
        return width_around(3 * square**2 - 2 * np.e**2 * square, problem, Method(degree=degree))

    assert np.log2(width(8) / width(16)) > 2 * degree - 0.2


def test_the_flux_balances_the_load_after_a_rough_solve():
    problem = torsion(16)
    result = minimise(problem, linear_solver="iterative", tolerance=1e-2, estimate=False)
    energy, x = solved_state(problem, result)
    x = x + 1e-4 * energy.random_vector()
    sigma, normal = balanced_flux(energy, x, 6).sigma, fd.FacetNormal(problem.mesh)
    assert fd.norm(fd.div(sigma) + 1) < 1e-9
    assert fd.assemble(fd.jump(sigma, normal) ** 2 * fd.dS) < 1e-24
    assert width_around(TORSION, problem, linear_solver="iterative", tolerance=1e-2) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("method", [Method("conforming"), Method(penalty="quadratic")])
def test_other_schemes_have_the_bounds_of_their_own_coefficients(method):
    load = fd.Constant(1)
    problem = Problem(fd.UnitSquareMesh(8, 8), HALF_SQUARE, 2, {"on_boundary": 0}, load)
    result = minimise(problem, method)
    load.assign(5)
    assert energy_bounds(problem, result) == pytest.approx((TORSION, TORSION), rel=0.06)


def test_a_loaded_result_and_a_refined_one(tmp_path):
    problem = torsion(4)
    result = minimise(problem, Method(), accuracy=0.1)
    lower, upper = energy_bounds(problem, result)
    assert 1.02 * TORSION < lower < TORSION < upper < 0.998 * TORSION
    result.save(tmp_path / "result.h5")
    loaded = Result.load(tmp_path / "result.h5")
    again = Problem(loaded.u.function_space().mesh(), HALF_SQUARE, 2, {"on_boundary": 0}, 1)
    assert energy_bounds(again, loaded) == pytest.approx((lower, upper), rel=1e-6)


@pytest.mark.slow
def test_a_line_load_a_support_inside_and_springs():
    mesh = with_sides(fd.UnitSquareMesh(8, 8), 0.5, first=5)
    y = fd.SpatialCoordinate(mesh)[1]
    line = Problem(mesh, HALF_SQUARE, 2, {(1, 2): 0}, traction={5: fd.cos(np.pi * y)})
    assert width_around(-np.tanh(np.pi / 2) / (8 * np.pi), line) < 0.1
    assert width_around(-1 / 24, Problem(mesh, HALF_SQUARE, 2, {5: 0}, load=1)) < 0.03
    springs = {1: lambda u: u**2 / 2}
    sprung = Problem(mesh, HALF_SQUARE, 2, load=1, boundary_potential=springs)
    assert width_around(-1 / 2 - 1 / 6, sprung, linear_solver="iterative") < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("edge", [0.9005, 0.93, 0.998])
def test_a_coefficient_that_jumps_inside_a_cell_even_beyond_its_quadrature_points(edge):
    mesh = fd.UnitSquareMesh(10, 10)
    modulus = fd.conditional(fd.SpatialCoordinate(mesh)[0] < fd.Constant(edge), 100, 1)
    problem = Problem(mesh, lambda F: modulus * HALF_SQUARE(F), 2, {1: 0, 2: 1})
    assert width_around(0.5 / (edge / 100 + 1 - edge), problem) < np.inf


def test_loads_that_jump_or_kink_there():
    mesh = fd.UnitIntervalMesh(2)
    x, c = fd.SpatialCoordinate(mesh)[0], 0.49
    step = Problem(mesh, HALF_SQUARE, 2, {1: 0}, fd.conditional(x > c, 1, 0))
    width_around(-(c * (1 - c) ** 2 + (1 - c) ** 3 / 3) / 2, step)
    ramp = Problem(mesh, HALF_SQUARE, 2, {2: 0}, fd.max_value(0.01 - x, 0))
    with pytest.raises(ValueError, match="between the quadrature points"):
        width_around(-(0.99 * 0.01**4 / 4 + 0.01**5 * 2 / 15) / 2, ramp)


@pytest.mark.slow
def test_a_strip_between_all_quadrature_points():
    mesh, method = fd.UnitIntervalMesh(4), Method(degree=3)
    loaded = Problem(mesh, HALF_SQUARE, 2, {1: 0}, strip(mesh, 100, 0))
    with (
        pytest.warns(AccuracyWarning, match="about 1 in u"),
        pytest.raises(ValueError, match="resolves"),
    ):
        energy_bounds(loaded, minimise(loaded, method))
    bounds = energy_bounds(loaded, minimise(loaded, accuracy=1e-3))
    assert -0.2 < bounds.lower < -(0.3 + 0.01 / 3) / 2 < bounds.upper < -0.1
    modulus = strip(mesh, 1e-3, 1)
    layered = Problem(mesh, lambda F: modulus * HALF_SQUARE(F), 2, {1: 0, 2: 1})
    assert width_around(0.5 / (0.99 + 10), layered, method) < np.inf


@pytest.mark.filterwarnings("ignore::paper_repro.AccuracyWarning")
@pytest.mark.parametrize(("n", "load"), [(4, 1.02), (4, 1.03), (11, 1.01), (40, 1.002)])
def test_a_layer_that_yields_beyond_the_quadrature_points(n, load):
    assert width_around(-((load - 1) ** 3) / (3 * load), channel(n, load)) < np.inf


@pytest.mark.parametrize("power", [0.3, 0.5, 0.95])
def test_a_coefficient_that_vanishes_at_the_boundary(power):
    mesh = fd.UnitIntervalMesh(4)
    weight = fd.SpatialCoordinate(mesh)[0] ** fd.Constant(power)
    problem = Problem(mesh, lambda F: weight * HALF_SQUARE(F), 2, {1: 0, 2: 1})
    assert width_around((1 - power) / 2, problem, Method(degree=2)) < np.inf


@pytest.mark.slow
def test_rollers_and_a_free_body():
    mesh = fd.UnitSquareMesh(8, 8)
    rollers = Problem(mesh, HALF_SQUARE, 2, {1: (0, None), 3: (None, 0)}, (1, 0), {1: (0, 0)})
    assert width_around(-1 / 6, rollers) < 0.01
    free = Problem(mesh, HALF_SQUARE, 2, load=fd.cos(np.pi * fd.SpatialCoordinate(mesh)[0]))
    assert width_around(-1 / (4 * np.pi**2), free) < 0.03


@pytest.mark.parametrize("p", [1.1, 30, None])
def test_the_conjugate_is_never_too_small(p):
    """None is a yield stress, whose supremum lies in a kink."""

    problem = Problem(fd.UnitSquareMesh(4, 4), power_density(p, 1 / p) if p else bingham, p or 2)
    statement = statement_of(problem)
    statement.coefficients.hold(statement.coefficients.present_values())
    points, generator = Pointwise(statement, 4), np.random.default_rng(0)
    F, sigma = 0.6 * generator.standard_normal((2, len(points.weights), 2))
    size = np.linalg.norm(sigma, axis=1)
    conjugate = size ** (p / (p - 1)) * (p - 1) / p if p else (size - 1).clip(0) ** 2 / 2
    true = points.density(F) - (sigma * F).sum(axis=1) + conjugate
    found = duality_gap(points, F, sigma)
    assert (found >= (1 - 1e-4) * true).all()
    assert (found <= true + 3e-3 * (true + true.mean())).all()


def refused():
    mesh, held = fd.UnitSquareMesh(4, 4), {"on_boundary": 0}
    x = fd.SpatialCoordinate(mesh)
    lid = fd.conditional(x[1] > 0.6, 1, 0)
    oblique, _ = turned(fd.UnitSquareMesh(4, 4), 0.5)

    def far_well(F):
        return fd.min_value(fd.inner(F, F), (F[0] - 9) ** 2 + F[1] ** 2 + 1)

    def well(u):
        return (u**2 - 1) ** 2

    return {
        "convex density": Problem(mesh, neo_hookean(1, 2), 2, {1: x}, (0, 0.01)),
        "a convex density": Problem(mesh, far_well, 2, held, 0.01),
        "potential is not convex": Problem(mesh, HALF_SQUARE, 2, {1: 1}, potential=well),
        "linear elasticity": Problem(mesh, linear_elasticity(1, 2), 2, {1: (0, 0)}, (0, 1)),
        "faster than linearly": Problem(mesh, lambda F: (F[0] + F[1]) ** 2, 2, held, 1),
        "meets another support": Problem(mesh, HALF_SQUARE, 2, {1: 0, 3: 1}),
        "jump, or are singular": Problem(mesh, HALF_SQUARE, 2, {"on_boundary": lid}),
        "oblique": Problem(oblique, HALF_SQUARE, 2, {2: (0, 0)}, (1, 1), sliding={1: (0, 0)}),
    }


@pytest.mark.slow
@pytest.mark.parametrize("cause", refused())
def test_refusals_name_their_reason(cause):
    problem = refused()[cause]
    result = minimise(problem, estimate=False)
    with pytest.raises(ValueError, match=cause):
        energy_bounds(problem, result)
