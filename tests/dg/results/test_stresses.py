"""The Cauchy and von Mises stresses, the moments of supports, and values at points."""

import firedrake as fd
import numpy as np
import pytest
from curved import sector
from test_paraview import read

from paper_repro import (
    Method,
    Problem,
    Result,
    lebesgue_norm,
    linear_elasticity,
    minimise,
    moment,
    neo_hookean,
    stress,
)
from paper_repro.dg.problem.rest import theory_of

ROLLERS = {1: (0, None), 3: (None, 0)}
QUADRATIC = Method(degree=2)


def solved(problem, method=QUADRATIC):
    return minimise(problem, method, estimate=False, tolerance=1e-13)


def cross(a, b):
    return a[0] * b[1] - a[1] * b[0]


@pytest.mark.parametrize("plane_stress", [False, True])
def test_a_pulled_plate_in_plane_strain_and_in_plane_stress(plane_stress):
    E, nu = 200.0, 0.3
    lame = (E / (2 * (1 + nu)), E * nu / ((1 + nu) * (1 - 2 * nu)))
    across, mesh = 0 if plane_stress else nu, fd.UnitSquareMesh(2, 2)
    for material in (
        linear_elasticity(E=E, nu=nu, plane_stress=plane_stress),
        linear_elasticity(*lame, plane_stress=plane_stress),
    ):
        problem = Problem(mesh, material, 2, ROLLERS, traction={2: (1, 0)})
        result = solved(problem)
        assert E * result.at((1, 1)) == pytest.approx([1 - nu * across, -nu * (1 + across)])
        cauchy = result.at((0.3, 0.4), stress(problem, result, kind="cauchy"))
        assert cauchy == pytest.approx(np.diag([1, 0, across]), abs=1e-9)
        peak = result.peak(stress(problem, result, kind="von_mises"))
        assert peak.value == pytest.approx((1 - across + across**2) ** 0.5)
    assert stress(problem, result).ufl_shape == (2, 2)


def test_the_cauchy_stress_at_finite_strain_has_the_coefficients_of_the_solve():
    mesh, F = fd.UnitSquareMesh(2, 2), np.array([[1.1, 0.5, 0], [-0.2, 0.9, 0], [0, 0, 1]])
    mu, y = fd.Constant(2), fd.Constant(F[:2, :2]) * fd.SpatialCoordinate(mesh)
    result = solved(problem := Problem(mesh, neo_hookean(mu, 5), 2, {"on_boundary": y}))
    mu.assign(7)
    J, b = np.linalg.det(F), F @ F.T
    deviator = 2 * J ** (-5 / 3) * (b - np.trace(b) / 3 * np.eye(3))
    cauchy, von_mises = (stress(problem, result, kind) for kind in ("cauchy", "von_mises"))
    assert result.at((0.2, 0.7), cauchy) == pytest.approx(deviator + 2.5 * (J - 1 / J) * np.eye(3))
    assert result.at((1, 1), von_mises) == pytest.approx(1.5**0.5 * np.linalg.norm(deviator))
    assert result.plot(problem=problem).axes[1].get_ylabel() == "von Mises stress"


def test_the_stress_out_of_the_plane_has_no_false_pressure():
    """In an incompressible solid under a small strain, σ₃₃ is the mean of σ₁₁ and σ₂₂."""
    mesh = fd.UnitSquareMesh(4, 4)
    x, rubber = fd.SpatialCoordinate(mesh), neo_hookean(1, 1e5)
    result = solved(problem := Problem(mesh, rubber, 2, {1: x}, traction={2: (0, 0.01)}))
    sigma = stress(problem, result, "cauchy")
    size = fd.norm(sigma)
    assert fd.norm(sigma[2, 2] - (sigma[0, 0] + sigma[1, 1]) / 2) < 0.03 * size
    assert fd.norm(1e5 * (fd.det(fd.grad(result.u)) - 1) - sigma[2, 2]) > 0.1 * size


def test_a_large_pressure_does_not_reach_the_von_mises_stress():
    """An incompressible tube, with the hoop stretch 1.5 at its bore, under a pressure of 100 μ."""
    outer = np.sqrt(1.5**2 + 3) / 2
    pressures = {1: 100 + np.log(1.5 / outer) + (outer**-2 - 1.5**-2) / 2, 2: 100}
    symmetry = {3: (None, 0), 4: (0, None)}
    problem = Problem(sector(3, 6), neo_hookean(1, 1e5), 2, symmetry, pressure=pressures)
    result, x = solved(problem, Method(degree=3)), fd.SpatialCoordinate(problem.mesh)
    hoop = 1 + 1.25 / fd.dot(x, x)  # This is the square of the stretch.
    exact = fd.sqrt(((hoop - 1) ** 2 + (1 / hoop - 1) ** 2 + (hoop - 1 / hoop) ** 2) / 2)
    assert lebesgue_norm(stress(problem, result, "von_mises") - exact) < 0.02 * lebesgue_norm(exact)


