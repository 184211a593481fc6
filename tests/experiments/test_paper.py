"""These tests compare Section 5 with pinned values.

The errors and energies come from a prototype in NumPy, which we wrote before this package and have
not published. The second implementation that a reader can run is examples/plain_firedrake.py, and
test_examples.py compares the library with it.
"""

import firedrake as fd
import numpy as np
import pytest
from firedrake.petsc import PETSc
from paper_problems import paper_method, patch_test

from paper_repro import MinimisationError, discrete_energy, minimise
from paper_repro.dg.common.petsc import sum_of_moduli, with_plain_dots
from paper_repro.dg.solvers.linear_solvers import Algebra, linear_solver
from paper_repro.experiments import (
    manufactured_p2,
    manufactured_p4,
    patch_compression,
    patch_tension,
)
from paper_repro.experiments.solving import energy_of
from paper_repro.harness.running.experiment import ALPHAS, PENALTIES
from paper_repro.studies import thresholds

TENSION, COMPRESSION = (4, 0.1), (6, -0.1)
SCRIPTS = {TENSION: patch_tension, COMPRESSION: patch_compression}


@pytest.mark.parametrize(
    ("p", "penalty", "alpha", "errors"),
    [
        (2, "quadratic", 20, (6.73111e-2, 3.41808e-2, 1.73128e-2, 8.76493e-3)),
        (2, "quadratic", 160, (6.49321e-2, 3.24832e-2, 1.62384e-2, 8.11955e-3)),
        (2, "none", None, (6.54065e-2, 3.25613e-2, 1.62618e-2, 8.12851e-3)),
        (4, "none", None, (6.59911e-2, 3.28749e-2, 1.64209e-2, 8.20830e-3)),
    ],
)
def test_manufactured_errors(p, penalty, alpha, errors):
    script = {2: manufactured_p2, 4: manufactured_p4}[p]
    found = [script.error(n, penalty, alpha)["w12_error"] for n in (4, 8, 16, 32)]
    assert found == pytest.approx(errors, rel=5e-6)


