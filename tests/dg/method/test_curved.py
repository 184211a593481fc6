"""Curved cells: exact uniform strains, optimal orders, and refinement that keeps the curve."""

import json
import sys
import warnings

import firedrake as fd
import numpy as np
import pytest
from curved import ball, bent, sector
from helpers import SUPPORT, mpiexec, succeed

from paper_repro import (
    Method,
    Problem,
    Result,
    broken_seminorm,
    convergence,
    discrete_gradient,
    energy_bounds,
    lebesgue_norm,
    linear_elasticity,
    minimise,
    neo_hookean,
    power_density,
    stress,
)
from paper_repro.dg.accuracy.refinement import halved, refined
from paper_repro.dg.assembly.discretisation import discretisation_of
from paper_repro.dg.assembly.energy import Energy
from paper_repro.dg.fem.geometry import polygon
from paper_repro.dg.fem.spaces import cell_count, is_periodic
from paper_repro.dg.fem.transfer import interpolated
from paper_repro.dg.problem.problem import statement_of

ROLLERS = {3: (None, 0), 4: (0, None)}
METHODS = {
    "default": Method(),
    "conforming": Method("conforming"),
    "lifted": Method("lifted"),
    "averaged": Method("averaged"),
    "paper": Method(penalty="linear", degree=2),
}


def measures(mesh):
    """The area and the outer arc of a `sector`, and a moment that feels where the cells are."""
    x, dx = fd.SpatialCoordinate(mesh), fd.dx(mesh, degree=8)
    return [
        fd.assemble(f)
        for f in (1 * dx, 1 * fd.ds(2, domain=mesh, degree=14), x[0] ** 2 * x[1] * dx)
    ]


def sliding_ring(mesh, lmbda=1.0):
    """A ring under the pressure 1 in a rigid housing of radius 2, and its displacement at μ = 1."""
    x, traction = fd.SpatialCoordinate(mesh), {1: -fd.FacetNormal(mesh)}
    problem = Problem(
        mesh, linear_elasticity(1, lmbda), 2, ROLLERS, sliding={2: (0, 0)}, traction=traction
    )
    return problem, (4 / fd.dot(x, x) - 1) * x / (2 * lmbda + 10)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n != "default")) for n in METHODS]
)
def test_a_uniform_strain_is_exact(name):
    mesh, gradient = sector(2, 3), fd.Constant([[0.1, 0.02], [0.03, -0.05]])
    u, S = (
        gradient * fd.SpatialCoordinate(mesh),
        2 * fd.sym(gradient) + fd.tr(gradient) * fd.Identity(2),
    )
    traction = {(2, 3, 4): S * fd.FacetNormal(mesh)}
    problem = Problem(mesh, linear_elasticity(1, 1), 2, {1: u}, traction=traction)
    result = minimise(problem, METHODS[name], estimate=False)
    assert broken_seminorm(result.u - u) < 1e-9
    assert lebesgue_norm(stress(problem, result) - S) < 1e-8
    assert lebesgue_norm(discrete_gradient(result.u) - gradient) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(("dimension", "degree"), [(1, 2), (2, 3), (3, 2)])
def test_a_solid_is_turned_and_stretched_exactly(dimension, degree):
    if dimension == 1:
        mesh = bent(fd.UnitIntervalMesh(3), lambda x: x * (1 + x[0]))
    else:
        mesh = ball(dimension, 1, degree, is_whole=False)
    gradient = np.array([[1.0, -0.3, 0.0], [0.4, 0.9, 0.1], [0.0, 0.1, 1.1]])
    y = fd.Constant(1.1 * gradient[:dimension, :dimension]) * fd.SpatialCoordinate(mesh)
    result = minimise(Problem(mesh, neo_hookean(1, 10), 2, {"on_boundary": y}), estimate=False)
    assert result.method.degree == degree
    assert broken_seminorm(result.u - y) < 1e-8


@pytest.mark.parametrize("scheme", ["projected", pytest.param("lifted", marks=pytest.mark.slow)])
def test_the_hessian_is_the_derivative_of_the_gradient_at_a_curved_wall(scheme):
    problem, _ = sliding_ring(sector(1, 2))
    discretisation = discretisation_of(statement_of(problem), Method(scheme, 2))
    energy = Energy.of(discretisation).at(alpha=2.0)
    x, zero = energy.random_vector(), discretisation.zero()
    change, image = energy.gradient(x) - energy.gradient(zero), x.duplicate()
    energy.hessian(zero).mult(x, image)
    assert (image - change).norm() < 1e-12 * change.norm()
    slope = (energy.value(x) - energy.value(-x)) / 2
    assert energy.value(x) - energy.value(zero) - slope == pytest.approx(x.dot(image) / 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dimension", "method"),
    [
        *[(d, Method(degree=q)) for d in (2, 3) for q in (2, 3)],
        (2, Method("conforming", 3)),
        (2, Method(penalty="linear", degree=2)),
        (2, Method(penalty="linear", degree=1)),
    ],
)
def test_orders_on_a_disc_and_a_ball(dimension, method):
    """The boundary value 0 is right only on the true sphere, so the geometry's error counts."""
    errors, degree = [], method.degree
    for halvings in (3, 4):
        mesh = ball(dimension, halvings, max(degree, 2), is_whole=dimension == 2)
        x = fd.SpatialCoordinate(mesh)
        # In 3D, u is odd in each coordinate, so one eighth of the ball stands for the whole.
        u = (1 - fd.dot(x, x)) * (fd.exp(x[0]) if dimension == 2 else x[0] * x[1] * x[2])
        load = -fd.div(fd.grad(u))
        problem = Problem(mesh, power_density(2, 0.5), 2, {"on_boundary": 0}, load=load)
        error = minimise(problem, method, estimate=False).u - u
        errors.append([lebesgue_norm(error), broken_seminorm(error)])
    assert np.log2(np.divide(*errors)) == pytest.approx([degree + 1, degree], abs=0.25)


