"""`minimise`: it checks its arguments, solves, and estimates or refines."""

from collections.abc import Mapping

import firedrake as fd
import numpy as np
from ufl.algorithms.analysis import extract_base_form_operators
from ufl.core.expr import Expr

from .accuracy.adaptivity import Goal, to_accuracy
from .accuracy.degrees import at_accurate_degree, methods_to_try
from .accuracy.estimate import assess, warn_if_poor
from .common.arguments import is_finite_above, require_integer
from .common.off_tape import off_tape
from .common.progress import is_wanted, shown
from .fem.kinds import Data
from .fem.transfer import converter
from .method.settings import Method
from .problem.expressions import as_expression
from .problem.problem import Problem, statement_of
from .results.result import Result
from .solvers.controls import Controls
from .solvers.sides import on_initial_side
from .solvers.solve import checked_method, solve

_FINEST_ACCURACY = 1e-12


@off_tape
def minimise(
    problem: Problem,
    method: Method | None = None,
    initial: Data | Result | None = None,
    *,
    solver: str = "newton",
    linear_solver: str = "auto",
    tolerance: float | None = None,
    max_iterations: int | None = None,
    load_steps: int = 1,
    continuation: bool = True,
    petsc_options: Mapping[str, object] | None = None,
    max_evaluations: int | None = None,
    progress: bool | None = None,
    estimate: bool | None = None,
    accuracy: float | None = None,
    max_unknowns: int | None = None,
) -> Result:
    """A local minimiser of the discrete energy, or a `MinimisationError`.

    Unless `method` names a degree, the degree rises from 2 until the result is accurate: u is
    within 2%, and the energy norm and the stress are within 20%. If no degree will do, an
    `AccuracyError` holds the best result. With `accuracy`, the mesh is refined until the errors
    in u and in the energy norm are below that.

    `initial` is an expression, a `Function` or a `Result`, on any mesh; the default is the
    minimiser in continuous linear elements. docs/api.md describes the other arguments, and
    docs/solver.md the test that `status == "converged"` stands for.
    """
    method = checked_method(problem, method)
    has_estimate, goal = wants_estimate(estimate, method), _goal(estimate, accuracy, max_unknowns)
    default_tolerance, default_limit = (1e-5, 100_000) if solver == "ncg" else (1e-12, 200)
    controls = Controls(
        solver,
        linear_solver,
        default_tolerance if tolerance is None else tolerance,
        default_limit if max_iterations is None else max_iterations,
        load_steps,
        continuation,
        dict(petsc_options or {}),
        max_evaluations,
        is_own_mesh=goal is None,
    )
    if method.scheme == "incomplete" and solver == "ncg":
        raise ValueError("the scheme 'incomplete' has no energy for solver='ncg' to minimise")
    start = checked_start(initial, problem.mesh)
    with (
        shown(is_wanted(progress) and problem.mesh.comm.rank == 0),
        on_initial_side(statement_of(problem, "initial", start), start),
    ):
        if goal:
            return to_accuracy(problem, method, start, controls, goal)
        if method.degree == "auto":
            if has_estimate:
                return at_accurate_degree(problem, method, start, controls)
            method = next(methods_to_try(problem, method, start, controls))
        solution = solve(problem, method, start, controls)
        if not has_estimate:
            return solution.result
        result = assess(solution, method, controls).result
    warn_if_poor(result)
    return result


def wants_estimate(estimate: bool | None, method: Method) -> bool:
    if not isinstance(estimate, bool | np.bool_ | None):
        raise TypeError(f"estimate must be True, False or None, not {estimate!r:.40}")
    if estimate is None:
        return method.penalty not in ("linear", "quadratic") or method.scheme == "conforming"
    return bool(estimate)


def _goal(estimate: bool | None, accuracy: float | None, max_unknowns: int | None) -> Goal | None:
    if accuracy is None:
        if max_unknowns is not None:
            raise ValueError("max_unknowns limits the refinement, and so needs an accuracy")
        return None
    if not (is_finite_above(accuracy, 0) and accuracy < 1):
        raise ValueError(f"accuracy is a relative error between 0 and 1, not {accuracy!r:.40}")
    if accuracy < _FINEST_ACCURACY:
        raise ValueError(f"accuracy must be at least {_FINEST_ACCURACY:g}: the rest is rounding")
    if estimate is not None and not estimate:
        raise ValueError("accuracy needs the error estimate: leave out estimate=False")
    if max_unknowns is not None:
        if is_finite_above(max_unknowns, 1) and max_unknowns % 1 == 0:  # as 1e6 is
            max_unknowns = int(max_unknowns)
        require_integer("max_unknowns", max_unknowns, 1)
    return Goal(float(accuracy), max_unknowns)


def checked_start(initial: Data | Result | None, mesh: fd.MeshGeometry) -> Expr | None:
    if initial is None:
        return None
    start = initial.u if isinstance(initial, Result) else initial
    if isinstance(start, Expr) and not extract_base_form_operators(start):
        try:
            start = converter(mesh)(start)
        except ValueError as error:
            raise ValueError(f"initial is defined on another mesh, and {error}") from None
    return as_expression("initial", start, mesh)
