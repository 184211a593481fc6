"""Pressures on a solid, against closed forms."""

import json
import sys

import firedrake as fd
import numpy as np
import pytest
from curved import bent, sector
from helpers import SUPPORT, mpiexec, succeed, taylor_orders
from meshes import with_sides
from scipy.integrate import quad
from scipy.optimize import brentq

from paper_repro import (
    Method,
    Problem,
    follow,
    lebesgue_norm,
    linear_elasticity,
    minimise,
    moment,
    neo_hookean,
    reaction,
    stress,
)
from paper_repro.dg.results.result import solved_state

SYMMETRY = {3: (None, 0), 4: (0, None)}
RUBBER, QUADRATIC = neo_hookean(1, 5000), Method(degree=2)


def solved(problem, method=QUADRATIC, **options):
    return minimise(problem, method, estimate=False, **options)


def bore_of_tube(pressure, axial=1.0):
    """The inner radius of an incompressible neo-Hookean tube, with μ = 1 and the radii 1 and 2."""

    def excess(inner):
        outer = np.sqrt(inner**2 + 3 / axial) / 2
        return np.log(inner / outer) + (outer**-2 - inner**-2) / (2 * axial) - axial * pressure

    return brentq(excess, 0.1, 10)


def test_lames_ring():
    """In linear theory the pressure is a dead load, so its rim may be free and it may vary."""
    mesh, elastic = sector(4, 8), linear_elasticity(E=10, nu=0.3, plane_stress=True)
    problem = Problem(mesh, elastic, 2, SYMMETRY, pressure={1: 3, 2: 0.6})
    result, x = solved(problem, Method(degree=3)), fd.SpatialCoordinate(mesh)
    A, B = (3 - 4 * 0.6) / 3, 4 * (3 - 0.6) / 3  # The stresses are A ± B / r².
    exact = (0.7 * A + 1.3 * B / fd.dot(x, x)) / 10 * x
    assert lebesgue_norm(result.u - exact) < 1e-4 * lebesgue_norm(exact)
    value, point = result.peak(stress(problem, result, "von_mises"))
    assert (value, np.hypot(*point)) == pytest.approx((np.sqrt(A**2 + 3 * B**2), 1), rel=0.01)
    assert reaction(problem, result, 3) == pytest.approx([0, 2 * 0.6 - 3], abs=1e-9)
    assert "dead pressure on 1" in str(Problem(mesh, elastic, 2, {3: (0, 0)}, pressure={1: x[0]}))


def test_an_inflated_tube_along_a_path():
    pressure, values = fd.Constant(0), [0, 0.25, 0.5]
    problem = Problem(sector(4, 6), RUBBER, 2, SYMMETRY, pressure={1: pressure})
    path = follow(problem, pressure, values, Method(degree=3), estimate=False)
    bores = np.array([bore_of_tube(value) for value in values])
    assert [result.at((1, 0))[0] for result in path] == pytest.approx(bores, rel=1e-3)
    assert -path.forces() == pytest.approx(np.pi / 4 * (bores**2 - 1), rel=2e-3, abs=1e-9)
    assert -path.forces(3)[:, 1] == pytest.approx(bores * values, rel=1e-3, abs=1e-9)
    cauchy = stress(problem, path[-1], "cauchy")
    assert path[-1].at([(1, 0), (2, 0)], cauchy)[:, 0, 0] == pytest.approx([-0.5, 0], abs=0.03)


def semilinear(H):
    """W = |U - I|² + (tr U - 2)² / 2 for a displacement, where U is the stretch tensor."""
    F = H + fd.Identity(2)
    trace = fd.sqrt(fd.inner(F, F) + 2 * fd.det(F))
    return fd.inner(F, F) - 2 * trace + 2 + (trace - 2) ** 2 / 2


@pytest.mark.parametrize("scheme", ["projected", "conforming"])
def test_the_order_under_a_pressure(scheme):
    """The radius r grows by a r + b / r, and the radial stress ∂W/∂F is 4 a - 2 b / r²."""
    pressure, errors = 0.5, []
    a, b = np.linalg.solve([[4, -0.5], [4 + pressure, pressure - 2]], [0, -pressure])
    for n in (4, 8):
        x = fd.SpatialCoordinate(mesh := sector(n, 2 * n))
        problem = Problem(mesh, semilinear, 2, SYMMETRY, pressure={1: pressure})
        u = solved(problem, Method(scheme, 2)).u
        errors.append(lebesgue_norm(u - (a + b / fd.dot(x, x)) * x))
    assert np.log2(errors[0] / errors[1]) > 2.8