def test_a_ring_slides_along_its_housing_at_every_accuracy():
    problem, exact = sliding_ring(sector(2, 6))
    for accuracy, most in ((None, 5e-3), (1e-2, 2e-3), (1e-3, 2e-4)):
        u = minimise(problem, accuracy=accuracy).u
        assert lebesgue_norm(u - exact) < most * lebesgue_norm(exact)


def test_a_nearly_incompressible_ring_does_not_lock():
    mesh = sector(4, 8)
    x, traction = fd.SpatialCoordinate(mesh), {1: -fd.FacetNormal(mesh)}
    errors = []
    for lmbda in (1.0, 1e6):
        problem = Problem(mesh, linear_elasticity(1, lmbda), 2, ROLLERS, traction=traction)
        lame = (1 / (1 + lmbda) + 4 / fd.dot(x, x)) * x / 6
        u = minimise(problem, Method(degree=2), estimate=False).u
        errors.append(lebesgue_norm(u - lame) / lebesgue_norm(lame))
    assert errors[1] < 3 * errors[0] < 5e-3


@pytest.mark.parametrize("family", ["CG", "DG"])
def test_refinement_keeps_the_curve_and_its_markers(family):
    mesh = sector(2, 3)
    mesh = fd.Mesh(
        fd.Function(fd.VectorFunctionSpace(mesh, family, 2)).interpolate(mesh.coordinates)
    )
    assert not is_periodic(mesh)
    mesh.coordinates.dat.data[:] *= 1.5
    fine = halved(refined(mesh, np.arange(12) % 3))
    assert cell_count(fine) > 8 * cell_count(mesh)
    assert measures(fine) == pytest.approx(measures(mesh), rel=1e-12)
    assert measures(polygon(mesh))[0] < 0.96 * measures(mesh)[0]


@pytest.mark.parametrize(("dimension", "twist"), [(2, 1.2), (3, 0.3)])
def test_a_function_keeps_its_cells_on_a_finer_curved_mesh(dimension, twist):
    """Firedrake's own search for points returns wrong cells on the first of these meshes."""

    def twisted(x):
        turn = twist * fd.dot(x, x)
        parts = [
            x[0] * fd.cos(turn) - x[1] * fd.sin(turn),
            x[0] * fd.sin(turn) + x[1] * fd.cos(turn),
        ]
        return fd.as_vector([*parts, *list(x)[2:]])

    flat = fd.UnitSquareMesh(5, 5) if dimension == 2 else fd.UnitCubeMesh(3, 3, 3)
    mesh = bent(flat, twisted)
    material = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    material.dat.data[:] = np.arange(cell_count(mesh))
    copy = interpolated(material, fine := halved(mesh))
    assert np.bincount(np.rint(copy.dat.data_ro).astype(int)).tolist() == [
        2**dimension
    ] * cell_count(mesh)
    assert lebesgue_norm(mesh.coordinates - fd.SpatialCoordinate(fine)) < 1e-12


def test_a_periodic_mesh_stays_curved_and_periodic():
    def wavy(x):
        return fd.as_vector([x[0], x[1] * (1 + 0.2 * fd.sin(2 * fd.pi * x[0]))])

    mesh = bent(
        fd.PeriodicUnitSquareMesh(4, 2, direction="x"), wavy, family="DG", variant="equispaced"
    )
    fine = halved(mesh)
    assert is_periodic(mesh) and is_periodic(fine)
    assert measures(fine) == pytest.approx(measures(mesh), rel=1e-10)


def test_a_mesh_from_netgen_is_not_snapped_back_to_its_geometry():
    """Firedrake would ask this stand-in for its geometry, and fail."""
    mesh = fd.UnitSquareMesh(2, 2)
    mesh.netgen_mesh = object()
    mesh.coordinates.dat.data[:] *= 2
    assert fd.assemble(1 * fd.dx(refined(mesh, np.ones(8, int)))) == pytest.approx(4)


