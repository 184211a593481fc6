"""Without a degree from the user, a result is accurate or the call raises."""

import math
import warnings

import firedrake as fd
import numpy as np
import pytest
from hard_problems import cantilever, torsion
from meshes import cook, triangles

from paper_repro import (
    AccuracyError,
    AccuracyWarning,
    Method,
    Penalty,
    Problem,
    Result,
    discrete_energy,
    follow,
    linear_elasticity,
    minimise,
    neo_hookean,
    power_density,
    reaction,
    stress,
)
from paper_repro.dg.accuracy import capacity

pytestmark = pytest.mark.filterwarnings("error::paper_repro.AccuracyWarning")


def test_only_our_penalty_and_continuous_elements_choose_the_degree():
    assert Method().degree == Method("lifted").degree == Method("conforming").degree == "auto"
    assert Method(penalty="linear").degree == Method(penalty=Penalty(), alpha=9).degree == 1
    assert minimise(torsion(8)).method == Method(degree=2, alpha=2)
    assert minimise(torsion(2), estimate=False).method.degree == 2


@pytest.mark.parametrize(("along", "across", "nu"), [(200, 1, 0.3), (20, 4, 0.4999)])
def test_a_thin_beam_bends_as_beam_theory_says(along, across, nu):
    result = minimise(cantilever(along, across, nu))
    assert fd.assemble(result.u[1] * fd.ds(2)) == pytest.approx(16_000 * (1 - nu), rel=0.01)


def test_a_thin_beam_has_the_frequency_of_beam_theory():
    beam = Problem(fd.RectangleMesh(100, 1, 20, 1), linear_elasticity(1, 1.5), 2, {1: (0, 0)})
    expected = 1.875104**4 * 2.6 / 0.91 / 12 / 20**4
    assert minimise(beam).lowest_mode().eigenvalue == pytest.approx(expected, rel=0.01)


def fin(room, cells=10):
    """The temperature falls to that of the room within a hundredth of the length."""
    mesh, density = fd.UnitIntervalMesh(cells), power_density(2, 0.5)
    room = fd.Constant(room)
    return Problem(mesh, density, 2, {1: room + 20}, potential=lambda u: 5000 * (u - room) ** 2)


