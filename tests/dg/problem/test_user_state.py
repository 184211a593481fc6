"""What the user changes, before or after a solve, changes no result."""

import signal

import firedrake as fd
import numpy as np
import pytest
from pyadjoint import Tape, continue_annotation, pause_annotation, set_working_tape

from paper_repro import (
    Method,
    Problem,
    lebesgue_norm,
    linear_elasticity,
    minimise,
    neo_hookean,
    power_density,
    reaction,
    stress,
)
from paper_repro.dg.assembly import assemblers
from paper_repro.dg.fem import evaluation
from paper_repro.dg.linear.iterative import IterativeSystem

HALF_SQUARE = power_density(2, 0.5)
ROLLERS = {1: (0, None), 3: (None, 0)}


def extent(result, problem):
    limits = result.plot(None, problem).axes[0].dataLim
    return pytest.approx((limits.x0, limits.x1), abs=1e-6)


@pytest.mark.parametrize("method", [Method(), Method("conforming")])
def test_an_earlier_result_keeps_its_forces(method):
    mesh, pull = fd.UnitSquareMesh(4, 4), fd.Constant((1, 0))
    mu = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).assign(1)
    problem = Problem(mesh, linear_elasticity(mu, 1.5 * mu), 2, ROLLERS, traction={2: pull})
    first = minimise(problem, method)
    mu.assign(4)
    pull.assign((3, 0))
    second = minimise(problem, method)
    for result, force in ((first, 1), (second, 3), (first, 1)):
        assert fd.assemble(stress(problem, result)[0, 0] * fd.dx) == pytest.approx(force)
        assert reaction(problem, result, 1) == pytest.approx([-force, 0], abs=1e-9)
        colours = result.plot(None, problem).axes[0].collections[0].get_array()
        assert np.asarray(colours) == pytest.approx(force * 0.79**0.5)  # von Mises at ν = 0.3
    assert (mu.dat.data_ro == 4).all()


def test_the_result_of_another_problem_is_refused():
    mesh = fd.UnitSquareMesh(4, 4)
    one, same, other = (Problem(mesh, HALF_SQUARE, 2, {1: 0}, load=load) for load in (1, 1, 2))
    result = minimise(one)
    assert reaction(same, result, 1) == pytest.approx(-1)
    for use in (lambda: stress(other, result), lambda: reaction(other, result, 1)):
        with pytest.raises(ValueError, match="another problem"):
            use()


def test_a_start_does_not_change_the_shape_of_a_problem():
    problem = Problem(fd.UnitSquareMesh(2, 2), HALF_SQUARE, 2, potential=lambda u: fd.inner(u, u))
    assert minimise(problem, initial=(1, 2)).u.ufl_shape == (2,)
    assert problem.shape == minimise(problem).u.ufl_shape == ()


@pytest.mark.slow
@pytest.mark.parametrize("swelling", [0.3, 1.6])
@pytest.mark.parametrize("identity", [0, 1])
def test_a_swollen_body_is_drawn_at_its_size(swelling, identity):
    rubber, offset = neo_hookean(1, 4), fd.Constant(identity * np.eye(2))
    mesh = fd.UnitSquareMesh(4, 4)
    problem = Problem(mesh, lambda F: rubber((F + offset) / fd.Constant(swelling)), 2, ROLLERS)
    assert extent(minimise(problem), problem) == (0, max(1, swelling))


@pytest.mark.parametrize(("unknown", "width"), [("displacement", 3), ("deformation", 2)])
def test_the_user_says_what_the_unknown_is(unknown, width):
    elastic, doubled = linear_elasticity(1, 1), fd.Constant(2 * np.eye(2))
    mesh = fd.UnitSquareMesh(4, 4)
    problem = Problem(mesh, lambda F: elastic(F - doubled), 2, ROLLERS, unknown=unknown)
    assert extent(minimise(problem), problem) == (0, width)


def test_what_cannot_be_a_deformation():
    mesh = fd.UnitSquareMesh(2, 2)
    with pytest.raises(ValueError, match="unknown"):
        Problem(mesh, HALF_SQUARE, 2, unknown="y")
    with pytest.raises(ValueError, match=r"a deformation has shape \(2,\)"):
        Problem(mesh, HALF_SQUARE, 2, {1: 0}, unknown="deformation")
    with pytest.raises(ValueError, match="periodic"):
        Problem(fd.PeriodicUnitSquareMesh(3, 3), HALF_SQUARE, 2, unknown="deformation")


