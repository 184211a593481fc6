"""A `Driver` for each penalty: how it chooses α, how it minimises, and what it checks at the end.

docs/architecture.md says how to add a penalty.
"""

import math
from dataclasses import replace

from firedrake.petsc import PETSc

from ..assembly.energy import Energy
from ..common.failure import BesideLocalMinimum, Failure, Status
from ..method.settings import Method, Penalty
from ..method.stability import SAFETY_FACTOR, stable_alpha, stiffness_weight
from ..method.stiffness import (
    ALPHA_GROWTH,
    LEAST_ALPHA,
    Spectrum,
    automatic_alpha,
    needed_alpha,
)
from .coercivity import falls_in_some_direction, insufficient_growth, is_unbounded_beside
from .continuation import minimise_with_smoothed_jumps
from .driver import Driver, Equilibrium, Outcome

# These are the ways in which a solve can end if its α is too small.
_UNSTABLE = (Status.UNBOUNDED, Status.STALLED, Status.NOT_FINITE, Status.COLLAPSED)
# With a larger α, the jumps of the minimiser would be lost in rounding.
_GREATEST_ALPHA = automatic_alpha(1e6)
# The automatic α may fall after this many Newton steps. The number is an empirical choice.
_STEPS_PER_ALPHA = 3
# If the jumps of a guess add less than this share to its energy, we leave them to Newton's
# method, which is cheaper than a harmonic correction. The number is an empirical choice.
_STRAINING_SHARE = 0.3
# The `discontinuity` of a sound minimiser is up to 0.3 on coarse meshes, and 0.67 in a collapse.
_COLLAPSED_FROM = 0.5


