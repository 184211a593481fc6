"""What a result remembers of its solve, so that its forces can be computed later."""

import math
import weakref
from dataclasses import dataclass

from firedrake.petsc import PETSc

from ..assembly.discretisation import discretisation_of
from ..assembly.energy import Data, Energy
from ..assembly.nullspace import with_balanced_loads
from ..assembly.parameters import Parameters
from ..method.settings import Method
from ..problem.statement import Statement

_SAME = 1e-12  # the same computation gives the same value, but for the order of a sum


@dataclass(frozen=True, eq=False)
class Snapshot:
    """It holds no assembler or factorisation, and so does not keep its problem alive."""

    problem: weakref.ref[Statement]
    geometry: int
    method: Method
    data: Data
    parameters: Parameters
    x: PETSc.Vec
    value: float

    @classmethod
    def of(cls, energy: Energy, x: PETSc.Vec) -> "Snapshot":
        problem, method = energy.problem, energy.discretisation.method
        parameters = energy.at(origin=None).parameters
        facts = (problem.geometry(), method, energy.data, parameters, x, energy.value(x))
        return cls(weakref.ref(problem), *facts)

    def energy_in(self, problem: Statement) -> Energy:
        """That of the solve. The same problem may have been stated anew."""
        if problem.geometry() != self.geometry:
            raise ValueError("the mesh was moved after the solve: solve again, or move it back")
        discretisation = discretisation_of(problem, self.method)
        if problem is self.problem():
            problem.coefficients.hold(self.data.values)
            return Energy(discretisation, self.data, self.parameters)
        energy = with_balanced_loads(Energy.of(discretisation))
        energy = Energy(discretisation, energy.data, self.parameters)
        if not math.isclose(energy.value(self.x), self.value, rel_tol=_SAME):
            raise ValueError("the result is that of another problem: pass the one that was solved")
        return energy
