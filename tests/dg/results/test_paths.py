"""`follow` and `lowest_mode`, against closed forms and plain Firedrake at degree 3."""

from itertools import cycle

import firedrake as fd
import numpy as np
import pytest
from scipy.optimize import brentq
from test_paraview import read, value

from paper_repro import (
    AccuracyWarning,
    Method,
    MinimisationError,
    Penalty,
    Problem,
    Result,
    follow,
    lebesgue_norm,
    minimise,
    neo_hookean,
    power_density,
    reaction,
)
from paper_repro.dg import following
from paper_repro.studies.eigenvalues import assembled, nearest

RUBBER = neo_hookean(1, 2)


class Plain:
    """Newton's method in continuous cubic elements. It knows nothing of stability."""

    def __init__(self, mesh, clamps, work):
        space = fd.VectorFunctionSpace(mesh, "CG", 3)
        self.u, self.load = fd.Function(space), fd.Constant(0)
        F = fd.Identity(2) + fd.grad(self.u)
        J = fd.det(F)
        W = (J ** (-2 / 3) * (fd.inner(F, F) + 1) - 3) / 2 + (J**2 - 1 - 2 * fd.ln(J)) / 2
        residual = fd.derivative(W * fd.dx(degree=6) - self.load * work(self.u), self.u)
        self._hessian, bc = fd.derivative(residual, self.u), fd.DirichletBC(space, 0, clamps)
        self._solver = fd.NonlinearVariationalSolver(
            fd.NonlinearVariationalProblem(residual, self.u, bc),
            solver_parameters={"snes_linesearch_type": "basic", "snes_atol": 1e-11},
        )
        self._free = np.delete(np.arange(space.dim()).reshape(-1, 2), bc.nodes, 0).ravel()
        self._mass = assembled(fd.inner(fd.TrialFunction(space), fd.TestFunction(space)) * fd.dx)

    def solve(self, load):
        self.load.assign(load)
        self._solver.solve()
        return self.u

    def lowest(self):
        matrices = (m[self._free][:, self._free] for m in (assembled(self._hessian), self._mass))
        return nearest(-1e-3, *matrices)

    def end_of_branch(self, load, step):
        """Return the last load at which it has a stable state near the one before."""
        while abs(step) > 1e-3:
            before = self.u.copy(deepcopy=True)
            try:
                moved = abs(self.solve(load + step).dat.data_ro - before.dat.data_ro).max()
            except fd.ConvergenceError:
                moved = np.inf
            if moved < 0.2 and self.lowest() > 0:
                load += step
            else:
                self.u.assign(before)
                step /= 2
        return load


@pytest.mark.slow
def test_a_column_buckles_at_eulers_load():
    mesh, load = fd.RectangleMesh(20, 2, 20, 1), fd.Constant(0.25)
    x, lmbda = fd.SpatialCoordinate(mesh), 2 - 2 / 3
    euler = fd.Constant(np.pi**2 * 4 * (1 + lmbda) / (2 + lmbda) / 12 / (2 * 20) ** 2)
    problem = Problem(mesh, RUBBER, 2, {1: x}, traction={2: (-load * euler, 0)})
    path = follow(problem, load, [0, 0.9, 0.95, 1.2, 0.5], Method(degree=2), estimate=False)
    assert (len(path), path.jumps, float(load)) == (5, [], 0.25)

    plain = Plain(mesh, 1, lambda u: -euler * u[0] * fd.ds(2))
    lowest = [result.lowest_mode().eigenvalue for result in path]
    assert lowest[0] == pytest.approx(plain.lowest(), rel=5e-3)
    critical = 0.95 + 0.05 * lowest[2] / (lowest[1] - lowest[2])
    assert critical == pytest.approx(plain.end_of_branch(0, 0.25), abs=5e-3)
    assert critical == pytest.approx(1, abs=0.01)
    mode = path[2].lowest_mode().function
    bow = fd.as_vector([0, 1 - fd.cos(np.pi * x[0] / 40)])
    assert fd.norm(mode) == pytest.approx(1)
    assert fd.assemble(fd.inner(mode, bow) * fd.dx) / fd.norm(bow) > 0.998

    # Beyond it the column is bent and stable, and it straightens again.
    plain.u.interpolate(path[3].u - x)
    assert lebesgue_norm(path[3].u - x - plain.solve(1.2)) < 0.01 * fd.norm(plain.u)
    assert fd.norm(plain.u) > 10 and lowest[3] == pytest.approx(plain.lowest(), rel=0.03)
    assert lebesgue_norm(path[4].u - x) < 0.05


