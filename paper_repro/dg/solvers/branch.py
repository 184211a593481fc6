"""A branch of minimisers, followed through the values of a parameter.

docs/paths.md explains its two tests: that of a step, and that of a snap.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import firedrake as fd
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from ..common.collective import warn
from ..common.rounding import NOISE
from ..method.stability import volume
from ..results.result import MinimisationError
from .controls import Controls
from .schedules import BELOW_YIELD
from .solve import Solution

_LONGEST, _SHORTEST = 1 / 16, 1 / 4096  # steps, as shares of the parameter's range
_BEND = 0.25  # of a step's motion: how far it may end from the line through the last two states
_PROBE, _STAIR = 1 / 64, 1 / 4  # of a step, and of the motion that a straight branch has in that
_SLIGHT = 1e-3  # of the furthest motion so far
_UNRESOLVED = 100  # times √tolerance and the size of u: what the test for convergence leaves open
_ONE_STEP = 1 + 1e-9  # a distance may exceed a step by its rounding


@dataclass(frozen=True)
class _Point:
    value: float
    solution: Solution
    x: PETSc.Vec

    @classmethod
    def of(cls, value: float, solution: Solution) -> "_Point":
        return cls(value, solution, solution.energy.discretisation.interpolant(solution.result.u))


class Branch:
    """`solve(value, start)` goes downhill from `start`, with these `controls`."""

    def __init__(
        self,
        solve: Callable[[float, Expr], Solution],
        controls: Controls,
        value: float,
        first: Solution,
        values: Sequence[float],
    ) -> None:
        self._solve, self._controls = solve, controls
        # Each step has to change the value, even if all values agree to their last digits.
        span = max(max(values) - min(values), NOISE * max(map(abs, values)) / _SHORTEST)
        self._shortest, self._longest = _SHORTEST * span, _LONGEST * span
        self._least_snap, self._has_just_snapped, self._has_warned = math.inf, False, False
        self._first = self._here = _Point.of(value, first)
        self._step, self._slope, self._travel = self._shortest, self._first.x * 0.0, 0.0

    @property
    def value(self) -> float:
        """The last that was reached."""
        return self._here.value

    def to(self, target: float, note_jump: Callable[[float], None]) -> Solution:
        while distance := target - self.value:
            steps = math.ceil(abs(distance) / self._step / _ONE_STEP)
            self._try(target if steps == 1 else self.value + distance / steps, note_jump)
        return self._here.solution

    def _try(self, value: float, note_jump: Callable[[float], None]) -> None:
        """Either go there, or shorten the step."""
        here, step = self._here, value - self.value
        can_shorten = abs(step) > _ONE_STEP * self._shortest
        try:
            there = self._point(value, here)
        except (MinimisationError, ValueError):  # the start may be outside the new domain
            if not can_shorten:
                raise
            self._step = max(abs(step) / 2, self._shortest)
            return
        motion, negligible = there.x - here.x, self._negligible(here, there)
        miss, allowed = _size(motion - self._slope * step), _BEND * _size(motion) + negligible
        if here.solution.result.is_convex and there.solution.result.is_convex:
            miss, allowed = 0.0, 1.0  # it has only one branch
        if miss > allowed and can_shorten:
            self._step = max(abs(step) / 2, self._shortest)
            return
        is_suspect = miss > allowed and _size(motion) > negligible
        has_snapped = is_suspect and self._has_snapped(here, there)
        if self._has_just_snapped if has_snapped else is_suspect and self._has_stairs(here, there):
            self._warn_of_unresolved(here, there)
        self._has_just_snapped = has_snapped
        if has_snapped:
            note_jump((here.value + value) / 2)
            self._least_snap = min(self._least_snap, _size(motion))
            motion.zeroEntries()
        elif miss < allowed / 2:
            self._step = min(max(self._step, 2 * abs(step)), self._longest)
        self._here, self._slope = there, motion / step
        self._travel = max(self._travel, _size(there.x - self._first.x))

    def _point(self, value: float, start: _Point) -> _Point:
        u = start.solution.result.u
        if _size(start.x) < _error_of_constant(start.solution):  # which would shrink out of range
            u = fd.Function(u.function_space())
        return _Point.of(value, self._solve(value, u))

    def _negligible(self, *points: _Point) -> float:
        """A motion that is slight on this path, or that the solver does not resolve."""
        noise = max(self._noise(point) for point in points)
        return max(min(_SLIGHT * self._travel, _BEND * self._least_snap), noise, BELOW_YIELD)

    def _noise(self, point: _Point) -> float:
        energy = point.solution.energy
        unresolved = math.sqrt(self._controls.tolerance) * energy.scales(point.x).motion
        rounding = NOISE * _size(point.x)
        return max(_UNRESOLVED * max(unresolved, rounding), _error_of_constant(point.solution))

    def _has_stairs(self, before: _Point, after: _Point) -> bool:
        """Whether the branch is level at both ends of a step, over which it has yet moved far."""
        step, straight = after.value - before.value, _size(after.x - before.x) * _PROBE
        try:
            return all(
                _size(self._point(end.value + way * _PROBE * step, end).x - end.x)
                < _STAIR * straight
                for end, way in ((before, 1), (after, -1))
            )
        except (MinimisationError, ValueError):
            return True

    def _warn_of_unresolved(self, before: _Point, after: _Point) -> None:
        if not self._has_warned:
            message = (
                f"path.jumps may be incomplete: from {before.value:.6g} on, the body snaps or "
                f"moves abruptly within steps of {abs(after.value - before.value):.2g}, which are "
                "the shortest. Follow a shorter range of values to resolve that"
            )
            warn(before.solution.energy.problem.mesh.comm, message)
        self._has_warned = True

    def _has_snapped(self, before: _Point, after: _Point) -> bool:
        """Then it stays put when the step is taken back. A steep or forked branch does not."""
        try:
            back = self._point(before.value, after).x
        except (MinimisationError, ValueError) as failure:
            message = (
                f"the body may have snapped between {before.value:.6g} and {after.value:.6g}: "
                f"the solve that tests it ended as {failure}"
            )
            warn(before.solution.energy.problem.mesh.comm, message)
            return False
        return _size(back - after.x) < _size(after.x - before.x) / 2


def _error_of_constant(solution: Solution) -> float:
    """By how much it may vary, if it is one."""
    if not solution.no_gradient:
        return 0.0
    mesh = solution.energy.problem.mesh
    return float(solution.no_gradient * volume(mesh) ** (1 / mesh.geometric_dimension))


def _size(motion: PETSc.Vec) -> float:
    """Its largest entry, which a small part of the body can decide."""
    return float(motion.norm(PETSc.NormType.INFINITY))
