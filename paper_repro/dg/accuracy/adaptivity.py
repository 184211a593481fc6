"""This module solves, estimates, marks and refines, until the error is as small as was asked.

It serves `minimise(problem, accuracy=...)`, and docs/accuracy.md describes it. It is collective.
"""

import gc
import math
from dataclasses import dataclass, replace
from typing import NoReturn

import firedrake as fd
from ufl.core.expr import Expr

from ..common import progress
from ..common.rounding import AMPLIFIED
from ..fem.spaces import cell_count, geometry_degree
from ..fem.transfer import interpolated
from ..method.settings import Method, degree_of, with_degree
from ..problem.problem import Problem, on_finer_mesh, release, statement_of
from ..results.error import LIMITS, ErrorEstimate
from ..results.result import AccuracyError, MinimisationError, Result
from ..results.study import Convergence, add_row, set_error
from ..solvers.controls import Controls
from ..solvers.solve import first_degree, solve
from .capacity import most_unknowns, unknowns
from .degrees import HIGHEST_DEGREE
from .estimate import assess, error_of, keeping
from .reference import solve_again
from .refinement import bulk, can_be_halved, parts_needed, refined, twice
from .sampled_curves import CornerWatch

# The marked cells hold at most this share of the squared error. It is an empirical choice: more
# refines where it is not needed, and less takes more meshes.
_MOST_MARKED_SHARE = 0.8
# Near the goal, the marking aims at this fraction of it, so as not to miss it narrowly.
_AIM = 0.9
# The automatic degree rises if refinement would need this many times the cells, which cost about as
# much as one degree more.
_GROWTH_FOR_DEGREE = 4
# It rises again only if the last rise has divided the error by this. A smaller gain shows a
# singularity, at which only smaller cells help. It is an empirical choice.
_GAIN_OF_DEGREE = 2
# From this many entries in the cells' Hessians on, the matrices of earlier meshes are worth a
# garbage collection.
_ENTRIES_TO_COLLECT = 500_000
_AT_A_POINT = (
    "the error stays in cells that are too small to refine. The problem may have no minimiser of "
    "finite energy, as when its boundary values jump, or one that continuous elements cannot reach"
)
_HISTORY_TITLE = "Estimated relative errors on each mesh of the adaptive refinement."
_HISTORY_NORMS = {"l2": "$L^2$ error", "energy_norm": r"$\nabla u$ error", "stress": "Stress error"}


@dataclass(frozen=True)
class Goal:
    """A goal holds the options `accuracy` and `max_unknowns` of `minimise`."""

    accuracy: float
    max_unknowns: int | None = None

    def excess(self, error: ErrorEstimate) -> float:
        """Return the largest ratio of an error to its goal. The stress keeps its own limit."""
        return max(
            error.largest / self.accuracy, error.stress / max(self.accuracy, LIMITS["stress"])
        )


