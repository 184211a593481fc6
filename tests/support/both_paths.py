"""Solves "with" or "without" PyOP2's internals, as in a Firedrake that lacks them. Prints JSON."""

import builtins
import json
import sys
import warnings

import firedrake as fd
from helpers import collect_garbage_rarely
from meshes import squares, with_sides
from paper_problems import manufactured, paper_method

from paper_repro import Method, Problem, minimise, power_density
from paper_repro.dg import internals

real_import = builtins.__import__


def without_pyop2(name, importer=None, *more):
    home = (importer or {}).get("__name__", "")
    if name.startswith("pyop2") and home.startswith("paper_repro"):
        raise ModuleNotFoundError(name)
    return real_import(name, importer, *more)


def solved(problem, *arguments, **options):
    result = minimise(problem, *arguments, **options)
    return [result.energy, fd.norm(result.u), result.iterations]


if sys.argv[1] == "without":
    builtins.__import__ = without_pyop2
warnings.simplefilter("ignore")
collect_garbage_rarely()

problem, _ = manufactured(4, 4)
x = fd.SpatialCoordinate(problem.mesh)
# The public path shares no kernel with other tests, and those of a scalar are small.
scalar = Problem(problem.mesh, power_density(4), 4, {"on_boundary": 0}, load=1)
found = {
    "internals": internals.are_usable(),
    "default": solved(problem),
    "multigrid": solved(problem, linear_solver="iterative"),
    "continuous": solved(problem, Method("conforming")),
    "degree 2": solved(scalar, Method(degree=2)),
    "(3.4)": solved(problem, paper_method("linear", 160), x),
    "(3.6)": solved(problem, paper_method("quadratic", 160), x),
}
mesh = with_sides(squares([(0, 0), (2, 0)], 2), 0, 2, 3)
found["loose part"] = solved(Problem(mesh, power_density(2, 0.5), 2, {1: 7}, None, {2: -1, 3: 1}))
print(json.dumps(found))
