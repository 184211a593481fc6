"""A result is a minimiser among the states that make sense, or the call raises."""

import warnings

import firedrake as fd
import numpy as np
import pytest
from scipy.optimize import brentq
from ufl import as_vector, conditional, det, dev, dot, grad, inner, sqrt, sym, tr

from paper_repro import (
    Method,
    MinimisationError,
    Problem,
    follow,
    linear_elasticity,
    minimise,
    neo_hookean,
    power_density,
    reaction,
)

HALF_SQUARE = power_density(2, 0.5)


def mean(value, result, marker=None):
    mesh = result.problem.mesh
    over = fd.dx(mesh) if marker is None else fd.ds(marker, domain=mesh)
    return fd.assemble(value * over) / fd.assemble(fd.Constant(1) * over)


@pytest.mark.parametrize(
    "barrier",
    [
        lambda gap: 1e-6 / gap**2,
        lambda gap: 1e-6 * gap ** fd.Constant(-2),
        lambda gap: conditional(gap < 0.05, 1e-6 / (gap * gap) - 4e-4, 0),
    ],
)
def test_a_bar_stops_at_a_barrier(barrier):
    stop = {2: lambda u: barrier(0.1 - u)}
    bar = Problem(
        fd.UnitIntervalMesh(8), HALF_SQUARE, 2, {1: 0}, None, {2: 1}, boundary_potential=stop
    )
    end = brentq(lambda u: u - 1 + 2e-6 / (0.1 - u) ** 3, 0, 0.099)
    assert mean((result := minimise(bar)).u, result, 2) == pytest.approx(end, rel=1e-6)
    beyond = minimise(bar, initial=0.5)
    assert mean(beyond.u, beyond, 2) == pytest.approx(1, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("barrier", "pull", "end"),
    [
        (lambda u: 1e-3 / fd.cos(u) ** 2, 6, 1.4945),
        (lambda u: 1e-3 * fd.tan(u) ** 2, 12, 1.5132),
        (lambda u: 1e-3 / (1 - (u - 2) ** 2) ** 2, 5, 0.9506),
        (lambda u: 1e-3 / (1 - fd.cos(1 - u)), 3, 0.8765),
        (lambda u: 2e-3 / (1 - 2 * u + u**2), 3, 0.8765),
    ],
)
def test_no_step_passes_two_poles_or_a_double_zero(barrier, pull, end):
    """The ends solve u + B'(u) = pull, below the first pole."""
    terms = {"traction": {2: pull}, "boundary_potential": {2: barrier}}
    result = minimise(Problem(fd.UnitIntervalMesh(8), HALF_SQUARE, 2, {1: 0}, **terms))
    assert mean(result.u, result, 2) == pytest.approx(end, abs=2e-4)


def test_a_strong_load_between_poles_has_a_minimiser():
    terms = {"load": 100, "potential": lambda u: fd.tan(u) ** 2}
    result = minimise(Problem(fd.UnitIntervalMesh(8), HALF_SQUARE, 2, **terms))
    true = brentq(lambda u: 2 * np.tan(u) / np.cos(u) ** 2 - 100, 0, 1.5)
    assert mean(result.u, result) == pytest.approx(true)


def test_a_bar_that_is_crushed_through_itself_raises():
    terms = {"traction": {2: (-0.25,)}, "unknown": "deformation"}
    bar = Problem(
        fd.UnitIntervalMesh(8), lambda F: (F[0, 0] ** 2 - 1) ** 2 / 8, 4, {1: (0,)}, **terms
    )
    with pytest.raises(MinimisationError, match="inverted cells"):
        minimise(bar)


def test_a_gradient_stays_below_its_pole():
    def density(F):
        return inner(F, F) / 2 + 1e-3 / (1 - inner(F, F))

    result = minimise(Problem(fd.UnitSquareMesh(2, 2), density, 2, {1: 0}, traction={2: 3}))
    slope = brentq(lambda F: F + 2e-3 * F / (1 - F * F) ** 2 - 3, 0, 0.9999)
    assert mean(result.u, result, 2) == pytest.approx(slope, rel=1e-6)


