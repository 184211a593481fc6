"""Meshes with curved cells."""

from itertools import product

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list

from paper_repro.dg.accuracy.refinement import halved


def bent(mesh, mapping, degree=2, family="CG"):
    """The image of a mesh under `mapping`, in cells of this degree."""
    space = fd.VectorFunctionSpace(mesh, family, degree)
    return fd.Mesh(fd.Function(space).interpolate(mapping(fd.SpatialCoordinate(mesh))))


def ball(dimension, halvings, degree):
    """The unit disc or ball, as the image of the set |x|₁ ≤ 1."""
    points = np.vstack([np.zeros(dimension), np.eye(dimension), -np.eye(dimension)])
    axes = 1 + np.arange(dimension)
    cells = [[0, *(axes + sides)] for sides in product((0, dimension), repeat=dimension)]
    for cell in cells:  # PETSc wants one orientation.
        if np.linalg.det(points[cell[1:]]) * (-1) ** dimension < 0:
            cell[1], cell[2] = cell[2], cell[1]
    mesh = fd.Mesh(plex_from_cell_list(dimension, np.array(cells), points, fd.COMM_WORLD))
    for _ in range(halvings):
        mesh = halved(mesh)

    def inflated(x):
        level = sum(abs(part) for part in x)
        return x * (1 + level**2 * (level / fd.sqrt(fd.dot(x, x) + 1e-300) - 1))

    return bent(mesh, inflated, degree)


def sector(across, around, degree=2, radii=(1, 2), angle=np.pi / 2):
    """A part of a ring. Its markers are 1 inside, 2 outside, 3 on the x-axis and 4 at `angle`."""

    def polar(x):
        radius = radii[0] + (radii[1] - radii[0]) * x[0]
        return radius * fd.as_vector([fd.cos(angle * x[1]), fd.sin(angle * x[1])])

    return bent(fd.UnitSquareMesh(across, around), polar, degree)


def ring(across, around, degree=2, radii=(1, 2), unevenness=0.0):
    """A whole ring, with the marker 1 inside and 2 outside. Its sectors may differ in angle."""
    levels, turns = np.linspace(*radii, across + 1), np.arange(around) / around
    angles = 2 * np.pi * turns + unevenness * np.sin(37.0 * np.arange(around)) / around
    points = np.array([(r * np.cos(a), r * np.sin(a)) for r in levels for a in angles])
    cells = []
    for i, j in product(range(across), range(around)):
        a, b = i * around + j, i * around + (j + 1) % around
        cells += [[a, a + around, b + around], [a, b + around, b]]
    flat = fd.Mesh(plex_from_cell_list(2, np.array(cells), points, fd.COMM_WORLD))
    x, trace = fd.SpatialCoordinate(flat), fd.FunctionSpace(flat, "HDiv Trace", 0)
    radius = fd.Function(fd.FunctionSpace(flat, "CG", 1)).interpolate(fd.sqrt(fd.dot(x, x)))
    sides = [fd.conditional(abs(radius - r) < 1e-9, 1, 0) for r in radii]
    flat = fd.RelabeledMesh(flat, [fd.Function(trace).interpolate(s) for s in sides], [1, 2])
    x = fd.SpatialCoordinate(flat)
    radius = fd.Function(fd.FunctionSpace(flat, "CG", 1)).interpolate(fd.sqrt(fd.dot(x, x)))
    return bent(flat, lambda x: radius * x / fd.sqrt(fd.dot(x, x)), degree)
