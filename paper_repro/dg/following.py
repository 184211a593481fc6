"""`follow`: it checks its arguments, and collects the results along a branch."""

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

_MOST_VALUES = 10_000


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
    """A `Result` for each of the `values` of `parameter`, each on the branch of the one before.

    Where a branch ends, the body snaps to another minimum, and `path.jumps` has that value. An
    error or Ctrl-C carries the states that were reached, as its `path`. `parameter` keeps its own
    value. Unless `method` names a degree, the whole path is followed again at a higher degree until
    it is accurate. The options are those of `minimise`, and docs/paths.md has the rest.
    """
    method, targets = checked_method(problem, method), _checked_values(values)
    estimate, start = wants_estimate(estimate, method), checked_start(initial, problem.mesh)
    options = dict(petsc_options or {})
    first = Controls("newton", linear_solver, tolerance, max_iterations, 1, continuation, options)
    _require_parameter(parameter, problem, start)

    def path_at(chosen: Method) -> tuple[LoadPath, list[float]]:
        """The path by one method, and for each result the ratio of its error to the limits."""
        later = replace(first, continuation=False)  # which would forget the last state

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