def plate(voltage):
    voltage = fd.Constant(voltage)
    return Problem(
        fd.UnitIntervalMesh(8), HALF_SQUARE, 2, potential=lambda u: u**2 / 2 - voltage / (1 - u)
    )


@pytest.mark.parametrize("voltage", [0.05, 0.14, 0.148])
def test_a_plate_rests_below_pull_in(voltage):
    true = brentq(lambda u: u * (1 - u) ** 2 - voltage, 0, 1 / 3)
    assert mean((result := minimise(plate(voltage))).u, result) == pytest.approx(true, rel=1e-5)


@pytest.mark.parametrize("voltage", [0.149, 0.2, 30])
def test_beyond_pull_in_there_is_no_minimiser(voltage):
    with pytest.raises(MinimisationError, match=r"unbounded.*no minimiser exists on this side"):
        minimise(plate(voltage))


def test_boundary_values_choose_the_side_of_a_pole_at_rest():
    film = Problem(
        fd.UnitIntervalMesh(16),
        HALF_SQUARE,
        2,
        {1: 1},
        None,
        {2: -3},
        potential=lambda u: 0.1 / u**2,
    )
    assert minimise(film, Method(degree=2), estimate=False).u.dat.data_ro.min() > 0


def test_a_start_on_both_sides_of_a_pole_is_refused():
    problem = plate(0.1)
    with pytest.raises(ValueError, match="both sides of a pole"):
        minimise(problem, initial=2 * fd.SpatialCoordinate(problem.mesh)[0])


@pytest.mark.parametrize("cells", [2, 4, 7])
@pytest.mark.parametrize("pull", [1.42, 1.6, 2, 5, 100])
def test_a_plastic_body_beyond_its_limit_load_is_unbounded(cells, pull):
    def plastic(F):
        square = inner(dev(sym(F)), dev(sym(F)))
        return tr(F) ** 2 + conditional(square < 1, square / 2, sqrt(square) - 0.5)

    rollers, mesh = {1: (0, None), 3: (None, 0)}, fd.UnitSquareMesh(cells, cells)
    with pytest.raises(MinimisationError) as caught:
        minimise(Problem(mesh, plastic, 2, rollers, traction={2: (pull, 0)}))
    assert caught.value.result.status == "unbounded"


def saint_venant(H):
    strain = sym(H) + H.T * H / 2
    return inner(strain, strain) + tr(strain) ** 2 / 2


@pytest.mark.parametrize(("angle", "initial"), [(45, None), (80, None), (80, (0, 0))])
def test_a_square_turns_with_its_edge(angle, initial):
    mesh, c, s = fd.UnitSquareMesh(8, 8), np.cos(np.radians(angle)), np.sin(np.radians(angle))
    x = fd.SpatialCoordinate(mesh)
    result = minimise(
        Problem(mesh, saint_venant, 4, {1: dot(fd.Constant([[c, -s], [s, c]]), x) - x}),
        initial=initial,
    )
    assert abs(result.energy) < 1e-12
    assert mean(det(fd.Identity(2) + grad(result.u)), result) == pytest.approx(1)


def test_a_solid_that_can_only_invert_raises():
    mesh = fd.UnitSquareMesh(2, 2)
    mirror = dot(fd.Constant([[-2, 0], [0, 0]]), fd.SpatialCoordinate(mesh))
    with pytest.raises(MinimisationError, match="inverted cells"):
        minimise(Problem(mesh, saint_venant, 4, {"on_boundary": mirror}))


@pytest.mark.slow
@pytest.mark.parametrize("size", [1e-14, 1e-8, 1, 1e8])
def test_a_saddle_is_left_in_any_units(size):
    size = fd.Constant(size)
    both = Problem(
        fd.UnitIntervalMesh(32),
        lambda F: (F[0, 0] / size) ** 2 / 2 + 0.005 * F[1, 0] ** 2,
        2,
        {1: (0, None)},
        load=as_vector([1 / size, 0]),
        potential=lambda u: (u[1] ** 2 - 1) ** 2 / 4,
    )
    result = minimise(both)
    assert abs(mean(result.u[1], result)) == pytest.approx(1, rel=1e-6)
    assert result.energy == pytest.approx(-1 / 6)