@pytest.mark.parametrize("method", [Method(), Method(penalty="quadratic"), Method(degree=2)])
def test_no_measure_depends_on_the_global_quadrature_degree(monkeypatch, method):
    """By the forms: the kernel cache would hide it, and a trial would spoil that cache."""
    forms = []
    for module in (assemblers, evaluation):
        plain = module.is_plain
        monkeypatch.setattr(module, "is_plain", lambda f, plain=plain: forms.append(f) or plain(f))
    for potential in (None, lambda u: (u**2 - 1) ** 2):
        problem = Problem(fd.UnitSquareMesh(3, 3), HALF_SQUARE, 2, load=0, potential=potential)
        stress(problem, minimise(problem, method))
    integrals = [integral for form in forms for integral in form.integrals()]
    assert len(integrals) > 20
    assert not [str(i) for i in integrals if "quadrature_degree" not in i.metadata()]


def test_the_adjoint_is_warned_and_records_nothing():
    mesh = fd.UnitSquareMesh(4, 4)
    load = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).assign(1)
    problem = Problem(mesh, HALF_SQUARE, 2, {1: 0}, load=load)
    with set_working_tape(Tape()) as tape:
        continue_annotation()
        try:
            with pytest.warns(UserWarning, match="cannot differentiate through minimise"):
                result = minimise(problem)
            with pytest.warns(UserWarning, match="cannot differentiate through reaction"):
                assert reaction(problem, result, 1) == pytest.approx(-1)
            result.plot()
        finally:
            pause_annotation()
    assert not tape.get_blocks()


def test_a_symbolic_interpolation_is_data_that_follows_its_operands():
    mesh, size = fd.UnitSquareMesh(4, 4), fd.Constant(1)
    x = fd.SpatialCoordinate(mesh)[0]
    linear, cells = fd.FunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "DG", 0)
    ramp, conductivity = fd.interpolate(size * x, linear), fd.interpolate(2 * size, cells)
    density = power_density(2, conductivity / 2)
    problem = Problem(mesh, density, 2, {1: ramp}, traction={2: 2 * ramp * size})
    for value in (1, 3):
        size.assign(value)
        assert lebesgue_norm(minimise(problem, initial=ramp).u - size * x) < 1e-10
    with pytest.raises(ValueError, match="not of the unknown"):
        Problem(mesh, lambda F: fd.interpolate(fd.inner(F, F), cells), 2, {1: 0})


@pytest.mark.slow
@pytest.mark.parametrize("method", [Method(), Method("incomplete")])
def test_ctrl_c_inside_a_krylov_solve_ends_the_solve(monkeypatch, method):
    problem = Problem(fd.UnitSquareMesh(64, 64), HALF_SQUARE, 2, {1: 0}, load=1)
    solve = IterativeSystem.solve

    def interrupted(system, b, x, *accuracy):
        if not system.discretisation.functional.conforming:
            signal.setitimer(signal.ITIMER_REAL, 1e-3)
            while True:
                solve(system, b, x, 1e-10)
        return solve(system, b, x, *accuracy)

    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(IterativeSystem, "solve", interrupted)
        minimise(problem, method, linear_solver="iterative")
    signal.signal(signal.SIGALRM, previous)
    result = minimise(problem, method, linear_solver="iterative")
    assert fd.assemble(result.u * fd.dx) == pytest.approx(1 / 3, rel=0.01)


@pytest.mark.parametrize("linear_solver", ["auto", "iterative"])
@pytest.mark.parametrize("preconditioner", ["ilu", "icc", "sor"])
def test_an_inexact_preconditioner_gets_a_krylov_method(preconditioner, linear_solver):
    problem = Problem(fd.UnitSquareMesh(8, 8), power_density(4), 4, {"on_boundary": 0}, load=1)
    options = {"petsc_options": {"pc_type": preconditioner}, "linear_solver": linear_solver}
    method = Method(degree=1)  # above it, the incomplete Cholesky factors are of no use
    expected = minimise(problem, method).energy
    assert minimise(problem, method, **options).energy == pytest.approx(expected)
