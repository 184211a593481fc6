"""The discrete energy against independent values, and its derivatives against Taylor's theorem."""

import firedrake as fd
import numpy as np
import pytest
from helpers import taylor_orders
from meshes import turned, with_sides
from paper_problems import manufactured, paper_method, patch_test, unit_square

from paper_repro import (
    Method,
    Problem,
    broken_norm,
    broken_seminorm,
    discrete_energy,
    discrete_gradient,
    jump_seminorm,
    lebesgue_norm,
    lifting,
    power_density,
)
from paper_repro.dg.solvers import initial_guess
from paper_repro.experiments.solving import energy_of
from paper_repro.studies import consistency


def broken_function(mesh):
    x = fd.SpatialCoordinate(mesh)
    c = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(x)
    first = c[0] + 0.8 * (x[0] - c[0]) + 0.1 * c[1] * x[1]
    second = 1.1 * c[1] + 0.9 * (x[1] - c[1]) + 0.05 * c[0] * x[0]
    space = fd.VectorFunctionSpace(mesh, "DG", 1)
    return fd.Function(space).interpolate(fd.as_vector([first, second]))


# Pinned from our unpublished prototype in NumPy. For a comparison that a reader can run, see
# the test of examples/plain_firedrake.py in test_examples.py.
@pytest.mark.parametrize(
    ("p", "linear", "quadratic"),
    [
        (2, 12.7532628000485, 6.6401374421296),
        (4, 18.6871249131235, 8.7966114662754),
        (6, 28.6966649934502, 14.0781013005034),
    ],
)
def test_energy_of_a_given_function(p, linear, quadratic):
    problem, _ = patch_test(p, 0.1, 4)
    u = broken_function(problem.mesh)
    for penalty, expected in (("linear", linear), ("quadratic", quadratic)):
        found = discrete_energy(problem, paper_method(penalty, 20), u)
        assert found == pytest.approx(expected, abs=1e-11)


def test_both_facet_sizes_and_boundary_treatments_by_hand():
    """One Dirichlet edge of length 1 with a jump of 0.1, in cells of diameter √5."""
    mesh = fd.RectangleMesh(1, 1, 2, 1)
    x = fd.SpatialCoordinate(mesh)
    problem = Problem(mesh, power_density(2), 2, {2: x})
    u = x + fd.as_vector([0.1, 0])
    bulk, jumps = 2 * 2, 0.1**2

    def energy(**reading):
        return discrete_energy(problem, paper_method("quadratic", 20, **reading), u)

    assert energy() == pytest.approx(bulk + 20 * 2 * jumps)
    assert energy(facet_size="cell") == pytest.approx(bulk + 20 * 2 * jumps / np.sqrt(5))
    assert energy(boundary="nitsche") == pytest.approx(energy() - 2 * 0.1)


@pytest.mark.parametrize(
    ("method", "smoothing"),
    [
        (paper_method("linear", 20), 0.0),
        (paper_method("quadratic", 20), 0.0),
        (paper_method("linear", 20), 0.3),
        (Method(degree=1), 0.0),
        (Method("lifted", 1), 0.0),
        (Method("averaged", 1), 0.0),
        (Method(degree=2), 0.0),
    ],
)
def test_taylor_remainders(method, smoothing):
    problem, _ = manufactured(4, 4)
    energy = energy_of(problem, method).at(smoothing=smoothing)
    x = energy.discretisation.interpolant(broken_function(problem.mesh))
    first, second = taylor_orders(energy, x)
    assert first == pytest.approx(2, abs=0.05)
    assert second == pytest.approx(3, abs=0.15)


def _on_all_supports():
    """A roller, an oblique wall, a support inside, and a free side."""
    mesh, _ = turned(with_sides(fd.UnitSquareMesh(4, 3), 0.5, first=7), 0.4)
    supports = {1: (0, None), 7: (0, 0)}
    return Problem(mesh, power_density(4), 4, supports, sliding={3: (0, 0)}), 2


def _periodic():
    return Problem(fd.PeriodicUnitIntervalMesh(3), power_density(4), 4, shape=()), 3


def _lone_cell():
    return Problem(fd.UnitIntervalMesh(1), power_density(4), 4, shape=()), 3


def _with_u_in_the_density():
    def density(F, u):
        return (1 + fd.inner(u, u)) * fd.inner(F, F) + fd.inner(F * u, u) ** 2

    return Problem(fd.UnitSquareMesh(2, 3), density, 2, {1: (0, 0)}), 2


