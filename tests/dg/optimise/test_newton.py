"""Newton's method on small dense objectives, whose minimisers are known."""

import numpy as np
import pytest
from dense import Dense, minimiser
from scipy.optimize import rosen, rosen_der, rosen_hess

from paper_repro.dg.common.failure import Failure


def wells(stiffness, softness):
    """Stiff in x, and with two wells in y = ±1 that are `softness` deep."""
    return Dense(
        lambda x: stiffness * (x[0] - 3) ** 2 / 2 + softness * (x[1] ** 2 - 1) ** 2 / 4,
        lambda x: [stiffness * (x[0] - 3), softness * x[1] * (x[1] ** 2 - 1)],
        lambda x: np.diag([stiffness, softness * (3 * x[1] ** 2 - 1)]),
    )


@pytest.mark.parametrize("size", [1e-80, 1, 1e80])
@pytest.mark.parametrize("constant", [0, 1e15])
def test_rosenbrock_in_any_unit_and_under_a_constant_that_hides_it(size, constant):
    objective = Dense(
        lambda x: size * (rosen(x) + constant),
        lambda x: size * rosen_der(x),
        lambda x: size * rosen_hess(x),
    )
    assert minimiser(objective, [-1.2, 1]) == pytest.approx([1, 1], abs=1e-11)


@pytest.mark.parametrize("softness", [1, 1e-5, 1e-11])
def test_a_saddle_is_left_however_soft(softness):
    assert abs(minimiser(wells(1, softness), [0, 0])) == pytest.approx([3, 1])


@pytest.mark.parametrize("side", [-1, 1])
def test_the_minimum_is_that_of_the_start(side):
    assert minimiser(wells(1, 1), [0, 0.7 * side]) == pytest.approx([3, side])


def test_a_negative_eigenvalue_stands_although_no_search_finds_it():
    bowl = Dense(lambda x: x @ x / 2, lambda x: x.copy(), lambda x: np.diag([1.0, -1.0]))
    with pytest.raises(Failure, match="indefinite"):
        minimiser(bowl, [0, 0])


@pytest.mark.parametrize("gap", [1e-3, 1e-15])
def test_a_start_against_a_wall(gap):
    barrier = Dense(
        lambda x: 10 * x[0] - np.log(x[0] - 1),
        lambda x: 10 - 1 / (x - 1),
        lambda x: 1 / (x - 1) ** 2,
    )
    assert minimiser(barrier, [1 + gap]) == pytest.approx([1.1])


@pytest.mark.parametrize("centre", [0, 7])
def test_a_flat_bottom(centre):
    quartic = Dense(
        lambda x: ((x - centre) ** 4).sum(),
        lambda x: 4 * (x - centre) ** 3,
        lambda x: np.diag(12 * (x - centre) ** 2),
    )
    assert minimiser(quartic, [1, -2]) == pytest.approx([centre, centre], abs=1e-5)


def test_values_that_cancel_are_not_believed():
    load = 1e-11
    spring = Dense(
        lambda x: (1 + x[0]) ** 2 / 2 - np.log(1 + x[0]) - 0.5 - load * x[0],
        lambda x: (1 + x) - 1 / (1 + x) - load,
        lambda x: 1 + 1 / (1 + x) ** 2,
    )
    assert minimiser(spring, [0]) == pytest.approx([load / 2], rel=1e-3, abs=0)


def test_no_minimum():
    with pytest.raises(Failure, match="without bound"):
        minimiser(Dense(lambda x: -(x @ x), lambda x: -2 * x, lambda x: -2 * np.eye(2)), [0, 0])


def test_too_few_steps():
    with pytest.raises(Failure, match="took 1 steps"):
        minimiser(Dense(rosen, rosen_der, rosen_hess), [-1.2, 1], max_iterations=1)
