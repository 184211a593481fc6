"""Our `local` penalty: its α has to hold the stresses, and its cells must not part."""

import math
from collections.abc import Callable
from dataclasses import replace

from firedrake.petsc import PETSc

from ...assembly.energy import Energy
from ...common.failure import Failure, Status
from ...method.stiffness import ALPHA_GROWTH, LEAST_ALPHA, Spectrum, automatic_alpha, needed_alpha
from ..continuation import State
from ..corrector import Corrector
from ..descent import Descent, Outcome
from .kind import UNSTABLE, Conforming
from .none import NoPenalty

_GREATEST_ALPHA = automatic_alpha(1e6)  # beyond it, the jumps are lost in rounding
_STEPS_PER_ALPHA = 3
_MUCH = 0.3  # a smaller share costs Newton's method less than the linear solve that removes it
_COLLAPSED = 0.5  # the `discontinuity` is up to 0.3 on coarse meshes, and 0.67 in a true collapse


class LocalPenalty(NoPenalty):
    """Its energy is as smooth as the density, so it follows the path of continuous elements.

    Its automatic α is the least of 2, 8, 32, … whose minimiser needs no more than that α.
    """

    always_steps = False
    _least = LEAST_ALPHA  # that is not yet known to be too small

    def calibrated(self, energy: Energy, conforming: Callable[[], Conforming]) -> Energy:
        self._conforming, interpolant = conforming, energy.discretisation.interpolant
        if (start := None if self.initial is None else interpolant(self.initial)) is not None:
            self._began_at(energy, start)
        if not self.has_automatic_alpha:
            return energy.at(alpha=float(self.method.alpha))
        if start is None or energy.is_flat(start):
            # Continuous elements cannot relieve a pressure by jumps, and so they show all of it.
            start = interpolant(conforming().u)
        alpha = min(alpha_for(energy, start), _GREATEST_ALPHA)
        # A start may bring the jumps of a smaller α, and a much larger one would tear its cells.
        while alpha > LEAST_ALPHA and _is_torn(energy.at(alpha=alpha), start):
            alpha /= ALPHA_GROWTH
        return energy.at(alpha=alpha)

    def descend(self, descent: Descent, energy: Energy, start: PETSc.Vec) -> Outcome:
        outcome = self.judged(descent.run(energy, start))
        if not self.has_automatic_alpha:
            return outcome
        may_fail = True
        while may_fail or not outcome.failure:
            alpha, asked = outcome.energy.parameters.alpha, alpha_for(outcome.energy, outcome.x)
            if asked <= alpha and not (outcome.failure and outcome.failure.status in UNSTABLE):
                break
            if asked > _GREATEST_ALPHA:
                cause = "the stresses outgrow every α, as if only jumps could meet the data"
                return replace(outcome, failure=outcome.failure or Failure(Status.COLLAPSED, cause))
            # That minimum may be a false one, and so it is no start for the next.
            self._least, may_fail = ALPHA_GROWTH * alpha, may_fail and not outcome.failure
            energy = energy.at(alpha=max(asked, self._least))
            if _is_torn(energy, start) and (continuous := self._conforming()).is_a_start:
                start = energy.discretisation.interpolant(continuous.u)
            outcome = self.judged(descent.run(energy, start))
        return outcome if outcome.failure else self._with_least_alpha(outcome, descent)

    def _with_least_alpha(self, outcome: Outcome, descent: Descent) -> Outcome:
        """So that α does not depend on the start. A softer penalty may halve the peak stress."""
        while True:
            alpha = max(alpha_for(outcome.energy, outcome.x, share=0.5), self._least)
            if alpha >= outcome.energy.parameters.alpha:
                return outcome
            softer = self.judged(descent.resume(outcome.energy.at(alpha=alpha), outcome.x))
            alpha = softer.energy.parameters.alpha
            if softer.failure or alpha_for(softer.energy, softer.x) > alpha:
                self._least = ALPHA_GROWTH * alpha
            else:
                outcome = softer

    def minimise(self, energy: Energy, x: PETSc.Vec, corrector: Corrector) -> State:
        """α falls with the false pressures of a locked start, since a large α slows the solve."""
        last = corrector.iterations + corrector.controls.max_iterations
        is_moving = self.has_automatic_alpha and energy.parameters.load_factor == 1
        while is_moving and (alpha := energy.parameters.alpha) > self._least:
            limit = corrector.iterations + _STEPS_PER_ALPHA
            corrector.newton(energy, x, corrector.controls.tolerance, _STEPS_PER_ALPHA)
            energy = energy.at(alpha=min(max(alpha_for(energy, x), self._least), alpha))
            is_moving = limit <= corrector.iterations < last
        return super().minimise(energy, x, corrector)

    def way_to_data(self, energy: Energy, x: PETSc.Vec, corrector: Corrector) -> PETSc.Vec:
        if corrector.controls.load_steps == 1 and not _is_strained_by_jumps(energy, x):
            return energy.discretisation.zero()
        return super().way_to_data(energy, x, corrector)

    def judged(self, outcome: Outcome) -> Outcome:
        energy, x = outcome.energy, outcome.x
        if outcome.failure or (jumps := energy.discontinuity(x)) < _COLLAPSED:
            return outcome
        if self._is_constant(energy, x):
            return outcome
        cause = (
            f"the minimiser's jumps are {jumps:.2g} times its gradient, so it approximates no "
            "continuous function"
        )
        return replace(outcome, failure=Failure(Status.COLLAPSED, cause))


def alpha_for(energy: Energy, x: PETSc.Vec, share: float = 1.0) -> float:
    """The automatic α for this `share` of the concavity at `x`."""
    samples = energy.samples(x)
    spectrum = Spectrum.of(samples.tangent(), samples.shape)
    return automatic_alpha(share * needed_alpha(spectrum, energy.problem.mesh))


def _is_torn(energy: Energy, x: PETSc.Vec) -> bool:
    """Whether the jumps of `x` between cells alone add much to its stored energy."""
    return _is_strained_by_jumps(energy.at(load_factor=0.0, origin=x), x)


def _is_strained_by_jumps(energy: Energy, x: PETSc.Vec) -> bool:
    """Whether the jumps of `x`, as against the boundary data, add much to its stored energy."""
    added = energy.stored(x) - energy.samples(x).value_of_first()
    # The scale rises with the jumps too, but only by the factor p.
    scale = energy.samples(x).scales().gross_energy
    return not added <= _MUCH * scale / energy.problem.growth < math.inf