def test_reactions_and_moments_balance_a_pressure_with_a_held_rim():
    """The force and the moment of a pressure depend only on where its rim is."""
    mesh = fd.RectangleMesh(6, 2, 3, 1)
    x = fd.SpatialCoordinate(mesh)
    clamps = {1: x, 2: x + fd.Constant((0.2, 0.4))}
    problem = Problem(mesh, neo_hookean(1, 5), 2, clamps, pressure={3: 0.3})
    result = solved(problem, tolerance=1e-13)
    chord = np.array([3.2, 0.4])
    force = 0.3 * np.array([-chord[1], chord[0]])
    assert reaction(problem, result, (1, 2)) == pytest.approx(-force, abs=1e-9)
    assert moment(problem, result, (1, 2)) == pytest.approx(-0.3 * chord @ chord / 2, abs=1e-9)
    assert not result.is_convex
    assert taylor_orders(*solved_state(problem, result)) == pytest.approx((2, 3), abs=0.3)
    for options in ({"load_steps": 3}, {"linear_solver": "iterative"}):
        assert solved(problem, **options).energy == pytest.approx(result.energy, rel=1e-7)


def test_a_free_body_under_water():
    """A uniform stretch s gives the Cauchy stress (s² - 1) s^(-10/3) / 3 + κ (s² - s⁻²) / 2."""
    mesh, s = fd.UnitSquareMesh(2, 2), 0.9
    pressure = -((s**2 - 1) * s ** (-10 / 3) / 3 + 5 * (s**2 - s**-2) / 2)
    problem = Problem(mesh, neo_hookean(1, 5), 2, pressure={(1, 2, 3, 4): pressure})
    result = solved(problem)
    assert np.linalg.norm(np.diff(result.at([(0, 0), (1, 0)]), axis=0)) == pytest.approx(s)
    cauchy = result.at((0.3, 0.1), stress(problem, result, "cauchy"))
    assert cauchy[:2, :2] == pytest.approx(-pressure * np.eye(2), abs=1e-6)


@pytest.mark.slow
def test_refinement_keeps_the_pressure():
    problem = Problem(sector(1, 3), RUBBER, 2, SYMMETRY, pressure={1: 0.4})
    result = minimise(problem, QUADRATIC, accuracy=0.01)
    assert len(result.history.rows) > 1
    assert result.at((1, 0))[0] == pytest.approx(bore_of_tube(0.4), rel=2e-3)


def test_pressures_without_an_energy_are_refused():
    mesh, solid, other = sector(2, 3), neo_hookean(1, 5), fd.Constant(0.1)
    x = fd.SpatialCoordinate(mesh)
    for changes, cause in [
        ({"dirichlet": {3: x}, "pressure": {1: 0}}, r"ends or changes at \(0, 1\).*on the path"),
        ({"dirichlet": {3: x}, "pressure": {(1, 2): 0.1, 4: 0.2}}, "ends or changes"),
        ({"dirichlet": SYMMETRY, "pressure": {1: x[0]}}, "pressure that varies"),
        ({"dirichlet": SYMMETRY, "pressure": {3: 1}}, "cannot lie on a support"),
        ({"pressure": {1: (0, 1)}}, "must be a scalar"),
    ]:
        with pytest.raises(ValueError, match=cause):
            Problem(mesh, solid, 2, **changes)
    with pytest.raises(ValueError, match="inside the domain"):
        Problem(with_sides(fd.UnitSquareMesh(2, 2), 0.5, first=5), solid, 2, pressure={5: 1})
    problem = Problem(mesh, solid, 2, {3: x}, pressure={(1, 2): 0.1, 4: other})
    other.assign(0.2)
    with pytest.raises(ValueError, match="ends or changes"):
        solved(problem)


