"""What is no minimiser is never `converged`, and the error names the true cause."""

import warnings

import firedrake as fd
import numpy as np
import pytest
from meshes import squares, with_sides

from paper_repro import (
    Method,
    MinimisationError,
    Problem,
    discrete_energy,
    minimise,
    neo_hookean,
    power_density,
)
from paper_repro.dg.common.failure import Status
from paper_repro.dg.linear.direct import DirectSystem
from paper_repro.dg.solvers.controls import Controls, advice

CONFORMING = Method("conforming", 1)


def torsion(n):
    return Problem(fd.UnitSquareMesh(n, n), power_density(4), 4, {"on_boundary": 0}, load=1)


def film(load):
    return Problem(
        fd.UnitDiskMesh(3), lambda F: fd.sqrt(1 + fd.inner(F, F)), 2, {"on_boundary": 0}, load=load
    )


@pytest.mark.parametrize("options", [{}, {"method": CONFORMING}, {"initial": 0}, {"load_steps": 4}])
@pytest.mark.parametrize("load", [2.5, 100])
def test_an_overloaded_film_bursts(load, options):
    with pytest.raises(MinimisationError, match="unbounded"):
        minimise(film(load), **options)


def test_a_film_bursts_under_a_potential_too():
    problem = Problem(
        fd.UnitDiskMesh(3),
        lambda F: fd.sqrt(1 + fd.inner(F, F)),
        2,
        {"on_boundary": 0},
        potential=lambda u: -100 * u,
    )
    with pytest.raises(MinimisationError, match="unbounded"):
        minimise(problem, initial=0)


def test_a_film_that_holds_is_a_spherical_cap():
    radius = 2 / 1.5
    height = radius - np.sqrt(radius**2 - 1)
    assert minimise(film(1.5)).u.dat.data_ro.max() == pytest.approx(height, rel=0.02)


@pytest.mark.parametrize("method", [Method(), CONFORMING])
def test_a_part_that_nothing_holds(method):
    mesh = with_sides(squares([(0, 0), (1, 0)], 2), 0, 2)
    with pytest.raises(ValueError, match=r"part of the mesh \(8 cells around \(1.5, 0.5\)\)"):
        minimise(Problem(mesh, power_density(2, 0.5), 2, {1: 0}, traction={2: 1}), method)


@pytest.mark.parametrize("method", [Method(), CONFORMING])
def test_a_loose_part_in_balance_is_a_free_body(method):
    mesh = with_sides(squares([(0, 0), (2, 0)], 2), 0, 2, 3)
    x, _ = fd.SpatialCoordinate(mesh)
    problem = Problem(mesh, power_density(2, 0.5), 2, {1: 7}, traction={2: -1, 3: 1})
    with pytest.warns(UserWarning, match="nothing holds a part"):
        u = minimise(problem, method).u
    assert fd.norm(u - fd.conditional(x < 1.5, 7, x - 2.5)) < 1e-9


@pytest.mark.parametrize(
    "mesh", [(fd.UnitIntervalMesh, 8), (fd.UnitSquareMesh, 8, 8), (fd.UnitCubeMesh, 4, 4, 4)]
)
def test_a_vertex_that_is_moved_beyond_its_neighbours(mesh):
    mesh = mesh[0](*mesh[1:])
    points = mesh.coordinates.dat.data.reshape(-1, mesh.geometric_dimension)
    problem = Problem(mesh, power_density(2, 0.5), 2, {1: 0}, load=1)
    points[:, 0] = 1 - points[:, 0]  # a mirror image is no fold
    with warnings.catch_warnings(action="error"):
        minimise(problem, CONFORMING, estimate=False)
    points[np.abs(points - 0.5).sum(axis=1).argmin(), 0] += 0.3
    with pytest.raises(ValueError, match=r"the mesh is folded.*at \(0\.[4-7]"):
        minimise(problem, CONFORMING, estimate=False)


def test_a_period_of_two_cells_serves_only_for_a_strip():
    mesh = fd.PeriodicUnitSquareMesh(8, 2)
    x, y = 2 * fd.pi * fd.SpatialCoordinate(mesh)
    strip = minimise(Problem(mesh, power_density(2, 0.5), 2, load=fd.sin(x)))
    assert strip.energy == pytest.approx(-1 / (16 * np.pi**2), rel=1e-2)
    for density, load in [
        (power_density(2, 0.5), fd.sin(y)),
        (lambda F: fd.inner(F, F) + F[0] * F[1], fd.sin(x)),
    ]:
        with pytest.raises(ValueError, match=r"folded.*fewer than three cells"):
            minimise(Problem(mesh, density, 2, load=load))


