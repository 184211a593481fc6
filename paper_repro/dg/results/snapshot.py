"""This module records the state of a solve, so that its forces can be computed later.

By then the user may have assigned other values to the coefficients, moved the mesh, or stated the
problem anew. All calls are collective.
"""

import weakref
from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc

from ..assembly.discretisation import discretisation_of
from ..assembly.energy import Data, Energy
from ..assembly.nullspace import with_balanced_loads
from ..assembly.parameters import Parameters
from ..common.rounding import NOISE
from ..method.settings import Method
from ..problem.statement import Statement

# The same computation gives the same value but for the order of a sum. This is that rounding, with
# a margin.
_REPRODUCIBLE = 10 * NOISE


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A snapshot holds what is needed to rebuild the discrete energy of a finished solve.

    It holds no assembler or factorisation, and does not keep its problem alive.

    Attributes:
        problem: The problem that was solved, for as long as something else refers to it.
        geometry: A checksum of the coordinates of the mesh.
        method: The method of the discretisation.
        data: The values that the coefficients had, and the loads that follow from them.
        parameters: The α, the smoothing and the other parameters of the energy.
        x: The unknowns at which the forces balance.
        fingerprint: Three numbers that tell whether `x` also solves a problem that is stated anew.
    """

    problem: weakref.ref[Statement]
    geometry: int
    method: Method
    data: Data
    parameters: Parameters
    x: PETSc.Vec
    fingerprint: tuple[float, ...]

    @classmethod
    def of(cls, energy: Energy, x: PETSc.Vec) -> "Snapshot":
        problem, energy = energy.problem, energy.at(origin=None)
        return cls(
            weakref.ref(problem),
            problem.geometry(),
            energy.discretisation.method,
            energy.data,
            energy.parameters,
            x,
            _fingerprint(energy, x),
        )

    def energy_in(self, problem: Statement) -> Energy:
        """Return the energy of the solve, in its own problem or in an equal one.

        Raises:
            ValueError: The mesh was moved, or `problem` is another problem.
        """
        if problem.geometry() != self.geometry:
            raise ValueError("the mesh was moved after the solve: solve again, or move it back")
        discretisation = discretisation_of(problem, self.method)
        if problem is self.problem():
            problem.coefficients.hold(self.data.values)
            return Energy(discretisation, self.data, self.parameters)
        energy = with_balanced_loads(Energy.of(discretisation))
        energy = Energy(discretisation, energy.data, self.parameters)
        scales, size = energy.scales(self.x), self.x.norm(PETSc.NormType.NORM_1)
        sizes = (abs(self.fingerprint[0]) + scales.gross_energy, scales.gross_force, size)
        differences = np.abs(np.subtract(_fingerprint(energy, self.x), self.fingerprint))
        if not (differences <= _REPRODUCIBLE * np.array(sizes)).all():
            raise ValueError("the result is that of another problem: pass the one that was solved")
        return energy


def _fingerprint(energy: Energy, x: PETSc.Vec) -> tuple[float, ...]:
    """Return the energy at x, the norm of its gradient, and the misfit at the fixed nodes."""
    misfit = (
        energy.misfit_at_nodes(x).norm() if energy.discretisation.functional.conforming else 0.0
    )
    return energy.value(x), energy.gradient(x).norm(), misfit
