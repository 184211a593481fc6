"""Meshes."""

import math

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import plex_from_cell_list
from numpy.random import Generator
from scipy.spatial import Delaunay

MESH_KINDS = ("structured", "unstructured", "graded", "stretched")
LEFT, RIGHT = 1, 2


def log_uniform(generator: Generator, low: float, high: float) -> float:
    return float(f"{math.exp(generator.uniform(math.log(low), math.log(high))):.3g}")


def random_mesh(generator: Generator, dimension: int, n: int, kind: str) -> fd.MeshGeometry:
    """The unit interval, square or cube, with about n cells along an edge."""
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
    is_free = (points > 1e-9) & (points < 1 - 1e-9)
    points += is_free * generator.uniform(-reach, reach, points.shape)


def _delaunay(generator: Generator, n: int) -> fd.MeshGeometry:
    points = np.mgrid[: n + 1, : n + 1].reshape(2, -1).T / n
    _jitter(generator, points, 0.4 / n)
    cells = Delaunay(points).simplices.astype(np.int32)
    mesh = fd.Mesh(plex_from_cell_list(2, cells, points, fd.COMM_WORLD))
    x, side = fd.SpatialCoordinate(mesh)[0], fd.Constant(0.0)
    facets, ends = fd.FunctionSpace(mesh, "HDiv Trace", 0), []
    for position in (0, 1):
        side.assign(position)
        ends.append(fd.Function(facets).interpolate(fd.conditional(abs(x - side) < 1e-9, 1, 0)))
    return fd.RelabeledMesh(mesh, ends, [LEFT, RIGHT])


def fan(opening: float, n: int) -> fd.MeshGeometry:
    """Five sectors of n² triangles. The marker 1 has the boundary but for the last side."""
    angles = np.linspace(0, opening, 6)
    rays = np.column_stack([np.cos(angles), np.sin(angles)]) / n
    steps = [[(i, j), (i + 1, j), (i, j + 1)] for i in range(n) for j in range(n - i)]
    steps += [[(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i in range(n) for j in range(n - i - 1)]
    corners = np.concatenate([np.array(steps) @ rays[k : k + 2] for k in range(5)]).reshape(-1, 2)
    _, first, cells = np.unique(
        corners.round(9) + 0, axis=0, return_index=True, return_inverse=True
    )
    plex = plex_from_cell_list(2, cells.reshape(-1, 3), corners[first], fd.COMM_WORLD)
    mesh = fd.Mesh(plex)
    x, last = fd.SpatialCoordinate(mesh), fd.Constant(n * rays[-1])
    is_held = fd.sqrt(fd.dot(x, x)) - fd.dot(x, last) > 1e-9
    held = fd.assemble(
        fd.conditional(is_held, 1, 0) * fd.TestFunction(_facets(mesh)) * fd.ds(degree=0)
    )
    return fd.RelabeledMesh(mesh, [fd.Function(_facets(mesh), val=1.0 * (held.dat.data > 0))], [1])


def _facets(mesh: fd.MeshGeometry) -> WithGeometry:
    return fd.FunctionSpace(mesh, "HDiv Trace", 0)
