"""The softest motion of a minimiser, behind `Result.lowest_mode`."""

import math

import firedrake as fd
from firedrake.petsc import PETSc

from ..assembly.assemblers import Vector, set_function
from ..assembly.energy import Energy
from ..assembly.kernels import Hessian
from ..assembly.nullspace import free_translations
from ..common.failure import Failure, Status
from ..linear.system import System
from ..optimise.eigenvalues import lowest_eigenpair
from ..optimise.objective import LEAST_SHIFT
from ..optimise.shifts import rising
from .controls import Controls
from .corrector import Corrector

_ACCURACY = 1e-2  # of a Krylov solve, which only has to precondition the eigensolver


def lowest_mode(energy: Energy, x: PETSc.Vec) -> tuple[float, fd.Function]:
    """Return the least λ with H v = λ M v, and that v with the L² norm 1.

    H is the Hessian at `x`, and M is the mass matrix. Translations that nothing resists are left
    out.
    """
    discretisation = energy.discretisation
    if not discretisation.has_energy:
        raise ValueError("the scheme 'incomplete' has no energy, and so no Hessian")
    # We need a copy, since the linear solver adds a shift and springs to the original.
    hessian = energy.hessian(x)
    hessian = Hessian(hessian.sparse.copy(), hessian.columns, hessian.core)
    motion = fd.Function(discretisation.space)
    mass = Vector(fd.action(discretisation.functional.mass(), motion), discretisation.space)
    translations = [
        pair for part in energy.data.loose_parts for pair in free_translations(energy, part)
    ]

    def H(v: PETSc.Vec) -> PETSc.Vec:
        hessian.mult(v, image := v.duplicate())
        return energy.restricted(image)

    def M(v: PETSc.Vec) -> PETSc.Vec:
        set_function(motion, v)
        return energy.restricted(mass().copy())

    def search(system: System) -> tuple[float, PETSc.Vec]:
        def precondition(forces: PETSc.Vec) -> PETSc.Vec:
            if not system.solve(forces, v := forces.duplicate(), _ACCURACY) and forces.norm():
                raise Failure(Status.LINEAR_SOLVER, "a solve with the Hessian failed")
            for translation, mean in translations:
                v.axpy(-mean.dot(v), translation)
            return energy.restricted(v)

        system.update(energy, x)
        if not any(map(system.prepare, rising(LEAST_SHIFT))):
            raise Failure(Status.NOT_FINITE, "no shift makes the Hessian positive definite")
        return lowest_eigenpair(H, M, precondition, energy.random_vector())

    try:
        value, vector = Corrector(energy, Controls()).with_system(search)
    except Failure as failure:
        raise RuntimeError(f"the lowest mode was not found: {failure}") from None
    if value == math.inf:
        raise ValueError("the supports fix every unknown, so there is no mode: refine the mesh")
    sign = 1.0 if vector.max()[1] >= -vector.min()[1] else -1.0
    return value, discretisation.function(vector * sign)
