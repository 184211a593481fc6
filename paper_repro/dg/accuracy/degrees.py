"""The choice of the degree, where the user has named none: the lowest that is accurate."""

from collections.abc import Iterator

from ufl.core.expr import Expr

from ..common import progress
from ..fem.spaces import geometry_degree
from ..method.settings import Method, degree_of, with_degree
from ..problem.problem import Problem, statement_of
from ..results.error import LIMITS_IN_WORDS
from ..results.result import AccuracyError, MinimisationError, Result
from ..solvers.controls import Controls
from ..solvers.solve import first_degree, solve
from .capacity import fits_memory
from .estimate import assess, error_of, keeping
from .reference import one_degree_higher

HIGHEST_DEGREE = {1: 6, 2: 6, 3: 4}
"""The last degree to be tried in each dimension. Higher ones take long to compile."""


def methods_to_try(
    problem: Problem, method: Method, start: Expr | None, controls: Controls
) -> Iterator[Method]:
    """Yield `method` at each automatic degree that fits the memory, or else at the cells' own."""
    statement, first = statement_of(problem, "initial", start), first_degree(problem)
    for degree in range(first, max(first, HIGHEST_DEGREE[problem.mesh.geometric_dimension]) + 1):
        if not fits_memory(statement, with_degree(method, degree), controls):
            if degree == first:
                yield with_degree(method, geometry_degree(problem.mesh))
            return
        yield with_degree(method, degree)


def at_accurate_degree(
    problem: Problem, method: Method, start: Expr | None, controls: Controls
) -> Result:
    """Return an accurate minimiser on the problem's own mesh, or raise an `AccuracyError`."""
    methods = methods_to_try(problem, method, start, controls)
    solution = solve(problem, next(methods), start, controls)
    found = assess(solution, method, controls)
    best = found.best
    with keeping(lambda: best, "an accurate result"):
        while not error_of(found.result).is_accurate:
            if (higher := next(methods, None)) is None:
                raise inaccurate(best, why_no_higher(problem, solution.result.method))
            try:
                with progress.stage(f"degree {higher.degree}"):
                    solution = found.higher or one_degree_higher(solution, method, controls)
                    found = assess(solution, method, controls)
            except (MinimisationError, ValueError) as failure:
                # A ValueError means that the data are undefined at a new quadrature point.
                cause = f"the solve at degree {higher.degree} ended as {failure}"
                raise inaccurate(best, cause) from None
            # We prefer the higher degree even if its estimate is larger, since that only means
            # that its reference has detected more of the error.
            best = best if error_of(found.result).failure else found.best
    return found.best


def why_no_higher(problem: Problem, method: Method) -> str:
    """Say why `methods_to_try` has ended with this method."""
    if degree_of(method) >= HIGHEST_DEGREE[problem.mesh.geometric_dimension]:
        return f"the degrees up to {method.degree} were tried"
    return f"degree {degree_of(method) + 1} does not fit the memory"


def inaccurate(best: Result, cause: str) -> AccuracyError:
    """Return the error for a problem that no degree solves accurately, with its `best` result."""
    return AccuracyError(
        f"no accurate result was found on this mesh: {cause.rstrip('.')}. Accurate means "
        f"{LIMITS_IN_WORDS}. The best result is this exception's `result`, and its error is "
        f"{best.error}. Pass accuracy=0.02 to have the mesh refined, or name the degree, as in "
        f"Method(degree={best.method.degree}), to accept such a result with a warning.",
        best,
    )
