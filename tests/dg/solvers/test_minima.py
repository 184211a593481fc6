"""`converged` means a minimum: the one that belongs to the start, with its forces in balance.

Values without a formula are those of continuous elements of high degree.
"""

import firedrake as fd
import numpy as np
import pytest
from hard_problems import bingham
from scipy.integrate import quad
from scipy.optimize import brentq

from paper_repro import (
    Method,
    Problem,
    linear_elasticity,
    minimise,
    neo_hookean,
    power_density,
    reaction,
)

HALF_SQUARE = power_density(2, 0.5)


def where(mesh, condition, inside, outside):
    field = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    return field.interpolate(fd.conditional(condition, fd.Constant(inside), fd.Constant(outside)))


@pytest.mark.slow
def test_a_rubber_column_buckles():
    ends = {1: (0, None), 2: (8, None)}
    problem = Problem(fd.RectangleMesh(40, 4, 10, 1), neo_hookean(1, 1000), 2, ends)
    assert reaction(problem, minimise(problem), 1)[0] == pytest.approx(0.036, rel=0.1)


@pytest.mark.parametrize("length", [30, 300])
def test_a_slender_column_bears_only_eulers_load(length):
    """At 300, its negative eigenvalue is below 1e-8 of its stiffness."""
    mesh = fd.RectangleMesh(length, 1, length, 1, diagonal="crossed")
    x = fd.SpatialCoordinate(mesh)
    critical = np.pi**2 / (3 * length**2)
    ends = {1: x, 2: x - fd.Constant((3 * critical * length, 0))}
    problem = Problem(mesh, neo_hookean(1, 2 / 3), 2, ends)  # Young's modulus is 2
    force = reaction(problem, minimise(problem, Method("conforming", degree=2)), 1)[0]
    assert force == pytest.approx(2 * critical, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("length", "bulk", "spring"),
    [(100, 1e5, 0), (300, 5e3, 0), (1000, 5e3, 0), (1500, 5e3, 0), (100, 1e5, 1e-12)],
)
def test_a_rubber_column_that_can_slide_buckles(length, bulk, spring):
    """At twice Euler's strain. No straight step from its saddle gains more than rounding."""
    mesh, strain = fd.RectangleMesh(length, 1, length, 1), np.pi**2 / (6 * length**2)
    ends = {1: (0, None), 2: ((1 - strain) * length, None)}
    potential = (lambda u: spring * u[1] ** 2) if spring else None
    problem = Problem(mesh, neo_hookean(1, bulk), 2, ends, potential=potential)
    straight = 2 * strain**2 * length
    result = minimise(problem, Method(degree=2), estimate=False)
    assert result.energy == pytest.approx(0.75 * straight, rel=0.01)


@pytest.mark.slow
def test_a_column_that_can_turn_about_its_axis_buckles():
    mesh, strain = fd.BoxMesh(10, 1, 1, 100, 1, 1.5), np.pi**2 / 6e4
    ends = {1: (0, None, None), 2: ((1 - strain) * 100, None, None)}
    result = minimise(Problem(mesh, neo_hookean(1, 1e5), 2, ends), Method(degree=2), estimate=False)
    straight = 1.5 * strain**2 * 150
    assert 0.75 * straight < result.energy < 0.99 * straight  # so coarse a mesh is too stiff


def test_a_free_translation_does_not_slow_a_slender_beam():
    mesh, wave, size = fd.RectangleMesh(300, 1, 300, 1), 2 * np.pi / 300, 1e-10
    load = fd.as_vector([0, size * fd.cos(wave * fd.SpatialCoordinate(mesh)[0])])
    problem = Problem(mesh, linear_elasticity(1, 1e5), 2, {1: (0, None), 2: (0, None)}, load=load)
    result = minimise(problem, Method(degree=2), estimate=False, max_iterations=10)
    assert result.energy == pytest.approx(-(size**2) * 300 * 3 / 4 / wave**4, rel=0.01, abs=0)


