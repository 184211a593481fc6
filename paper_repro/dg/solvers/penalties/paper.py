"""The paper's penalties (3.4) and (3.6): they have a kink, false minima and flat valleys."""

from collections.abc import Callable

from firedrake.petsc import PETSc

from ...assembly.energy import Energy
from ...common.failure import BesideLocalMinimum
from ...method.stability import SAFETY_FACTOR, stable_alpha, stiffness_weight
from ..coercivity import is_unbounded_beside
from ..continuation import State
from ..corrector import Corrector
from ..schedules import by_newton, smoothed_jumps
from .kind import Conforming, PenaltyKind


class PaperPenalty(PenaltyKind):
    has_flat_valleys = True

    def calibrated(self, energy: Energy, conforming: Callable[[], Conforming]) -> Energy:
        if self.method.alpha != "auto":
            return energy.at(alpha=float(self.method.alpha))
        weight = stiffness_weight(energy.problem, conforming().u)
        alpha = SAFETY_FACTOR * stable_alpha(energy.problem, self.method, weight)
        # Rounded, so that the last digits of the continuous minimiser cannot change the method.
        return energy.at(alpha=float(f"{alpha:.6g}"))

    def way_to_data(self, energy: Energy, x: PETSc.Vec, corrector: Corrector) -> PETSc.Vec:
        """None: the paper's experiments are about where a solver gets from their start."""
        return energy.discretisation.zero()

    def minimise(self, energy: Energy, x: PETSc.Vec, corrector: Corrector) -> State:
        from_afar, sums = corrector.controls.continuation, energy.discretisation.kernels.penalty
        assert sums is not None
        self._began_at(energy, x)
        is_usual = sums.is_quadratic and energy.problem.growth == 2
        if is_usual or not (from_afar or sums.has_kink or sums.has_sharp_facets):
            corrector.newton(energy, x, corrector.controls.tolerance)
            state = State(energy, x.copy())
        else:
            state = by_newton(smoothed_jumps(energy, x, corrector), corrector, x)
        if from_afar and not energy.is_flat(x) and is_unbounded_beside(energy, x):
            raise BesideLocalMinimum(energy.value(x))
        return state
