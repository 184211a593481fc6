"""`Penalty`: against plain Firedrake, against the paper's two, and when it is too weak."""

import math
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from firedrake import inner
from helpers import DATA, taylor_orders
from paper_problems import manufactured, paper_method, patch_test

from paper_repro import (
    AccuracyWarning,
    Method,
    MinimisationError,
    Penalty,
    Problem,
    Result,
    discrete_energy,
    minimise,
    power_density,
    reaction,
)
from paper_repro.dg.fem.spaces import symbolic_value
from paper_repro.dg.method.formula import Formula
from paper_repro.dg.method.global_penalty import Total
from paper_repro.experiments.solving import energy_of

USUAL = Penalty(facet=lambda jump, h: inner(jump, jump) / h)


def bar(p=2, n=16):
    return Problem(fd.UnitIntervalMesh(n), power_density(p), p, {1: 0, 2: 1}, load=1)


def test_the_usual_penalty_with_a_weight_is_the_interior_penalty_method(tmp_path):
    mesh = fd.UnitSquareMesh(4, 4)
    x, n, h = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh), fd.FacetArea(mesh)
    weight = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(1 + x[0])
    space = fd.FunctionSpace(mesh, "DG", 1)
    u, misfit = (u := fd.Function(space)), u - x[0]
    energy = (inner(fd.grad(u), fd.grad(u)) - u) * fd.dx
    energy += 20 * fd.avg(weight) * fd.jump(u) ** 2 / h("+") * fd.dS
    energy -= 2 * inner(fd.avg(fd.grad(u)), fd.jump(u, n)) * fd.dS
    energy += (20 * weight * misfit**2 / h - 2 * inner(fd.grad(u), n) * misfit) * fd.ds
    fd.solve(fd.derivative(energy, u) == 0, u)

    problem = Problem(mesh, power_density(2), 2, {"on_boundary": x[0]}, load=1)
    penalty = Penalty(facet=lambda jump, h: weight * inner(jump, jump) / h)
    result = minimise(problem, Method(penalty=penalty, alpha=20), estimate=False)
    assert fd.errornorm(u, result.u) < 1e-10
    assert result.method.penalty is penalty

    # Neither the result nor its file feels a later change, and the next solve does.
    weight.assign(5)
    assert reaction(problem, result, "on_boundary") == pytest.approx(-1)
    assert discrete_energy(problem, result.method, result.u) > result.energy + 1e-5
    result.save(tmp_path / "own.h5")
    loaded = Result.load(tmp_path / "own.h5")
    assert discrete_energy(problem, loaded.method, result.u) == pytest.approx(result.energy, 1e-12)
    loaded.save(tmp_path / "again.h5")
    assert Result.load(tmp_path / "again.h5").method == loaded.method


def test_checkpoint_format_3_still_opens():
    loaded = Result.load(DATA / "format_3" / "result.h5")
    mesh = loaded.u.function_space().mesh()
    problem = Problem(mesh, power_density(2), 2, {1: 0, 2: 1}, load=1)
    assert loaded.energy == pytest.approx(0.479, abs=1e-3)
    assert discrete_energy(problem, loaded.method, loaded.u) == pytest.approx(loaded.energy, 1e-12)


@pytest.mark.slow
def test_the_papers_penalty_is_an_instance():
    problem, _ = manufactured(4, 4)
    named = minimise(problem, paper_method("linear", 20))
    total = lambda N, J: (1 + N) ** 0.75 * J**0.25  # noqa: E731
    own = minimise(problem, paper_method(Penalty(total=total), 20), estimate=False)
    assert (own.energy, own.iterations) == (named.energy, named.iterations)

    spelt_out = Penalty(lambda jump, h: inner(jump, jump) ** 2 / h**3, total)
    found = [
        minimise(bar(4), Method(penalty=penalty, alpha=20), estimate=False).energy
        for penalty in ("linear", spelt_out)
    ]
    assert found[0] == pytest.approx(found[1], rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["projected", "lifted"])
def test_taylor_remainders(scheme):
    penalty = Penalty(lambda jump, h: abs(jump) ** 1.5 / h, lambda N, J: fd.sqrt(J * (1 + N)) + J)
    problem = bar()
    energy = energy_of(problem, Method(scheme, penalty=penalty, alpha=20)).at(smoothing=0.3)
    assert taylor_orders(energy, 0.1 * energy.random_vector()) == pytest.approx((2, 3), abs=0.15)


def test_a_modulus_closes_the_jumps():
    method = Method(penalty=Penalty(lambda jump, h: abs(jump) + jump**2 / h), alpha=20)
    result = minimise(bar(), method, estimate=False)
    assert result.discontinuity < 1e-7
    assert result.energy == pytest.approx(minimise(bar(), Method("conforming", 1)).energy, rel=1e-6)