def to_accuracy(
    problem: Problem, given_method: Method, start: Expr | None, controls: Controls, goal: Goal
) -> Result:
    """Refine the mesh until the goal is met, and return the result on the last mesh.

    `start` is the initial guess. An automatic degree rises for as long as that pays. The result
    has a row for each solve in its `history`.

    Raises:
        MinimisationError: The solve on the first mesh failed.
        AccuracyError: The goal was not reached. The error has the best result so far.
    """
    shape = statement_of(problem, "initial", start).shape

    def fits(mesh: fd.MeshGeometry, method: Method) -> bool:
        return unknowns(mesh, method, shape) <= _limit(goal, mesh, method, shape)

    method, is_automatic = given_method, given_method.degree == "auto"
    if is_automatic and not fits(
        problem.mesh, method := with_degree(method, first_degree(problem))
    ):
        method = with_degree(given_method, geometry_degree(problem.mesh))
    found = assess(solve(problem, method, start, controls), given_method, controls)
    history = Convergence(_HISTORY_TITLE, _HISTORY_NORMS, problem.mesh.comm, _is_adaptive=True)
    best = latest = _recorded(found.best, history)
    given, corners, last_excess = problem, CornerWatch(), math.inf
    with keeping(lambda: best, f"accuracy={goal.accuracy:g}"):
        while (excess := goal.excess(error := error_of(found.result))) > 1:
            if error.failure:
                _give_up(best, goal, f"the estimate failed: {error.failure}")
            degree, start = degree_of(method), found.best.u
            higher = with_degree(given_method, degree + 1)
            may_raise = is_automatic and degree < HIGHEST_DEGREE[problem.mesh.geometric_dimension]
            # Finer cells are slow to cure the false pressures of a degree that locks.
            locks = degree == 2 and error.stress > LIMITS["stress"]
            is_smooth = excess < last_excess / _GAIN_OF_DEGREE
            pays = is_smooth and (found.higher is not None or _is_far(error, excess, degree))
            if may_raise and (locks or pays) and fits(problem.mesh, higher):
                method, solution, last_excess = higher, found.higher, excess
            else:
                solution, last_excess = None, 0.0
                marked = bulk(error.by_cell, _share_to_mark(excess, degree))
                corners.count(problem.mesh, marked)
                if not can_be_halved(problem.mesh, marked):
                    _give_up(best, goal, _AT_A_POINT)
                try:
                    again = twice(error.by_cell, marked, excess, degree)
                    mesh = refined(problem.mesh, marked.astype(int) + again)
                    if not fits(mesh, method) and mesh.comm.allreduce(int(again.any())):
                        mesh = refined(problem.mesh, marked)
                    if not fits(mesh, method):
                        _give_up(best, goal, _too_many(goal, mesh, method, shape))
                    finer = on_finer_mesh(problem, mesh, shape)
                except ValueError as refusal:
                    _give_up(best, goal, str(refusal))
                if problem is not given:
                    release(problem)
                problem, start = finer, interpolated(start, mesh)
            count = unknowns(problem.mesh, method, shape)
            if count**2 > _ENTRIES_TO_COLLECT * cell_count(problem.mesh):
                gc.collect()
            try:
                with progress.stage(f"error {error.largest:.1e}, now {count:,} unknowns"):
                    solution = solution or solve_again(problem, method, start, controls)
                    found = assess(solution, given_method, controls)
            # The data may be undefined at a new quadrature point, which gives a ValueError.
            except (MinimisationError, ValueError) as failure:
                if isinstance(failure, MinimisationError):
                    add_row(history, method.scheme, failure.result, str(failure))
                _give_up(best, goal, f"the solve with {count:,} unknowns ended as {failure}")
            if found.best.u is start:  # The last reference solution now has its own estimate.
                history.rows.pop()
            latest = _recorded(found.best, history)
            best = min(latest, best, key=lambda result: goal.excess(error_of(result)))
    corners.warn(given.mesh.comm)
    return latest


def _recorded(result: Result, history: Convergence) -> Result:
    """Add a row for `result` to the history, and return the result with that history.

    All results share the one history, so the best of them also has the rows of later solves.
    """
    row, error = add_row(history, result.method.scheme, result), error_of(result)
    dimension = result.u.function_space().mesh().geometric_dimension
    for norm, value in zip(_HISTORY_NORMS, (error.u, error.energy, error.stress), strict=True):
        set_error(history, row, norm, value, AMPLIFIED, dimension)
    return replace(result, history=history)


def _is_far(error: ErrorEstimate, excess: float, degree: int) -> bool:
    """Tell whether refinement at this `degree` would need many times the cells."""
    parts, mesh = parts_needed(error.by_cell, excess, degree), error.by_cell.function_space().mesh()
    return bool(mesh.comm.allreduce(parts.clip(1).sum()) > _GROWTH_FOR_DEGREE * cell_count(mesh))


def _share_to_mark(excess: float, degree: int) -> float:
    """Return the share θ of the squared error to mark, which near the goal is just enough.

    Halving a cell divides its squared error by 4^q, so the sum is multiplied by 1 - θ (1 - 4^-q).
    """
    needed = (1 - (_AIM / excess) ** 2) / (1 - 0.25**degree)
    return min(needed, _MOST_MARKED_SHARE)


def _limit(goal: Goal, mesh: fd.MeshGeometry, method: Method, shape: tuple[int, ...]) -> int:
    return goal.max_unknowns or most_unknowns(mesh, method, shape)


def _too_many(goal: Goal, mesh: fd.MeshGeometry, method: Method, shape: tuple[int, ...]) -> str:
    limit = f"{_limit(goal, mesh, method, shape):,}"
    limit = f"max_unknowns={limit}" if goal.max_unknowns else f"the {limit} that fit the memory"
    return f"the next mesh has {unknowns(mesh, method, shape):,} unknowns, more than {limit}"


def _give_up(best: Result, goal: Goal, cause: str) -> NoReturn:
    message = f"accuracy={goal.accuracy:g} was not reached: {cause.rstrip('.')}."
    raise AccuracyError(f"{message} This error's `result` has the error {best.error}.", best)
