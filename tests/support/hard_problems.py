"""Problems on which degree 1 is far from the true minimiser, and a plain one."""

import firedrake as fd
import numpy as np
from meshes import triangles
from ufl.algorithms import extract_coefficients

from paper_repro import Problem, linear_elasticity, neo_hookean, power_density


def torsion(n, p=2):
    return Problem(fd.UnitSquareMesh(n, n), power_density(p, 1 / p), p, {"on_boundary": 0}, load=1)


def bingham(F):
    return fd.inner(F, F) / 2 + fd.sqrt(fd.inner(F, F))


def channel(n, load):
    """It flows from the load 1 on, and then has the energy -(load - 1)³ / (3 load)."""
    return Problem(fd.IntervalMesh(n, -1, 1), bingham, 2, {"on_boundary": 0}, load)


def strip(mesh, inside, outside, start=0.3, end=0.31):
    x = fd.SpatialCoordinate(mesh)[0]
    is_inside = fd.And(x > fd.Constant(start), x < fd.Constant(end))
    return fd.conditional(is_inside, fd.Constant(inside), fd.Constant(outside))


def cantilever(along, across, nu):
    """By beam theory, its end rises by 16,000 (1 - ν)."""
    density = linear_elasticity(1, 2 * nu / (1 - 2 * nu))
    mesh = fd.RectangleMesh(along, across, 20, 1)
    return Problem(mesh, density, 2, {1: (0, 0)}, traction={2: (0, 1)})


def oblique_fibres():
    fibre, matrix = fd.Constant((0.5**0.5, 0.5**0.5)), linear_elasticity(1, 1.5)

    def density(F):
        return matrix(F) + 500 * fd.dot(fibre, F * fibre) ** 2

    return Problem(fd.RectangleMesh(32, 16, 2, 1), density, 2, {1: (0, 0)}, traction={2: (0.3, -1)})


def tube(n=48):
    """Rubber, inflated through a soft filler in which n cells meet. With the bore of a result."""
    radii, angles = np.r_[7 / 3, 14 / 3, np.linspace(7, 18.625, 11)], np.arange(n) * 2 * np.pi / n
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    here = 1 + np.arange(len(radii) * n).reshape(-1, n)
    ahead = np.roll(here, -1, axis=1)
    cells = [
        (0 * here[0], here[0], ahead[0]),
        (here[:-1], here[1:], ahead[1:]),
        (here[:-1], ahead[1:], ahead[:-1]),
    ]
    cells = np.vstack([np.stack(corners, axis=-1).reshape(-1, 3) for corners in cells])
    mesh = triangles(np.vstack([(0, 0), *(r * circle for r in radii)]), cells)
    x = fd.SpatialCoordinate(mesh)
    filler = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    filler.interpolate(fd.conditional(fd.inner(x, x) < 49, 1, 0))
    rubber = neo_hookean(1 - 0.99 * filler, 1000 - 999.99 * filler)

    def bore(result):
        F = fd.grad(result.u)
        (inside,) = set(extract_coefficients(result.problem.density(F))) - {result.u}
        return 7 * fd.sqrt(fd.assemble(inside * fd.det(F) * fd.dx) / fd.assemble(inside * fd.dx))

    return Problem(mesh, lambda F: rubber(F) - filler * fd.det(F) / 2, 2, shape=(2,)), bore
