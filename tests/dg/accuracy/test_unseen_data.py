"""The estimate and the bounds account for what lies between the quadrature points."""

import firedrake as fd
import numpy as np
import pytest
from ufl import atan2, conditional, exp, inner, ln, sqrt, tanh

from paper_repro import AccuracyError, Method, Problem, energy_bounds, minimise, power_density

HALF_SQUARE = power_density(2, 0.5)
PEAKS = {
    "box": lambda z: conditional(abs(z) < 1, 1 / 2, 0),
    "gaussian": lambda z: exp(-(z**2)) / np.sqrt(np.pi),
    "plateau": lambda z: (tanh(z + 1) - tanh(z - 1)) / 4,
    "angles": lambda z: (atan2(z + 1, 1e-3) - atan2(z - 1, 1e-3)) / (2 * np.pi),
    "lorentzian": lambda z: 2 / np.pi / (1 + z * z) ** 2,
}
"""Each has the integral 1."""


def at_end(u):
    return fd.assemble(u * fd.ds(2))


def peak(name, mesh, width=5e-4):
    width = fd.Constant(width)
    return PEAKS[name]((fd.SpatialCoordinate(mesh)[0] - 0.437) / width) / width


@pytest.mark.slow
@pytest.mark.parametrize("name", PEAKS)
@pytest.mark.parametrize("background", [0, 1])
def test_a_narrow_load_is_seen(name, background):
    mesh = fd.UnitIntervalMesh(10)
    bar = Problem(mesh, HALF_SQUARE, 2, {1: 0}, load=fd.Constant(background) + peak(name, mesh))
    with pytest.raises(AccuracyError) as caught:
        minimise(bar)
    with pytest.raises(ValueError, match="resolves the loads"):
        energy_bounds(bar, caught.value.result)
    assert at_end(minimise(bar, accuracy=0.01).u) == pytest.approx(0.437 + background / 2, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("data", ["load", "traction", "dirichlet", "potential"])
def test_a_narrow_strip_is_seen_in_a_square(data):
    mesh = fd.UnitSquareMesh(4, 4)
    strip = peak("box", mesh, 1e-6)
    given = {
        "load": {"load": 1 + strip},
        "traction": {"load": 1, "traction": {4: strip}},
        "dirichlet": {"load": 1, "dirichlet": {3: 1e-6 * strip}},
        "potential": {"load": 1, "potential": lambda u: strip * u**2},
    }[data]
    with pytest.warns(UserWarning, match="the error of this result"):
        minimise(Problem(mesh, HALF_SQUARE, 2, **{"dirichlet": {1: 0}} | given), Method(degree=2))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["box", "gaussian"])
@pytest.mark.parametrize("cells", [10, 2000])
def test_a_thin_soft_layer_is_seen(name, cells):
    """It is as compliant as the rest of the bar, so the end moves by 2."""
    mesh = fd.UnitIntervalMesh(cells)
    stiffness = 1 / (1 + peak(name, mesh, 1e-6))
    bar = Problem(mesh, lambda F: stiffness * inner(F, F) / 2, 2, {1: 0}, traction={2: 1})
    with pytest.warns(UserWarning, match="the error of this result"):
        result = minimise(bar, Method(degree=2))
    lower, upper = energy_bounds(bar, result)
    assert lower <= -1 <= upper
    assert at_end(minimise(bar, accuracy=0.02).u) == pytest.approx(2, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("pull", [0, 1])
def test_a_hot_spot_is_seen(pull):
    mesh = fd.UnitIntervalMesh(8)
    strain, ends = peak("gaussian", mesh, 1e-4), {2: fd.Constant(pull)}
    bar = Problem(mesh, lambda F: (F[0] - strain) ** 2 / 2, 2, {1: 0}, traction=ends)
    assert at_end(minimise(bar, accuracy=0.01).u) == pytest.approx(1 + pull, rel=0.01)


def test_a_function_that_firedrake_lacks_is_refused():
    mesh = fd.UnitIntervalMesh(2)
    with pytest.raises(ValueError, match="bessel_I"):
        Problem(mesh, HALF_SQUARE, 2, {1: 0}, fd.bessel_I(1, fd.SpatialCoordinate(mesh)[0]))


def test_a_load_that_oscillates_within_cells_is_seen():
    mesh = fd.UnitIntervalMesh(2)
    load = 1 + fd.cos(400 * fd.SpatialCoordinate(mesh)[0])
    try:
        result = minimise(Problem(mesh, HALF_SQUARE, 2, {1: 0}, load=load))
    except AccuracyError as error:
        assert error.result.error.u > 0.02
    else:
        assert at_end(result.u) == pytest.approx(0.5, rel=0.02)


@pytest.mark.slow
def test_an_infinite_stress_at_rest_makes_no_result_exact():
    mesh = fd.UnitIntervalMesh(2)

    def gel(F):
        return (F[0, 0] - 1) * ln(F[0, 0] - 1)

    problem = Problem(mesh, gel, 2, {1: (0,)}, load=(6,), unknown="deformation")
    result = minimise(problem, initial=2 * fd.SpatialCoordinate(mesh), accuracy=1e-4)
    assert at_end(result.u[0]) == pytest.approx(1 + (np.exp(5) - np.exp(-1)) / 6, rel=1e-4)


@pytest.mark.slow
def test_a_layer_beside_a_plug_is_seen():
    def bingham(F):
        return inner(F, F) / 2 + 0.39 * sqrt(inner(F, F))

    channel = Problem(fd.UnitIntervalMesh(10), bingham, 2, {"on_boundary": 0}, load=1)
    assert 0.01 < minimise(channel).error.energy < 0.1
    assert minimise(channel, accuracy=1e-3).u.dat.data_ro.max() == pytest.approx(0.00605, rel=1e-3)


def test_bounds_say_whether_convexity_was_only_sampled():
    def bounds(density):
        bar = Problem(fd.UnitIntervalMesh(4), density, 2, {1: 0}, load=1)
        return energy_bounds(bar, minimise(bar))

    known, sampled = bounds(HALF_SQUARE), bounds(lambda F: fd.cosh(F[0]))
    assert not known.assumes_convexity and "sampled" not in str(known)
    assert sampled.assumes_convexity and "only sampled" in str(sampled)
