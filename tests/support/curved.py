"""Meshes with curved cells."""

from itertools import product

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list

from paper_repro.dg.accuracy.refinement import halved


def bent(mesh, mapping, degree=2, family="CG", **options):
    """The image of a mesh under `mapping`, in cells of this degree."""
    space = fd.VectorFunctionSpace(mesh, family, degree, **options)
    return fd.Mesh(fd.Function(space).interpolate(mapping(fd.SpatialCoordinate(mesh))))


def ball(dimension, halvings, degree, is_whole=True):
    """The unit disc or ball, as the image of the set |x|₁ ≤ 1. Or only its part with x ≥ 0."""
    points = np.vstack([np.zeros(dimension), np.eye(dimension), -np.eye(dimension)])
    axes = 1 + np.arange(dimension)
    cells = [[0, *(axes + sides)] for sides in product((0, dimension), repeat=dimension)]
    if not is_whole:
        points, cells = points[: dimension + 1], cells[:1]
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
