"""Multigrid for nearly incompressible solids."""

import firedrake as fd
import numpy as np
import pytest
from meshes import cook
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from test_locking import rubber

from paper_repro import Method, Problem, broken_norm, minimise, reaction
from paper_repro.dg.fem.spaces import modal_space
from paper_repro.dg.fem.transfer import interpolated
from paper_repro.dg.linear import stars
from paper_repro.dg.linear.stars import prolongation, vertex_stars
from paper_repro.dg.solvers import linear_solvers
from paper_repro.dg.solvers.controls import Controls
from paper_repro.dg.solvers.linear_solvers import Algebra, linear_solver, preferred_algebra
from paper_repro.dg.solvers.solve import solve
from paper_repro.experiments.solving import energy_of


def finest(n, levels=2):
    return fd.MeshHierarchy(fd.UnitSquareMesh(n >> levels, n >> levels), levels)[-1]


def sheared(mesh, kappa=5000, density=None):
    held, shear = {1: fd.SpatialCoordinate(mesh)}, {2: (0, 0.05)}
    return Problem(mesh, density or rubber(1, kappa), 2, held, traction=shear)


def solved(problem, linear_solver="iterative"):
    return minimise(problem, linear_solver=linear_solver, estimate=False)


@pytest.fixture
def always_pays(monkeypatch):
    monkeypatch.setitem(linear_solvers._ITERATIVE_FROM, 2, 0)
    monkeypatch.setitem(linear_solvers._STARS_FROM, 2, 0)
    monkeypatch.setattr(linear_solvers, "_LEAST_CELLS_FOR_STARS", 0)


@pytest.mark.slow
@pytest.mark.parametrize("largest_factorised", [10**6, 0], ids=["two levels", "three"])
def test_it_gives_the_answer_of_a_factorisation(largest_factorised, monkeypatch):
    monkeypatch.setitem(stars._FACTORISED_UP_TO, 2, largest_factorised)
    problem = sheared(finest(16))
    direct, iterative, again = solved(problem, "direct"), solved(problem), solved(problem)
    assert 0 < iterative.krylov_iterations < 20 * iterative.iterations
    assert iterative.energy == pytest.approx(direct.energy, rel=1e-9)
    assert broken_norm(iterative.u - direct.u) < 1e-6
    assert again.energy == iterative.energy


@pytest.mark.slow
def test_steps_grow_neither_with_the_mesh_nor_with_the_bulk_modulus():
    counts = []
    for n, kappa in ((8, 500), (32, 500), (32, 50_000)):
        problem = sheared(finest(n), kappa)
        solution = solve(problem, Method(degree=1), None, Controls())
        energy = solution.energy
        system = linear_solver(energy.discretisation, Algebra.STARS, {})
        system.update(energy, energy.discretisation.interpolant(solution.result.u))
        b = energy.random_vector()
        assert system.prepare(0.0) and system.solve(b, b.duplicate(), 1e-6)
        counts.append(system.iterations)
    assert max(counts) < 1.5 * counts[0] < 40


@pytest.mark.slow
def test_a_straight_column_is_found_to_be_a_saddle():
    mesh = fd.MeshHierarchy(fd.RectangleMesh(20, 2, 10, 1, diagonal="crossed"), 1)[-1]
    problem = Problem(mesh, rubber(1, 1000), 2, {1: (0, None), 2: (8, None)})
    x = fd.SpatialCoordinate(mesh)
    straight = fd.as_vector([0.8 * x[0], x[1] / 0.8])
    result = minimise(problem, initial=straight, linear_solver="iterative", estimate=False)
    assert result.krylov_iterations
    assert reaction(problem, result, 1)[0] == pytest.approx(0.036, rel=0.1)


