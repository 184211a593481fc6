"""The public function `follow`, which collects the minimisers along a load path."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import islice

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from .accuracy.degrees import inaccurate, methods_to_try, why_no_higher
from .accuracy.estimate import Assessment, assess, error_of, excesses_along
from .common import progress as report
from .common.collective import warn
from .common.off_tape import off_tape
from .fem.kinds import Data
from .method.settings import Method
from .minimisation import checked_start, wants_estimate
from .problem.expressions import number_in
from .problem.problem import Problem, statement_of
from .results.error import LIMITS_IN_WORDS, AccuracyWarning
from .results.path import LoadPath
from .results.result import MinimisationError, Result
from .solvers.branch import Branch
from .solvers.controls import Controls
from .solvers.sides import on_initial_side
from .solvers.solve import Solution, checked_method, solve

_MOST_VALUES = 10_000  # the limit that docs/paths.md states


@off_tape
def follow(
    problem: Problem,
    parameter: fd.Constant,
    values: Iterable[float],
    method: Method | None = None,
    initial: Data | Result | None = None,
    *,
    estimate: bool | None = None,
    linear_solver: str = "auto",
    tolerance: float = Controls.tolerance,
    max_iterations: int = Controls.max_iterations,
    continuation: bool = True,
    petsc_options: Mapping[str, object] | None = None,
    progress: bool | None = None,
) -> LoadPath:
    """Follow a branch of minimisers through the values of a parameter. The call is collective.

    Each result lies on the branch of the one before, until that branch ends and the body snaps to
    another minimum. Unless `method` names a degree, the whole path is followed again at a higher
    degree until all its results are accurate. The mesh stays as it is. docs/paths.md has the
    details.

    Args:
        problem: The continuous problem.
        parameter: A scalar `Constant` anywhere in the problem. It has its own value again
            afterwards.
        values: Up to 10,000 values of `parameter`, which may rise and fall.
        method: The discretisation. The default is `Method()`.
        initial: The initial guess for the first value, as for `minimise`.
        estimate: Whether to estimate the error of each result, as for `minimise`.
        linear_solver: "auto", "direct" or "iterative", as for `minimise`.
        tolerance: The tolerance of Newton's method in each solve, as for `minimise`.
        max_iterations: The limit on Newton's steps in each solve.
        continuation: As for `minimise`, but only for the first value.
        petsc_options: Options for the KSP of Newton's method.
        progress: Whether to show what the solver is doing. By default it does on a terminal.

    Returns:
        A sequence with a `Result` for each value. Its `jumps` are the values at which the body
        snapped, and it has the methods `forces`, `plot` and `write_vtk`.

    Raises:
        AccuracyError: If no degree gives an accurate path. Its `path` has the highest degree.
        MinimisationError: If a branch ends and no other minimum takes over. Its `path` has the
            results up to there, as has that of a `KeyboardInterrupt`.
        ValueError: If the problem does not depend on `parameter`, or another argument is not valid.
        TypeError: If an argument has the wrong type.

    Warns:
        AccuracyWarning: If `method` names a degree, and a result is not accurate.
        UserWarning: If snaps are too close together for `jumps` to list them all.
    """
    method, targets = checked_method(problem, method), _checked_values(values)
    estimate, start = wants_estimate(estimate, method), checked_start(initial, problem.mesh)
    options = dict(petsc_options or {})
    first = Controls("newton", linear_solver, tolerance, max_iterations, 1, continuation, options)
    _require_parameter(parameter, problem, start)

    def path_at(chosen: Method) -> tuple[LoadPath, list[float]]:
        """Return the path by one method, and each result's ratio of its error to the limits."""
        later = replace(first, continuation=False)  # a continuation would leave the branch

        def solve_at(value: float, start: Expr | None, controls: Controls = later) -> Solution:
            parameter.assign(value)
            with report.stage(f"value {len(results) + 1} of {len(targets)}, at {value:.4g}"):
                return solve(problem, chosen, start, controls)

        def reached() -> LoadPath:
            return LoadPath(results, targets[: len(results)], jumps, parameter)

        results: list[Result] = []
        assessments: list[Assessment] = []
        jumps: list[tuple[int, float]] = []
        branch = None
        try:
            solution = solve_at(targets[0], start, first)
            branch = Branch(solve_at, later, targets[0], solution, targets)
            for target in targets:
                solution = branch.to(target, lambda at: jumps.append((len(results), at)))
                results.append(solution.result)
                if estimate:
                    assessments.append(assess(solution, chosen, later))
                    results[-1] = assessments[-1].result
        except BaseException as error:
            _keep(reached(), error, branch, number_in(parameter))
            raise
        return reached(), excesses_along(assessments) if estimate else [0.0]

    is_automatic, own_value = method.degree == "auto", number_in(parameter)
    try:
        parameter.assign(targets[0])
        with (
            report.shown(report.is_wanted(progress) and problem.mesh.comm.rank == 0),
            on_initial_side(statement_of(problem, "initial", start), start),
        ):
            for chosen in (
                methods_to_try(problem, method, start, first) if is_automatic else [method]
            ):
                path, excesses = path_at(chosen)
                if max(excesses) <= 1:
                    return path
    finally:
        parameter.assign(own_value)
    poorest = int(np.argmax(excesses))
    where = (
        f"the error is too large at {sum(excess > 1 for excess in excesses)} of {len(path)} values "
        f"of the path, and largest at {targets[poorest]:.4g}"
    )
    if is_automatic:
        error = inaccurate(path[poorest], f"{why_no_higher(problem, chosen)}, and {where}")
        vars(error)["path"] = path
        raise error
    message = (
        f"on this mesh, {where}. There it is {error_of(path[poorest])}. Accurate means "
        f"{LIMITS_IN_WORDS}. Try a finer mesh or a higher degree."
    )
    warn(problem.mesh.comm, message, AccuracyWarning)
    return path