@pytest.mark.parametrize(
    "options",
    [
        {"pc_factor_mat_solver_type": "petsc", "pc_factor_shift_type": "positive_definite"},
        {"mat_mumps_icntl_24": 1, "mat_mumps_cntl_3": 1e3},
        {"pc_type": "ilu"},
    ],
)
def test_no_option_hides_a_saddle(options):
    problem = Problem(
        fd.UnitSquareMesh(8, 8),
        HALF_SQUARE,
        2,
        {"on_boundary": 0},
        potential=lambda u: 10 * (u**2 - 1) ** 2,
    )
    result = minimise(problem, initial=0, continuation=False, petsc_options=options)
    assert result.energy == pytest.approx(8.8, rel=0.01)  # the saddle has 10


def test_an_arch_stays_snapped_while_it_is_unloaded():
    mesh = fd.RectangleMesh(40, 4, 10, 0.2)
    points = mesh.coordinates.dat.data
    points[:, 1] += 0.3 * (1 - np.cos(2 * np.pi * points[:, 0] / 10))
    x, weight = fd.SpatialCoordinate(mesh), fd.Constant(0)

    def density(F):
        strain = (F.T * F - fd.Identity(2)) / 2
        return fd.inner(strain, strain) + fd.tr(strain) ** 2 / 2

    problem, y = Problem(mesh, density, 4, {(1, 2): x}, load=(0, -weight)), None
    for value in (1.5e-3, *np.arange(30, 5, -1) * 2e-5):
        weight.assign(value)
        y = minimise(problem, initial=y).u
    assert -fd.assemble((y - x)[1] * fd.dx) / 2 == pytest.approx(0.57, rel=0.02)


@pytest.mark.parametrize("offset", [0, 1e4])
def test_the_higher_well_is_kept(offset):
    centre = fd.Constant(offset)

    def wells(u):
        return ((u - centre) ** 2 - 1) ** 2 + 0.5 * (u - centre)

    problem = Problem(fd.UnitSquareMesh(4, 4), HALF_SQUARE, 2, potential=wells)
    found = fd.assemble(minimise(problem, initial=offset + 1.1).u * fd.dx) - offset
    assert found == pytest.approx(np.roots([4, 0, -4, 0.5]).max())


@pytest.mark.slow
def test_a_rubber_does_not_jam_at_its_limit_of_stretch():
    def gent(F):
        J = fd.det(F)
        return -5 * fd.ln(1 - (fd.inner(F, F) - 2) / 10) - fd.ln(J) + 500 * (J - 1) ** 2

    mesh = fd.UnitSquareMesh(8, 8)
    x = fd.SpatialCoordinate(mesh)
    problem = Problem(mesh, gent, 2, {1: x, 2: fd.as_vector([fd.Constant(3.2), x[1]])})
    result = minimise(problem, Method(degree=3), load_steps=8, estimate=False, tolerance=1e-14)
    assert result.energy == pytest.approx(76.8, rel=1e-2)  # this mesh's; jammed, it has far more
    # The test for convergence balances the forces to 100 √tolerance.
    assert abs(reaction(problem, result, (1, 2))).max() < 1e-5 * reaction(problem, result, 2)[0]


def test_a_potential_with_a_domain():
    def well(c):
        return c * fd.ln(c) + (1 - c) * fd.ln(1 - c) + 6 * c * (1 - c)

    ends = {1: 0.00255, 2: 1 - 0.00255}
    problem = Problem(fd.UnitIntervalMesh(100), power_density(2, 0.005), 2, ends, potential=well)
    assert minimise(problem).energy == pytest.approx(0.0922, rel=3e-3)


