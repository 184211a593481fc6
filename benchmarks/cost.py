"""This script measures the error against the time, for DG and for continuous elements.

It writes docs/cost.csv and draws docs/cost.png. With the argument `draw`, it only draws the figure
from the stored table. A time runs from the finished mesh to the result, with kernels compiled. The
time of an adaptive run or of the default call includes all its solves and their error estimates.
"""

import csv
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import firedrake as fd
import numpy as np
from common import header, line, timed
from matplotlib.figure import Figure
from paper_problems import manufactured_on, unit_square
from sweep_reference import plain
from ufl.core.expr import Expr

from paper_repro import (
    Method,
    Problem,
    Result,
    lebesgue_norm,
    linear_elasticity,
    minimise,
    neo_hookean,
)
from paper_repro.studies.l_shape import problem_on

DOCS = Path(__file__).resolve().parents[1] / "docs"
METHODS = {
    "DG, degree 1": (Method(degree=1), "tab:blue", "-o"),
    "DG, degree 2": (Method(degree=2), "tab:blue", "--s"),
    "continuous, degree 1": (Method("conforming", 1), "tab:orange", "-o"),
    "continuous, degree 2": (Method("conforming", 2), "tab:orange", "--s"),
}
ADAPTIVE = {
    "DG, with accuracy": (Method(), "tab:blue", ":^"),
    "continuous, with accuracy": (Method("conforming"), "tab:orange", ":^"),
}
DEFAULT = {"the default call": (Method(), "black", "-D")}
ALL = METHODS | ADAPTIVE | DEFAULT
# These are the mesh sizes n at each degree.
SIZES = {1: (4, 8, 16, 32, 64), 2: (4, 8, 16, 32)}
# The bounds in tables/bounds.csv give this minimum to within 2e-8.
_L_SHAPE_MINIMUM = -7.96027519
Setting = tuple[Problem, Callable[[Result], float]]
"""A setting is a problem, with the function that measures the relative error of a result."""


def smooth(n: int) -> Setting:

    def error(result: Result) -> float:
        y0 = result.problem.dirichlet["on_boundary"]
        return lebesgue_norm(fd.grad(result.u - y0)) / lebesgue_norm(fd.grad(y0))

    return manufactured_on(unit_square(n), 4)[0], error


def _graded(mesh: fd.MeshGeometry) -> fd.MeshGeometry:
    """Grade a unit square towards the clamp and its corners, where the stress is singular."""
    points = mesh.coordinates.dat.data
    points[:] = np.column_stack([points[:, 0] ** 2.5, (1 - np.cos(np.pi * points[:, 1])) / 2])
    return mesh


def _beam(square: fd.MeshGeometry, factor: fd.Constant) -> tuple[Problem, Expr]:
    """Stretch the square into a cantilever, and return its problem and its state at rest."""
    square.coordinates.dat.data[:, 0] *= 10
    density = linear_elasticity(fd.Constant(1), fd.Constant(1.5))
    traction = {2: factor * fd.Constant((0, 1e-3))}
    return Problem(square, density, 2, {1: (0, 0)}, traction=traction), fd.Constant((0, 0))


def _panel(square: fd.MeshGeometry, factor: fd.Constant) -> tuple[Problem, Expr]:
    """Map the square to Cook's membrane, and return its problem and its state at rest."""
    s, t = square.coordinates.dat.data.T.copy()
    square.coordinates.dat.data[:] = np.column_stack([48 * s, 44 * s + t * (44 - 28 * s)])
    density = neo_hookean(fd.Constant(80.1938), fd.Constant(400889.8))
    x = fd.SpatialCoordinate(square)
    traction = {2: factor * fd.Constant((0, 6.25))}
    return Problem(square, density, 2, {1: x}, traction=traction), x


def _deflection(u: fd.Function, problem: Problem) -> float:
    """Return the integral of the vertical displacement over the loaded end.

    The boundary values of the clamp are the state at rest, so subtracting them gives the
    displacement.
    """
    return float(fd.assemble((u - problem.dirichlet[1])[1] * fd.ds(2)))


@cache
def _limit(body: Callable) -> float:
    """Return a body's deflection by plain Firedrake, at degree 6 on a graded mesh."""
    factor = fd.Constant(1.0)
    problem, rest = body(_graded(fd.UnitSquareMesh(20, 20, diagonal="crossed")), factor)
    return _deflection(plain(problem, 1, rest, factor), problem)


