"""Meshes that several tests need."""

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list


def triangles(points, cells):
    cells, points = np.array(cells, np.int32), np.array(points, float)
    return fd.Mesh(plex_from_cell_list(2, cells, points, fd.COMM_WORLD))


def with_sides(mesh, *positions, first=1):
    """Markers from `first` on, for the lines x = position."""
    x, facets = fd.SpatialCoordinate(mesh)[0], fd.FunctionSpace(mesh, "HDiv Trace", 0)
    lines = [fd.conditional(abs(x - fd.Constant(at)) < 1e-9, 1, 0) for at in positions]
    marked = [fd.Function(facets).interpolate(line) for line in lines]
    return fd.RelabeledMesh(mesh, marked, list(range(first, first + len(positions))))


def squares(corners, n=1):
    """Unit squares of 2 n² triangles, with these lower left corners, that share no vertex."""
    grid = np.mgrid[: n + 1, : n + 1].reshape(2, -1).T / n
    lower = np.array([i * (n + 1) + j for i in range(n) for j in range(n)])[:, None]
    one = np.vstack([lower + np.array([0, n + 1, n + 2]), lower + np.array([0, n + 2, 1])])
    cells = np.vstack([one + k * len(grid) for k in range(len(corners))])
    return triangles(np.vstack([grid + corner for corner in corners]), cells)


def cook(mesh):
    """Cook's membrane, from a unit square, or from a box over one."""
    s, t = mesh.coordinates.dat.data.T[:2].copy()
    mesh.coordinates.dat.data[:, :2] = np.column_stack([48 * s, 44 * s + t * (44 - 28 * s)])
    return mesh


def turned(mesh, angle):
    """The mesh, rotated about the z-axis, and the matrix that does so."""
    Q = np.eye(mesh.geometric_dimension)
    Q[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    mesh.coordinates.dat.data[:] = mesh.coordinates.dat.data_ro @ Q.T
    return mesh, Q


def shell(n):
    """The section of half a hollow sphere, with radii 1 and 2.

    Its markers are 1 inside, 2 outside, 3 on the equator and 4 on the axis.
    """
    mesh = fd.UnitSquareMesh(n, 2 * n)
    s, t = mesh.coordinates.dat.data.T.copy()
    angle = np.pi / 2 * t
    mesh.coordinates.dat.data[:] = (1 + s[:, None]) * np.c_[np.cos(angle), np.sin(angle)]
    return mesh
