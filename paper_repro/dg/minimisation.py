"""The public function `minimise`, which checks its arguments and chooses what to solve."""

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
from .solvers.penalties import driver_for
from .solvers.sides import on_initial_side
from .solvers.solve import checked_method, solve

_FINEST_ACCURACY = 1e-12  # a smaller relative error is only rounding
_NCG_TOLERANCE, _NCG_ITERATIONS = 1e-5, 100_000  # the defaults that the docstring below states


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
    """Find a local minimiser of the discrete energy of a problem. The call is collective.

    With the default penalty or with continuous elements, and unless `method` names a degree, the
    degree rises from 2 until the result is accurate. That means that u is within 2%, and the energy
    norm and the stress within 20%, by the error estimate. The mesh changes only if you pass
    `accuracy`. The minimiser is global if the discrete energy is convex.

        mesh = UnitSquareMesh(16, 16)
        problem = Problem(mesh, power_density(4), 4, {"on_boundary": 0}, load=1)
        result = minimise(problem)

    Args:
        problem: The continuous problem.
        method: The discretisation. The default is `Method()`.
        initial: An expression, a `Function` or a `Result`, from which the solve goes downhill. It
            may be on another mesh that covers the problem's. The default is the minimiser in
            continuous linear elements.
        solver: "newton", or "ncg" for nonlinear conjugate gradients.
        linear_solver: "direct", "iterative" for multigrid, or "auto", which chooses by the size of
            the problem and by its material.
        tolerance: For Newton's method, the limit on the predicted decrease of the energy,
            relative to the energy of the strains, by default 1e-12. For "ncg", the largest entry of
            the gradient, by default 1e-5.
        max_iterations: The limit on the steps of each stage of a continuation. The default is 200,
            or 100,000 for "ncg".
        load_steps: The number of equal steps in which the loads and the boundary values are
            applied, up to 10,000. They begin at `initial`, or at rest. A step that stalls or leaves
            the density's domain is halved.
        continuation: With the paper's penalties or your own, whether to follow a path of smoothed
            penalties, which avoids false minima. `False` stays in the basin of `initial`, and
            also smooths a singularity of the density less.
        petsc_options: Options for the KSP of Newton's method, such as `{"ksp_monitor": None}`, or
            for TAO with "ncg".
        max_evaluations: For "ncg" only, a limit on the evaluations of the energy. Reaching it gives
            the status "max_iterations".
        progress: Whether a solve of over two seconds shows what it is doing, on the standard error
            of rank 0. By default it does on a terminal. Under `mpiexec`, pass `True`.
        estimate: Whether to estimate the error. By default that is done except with the paper's
            penalties. Without it, an automatic degree does not rise, and the accuracy is not
            checked.
        accuracy: A number between 1e-12 and 1. The mesh is refined until the relative errors in u
            and in the energy norm are at most this, and the stress is accurate. `result.history`
            then lists the meshes.
        max_unknowns: With `accuracy`, the limit on the unknowns. The default is what fits the
            memory. The first mesh is always solved.

    Returns:
        A `Result` with the status "converged", which docs/solver.md defines. It has the minimiser
        `u`, its `energy` and its estimated `error`.

    Raises:
        AccuracyError: If no degree gives an accurate result, or if `accuracy` is not reached. Its
            `result` is the best minimiser that was found.
        MinimisationError: If no minimiser is found. Its `result` has the last iterate, and a status
            that says why.
        ValueError: If an argument, the mesh or the data are not valid.
        TypeError: If an argument has the wrong type.

    Warns:
        AccuracyWarning: If the degree is fixed, by `method` or by its penalty, and the estimate
            shows that the result is not accurate.
    """
    method = checked_method(problem, method)
    has_estimate, goal = wants_estimate(estimate, method), _goal(estimate, accuracy, max_unknowns)
    default_tolerance, default_limit = Controls.tolerance, Controls.max_iterations
    if solver == "ncg":
        default_tolerance, default_limit = _NCG_TOLERANCE, _NCG_ITERATIONS
    controls = Controls(
        solver,
        linear_solver,
        default_tolerance if tolerance is None else tolerance,
        default_limit if max_iterations is None else max_iterations,
        load_steps,
        continuation,
        dict(petsc_options or {}),
        max_evaluations,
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
    """Return the user's choice of `estimate`, or else the default for this method."""
    if not isinstance(estimate, bool | np.bool_ | None):
        raise TypeError(f"estimate must be True, False or None, not {estimate!r:.40}")
    if estimate is None:
        return driver_for(method).estimates_by_default
    return bool(estimate)


def _goal(estimate: bool | None, accuracy: float | None, max_unknowns: int | None) -> Goal | None:
    """Check the arguments that ask for refinement, and return None if they do not."""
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
        if is_finite_above(max_unknowns, 1) and max_unknowns % 1 == 0:  # a float such as 1e6
            max_unknowns = int(max_unknowns)
        require_integer("max_unknowns", max_unknowns, 1)
    return Goal(float(accuracy), max_unknowns)


def checked_start(initial: Data | Result | None, mesh: fd.MeshGeometry) -> Expr | None:
    """Return the user's initial guess as a UFL expression on `mesh`."""
    if initial is None:
        return None
    start = initial.u if isinstance(initial, Result) else initial
    if isinstance(start, Expr) and not extract_base_form_operators(start):
        try:
            start = converter(mesh)(start)
        except ValueError as error:
            raise ValueError(f"initial is defined on another mesh, and {error}") from None
    return as_expression("initial", start, mesh)
