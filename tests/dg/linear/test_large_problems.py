"""These tests cover multigrid, the options for PETSc, and what a solve reuses."""

import firedrake as fd
import numpy as np
import pytest
from paper_problems import (
    manufactured,
    manufactured_on,
    paper_method,
    unit_square,
)
from pyop2 import compilation

from paper_repro import Method, MinimisationError, broken_norm, lebesgue_norm, minimise
from paper_repro.dg.linear import direct
from paper_repro.dg.problem.problem import statement_of
from paper_repro.dg.solvers.driver import guess_from_coarser_mesh


@pytest.mark.parametrize(
    "method", [Method(), Method(degree=2), Method("conforming"), paper_method("linear", 40)]
)
def test_iterations_and_factorisation_agree(method):
    problem, _ = manufactured(4, 8)
    exact, krylov = (minimise(problem, method, linear_solver=s) for s in ("direct", "iterative"))
    assert exact.krylov_iterations == 0 < krylov.krylov_iterations
    assert broken_norm(exact.u - krylov.u) < 1e-6


@pytest.mark.slow
def test_counts_do_not_grow_with_the_mesh():
    small, large = (minimise(manufactured(4, n)[0], Method(degree=1)) for n in (32, 96))
    assert 0 < large.krylov_iterations <= small.krylov_iterations + 2
    assert large.iterations <= small.iterations <= 4


def test_a_hierarchy_gives_a_close_start():
    fine = fd.MeshHierarchy(unit_square(12), 2)[-1]
    alone = fd.Mesh(fine.coordinates.copy(deepcopy=True))
    sequenced, plain = (
        minimise(manufactured_on(mesh, 4)[0], Method(degree=1)) for mesh in (fine, alone)
    )
    assert sequenced.reference_iterations <= plain.reference_iterations
    problem, y0 = manufactured_on(fine, 4)
    statement = statement_of(problem)
    start = guess_from_coarser_mesh(statement, statement.coefficients.present_values())
    assert broken_norm(start - y0) < 2.5 * broken_norm(sequenced.u - y0)
    assert sequenced.energy == pytest.approx(plain.energy, rel=1e-10)


def test_petsc_options_reach_the_linear_solver():
    problem, _ = manufactured(4, 8)

    def solve(**options):
        return minimise(problem, linear_solver="iterative", petsc_options=options)

    assert solve(pc_type="jacobi").krylov_iterations > 3 * solve().krylov_iterations
    for options in (
        {"pc_type": "gamg"},
        {"ksp_type": "gmres"},
        {"ksp_type": "preonly", "pc_type": "lu"},
    ):
        assert solve(**options).energy == pytest.approx(solve().energy, rel=1e-10)
    with pytest.raises(MinimisationError, match="Krylov"):
        solve(pc_type="jacobi", ksp_max_it=2)


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_max_it": np.int64(2), "ksp_rtol": np.float32(1e-6)},
        {"-ksp_max_it": np.array(2), "pc_jacobi_abs": np.True_},
        {"ksp_max_it": 2, "ksp_type": "chebyshev", "ksp_chebyshev_eigenvalues": (0.1, 4)},
    ],
)
def test_petsc_options_may_be_numpy_numbers_and_sequences(options):
    problem, options = manufactured(4, 8)[0], {"pc_type": "jacobi", **options}
    with pytest.raises(MinimisationError, match="did not converge in 2 steps"):
        minimise(problem, linear_solver="iterative", petsc_options=options)


@pytest.mark.parametrize(
    "settings",
    [
        {"petsc_options": {"pc_type": "nonesuch"}},
        {"petsc_options": {"ksp_type": "nonesuch"}, "linear_solver": "iterative"},
        {"petsc_options": {"tao_type": "nonesuch"}, "solver": "ncg"},
    ],
)
def test_options_that_petsc_refuses_are_named_and_leave_nothing_behind(settings):
    with pytest.raises(ValueError, match=r"PETSc refuses petsc_options: .*nonesuch"):
        minimise(manufactured(4, 8)[0], **settings)
    assert "nonesuch" not in fd.PETSc.Options().getAll().values()


@pytest.mark.parametrize("method", [Method(), paper_method("linear", 40)])
def test_a_petsc_without_mumps_gives_the_same_result(monkeypatch, method):
    expected = minimise(manufactured_on(unit_square(4), 4)[0], method).energy
    monkeypatch.setattr(direct, "has_mumps", lambda: False)
    settings, set_options = [], direct.set_options

    def recording(solver, options):
        set_options(solver, options)
        settings.append(solver.pc.getFactorSolverType())

    monkeypatch.setattr(direct, "set_options", recording)
    found = minimise(manufactured_on(unit_square(4), 4)[0], method).energy
    assert found == pytest.approx(expected, rel=1e-10)
    assert len(settings) >= 3  # the extension of the data, continuous elements, and the method
    assert "mumps" not in settings


@pytest.mark.slow
@pytest.mark.parametrize("penalty", ["local", "quadratic"])
def test_a_new_alpha_or_mesh_compiles_nothing(monkeypatch, penalty):
    sources, make_so = [], compilation.make_so

    def recording(compiler, code, *more):
        sources.append(code)
        return make_so(compiler, code, *more)

    def solve(n, alpha):
        problem, _ = manufactured_on(unit_square(n), 4)
        method = Method() if penalty == "local" else paper_method(penalty, 20)
        method = Method(**vars(method) | {"alpha": alpha})
        minimise(problem, method, initial=fd.SpatialCoordinate(problem.mesh))

    solve(3, 100)
    monkeypatch.setattr(compilation, "make_so", recording)
    for step in range(12):
        solve(3 + step % 3, 50 + 17 * step)
    assert sources == []
    # A kernel that no other test has would be seen.
    lebesgue_norm(len(penalty) + fd.SpatialCoordinate(unit_square(1))[0], 1.25)
    assert len(sources) == 1