@pytest.mark.parametrize("chi", [8, 10])
def test_phases_that_are_nearly_pure(chi):
    """The energy of an interface is ∫ 2 √(κ (V - V₀)) dc."""

    def well(c, ln=np.log, chi=chi):
        return c * ln(c) + (1 - c) * ln(1 - c) + chi * c * (1 - c)

    pure = brentq(lambda c: np.log(c / (1 - c)) + chi * (1 - 2 * c), 1e-9, 0.4)
    tension = quad(lambda c: 2 * np.sqrt(0.005 * abs(well(c) - well(pure))), pure, 1 - pure)[0]
    problem = Problem(
        fd.UnitIntervalMesh(400),
        power_density(2, 0.005),
        2,
        {1: pure, 2: 1 - pure},
        potential=lambda c: well(c, fd.ln, fd.Constant(chi)),
    )
    assert minimise(problem).energy == pytest.approx(well(pure) + tension, rel=1e-3)


def test_a_column_whose_buckling_is_lost_in_rounding_is_refused():
    mesh = fd.RectangleMesh(400, 1, 4000, 1)
    with pytest.raises(ValueError, match=r"4,001 times as long as thick.*too slender"):
        minimise(Problem(mesh, neo_hookean(1, 5000), 2, {1: fd.SpatialCoordinate(mesh)}))


@pytest.mark.parametrize("yield_stress", [0.3, 10])
def test_a_bingham_fluid_does_not_flow_below_its_yield_stress(yield_stress):
    """In a unit square it flows once that is below 0.265."""

    def density(F):
        return fd.inner(F, F) / 2 + fd.Constant(yield_stress) * fd.sqrt(fd.inner(F, F))

    problem = Problem(fd.UnitSquareMesh(16, 16), density, 2, {"on_boundary": 0}, load=1)
    assert abs(fd.assemble(minimise(problem).u * fd.dx)) < 1e-12


@pytest.mark.parametrize("load", [4.2, 4.4])
def test_degree_3_flows_where_linear_elements_are_rigid(load):
    problem = Problem(fd.UnitSquareMesh(8, 8), bingham, 2, {"on_boundary": 0}, load)
    result, continuous = (
        minimise(problem, Method(scheme, 3), estimate=False)
        for scheme in ("projected", "conforming")
    )
    assert 1.03 * continuous.energy < result.energy <= continuous.energy < -3e-4


def test_a_huge_energy_is_not_an_unbounded_one():
    p, load = 1.1, 1e6
    problem = Problem(fd.UnitSquareMesh(12, 12), power_density(p, 1 / p), p, {(1, 2): 0}, load)
    q = p / (p - 1)
    assert minimise(problem).energy == pytest.approx(-((load / 2) ** q) / (q * (q + 1)), rel=0.15)


@pytest.mark.parametrize(("p", "left", "right"), [(1.2, 100, 1), (1.2, 1, 100), (1.6, 1e6, 1)])
def test_reactions_balance_the_loads_for_small_p(p, left, right):
    mesh = fd.UnitSquareMesh(12, 12)
    k = where(mesh, fd.SpatialCoordinate(mesh)[0] < 0.5, left, right)
    problem = Problem(mesh, power_density(p, k / p), p, {1: 0}, traction={2: 1})
    assert reaction(problem, minimise(problem), 1) == pytest.approx(-1, rel=1e-5)


