"""This script times one solve with compiled kernels, and prints its measurements as JSON.

The default is the manufactured problem with p = 4. The time runs from the finished mesh to the
result, and so includes all set-up. `scale.py checkout` passes the same flags to this script in an
older checkout, so the flags and the names in the JSON have to stay as they are.
"""

import argparse
import json
import resource
from functools import partial

import firedrake as fd
from common import Facts, timed
from in_one_form import default_energy
from paper_problems import (
    manufactured_on,
    paper_method,
    unit_square,
    with_minimiser,
)
from ufl.core.expr import Expr

from paper_repro import (
    Method,
    MinimisationError,
    Problem,
    Result,
    broken_norm,
    minimise,
    neo_hookean,
    power_density,
)
from paper_repro.experiments.solving import energy_of

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("n", type=int)
parser.add_argument("--cube", action="store_true")
parser.add_argument("--bulk", type=float, help="a sheared neo-Hookean block, with this κ / μ")
parser.add_argument("--torsion", action="store_true", help="the 4-Laplacian, with the load 1")
parser.add_argument("--degree", type=int, default=1)
parser.add_argument("--scheme", default="projected")
parser.add_argument("--linear-solver", default="auto")
parser.add_argument("--penalty", help="one of the paper's, at α = 160, from y = x")
parser.add_argument("--stock", action="store_true", help="Firedrake's own solve, with MUMPS")
parser.add_argument("--refinements", type=int, default=0, help="reach n by a mesh hierarchy")
parser.add_argument("--default", action="store_true", help="the default call, with its estimate")
flags = parser.parse_args()


def problem_of(n: int, refinements: int) -> tuple[Problem, Expr]:
    """Return the problem that the flags choose, and the function from which errors are taken.

    That function is the exact solution of a manufactured problem, and otherwise the state at rest.
    """
    n >>= refinements
    square = partial(fd.UnitSquareMesh, n) if flags.torsion else unit_square
    mesh = fd.UnitCubeMesh(n, n, n) if flags.cube else square(n)
    mesh = fd.MeshHierarchy(mesh, refinements)[-1] if refinements else mesh
    x = fd.SpatialCoordinate(mesh)
    if flags.torsion:
        return Problem(mesh, power_density(4), 4, {"on_boundary": 0}, load=1), fd.Constant(0)
    if flags.bulk:
        density = neo_hookean(fd.Constant(1), fd.Constant(flags.bulk))
        return Problem(mesh, density, 2, {1: x}, traction={2: (0, 0.05, 0)[: len(x)]}), x
    if flags.cube:
        y0 = fd.as_vector([1.1 * x[0], x[1] + 0.1 * fd.sin(fd.pi * (x[0] + x[1] + x[2])), x[2]])
        return with_minimiser(y0, mesh, power_density(4), 4), y0
    return manufactured_on(mesh, 4)


def ours(problem: Problem, **options: object) -> tuple[float, fd.Function, Facts]:
    """Solve with the library, and return the time, the solution and the counts of iterations."""
    chosen = {"method": Method(flags.scheme, flags.degree), "linear_solver": flags.linear_solver}
    options = ({} if flags.default else chosen | {"estimate": False}) | options
    if flags.penalty:
        identity = fd.SpatialCoordinate(problem.mesh)
        options |= {"method": paper_method(flags.penalty, 160), "initial": identity}

    def solve() -> Result:
        try:
            return minimise(problem, **options)
        except MinimisationError as error:
            return error.result

    seconds, result = timed(solve)
    names = ("status", "iterations", "krylov_iterations", "reference_iterations")
    return seconds, result.u, {name: getattr(result, name) for name in names}


def stock(problem: Problem, **options: object) -> tuple[float, fd.Function, Facts]:
    """Solve the same equations with Firedrake's `solve`, from the minimiser in continuous elements.

    The time leaves out finding that initial guess and α.
    """
    energy = energy_of(problem, Method(degree=1))
    continuous = minimise(problem, Method("conforming", 1), estimate=False).u
    forms = energy.discretisation.functional
    u = fd.Function(forms.space).interpolate(continuous)
    stored = default_energy(problem, u, energy.parameters.alpha)
    residual = fd.derivative(stored - forms.work(u), u)
    mumps = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    # Two steps reach the accuracy of ours; the default tolerance would ask for a third.
    mumps |= {"snes_rtol": "1e-4"}
    return timed(lambda: fd.solve(residual == 0, u, solver_parameters=mumps))[0], u, {}


solve = stock if flags.stock else ours

# Small solves compile every kernel first. A nearly incompressible solid gets the iterative solver
# only on a mesh hierarchy.
levels = min(flags.refinements, 1)
warm_up, _ = problem_of(4 if flags.cube else 24, levels)
if flags.refinements or (flags.bulk or 0) < 100:
    solve(warm_up, linear_solver="iterative")
solve(warm_up, linear_solver="direct")
if levels:
    # An initial guess from a coarser mesh has its own kernels, and needs 500 cells on that mesh.
    solve(problem_of(10 if flags.cube else 24, 1)[0], method=Method("conforming", 1))

problem, y0 = problem_of(flags.n, flags.refinements)
problem.mesh.comm.barrier()
seconds, u, facts = solve(problem)
peak = problem.mesh.comm.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
facts |= {"seconds": seconds, "bytes": peak, "unknowns": u.function_space().dim()}
fd.PETSc.Sys.Print(json.dumps(facts | {"error": broken_norm(u - y0)}))
