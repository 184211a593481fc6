"""This script measures what the error estimate and adaptive refinement cost.

The argument is `estimate` or `ngsolve`, and without one it runs both. `ngsolve` needs
NGSOLVE_PYTHON, as docs/performance.md says.
"""

import os
import sys
import warnings
from collections.abc import Callable
from functools import partial

import firedrake as fd
from common import fastest, header, line, measured, timed
from paper_problems import manufactured_on, unit_square
from ufl.core.expr import Expr

from paper_repro import (
    AccuracyWarning,
    Method,
    Problem,
    energy_bounds,
    linear_elasticity,
    minimise,
    neo_hookean,
    power_density,
)
from paper_repro.studies.l_shape import problem_on

# Each time is the best of this many runs, since the speed of a shared machine drifts.
ROUNDS = 3


def poisson(n: int) -> Problem:
    return Problem(fd.UnitSquareMesh(n, n), power_density(2), 2, {"on_boundary": 0}, load=1)


def quartic(n: int) -> Problem:
    return manufactured_on(unit_square(n), 4)[0]


def elastic(n: int) -> Problem:
    return Problem(fd.UnitSquareMesh(n, n), linear_elasticity(1, 2), 2, {1: (0, 0)}, load=(0, 1))


def bingham(n: int) -> Problem:
    def density(F: Expr) -> Expr:
        return fd.inner(F, F) / 2 + 0.1 * fd.sqrt(fd.inner(F, F))

    return Problem(unit_box(2, n), density, 2, {"on_boundary": 0}, load=1)


def unit_box(dimension: int, n: int) -> fd.MeshGeometry:
    return fd.UnitSquareMesh(n, n) if dimension == 2 else fd.UnitCubeMesh(n, n, n)


def sheared(dimension: int, bulk: float, n: int) -> Problem:
    mesh = unit_box(dimension, n)
    held, shear = {1: fd.SpatialCoordinate(mesh)}, {2: (0, 0.05, 0)[:dimension]}
    return Problem(mesh, neo_hookean(1, bulk), 2, held, traction=shear)


# Each problem has a small mesh and a larger one. The degree is 2, at which the default begins.
PROBLEMS: dict[str, tuple[Callable[[int], Problem], tuple[int, ...]]] = {
    "Poisson's equation": (poisson, (16, 64)),
    "The manufactured problem with p = 4": (quartic, (8, 32)),
    "Linear elasticity": (elastic, (16, 48)),
    "A nearly incompressible square": (partial(sheared, 2, 5000), (8, 24)),
    "A neo-Hookean cube": (partial(sheared, 3, 2), (2, 5)),
    "A yield stress": (bingham, (16, 32)),
}


def estimate() -> None:
    """Print the ratio of a solve's time with the error estimate to its time without.

    Each run gets a new problem, so its time includes all set-up.
    """
    warnings.simplefilter("ignore", AccuracyWarning)
    header("Problem", *2 * ("Unknowns", "Ratio"))
    for name, (make, sizes) in PROBLEMS.items():
        cells: list[object] = []
        for n in sizes:
            times: dict[bool, list[float]] = {True: [], False: []}
            for is_on in ROUNDS * (True, False):
                seconds, result = timed(
                    partial(minimise, make(n), Method(degree=2), estimate=is_on)
                )
                times[is_on].append(seconds)
            ratio = min(times[True]) / min(times[False])
            cells += [f"{result.u.function_space().dim():,}", f"{ratio:.1f}"]
        line(name, *cells)


def ngsolve() -> None:
    """Print the times in which we and NGSolve find the L-shape's minimum to 1e-6."""

    def ours() -> dict[str, float]:
        result = minimise(problem := problem_on(1), accuracy=2.5e-4)
        lower, upper = energy_bounds(problem, result)
        return {"lower": lower, "upper": upper, "unknowns": result.u.function_space().dim()}

    ours()
    mine, theirs = [], []
    for _ in range(ROUNDS):
        seconds, facts = timed(ours)
        mine.append(facts | {"seconds": seconds})
        theirs.append(measured("ngsolve_l_shape.py", python=os.environ["NGSOLVE_PYTHON"]))
    header("Solver", "Unknowns", "Lower", "Upper", "Time", "Ratio")
    for name, run in (("Ours", fastest(mine)), ("NGSolve", fastest(theirs))):
        bounds = (f"{run[end]:.8f}" if end in run else "none" for end in ("lower", "upper"))
        ratio = run["seconds"] / fastest(theirs)["seconds"]
        line(name, f"{run['unknowns']:,}", *bounds, f"{run['seconds']:.1f} s", f"{ratio:.1f}")


for name in sys.argv[1:] or ("estimate", "ngsolve"):
    {"estimate": estimate, "ngsolve": ngsolve}[name]()