@pytest.mark.slow
def test_a_slender_column_buckles_though_only_a_faint_spring_holds_it():
    length = 3000
    ends = {1: (0, None), 2: ((1 - np.pi**2 / (3 * length**2)) * length, None)}
    faint, mesh = fd.Constant(1e-6 / length**4), fd.RectangleMesh(length, 1, length, 1)
    column = Problem(mesh, neo_hookean(1, 50), 2, ends, potential=lambda u: faint * u[1] ** 2)
    result = minimise(column, Method(degree=2), estimate=False)
    assert abs(mean(result.u[1], result, 2) - mean(result.u[1], result, 1)) == pytest.approx(
        2, 0.05
    )


@pytest.mark.parametrize(
    "other", [{"dirichlet": {1: 0, 2: 5}}, {"dirichlet": {1: 0, 2: 0}, "load": 1}]
)
def test_the_result_of_another_problem_is_refused(other):
    mesh = fd.UnitSquareMesh(2, 2)
    result = minimise(Problem(mesh, HALF_SQUARE, 2, {1: 0, 2: 0}), Method("conforming"))
    with pytest.raises(ValueError, match="another problem"):
        reaction(Problem(mesh, HALF_SQUARE, 2, **other), result, 2)


def test_a_problem_says_what_its_unknown_is():
    def title(density, **options):
        return str(Problem(fd.UnitSquareMesh(1, 1), density, 2, shape=(2,), **options)).split(",")[
            0
        ]

    rubber, unset = neo_hookean(1, 2), fd.Constant(0.0)
    assert title(rubber) == "Problem for a deformation"
    assert title(linear_elasticity(1, 1)) == "Problem for a displacement"
    assert title(saint_venant).endswith("displacement (guessed from the density)")
    assert title(lambda F: unset * rubber(F)).endswith("deformation (guessed from the density)")

    def halfway(F):
        return inner(*2 * [F - 0.6 * fd.Identity(2)])

    assert title(halfway, unknown="deformation") == "Problem for a deformation"
    with pytest.raises(ValueError, match="unknown='displacement' or"):
        title(halfway)
    with pytest.raises(ValueError, match="written for a deformation"):
        title(rubber, unknown="displacement")


@pytest.mark.parametrize("pull", [1e-2, 1e-5, 1e-7])
def test_a_reaction_far_from_the_origin_is_right_or_refused(pull):
    mesh = fd.UnitSquareMesh(4, 4)
    mesh.coordinates.dat.data[:] += 5e6
    clamp = {1: fd.SpatialCoordinate(mesh)}
    block = Problem(mesh, neo_hookean(1, 2), 2, clamp, traction={2: (pull, 0)})
    try:
        force = reaction(block, minimise(block, Method(degree=2), estimate=False), 1)
    except ValueError as error:
        assert pull < 1e-2 and "near the origin" in str(error)
    else:
        assert force == pytest.approx([-pull, 0], abs=2e-3 * pull)


def test_values_that_differ_in_their_last_digits():
    load = fd.Constant(0)
    bar = Problem(fd.UnitIntervalMesh(8), HALF_SQUARE, 2, {1: 0}, load=load)
    assert len(follow(bar, load, [0.3, 0.1 + 0.2])) == 2


def washboard(periods):
    """A spring drags a point over ripples, and it snaps once in each period."""
    end = fd.Constant(0)

    def ripples(u):
        return (u - end) ** 2 / 2 - 3 * fd.cos(u)

    problem = Problem(fd.UnitIntervalMesh(1), power_density(2, 50), 2, potential=ripples)
    return follow(problem, end, [0, 2 * np.pi * periods], Method("conforming", 1), estimate=False)


@pytest.mark.slow
def test_each_of_many_snaps_is_listed():
    first = np.arccos(-1 / 3) + np.sqrt(8)
    assert washboard(12).jumps == pytest.approx(first + 2 * np.pi * np.arange(12), abs=0.05)


def test_snaps_that_are_too_many_to_list_are_reported():
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="incomplete"):
        washboard(10_000)
