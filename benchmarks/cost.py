"""Error against time, for the default and for continuous elements. Draws docs/cost.png.

A time runs from the finished mesh to the result, with kernels compiled. That of an
adaptive run has all its meshes and their estimates. With the argument
`draw`, the figure is made from the stored docs/cost.csv.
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
    "DG, degree 3, adaptive": (Method(degree=3), "tab:blue", ":^"),
    "continuous, degree 3, adaptive": (Method("conforming", 3), "tab:orange", ":^"),
}
SIZES = {1: (4, 8, 16, 32, 64), 2: (4, 8, 16, 32)}
_L_SHAPE = -7.96027519  # within 1e-8, by tables/bounds.csv
Setting = tuple[Problem, Callable[[Result], float]]


def smooth(n: int) -> Setting:
    """The manufactured problem with p = 4: error of the gradient"""

    def error(result: Result) -> float:
        y0 = result.problem.dirichlet["on_boundary"]
        return lebesgue_norm(fd.grad(result.u - y0)) / lebesgue_norm(fd.grad(y0))

    return manufactured_on(unit_square(n), 4)[0], error


def _graded(mesh: fd.MeshGeometry) -> fd.MeshGeometry:
    """Finer towards the clamp and its corners, where the stress is singular."""
    points = mesh.coordinates.dat.data
    points[:] = np.column_stack([points[:, 0] ** 2.5, (1 - np.cos(np.pi * points[:, 1])) / 2])
    return mesh


def _beam(square: fd.MeshGeometry, factor: fd.Constant) -> tuple[Problem, Expr]:
    square.coordinates.dat.data[:, 0] *= 10
    density = linear_elasticity(fd.Constant(1), fd.Constant(1.5))
    traction = {2: factor * fd.Constant((0, 1e-3))}
    return Problem(square, density, 2, {1: (0, 0)}, traction=traction), fd.Constant((0, 0))


def _panel(square: fd.MeshGeometry, factor: fd.Constant) -> tuple[Problem, Expr]:
    s, t = square.coordinates.dat.data.T.copy()
    square.coordinates.dat.data[:] = np.column_stack([48 * s, 44 * s + t * (44 - 28 * s)])
    density, x = (
        neo_hookean(fd.Constant(80.1938), fd.Constant(400889.8)),
        fd.SpatialCoordinate(square),
    )
    traction = {2: factor * fd.Constant((0, 6.25))}
    return Problem(square, density, 2, {1: x}, traction=traction), x


def _deflection(u: fd.Function, problem: Problem) -> float:
    """The support's data are the state of rest."""
    return float(fd.assemble((u - problem.dirichlet[1])[1] * fd.ds(2)))


@cache
def _limit(body: Callable) -> float:
    """By plain Firedrake at degree 6, on a graded mesh."""
    factor = fd.Constant(1.0)
    problem, rest = body(_graded(fd.UnitSquareMesh(20, 20, diagonal="crossed")), factor)
    return _deflection(plain(problem, 1, rest, factor), problem)


def _against_limit(body: Callable, square: fd.MeshGeometry) -> Setting:
    problem, _ = body(square, fd.Constant(1.0))
    return problem, lambda result: abs(_deflection(result.u, result.problem) / _limit(body) - 1)


def bending(n: int) -> Setting:
    """A cantilever of 10 × 1, ν = 0.3: error of the deflection"""
    return _against_limit(_beam, fd.UnitSquareMesh(5 * n, n // 2))


def rubber(n: int) -> Setting:
    """Cook's membrane of rubber, ν = 0.4999: error of the deflection"""
    return _against_limit(_panel, fd.UnitSquareMesh(n, n))


def corner(n: int) -> Setting:
    """The 3-Laplacian on an L-shape: error of the minimum"""
    return problem_on(n.bit_length() - 2), lambda result: abs(result.energy / _L_SHAPE - 1)


# With the accuracies that adaptive runs ask for.
STUDIES = {
    smooth: (1e-2, 1e-3, 1e-4, 2e-5),
    bending: (5e-2, 2e-2, 1e-2, 5e-3),
    rubber: (0.2, 0.1, 5e-2, 3e-2),
    corner: (0.1, 3e-2, 1e-2, 3e-3, 1e-3),
}


def measure(study: Callable[[int], Setting], name: str, step: float) -> dict[str, str]:
    """`step` is the n of a mesh, or the accuracy that is asked for from the coarsest."""
    is_adaptive = name in ADAPTIVE
    options = {"accuracy": step} if is_adaptive else {"estimate": False}
    # A second solve of one problem would skip its set-up.
    settings = [study(SIZES[1][0] if is_adaptive else int(step)) for _ in range(2)]
    method = (METHODS | ADAPTIVE)[name][0]
    runs = [timed(partial(minimise, problem, method, **options)) for problem, _ in settings]
    result = runs[-1][1]
    row = {"problem": study.__name__, "method": name, "n or accuracy": str(step)}
    row |= {"unknowns": str(result.u.function_space().dim())}
    row |= {"seconds": f"{min(seconds for seconds, _ in runs):.3f}"}
    row |= {"error": f"{settings[-1][1](result):.3e}"}
    line(*row.values())
    return row


def steps(study: Callable[[int], Setting], name: str) -> tuple[float, ...]:
    """Continuous elements get one mesh more, which brings them to similar times."""
    if name in ADAPTIVE:
        return STUDIES[study]
    method = METHODS[name][0]
    own = SIZES[method.degree]
    return (*own, 2 * own[-1]) if method.scheme == "conforming" else own


def draw(rows: list[dict[str, str]]) -> None:
    figure = Figure(figsize=(9, 7.4), layout="constrained")
    for axes, study in zip(figure.subplots(2, 2).flat, STUDIES, strict=True):
        title, quantity = str(study.__doc__).split(": ")
        for name, (_, colour, style) in sorted((METHODS | ADAPTIVE).items(), key=_by_kind):
            own = [row for row in rows if (row["problem"], row["method"]) == (study.__name__, name)]
            points = np.array([[row["seconds"], row["error"]] for row in own], dtype=float)
            axes.loglog(*points.T, style, color=colour, label=name, markersize=4)
        axes.set(xlabel="time in seconds", ylabel=f"relative {quantity}")
        axes.set_title(title, fontsize=10)
        axes.grid(color="0.9")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.savefig(DOCS / "cost.png", dpi=120)


def _by_kind(item: tuple[str, object]) -> str:
    """So that each column of the legend has one style of line."""
    return item[0].partition(", ")[2]


if sys.argv[1:] != ["draw"]:
    header("Problem", "Method", "n or accuracy", "Unknowns", "Seconds", "Error")
    found = [
        measure(study, name, step)
        for study in STUDIES
        for name in METHODS | ADAPTIVE
        for step in steps(study, name)
    ]
    with open(DOCS / "cost.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, list(found[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(found)
with open(DOCS / "cost.csv", newline="") as file:
    draw(list(csv.DictReader(file)))
