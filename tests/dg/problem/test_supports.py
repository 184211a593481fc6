"""Rollers, symmetry planes and sliding walls, and the forces that supports exert."""

import firedrake as fd
import numpy as np
import pytest
from curved import sector
from meshes import turned

from paper_repro import (
    AccuracyError,
    Method,
    MinimisationError,
    Problem,
    broken_norm,
    discrete_energy,
    linear_elasticity,
    minimise,
    neo_hookean,
    reaction,
    stress,
)

ELASTIC = linear_elasticity(1, 2)
CONFORMING = Method("conforming")
CONSISTENT = [Method(name) for name in ("projected", "averaged", "lifted", "incomplete")]
EVERY = [*CONSISTENT, CONFORMING, Method("jumps_only"), Method(degree=2)]
UNIAXIAL = {1: (0, None), 2: (0.01, None), 3: (None, 0)}


def name_of(method):
    return f"{method.scheme}-{method.degree}-{method.penalty}"


@pytest.mark.slow
@pytest.mark.parametrize("method", [*CONSISTENT, CONFORMING, Method(degree=2)], ids=name_of)
def test_uniaxial_stress_on_rollers(method):
    mesh = fd.UnitSquareMesh(3, 3)
    x, problem = fd.SpatialCoordinate(mesh), Problem(mesh, ELASTIC, 2, UNIAXIAL)
    result = minimise(problem, method)
    assert broken_norm(result.u - fd.as_vector([0.01 * x[0], -0.005 * x[1]])) < 1e-12
    assert method.scheme == "incomplete" or result.energy == pytest.approx(1.5e-4, rel=1e-10)
    forces = [reaction(problem, result, marker) for marker in (1, 2, 3)]
    assert np.array(forces) == pytest.approx(np.array([[-0.03, 0], [0.03, 0], [0, 0]]), abs=1e-12)
    assert stress(problem, result).dat.data_ro[0] == pytest.approx(np.diag([0.03, 0]), abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("method", EVERY, ids=name_of)
def test_reactions_balance_the_loads(method):
    """The roller bears a part of its traction directly, and the rest through the body."""
    mesh = fd.RectangleMesh(6, 2, 3, 1, diagonal="crossed")
    loads = {"load": (0.5, -1), "traction": {2: (2, -3)}}
    problem = Problem(mesh, ELASTIC, 2, {1: (0, 0), 2: (0, None)}, **loads)
    result = minimise(problem, method, estimate=False)
    clamp, roller = (reaction(problem, result, marker) for marker in (1, 2))
    assert clamp + roller == pytest.approx([-3.5, 6], abs=1e-9)
    assert roller == pytest.approx([-2.75, 0], abs=0.1)
    assert reaction(problem, result, (1, 2)) == pytest.approx(clamp + roller)


@pytest.mark.slow
@pytest.mark.parametrize("penalty", ["linear", "quadratic"])
def test_reactions_with_the_papers_penalties(penalty):
    """Without Nitsche's term the penalty alone holds the body, and (3.4) does so at its kink."""
    problem = Problem(fd.UnitSquareMesh(3, 3), ELASTIC, 2, UNIAXIAL)
    result = minimise(problem, Method(penalty=penalty, alpha=500, boundary="penalty"))
    assert reaction(problem, result, 2) == pytest.approx([0.03, 0], rel=1e-2, abs=1e-12)
    assert reaction(problem, result, (1, 2, 3)) == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("linear_solver", ["direct", "iterative"])
def test_the_clamp_of_a_coarse_cantilever(linear_solver):
    mesh = fd.RectangleMesh(10, 2, 5, 1)
    problem = Problem(mesh, ELASTIC, 2, {1: (0, 0)}, load=(0, -1))
    result = minimise(problem, Method(degree=1), linear_solver=linear_solver)
    assert reaction(problem, result, 1) == pytest.approx([0, 5], abs=1e-5)
    assert abs(fd.assemble(-stress(problem, result)[1, 0] * fd.ds(1)) - 5) > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("method", [Method(), CONFORMING], ids=name_of)
def test_a_quarter_gives_the_answer_of_the_whole(method):
    def solve(mesh, **supports):
        x = fd.SpatialCoordinate(mesh)
        load = fd.as_vector([x[0] * x[1] ** 2, -x[1] * x[0] ** 2])
        return minimise(Problem(mesh, ELASTIC, 2, load=load, **supports), method).energy

    whole = fd.RectangleMesh(8, 8, 1, 1, -1, -1, diagonal="crossed")
    quarter = fd.UnitSquareMesh(4, 4, diagonal="crossed")
    expected = solve(whole, dirichlet={(1, 2): (0, 0)}) / 4
    on_rollers = solve(quarter, dirichlet={1: (0, None), 3: (None, 0), 2: (0, 0)})
    on_walls = solve(quarter, dirichlet={2: (0, 0)}, sliding={(1, 3): (0, 0)})
    assert on_walls == pytest.approx(on_rollers, rel=1e-9)
    # A facet on the mirror is lifted into one cell, where the whole body shares it between two.
    assert on_rollers == pytest.approx(expected, rel=1e-9 if method is CONFORMING else 1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("linear_solver", ["direct", "iterative"])
@pytest.mark.parametrize("method", CONSISTENT[:1] + CONSISTENT[2:3], ids=name_of)
def test_oblique_walls(method, linear_solver):
    mesh, Q = turned(fd.UnitSquareMesh(4, 4), 0.5)
    problem = Problem(mesh, ELASTIC, 2, sliding={(1, 3): (0, 0), 2: Q @ (0.01, 7)})
    result = minimise(problem, method, linear_solver=linear_solver)
    assert result.energy == pytest.approx(1.5e-4, rel=1e-9)
    assert reaction(problem, result, 2) == pytest.approx(Q @ (0.03, 0), rel=1e-5)
    with pytest.raises(ValueError, match="1 is oblique"):
        minimise(problem, CONFORMING)


@pytest.mark.slow
def test_a_large_deformation_does_not_depend_on_the_axes():
    energies = []
    for angle in (0, 0.7):
        mesh, Q = turned(fd.UnitSquareMesh(6, 6), angle)
        x = fd.SpatialCoordinate(mesh)
        walls = {1: x, 4: x + fd.Constant(Q @ (0, -0.3))}
        problem = Problem(mesh, neo_hookean(1, 2), 2, {3: x}, sliding=walls)
        energies.append(minimise(problem).energy)
    assert energies[1] == pytest.approx(energies[0], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", [Method(), CONFORMING], ids=name_of)
def test_a_box_with_sliding_sides(method):
    mesh = fd.UnitSquareMesh(4, 4)
    x = fd.SpatialCoordinate(mesh)
    squeeze = fd.as_vector([-0.01 * x[0] + x[0] * (1 - x[0]), 5 * x[1] * (1 - x[1])])
    result = minimise(Problem(mesh, ELASTIC, 2, sliding={"on_boundary": squeeze}), method)
    assert result.energy == pytest.approx(2e-4, rel=1e-9)


@pytest.mark.slow
def test_a_wall_that_holds_by_its_corners_gives_no_result():
    """This swirl would slide along the rim of a disc, but the corners of a polygon stop it."""
    mesh = fd.UnitDiskMesh(2)
    x = fd.SpatialCoordinate(mesh)
    swirl, square = fd.as_vector([-x[1], x[0]]), fd.inner(x, x)
    load = swirl * (2 - 3 * square + square**2 / 8 - square / 4)
    terms = {"sliding": {"on_boundary": (0, 0)}, "potential": lambda u: fd.inner(u, u) / 2}
    with pytest.raises(AccuracyError):
        minimise(Problem(mesh, ELASTIC, 2, load=load, **terms))
    with pytest.raises(MinimisationError, match="net moment"):
        minimise(Problem(mesh, ELASTIC, 2, load=swirl, sliding={"on_boundary": (0, 0)}))


@pytest.mark.slow
@pytest.mark.parametrize("method", [Method(), CONFORMING], ids=name_of)
def test_three_dimensions(method):
    mesh = fd.UnitCubeMesh(2, 2, 2)
    planes = {1: (0, None, None), 3: (None, 0, None), 5: (None, None, 0)}
    problem = Problem(mesh, ELASTIC, 2, planes, traction={2: (0.08, 0, 0)})
    result = minimise(problem, method)
    young = 8 / 3
    assert result.energy == pytest.approx(-(0.08**2) / young / 2, rel=1e-9)
    assert reaction(problem, result, 1) == pytest.approx([-0.08, 0, 0], abs=1e-12)


@pytest.mark.parametrize("linear_solver", ["direct", "iterative"])
@pytest.mark.parametrize("angle", [0, 0.5])
def test_a_translation_that_stays_free_has_mean_zero(angle, linear_solver):
    mesh, Q = turned(fd.UnitSquareMesh(4, 4), angle)
    walls = {1: (0, 0), 2: Q @ (0.01, 0)}
    result = minimise(Problem(mesh, ELASTIC, 2, sliding=walls), linear_solver=linear_solver)
    assert result.energy == pytest.approx(1.5e-4, rel=1e-9)
    mean = [fd.assemble(component * fd.dx) for component in result.u]
    assert mean == pytest.approx(Q @ (0.005, 0), abs=1e-8)
    with pytest.raises(ValueError, match=r"translations of the body along .* net force"):
        minimise(Problem(mesh, ELASTIC, 2, load=Q @ (0, 1), sliding=walls))


@pytest.mark.parametrize("method", [Method(), CONFORMING], ids=name_of)
def test_a_rotation_that_stays_free_needs_no_moment(method):
    """These rollers leave the rotation about the corner between them."""
    mesh, rollers = fd.UnitSquareMesh(4, 4), {1: (None, 0), 3: (0, None)}
    with pytest.raises(ValueError, match="net moment"):
        minimise(Problem(mesh, ELASTIC, 2, rollers, load=(1, 0)), method)
    problem = Problem(mesh, ELASTIC, 2, rollers, load=(1, 1))
    assert reaction(problem, minimise(problem, method), (1, 3)) == pytest.approx([-1, -1])


@pytest.mark.parametrize("method", [Method(), CONFORMING], ids=name_of)
def test_a_traction_on_a_roller_does_its_work(method):
    mesh = fd.UnitSquareMesh(3, 3)
    problem = Problem(mesh, ELASTIC, 2, UNIAXIAL, traction={2: (5, 0)})
    result = minimise(problem, method)
    assert result.energy == pytest.approx(1.5e-4 - 0.05, rel=1e-10)
    assert discrete_energy(problem, method, result.u) == pytest.approx(result.energy)
    assert reaction(problem, result, 2) == pytest.approx([0.03 - 5, 0])


@pytest.mark.slow
def test_the_stress_of_a_confined_rubber_is_its_weight():
    mesh = fd.UnitSquareMesh(8, 8)
    rollers = {(1, 2): (0, None), 3: (None, 0)}
    problem = Problem(mesh, linear_elasticity(1, 5000), 2, rollers, load=(0, -1))
    S, (_, height) = stress(problem, minimise(problem)), fd.SpatialCoordinate(mesh)
    assert fd.norm(S - (height - 1) * fd.Identity(2)) < 0.06


def test_a_reaction_is_that_of_a_solution_of_the_problem_as_it_was():
    pull = fd.Constant(0.01)
    problem = Problem(fd.UnitSquareMesh(3, 3), ELASTIC, 2, UNIAXIAL | {2: (pull, None)})
    first = minimise(problem)
    pull.assign(0.02)
    minimise(problem, CONFORMING)
    assert reaction(problem, first, 2) == pytest.approx([0.03, 0])
    with pytest.raises(ValueError, match=r"marker 4.*supports are \[1, 2, 3\]"):
        reaction(problem, first, 4)
    with pytest.raises(ValueError, match="another mesh"):
        reaction(Problem(fd.UnitSquareMesh(3, 3), ELASTIC, 2, UNIAXIAL), first, 2)
    with pytest.raises(MinimisationError) as failed:
        minimise(problem, Method(alpha=0.01))
    with pytest.raises(ValueError, match="not a solution"):
        stress(problem, failed.value.result)


def test_a_displacement_is_drawn_as_one():
    problem = Problem(fd.UnitSquareMesh(3, 3), ELASTIC, 2, UNIAXIAL)
    (cells,) = minimise(problem).plot(problem=problem, scale=10).axes[0].collections
    corners = np.vstack([path.vertices for path in cells.get_paths()])
    assert corners.max(axis=0) == pytest.approx([1.1, 0.95])
    assert np.asarray(cells.get_array()) == pytest.approx(0.03 * 7**0.5 / 3)  # von Mises, ν = 1/3


def test_a_pressure_that_follows_the_wall():
    """Against plain Firedrake, with the pressure as a force -p cof F n on the free sides."""
    mesh, pressure, rubber = fd.RectangleMesh(16, 8, 2, 1), 0.5, neo_hookean(1, 2)
    x, normal, weight = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh), fd.Constant((0, -0.05))
    y = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 2)).interpolate(x)
    v, push = fd.TestFunction(y.function_space()), pressure * fd.cofac(fd.grad(y)) * normal
    forces = fd.derivative((rubber(fd.grad(y)) - fd.inner(weight, y)) * fd.dx(degree=4), y, v)
    forces += fd.inner(push, v) * fd.ds((2, 3, 4))
    fd.solve(forces == 0, y, fd.DirichletBC(y.function_space(), x, 1))

    problem = Problem(mesh, lambda F: rubber(F) + pressure * fd.det(F), 2, {1: x}, weight)
    result = minimise(problem)
    assert fd.norm(result.u - y) < 0.03 * fd.norm(y - x)
    # The clamp also bears the pressure's net force, which the density has taken in.
    net = [fd.assemble(component * fd.ds((2, 3, 4))) for component in push]
    on_clamp = reaction(problem, result, 1) - pressure * np.array([-1, 0])
    assert on_clamp == pytest.approx(np.array([0, 0.1]) + net, abs=1e-6)


