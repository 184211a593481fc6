"""What a result remembers of its solve, so that its forces can be computed later.

Fields that follow from u and its problem: the stress and the displacement.
"""

import weakref
from dataclasses import dataclass

import numpy as np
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
    marks: tuple[float, ...]
    """Numbers by which to tell whether another problem has the same solution."""

    @classmethod
    def of(cls, energy: Energy, x: PETSc.Vec) -> "Snapshot":
        problem, method = energy.problem, energy.discretisation.method
        parameters = energy.at(origin=None).parameters
        facts = (
            problem.geometry(),
            method,
            energy.data,
            parameters,
            x,
            _marks(energy.at(origin=None), x),
        )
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
        scales, size = energy.scales(self.x), self.x.norm(PETSc.NormType.NORM_1)
        sizes = (abs(self.marks[0]) + scales.gross_energy, scales.gross_force, size)
        differences = np.abs(np.subtract(_marks(energy, self.x), self.marks))
        if not (differences <= _SAME * np.array(sizes)).all():
            raise ValueError("the result is that of another problem: pass the one that was solved")
        return energy


def _marks(energy: Energy, x: PETSc.Vec) -> tuple[float, ...]:
    """The energy, the forces that are out of balance, and the misfit at the fixed nodes."""
    misfit = (
        energy.misfit_at_nodes(x).norm() if energy.discretisation.functional.conforming else 0.0
    )
    return energy.value(x), energy.gradient(x).norm(), misfit