def test_a_convergence_study_keeps_the_curve():
    problem, _ = sliding_ring(sector(1, 8))
    study = convergence(
        problem, Method(), exact=lambda x: (4 / fd.dot(x, x) - 1) * x / 12, refinements=2
    )
    first, *_, last = study.column("l2_error")
    assert last < first / 30


def test_a_curved_result_is_saved_whole(tmp_path):
    problem, _ = sliding_ring(sector(2, 6))
    result = minimise(problem, accuracy=1e-2)
    result.save(tmp_path / "ring.h5")
    loaded = Result.load(tmp_path / "ring.h5").u
    mesh = loaded.function_space().mesh()
    assert measures(mesh) == pytest.approx(measures(problem.mesh), rel=1e-12)
    assert lebesgue_norm(loaded) == pytest.approx(lebesgue_norm(result.u), rel=1e-12)
    assert measures(halved(mesh)) == pytest.approx(measures(problem.mesh), rel=1e-12)


def test_a_narrow_load_on_a_curved_side_is_found():
    mesh = sector(2, 3)
    x, n = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh)
    patch = fd.conditional(abs(fd.atan2(x[1], x[0]) - 0.67) < 1e-3, 1e3, 0) * fd.dot(n, x) / 2
    problem = Problem(mesh, power_density(2, 0.5), 2, {1: 0}, traction={2: 1e-2 + patch})
    with pytest.warns(UserWarning, match="on this mesh, the error"):
        assert minimise(problem, Method(degree=2)).error.u > 0.5


def test_refinement_at_the_corners_of_a_sampled_curve_is_reported():
    def hole(mesh):
        return Problem(mesh, power_density(2, 0.5), 2, {1: 0}, load=1)

    with pytest.warns(UserWarning, match=r"looks like a sampled curve.*-order 2"):
        minimise(hole(polygon(sector(8, 4))), accuracy=2e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        minimise(hole(sector(8, 4)), accuracy=2e-3)
        minimise(hole(polygon(sector(8, 2, angle=0.5))), accuracy=2e-3)  # One corner is no curve.


def test_what_curved_cells_cannot_do_is_refused():
    mesh = sector(2, 3)
    problem = Problem(mesh, power_density(2, 0.5), 2, {1: 0}, load=1)
    with pytest.raises(ValueError, match="energy_bounds needs straight cells"):
        energy_bounds(problem, minimise(problem, estimate=False))
    solid = Problem(mesh, neo_hookean(1, 1), 2, {1: fd.SpatialCoordinate(mesh)})
    with pytest.raises(ValueError, match=r"strained even at rest.*degree=2"):
        minimise(solid, Method(degree=1))
    with pytest.raises(ValueError, match=r"sliding\[2\] may not contain FacetNormal"):
        Problem(mesh, linear_elasticity(1, 1), 2, sliding={2: 0.01 * fd.FacetNormal(mesh)})
    marks = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).assign(1)
    for straightened in (mesh.refine_marked_elements(marks), fd.MeshHierarchy(mesh, 1)[-1]):
        with pytest.raises(ValueError, match="lost its curved boundary"):
            Problem(straightened, power_density(2), 2, {1: 0})


def test_a_cell_that_its_curve_turns_inside_out_is_refused():
    def dented(x):
        return fd.as_vector([x[0], x[1] + 3 * x[0] * (1 - x[0]) * (1 - x[1])])

    mesh = bent(fd.UnitSquareMesh(1, 1), dented)
    with pytest.raises(ValueError, match=r"inside out.*HighOrderOptimize"):
        minimise(Problem(mesh, power_density(2), 2, {"on_boundary": 0}, load=1))


PARALLEL = """
import json, warnings
import firedrake as fd
from test_curved import *
problem, exact = sliding_ring(sector(3, 6))
found = [minimise(problem, m, estimate=False).energy for m in (Method(), Method("averaged"))]
found.append(minimise(problem, linear_solver="iterative", estimate=False).energy)
result = minimise(problem, accuracy=3e-3)
found += measures(result.problem.mesh)
found.append(lebesgue_norm(result.u - exact) < 1e-3 * lebesgue_norm(exact))
with warnings.catch_warnings(record=True) as caught:
    hole = Problem(polygon(sector(8, 4)), power_density(2, 0.5), 2, {1: 0}, load=1)
    minimise(hole, accuracy=2e-3)
found.append(sum("sampled curve" in str(each.message) for each in caught))
if fd.COMM_WORLD.rank == 0:
    print(json.dumps([float(value) for value in found]))
"""


@pytest.mark.slow
def test_three_ranks_agree_with_one():
    program = f"import sys; sys.path.append({str(SUPPORT.parent / 'dg' / 'method')!r}){PARALLEL}"
    serial, parallel = (
        json.loads(succeed(*mpiexec(ranks), sys.executable, "-c", program).stdout.splitlines()[-1])
        for ranks in (1, 3)
    )
    assert serial[-2:] == [1, 1]
    assert parallel == pytest.approx(serial, rel=1e-8)
