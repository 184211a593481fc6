"""Solve, estimate, mark and refine, until the error is as small as was asked."""

import gc
import math
from dataclasses import dataclass, replace
from typing import NoReturn

import firedrake as fd
from ufl.core.expr import Expr

from .. import progress
from ..fem.spaces import cell_count, function_space, nodes_in_cell
from ..fem.transfer import interpolated
from ..memory import usable_memory
from ..method.settings import Method
from ..problem.problem import Problem, on_finer_mesh, release, statement_of
from ..results.result import AccuracyError, MinimisationError, Result
from ..solvers.controls import Controls
from ..solvers.solve import solve
from .estimate import error_of, with_error
from .refinement import bulk, can_be_halved, refined, twice

_BULK = 0.6  # of the squared error: more refines where it is not needed, and less takes more meshes
_FAR = 10  # times the accuracy: from here, degree 3 needs a third of the unknowns of degree 2 in 2D
# For each entry of the Hessian, a solve with factorisation and its estimate took 170 to 320 bytes.
_BYTES_PER_ENTRY, _MEASURED_AT = 400, 100_000
_WORTH_COLLECTING = 20_000  # unknowns, from which old matrices take more than a collection does
_AT_A_POINT = (
    "the error stays in cells that are too small to refine. The problem may have no minimiser of "
    "finite energy, as when its boundary values jump, or one that continuous elements cannot reach"
)


@dataclass(frozen=True)
class Goal:
    accuracy: float
    max_unknowns: int | None = None


def to_accuracy(
    problem: Problem, method: Method | None, start: Expr | None, controls: Controls, goal: Goal
) -> Result:
    """Without a `method`, by the default scheme at a degree of our choice."""
    shape = statement_of(problem, "initial", start).shape

    def fits(mesh: fd.MeshGeometry, method: Method) -> bool:
        return _unknowns(mesh, method, shape) <= _limit(goal, mesh, method, shape)

    is_ours = method is None
    if method is None:  # degree 1 locks, or is too soft, on many meshes
        method = Method(degree=2 if fits(problem.mesh, Method(degree=2)) else 1)
    best = result = with_error(solve(problem, method, start, controls))
    controls, given = replace(controls, load_steps=1), problem
    while (error := error_of(result)).largest > goal.accuracy:
        if error.failure:
            _give_up(best, goal, f"the estimate failed: {error.failure}")
        start, is_far = result.u, error.largest > _FAR * goal.accuracy
        may_raise = is_ours and method.degree == 2 and problem.mesh.geometric_dimension < 3
        if may_raise and is_far and fits(problem.mesh, Method(degree=3)):
            method = Method(degree=3)
        else:
            excess = error.largest / goal.accuracy
            marked = bulk(error.by_cell, _share(excess, method.degree))
            if not can_be_halved(problem.mesh, marked):
                _give_up(best, goal, _AT_A_POINT)
            try:
                again = twice(error.by_cell, marked, excess, method.degree)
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
            problem, start = finer, interpolated(result.u, mesh)
        unknowns = _unknowns(problem.mesh, method, shape)
        if unknowns > _WORTH_COLLECTING:
            gc.collect()
        try:
            with progress.stage(f"error {error.largest:.1e}, now {unknowns:,} unknowns"):
                result = with_error(solve(problem, method, start, controls))
        except (MinimisationError, ValueError) as failure:  # data may be undefined at new points
            _give_up(best, goal, f"the solve with {unknowns:,} unknowns ended as {failure}")
        best = min(result, best, key=lambda result: error_of(result).largest)
    return result


def _share(excess: float, degree: int) -> float:
    """Near the goal, only as much as is likely to pass it, with a margin."""
    needed = (1 - (0.9 / excess) ** 2) / (1 - 0.25**degree)
    return min(needed, _BULK)


def _unknowns(mesh: fd.MeshGeometry, method: Method, shape: tuple[int, ...]) -> int:
    if method.scheme == "conforming":
        return int(function_space(mesh, "CG", method.degree, shape).dim())
    return cell_count(mesh) * _per_cell(mesh, method, shape)


def _per_cell(mesh: fd.MeshGeometry, method: Method, shape: tuple[int, ...]) -> int:
    return math.prod(shape) * nodes_in_cell(mesh, method.degree)


def _limit(goal: Goal, mesh: fd.MeshGeometry, method: Method, shape: tuple[int, ...]) -> int:
    if goal.max_unknowns is not None:
        return goal.max_unknowns
    row = (mesh.geometric_dimension + 2) * _per_cell(mesh, method, shape)
    unknowns = usable_memory(mesh.comm) / (_BYTES_PER_ENTRY * row)
    if mesh.geometric_dimension == 3 and unknowns > _MEASURED_AT:  # a factor grows like N^(4/3)
        unknowns = _MEASURED_AT * (unknowns / _MEASURED_AT) ** (3 / 4)
    return int(unknowns)


def _too_many(goal: Goal, mesh: fd.MeshGeometry, method: Method, shape: tuple[int, ...]) -> str:
    limit = f"{_limit(goal, mesh, method, shape):,}"
    limit = f"max_unknowns={limit}" if goal.max_unknowns else f"the {limit} that fit the memory"
    return f"the next mesh has {_unknowns(mesh, method, shape):,} unknowns, more than {limit}"


def _give_up(best: Result, goal: Goal, cause: str) -> NoReturn:
    message = f"accuracy={goal.accuracy:g} was not reached: {cause.rstrip('.')}."
    raise AccuracyError(f"{message} This error's `result` has the error {best.error}.", best)