def test_a_density_of_ones_own_in_2d_has_no_von_mises_stress():
    mesh, rubber = fd.UnitSquareMesh(2, 2), neo_hookean(1, 5)
    problem = Problem(mesh, lambda H: rubber(H + fd.Identity(2)), 2, ROLLERS, traction={2: (1, 0)})
    result = solved(problem)
    height = 1 + result.at((1, 1))[1]
    cauchy = result.at((0.5, 0.5), stress(problem, result, "cauchy"))
    assert cauchy == pytest.approx(np.diag([1 / height, 0]), abs=1e-7)
    with pytest.raises(ValueError, match=r"stress out of the plane.*wraps linear_elasticity"):
        stress(problem, result, "von_mises")
    with pytest.raises(ValueError, match="unknown kind 'tresca'"):
        stress(problem, result, "tresca")
    assert result.plot(problem=problem).axes[1].get_ylabel() == "|stress|"


def test_a_density_of_neither_theory_has_only_the_piola_stress(tmp_path):
    """W(F₀ + ∇u) is a density of finite strain only for as long as F₀ = I."""
    mesh, rubber, F0 = fd.UnitSquareMesh(2, 2), neo_hookean(1, 5), fd.Constant(np.eye(2))
    problem = Problem(mesh, lambda H: rubber(H + F0), 2, ROLLERS, traction={2: (1, 0)})
    before = solved(problem)
    F0.assign(np.diag([1.3, 0.9]))
    result = solved(problem)
    assert stress(problem, before, "cauchy").ufl_shape == (2, 2)
    with pytest.raises(ValueError, match="does not know the deformed body"):
        stress(problem, result, "cauchy")
    with pytest.raises(ValueError, match="does not know the deformed body"):
        moment(problem, result, 1)
    assert result.plot(problem=problem).axes[1].get_ylabel() == "|stress|"
    result.write_vtk(tmp_path / "u.pvd", problem)


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_theory_of_a_density(dimension):
    mesh = fd.UnitSquareMesh(1, 1) if dimension == 2 else fd.UnitCubeMesh(1, 1, 1)
    one, rubber, elastic = fd.Identity(dimension), neo_hookean(1, 1e6), linear_elasticity(1, 1e6)
    unset = fd.Constant(0)
    for density, unknown, theory in [
        (lambda F: elastic(F + 0.01 * one), "displacement", "linear"),
        (lambda F: unset * elastic(F), "displacement", "linear"),
        (lambda F: -fd.ln(1e-4 - fd.inner(fd.sym(F), fd.sym(F))), "displacement", "linear"),
        (lambda F: elastic(F - one), "deformation", "linear"),
        (lambda F: rubber(F + one), "displacement", "finite"),
        (lambda F: unset * rubber(F + one), "displacement", "finite"),
        (lambda F: fd.inner(F + one, F + one) ** 2, "displacement", "finite"),
        (lambda F: fd.inner(F, F), "deformation", "finite"),
        (lambda F: rubber(F + 1.001 * one), "displacement", None),
        (lambda F: fd.inner(F, F), "displacement", None),
    ]:
        assert theory_of(Problem(mesh, density, 2, unknown=unknown)._as_given) == theory


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"mu": 1, "nu": 0.3}, "either mu and lmbda, or E and nu"),
        ({"E": 1, "nu": 0.5}, "nu must lie between"),
        ({"E": -1, "nu": 0.3}, "E must be positive"),
    ],
)
def test_bad_moduli(arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        linear_elasticity(**arguments)


@pytest.mark.parametrize("method", [QUADRATIC, Method("conforming", 2)], ids=["DG", "continuous"])
def test_a_small_strain_has_its_arms_in_the_undeformed_body(method):
    mesh = fd.RectangleMesh(4, 2, 2, 1)
    problem = Problem(mesh, linear_elasticity(1, 2), 2, {1: (0, 0)}, traction={2: (0.3, -1)})
    result = solved(problem, method)
    assert moment(problem, result, 1) == pytest.approx(2 + 0.15, abs=1e-9)
    assert moment(problem, result, 1, about=(2, 0.5)) == pytest.approx(0, abs=1e-9)
    with pytest.raises(ValueError, match=r"only a load is given .* so it has no moment"):
        moment(problem, result, 2)
    with pytest.raises(TypeError, match=r"plot\(problem=problem\)"):
        result.plot(problem)
    with pytest.raises(ValueError, match="about must be a point"):
        moment(problem, result, 1, about=1)


@pytest.mark.parametrize(
    "method",
    [
        QUADRATIC,
        *(
            pytest.param(method, marks=pytest.mark.slow)
            for method in (Method("lifted", 2), Method("jumps_only", 1))
        ),
    ],
    ids=lambda method: method.scheme,
)
def test_moments_balance_the_loads_at_finite_strain(method):
    mesh = sector(2, 4, degree=method.degree, angle=1.2)
    x, push, about = fd.SpatialCoordinate(mesh), fd.Constant((0.1, -0.2)), (0.4, -1.0)
    problem = Problem(mesh, neo_hookean(1, 5), 2, {3: x}, traction={2: push}, sliding={4: x})
    result = solved(problem, method)
    applied = fd.assemble(cross(result.u - fd.Constant(about), push) * fd.ds(2, degree=10))
    assert moment(problem, result, (3, 4), about) == pytest.approx(-applied, abs=1e-9)


@pytest.mark.slow
def test_the_moment_in_3d():
    mesh, push = fd.BoxMesh(2, 1, 1, 2, 1, 1), fd.Constant((0.02, -0.03, 0.01))
    x = fd.SpatialCoordinate(mesh)
    result = solved(problem := Problem(mesh, neo_hookean(1, 5), 2, {1: x}, push), Method(degree=1))
    applied = [fd.assemble(part * fd.dx) for part in fd.cross(result.u, push)]
    assert -moment(problem, result, 1) == pytest.approx(applied, abs=1e-9)


def on_a_curved_ring(formula):
    """A result that holds a quadratic on a quarter of a ring with the radii 1 and 2."""
    mesh = sector(2, 4)
    u = fd.Function(fd.FunctionSpace(mesh, "DG", 4))
    return Result(
        u.interpolate(formula(*fd.SpatialCoordinate(mesh))), 0.0, "converged", 0, Method()
    )


def test_values_on_curved_cells():
    result, angles = on_a_curved_ring(lambda x, y: x * y + x), np.linspace(0, np.pi / 2, 12)
    points = np.multiply.outer([1, 1.37, 2], np.c_[np.cos(angles), np.sin(angles)])
    errors = abs(result.at(points) - points[..., 0] * (points[..., 1] + 1))
    assert errors[1].max() < 1e-12
    assert errors.max() < 1e-3  # The cells miss the circles by 1e-4, and the slope is up to 3.
    assert result.at((1.5, 0), fd.grad(result.u)) == pytest.approx([1, 1.5])
    # The first point lies between the inner circle and its polygon.
    for outside in (0.99 * np.array([np.cos(0.2), np.sin(0.2)]), (2.01, 0), (9, 9)):
        with pytest.raises(ValueError, match="outside the mesh"):
            result.at(outside)
    with pytest.raises(ValueError, match="2 finite coordinates"):
        result.at((1, 0, 0))


def test_pictures_and_files_follow_the_curve(tmp_path):
    result = on_a_curved_ring(lambda x, y: x * y)
    (tiles,) = result.plot().axes[0].collections
    radii = np.hypot(*np.vstack([path.vertices for path in tiles.get_paths()]).T)
    assert (radii.min(), radii.max()) == pytest.approx((1, 2), abs=1e-3)  # A chord has 0.98.
    result.write_vtk(tmp_path / "u.pvd")
    (grid,) = read(tmp_path / "u.pvd").values()
    radii = [np.hypot(*grid.GetPoint(k)[:2]) for k in range(grid.GetNumberOfPoints())]
    assert (len(radii), min(radii)) == pytest.approx((16 * 15, 1), abs=1e-3)


def test_a_peak_in_a_corner_is_found():
    result = on_a_curved_ring(lambda x, y: x - y)
    assert result.u.dat.data_ro.max() < 1.99
    value, point = result.peak()
    assert (value, *point) == pytest.approx((2, 2, 0))
    assert result.peak(-result.u).point == pytest.approx((0, 2))


def test_a_point_between_cells_gets_the_mean():
    mesh = fd.UnitIntervalMesh(2)
    step = fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.5, 1, 3)
    u = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(step)
    assert Result(u, 0.0, "converged", 0, Method()).at([0, 0.5, 1]) == pytest.approx([1, 2, 3])
