"""These tests run a few seeds of benchmarks/sweep.py."""

import firedrake as fd
import pytest
import sweep_judge
import sweep_problems
from in_one_form import default_energy
from paper_problems import manufactured
from sweep import MARGIN, SINGULAR

from paper_repro import Method, minimise
from paper_repro.dg.common.rounding import AMPLIFIED

# These seeds draw small two-dimensional problems, which share their kernels.
POWERS = [39, 40, 52, 54, 70, 75, 78, 81, 84, 87, 90, 97, 103, 109, 115, 129, 132, 144, 145, 156]
SOLIDS = [17, 38, 74, 80, 86, 122, 137, 152, 182]
WITH_TERMS = [361, 369, 377, 384, 387, 390]
HARD = [482, 483, 485, 490, 497, 498, 502, 504, 507]


def are_near(error, estimate):
    """Return whether the two differ by a factor of at most 3, or are both rounding."""
    return max(error, estimate) <= max(3 * min(error, estimate), AMPLIFIED)


@pytest.mark.slow
@pytest.mark.parametrize("seed", POWERS + SOLIDS + WITH_TERMS + HARD)
def test_the_default_is_accurate_or_raises_at_a_singularity(seed):
    outcome = sweep_judge.judge(seed)
    assert are_near(outcome.errors["energy"], outcome.estimates["energy"])
    assert outcome.family in SINGULAR if outcome.has_raised else outcome.excess < MARGIN


@pytest.mark.slow
def test_a_kink_does_not_pass_with_a_wrong_reaction():
    """For p = 19.5 on 36 cells, degree 2 has a reaction that is 8% off, and u is 3% off."""
    outcome = sweep_judge.judge(3670)
    assert outcome.status == "converged" and outcome.excess < 1


@pytest.mark.slow
def test_a_high_degree_does_not_hide_an_error_that_falls_slowly():
    """A ridge across 8 cells: degree 6 is 5.8% off, and only 1.8% from degree 8."""
    outcome = sweep_judge.judge(1792)
    assert outcome.status == "inaccurate" and outcome.errors["u"] > 0.05


@pytest.mark.slow
def test_a_kink_in_the_middle_of_cells_does_not_hide_from_the_reference():
    """For p = 30 on 2,058 tetrahedra, a reference of degree 3 saw a fifth of the error."""
    outcome = sweep_judge.judge(2302, Method(degree=2))
    assert are_near(outcome.errors["u"], outcome.estimates["u"])


def test_the_judge_sees_a_wrong_answer():
    case = sweep_problems.draw(75)
    result = minimise(case.problem)
    result.u.assign(1.1 * result.u)
    assert sweep_judge.errors(case, result)["u"] > 0.09


@pytest.mark.slow
def test_a_comparison_with_an_inverted_point_leaves_the_result_unchecked():
    outcome = sweep_judge.judge(3212, Method(degree=4))
    assert (outcome.status, outcome.errors) == ("converged", {})


def test_the_default_energy_is_the_documented_one():
    problem, _ = manufactured(4, 4)
    result = minimise(problem, Method(degree=1))
    stored = fd.assemble(default_energy(problem, result.u, result.method.alpha))
    work = fd.assemble(fd.inner(problem.load, result.u) * fd.dx(degree=8))
    # The two integrate the boundary data with different rules.
    assert stored - work == pytest.approx(result.energy, rel=1e-9)