@pytest.mark.slow
def test_an_arch_snaps_through_and_back(tmp_path):
    mesh, load, weight = fd.RectangleMesh(24, 2, 20, 0.5), fd.Constant(0), fd.Constant(4e-4)
    corners, x = mesh.coordinates.dat.data, fd.SpatialCoordinate(mesh)
    corners[:, 1] += 1.2 * np.sin(np.pi * corners[:, 0] / 20) ** 2
    problem = Problem(mesh, RUBBER, 2, {(1, 2): x}, load=(0, -load * weight))
    path = follow(problem, load, [0, 0.4, 1, 0.4, 0], Method(degree=2), estimate=False)

    plain = Plain(mesh, (1, 2), lambda u: -weight * u[1] * fd.dx)
    for step in (0.2, 0.4):
        plain.solve(step)
    assert lebesgue_norm(path[1].u - x - plain.u) < 0.01 * fd.norm(plain.u)
    through = plain.end_of_branch(0.4, 0.05)
    plain.u.interpolate(path[3].u - x)
    assert lebesgue_norm(path[3].u - x - plain.solve(0.4)) < 0.01 * fd.norm(plain.u)
    assert path.forces()[3] == pytest.approx(weight(0) * fd.assemble(plain.u[1] * fd.dx), rel=0.01)
    assert path.jumps == pytest.approx([through, plain.end_of_branch(0.4, -0.05)], abs=0.01)
    assert lebesgue_norm(path[-1].u - x) < 1e-6
    assert path.forces((1, 2))[:, 1] == pytest.approx(4e-3 * np.array(path.values), abs=1e-9)

    axes = path.plot(tmp_path / "arch.png").axes[0]
    pieces = [list(line.get_xdata()) for line in axes.lines]
    assert pieces == [[0, 0.4], [1, 0.4], [0], *([jump, jump] for jump in path.jumps)]
    assert axes.get_ylabel().startswith("displacement")


def on_a_bar(density=None, growth=2, **data):
    return Problem(fd.UnitIntervalMesh(16), density or power_density(2, 0.5), growth, **data)


@pytest.mark.slow
def test_a_jump_is_found_between_two_values_far_apart(tmp_path):
    """u³ - u = f has folds at ±2/√27."""
    load = fd.Constant(0)
    problem = on_a_bar(load=load, potential=lambda u: u**4 / 4 - u**2 / 2)
    path = follow(problem, load, (-1, 3, 3, 0), estimate=False)
    assert path.jumps == pytest.approx([2 / 27**0.5], abs=0.01)
    assert path[-1].u.dat.data_ro == pytest.approx(1)
    assert path[-1].lowest_mode().eigenvalue == pytest.approx(2)
    assert follow(problem, load, [0, 0.3], initial=-1, estimate=False)[1].u.dat.data_ro.max() < 0

    path.write_vtk(tmp_path / "path.pvd")
    steps = read(tmp_path / "path.pvd")
    assert {time: value(grid, "parameter") for time, grid in steps.items()} == {
        0: -1,
        1: 3,
        2: 3,
        3: 0,
    }
    assert value(steps[3], "u") == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("method", [Method("incomplete"), Method(penalty="linear", alpha=20)])
def test_a_path_of_constants(method):
    load = fd.Constant(0)
    problem = on_a_bar(load=load, potential=lambda u: u**4 / 4 - u**2 / 2)
    path = follow(problem, load, (-6, 0, 6), method, initial=-2, estimate=False)
    assert path.jumps == pytest.approx([2 / 27**0.5], abs=0.05)
    for result, root in zip(path, (-2, -1, 2), strict=True):
        assert result.u.dat.data_ro == pytest.approx(root)