def _keep(path: LoadPath, error: BaseException, branch: Branch | None, attempt: float) -> None:
    """Attach to `error` the part of the path that was reached, and say so in its message."""
    vars(error)["path"] = path
    where = f"got as far as {branch.value:.6g}" if branch else f"began at {attempt:.6g}"
    note = (
        f"The path {where}. This error's `path` has the results up to there ({len(path)}), "
        "as has sys.last_value.path at a prompt."
    )
    if isinstance(error, MinimisationError):
        error.args = (f"{error} {note}",)
    else:
        error.add_note(note)


def _checked_values(values: Iterable[float]) -> list[float]:
    try:
        numbers = np.array(list(islice(values, _MOST_VALUES + 1)), dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"values must be a sequence of numbers, not {values!r:.80}") from None
    if len(numbers) > _MOST_VALUES:
        raise ValueError(f"values may have at most {_MOST_VALUES:,} numbers")
    if numbers.ndim != 1 or not len(numbers) or not np.isfinite(numbers).all():
        raise ValueError(f"values must be one or more finite numbers, not {numbers.tolist()!r:.80}")
    return [float(number) for number in numbers]


def _require_parameter(parameter: fd.Constant, problem: Problem, start: Expr | None) -> None:
    if not isinstance(parameter, fd.Constant):
        raise TypeError(
            f"parameter must be a Constant of the problem, not {type(parameter).__name__}"
        )
    if parameter.ufl_shape:
        raise ValueError(
            f"parameter must be a scalar, not of shape {parameter.ufl_shape}: multiply a fixed "
            "vector by it, as in traction={2: (0, -parameter)}"
        )
    if parameter not in statement_of(problem, "initial", start).coefficients:
        raise ValueError(
            "the problem does not depend on parameter: state it with this Constant itself, "
            "and not with its value"
        )