def test_one_dimension():
    problem = Problem(fd.UnitIntervalMesh(4), ELASTIC, 2, load=(1,), sliding={1: (0,)})
    assert reaction(problem, minimise(problem), 1) == pytest.approx([-1])


def test_constant_data_must_not_draw_a_side_of_a_solid_to_a_point():
    ring, cube, rubber = sector(1, 2), fd.UnitCubeMesh(1, 1, 1), neo_hookean(1, 2)
    for density in (rubber, lambda F: rubber(F)):
        for mesh, supports in [
            (ring, {"dirichlet": {3: (0, 0)}}),
            (ring, {"sliding": {2: (0, 0)}}),
            (cube, {"sliding": {"on_boundary": fd.Constant((0, 0, 0))}}),
        ]:
            with pytest.raises(ValueError, match="at rest at u = x"):
                Problem(mesh, density, 2, **supports)
    moved = fd.Constant(1.1) * fd.SpatialCoordinate(ring)
    Problem(ring, rubber, 2, {3: (None, 0), 1: moved}, sliding={4: (0, 0), 2: moved})
    Problem(turned(fd.UnitSquareMesh(2, 2), 0.7)[0], rubber, 2, sliding={(1, 4): (0.3, 0.9)})
    Problem(cube, rubber, 2, sliding={6: (0, 0, 0.9)})
    Problem(ring, lambda F: (fd.inner(F, F) - 2) ** 2, 4, {"on_boundary": (0, 0)})