@pytest.mark.slow
def test_a_snap_whose_way_back_is_within_the_shortest_step():
    """The folds of u³ - u = f are 0.77 apart, and that step is 1."""
    load = fd.Constant(0)
    problem = on_a_bar(load=load, potential=lambda u: u**4 / 4 - u**2 / 2)
    path = follow(problem, load, (-0.5, 255.5), estimate=False)
    assert path.jumps == pytest.approx([2 / 27**0.5], abs=0.5)


@pytest.mark.slow
def test_a_fork_is_no_jump_whichever_way_each_step_takes(monkeypatch):
    stiffness, solve = fd.Constant(0), following.solve
    problem = on_a_bar(potential=lambda u: u**4 / 4 + (1 - stiffness) * u**2 / 2)
    nudges = cycle(fd.Constant(1e-4 * sign) for sign in (1, 1, -1, -1, -1))

    def nudged(problem, method, start, controls):
        return solve(problem, method, start + next(nudges), controls)

    monkeypatch.setattr(following, "solve", nudged)
    path = follow(problem, stiffness, [0.999, 2], initial=0, estimate=False)
    assert path.jumps == []
    assert abs(path[1].u.dat.data_ro) == pytest.approx(1)


@pytest.mark.slow
def test_a_yield_stress_is_no_jump_either_way():
    pull = fd.Constant(0)

    def density(F):
        return fd.sqrt(fd.inner(F, F)) + fd.inner(F, F) / 2

    problem = on_a_bar(density, dirichlet={1: 0}, traction={2: pull})
    path = follow(problem, pull, [0, 2, 1.006, 0.999, 0], estimate=False)
    assert path.jumps == []
    assert -path.forces() == pytest.approx([0, 1, 0.006, 0, 0], abs=1e-9)


def test_the_first_step_is_like_the_others():
    """Linear elements lock here, and springs fitted to them are not those of the path."""
    mesh, weight = fd.RectangleMesh(24, 4, 6, 1), fd.Constant(0)
    rubber = neo_hookean(1, 1000)
    problem = Problem(mesh, rubber, 2, {1: fd.SpatialCoordinate(mesh)}, load=(0, -weight))
    path = follow(problem, weight, [0.01, 0.0105, 0.011], estimate=False)
    first, second = np.diff(path.forces())
    assert first == pytest.approx(second, rel=0.08)


def test_a_body_stays_at_rest_once_its_contact_is_lost():
    gap = fd.Constant(0)
    contact = {2: lambda u: 50 * fd.max_value(u - gap, 0) ** 2}
    problem = on_a_bar(dirichlet={1: 0}, boundary_potential=contact)
    path = follow(problem, gap, [-0.1, 1], linear_solver="iterative", estimate=False)
    assert path[0].energy == pytest.approx(0.5 / 101) and not path[1].u.dat.data_ro.any()


def test_a_penalty_of_ones_own_has_no_error_at_rest():
    load = fd.Constant(0)
    problem = on_a_bar(dirichlet={"on_boundary": 0}, load=load)
    assert follow(problem, load, [1, 0], Method(penalty=Penalty(), alpha=50))[1].error.u == 0