@pytest.mark.slow
def test_a_stretched_tube_between_two_planes():
    def polar(x):
        angle = fd.pi / 8 * x[1]
        return fd.as_vector([(1 + x[0]) * fd.cos(angle), (1 + x[0]) * fd.sin(angle), 1 + x[2] / 4])

    mesh = bent(fd.UnitCubeMesh(4, 2, 1), polar)
    x = fd.SpatialCoordinate(mesh)
    ends = {5: (None, None, 1), 6: (None, None, 1 + 1.2 / 4)}
    problem = Problem(mesh, RUBBER, 2, ends, sliding={(3, 4): x}, pressure={1: 0.3})
    result = solved(problem)
    bore = bore_of_tube(0.3, 1.2)
    assert result.at((1, 0, 1.1))[0] == pytest.approx(bore, rel=5e-3)

    def axial_stress(radius):
        """σ_z less the mean of σ_r and σ_θ, whose own integral is known from equilibrium."""
        hoop = (bore**2 + (radius**2 - 1) / 1.2) / radius**2
        return 1.2**2 - (hoop + 1 / (1.2**2 * hoop)) / 2

    wall = quad(lambda radius: axial_stress(radius) * radius / 1.2, 1, 2)[0]
    force = np.pi / 8 * (wall + 0.3 * bore**2 / 2)
    assert reaction(problem, result, 6) == pytest.approx([0, 0, force], rel=0.01, abs=1e-9)
    # Each point of this end keeps a height of its own, so the rim slides on no single plane.
    with pytest.raises(ValueError, match="neither held nor slides on a plane"):
        tilted = ends | {6: (None, None, 1.3 + x[1] / 10)}
        Problem(mesh, RUBBER, 2, tilted, sliding={(3, 4): x}, pressure={1: 0.3})
    with pytest.raises(ValueError, match="sliding wall 1, which is curved"):
        Problem(mesh, RUBBER, 2, sliding={(1, 2, 3, 4): x}, pressure={6: 0.3})


@pytest.mark.slow
def test_an_inflated_sphere():
    """The mesh is a cone of a hollow sphere with the radii 1 and 2, between four planes."""

    def spherical(x):
        ray = fd.as_vector([1, x[1] / 2, x[2] / 2])
        return (1 + x[0]) * ray / fd.sqrt(fd.dot(ray, ray))

    mesh, inner = bent(fd.UnitCubeMesh(4, 2, 2), spherical), 1.3
    outer = (inner**3 + 7) ** (1 / 3) / 2
    pressure = 2 * (1 / outer - 1 / inner) + (outer**-4 - inner**-4) / 2
    walls = {(3, 4, 5, 6): fd.SpatialCoordinate(mesh)}
    result = solved(Problem(mesh, RUBBER, 2, sliding=walls, pressure={1: pressure}))
    assert result.at((1, 0, 0))[0] == pytest.approx(inner, rel=0.01)


@pytest.mark.slow
def test_two_ranks_agree_with_one():
    one, two = (
        json.loads(succeed(*mpiexec(n), sys.executable, SUPPORT / "mpi_pressure.py").stdout)
        for n in (1, 2)
    )
    assert two == pytest.approx(one, rel=1e-6, abs=1e-8)


def test_a_pressure_needs_a_density_whose_deformed_surface_is_known():
    mesh, F0, load = sector(1, 3), fd.Constant(np.eye(2)), {"pressure": {1: 0.1}}
    r = fd.SpatialCoordinate(mesh)[0]

    def axisymmetric(F, u):
        return r * RUBBER(fd.as_matrix([[*F[0, :], 0], [*F[1, :], 0], [0, 0, u[0] / r]]))

    with pytest.raises(ValueError, match="hoop stretch"):
        Problem(mesh, axisymmetric, 2, SYMMETRY, unknown="deformation", **load)
    problem = Problem(mesh, lambda H: RUBBER(F0 + H), 2, SYMMETRY, **load)
    F0.assign(np.diag([1.3, 0.9]))
    with pytest.raises(ValueError, match="does not know the deformed body"):
        solved(problem)
    with pytest.raises(ValueError, match="does not know the deformed body"):
        Problem(mesh, lambda H: RUBBER(F0 + H), 2, SYMMETRY, unknown="displacement", **load)
    with pytest.raises(TypeError, match=r"pressure=\{'on_boundary': 0.1\}"):
        Problem(mesh, RUBBER, 2, SYMMETRY, pressure=0.1)
