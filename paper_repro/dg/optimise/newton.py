"""This module is the loop of Newton's method for a local minimum.

Each pass of `Newton.solve` does the following.

1. It solves (H + shift · M) d = -g, with a shift from `shifts` that makes d point downhill.
2. It moves along d by a line search.
3. It takes some L-BFGS steps that reuse the factorisation, each for a tenth of the cost.
4. It looks for signs that the energy has no minimum.
5. It asks `convergence.has_converged`, where the whole test is stated.

The Newton methods of SNES and TAO cannot count the negative eigenvalues of a sparse-plus-rank-two
matrix, which decide both the shift and whether a point is a minimum. So the outer loop is ours,
and PETSc does the linear algebra. All functions are collective.
"""

import logging
import math
from dataclasses import dataclass
from typing import Generic, NamedTuple

from firedrake.petsc import PETSc

from ..common import progress
from ..common.failure import Failure, Status
from .convergence import (
    has_become_constant,
    has_converged,
    has_small_decrease,
    is_in_last_digits,
    is_only_rounding,
)
from .iterate import SHORTENED, Iterate, Step
from .line_search import CLEAR_OF_NOISE, LOWEST_ENERGY, measure_noise
from .objective import LEAST_SHIFT, LinearSolver, ObjectiveT
from .shifts import Shifts

_log = logging.getLogger("paper_repro")

# A Krylov solve stops at this relative accuracy. More would be lost in the next linearisation.
_KRYLOV_ACCURACY = 1e-2

# Once the predicted decrease is below this share of the energy's scale, u is right to 1%, and
# Newton's model is good.
_NEAR_MINIMUM = 1e-4

# A predicted decrease that falls by this factor in one step shows quadratic convergence. The value
# is an empirical choice.
_FAST_CONTRACTION = 0.03

# This many quasi-Newton steps cost about as much as a new factorisation.
_MOST_QUASI_NEWTON_STEPS = 12

# The quasi-Newton steps aim at this share of the tolerance, so that the next Newton step passes
# the test.
_QUASI_NEWTON_MARGIN = 0.1

# Once a quasi-Newton step gains less than this share of the Newton step's gain, a new Hessian pays
# better. The value is an empirical choice.
_LEAST_QUASI_NEWTON_GAIN = 1e-3


@dataclass(frozen=True)
class Settings:
    """These settings of Newton's method hold for all of its solves.

    Attributes:
        max_iterations: The largest number of Newton steps in one solve.
        has_flat_valleys: Whether x can move at almost no cost at a minimum, as with the paper's
            penalties. Damping or an old Hessian then only hinders.
        linear_share: The share of the energy's tolerance that an inexact linear solve may leave.
        trusts_initial_guess: Whether the initial guess is so near that its Hessian serves for as
            long as the steps shrink fast.
    """

    max_iterations: int = 200
    has_flat_valleys: bool = False
    linear_share: float = 1e-2
    trusts_initial_guess: bool = False


