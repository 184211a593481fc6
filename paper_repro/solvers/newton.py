"""Newton's method for a minimum, with a shifted Hessian and a line search on the energy.

SNES and TAO's Newton methods cannot read the inertia of a sparse-plus-rank-two matrix,
which decides both the shift and whether a point is a minimum. So the outer loop is ours,
and PETSc does the linear algebra.
"""

import logging
import math
from typing import Any

import numpy as np

from ..statuses import Status
from .failure import Failure
from .line_search import BOTTOMLESS, rounding_noise, search
from .system import LEAST_SHIFT, System

_log = logging.getLogger("paper_repro")

_SHIFT_FACTOR = 4.0
_FIRST_SHIFT = 0.25
_QUASI_NEWTON_STEPS = 12
_ROUNDING = 1e-13


class Newton:
    """Minimises the system's energy, and counts its steps over all calls."""

    def __init__(self, system: System, max_iterations: int) -> None:
        self.system, self.energy = system, system.energy
        self.max_iterations = max_iterations
        self.iterations = 0
        self._least_shift = LEAST_SHIFT if system.is_floating else 0.0
        self._last_shift = _FIRST_SHIFT

    def solve(self, x: Any, tolerance: float, rough_steps: int | None = None) -> None:
        """Move `x` to a local minimum, or raise `Failure`.

        The test: the Hessian is positive semidefinite, and the decrease that Newton's model
        predicts is at most `tolerance` times the energy's scale. With `rough_steps`, stop
        after so many steps or at the first small decrease, whatever the Hessian.
        """
        energy, system = self.energy, self.system
        self._x, self._value = x, energy.value_at(x)
        if self._value == math.inf:
            raise Failure(Status.INFINITE_ENERGY, "the energy is not finite at the start")
        start, first_value, first_scale = x.copy(), self._value, energy.scale()
        gradient, step = x.duplicate(), x.duplicate()
        shift, previous, keep_hessian, try_unshifted = 0.0, math.inf, False, True
        length, measured_noise = 1.0, 0.0

        for count in range(1, self.max_iterations + 1):
            self.iterations += 1
            # The floor serves minimisers without stress, whose own scale is zero.
            scale = max(energy.scale(), 1e-12 * first_scale)
            self._small = tolerance * scale
            self._noise = max(_ROUNDING * (scale + abs(self._value)), measured_noise)
            energy.gradient(gradient)
            if not keep_hessian:
                system.update()
            wanted = self._least_shift if try_unshifted else shift / _SHIFT_FACTOR / max(length, 1)
            shift = self._direction(gradient, step, wanted, keep_hessian)
            decrease = -gradient.dot(step) / 2
            is_small = decrease <= self._small or step.norm() <= 1e-14 * x.norm()
            is_close = is_small or decrease < max(1e-8 * scale, 100 * self._noise)
            length = self._advance(step, gradient, settle=is_close)
            if length < 0.5 and decrease < 1e-4 * scale and not (is_small or measured_noise):
                # At small strains, the constants that cancel in W can hide every decrease.
                measured_noise = rounding_noise(energy, x, self._value)
                if measured_noise > max(self._noise, 0.01 * decrease):
                    continue
            if x.comm.rank == 0:
                report = "step %d: energy %.12g, predicted decrease %.1e, shift %.1e, length %.2g"
                _log.debug(report, self.iterations, self._value, decrease, shift, length)

            if is_small and rough_steps:
                return
            if is_small and try_unshifted and not self._escape(gradient, step, shift):
                return
            if not is_small and not length:
                raise Failure(Status.STALLED, "no step along Newton's direction lowers the energy")
            has_settled = False
            if not is_small and not system.is_dear:
                has_settled = self._quasi_newton(step * length, gradient)
            if not is_small and self._value < first_value - 10 * (first_scale + abs(first_value)):
                self._require_bounded(start)
            if rough_steps and (has_settled or count == rough_steps):
                return

            is_fast = decrease < 0.03 * previous
            try_unshifted = is_small or is_fast or shift < 1e3 * LEAST_SHIFT
            # Near the end a Hessian hardly changes, unless the paper's penalties are in it.
            is_near = length == 1 and decrease < 1e-4 * scale and shift <= LEAST_SHIFT
            keep_hessian = system.is_dear and is_near and is_fast and not energy.functional.sums
            previous = decrease
        raise Failure(Status.MAX_ITERATIONS, f"Newton's method took {self.max_iterations} steps")

    def _direction(self, gradient: Any, step: Any, shift: float, is_prepared: bool) -> float:
        """Solve for `step` with the first shift from `shift` on that makes it go downhill."""
        if not math.isfinite(gradient.norm()):
            raise Failure(Status.NOT_FINITE, "the energy's gradient is not finite")
        accuracy = 1e-3 if is_prepared else 1e-2
        # Errors shrink like h^q, so a higher degree asks for more digits.
        negligible = self._small * 0.01**self.energy.functional.method.degree
        while shift < 1e8:
            if is_prepared or self.system.prepare(shift):
                solved = self.system.solve(gradient, step, accuracy, negligible)
                if solved and 0 <= gradient.dot(step) < math.inf:
                    step.scale(-1.0)
                    if shift > LEAST_SHIFT:
                        self._last_shift = shift
                    return shift
            is_prepared = False
            if shift == 0 and self._last_shift < 1e3 * LEAST_SHIFT:
                shift = LEAST_SHIFT
            elif shift <= LEAST_SHIFT:
                shift = max(self._last_shift / _SHIFT_FACTOR, 2 * LEAST_SHIFT)
            else:
                shift *= _SHIFT_FACTOR if shift > 1e-4 else 100
        raise Failure(Status.NOT_FINITE, "no shift makes the Hessian positive definite")

    def _advance(self, step: Any, gradient: Any, settle: bool = False) -> float:
        energy, x, slope = self.energy, self._x, gradient.dot(step)
        if settle:
            # This close, rounding may hide the decrease: the slope still shows it.
            value = energy.value_at(x + step)
            slope_there = energy.gradient(x.duplicate()).dot(step)
            if value <= self._value + 1e6 * self._noise and abs(slope_there) <= -0.1 * slope:
                x.axpy(1.0, step)
                self._value = value
                return 1.0
        length, self._value = search(energy, x, step, self._value, slope, self._noise)
        return length

    def _quasi_newton(self, moved: Any, gradient: Any) -> bool:
        """L-BFGS steps on top of the factorisation, each a tenth of a Newton step in cost.

        Returns whether they ended for want of any decrease that matters.
        """
        pairs, first_gain = [], -gradient.dot(moved) / 2
        for _ in range(_QUASI_NEWTON_STEPS):
            if self._value < BOTTOMLESS:
                return False
            new = self.energy.gradient(gradient.duplicate())
            change, gradient = new - gradient, new
            if (curvature := moved.dot(change)) > 0:
                pairs.append((moved, change, curvature))
            residual, step, factors = -gradient, gradient.duplicate(), []
            for s, y, curvature in reversed(pairs):
                factors.append(s.dot(residual) / curvature)
                residual.axpy(-factors[-1], y)
            self.system.solve(residual, step, 0.0)
            for (s, y, curvature), factor in zip(pairs, reversed(factors), strict=True):
                step.axpy(factor - y.dot(step) / curvature, s)
            if not -gradient.dot(step) > 0.1 * self._small:
                return True
            before = self._value
            moved = step * self._advance(step, gradient)
            if before - self._value < max(0.1 * self._small, 1e-3 * first_gain):
                return before - self._value < self._small
        return False

    def _escape(self, gradient: Any, step: Any, shift: float) -> bool:
        """Newton's model sees no decrease. Leave the point if it is not a minimum after all."""
        before = self._value
        self._last_shift = min(self._last_shift, _FIRST_SHIFT)
        worthwhile = 10 * max(self._small, self._noise)
        is_shifted = shift > LEAST_SHIFT
        # A large shift shortens the step, and so does the infinite Hessian of p < 2 at ∇u = 0.
        if is_shifted or self.energy.functional.problem.growth < 2:
            for direction in (step, -gradient):
                if (slope := gradient.dot(direction)) < 0:
                    self._probe(direction * (-10 * worthwhile / slope), -10 * worthwhile)
        if is_shifted and self._value >= before - worthwhile:
            direction, curvature = self._lowest_curvature()
            if curvature < 0:
                direction.scale(math.copysign(1.0, -gradient.dot(direction)))
                direction.scale(math.sqrt(-2e3 * worthwhile / curvature))
                self._probe(direction, -1e3 * worthwhile)
        return self._value < before - worthwhile

    def _probe(self, direction: Any, slope: float) -> None:
        if self.energy.value_at(self._x + direction) < self._value + 0.1 * slope:
            _, self._value = search(self.energy, self._x, direction, self._value, slope, 0.0)
        else:
            self.energy.move_to(self._x)

    def _lowest_curvature(self) -> tuple[Any, float]:
        """A direction and the unshifted Hessian's value on it, by inverse iteration."""
        system, metric = self.system, self.energy.metric
        direction, image = self._x.duplicate(), self._x.duplicate()
        generator = np.random.default_rng(direction.comm.rank)
        direction.array[:] = generator.standard_normal(direction.local_size)
        direction.array[self.energy.fixed] = 0.0
        for _ in range(30):
            metric.mult(direction, image)
            system.solve(image, direction, 1e-2)
            direction.normalize()
        system.hessian.mult(direction, image)
        shifted = direction.dot(image)
        metric.mult(direction, image)
        return direction, shifted - system.added * direction.dot(image)

    def _require_bounded(self, start: Any) -> None:
        """Follow the ray from the start through the iterate, after a large fall."""
        ray = self._x - start
        far, farther = (self.energy.value_at(start + t * ray) for t in (1e4, 1e8))
        self.energy.move_to(self._x)
        if self._value < BOTTOMLESS or farther < far < self._value:
            raise Failure(Status.UNBOUNDED, "the discrete energy falls without bound")
        # Towards an inverted cell it is the consistency term that falls, at a finite distance.
        if self._value + self.energy.work() < -1e3 * self.energy.stored_modulus():
            raise Failure(Status.UNBOUNDED, "the discrete energy falls without bound, by its jumps")
