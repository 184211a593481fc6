"""These tests check that the studies of Sections 3 and 4 measure what they say."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from helpers import CLI, ROOT, read_tables, succeed
from scipy import optimize

from paper_repro import Method, Problem, minimise
from paper_repro.experiments import manufactured_p4
from paper_repro.harness.reporting.tables import select
from paper_repro.harness.reporting.verdicts import finest
from paper_repro.studies import (
    boundary_term,
    compactness,
    garding,
    mania,
    rough_minimisers,
    singular,
    usual_penalties,
)
from paper_repro.studies.l_shape import mesh_of

COMMITTED = read_tables(ROOT / "tables")


@pytest.mark.slow
def test_the_coarse_rows_repeat():
    succeed(*CLI, "check", "rough_minimisers", "exact_penalty", "--quick", "--jobs", 1)


@pytest.mark.slow
def test_the_simpler_penalties_and_manias_example_repeat():
    for penalty in ("usual", "plain"):
        key = {"test": "tension", "penalty": penalty, "alpha": 5120, "n": 8}
        (stored,), row = select(COMMITTED["usual_penalties"], **key), usual_penalties.error(**key)
        assert (row["status"], row["stopped_at"]) == (stored["status"], stored["stopped_at"])
        assert row["w12_error"] == pytest.approx(stored["w12_error"], rel=0.1)
    # Continuous linear elements, in NumPy: Gauss's rule is exact in each cell.
    nodes, (points, weights) = np.linspace(0, 1, 9), np.polynomial.legendre.leggauss(4)
    x = nodes[:-1, None] + (points + 1) / 16

    def energy(inner):
        u = np.r_[0, inner, 1]
        return ((np.interp(x, nodes, u) ** 3 - x) ** 2 @ weights / 16) @ (8 * np.diff(u)) ** 6

    lowest = optimize.minimize(energy, nodes[1:-1], tol=1e-10).fun
    assert mania.minimum("conforming", 1, 8)["energy"] == pytest.approx(lowest, rel=1e-6)


def test_newtons_method_stays_at_the_saddle_point():
    (stored,) = select(COMMITTED["garding"], setting="indefinite", degree=1, n=8)
    row = garding.measures("indefinite", 1, 8)
    assert row["lowest"] < 0
    for name in ("w12_error", "constant", "consistency"):
        assert row[name] == pytest.approx(stored[name], rel=1e-5)


def test_a_saddle_is_left_for_a_well_that_the_values_cannot_show():
    """Where a jump vanishes the curvature is negative, but its cube takes over within 1e-7."""
    problem = rough_minimisers.problem_on(mesh_of(4), 3.0)
    result = minimise(problem, rough_minimisers.method_for(problem, "linear"), estimate=False)
    assert result.energy == pytest.approx(6.78051364, abs=1e-8)


def test_the_bounds_are_far_tighter_than_the_errors_that_they_measure():
    for row in COMMITTED["rough_minimisers"]:
        assert 0 < row["upper"] - row["lower"] < row["energy_error"] / 3


def test_the_gradients_of_the_steps_do_not_converge_strongly():
    assert min(row["strong_of_steps"] for row in COMMITTED["rough_minimisers"]) > 1
    assert (
        max(row["weak_of_steps"] for row in select(COMMITTED["rough_minimisers"], level=6)) < 0.01
    )


def test_the_bound_of_the_compactness_lemma_fails_if_alpha_is_too_small():
    problem = rough_minimisers.problem_on(mesh_of(3), 2.0)
    method = rough_minimisers.method_for(problem, "quadratic")
    u = minimise(problem, method, estimate=False).u

    def worst(alpha):
        weighted = replace(method, alpha=alpha)
        return min(
            rough_minimisers.coercivity(problem, weighted, u, s)
            for s in rough_minimisers.SHRINKINGS
        )

    assert worst(method.alpha / 50) < 0 < worst(method.alpha)


@pytest.mark.parametrize("density", [garding.with_null_lagrangian, garding.with_pressure])
def test_the_densities_are_rank_one_convex_and_not_convex(density):
    rng = np.random.default_rng(0)

    def curvature(F, D, step=1e-3):
        values = [float(density(fd.as_matrix((F + t * D).tolist()))) for t in (-step, 0, step)]
        return np.diff(values, 2)[0] / step**2 / np.sum(D**2)

    for F in rng.standard_normal((20, 2, 2)):
        assert curvature(F, np.outer(*rng.standard_normal((2, 2)))) > 0.999
    assert curvature(2 * np.eye(2), np.diag([1.0, -1.0])) < -8


def test_gardings_lower_order_term_is_needed_at_every_degree():
    rows = select(COMMITTED["garding"], setting="indefinite")
    assert [row["lowest"] for row in finest(rows, "degree")] == pytest.approx([-0.2] * 3, abs=0.01)


@pytest.mark.parametrize(("penalty", "growth"), [("linear", 1), ("quadratic", 2)])
def test_the_energy_of_a_large_constant_is_the_penalty_on_the_boundary(penalty, growth):
    """The L-shape has the perimeter 8 and the area 3, and its edges have the length 1/8."""
    c, p = 1e6, 4.0
    alpha = rough_minimisers.method_for(rough_minimisers.problem_on(mesh_of(3), p), penalty).alpha
    energy = alpha * (8 * 8 ** (p - 1) * c**p) ** (growth / p)
    row = compactness.norm_ratio(p, penalty, c)
    assert row["energy"] == pytest.approx(energy, rel=1e-5)
    assert row["ratio"] == pytest.approx(energy / (3 * c**p), rel=1e-5)


def test_the_inf_sup_constant_vanishes_at_the_critical_kappa():
    rows = select(COMMITTED["singular_inf_sup"], setting="symmetric", degree=1)
    constants = [row["constant"] for row in rows]
    assert np.divide(constants[:-1], constants[1:]) == pytest.approx(4, rel=0.05)
    assert singular.inf_sup("symmetric", 1, 4)["constant"] == pytest.approx(constants[0], rel=1e-5)


def test_the_energy_rises_along_the_valley_of_the_singular_minimiser():
    """Just past the critical κ, a pitchfork with a₄ > 0 gains (δκ / 2κ)² / 4a₄ of energy."""
    point = singular.critical_point("symmetric", 4)
    assert point["cubic"] < 1e-10
    mesh = fd.UnitSquareMesh(4, 4, diagonal="crossed")
    u = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 4))
    u.interpolate(singular.solution(mesh, "symmetric"))
    kappa = fd.Constant(1.0)
    F = fd.variable(fd.grad(u))
    W = garding.with_pressure(F, kappa)

    def density(G):  # its linear term is the load that makes u a solution
        return garding.with_pressure(G, kappa) - fd.inner(fd.diff(W, F), G)

    def gain(factor):
        kappa.assign(factor * point["kappa"])
        problem = Problem(mesh, density, 4, {"on_boundary": fd.SpatialCoordinate(mesh)})
        method = Method("conforming", 4, quadrature_degree=12)
        lowest = minimise(problem, method, estimate=False).energy
        return fd.assemble(density(fd.grad(u)) * fd.dx(degree=12)) - lowest

    assert gain(0.995) == pytest.approx(0, abs=1e-12)
    assert gain(1.005) == pytest.approx(0.0025**2 / (4 * point["quartic"]), rel=0.05)


def test_the_corner_jumps_are_those_of_the_manufactured_solution():
    wave = 0.1 * np.pi
    assert boundary_term.corner_jumps() == pytest.approx(4 * 1.1**2 + 2 + 2 * (1 - 2 * wave) ** 2)


def test_with_interpolated_data_the_first_penalty_gives_continuous_elements():
    continuous = manufactured_p4.error(4, "none", None)["w12_error"]
    exact, interpolated = (
        manufactured_p4.error(4, "linear", 320, boundary_data=data)["w12_error"]
        for data in ("exact", "interpolated")
    )
    assert interpolated == pytest.approx(continuous, rel=1e-6)
    assert exact > 1.5 * continuous


@pytest.mark.slow
def test_the_controls_repeat():
    names = ["without_consistency", "wrong_load", "compactness", "boundary_term"]
    succeed(*CLI, "check", *names, "--quick", "--jobs", 1)


def test_the_lifting_has_a_constant_that_does_not_grow_with_the_mesh():
    from paper_repro.studies.inequalities import sharp_constant

    coarse, fine = (sharp_constant("lifting", 2, 2, n)["constant"] for n in (2, 4))
    assert fine == pytest.approx(coarse, rel=0.1)