class Newton(Generic[ObjectiveT]):
    """This optimiser is Newton's method with a shifted Hessian and a line search.

    Args:
        system: The solver of Newton's equations.
        settings: The limit on the steps, and what is known of the objectives.
        inertia_solver: A second solver that judges the sign of the Hessian at the end, if `system`
            cannot be trusted with that.

    Attributes:
        iterations: The number of Newton steps in all solves so far.
    """

    def __init__(
        self,
        system: LinearSolver[ObjectiveT],
        settings: Settings,
        inertia_solver: LinearSolver[ObjectiveT] | None = None,
    ) -> None:
        self.system, self._settings = system, settings
        self._inertia_solver = inertia_solver or system
        self.iterations = 0
        self._shifts = Shifts(system, damps=not settings.has_flat_valleys)

    def solve(
        self, objective: ObjectiveT, x: PETSc.Vec, tolerance: float, rough_steps: int | None = None
    ) -> None:
        """Move `x` to a local minimum of `objective`.

        Args:
            objective: The function to minimise.
            x: The initial guess. It is overwritten with the last iterate, also after a failure.
            tolerance: The relative tolerance τ of `convergence`.
            rough_steps: If given, only come near a minimum: stop after so many steps, or at the
                first small decrease, whatever the sign of the Hessian.

        Raises:
            Failure: No minimum was reached. Its status says why.
        """
        point = Iterate(objective, x, tolerance, self._settings.has_flat_valleys, bool(rough_steps))
        limit, step, judge = self._settings.max_iterations, None, self._inertia_solver
        self._shifts.restart(objective.may_be_singular)
        for count in range(1, limit + 1):
            step = self._next_step(objective, point, step)
            self._advance(point, step)
            if rough_steps:
                if step.is_small or step.is_exhausted or count == rough_steps:
                    return
            elif has_converged(point, step, judge, has_solved=judge is self.system):
                return
        raise Failure(Status.MAX_ITERATIONS, f"Newton's method took {limit} steps")

    def _next_step(self, objective: ObjectiveT, point: Iterate, last: Step | None) -> Step:
        """Solve Newton's equations, with the first shift that makes the solution go downhill."""
        self.iterations += 1
        progress.step(f"Newton step {self.iterations}")
        gradient = point.gradient()
        is_prepared = last is not None and self._can_reuse_hessian(last)
        if not is_prepared:
            self.system.update(objective, point.x)
        direction = last.direction if last else gradient.duplicate()
        negligible = point.energy_tolerance * self._settings.linear_share
        if last and last.is_small:
            # Test 1 has held, so the error that is left is one that the energy does not show.
            negligible = 0.0
        for shift in self._shifts.candidates(last):
            if is_prepared or self.system.prepare(shift):
                is_solved = self.system.solve(gradient, direction, _KRYLOV_ACCURACY, negligible)
                if is_solved and 0 <= gradient.dot(direction) < math.inf:
                    direction.scale(-1.0)
                    return self._assess(point, direction, gradient, shift, last)
            is_prepared = False
        raise Failure(Status.NOT_FINITE, "no shift makes the Hessian positive definite")

    def _assess(
        self,
        point: Iterate,
        direction: PETSc.Vec,
        gradient: PETSc.Vec,
        shift: float,
        last: Step | None,
    ) -> Step:
        """Return the step along `direction`, with all that is known of it before it is taken."""
        from_shift = shift * self.system.metric_square(direction) if shift else 0.0
        slope = gradient.dot(direction)
        decrease = -slope / 2
        is_constant = has_become_constant(point, decrease)
        return Step(
            direction,
            gradient,
            shift,
            decrease,
            curvature=-slope - from_shift,
            is_damped=self._shifts.is_damped,
            is_small=is_constant or has_small_decrease(point, decrease),
            is_last=is_constant,
            is_near=decrease < _NEAR_MINIMUM * max(point.scales.energy, point.gained),
            is_fast=last is None or decrease < _FAST_CONTRACTION * last.decrease,
            is_stagnant=last is not None and decrease > last.decrease / 2,
        )

    def _advance(self, point: Iterate, step: Step) -> None:
        """Take `step` and the quasi-Newton steps after it, or raise `Failure`."""
        _take(point, step)
        if point.x.comm.rank == 0:
            report = "step %d: energy %.12g, predicted decrease %.1e, shift %.1e, length %.2g"
            _log.debug(report, self.iterations, point.value, step.decrease, step.shift, step.length)
        can_do_better = self._shifts.learn_from(step)
        if not step.is_small:
            if not (step.length or can_do_better):
                raise Failure(Status.STALLED, "no step along Newton's direction lowers the energy")
            if step.length and not self.system.is_expensive:
                step.is_exhausted = _take_quasi_newton_steps(point, step, self.system)
            point.require_bounded()
        # Under MPI, PETSc only queues the objects that Python has dropped. This call frees them.
        PETSc.garbage_cleanup(point.x.comm)

    def _can_reuse_hessian(self, last: Step) -> bool:
        """Return whether the Hessian of the `last` step will do, as it does near the minimum."""
        is_near = self._settings.trusts_initial_guess or (self.system.is_expensive and last.is_near)
        is_steady = is_near and last.is_fast and last.length == 1 and last.shift <= LEAST_SHIFT
        # After a small step, the test for a saddle may have left another shift in the solver.
        return is_steady and not (last.is_small or self._settings.has_flat_valleys)