class LocalDriver(Driver):
    """The driver for the `local` penalty, which is the default.

    This energy is as smooth as its density, so it is minimised like that of continuous elements.
    What remains is the search for α. The automatic α is the least of 2, 8, 32, … whose own
    minimiser needs no more than that α, as judged by `alpha_for`.
    """

    _least = LEAST_ALPHA  # the least α that has not yet proved too small

    def with_first_alpha(self) -> Energy:
        energy, interpolant = self.energy, self.energy.discretisation.interpolant
        if (guess := None if self.initial is None else interpolant(self.initial)) is not None:
            self._note_guess(energy, guess)
        if self.method.alpha != "auto":
            return energy.at(alpha=float(self.method.alpha))
        if guess is None or energy.is_flat(guess):
            # Continuous elements cannot relieve a pressure by jumps, and so they show all of it.
            guess = interpolant(self._linear_minimiser().u)
        alpha = min(alpha_for(energy, guess), _GREATEST_ALPHA)
        # If the guess was computed with a small α, a much larger α makes its jumps very costly.
        while alpha > LEAST_ALPHA and _has_costly_inner_jumps(energy.at(alpha=alpha), guess):
            alpha /= ALPHA_GROWTH
        return energy.at(alpha=alpha)

    def descend(self, energy: Energy, guess: PETSc.Vec) -> Outcome:
        """Raise an automatic α until it suffices for its minimiser, or two solves have failed."""
        outcome, may_fail = self.run(energy, guess), True
        if self.method.alpha != "auto":
            return outcome
        while may_fail or not outcome.failure:
            alpha, needed = outcome.energy.parameters.alpha, alpha_for(outcome.energy, outcome.x)
            if needed <= alpha:
                break
            if needed > _GREATEST_ALPHA:
                cause = "the stresses outgrow every α, as if only jumps could meet the data"
                return replace(outcome, failure=outcome.failure or Failure(Status.COLLAPSED, cause))
            self._least, may_fail = ALPHA_GROWTH * alpha, may_fail and not outcome.failure
            energy = energy.at(alpha=max(needed, self._least))
            if _has_costly_inner_jumps(energy, guess) and self._linear_minimiser().is_usable:
                guess = energy.discretisation.interpolant(self._linear_minimiser().u)
            # The last minimum may be a false one, so the solve begins again from the guess.
            outcome = self.run(energy, guess)
        return outcome if outcome.failure else self._with_least_alpha(outcome)

    def _with_least_alpha(self, outcome: Outcome) -> Outcome:
        """Try each smaller α that might do, so that the final α does not depend on the guess.

        A softer penalty may halve the peak stress, and with it the α that the minimiser needs.
        """
        while True:
            alpha = max(alpha_for(outcome.energy, outcome.x, share=0.5), self._least)
            if alpha >= outcome.energy.parameters.alpha:
                return outcome
            softer = self.run(outcome.energy.at(alpha=alpha), outcome.x, meets_data=True)
            alpha = softer.energy.parameters.alpha
            if softer.failure or alpha_for(softer.energy, softer.x) > alpha:
                self._least = ALPHA_GROWTH * alpha
            else:
                outcome = softer

    def boundary_correction(self, energy: Energy, x: PETSc.Vec) -> PETSc.Vec:
        if self.controls.load_steps == 1 and not _has_costly_jumps(energy, x):
            return energy.discretisation.zero()
        return super().boundary_correction(energy, x)

    def minimise_by_newton(self, energy: Energy, x: PETSc.Vec) -> Equilibrium:
        """Let an automatic α fall during the first steps, since a large α slows Newton's method.

        A guess that locks has false pressures, which ask for a large α but fade in a few steps.
        """
        corrector = self.corrector
        last = corrector.iterations + self.controls.max_iterations
        is_moving = self.method.alpha == "auto" and energy.parameters.load_factor == 1
        while is_moving and (alpha := energy.parameters.alpha) > self._least:
            limit = corrector.iterations + _STEPS_PER_ALPHA
            corrector.newton(energy, x, self.controls.tolerance, _STEPS_PER_ALPHA)
            energy = energy.at(alpha=min(max(alpha_for(energy, x), self._least), alpha))
            is_moving = limit <= corrector.iterations < last
        return super().minimise_by_newton(energy, x)

    def checked(self, outcome: Outcome) -> Outcome:
        """Refuse a minimiser whose cells have come apart."""
        energy, x = outcome.energy, outcome.x
        if outcome.failure or (jumps := energy.discontinuity(x)) < _COLLAPSED_FROM:
            return outcome
        if self._is_constant(energy, x):
            return outcome
        cause = (
            f"the minimiser's jumps are {jumps:.2g} times its gradient, so it approximates no "
            "continuous function"
        )
        return replace(outcome, failure=Failure(Status.COLLAPSED, cause))


def alpha_for(energy: Energy, x: PETSc.Vec, share: float = 1.0) -> float:
    """Return the α of the `local` penalty that outweighs this `share` of W's concavity at `x`."""
    if energy.problem.has_convex_density:
        return LEAST_ALPHA
    samples = energy.samples(x)
    spectrum = Spectrum.of(samples.tangent(), samples.shape)
    return automatic_alpha(share * needed_alpha(spectrum, energy.problem.mesh))


def _has_costly_jumps(energy: Energy, x: PETSc.Vec) -> bool:
    """Tell whether the jumps of `x`, with its misfit on the boundary, add much to its energy."""
    added = energy.stored(x) - energy.samples(x).value_of_first()
    # The scale rises with the jumps too, but only by the factor p.
    scale = energy.samples(x).scales().gross_energy
    return not added <= _STRAINING_SHARE * scale / energy.problem.growth < math.inf


def _has_costly_inner_jumps(energy: Energy, x: PETSc.Vec) -> bool:
    """Tell whether the jumps of `x` between cells alone add much to its energy."""
    return _has_costly_jumps(energy.at(load_factor=0.0, origin=x), x)