def _against_limit(body: Callable, square: fd.MeshGeometry) -> Setting:
    problem, _ = body(square, fd.Constant(1.0))
    return problem, lambda result: abs(_deflection(result.u, result.problem) / _limit(body) - 1)


def bending(n: int) -> Setting:
    return _against_limit(_beam, fd.UnitSquareMesh(5 * n, n // 2))


def rubber(n: int) -> Setting:
    return _against_limit(_panel, fd.UnitSquareMesh(n, n))


def corner(n: int) -> Setting:
    return problem_on(n.bit_length() - 2), lambda result: abs(result.energy / _L_SHAPE_MINIMUM - 1)


# Each panel has a title, and names the quantity whose relative error it shows.
LABELS = {
    smooth: ("The manufactured problem with p = 4", "error of the gradient"),
    bending: ("A cantilever of 10 × 1, ν = 0.3", "error of the deflection"),
    rubber: ("Cook's membrane, ν = 0.4999", "error of the deflection"),
    corner: ("The 3-Laplacian on an L-shape", "error of the minimum"),
}
# The adaptive runs ask for these accuracies.
STUDIES = {
    smooth: (1e-2, 1e-3, 1e-4, 2e-5),
    bending: (5e-2, 2e-2, 1e-2, 5e-3),
    rubber: (0.2, 0.1, 5e-2, 3e-2),
    corner: (0.1, 3e-2, 1e-2, 3e-3, 1e-3),
}


def measure(study: Callable[[int], Setting], name: str, step: float) -> dict[str, str]:
    """Time one solve, and print and return its row of the table.

    `step` is the size n of a mesh, or the accuracy that an adaptive run asks for from the coarsest
    mesh.
    """
    is_adaptive = name in ADAPTIVE
    options = {"accuracy": step} if is_adaptive else {"estimate": name in DEFAULT}
    # A second solve of one problem would skip its set-up.
    settings = [study(SIZES[1][0] if is_adaptive else int(step)) for _ in range(2)]
    method = ALL[name][0]
    runs = [timed(partial(minimise, problem, method, **options)) for problem, _ in settings]
    result = runs[-1][1]
    row = {"problem": study.__name__, "method": name, "n or accuracy": str(step)}
    row |= {"unknowns": str(result.u.function_space().dim())}
    row |= {"seconds": f"{min(seconds for seconds, _ in runs):.3f}"}
    row |= {"error": f"{settings[-1][1](result):.3e}"}
    line(*row.values())
    return row


def steps(study: Callable[[int], Setting], name: str) -> tuple[float, ...]:
    """Return the mesh sizes of a method, or the accuracies if it is adaptive.

    Continuous elements get one more mesh, which brings them to similar times.
    """
    if name in ADAPTIVE:
        return STUDIES[study]
    if name in DEFAULT:
        return SIZES[2]
    method = METHODS[name][0]
    own = SIZES[method.degree]
    return (*own, 2 * own[-1]) if method.scheme == "conforming" else own


def draw(rows: list[dict[str, str]]) -> None:
    figure = Figure(figsize=(9, 7.4), layout="constrained")
    for axes, study in zip(figure.subplots(2, 2).flat, STUDIES, strict=True):
        title, quantity = LABELS[study]
        for name, (_, colour, style) in sorted(ALL.items(), key=_by_kind):
            own = [row for row in rows if (row["problem"], row["method"]) == (study.__name__, name)]
            points = np.array([[row["seconds"], row["error"]] for row in own], dtype=float)
            axes.loglog(*points.T, style, color=colour, label=name, markersize=4)
        axes.set(xlabel="time in seconds", ylabel=f"relative {quantity}")
        axes.set_title(title, fontsize=10)
        axes.grid(color="0.9")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(DOCS / "cost.png", dpi=120)


def _by_kind(item: tuple[str, object]) -> str:
    """Return a key that sorts the methods so that each column of the legend has one line style."""
    return item[0].partition(", ")[2] or "~"


if sys.argv[1:] != ["draw"]:
    header("Problem", "Method", "n or accuracy", "Unknowns", "Seconds", "Error")
    found = [
        measure(study, name, step)
        for study in STUDIES
        for name in ALL
        for step in steps(study, name)
    ]
    with open(DOCS / "cost.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, list(found[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(found)
with open(DOCS / "cost.csv", newline="") as file:
    draw(list(csv.DictReader(file)))