def test_the_reaction_of_a_steel_beam_one_millimetre_long():
    mesh = fd.RectangleMesh(200, 20, 1e-3, 1e-4)
    clamp = {1: fd.SpatialCoordinate(mesh)}
    problem = Problem(mesh, neo_hookean(8e10, 1.6e11), 2, clamp, load=(0, -7.8e4))
    assert reaction(problem, minimise(problem), 1)[1] == pytest.approx(7.8e-3, rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("penalty", ["linear", "quadratic"])
@pytest.mark.parametrize("load", [0, 1e-20, 1e-4])
def test_the_automatic_alpha_where_the_gradient_vanishes(penalty, load):
    def density(F):
        return fd.inner(F, F) / 2 + fd.inner(F, F) ** 2 / 4

    problem = Problem(fd.UnitSquareMesh(8, 8), density, 4, {"on_boundary": 0}, load=load)
    result = minimise(problem, Method(penalty=penalty))
    assert result.method.alpha < 1e4
    assert fd.assemble(result.u * fd.dx) == pytest.approx(0.0351443 * load, rel=0.06, abs=0)


@pytest.mark.slow
def test_multigrid_gives_way_at_stiff_inclusions():
    mesh = fd.UnitSquareMesh(48, 48)
    x = fd.SpatialCoordinate(mesh)
    mu = where(mesh, fd.And(fd.cos(8 * fd.pi * x[0]) < 0, fd.cos(8 * fd.pi * x[1]) < 0), 1e8, 1)
    problem = Problem(mesh, linear_elasticity(mu, 1.5 * mu), 2, {1: (0, 0)}, load=(0, -1))
    result = minimise(problem)
    assert result.energy == pytest.approx(minimise(problem, linear_solver="direct").energy)
    assert result.iterations < 20


@pytest.mark.parametrize("levels", [[1], [0], [0, 1]])
def test_a_hierarchy_that_was_moved(levels):
    hierarchy = fd.MeshHierarchy(fd.UnitSquareMesh(16, 16), 1)
    problem = Problem(hierarchy[-1], HALF_SQUARE, 2, {"on_boundary": 0}, load=1)
    assert minimise(problem).energy == pytest.approx(-0.01757, rel=0.005)
    for level in levels:
        hierarchy[level].coordinates.dat.data[:, 0] *= 2
        hierarchy[level].coordinates.dat.data[:] += 5
    assert minimise(problem).energy == pytest.approx(
        -0.0572 if 1 in levels else -0.01757, rel=0.005
    )


@pytest.mark.parametrize("constant", [0, 1e13])
def test_a_kink_is_not_taken_for_rounding(constant):
    """A Bingham fluid in a pipe: far beyond a step, its energy is quadratic again."""

    def density(F):
        return fd.inner(F, F) / 2 + 0.2 * fd.sqrt(fd.inner(F, F)) + fd.Constant(constant)

    problem = Problem(fd.UnitDiskMesh(3), density, 2, {"on_boundary": 0}, load=1)
    flow = np.pi / 8 * (1 - 4 / 3 * 0.4 + 0.4**4 / 3)  # Buckingham's formula
    assert fd.assemble(minimise(problem).u * fd.dx) == pytest.approx(flow, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("p", "load"), [(1.1, 1e-4), (1.5, 1), (10, 1e-4)])
def test_a_rough_start_reaches_the_one_minimiser(p, load):
    mesh = fd.UnitSquareMesh(8, 8)
    rough = fd.Function(fd.FunctionSpace(mesh, "DG", 1))
    rough.dat.data[:] = np.random.default_rng(0).standard_normal(len(rough.dat.data))
    problem = Problem(mesh, power_density(p, 1 / p), p, {"on_boundary": 0}, load=load)
    expected = minimise(problem).energy
    assert minimise(problem, initial=rough).energy == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("size", [0.7, 1.3])
def test_a_beam_forgets_a_poor_start(size):
    mesh = fd.RectangleMesh(24, 4, 6, 1)
    x = fd.SpatialCoordinate(mesh)
    problem = Problem(mesh, neo_hookean(1, 2), 2, {1: x}, traction={2: (0, -0.05)})
    expected = minimise(problem).energy
    assert minimise(problem, initial=size * x).energy == pytest.approx(expected, rel=1e-8)


def slope_of(result):
    return fd.assemble(result.u.dx(0) * fd.dx)


@pytest.mark.parametrize("method", [Method(), Method("conforming")])
def test_a_top_without_curvature_is_left(method):
    def density(F):
        return fd.inner(F, F) ** 3 / 6 - fd.inner(F, F) ** 2 / 4

    def potential(u):
        return u**4 - 100 * abs(u) ** 3 / 3

    mesh, ends = fd.UnitIntervalMesh(20), {"on_boundary": 0}
    assert minimise(Problem(mesh, density, 6, ends), method).energy < -1 / 13  # at best -1/12
    problem = Problem(mesh, power_density(3, 1 / 3), 3, ends, potential=potential)
    assert minimise(problem, method).energy < -1e4


def test_a_bar_is_not_pushed_through_itself():
    mesh = fd.UnitIntervalMesh(10)
    problem = Problem(mesh, lambda F: F[0] ** 2 / 2 + 1 / F[0], 2, {1: 0}, traction={2: -5})
    assert slope_of(minimise(problem)) == pytest.approx(brentq(lambda F: F - F**-2 + 5, 0.1, 1))


@pytest.mark.slow
@pytest.mark.parametrize("cells", [5, 20])
def test_a_bar_with_two_wells_has_hysteresis(cells):
    mesh, pull = fd.UnitIntervalMesh(cells), fd.Constant(0)
    problem = Problem(mesh, lambda F: (F[0] ** 2 - 1) ** 2 / 4, 4, {1: 0}, traction={2: pull})
    u = -fd.SpatialCoordinate(mesh)[0]
    for value in (0.15, 0, 0.2, *np.linspace(-1, 0.38, 70)):
        pull.assign(value)
        result = minimise(problem, initial=u)
        roots, u = np.roots([1, 0, -1, -value]), result.u
        assert slope_of(result) == pytest.approx(roots[abs(roots.imag) < 1e-9].real.min())


def test_boundary_values_far_below_the_start():
    mesh = fd.UnitIntervalMesh(20)
    problem, x = Problem(mesh, power_density(4), 4, {1: 0, 2: 1e-7}), fd.SpatialCoordinate(mesh)[0]
    assert fd.errornorm(1e-7 * x, minimise(problem, initial=fd.sin(fd.pi * x)).u) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("method", [Method(), Method("conforming")])
@pytest.mark.parametrize(
    ("pull", "load", "tip"), [(0.999, 0, 0), (1.00001, 0, 1e-5), (0, 1.05, 0.05**2 / 2.1)]
)
def test_a_bar_at_its_yield_stress(pull, load, tip, method):
    def density(F):
        return fd.inner(F, F) / 2 + fd.sqrt(fd.inner(F, F))

    problem = Problem(fd.UnitIntervalMesh(210), density, 2, {1: 0}, load, traction={2: pull})
    assert slope_of(minimise(problem, method)) == pytest.approx(tip, rel=1e-3, abs=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("penalty", ["linear", "quadratic"])
@pytest.mark.parametrize("p", [1.5, 3])
@pytest.mark.parametrize("value", [0, 5])
def test_the_papers_penalties_at_a_constant(penalty, p, value):
    problem = Problem(fd.UnitSquareMesh(4, 4), power_density(p), p, {"on_boundary": value})
    assert fd.norm(minimise(problem, Method(penalty=penalty)).u - fd.Constant(value)) < 1e-10


@pytest.mark.parametrize("continuation", [True, False])
def test_the_linear_penalty_to_rest_and_from_next_to_it(continuation):
    mesh, load, method = fd.UnitSquareMesh(4, 4), fd.Constant(1), Method(penalty="linear", alpha=80)
    problem = Problem(mesh, power_density(2), 2, {"on_boundary": 0}, load)
    loaded = minimise(problem, method)
    faint = fd.Function(loaded.u.function_space()).assign(1e-60 * loaded.u)
    again = minimise(problem, method, faint, continuation=continuation)
    assert again.energy == pytest.approx(loaded.energy, rel=1e-8)
    load.assign(0)
    assert fd.norm(minimise(problem, method, loaded, continuation=continuation).u) < 1e-10


@pytest.mark.slow
def test_alpha_falls_with_the_false_pressures_of_a_locked_guess():
    """If α stayed as large as the initial guess asks, Newton's method would not converge."""
    mesh = fd.UnitSquareMesh(12, 12)
    x = fd.SpatialCoordinate(mesh)
    problem = Problem(mesh, neo_hookean(1, 1e6), 2, {1: x, 2: x + fd.Constant((-0.05, 0.2))})
    assert minimise(problem, Method(degree=2), estimate=False).method.alpha == 2
