"""This script times the twisted bush of the gallery at accuracy=0.01, beside Taylor-Hood elements.

The optional argument is another mesh file of the same bush, with the same groups. The error is that
of the gradient in L², against the closed form and relative to the gradient of the displacement.
Our time is the better of two runs, since the first may compile kernels.
"""

import sys
from functools import partial
from pathlib import Path

import firedrake as fd
import numpy as np
from common import header, line, timed
from firedrake.mesh import plex_from_cell_list
from ufl.core.expr import Expr

from paper_repro import (
    Problem,
    lebesgue_norm,
    minimise,
    neo_hookean,
    read_mesh,
)

INNER, OUTER, LENGTH, ANGLE, BULK = 10, 20, 10, 0.3, 1000
ACCURACY = 0.01


def twisted(mesh: fd.MeshGeometry) -> Expr:
    """Return the deformation of the incompressible bush, in which each circle turns rigidly."""
    x, y, z = fd.SpatialCoordinate(mesh)
    turn = ANGLE * (OUTER**2 / (x * x + y * y) - 1) / (OUTER**2 / INNER**2 - 1)
    cos, sin = fd.cos(turn), fd.sin(turn)
    return fd.as_vector([cos * x - sin * y, sin * x + cos * y, z])


def turned(mesh: fd.MeshGeometry) -> Expr:
    x, y, z = fd.SpatialCoordinate(mesh)
    cos, sin = fd.cos(ANGLE), fd.sin(ANGLE)
    return fd.as_vector([cos * x - sin * y, sin * x + cos * y, z])


def error_of(y: fd.Function) -> float:
    exact, x = twisted(mesh := y.function_space().mesh()), fd.SpatialCoordinate(mesh)
    return lebesgue_norm(fd.grad(y - exact)) / lebesgue_norm(fd.grad(exact - x))


def ours(mesh: fd.MeshGeometry) -> fd.Function:
    x = fd.SpatialCoordinate(mesh)
    supports = {"inner": turned(mesh), "outer": x, ("bottom", "top"): (None, None, x[2])}
    return minimise(Problem(mesh, neo_hookean(1, BULK), 2, supports), accuracy=ACCURACY).u


def tube(n: int) -> fd.MeshGeometry:
    """Return a structured bush of curved cells, with n layers along its radius and its axis."""
    box = fd.BoxMesh(n, 9 * n, n, n, 9 * n, n)
    # The coordinates of the box are integers. Joining its ends y = 0 and y = 9 n closes the tube.
    steps = np.rint(box.coordinates.dat.data_ro).astype(int) % (n + 1, 9 * n, n + 1)
    steps, vertices = np.unique(steps, axis=0, return_inverse=True)
    radius, angle = INNER + (OUTER - INNER) * steps[:, 0] / n, 2 * np.pi * steps[:, 1] / (9 * n)
    points = np.column_stack(
        [radius * np.cos(angle), radius * np.sin(angle), LENGTH * steps[:, 2] / n]
    )
    cells = vertices[box.coordinates.function_space().cell_node_list]
    is_mirrored = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) > 0
    cells[is_mirrored, :2] = cells[is_mirrored, 1::-1]
    mesh = fd.Mesh(plex_from_cell_list(3, cells, points, fd.COMM_WORLD))

    def radius_in(mesh: fd.MeshGeometry) -> tuple[Expr, fd.Function]:
        """Return the distance from the axis, and its linear interpolant."""
        x, y, _ = fd.SpatialCoordinate(mesh)
        distance = fd.sqrt(x * x + y * y)
        return distance, fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(distance)

    r, z = radius_in(mesh)[1], fd.SpatialCoordinate(mesh)[2]
    facets = fd.FunctionSpace(mesh, "HDiv Trace", 0)
    sides = [
        fd.conditional(abs(gap) < 1e-6, 1, 0) for gap in (r - INNER, r - OUTER, z * (z - LENGTH))
    ]
    mesh = fd.RelabeledMesh(mesh, [fd.Function(facets).interpolate(s) for s in sides], [1, 2, 3])
    (distance, r), (x, y, z) = radius_in(mesh), fd.SpatialCoordinate(mesh)
    round_ = fd.as_vector([x * r / distance, y * r / distance, z])
    return fd.Mesh(fd.Function(fd.VectorFunctionSpace(mesh, "CG", 2)).interpolate(round_))


def taylor_hood(mesh: fd.MeshGeometry) -> fd.Function:
    """Solve in plain Firedrake, with a quadratic deformation and a linear pressure."""
    spaces = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    state, x = fd.Function(spaces), fd.SpatialCoordinate(mesh)
    state.sub(0).interpolate(x)
    y, p = fd.split(state)
    F, J = fd.grad(y), fd.det(fd.grad(y))
    density = (J ** (-2 / 3) * fd.inner(F, F) - 3) / 2 + p * (J - 1) - p**2 / (2 * BULK)
    supports = [
        fd.DirichletBC(spaces.sub(0), turned(mesh), 1),
        fd.DirichletBC(spaces.sub(0), x, 2),
        fd.DirichletBC(spaces.sub(0).sub(2), x[2], 3),
    ]
    equations = fd.derivative(density * fd.dx(degree=4), state) == 0
    fd.solve(equations, state, supports, pre_apply_bcs=False)
    return state.sub(0)


def compare(path: Path) -> None:
    """Print our time, and those of Taylor-Hood elements until they are within the accuracy."""
    header("Solver", "Cells", "Degree", "Error", "Time")

    def row(name: str, seconds: float, y: fd.Function) -> float:
        cells, degree = y.function_space().mesh().num_cells(), y.ufl_element().degree()
        line(name, f"{cells:,}", degree, f"{(error := error_of(y)):.2%}", f"{seconds:.1f} s")
        return error

    own, y = timed(lambda: ours(read_mesh(path)), repeats=2)
    row("Ours", own, y)
    taylor_hood(tube(2))
    for n in range(3, 12):
        seconds, y = timed(partial(taylor_hood, tube(n)))
        if row("Taylor-Hood", seconds, y) <= ACCURACY:
            break
    print(f"\nRatio: {own / seconds:.1f}")


compare(Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parents[1] / "examples" / "bush.msh"))
