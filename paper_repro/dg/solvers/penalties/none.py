"""Continuous elements: all difficulties are the density's own."""

from collections.abc import Callable

from firedrake.petsc import PETSc

from ...assembly.energy import Energy
from ..continuation import State
from ..corrector import Corrector
from ..schedules import by_newton, soft_logarithms
from ..start import harmonic_extension, take_up_slack
from ..subdomains import low_energy_subdomains
from .kind import Conforming, PenaltyKind


class NoPenalty(PenaltyKind):
    always_steps = True

    def calibrated(self, energy: Energy, conforming: Callable[[], Conforming]) -> Energy:
        return energy

    def way_to_data(self, energy: Energy, x: PETSc.Vec, corrector: Corrector) -> PETSc.Vec:
        if not energy.problem.held:
            return energy.discretisation.zero()
        return harmonic_extension(energy, x, corrector.is_iterative)

    def minimise(self, energy: Energy, x: PETSc.Vec, corrector: Corrector) -> State:
        discretisation = energy.discretisation
        is_degenerate = energy.problem.growth != 2 or discretisation.functional.has_roots
        if is_degenerate and discretisation.has_energy:
            corrector.with_system(lambda system: take_up_slack(energy, x, system))
        self._began_at(energy, x)
        smoothed = by_newton(soft_logarithms(energy, x, corrector), corrector, x).energy
        if not self._is_constant(energy, x):
            for subdomain in low_energy_subdomains(smoothed, x):
                corrector.newton_on_few(subdomain, x)
        return State(smoothed, x.copy())

    def _is_constant(self, energy: Energy, x: PETSc.Vec) -> bool:
        if energy.is_flat(x):
            return True
        return self._roughest is not None and energy.is_constant(x, self._roughest)
