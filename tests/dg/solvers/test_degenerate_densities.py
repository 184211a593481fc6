"""Densities whose second derivative vanishes, jumps or is infinite."""

import firedrake as fd
import numpy as np
import pytest
from meshes import triangles, with_sides

from paper_repro import Method, Problem, lebesgue_norm, minimise, power_density


def torsion(n, p, load=1):
    return Problem(
        fd.UnitSquareMesh(n, n), power_density(p, fd.Constant(1 / p)), p, {"on_boundary": 0}, load
    )


# The integrals are those of continuous elements of high degree.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "p", "integral"), [(16, 6, 0.1225), (32, 8, 0.1339), (64, 8, 0.1339), (64, 11, 0.1430)]
)
def test_cells_do_not_flatten_for_large_p(n, p, integral):
    result = minimise(torsion(n, p), linear_solver="iterative" if n == 64 else "auto")
    assert fd.assemble(result.u * fd.dx) == pytest.approx(integral, rel=0.01)
    assert result.discontinuity < 0.1


def test_a_start_without_gradient():
    integral = fd.assemble(minimise(torsion(8, 9), Method("conforming")).u * fd.dx)
    assert 0.92 * 0.1376 < integral < 0.1376


@pytest.mark.slow
@pytest.mark.parametrize("p", [1.1, 13.5, 17, 30])
def test_the_size_of_the_load_does_not_matter(p):
    """u scales with load^(1 / (p - 1))."""
    size = 1e-3 if p < 2 else 1e-30
    usual, small = (fd.assemble(minimise(torsion(8, p, load)).u * fd.dx) for load in (1, size))
    assert small / size ** (1 / (p - 1)) == pytest.approx(usual, rel=1e-5)


def test_a_start_whose_gradient_is_rounding():
    mesh = fd.UnitDiskMesh(4)
    x = fd.SpatialCoordinate(mesh)
    exact = 0.9 * (1 - fd.inner(x, x) ** (5 / 9))
    result = minimise(Problem(mesh, power_density(10, 0.1), 10, {"on_boundary": exact}, load=2))
    assert lebesgue_norm(result.u - exact) < 0.002 * lebesgue_norm(exact)


def test_a_second_derivative_that_jumps():
    """Optimal design on an L-shape, whose minimum is -0.07455."""
    low = 0.0145**0.5

    def density(F):
        s = fd.sqrt(fd.inner(F, F))
        outer = fd.conditional(s <= 2 * low, low * (2 * s - low), s**2 / 2 + low**2)
        return fd.conditional(s <= low, s**2, outer)

    n, index, cells = 32, {}, []
    for i in range(-n, n):
        for j in range(-n if i < 0 else 0, n):
            corners = ((i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1))
            a, b, c, d = (index.setdefault(corner, len(index)) for corner in corners)
            cells += [(a, b, c), (a, c, d)]
    mesh = triangles(np.array(list(index)) / n, cells)
    result = minimise(Problem(mesh, density, 2, {"on_boundary": 0}, load=1))
    assert result.energy == pytest.approx(-0.07455, rel=4e-3)


@pytest.mark.slow
def test_a_density_with_a_cone():
    """A Bingham fluid in a pipe moves as a plug out to r = 2 · yield stress / load."""
    mesh = fd.UnitDiskMesh(4)
    x = fd.SpatialCoordinate(mesh)
    r = fd.max_value(fd.sqrt(fd.inner(x, x)), 0.4)
    exact = (1 - r**2) / 4 - 0.2 * (1 - r)

    def density(F):
        return fd.inner(F, F) / 2 + 0.2 * fd.sqrt(fd.inner(F, F))

    result = minimise(Problem(mesh, density, 2, {"on_boundary": 0}, load=1))
    assert lebesgue_norm(result.u - exact) < 0.01 * lebesgue_norm(exact)


@pytest.mark.slow
@pytest.mark.parametrize("linear_solver", ["direct", "iterative"])
def test_a_region_with_almost_none_of_the_energy_is_resolved(linear_solver):
    """The right half has a tenth of the gradient, and so 1e-30 of the energy density."""
    p, mesh = 30, with_sides(fd.UnitSquareMesh(16, 16), 0.5, first=7)
    x, y = fd.SpatialCoordinate(mesh)
    fundamental = ((x - 0.3) ** 2 + (y + 0.2) ** 2) ** ((p - 2) / (p - 1) / 2)
    data = fundamental + 10 * fd.max_value(0.5 - x, 0)
    problem = Problem(mesh, power_density(p), p, {("on_boundary", 7): data})
    error = fd.grad(minimise(problem, linear_solver=linear_solver).u - fundamental)
    assert lebesgue_norm(fd.conditional(x > 0.5, 1, 0) * error) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("value", [0, 5])
@pytest.mark.parametrize("p", [1.1, 1.5, 1.9, 2, 4, 8, 30])
def test_a_constant_minimiser(p, value):
    """Its gradient and its jumps are both only error, and its stiffness is zero or infinite."""
    mesh = fd.UnitSquareMesh(8, 8)
    x, y = fd.SpatialCoordinate(mesh)
    problem = Problem(mesh, power_density(p, fd.Constant(1)), p, {"on_boundary": value})
    wavy = fd.sin(7 * x * y)
    for options in ({}, {"initial": wavy}, {"initial": wavy, "continuation": False}):
        assert lebesgue_norm(minimise(problem, **options).u - fd.Constant(value)) < 1e-3


@pytest.mark.parametrize("is_held", [True, False])
@pytest.mark.parametrize("p", [4, 8, 30])
def test_a_constant_whose_last_digits_are_large(p, is_held):
    mesh = fd.UnitSquareMesh(5, 5)
    x, y = fd.SpatialCoordinate(mesh)
    data = {"on_boundary": -300} if is_held else {}
    problem = Problem(mesh, power_density(p, fd.Constant(1)), p, data, load=0)
    assert lebesgue_norm(fd.grad(minimise(problem, initial=fd.sin(7 * x * y) - 300).u)) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("p", [4, 8, 30])
def test_a_minimiser_far_flatter_than_the_start(p):
    """Affine data are their own minimiser, here with as little as 1e-130 of the start's energy."""
    mesh = fd.UnitSquareMesh(8, 8)
    x, y = fd.SpatialCoordinate(mesh)
    slope = 1e-4
    problem = Problem(mesh, power_density(p, fd.Constant(1)), p, {"on_boundary": 5 + slope * x})
    for scheme, continuation in (("projected", True), ("projected", False), ("conforming", True)):
        result = minimise(problem, Method(scheme), fd.sin(7 * x * y), continuation=continuation)
        assert lebesgue_norm(fd.grad(result.u - slope * x)) < 1e-5 * slope


@pytest.mark.slow
def test_multigrid_recovers_from_a_cell_without_stiffness():
    """The continuous start has no gradient in the cells that have all corners on the boundary."""
    problem = Problem(fd.UnitCubeMesh(8, 8, 8), power_density(3), 3, {"on_boundary": 0}, load=1)
    result = minimise(problem, linear_solver="iterative", estimate=False)
    assert result.krylov_iterations < 150
