"""Our `local` penalty: its springs are fitted to the material, and its cells must not part."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from firedrake.petsc import PETSc

from ...assembly.energy import Energy
from ...failure import Failure
from ...method.stability import SAFETY_FACTOR
from ...method.stiffness import Springs
from ...statuses import Status
from ..continuation import State
from ..corrector import Corrector
from ..descent import Descent, Outcome
from ..schedules import BELOW_YIELD
from ..springs import fit_at, shortfall_at
from .kind import Conforming
from .none import NoPenalty

_AUTOMATIC_ALPHA = SAFETY_FACTOR  # the default is convex from α = 1 on
_MUCH = 0.3  # a smaller share costs Newton's method less than the linear solve that removes it
_MOST_REFITS = 6  # the false pressures of locked continuous elements are gone after two or three
_COLLAPSED = 0.5  # the `discontinuity` is up to 0.3 on coarse meshes, and 0.67 in a true collapse


class LocalPenalty(NoPenalty):
    """Its energy is as smooth as the density, so it follows the path of continuous elements."""

    always_steps = False
    _usual: State | None = None  # the continuous minimiser and its springs, if set aside
    _may_stop = False  # whether the flow may die away, while its springs grow without bound

    def calibrated(self, energy: Energy, conforming: Callable[[], Conforming]) -> Energy:
        alpha, p, discretisation = self.method.alpha, energy.problem.growth, energy.discretisation
        energy = energy.at(alpha=_AUTOMATIC_ALPHA if alpha == "auto" else float(alpha))
        x = discretisation.interpolant(conforming().u)
        start = None if self.initial is None else discretisation.interpolant(self.initial)
        if start is not None:
            self._began_at(energy, start)
        fit, is_flat = fit_at(energy, x), self._is_constant(energy, x)
        # Locked elements have false pressures, and a constant shows nothing.
        self.is_provisional = is_flat or fit.is_solid or conforming().failure is not None
        springs, none = fit.springs, Springs(np.zeros_like(fit.springs.stiffness))
        # Springs fitted to what is only the solver's error would freeze the start.
        if is_flat and p > 2 and self.method.scheme == "projected" and not fit.is_solid:
            springs = fit_at(energy, x, factor=0.0).springs
        elif is_flat and p < 2:
            springs = none
        # Where linear elements do not yield, a higher degree may. Their springs are infinite.
        if self.method.degree > 1 and not is_flat and _is_below_yield(energy, x):
            springs, self.is_provisional, self._may_stop = none, True, True
        if start is None or not _is_far(energy, x, start):
            return energy.at(springs=springs)
        # Those of `x` could push a solid off the branch of `start`, and freeze what softens.
        own = fit_at(energy, start)
        softens = _softens(energy, (x, springs), (start, own.springs))
        if own.is_solid or p < 2 or (softens and is_flat):
            self._usual = State(energy.at(springs=springs), x)
            self.is_provisional |= own.is_solid
            springs = own.springs if own.is_solid else none
        elif softens and conforming().failure is None:
            self.initial = conforming().u  # which came from `start`, and which they do not freeze
        return energy.at(springs=springs)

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
        cause = f"the minimiser's jumps are {jumps:.2g} times its gradient"
        return _collapsed(outcome, f"{cause}, so it approximates no continuous function")

    def refitted(self, outcome: Outcome, descent: Descent) -> Outcome:
        """Fit the springs to the minimiser and minimise again, until the two agree."""
        if self._is_constant(outcome.energy, outcome.x):
            return outcome
        if self._may_stop and _is_below_yield(outcome.energy, outcome.x):
            return outcome
        usual = self._usual
        if usual and not (self.is_provisional and _is_far(usual.energy, usual.x, outcome.x)):
            # On the branch of the continuous minimiser, the result should not depend on the start.
            energy = outcome.energy.at(springs=usual.energy.parameters.springs)
            if (outcome := self.judged(descent.resume(energy, outcome.x))).failure:
                return outcome
        if not self.is_provisional:
            return outcome
        for remaining in range(_MOST_REFITS, -1, -1):
            shortfall = shortfall_at(outcome.energy, outcome.x)
            if not (shortfall.differs and remaining):
                break
            energy = outcome.energy.at(springs=shortfall.wanted)
            if (refitted := self.judged(descent.resume(energy, outcome.x))).failure:
                # Springs that are stiffer than they have to be are still right.
                return refitted if shortfall.is_unsafe else outcome
            outcome = refitted
        if shortfall.is_unsafe and not self._may_stop:
            cause = "the stresses outgrow every penalty, as if the data could be met only by jumps"
            return _collapsed(outcome, cause)
        return outcome


def _collapsed(outcome: Outcome, cause: str) -> Outcome:
    return replace(outcome, failure=Failure(Status.COLLAPSED, cause))


def _is_below_yield(energy: Energy, x: PETSc.Vec) -> bool:
    has_roots = energy.discretisation.functional.has_roots
    return has_roots and energy.samples(x).mean_gradient() < BELOW_YIELD


def _softens(energy: Energy, *fits: tuple[PETSc.Vec, Springs]) -> bool:
    """Whether the second state is more strained and yet softer, as beyond a yield stress."""
    if not energy.discretisation.functional.has_roots:
        return False
    comm = energy.problem.mesh.comm
    strains = [energy.samples(x).mean_gradient() for x, _ in fits]
    stiff, soft = (comm.allreduce(springs.stiffness.sum()) for _, springs in fits)
    return strains[0] < strains[1] and soft < stiff


def _is_far(energy: Energy, x: PETSc.Vec, start: PETSc.Vec) -> bool:
    """From a start that is deformed. `x` may then be on another branch, and turned otherwise."""
    samples = energy.samples(start)
    size, rounding = samples.mean_gradient(), samples.rounding_gradient(start)
    return rounding < size < energy.samples(energy.at_rest() + x - start).mean_gradient() / _MUCH


def _is_strained_by_jumps(energy: Energy, x: PETSc.Vec) -> bool:
    """Whether the jumps of `x`, as against the boundary data, add much to its stored energy."""
    added = energy.stored(x) - energy.samples(x).value_of_first()
    # The scale rises with the jumps too, but only by the factor p.
    scale = energy.samples(x).scales().gross_energy
    return not added <= _MUCH * scale / energy.problem.growth < math.inf
