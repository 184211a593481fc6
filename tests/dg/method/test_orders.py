"""With the defaults, the H¹ order is the degree."""

import firedrake as fd
import numpy as np
import pytest
from paper_problems import with_minimiser

from paper_repro import Method, broken_norm, minimise, power_density


def order(meshes, p, method):
    errors = []
    for mesh in meshes:
        x = fd.SpatialCoordinate(mesh)
        # Its gradient vanishes nowhere.
        exact = 2 * x[0] + 0.3 * fd.sin(sum((1 + 0.2 * i) * x_i for i, x_i in enumerate(x)))
        result = minimise(with_minimiser(exact, mesh, power_density(p), p), method, estimate=False)
        errors.append(broken_norm(result.u - exact))
    return np.log2(errors[0] / errors[1])


def squares():
    return [fd.UnitSquareMesh(n, n) for n in (4, 8)]


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("p", [1.5, 2, 3, 4])
def test_triangles(p, degree):
    assert order(squares(), p, Method(degree=degree)) >= degree - 0.1


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2])
def test_tetrahedra(degree):
    cubes = [fd.UnitCubeMesh(n, n, n) for n in (4, 8)]
    assert order(cubes, 4, Method(degree=degree)) >= degree - 0.1


def test_intervals():
    assert order([fd.UnitIntervalMesh(n) for n in (4, 8)], 4, Method(degree=2)) >= 1.9


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["averaged", "lifted", "incomplete", "conforming"])
def test_other_consistent_schemes(scheme):
    assert order(squares(), 4, Method(scheme, degree=2)) >= 1.9


def test_jumps_only_does_not_converge_at_a_fixed_alpha():
    assert order(squares(), 4, Method("jumps_only", degree=2)) < 0.5
