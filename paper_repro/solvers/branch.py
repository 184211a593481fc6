"""A branch of minimisers, followed through the values of a parameter.

docs/paths.md explains its two tests: that of a step, and that of a snap.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import firedrake as fd
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from ..method.stability import volume
from ..notices import warn
from ..optimise.convergence import NOISE
from ..results.result import MinimisationError
from .controls import Controls
from .schedules import BELOW_YIELD
from .solve import Solution

_LONGEST, _SHORTEST = 1 / 16, 1 / 256  # steps, as shares of the parameter's range
_BEND = 0.25  # of a step's motion: how far it may end from the line through the last two states
_HALVINGS, _MOST = 4, 0.75  # in the search for a snap; at a fork, a half keeps 1 / √2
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
        span: float,
    ) -> None:
        self._solve, self._controls = solve, controls
        self._shortest, self._longest = _SHORTEST * span, _LONGEST * span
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
        if miss > allowed and can_shorten:
            self._step = max(abs(step) / 2, self._shortest)
            return
        is_suspect = miss > allowed and _size(motion) > negligible
        if is_suspect and (snap := self._snap_between(here, there)) is not None:
            note_jump(snap)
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
        return max(_SLIGHT * self._travel, noise, BELOW_YIELD)

    def _noise(self, point: _Point) -> float:
        energy = point.solution.energy
        unresolved = math.sqrt(self._controls.tolerance) * energy.scales(point.x).motion
        rounding = NOISE * _size(point.x)
        return max(_UNRESOLVED * max(unresolved, rounding), _error_of_constant(point.solution))

    def _snap_between(self, before: _Point, after: _Point) -> float | None:
        """The way back may lie within the step too. Then a half keeps most of the motion."""
        for ends in islice(self._narrowed(before, after), 1 + _HALVINGS):
            if self._has_snapped(*ends):
                return sum(end.value for end in ends) / 2
        return None

    def _narrowed(self, before: _Point, after: _Point) -> Iterator[tuple[_Point, _Point]]:
        """The step, and again and again the half of it that has most of its motion."""
        while True:
            yield before, after
            most = _MOST * _size(after.x - before.x)
            try:
                middle = self._point((before.value + after.value) / 2, before)
                if _size(middle.x - before.x) > most:
                    after = middle
                else:  # solved again, since `middle` may have taken the other way at a fork
                    before, after = middle, self._point(after.value, middle)
            except (MinimisationError, ValueError):
                return
            if not _size(after.x - before.x) > most:
                return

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
