"""Whether the default solve of one seeded problem is right.

It is right if its error, relative to the solution, is at most FACTOR times that of the
solution's own interpolant in the gradient, plus SLACK. That must hold for the gradient and
for the values, both in L².
"""

import time

import firedrake as fd
import numpy as np
from sweep import Outcome
from sweep_problems import Case, draw
from ufl.core.expr import Expr

from paper_repro import Method, MinimisationError, minimise

FACTOR, SLACK = 3.0, 0.01


def errors(case: Case, u: fd.Function, solution: Expr) -> tuple[float, float]:
    """The share of what is allowed, and the relative error of the values."""

    def norm(field: Expr) -> float:
        return float(abs(fd.assemble(fd.inner(field, field) * dx)) ** 0.5)

    mesh = case.problem.mesh
    dx = fd.dx(mesh, degree=8)
    nodal = u.ufl_element().reconstruct(family="CG")
    interpolant = fd.Function(fd.FunctionSpace(mesh, nodal)).interpolate(solution)
    motion = solution - case.rest
    size = norm(fd.grad(motion))
    allowed = FACTOR * norm(fd.grad(interpolant - solution)) / size + SLACK
    of_values = norm(u - solution) / norm(motion)
    return max(norm(fd.grad(u - solution)) / size, of_values) / allowed, of_values


def judge(seed: int) -> Outcome:
    case, began = draw(seed), time.perf_counter()
    try:
        result = minimise(case.problem, Method(degree=case.degree))
    except MinimisationError as failure:
        result = failure.result
    seconds, verdict = time.perf_counter() - began, result.status
    share = error = np.nan
    if verdict == "converged":
        try:
            share, error = errors(case, result.u, case.solution())
            verdict = "right" if share <= 1 else "wrong"
        except fd.ConvergenceError:
            verdict = "unchecked"
    print(
        f"{seed}: {verdict} ({share:.2f}, {error:.1%}): {case.family}, {case.details}, "
        f"degree {case.degree}, {case.problem.mesh.num_cells()} cells, "
        f"discontinuity {result.discontinuity:.2g}, "
        f"steps {result.reference_iterations} + {result.iterations}, "
        f"Krylov {result.krylov_iterations}, {seconds:.1f} s",
        flush=True,
    )
    return Outcome(
        case.family, verdict, share, error, result.discontinuity, result.krylov_iterations > 0
    )
