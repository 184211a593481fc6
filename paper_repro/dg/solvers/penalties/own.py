"""A user's `Penalty`. It takes the path of the paper's, but may be too weak for any α."""

from firedrake.petsc import PETSc

from ...assembly.energy import Energy
from ...common.failure import BesideLocalMinimum, Failure, Status
from ..coercivity import falls_in_some_direction, insufficient_growth
from ..continuation import State
from ..corrector import Corrector
from ..descent import Outcome
from .paper import PaperPenalty


class OwnPenalty(PaperPenalty):
    def minimise(self, energy: Energy, x: PETSc.Vec, corrector: Corrector) -> State:
        state = super().minimise(energy, x, corrector)
        has_facet = getattr(self.method.penalty, "facet", None) is not None
        if corrector.controls.continuation and (
            insufficient_growth(energy) is not None
            or (has_facet and falls_in_some_direction(energy, x))
        ):
            raise BesideLocalMinimum(energy.value(x), is_collapsed=False)
        return state

    def judged(self, outcome: Outcome) -> Outcome:
        """Say so if it is the penalty that lets the energy fall."""
        energy, x, failure = outcome.energy, outcome.x, outcome.failure
        if not failure or failure.status != Status.UNBOUNDED:
            return outcome
        if (order := insufficient_growth(energy)) is not None:
            cause = (
                f"The penalty is too weak for any alpha: far out it grows with the power "
                f"{order:.3g} of u, and the consistency term with the power "
                f"{energy.problem.growth:g}"
            )
        elif _falls_by_jumps(energy, x, failure):
            cause = (
                f"The penalty is too weak at alpha={energy.parameters.alpha:g}: the jumps gain "
                "more by the consistency term than they cost"
            )
        else:
            return outcome
        failure.args = (f"{failure}. {cause}",)
        return outcome


def _falls_by_jumps(energy: Energy, x: PETSc.Vec, failure: Failure) -> bool:
    is_lower = energy.stored(x) < energy.samples(x).value_of_first()
    return is_lower or isinstance(failure, BesideLocalMinimum)
