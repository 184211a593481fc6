"""Fields that follow from u and its problem: the stress and the displacement."""

import firedrake as fd
from firedrake.petsc import PETSc

from ..assembly.energy import Energy
from ..fem.evaluation import interpolate
from ..fem.spaces import function_space, gradient_space, reexpanded


def projected_stress(energy: Energy, x: PETSc.Vec) -> fd.Function:
    """Return ∂W/∂F at the minimiser `x`, projected on the modal basis of degree q - 1.

    The projection uses the quadrature and the smoothing of the solve. Between the points of that
    quadrature a rubber has false pressures, and without the smoothing a rigid plug has no stress.
    """
    return reexpanded(energy.samples(x).stress(), gradient_space(energy.discretisation.space))


def stress_field(energy: Energy, x: PETSc.Vec) -> fd.Function:
    """Return the same stress in Firedrake's usual DG space."""
    modal, degree = projected_stress(energy, x), energy.discretisation.degree - 1
    nodal = function_space(energy.problem.mesh, "DG", degree, modal.ufl_shape)
    return interpolate(fd.Function(nodal, name="stress"), modal)


def displacement(energy: Energy, u: fd.Function) -> fd.Function | None:
    """u, or u - x for a deformation. None if u moves no body."""
    problem = energy.problem
    if problem.shape != (problem.mesh.geometric_dimension,):
        return None
    moved = u - fd.SpatialCoordinate(problem.mesh) if energy.data.rest.any() else u
    return interpolate(fd.Function(u.function_space(), name="displacement"), moved)
