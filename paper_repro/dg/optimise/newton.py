"""Newton's method for a minimum: a direction, a step along it, and a test.

SNES and TAO's Newton methods cannot read the inertia of a sparse-plus-rank-two matrix,
which decides both the shift and whether a point is a minimum. So the outer loop is ours,
and PETSc does the linear algebra.

L-BFGS steps on top of a factorisation, each a tenth of a Newton step in cost.
"""

import logging
import math
from dataclasses import dataclass
from typing import Generic, NamedTuple

from firedrake.petsc import PETSc

from ..common import progress
from ..common.failure import Failure, Status
from .iterate import Iterate, Step
from .line_search import BOTTOMLESS, CLEAR_OF_NOISE
from .objective import LEAST_SHIFT, LinearSolver, ObjectiveT
from .saddles import leave_saddle
from .shifts import Shifts

_MOST_STEPS = 12  # about the cost of a new factorisation
_MARGIN = 0.1  # of the tolerance, so that the Newton step that follows passes the test
_DIMINISHED = 1e-3  # of the Newton step's gain: below it, a new Hessian pays better


class _Secant(NamedTuple):
    moved: PETSc.Vec
    change: PETSc.Vec
    curvature: float


def quasi_newton(point: Iterate, step: Step, system: LinearSolver) -> bool:
    """Go on from `step`. Returns whether that ended for want of any decrease that matters."""
    moved, gradient = step.direction * step.length, step.gradient
    least_gain = max(_MARGIN * point.small, _DIMINISHED * step.length * step.decrease)
    secants: list[_Secant] = []
    for _ in range(_MOST_STEPS):
        if point.value < BOTTOMLESS or point.is_blocked:  # an old Hessian does not feel the wall
            return False
        new = point.objective.gradient(point.x)
        change, gradient = new - gradient, new
        if (curvature := moved.dot(change)) > 0:
            secants.append(_Secant(moved, change, curvature))
        direction = _direction(gradient, secants, system)
        slope = gradient.dot(direction)
        if not -slope > max(_MARGIN * point.small, point.noise / CLEAR_OF_NOISE):
            return not -slope > _MARGIN * point.small
        before = point.value
        moved = direction * point.search(direction, slope)
        if before - point.value < least_gain:
            return before - point.value < point.small
    return False


def _direction(gradient: PETSc.Vec, secants: list[_Secant], system: LinearSolver) -> PETSc.Vec:
    """The two-loop recursion."""
    residual, direction, factors = -gradient, gradient.duplicate(), []
    for moved, change, curvature in reversed(secants):
        factors.append(moved.dot(residual) / curvature)
        residual.axpy(-factors[-1], change)
    system.precondition(residual, direction)
    for (moved, change, curvature), factor in zip(secants, reversed(factors), strict=True):
        direction.axpy(factor - change.dot(direction) / curvature, moved)
    return direction


_log = logging.getLogger("paper_repro")

# Relative accuracy of a Krylov solve. More than this is lost in the next linearisation.
_ACCURACY = 1e-2


@dataclass(frozen=True)
class Settings:
    max_iterations: int = 200
    has_flat_valleys: bool = False
    """Whether x can move at no cost at a minimum. Damping or an old Hessian then only hinders."""
    linear_share: float = 1e-2
    """Of the tolerance: the energy that a linear solve may leave."""
    trusts_start: bool = False
    """Whether the start is so near that its Hessian serves, for as long as the steps fall fast."""


class Newton(Generic[ObjectiveT]):
    """Counts its steps over all calls."""

    def __init__(
        self,
        system: LinearSolver[ObjectiveT],
        settings: Settings,
        inertia_solver: LinearSolver[ObjectiveT] | None = None,
    ) -> None:
        """`inertia_solver` judges the Hessian at the end, if `system` cannot."""
        self.system, self._settings, self._inertia_solver = system, settings, inertia_solver
        self.iterations = 0
        self._shifts = Shifts(system, damps=not settings.has_flat_valleys)

    def solve(
        self, objective: ObjectiveT, x: PETSc.Vec, tolerance: float, rough_steps: int | None = None
    ) -> None:
        """Move `x` to a local minimum, or raise `Failure`.

        With `rough_steps`, only come near one: stop after so many steps, or at the first
        small decrease, whatever the Hessian.
        """
        point = Iterate(objective, x, tolerance, self._settings.has_flat_valleys, bool(rough_steps))
        limit, step = self._settings.max_iterations, None
        self._shifts.restart(objective.may_be_singular)
        for count in range(1, limit + 1):
            step = self._direction(objective, point, step)
            self._advance(point, step)
            if rough_steps:
                if step.is_small or step.is_exhausted or count == rough_steps:
                    return
            elif self._has_converged(point, step):
                return
        raise Failure(Status.MAX_ITERATIONS, f"Newton's method took {limit} steps")

    def _has_converged(self, point: Iterate, step: Step) -> bool:
        """The test behind `converged`. At a saddle it fails, and moves `point` off it."""
        if not (self._shifts.was_least and point.is_stationary(step)):
            return False
        system, is_flat = self._inertia_solver or self.system, self._settings.has_flat_valleys
        return not leave_saddle(point, step, system, system is self.system, is_flat)

    def _direction(self, objective: ObjectiveT, point: Iterate, last: Step | None) -> Step:
        """Solve Newton's equations, with the first shift that makes the solution go downhill."""
        self.iterations += 1
        progress.step(f"Newton step {self.iterations}")
        gradient = point.gradient()
        is_prepared = last is not None and self._can_keep_hessian(last)
        if not is_prepared:
            self.system.update(objective, point.x)
        direction = last.direction if last else gradient.duplicate()
        # After a small step, what is left to mend is in the forces or the motion.
        negligible = 0.0 if last and last.is_small else point.small * self._settings.linear_share
        for shift in self._shifts.candidates(last):
            if is_prepared or self.system.prepare(shift):
                is_solved = self.system.solve(gradient, direction, _ACCURACY, negligible)
                if is_solved and 0 <= gradient.dot(direction) < math.inf:
                    direction.scale(-1.0)
                    damping = shift * self.system.metric_square(direction) if shift else 0.0
                    curvature = -gradient.dot(direction) - damping
                    return point.propose(direction, gradient, shift, curvature, last)
            is_prepared = False
        raise Failure(Status.NOT_FINITE, "no shift makes the Hessian positive definite")

    def _advance(self, point: Iterate, step: Step) -> None:
        point.take(step)
        if point.x.comm.rank == 0:
            report = "step %d: energy %.12g, predicted decrease %.1e, shift %.1e, length %.2g"
            _log.debug(report, self.iterations, point.value, step.decrease, step.shift, step.length)
        can_do_better = self._shifts.learn_from(step)
        if not step.is_small:
            if not (step.length or can_do_better):
                raise Failure(Status.STALLED, "no step along Newton's direction lowers the energy")
            if step.length and not self.system.is_dear:
                step.is_exhausted = quasi_newton(point, step, self.system)
            point.require_bounded()
        # Under MPI, PETSc only queues what Python has dropped.
        PETSc.garbage_cleanup(point.x.comm)

    def _can_keep_hessian(self, last: Step) -> bool:
        """Near the end a Hessian hardly changes."""
        is_near = self._settings.trusts_start or (self.system.is_dear and last.is_near)
        is_steady = is_near and last.is_fast and last.length == 1 and last.shift <= LEAST_SHIFT
        is_tested = last.is_small  # and the test may have shifted it
        return is_steady and not (is_tested or self._settings.has_flat_valleys)