def test_a_negative_eigenvalue_within_one_star_is_seen():
    """The smoother would invert it, and so hide it from conjugate gradients."""
    energy = energy_of(sheared(finest(8)), Method(degree=1))
    system = linear_solver(energy.discretisation, Algebra.STARS, {})
    system.update(energy, energy.at_rest())
    assert system.prepare(0.0)
    matrix, pair = system.hessian.sparse, [300, 301]
    too_much = 1.01 * np.sqrt(matrix.getDiagonal().array[pair].prod())
    matrix.setValue(*pair, too_much)
    matrix.setValue(*pair[::-1], too_much)
    matrix.assemble()
    system.reset()
    assert not system.prepare(0.0)


def test_which_problems_take_it(always_pays):
    def algebra(mesh, method=None, **material):
        return preferred_algebra(energy_of(sheared(mesh, **material), method or Method(degree=1)))

    def with_fibres(F):
        return rubber(1, 2)(F) + 1000 * (fd.inner(F[:, 0], F[:, 0]) - 1) ** 2

    assert algebra(finest(4)) is Algebra.STARS
    assert algebra(finest(4), kappa=2) is Algebra.MULTIGRID
    assert algebra(fd.UnitSquareMesh(4, 4)) is Algebra.DIRECT
    assert algebra(fd.UnitSquareMesh(4, 4), Method(degree=2)) is Algebra.STARS
    assert algebra(cook(finest(4))) is Algebra.DIRECT  # the coarser meshes have stayed behind
    assert algebra(fd.MeshHierarchy(fd.RectangleMesh(2, 2, 8, 1), 1)[-1]) is Algebra.DIRECT
    assert algebra(finest(4), Method("conforming", 1)) is Algebra.DIRECT
    assert algebra(finest(4), density=with_fibres) is Algebra.DIRECT


@pytest.mark.slow
def test_all_but_the_dg_solve_is_still_factorised(always_pays):
    problem = sheared(finest(8))
    chosen, direct = (minimise(problem, linear_solver=name) for name in ("auto", "direct"))
    assert chosen.krylov_iterations
    assert chosen.reference_iterations == direct.reference_iterations
    assert chosen.error.u == pytest.approx(direct.error.u, rel=1e-4)
    assert not minimise(problem, petsc_options={"pc_type": "lu"}).krylov_iterations


@pytest.mark.slow
@pytest.mark.parametrize("degree", [2, 3])
def test_without_a_hierarchy_it_coarsens_in_the_degree(degree):
    counts = []
    for n in (4, 16):
        problem, method = sheared(fd.UnitSquareMesh(n, n)), Method(degree=degree)
        direct, iterative = (
            minimise(problem, method, linear_solver=name, estimate=False)
            for name in ("direct", "iterative")
        )
        assert iterative.energy == pytest.approx(direct.energy, rel=1e-9)
        counts.append(iterative.krylov_iterations / iterative.iterations)
    assert 0 < counts[1] < 2 * counts[0] < 50


def test_the_coarse_space_lies_in_the_fine_one():
    meshes = fd.MeshHierarchy(fd.UnitSquareMesh(2, 2), 1)
    coarse, fine = (fd.Function(modal_space(mesh, 2, (2,))) for mesh in meshes)
    coarse.dat.data[:] = np.random.default_rng(0).standard_normal(coarse.dat.data.shape)
    with coarse.dat.vec_ro as source, fine.dat.vec_wo as target:
        prolongation(coarse.function_space(), fine.function_space()).mult(source, target)
    assert broken_norm(fine - interpolated(coarse, meshes[1])) < 1e-11


def test_no_facet_joins_two_stars_of_a_group():
    energy = energy_of(sheared(mesh := finest(8)), Method(degree=1))
    hessian = energy.hessian(energy.at_rest()).sparse.convert("aij", fd.PETSc.Mat())
    groups, count = vertex_stars(energy.discretisation.space), 0
    for group in groups:
        starts, columns, values = hessian.createSubMatrices(group)[0].getValuesCSR()
        count += connected_components(csr_array((1 + abs(values), columns, starts)))[0]
    assert count == mesh.num_vertices()
    assert (np.bincount(np.concatenate([group.indices for group in groups])) == 3).all()