@pytest.mark.parametrize(
    ("test", "alpha", "energy", "l1_error"),
    [
        (TENSION, 20, 4.81093, 2.7e-3),
        (TENSION, 160, 4.87887, 1.8e-4),
        (COMPRESSION, 160, 5.9155, 2.6e-4),
    ],
)
def test_quadratic_patch_energies_are_matched_or_lowered(test, alpha, energy, l1_error):
    row = SCRIPTS[test].errors(16, "quadratic", alpha)
    assert energy - 1e-3 < row["energy"] <= energy + 5e-6
    assert row["l1_error"] == pytest.approx(l1_error, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("test", [TENSION, COMPRESSION])
@pytest.mark.parametrize("n", [16, 24, 32])
def test_linear_finds_the_homogeneous_deformation(test, n):
    for alpha in ALPHAS:
        row = SCRIPTS[test].errors(n, "linear", alpha)
        assert row["l1_error"] < 1e-9
        assert row["w11_error"] < 1e-8
        assert row["energy"] == pytest.approx(row["exact_energy"], rel=1e-7)


def test_the_kink_is_found_by_the_iterative_path_too():
    problem, y0 = patch_test(*TENSION, 16)
    x = fd.SpatialCoordinate(problem.mesh)
    result = minimise(problem, paper_method("linear", 320), x, linear_solver="iterative")
    assert fd.norm(result.u - y0) < 1e-9


def test_a_solve_repeats_to_the_last_bit():
    """Among so many minima, a difference in rounding would show in the tables."""
    rows = []
    for _ in range(8):
        patch_tension.problem_on(1)  # This replaces the cached problem.
        rows.append([patch_tension.errors(8, "quadratic", alpha) for alpha in (160, 20)])
    assert rows == 8 * rows[:1]


def test_sums_do_not_depend_on_where_vectors_lie():
    values, room = np.random.default_rng(0).standard_normal((3, 1536)), np.empty(6000)
    sums, dots = set(), set()
    for offset in range(0, 80, 2):  # side by side at first, and then too far apart to be joined
        places = [room[k * (1536 + offset) :][:1536] for k in range(3)]
        for place, row in zip(places, values, strict=True):
            place[:] = row
        first, *others = (PETSc.Vec().createWithArray(place) for place in places)
        sums.add(sum_of_moduli(others[0]))
        with with_plain_dots(first) as copy:
            dots.add(tuple(copy.copy().mDot(others)))
    assert list(sums) == [pytest.approx(abs(values[1]).sum())]
    assert list(dots) == [pytest.approx(values[1:] @ values[0])]
    assert not PETSc.Options().hasName("vec_mdot_use_gemv")


def test_a_shrunken_initial_guess_ends_in_the_collapsed_local_minimum():
    row = patch_tension.errors(16, "linear", 20, start="shrunken")
    assert row["energy"] == pytest.approx(10.48, abs=0.01)


def test_the_discontinuity_shows_a_collapse():
    problem, _ = patch_test(*TENSION, 16)
    x, method = fd.SpatialCoordinate(problem.mesh), paper_method("linear", 20)
    centroid = fd.Function(fd.VectorFunctionSpace(problem.mesh, "DG", 0)).interpolate(x)
    collapsed = minimise(problem, method, (centroid + x) / 2, continuation=False)
    assert collapsed.discontinuity > 0.5
    assert minimise(problem, method, x).discontinuity < 1e-8


@pytest.mark.parametrize("alpha", [20, 40])
def test_compression_with_a_small_alpha_has_no_minimiser(alpha):
    problem, _ = patch_test(*COMPRESSION, 16)
    with pytest.raises(MinimisationError, match="larger alpha") as caught:
        minimise(problem, paper_method("quadratic", alpha), fd.SpatialCoordinate(problem.mesh))
    assert caught.value.result.status == "unbounded"
    assert caught.value.is_local_minimum


@pytest.mark.parametrize(
    ("script", "alpha", "facet_size", "energy"),
    [
        (patch_compression, 20, "facet", 2.71317),
        (patch_compression, 40, "facet", 4.48103),
        (patch_tension, 20, "cell", 4.57052),
    ],
)
def test_a_point_has_one_label_whichever_way_leads_to_it(script, alpha, facet_size, energy):
    for way in ({}, {"start": "shrunken"}, {"solver": "ncg"}):
        row = script.errors(16, "quadratic", alpha, facet_size=facet_size, **way)
        assert (row["status"], row["stopped_at"]) == ("unbounded", "local_minimum")
        assert row["energy"] == pytest.approx(energy, abs=1e-5)
        assert row["det_max"] < 0.6


@pytest.mark.parametrize(
    ("script", "penalty", "alpha"),
    [
        (patch_compression, "linear", 20),
        (patch_compression, "quadratic", 80),
        (patch_tension, "quadratic", 20),
    ],
)
def test_the_uniform_deformation_can_be_a_mere_local_minimum(script, penalty, alpha):
    """Nothing has collapsed there, and the solver has no reason to look further."""
    rows = [script.errors(8, penalty, a, boundary="nitsche") for a in (alpha, 2 * alpha)]
    assert [row["status"] for row in rows] == ["unbounded", "converged"]


@pytest.mark.parametrize(
    ("script", "energy"), [(patch_tension, 10.4839), (patch_compression, 6.94266)]
)
def test_conjugate_gradients_converge_to_the_collapsed_minimum(script, energy):
    row = script.errors(16, "linear", 20, solver="ncg")
    assert (row["status"], row["energy"]) == ("converged", pytest.approx(energy, rel=1e-5))


@pytest.mark.parametrize("script", [patch_tension, patch_compression])
def test_from_the_extension_conjugate_gradients_stay_only_with_the_first_penalty(script):
    first, second = (
        script.errors(8, penalty, 160, solver="ncg", start="extension") for penalty in PENALTIES
    )
    assert (first["status"], first["w11_error"] < 1e-11) == ("stalled", True)
    assert (second["status"], second["w11_error"] > 1e-3) == ("converged", True)


@pytest.mark.parametrize("alpha", [20, 40])
def test_conjugate_gradients_that_run_off_say_so(alpha):
    """Within one line search, the gradient grows until its square overflows."""
    row = patch_compression.errors(16, "quadratic", alpha, solver="ncg", start="extension")
    assert (row["status"], row["stopped_at"]) == ("unbounded", "infinity")


def test_conjugate_gradients_whose_line_search_breaks_down_while_running_off_say_so():
    row = patch_tension.errors(
        4, "quadratic", 10, facet_size="cell", solver="ncg", start="extension"
    )
    assert (row["status"], row["stopped_at"], row["energy"]) == ("unbounded", "infinity", None)


def test_every_triangle_loses_area_on_a_mesh_coarser_than_the_papers():
    largest = [patch_tension.errors(n, "quadratic", 20)["det_max"] for n in (8, 16)]
    assert largest[0] < 1 < largest[1]


def test_the_threshold_lies_between_its_bounds():
    row = thresholds.bounds("compression", "quadratic", 4)
    assert 40 < row["lower_bound"] < row["upper_bound"] == pytest.approx(9 * 4 ** (5 / 3))
    assert row["upper_bound"] < row["auto_alpha"] < 3 * row["upper_bound"]


def test_conjugate_gradients_reach_a_stationary_point_no_lower_than_newton():
    problem, _ = patch_test(*TENSION, 4)
    method, x = paper_method("quadratic", 160), fd.SpatialCoordinate(problem.mesh)
    newton, ncg = (minimise(problem, method, x, solver=name) for name in ("newton", "ncg"))
    assert ncg.iterations > 10 * newton.iterations
    assert ncg.energy == pytest.approx(newton.energy, rel=1e-3)
    assert newton.energy <= ncg.energy * (1 + 1e-5)
    assert discrete_energy(problem, method, ncg.u) == pytest.approx(ncg.energy, rel=1e-12)


def test_conjugate_gradients_are_bounded_by_evaluations():
    problem, _ = patch_test(*TENSION, 8)
    x = fd.SpatialCoordinate(problem.mesh)

    def ending(penalty, **limit):
        method = paper_method(penalty, 160)
        kernels = energy_of(problem, method).discretisation.kernels
        before = kernels.evaluations
        with pytest.raises(MinimisationError) as caught:
            minimise(problem, method, x, solver="ncg", **limit)
        return caught.value.result.status, kernels.evaluations - before

    status, spent = ending("quadratic", max_evaluations=200)
    assert (status, 200 <= spent < 240) == ("max_iterations", True)
    status, spent = ending("linear")  # at the kink, where the 100,000 steps would take minutes
    assert (status, spent < 20_000) == ("stalled", True)
    with pytest.raises(ValueError, match="ncg"):
        minimise(problem, max_evaluations=5)


@pytest.mark.parametrize("solver", ["newton", "ncg"])
def test_running_out_of_iterations_is_no_solution(solver):
    problem, _ = patch_test(*TENSION, 4)
    x = fd.SpatialCoordinate(problem.mesh)
    with pytest.raises(MinimisationError, match="max_iterations") as caught:
        minimise(problem, paper_method("quadratic", 160), x, solver=solver, max_iterations=1)
    assert caught.value.result.status == "max_iterations"


@pytest.mark.parametrize("penalty", ["linear", "quadratic"])
def test_definiteness_and_solve_agree_with_the_dense_hessian(penalty):
    problem, y0 = patch_test(*TENSION, 2)
    method = paper_method(penalty, 20)
    energy = energy_of(problem, method)
    system, x = (
        linear_solver(energy.discretisation, Algebra.DIRECT, {}),
        energy.discretisation.interpolant(y0),
    )
    x.array[:] += 0.05 * np.random.default_rng(2).standard_normal(x.size)
    system.update(energy, x)

    verdicts, unit, column = [], x.duplicate(), x.duplicate()
    for shift in (0, *np.geomspace(1e-3, 1e2, 25)):
        verdicts.append(system.prepare(shift))
        dense = []
        for unit.array[:] in np.eye(x.size):
            system.hessian.mult(unit, column)
            dense.append(column.array.copy())
        assert verdicts[-1] == (np.linalg.eigvalsh(dense).min() > 0)
        if verdicts[-1]:
            system.solve(x, column, 0)
            assert np.array(dense) @ column.array == pytest.approx(x.array, abs=1e-8)
    assert set(verdicts) == {False, True}