@pytest.mark.slow
def test_the_degree_rises_until_a_layer_is_resolved_in_any_units():
    celsius, kelvin = minimise(fin(0, 16)), minimise(fin(293.15, 16))
    assert celsius.method.degree == kelvin.method.degree > 3
    assert fd.assemble((kelvin.u - 293.15) * fd.dx) == pytest.approx(0.2, rel=0.01)
    assert kelvin.error.u == pytest.approx(celsius.error.u, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("is_finite", [False, True])
def test_a_rigid_motion_does_not_change_the_error_of_u(is_finite):
    def error(angle, shift):
        mesh, c, s = fd.RectangleMesh(10, 2, 5, 1), math.cos(angle), math.sin(angle)
        Q = fd.Constant([[c, -s], [s, c]] if is_finite else [[0, -angle], [angle, 0]])
        moved, pull = Q * fd.SpatialCoordinate(mesh) + fd.Constant(shift), fd.Constant((0, 1e-3))
        density = neo_hookean(1, 2) if is_finite else linear_elasticity(1, 1)
        problem = Problem(
            mesh, density, 2, {1: moved}, traction={2: Q * pull if is_finite else pull}
        )
        return minimise(problem, initial=moved).error.u

    assert error(1.0, (30, -70)) == pytest.approx(error(0.0, (0, 0)), rel=0.01)


@pytest.mark.slow
def test_a_free_expansion_does_not_hide_the_error_of_the_stress():
    """By beam theory, the reaction is 12 E I δ / L³, with E = 8 / 3 in plane strain."""
    mesh, solid, heat = fd.RectangleMesh(2, 1, 20, 1), linear_elasticity(1, 1), 1e-3
    grown = heat * fd.SpatialCoordinate(mesh)
    held = {1: grown, 2: grown + fd.Constant((0, 1e-3))}
    beam = Problem(mesh, lambda F: solid(F - heat * fd.Identity(2)), 2, held)
    assert reaction(beam, minimise(beam), 2)[1] == pytest.approx(8 / 3 * 1e-3 / 20**3, rel=0.04)


def test_a_body_that_expands_without_stress_has_a_result():
    """A harmonic temperature strains a plane body without stressing it."""
    mesh, solid = fd.UnitSquareMesh(8, 8), linear_elasticity(1, 1)
    x, y = fd.SpatialCoordinate(mesh)
    heat, exact = fd.exp(x) * fd.cos(y), fd.exp(x) * fd.as_vector([fd.cos(y), fd.sin(y)])

    def density(F):
        return solid(F - heat * fd.Identity(2))

    result = minimise(Problem(mesh, density, 2, {1: exact}, unknown="displacement"))
    assert fd.norm(result.u - exact) < 1e-6


def checkerboard(n, contrast):
    """By Keller and Dykhne, the conductivity of a checkerboard is the geometric mean, here 1."""
    mesh = fd.UnitSquareMesh(n, n, diagonal="right")
    x, y = fd.SpatialCoordinate(mesh)
    k = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    k.interpolate(fd.conditional((x - 0.5) * (y - 0.5) > 0, contrast**0.5, contrast**-0.5))
    return Problem(mesh, power_density(2, k / 2), 2, {1: 0, 2: 1})


@pytest.mark.slow
@pytest.mark.parametrize(("n", "contrast", "degree"), [(8, 9, 2), (96, 30, 2), (32, 100, 4)])
def test_the_estimate_sees_that_the_reference_gains_little_at_a_singularity(n, contrast, degree):
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        result = minimise(checkerboard(n, contrast), Method(degree=degree))
    assert result.error.energy == pytest.approx((2 * result.energy - 1) ** 0.5, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("n", [4, 32])
def test_where_no_degree_will_do_the_error_holds_the_best_result_and_the_remedy(n):
    board = checkerboard(n, 100)
    with pytest.raises(AccuracyError, match=r"up to 6 .* accuracy=0.02 .* Method\(degree=") as no:
        minimise(board)
    best = no.value.result
    assert (best.status, best.u.function_space().mesh()) == ("converged", board.mesh)
    assert not best.error.is_accurate
    assert abs(reaction(board, best, 2) - 1) > 0.04
    with pytest.warns(AccuracyWarning):
        assert minimise(board, best.method).energy == pytest.approx(best.energy)


def test_the_memory_limits_the_degree(monkeypatch):
    def with_room_for(unknowns, problem, per_cell):
        row = (problem.mesh.geometric_dimension + 2) * per_cell
        memory = capacity._BYTES_FOR_MULTIGRID * row * unknowns
        monkeypatch.setattr(capacity, "usable_memory", lambda comm: memory)
        return minimise(problem)

    assert with_room_for(4000, torsion(32), 6).method.degree == 1  # degree 2 has 12,288
    with pytest.raises(AccuracyError, match="degree 3 does not fit the memory"):
        with_room_for(35, fin(0), 3)


def twisted_ring(kappa):
    """The boundary fixes the area, so that the true mean of κ (J - 1) is zero."""
    n, layers = 24, 3
    radii, angles = np.linspace(1, 2, layers + 1), np.arange(n) * 2 * np.pi / n
    here = np.arange(len(radii) * n).reshape(-1, n)
    ahead = np.roll(here, -1, axis=1)
    cells = [(here[:-1], here[1:], ahead[1:]), (here[:-1], ahead[1:], ahead[:-1])]
    mesh = triangles(
        np.vstack([r * np.column_stack([np.cos(angles), np.sin(angles)]) for r in radii]),
        np.vstack([np.stack(corners, axis=-1).reshape(-1, 3) for corners in cells]),
    )
    x, c, s = fd.SpatialCoordinate(mesh), math.cos(0.2), math.sin(0.2)
    turned = fd.conditional(fd.dot(x, x) < 2, fd.Constant([[c, -s], [s, c]]) * x, x)
    return Problem(mesh, neo_hookean(1, kappa), 2, {"on_boundary": turned})


@pytest.mark.slow
def test_the_error_of_the_stress_sees_a_false_pressure():
    ring = twisted_ring(1e5)
    with pytest.warns(AccuracyWarning):
        poor = minimise(ring, Method(degree=1))
    true = stress(ring, good := minimise(ring))
    error = fd.norm(stress(ring, poor) - true) / fd.norm(true)
    assert error > 1
    assert poor.error.stress == pytest.approx(error, rel=0.5)
    assert abs(1e5 * fd.assemble((fd.det(fd.grad(good.u)) - 1) * fd.dx)) < 0.1 * fd.norm(true)


def test_in_rubber_the_reference_is_returned():
    problem = Problem(
        cook(fd.UnitSquareMesh(16, 16)), linear_elasticity(1, 5000), 2, {1: (0, 0)}, load=(0, 1)
    )
    result, lower = minimise(problem), minimise(problem, Method(degree=2))
    assert (result.method.degree, result.error) == (3, lower.error)
    assert result.energy == pytest.approx(minimise(problem, Method(degree=3)).energy, rel=1e-10)


@pytest.mark.slow
def test_a_path_has_the_degree_that_its_hardest_value_needs():
    mesh, rate = fd.UnitIntervalMesh(10), fd.Constant(1.0)
    bar = Problem(mesh, power_density(2, 0.5), 2, {1: 1}, potential=lambda u: rate**2 * u**2 / 2)
    path = follow(bar, rate, [1, 30])
    assert path[0].method.degree == path[1].method.degree > 2
    assert path.forces(1) == pytest.approx([math.tanh(1), 30], rel=0.01)
    with pytest.raises(AccuracyError, match=r"1 of 2 values of the path, .* at 1000") as no:
        follow(bar, rate, [1, 1000])
    assert (len(no.value.path), float(rate)) == (2, 1)


def test_only_an_energy_that_is_known_to_be_convex_has_a_global_minimiser(tmp_path):
    mesh = fd.UnitIntervalMesh(16)

    def printed(density, **more):
        return str(minimise(Problem(mesh, density, 2, {1: 1}, load=1, **more)))

    assert "global minimiser" in printed(power_density(2.5))
    assert "global minimiser" in printed(lambda F: 3 * F[0] ** 2, potential=lambda u: u * u / 2)
    assert "local minimiser" in printed(lambda F: (F[0] ** 2 + 1) ** 2 - F[0] ** 3)
    assert "local minimiser" in printed(power_density(2), potential=lambda u: (u**2 - 1) ** 2)
    assert "local minimiser" in printed(lambda F, u: (1 + u**2) * F[0] ** 2)
    minimise(torsion(8)).save(tmp_path / "u.h5")
    assert "global minimiser" in str(Result.load(tmp_path / "u.h5"))


def test_the_minimiser_does_not_depend_on_the_route():
    mesh = cook(fd.UnitSquareMesh(4, 4))
    x, method = fd.SpatialCoordinate(mesh), Method(degree=3)
    problem = Problem(mesh, neo_hookean(1, 1e6), 2, {1: x}, traction={2: (0, 0.05)})
    first = minimise(problem, method, estimate=False)
    for route in ({"load_steps": 3}, {"initial": x + 0.9 * (first.u - x)}, {"initial": x}):
        other = minimise(problem, method, estimate=False, **route)
        assert other.method == first.method
        assert fd.norm(other.u - first.u) < 1e-6 * fd.norm(first.u - x)
    assert discrete_energy(problem, Method(), first.u) == pytest.approx(first.energy, rel=1e-9)


@pytest.mark.parametrize("degree", [1, 2])
def test_alpha_holds_rubber_under_a_pressure_of_2000_shear_moduli(degree):
    mesh = fd.UnitSquareMesh(6, 6, diagonal="crossed")
    x, stretch = fd.SpatialCoordinate(mesh), 0.99
    problem = Problem(mesh, neo_hookean(1, 1e5), 2, {"on_boundary": stretch * x})
    ripple = 1e-4 * fd.sin(9 * x[0] + 5 * x[1]) * x
    result = minimise(problem, Method(degree=degree), stretch * x + ripple, estimate=False)
    assert fd.assemble(stress(problem, result)[0, 0] * fd.dx) == pytest.approx(-1990, rel=0.01)
    assert fd.norm(result.u - stretch * x, "H1") < 1e-8
    assert result.method.alpha == 2048


@pytest.mark.slow
def test_a_strut_of_two_cells_is_not_returned_straight_above_its_buckling_load():
    mesh = fd.RectangleMesh(1, 1, 40, 1)
    x, modulus = fd.SpatialCoordinate(mesh), 2.8  # in plane strain, for μ = 1 and κ = 2
    euler = np.pi**2 * modulus / 12 / 80**2
    strut = Problem(mesh, neo_hookean(1, 2), 2, {1: x}, traction={2: (-1.03 * euler, 0)})
    with pytest.raises(AccuracyError) as no:
        minimise(strut)
    assert abs(fd.assemble((no.value.result.u - x)[1] * fd.ds(2))) > 10
