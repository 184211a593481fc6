"""Data on facets inside the domain act as they do with continuous elements."""

import firedrake as fd
import pytest

from paper_repro import Method, Problem, broken_norm, minimise, power_density, reaction

METHODS = [
    Method(),
    Method("conforming"),
    Method(degree=2),
    Method("lifted"),
    Method(penalty="quadratic", alpha=20),
]
RIGHT_AND_MIDDLE, MIDDLE = 7, 8


@pytest.fixture(scope="module")
def mesh():
    square = fd.UnitSquareMesh(8, 8)
    x, _ = fd.SpatialCoordinate(square)
    facets = fd.FunctionSpace(square, "HDiv Trace", 0)
    middle, right = (
        fd.Function(facets).interpolate(fd.conditional(abs(x - at) < 1e-9, 1, 0)) for at in (0.5, 1)
    )
    both = fd.Function(facets).assign(middle + right)
    return fd.RelabeledMesh(square, [both, middle], [RIGHT_AND_MIDDLE, MIDDLE])


def laplace(mesh, dirichlet, **data):
    return Problem(mesh, power_density(2, 0.5), 2, dirichlet, **data)


@pytest.mark.parametrize("method", METHODS)
def test_dirichlet_data_partly_inside(mesh, method):
    result = minimise(laplace(mesh, {1: 10, RIGHT_AND_MIDDLE: 0}), method)
    assert result.energy == pytest.approx(100, rel=1e-9)


@pytest.mark.parametrize("method", METHODS[:2])
def test_a_line_load_inside(mesh, method):
    x, _ = fd.SpatialCoordinate(mesh)
    result = minimise(laplace(mesh, {1: 0}, traction={MIDDLE: 3}), method)
    assert broken_norm(result.u - 3 * fd.min_value(x, 0.5)) < 1e-9


def test_an_inner_marker_does_not_overlap_the_boundary(mesh):
    x, _ = fd.SpatialCoordinate(mesh)
    tent = 1 - abs(2 * x - 1)
    assert minimise(laplace(mesh, {"on_boundary": tent, MIDDLE: 1})).energy == pytest.approx(2)
    with pytest.raises(ValueError, match="overlap"):
        laplace(mesh, {"on_boundary": 0, RIGHT_AND_MIDDLE: 1})
    with pytest.raises(ValueError, match="overlap"):
        laplace(mesh, {MIDDLE: 0, RIGHT_AND_MIDDLE: 1})


@pytest.mark.parametrize("method", METHODS[:2])
def test_supports_and_springs_inside(mesh, method):
    held = laplace(mesh, {1: 1, MIDDLE: 0}, traction={2: 3})
    assert reaction(held, minimise(held, method), MIDDLE) == pytest.approx(-2 - 3)
    sprung = laplace(mesh, {1: 1}, boundary_potential={MIDDLE: lambda u: u**2})
    assert reaction(sprung, minimise(sprung, method), MIDDLE) == pytest.approx(-1)
    with pytest.raises(ValueError, match="inside the domain"):
        laplace(mesh, {MIDDLE: (0, None)})