def _take(point: Iterate, step: Step) -> None:
    """Move `point` along `step`, and record the length in `step`.

    The line search goes by the values of the objective if these can show the decrease. Otherwise
    it goes by the slopes, unless the step is only rounding and so is not taken at all.
    """
    x, direction, slope = point.x, step.direction, -2 * step.decrease
    point.previous_value = value = point.value
    is_hidden = -slope < CLEAR_OF_NOISE * point.noise or is_in_last_digits(direction, x)
    if not is_hidden:
        before = x.copy()
        step.length = point.search(direction, slope)
        # At small strains, constants that cancel inside W can make the values far noisier than the
        # scales suggest. If that is why the step was cut, it is undone.
        if step.length < SHORTENED and (
            noise := measure_noise(point.objective, before, direction, value, slope)
        ):
            before.copy(x)
            point.value, is_hidden = value, True
            point.measured_noise = max(noise, point.measured_noise)
            point.noise = max(noise, point.noise)
    if is_hidden:
        if is_only_rounding(point, step):
            step.length, step.is_last, step.is_small = 0.0, True, True
        else:
            step.length = point.search_by_slopes(direction, slope)
    point.gained += step.length * step.decrease


class _Secant(NamedTuple):
    """A secant pair of L-BFGS has the change s of x, the change y of the gradient, and s·y."""

    moved: PETSc.Vec
    change: PETSc.Vec
    curvature: float


def _take_quasi_newton_steps(point: Iterate, step: Step, system: LinearSolver) -> bool:
    """Go on from `step` by L-BFGS, with the prepared `system` as the initial inverse Hessian.

    Return whether the steps ended because no decrease above the tolerance was left.
    """
    moved, gradient = step.direction * step.length, step.gradient
    target = _QUASI_NEWTON_MARGIN * point.energy_tolerance
    least_gain = max(target, _LEAST_QUASI_NEWTON_GAIN * step.length * step.decrease)
    secants: list[_Secant] = []
    for _ in range(_MOST_QUASI_NEWTON_STEPS):
        # The old Hessian knows nothing of a barrier that the last step has run into.
        if point.value < LOWEST_ENERGY or point.is_blocked:
            return False
        new = point.objective.gradient(point.x)
        change, gradient = new - gradient, new
        if (curvature := moved.dot(change)) > 0:
            secants.append(_Secant(moved, change, curvature))
        direction = _quasi_newton_direction(gradient, secants, system)
        slope = gradient.dot(direction)
        if not -slope > max(target, point.noise / CLEAR_OF_NOISE):
            return not -slope > target
        before = point.value
        moved = direction * point.search(direction, slope)
        if before - point.value < least_gain:
            return before - point.value < point.energy_tolerance
    return False


def _quasi_newton_direction(
    gradient: PETSc.Vec, secants: list[_Secant], system: LinearSolver
) -> PETSc.Vec:
    """Return the L-BFGS direction, by the two-loop recursion."""
    residual, direction, factors = -gradient, gradient.duplicate(), []
    for moved, change, curvature in reversed(secants):
        factors.append(moved.dot(residual) / curvature)
        residual.axpy(-factors[-1], change)
    system.precondition(residual, direction)
    for (moved, change, curvature), factor in zip(secants, reversed(factors), strict=True):
        direction.axpy(factor - change.dot(direction) / curvature, moved)
    return direction