def test_flat_cells_are_refused():
    mesh = fd.UnitSquareMesh(2, 2)
    mesh.coordinates.dat.data[:, 1] = 0
    with pytest.raises(ValueError, match="flat cells, which have no area: 8 of them"):
        minimise(Problem(mesh, power_density(2), 2, {"on_boundary": 0}, load=1))


def test_loads_must_balance_on_each_part():
    mesh = with_sides(squares([(0, 0), (2, 0)], 2), 0, 3)
    with pytest.raises(ValueError, match="translations of a part"):
        minimise(Problem(mesh, power_density(2, 0.5), 2, traction={1: -1, 2: 1}))


@pytest.mark.parametrize(
    "volume_factor",
    [
        lambda F: fd.det(F) ** (-2 / 3),
        lambda F: fd.exp(-2 * fd.ln(fd.det(F))),
        lambda F: fd.det(F.T * F) ** (-1 / 3),
        lambda F: 1 / fd.det(F) ** 2,
    ],
)
def test_inverted_cells_have_no_energy(volume_factor):
    mesh = fd.UnitSquareMesh(2, 2)
    x = fd.SpatialCoordinate(mesh)
    problem = Problem(mesh, lambda F: volume_factor(F) * (fd.inner(F, F) + 1), 2, {1: x})
    assert discrete_energy(problem, CONFORMING, x) == pytest.approx(3)
    assert discrete_energy(problem, CONFORMING, fd.as_vector([-x[0], x[1]])) == np.inf


@pytest.mark.parametrize(
    "options",
    [
        {"petsc_options": {"pc_type": "lu"}},
        {"petsc_options": {"pc_factor_mat_solver_type": "cholmod"}},
        {"linear_solver": "iterative"},
        {"linear_solver": "iterative", "petsc_options": {"ksp_type": "gmres", "pc_type": "lu"}},
    ],
)
def test_a_local_maximum_is_left(options):
    mesh = fd.UnitSquareMesh(4, 4)
    problem = Problem(mesh, lambda F: (fd.inner(F, F) - 1) ** 2, 4, {"on_boundary": 0})
    assert minimise(problem, CONFORMING, **options).energy < 0.5


@pytest.mark.parametrize("method", [Method(), CONFORMING])
def test_multigrid_sees_that_a_straight_column_buckles(method):
    """The mesh is symmetric, so no residual has a part along the buckling mode."""
    mesh = fd.RectangleMesh(32, 4, 8, 1, diagonal="crossed")
    x = fd.SpatialCoordinate(mesh)
    density = neo_hookean(fd.Constant(1), fd.Constant(2))
    problem = Problem(mesh, density, 2, {1: x, 2: x - fd.Constant((0.7, 0))})
    result = minimise(problem, method, linear_solver="iterative")
    assert abs(fd.assemble((result.u - x)[1] * fd.dx)) / 8 > 0.2


def test_mumps_out_of_memory():
    with pytest.raises(MinimisationError, match="out of memory") as caught:
        minimise(torsion(48), petsc_options={"mat_mumps_icntl_23": 1})
    assert "alpha" not in str(caught.value)
    assert "'direct'" not in str(caught.value)


@pytest.mark.parametrize(
    "options", [{"pc_type": "nonesuch"}, {"pc_factor_mat_solver_type": "nonesuch"}]
)
def test_no_raw_petsc_error_escapes(options):
    with pytest.raises((ValueError, MinimisationError), match="nonesuch"):
        minimise(torsion(4), petsc_options=options)


@pytest.mark.parametrize("status", [status for status in Status if status != Status.CONVERGED])
def test_advice_names_no_setting_in_use(status):
    direct = advice(status, Method(), Controls(), was_iterative=False)
    for setting in ("alpha", "'newton'", "'direct'", "'local'", "'projected'", "petsc_options"):
        assert setting not in direct
    assert "'iterative'" not in advice(status, Method(), Controls(), was_iterative=True)
    assert "alpha" not in advice(status, Method("conforming", alpha=3), Controls(), False)


def test_a_minimum_that_has_fallen_apart_is_refused():
    """Without its consistency term, and with so small an α, the scheme lets the cells drift."""
    problem = Problem(fd.UnitSquareMesh(4, 4), power_density(2, 0.5), 2, {1: 0, 2: 1})
    with pytest.raises(MinimisationError, match="jumps are") as caught:
        minimise(problem, Method("jumps_only", alpha=0.01))
    assert caught.value.result.status == "collapsed"
    assert caught.value.result.discontinuity > 1


def test_a_failed_solve_for_the_start_is_a_status(monkeypatch):
    monkeypatch.setattr(DirectSystem, "solve", lambda *arguments: False)
    problem = Problem(fd.UnitSquareMesh(4, 4), power_density(4), 4, {1: 0, 2: 1})
    with pytest.raises(MinimisationError, match=r"linear_solver.*boundary values"):
        minimise(problem, CONFORMING)
