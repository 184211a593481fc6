"""The default does not lock where continuous linear elements do, and it stays stable."""

import firedrake as fd
import pytest
from meshes import cook

from paper_repro import (
    Method,
    Problem,
    broken_norm,
    discrete_energy,
    linear_elasticity,
    minimise,
    neo_hookean,
    power_density,
)


def lift_of_corner(u):
    mesh = u.function_space().mesh()
    return fd.PointEvaluator(mesh, [(48 - 1e-9, 60 - 1e-6)]).evaluate(u).ravel()[1]


def elastic(nu, young=250):
    mu = young / (2 * (1 + nu))
    return linear_elasticity(fd.Constant(mu), fd.Constant(2 * mu * nu / (1 - 2 * nu)))


def rubber(mu, kappa):
    return neo_hookean(fd.Constant(mu), fd.Constant(kappa))


# The values in the next three tests are those of continuous elements of high degree.
@pytest.mark.parametrize("nu", [0.4999, 0.4999999])
def test_cooks_membrane_nearly_incompressible(nu):
    mesh = cook(fd.UnitSquareMesh(16, 16))
    problem = Problem(mesh, elastic(nu), 2, {1: (0, 0)}, traction={2: (0, 6.25)})
    assert lift_of_corner(minimise(problem).u) == pytest.approx(7.77, rel=0.02)
    assert lift_of_corner(minimise(problem, Method("conforming", 1)).u) < 0.7 * 7.77


def test_cooks_membrane_of_rubber():
    mesh = cook(fd.UnitSquareMesh(16, 16))
    x = fd.SpatialCoordinate(mesh)
    problem = Problem(mesh, rubber(80.1938, 400889.8), 2, {1: x}, traction={2: (0, 6.25)})
    result = minimise(problem)
    assert lift_of_corner(result.u) - 60 == pytest.approx(6.93, rel=0.02)
    assert discrete_energy(problem, Method(), result.u) == pytest.approx(result.energy, rel=1e-9)


def test_bending():
    mesh = fd.RectangleMesh(40, 4, 10, 1)
    problem = Problem(mesh, elastic(0.3, young=2.6), 2, {1: (0, 0)}, traction={2: (0, 1e-3)})
    assert fd.assemble(minimise(problem).u[1] * fd.ds(2)) == pytest.approx(1.407, rel=0.02)


@pytest.mark.slow
def test_a_nearly_incompressible_beam_in_three_dimensions():
    """Pure bending has a closed form, which the clamp is given."""
    nu, young, mesh = 0.4999, 3.0, fd.BoxMesh(4, 2, 2, 2, 1, 1)
    x, y, z = fd.SpatialCoordinate(mesh) - fd.Constant((0, 0.5, 0.5))
    exact = fd.as_vector([-x * y, (x**2 + nu * (y**2 - z**2)) / 2, nu * y * z])
    moment = {2: fd.as_vector([-young * y, 0, 0])}
    problem = Problem(mesh, elastic(nu, young), 2, {1: exact}, traction=moment)
    right = fd.assemble(exact[1] * fd.ds(2))
    result, continuous = minimise(problem), minimise(problem, Method("conforming", 1))
    assert fd.assemble(result.u[1] * fd.ds(2)) == pytest.approx(right, rel=0.02)
    assert fd.assemble(continuous.u[1] * fd.ds(2)) < 0.7 * right


def test_a_graded_mesh_stiffens_nothing_else():
    mesh = fd.RectangleMesh(44, 4, 11, 1)
    along = mesh.coordinates.dat.data[:, 0]
    along[:] = (along > 1) * (along - 1) * 0.9999 + 1e-3 * along.clip(max=1)
    problem = Problem(mesh, elastic(0.3, young=2.6), 2, {1: (0, 0)}, traction={2: (0, 1e-3)})
    assert fd.assemble(minimise(problem).u[1] * fd.ds(2)) == pytest.approx(1.407, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("stretches", [(0.99, 0.99), (1.01, 1.01), (2.5, 0.4)])
@pytest.mark.parametrize(("diagonal", "degree"), [("left", 1), ("crossed", 1), ("crossed", 2)])
def test_rubber_under_high_stress_stays_homogeneous(stretches, diagonal, degree):
    """Pressures of ±100 μ would open the mesh at its vertices, under a penalty of μ alone."""
    mesh = fd.UnitSquareMesh(8, 8, diagonal=diagonal)
    y0 = fd.elem_mult(fd.Constant(stretches), fd.SpatialCoordinate(mesh))
    result = minimise(Problem(mesh, rubber(1, 5000), 2, {"on_boundary": y0}), Method(degree=degree))
    assert broken_norm(result.u - y0) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("is_linear", [True, False])
def test_the_weight_of_a_confined_rubber_opens_no_jumps(is_linear):
    """Only the bulk modulus bears it. Against a spring of μ, the jumps would dwarf the strain."""
    mesh, lmbda = fd.UnitSquareMesh(12, 12), 5000
    x = fd.SpatialCoordinate(mesh)
    sag = fd.as_vector([0, -3 * (x[1] - x[1] ** 2 / 2) / (lmbda + 2)])
    density, exact = rubber(1, lmbda + 2 / 3), x + sag
    if is_linear:
        density, exact = linear_elasticity(fd.Constant(1), fd.Constant(lmbda)), sag
    result = minimise(Problem(mesh, density, 2, {"on_boundary": exact}, load=(0, -3)))
    assert fd.norm(fd.grad(result.u - exact)) < 0.06 * fd.norm(fd.grad(sag))


@pytest.mark.parametrize("linear_solver", ["direct", "iterative"])
def test_a_density_that_becomes_anisotropic(linear_solver):
    """The minimiser x (1 - x) / 4 does not depend on the stiffness across it."""
    across = fd.Constant(1.0)
    problem = Problem(
        fd.UnitSquareMesh(12, 12), lambda F: F[0] ** 2 + across * F[1] ** 2, 2, {(1, 2): 0}, load=1
    )
    for stiffness in (1, 1e-2, 1e-8, 1):
        across.assign(stiffness)
        u = minimise(problem, linear_solver=linear_solver).u
        assert fd.assemble(u * fd.dx) == pytest.approx(1 / 24, rel=0.01)


@pytest.mark.parametrize("aspect", [100, 10_000])
def test_poisson_on_thin_cells_is_as_accurate_as_continuous_elements(aspect):
    mesh = fd.RectangleMesh(16, 16, 1, aspect)
    x = fd.SpatialCoordinate(mesh)[0]
    exact = x * (1 - x) / 2
    u = minimise(Problem(mesh, power_density(2, 0.5), 2, {(1, 2): 0}, load=1)).u
    assert fd.errornorm(exact, u) < 0.004 * fd.norm(exact)
