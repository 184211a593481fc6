"""This module draws the random meshes of the two sweeps. They are for serial runs only.

Any change to the calls of a generator, or to their order, changes the problems of the seeds.
"""

import math

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import plex_from_cell_list
from numpy.random import Generator
from scipy.spatial import Delaunay

from paper_repro.dg.common.rounding import GEOMETRY

MESH_KINDS = ("structured", "unstructured", "graded", "stretched")
# Firedrake gives these markers to the sides x = 0 and x = 1.
LEFT, RIGHT = 1, 2


def log_uniform(generator: Generator, low: float, high: float) -> float:
    """Return a number whose logarithm is uniformly distributed, rounded to three digits."""
    return float(f"{math.exp(generator.uniform(math.log(low), math.log(high))):.3g}")


def random_mesh(generator: Generator, dimension: int, n: int, kind: str) -> fd.MeshGeometry:
    """Return a mesh of the unit interval, square or cube, with about n cells along an edge.

    The `kind` is one of `MESH_KINDS`. An unstructured mesh is a Delaunay triangulation in 2D, and
    has randomly moved vertices otherwise.
    """
    if dimension == 2 and kind == "unstructured":
        return _delaunay(generator, n)
    counts = [n] * dimension
    if kind == "stretched" and dimension > 1:
        aspect = int(generator.choice([2, 3] if dimension == 3 else [2, 3, 5]))
        counts[:2] = generator.permutation([n * aspect, max(n // aspect, 2)]).tolist()
    if dimension == 2:
        diagonals = ["left", "right", "crossed"][: 3 if n < 50 else 2]
        mesh = fd.UnitSquareMesh(*counts, diagonal=generator.choice(diagonals))
    else:
        mesh = (fd.UnitIntervalMesh if dimension == 1 else fd.UnitCubeMesh)(*counts)
    points = mesh.coordinates.dat.data
    if kind == "graded":
        points **= generator.uniform(1.5, 2.5)
    elif kind == "unstructured":
        _jitter(generator, points, 0.15 / n)
    return mesh


def _jitter(generator: Generator, points: np.ndarray, reach: float) -> None:
    """Move each coordinate of the points by up to `reach`, unless it is 0 or 1."""
    is_free = (points > GEOMETRY) & (points < 1 - GEOMETRY)
    points += is_free * generator.uniform(-reach, reach, points.shape)


def _delaunay(generator: Generator, n: int) -> fd.MeshGeometry:
    """Return a Delaunay mesh of the unit square. Only its left and right sides have markers."""
    points = np.mgrid[: n + 1, : n + 1].reshape(2, -1).T / n
    _jitter(generator, points, 0.4 / n)
    cells = Delaunay(points).simplices.astype(np.int32)
    mesh = fd.Mesh(plex_from_cell_list(2, cells, points, fd.COMM_WORLD))
    x, side = fd.SpatialCoordinate(mesh)[0], fd.Constant(0.0)
    facets, ends = fd.FunctionSpace(mesh, "HDiv Trace", 0), []
    for position in (0, 1):
        side.assign(position)
        ends.append(fd.Function(facets).interpolate(fd.conditional(abs(x - side) < GEOMETRY, 1, 0)))
    return fd.RelabeledMesh(mesh, ends, [LEFT, RIGHT])


def fan(opening: float, n: int) -> fd.MeshGeometry:
    """Return a fan with the angle `opening` and radius 1, as five sectors of n² triangles.

    The marker 1 covers the whole boundary except for the last radial side.
    """
    angles = np.linspace(0, opening, 6)
    rays = np.column_stack([np.cos(angles), np.sin(angles)]) / n
    steps = [[(i, j), (i + 1, j), (i, j + 1)] for i in range(n) for j in range(n - i)]
    steps += [[(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i in range(n) for j in range(n - i - 1)]
    corners = np.concatenate([np.array(steps) @ rays[k : k + 2] for k in range(5)]).reshape(-1, 2)
    # Neighbours share their vertices. Adding 0 turns -0.0 into 0.0.
    _, first, cells = np.unique(
        corners.round(9) + 0, axis=0, return_index=True, return_inverse=True
    )
    plex = plex_from_cell_list(2, cells.reshape(-1, 3), corners[first], fd.COMM_WORLD)
    mesh = fd.Mesh(plex)
    x, last = fd.SpatialCoordinate(mesh), fd.Constant(n * rays[-1])
    is_held = fd.sqrt(fd.dot(x, x)) - fd.dot(x, last) > GEOMETRY
    held = fd.assemble(
        fd.conditional(is_held, 1, 0) * fd.TestFunction(_facets(mesh)) * fd.ds(degree=0)
    )
    return fd.RelabeledMesh(mesh, [fd.Function(_facets(mesh), val=1.0 * (held.dat.data > 0))], [1])


def _facets(mesh: fd.MeshGeometry) -> WithGeometry:
    return fd.FunctionSpace(mesh, "HDiv Trace", 0)