@pytest.mark.parametrize(("p", "method"), [(4, Method()), (2, Method(penalty="linear", alpha=80))])
def test_a_path_through_rest(p, method):
    """For p = 4 the slope of the path is infinite there, which is no jump."""
    load = fd.Constant(0)
    problem = on_a_bar(power_density(p, 1 / p), p, dirichlet={"on_boundary": 0}, load=load)
    path = follow(problem, load, [0, 1, 0, -1], method, estimate=False)
    assert path.jumps == [] and lebesgue_norm(path[2].u) < 1e-6
    load.assign(-1)
    assert path[-1].energy == pytest.approx(minimise(problem, method).energy, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("method", [Method(), Method("conforming"), Method(penalty="linear")])
def test_the_force_is_the_slope_of_the_energy(method):
    """With u = 0 and t² at the ends of a bar of stiffness 1 + t, under the load t."""
    t = fd.Constant(0)
    problem = on_a_bar(power_density(2, (1 + t) / 2), dirichlet={1: 0, 2: t**2}, load=t)
    path = follow(problem, t, [1, 2], method, estimate=False)
    expected = [
        (4 * t**3 + 5 * t**4) / 2 - 3 * t**2 / 2 - (t**2 + 2 * t) / (24 * (1 + t) ** 2)
        for t in path.values
    ]
    assert path.jumps == []
    assert path.forces() == pytest.approx(expected, abs=1e-3)
    assert path.forces(2)[1] == reaction(problem, path[1], 2) == pytest.approx(11, rel=1e-5)


def test_a_failure_keeps_the_states_before_it():
    """Bratu's problem has no solution beyond its fold."""
    load = fd.Constant(0)
    problem = on_a_bar(dirichlet={"on_boundary": 0}, potential=lambda u: -load * fd.exp(u))
    with pytest.raises(
        MinimisationError, match=r"^unbounded.*as far as 3\.(49|5).*\(2\)"
    ) as caught:
        follow(problem, load, [0, 3, 4, 5], estimate=False)
    path = caught.value.path
    assert (path.values, path[1].status, float(load)) == ([0, 3], "converged", 0)
    theta = brentq(lambda theta: theta - 6**0.5 * np.cosh(theta / 4), 0, 4)
    assert path[1].u.dat.data_ro.max() == pytest.approx(2 * np.log(np.cosh(theta / 4)), rel=0.02)


def test_ctrl_c_keeps_the_states_before_it(monkeypatch):
    load, solve = fd.Constant(7), following.solve
    problem = on_a_bar(dirichlet={"on_boundary": 0}, load=load)

    def interrupted(*arguments):
        if float(load) > 2.5:
            raise KeyboardInterrupt
        return solve(*arguments)

    monkeypatch.setattr(following, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        follow(problem, load, range(5))
    path = caught.value.path
    assert (path.values, float(load)) == ([0, 1, 2], 7)
    assert path.forces() == pytest.approx([0, -1 / 12, -2 / 12], rel=0.01)
    assert path[2].error.u < 0.01


def test_poor_results_bring_one_warning():
    load = fd.Constant(0)
    problem = Problem(fd.UnitIntervalMesh(2), power_density(2, 0.5), 2, {"on_boundary": 0}, load)
    with pytest.warns(AccuracyWarning, match="at 2 of 3 values") as caught:
        follow(problem, load, [0, 1, 2], Method(degree=1))
    assert len(caught) == 1


@pytest.mark.parametrize("method", [Method(), Method("conforming"), Method(penalty="linear")])
def test_the_lowest_mode_of_laplaces_operator(method, tmp_path):
    result = minimise(on_a_bar(dirichlet={"on_boundary": 0}, load=1), method, estimate=False)
    eigenvalue, mode = result.lowest_mode()
    wave = 2**0.5 * fd.sin(np.pi * fd.SpatialCoordinate(mode.function_space().mesh())[0])
    assert eigenvalue == pytest.approx(np.pi**2, rel=5e-3)
    assert lebesgue_norm(mode - wave) < 5e-3
    result.save(tmp_path / "bar.h5")
    with pytest.raises(ValueError, match="loaded result"):
        Result.load(tmp_path / "bar.h5").lowest_mode()


def test_the_lowest_mode_of_a_large_free_body_is_no_translation():
    mesh = fd.RectangleMesh(90, 45, 2, 1)  # which is enough for multigrid
    problem = Problem(mesh, power_density(2, 0.5), 2, load=fd.SpatialCoordinate(mesh)[0] - 1)
    result = minimise(problem, estimate=False)
    assert result.krylov_iterations
    assert result.lowest_mode().eigenvalue == pytest.approx(np.pi**2 / 4, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"parameter": 1.0}, "must be a Constant"),
        ({"parameter": fd.Constant((0, 0))}, "must be a scalar"),
        ({"parameter": fd.Constant(0)}, "does not depend on parameter"),
        ({"values": 3}, "sequence of numbers"),
        ({"values": []}, "one or more"),
        ({"values": [0, np.nan]}, "finite"),
    ],
)
def test_bad_input(change, cause):
    load = fd.Constant(0)
    with pytest.raises((TypeError, ValueError), match=cause):
        follow(on_a_bar(load=load), **{"parameter": load, "values": [0, 1]} | change)
