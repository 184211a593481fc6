"""Each mistake gets an error that names it."""

import math

import firedrake as fd
import pytest

from paper_repro import (
    Method,
    Problem,
    discrete_energy,
    minimise,
    neo_hookean,
    power_density,
    read_mesh,
)


def problem(**changes):
    given = {"density": power_density(2), "growth": 2, "dirichlet": {"on_boundary": 0}}
    return Problem(**{"mesh": fd.UnitSquareMesh(2, 2)} | given | changes)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"density": lambda F: F}, "must return a scalar"),
        ({"density": lambda F: 1.0}, "does not depend on the gradient"),
        ({"density": 3}, "function of the gradient"),
        ({"density": lambda F, u, x: u}, r"perhaps u.*not \(F, u, x\).*SpatialCoordinate"),
        ({"density": lambda u, F: fd.inner(F, F) + u**2}, r"not \(u, F\)"),
        ({"density": lambda F, x: x * fd.inner(F, F)}, r"not \(F, x\).*SpatialCoordinate"),
        ({"density": lambda F: fd.inner(F, F) * fd.dx}, "without a measure"),
        ({"density": lambda F, u: F[0] * u[1]}, r"and a u of shape \(\)"),
        ({"density": lambda F, u: u**2}, "does not depend on the gradient"),
        ({"density": lambda F, u: fd.inner(F, fd.grad(u))}, "from its first argument"),
        ({"density": lambda F, u: math.exp(u) * fd.inner(F, F)}, "Firedrake's sqrt, exp"),
        ({"density": neo_hookean(1, 1)}, r"gradient of shape \(2,\)"),
        ({"growth": 1}, "p > 1"),
        ({"growth": float("nan")}, "p > 1"),
        ({"dirichlet": {7: 0}}, r"unknown boundary marker 7.*\[1, 2, 3, 4"),
        ({"dirichlet": {}, "traction": {"left": 0}}, "unknown boundary marker 'left'"),
        ({"dirichlet": {1: 0, (1, 2): 1}}, "overlap"),
        ({"traction": {1: 0}}, "overlap"),
        ({"dirichlet": 0}, "must map boundary markers"),
        ({"load": (1, 2)}, r"load has shape \(2,\)"),
        ({"load": float("inf")}, "load must be finite"),
        ({"load": "x"}, "load must be a number"),
        ({"dirichlet": {1: [[1, 0], [0, 1]]}}, "scalar or a vector"),
        ({"dirichlet": {1: (None, None)}}, "fixes no component"),
        ({"dirichlet": {1: None}}, r"dirichlet\[1\] must be"),
        ({"dirichlet": {1: (0, None), 2: (0, 0, None)}}, r"dirichlet\[2\] has shape \(3,\)"),
        ({"dirichlet": {}, "sliding": {1: 0}}, r"sliding\[1\] has shape \(\).*normal component"),
        ({"dirichlet": {}, "sliding": {1: (0, None)}}, r"sliding\[1\] must be"),
        ({"dirichlet": {1: (0, None)}, "sliding": {1: (0, 0)}}, r"and sliding\[1\] overlap"),
        ({"boundary_potential": {1: lambda u: u**2}}, r"boundary_potential\[1\] overlap"),
        ({"boundary_potential": lambda u: u**2}, "must map boundary markers"),
        ({"potential": 3}, "function of u"),
        ({"potential": lambda u: 1.0}, "potential does not depend"),
        ({"potential": lambda u: u[0]}, r"potential fails on a value of u of shape \(\)"),
        ({"potential": lambda u: u.dx(0) ** 2}, "gradient of u"),
        ({"dirichlet": {1: (0, 0)}, "potential": lambda u: u}, "potential must return a scalar"),
        ({"dirichlet": {}, "traction": {(1, 0.5): 1}}, "looks like a point. A point force"),
        ({"load": {(0.5, 0.5): 1}}, "is a dict. A point force"),
        ({"dirichlet": {1: (0, 0)}, "traction": {2: 1}}, "pass pressure="),
        ({"dirichlet": {}, "traction": {2: lambda u: u}}, "pass pressure="),
        (
            {"dirichlet": {1: (0, 0)}, "boundary_potential": {2: lambda u: fd.det(fd.grad(u))}},
            "pass pressure=",
        ),
        ({"mesh": "square.msh"}, "Firedrake mesh"),
    ],
)
def test_problem(changes, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        problem(**changes)


def test_a_point_force_is_named_in_each_form(tmp_path):
    mesh = fd.UnitSquareMesh(2, 2)
    at_points = fd.Function(fd.FunctionSpace(fd.VertexOnlyMesh(mesh, [(0.5, 0.5)]), "DG", 0))
    for load in (at_points, fd.Cofunction(fd.FunctionSpace(mesh, "CG", 1).dual())):
        with pytest.raises(TypeError, match="point force"):
            problem(mesh=mesh, load=load)
    names, nodes = '2\n0 1 "tip"\n2 1 "body"', "3\n1 0 0 0\n2 1 0 0\n3 0 1 0"
    parts = {"MeshFormat": "2.2 0 8", "PhysicalNames": names, "Nodes": nodes}
    parts["Elements"] = "2\n1 15 2 1 1 2\n2 2 2 1 1 1 2 3"
    (tmp_path / "tip.msh").write_text("".join(f"${k}\n{v}\n$End{k}\n" for k, v in parts.items()))
    with pytest.raises(ValueError, match=r"'tip' in traction.*point force"):
        problem(mesh=read_mesh(tmp_path / "tip.msh"), dirichlet={}, traction={"tip": 1})


def test_meshes():
    with pytest.raises(ValueError, match="triangles"):
        problem(mesh=fd.UnitSquareMesh(2, 2, quadrilateral=True))
    with pytest.raises(ValueError, match="another mesh"):
        problem(load=fd.SpatialCoordinate(fd.UnitSquareMesh(2, 2))[0])
    with pytest.raises(ValueError, match="no boundary"):
        problem(mesh=fd.PeriodicUnitSquareMesh(3, 3))


@pytest.mark.parametrize(
    "changes",
    [
        *({"alpha": value} for value in (0, -1, float("nan"), float("inf"), "big", None)),
        *({"degree": value} for value in (0, 1.5, True)),
        *({name: "other"} for name in ("scheme", "penalty", "boundary", "facet_size")),
        {"quadrature_degree": -1},
    ],
)
def test_method(changes):
    with pytest.raises(ValueError, match=next(iter(changes))):
        Method(**changes)


@pytest.mark.parametrize(
    "options",
    [
        {"initial": (0, 0)},
        {"solver": "bfgs"},
        {"linear_solver": "lu"},
        {"tolerance": 0},
        {"max_iterations": 0},
        {"load_steps": 0},
    ],
)
def test_minimise(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        minimise(problem(), **options)


def test_discrete_energy():
    stated = problem()
    with pytest.raises(ValueError, match="no energy"):
        discrete_energy(stated, Method("incomplete"), 0)
    with pytest.raises(ValueError, match="not in the space"):
        discrete_energy(
            stated, Method(degree=1), fd.Function(fd.FunctionSpace(stated.mesh, "DG", 2))
        )


def test_a_problem_cannot_go_stale():
    with pytest.raises(AttributeError, match="new Problem"):
        problem().load = 1
