"""A branch of minimisers, followed through the values of a parameter.

Each step goes downhill from the last minimiser. A step is halved if it fails, or if it ends far
from the line through the last two minimisers. If even the shortest step does so, we test whether
the body has snapped to another branch. docs/paths.md has the details.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import firedrake as fd
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from ..common.collective import warn
from ..common.rounding import AMPLIFIED, NOISE
from ..method.stability import volume
from ..results.result import MinimisationError
from .continuation import BELOW_YIELD
from .controls import Controls
from .solve import Solution

# The numbers in this module are empirical choices.
_LONGEST, _SHORTEST = 1 / 16, 1 / 4096  # steps, as shares of the parameter's range
_BEND = 0.25  # a step may end this share of its motion from the line through the last two states
_PROBE = 1 / 64  # the share of a step over which we measure the branch's slope at its ends
_LEVEL = 1 / 4  # the branch is level if that slope is below this share of the mean slope
_NEGLIGIBLE_SNAP = 1e-3  # of the furthest motion so far
_UNRESOLVED = 100  # the test for convergence fixes u to this times √tolerance times its size
_ONE_STEP = 1 + AMPLIFIED  # a distance may exceed a whole step by its rounding


@dataclass(frozen=True)
class _Point:
    """A minimiser at one value of the parameter, with its vector of unknowns."""

    value: float
    solution: Solution
    x: PETSc.Vec

    @classmethod
    def of(cls, value: float, solution: Solution) -> "_Point":
        return cls(value, solution, solution.energy.discretisation.interpolant(solution.result.u))


class Branch:
    """Follows the minimisers from the solution `first`, which belongs to the parameter's `value`.

    `solve(value, guess)` has to go downhill from `guess`, with these `controls`. The range of the
    `values` sets the lengths of the steps.
    """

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
        """The last value of the parameter that was reached."""
        return self._here.value

    def to(self, target: float, note_jump: Callable[[float], None]) -> Solution:
        """Return the solution at `target`, and call `note_jump` with the value of each snap."""
        while distance := target - self.value:
            steps = math.ceil(abs(distance) / self._step / _ONE_STEP)
            self._try(target if steps == 1 else self.value + distance / steps, note_jump)
        return self._here.solution

    def _try(self, value: float, note_jump: Callable[[float], None]) -> None:
        """Either go to `value`, or stay and halve the step."""
        here, step = self._here, value - self.value
        can_shorten = abs(step) > _ONE_STEP * self._shortest
        try:
            there = self._point(value, here)
        except (MinimisationError, ValueError):  # the guess may lie outside the new domain
            if not can_shorten:
                raise
            self._step = max(abs(step) / 2, self._shortest)
            return
        motion, negligible = there.x - here.x, self._negligible(here, there)
        miss, allowed = _size(motion - self._slope * step), _BEND * _size(motion) + negligible
        if here.solution.result.is_convex and there.solution.result.is_convex:
            miss, allowed = 0.0, 1.0  # a convex energy has only one branch
        if miss > allowed and can_shorten:
            self._step = max(abs(step) / 2, self._shortest)
            return
        is_suspect = miss > allowed and _size(motion) > negligible
        has_snapped = is_suspect and self._has_snapped(here, there)
        has_snapped_twice = has_snapped and self._has_just_snapped
        if has_snapped_twice or (is_suspect and not has_snapped and self._has_stairs(here, there)):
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
        """Solve at `value`, downhill from the minimiser `start`."""
        u = start.solution.result.u
        if _size(start.x) < _error_of_constant(
            start.solution
        ):  # it would shrink until it underflows
            u = fd.Function(u.function_space())
        return _Point.of(value, self._solve(value, u))

    def _negligible(self, *points: _Point) -> float:
        """Return the size of a motion that is too small to count as a snap."""
        noise = max(self._noise(point) for point in points)
        return max(
            min(_NEGLIGIBLE_SNAP * self._travel, _BEND * self._least_snap), noise, BELOW_YIELD
        )

    def _noise(self, point: _Point) -> float:
        """Return the size of the error that the solver may have left in a minimiser."""
        energy = point.solution.energy
        unresolved = math.sqrt(self._controls.tolerance) * energy.scales(point.x).motion
        rounding = NOISE * _size(point.x)
        return max(_UNRESOLVED * max(unresolved, rounding), _error_of_constant(point.solution))

    def _has_stairs(self, before: _Point, after: _Point) -> bool:
        """Tell whether the branch is level at both ends of a step, which then hides snaps."""
        step, straight = after.value - before.value, _size(after.x - before.x) * _PROBE
        try:
            return all(
                _size(self._point(end.value + way * _PROBE * step, end).x - end.x)
                < _LEVEL * straight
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
        """Take the step back, and tell whether the body stays where it has gone.

        If it does, the energy has two minima there. A branch that is only steep, or forks, returns.
        """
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
    """Return by how much a minimiser may vary if it is a constant, and else 0."""
    if not solution.gradient_of_constant:
        return 0.0
    mesh = solution.energy.problem.mesh
    return float(solution.gradient_of_constant * volume(mesh) ** (1 / mesh.geometric_dimension))


def _size(motion: PETSc.Vec) -> float:
    """Return the largest entry of a motion, so that a small part of the body can snap."""
    return float(motion.norm(PETSc.NormType.INFINITY))