@pytest.mark.parametrize(
    ("case", "scheme"),
    [
        (_on_all_supports, "projected"),
        (_on_all_supports, "lifted"),
        (_periodic, "projected"),
        (_periodic, "conforming"),
        (_lone_cell, "projected"),
        (_with_u_in_the_density, "projected"),
        (_with_u_in_the_density, "conforming"),
        (_with_u_in_the_density, "lifted"),
    ],
)
def test_the_hessian_is_the_gradients_derivative(case, scheme):
    problem, degree = case()
    energy = energy_of(problem, Method(scheme, degree, alpha=3))
    x, v = energy.random_vector(), energy.random_vector()
    v.array[:] = v.array_r[::-1].copy()
    hessian, v = energy.hessian(x).sparse, energy.restricted(v)
    difference = (energy.gradient(x + 1e-5 * v) - energy.gradient(x - 1e-5 * v)) / 2e-5
    assert (hessian * v - difference).norm() < 1e-8 * difference.norm()


@pytest.mark.parametrize(("sign", "is_convex"), [(1, True), (-1, False)])
def test_cell_blocks_know_whether_they_are_convex(sign, is_convex):
    """With the sign -1, D²W is negative only near the middle of one cell, and not in its mean."""
    mesh, weight = fd.UnitIntervalMesh(3), fd.Constant(sign)
    problem = Problem(mesh, lambda F: F[0] ** 4 + weight * F[0] ** 2, 4, shape=())
    energy = energy_of(problem, Method(degree=3))
    x = energy.discretisation.interpolant(2.4 * (fd.SpatialCoordinate(mesh)[0] - 0.5) ** 2)
    energy.hessian(x)
    assert energy.samples(x).mean_tangent.min() > 0
    assert energy.has_convex_hessian(x) == is_convex


@pytest.mark.parametrize("degree", [1, 2])
def test_identities_of_sections_2_and_3(degree):
    assert consistency.against_sipg("sipg", degree)["difference"] < 1e-13
    assert consistency.against_compact_form("compact_form", degree)["difference"] < 1e-11


def test_only_a_consistent_scheme_has_affine_critical_points():
    assert consistency.affine_residual("projected", 1)["residual"] < 1e-13
    assert consistency.affine_residual("jumps_only", 1)["residual"] == pytest.approx(1)


def test_discrete_gradient_integrates_by_parts():
    """∫ G_h(u) = ∫ u ⊗ n over the boundary, which the broken gradient alone does not give."""
    mesh = unit_square(4)
    u, n = broken_function(mesh), fd.FacetNormal(mesh)
    weights = fd.Constant([[1.0, 2.0], [3.0, 4.0]])
    boundary = fd.assemble(fd.inner(fd.outer(u, n), weights) * fd.ds)
    assert fd.assemble(fd.inner(discrete_gradient(u), weights) * fd.dx) == pytest.approx(boundary)
    assert abs(fd.assemble(fd.inner(lifting(u), weights) * fd.dx)) > 0.1


def test_norms_of_a_step():
    mesh = unit_square(4)
    x = fd.SpatialCoordinate(mesh)
    step = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(
        fd.conditional(x[0] > 0.5, 2, 0)
    )
    assert lebesgue_norm(step) == pytest.approx(np.sqrt(2))
    assert jump_seminorm(step) == pytest.approx(np.sqrt(4 * 4))
    assert broken_seminorm(step + 3 * x[1], 1) == pytest.approx(3 + 2)
    assert lebesgue_norm(fd.interpolate(2 * step, step.function_space())) == pytest.approx(8**0.5)
    assert broken_norm(step) == pytest.approx(np.sqrt(2 + 16))


@pytest.mark.parametrize("iterative", [True, False])
@pytest.mark.parametrize("method", [Method(degree=1), Method("conforming", 1), Method(degree=2)])
def test_the_start_is_the_harmonic_extension_of_the_data(method, iterative):
    problem, y0 = patch_test(4, 0.1, 8)
    energy = energy_of(problem, method)
    extension = initial_guess.harmonic_extension(energy, energy.discretisation.zero(), iterative)
    assert (
        fd.errornorm(y0, energy.discretisation.function(extension)) < 10 * initial_guess._ACCURACY
    )


def test_an_energy_is_a_value():
    """Others of the same discretisation share its kernels, and leave no trace in it."""
    problem, _ = manufactured(4, 4)
    energy = energy_of(problem, Method(degree=1))
    x = energy.discretisation.interpolant(broken_function(problem.mesh))
    value, gradient = energy.value(x), energy.gradient(x)
    cells = np.arange(problem.mesh.num_cells()) % 2 == 0
    for change in (
        {"alpha": 7.0},
        {"cells": cells},
        {"load_factor": 0.5},
        {"load_factor": 0.5, "origin": x},
    ):
        assert energy.at(**change).value(x) != value
        assert (energy.value(x), energy.gradient(x).equal(gradient)) == (value, True)