class PaperDriver(Driver):
    """The driver for the paper's penalties (3.4) and (3.6).

    Penalty (3.4) has a kink where all jumps vanish, (3.6) has many minima of nearly equal energy,
    and at a small α both have false minima. One continuation deals with all three.
    """

    has_flat_valleys = True
    estimates_by_default = False  # these penalties serve to reproduce the paper, as it is

    def with_first_alpha(self) -> Energy:
        energy = self.energy
        if self.method.alpha != "auto":
            return energy.at(alpha=float(self.method.alpha))
        weight = stiffness_weight(energy.problem, self._linear_minimiser().u)
        alpha = SAFETY_FACTOR * stable_alpha(energy.problem, self.method, weight)
        # Rounding keeps the last digits of the linear minimiser from changing the method.
        return energy.at(alpha=float(f"{alpha:.6g}"))

    def descend(self, energy: Energy, guess: PETSc.Vec) -> Outcome:
        outcome = self.run(energy, guess)
        if self.method.alpha == "auto" and outcome.failure and outcome.failure.status in _UNSTABLE:
            # The first α suits the linear minimiser, and the material may be stiffer further on.
            outcome = self.run(energy.at(alpha=ALPHA_GROWTH * energy.parameters.alpha), guess)
        return outcome

    def boundary_correction(self, energy: Energy, x: PETSc.Vec) -> PETSc.Vec:
        """Return zero, since the paper's experiments are about where a solver gets from y = x."""
        return energy.discretisation.zero()

    def minimise_by_newton(self, energy: Energy, x: PETSc.Vec) -> Equilibrium:
        is_global, sums = self.controls.continuation, energy.discretisation.kernels.penalty
        assert sums is not None
        self._note_guess(energy, x)
        is_quadratic = sums.is_quadratic and energy.problem.growth == 2
        if is_quadratic or not (is_global or sums.has_kink or sums.has_sharp_facets):
            self.corrector.newton(energy, x, self.controls.tolerance)
            found = energy, x.copy()
        else:
            found = minimise_with_smoothed_jumps(energy, x, self.corrector)
        if is_global and not energy.is_flat(x) and is_unbounded_beside(energy, x):
            raise BesideLocalMinimum(energy.value(x))
        return found


class OwnPenaltyDriver(PaperDriver):
    """The driver for a user's `Penalty`. Unlike the paper's, that may be too weak for any α."""

    estimates_by_default = True

    def minimise_by_newton(self, energy: Energy, x: PETSc.Vec) -> Equilibrium:
        found = super().minimise_by_newton(energy, x)
        has_facet = getattr(self.method.penalty, "facet", None) is not None
        if self.controls.continuation and (
            insufficient_growth(energy) is not None
            or (has_facet and falls_in_some_direction(energy, x))
        ):
            raise BesideLocalMinimum(energy.value(x), is_collapsed=False)
        return found

    def checked(self, outcome: Outcome) -> Outcome:
        """Add to the message of a failure if it is the penalty that lets the energy fall."""
        energy, x, failure = outcome.energy, outcome.x, outcome.failure
        if not failure or failure.status != Status.UNBOUNDED:
            return outcome
        if (order := insufficient_growth(energy)) is not None:
            cause = (
                f"The penalty is too weak for any alpha: far out it grows with the power "
                f"{order:.3g} of u, and the consistency term with the power "
                f"{energy.problem.growth:g}"
            )
        elif (
            isinstance(failure, BesideLocalMinimum)
            or energy.stored(x) < energy.samples(x).value_of_first()
        ):
            cause = (
                f"The penalty is too weak at alpha={energy.parameters.alpha:g}: the jumps gain "
                "more by the consistency term than they cost"
            )
        else:
            return outcome
        failure.args = (f"{failure}. {cause}",)
        return outcome


def driver_for(method: Method) -> type[Driver]:
    """Return the driver for a method. Every named penalty but `local` is a function of N and J."""
    if method.scheme == "conforming":
        return Driver
    if isinstance(method.penalty, Penalty):
        return OwnPenaltyDriver
    return LocalDriver if method.penalty == "local" else PaperDriver