@pytest.mark.parametrize(
    "total",
    [
        lambda N, J: fd.ln(1 + J) * fd.exp(N / 3) / fd.sqrt(N + J),
        lambda N, J: fd.max_value(J, J**2) + fd.min_value(N, J) * abs(1 - J) + J**N,
        lambda N, J: fd.conditional(fd.And(J > 1, fd.Not(N < 1)), fd.Constant(3) * J**3, J) * N,
    ],
)
def test_the_derivatives_of_a_total_are_those_of_ufl(total):
    mesh = fd.UnitIntervalMesh(1)
    arguments = [symbolic_value(mesh, (), 0) for _ in range(2)]
    value = total(*arguments)
    ours = Total(Formula.of(value, arguments))
    for N, J in 3 * np.random.default_rng(0).random((10, 2)):
        here, low = ({arguments[0]: N, arguments[1]: level} for level in (J, J / 3))
        found, slopes, curvature = ours.derivatives(N, J)
        assert found == pytest.approx(value(0, here))
        assert ours.derivatives(N, J, J / 3)[0] == pytest.approx(found - value(0, low))
        for k, first in enumerate(fd.diff(value, argument) for argument in arguments):
            assert slopes[k] == pytest.approx(first(0, here))
            assert curvature[k] == pytest.approx([fd.diff(first, a)(0, here) for a in arguments])


def test_too_small_an_alpha_is_named():
    with pytest.raises(MinimisationError, match=r"^unbounded.*too weak at alpha=0\.1"):
        minimise(bar(), Method(penalty=USUAL, alpha=0.1))


def test_too_slow_a_growth_is_named_even_beside_a_good_local_minimum():
    problem, method = bar(4), Method(penalty=USUAL, alpha=1000)
    with pytest.raises(MinimisationError, match=r"any alpha.*power 2 .*power 4") as caught:
        minimise(problem, method)
    assert (caught.value.result.status, caught.value.is_local_minimum) == ("unbounded", True)
    local = minimise(problem, method, continuation=False)
    assert local.energy == pytest.approx(caught.value.result.energy)
    assert local.error.u < 1e-3
    # The same penalty is enough where the scheme has no term to absorb.
    assert minimise(problem, replace(method, scheme="lifted"), estimate=False).status == "converged"


def test_a_penalty_that_spares_jumps_of_one_sign_is_too_weak():
    method = Method(penalty=Penalty(lambda jump, h: fd.max_value(jump, 0) ** 2 / h), alpha=20)
    with pytest.raises(MinimisationError, match=r"^unbounded.*too weak"):
        minimise(bar(), method)


@pytest.mark.slow
def test_cells_that_come_apart_bring_a_warning():
    method = Method(penalty=Penalty(lambda jump, h: jump**4 / h**3), alpha=1)
    with pytest.warns(AccuracyWarning, match="penalty may be too weak"):
        minimise(bar(), method)


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"facet": 3}, "facet must be a function of two"),
        ({"total": lambda J: J}, "total must be a function of two"),
        ({"facet": lambda jump, h: jump / h}, r"must return a scalar, not shape \(2,\)"),
        ({"facet": lambda jump, h: jump * jump}, r"facet fails on a jump of shape \(2,\)"),
        ({"facet": lambda jump, h: 1 / h}, "does not depend on the jump"),
        ({"facet": lambda jump, h: inner(jump, jump) / fd.avg(h)}, "without avg"),
        ({"facet": lambda jump, h: inner(jump, jump) * fd.dS}, "without a measure"),
        ({"facet": lambda jump, h: jump[0] * fd.CellVolume(fd.UnitIntervalMesh(1))}, "dimension"),
        ({"total": lambda N, J: N}, "does not depend on J"),
        ({"total": lambda N, J: math.sqrt(J)}, "total fails on the scalars.*Firedrake's sqrt"),
        ({"total": lambda N, J: fd.sin(J)}, "not Sin"),
        ({"total": lambda N, J: J * fd.ln(-N)}, "the penalty or the data are not finite"),
    ],
)
def test_bad_input(parts, cause):
    problem, y0 = patch_test(4, 0.1, 4)
    with pytest.raises((TypeError, ValueError), match=cause):
        minimise(problem, paper_method(Penalty(**parts), 20), y0)


def test_a_penalty_needs_its_class_and_an_alpha():
    with pytest.raises(TypeError, match=r"Penalty\(facet"):
        Method(penalty=USUAL.facet)
    with pytest.raises(ValueError, match="no automatic alpha"):
        minimise(bar(), Method(penalty=USUAL))
