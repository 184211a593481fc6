"""The body at rest: u = 0 for a displacement, and u = x for a deformation."""

import math

import firedrake as fd
from firedrake.petsc import PETSc

from ..fem.spaces import is_periodic
from .energy import Energy


def state_of_rest(energy: Energy) -> PETSc.Vec:
    """Whichever of the two stores less energy."""
    discretisation, mesh, shape = energy.discretisation, energy.problem.mesh, energy.problem.shape
    candidates = [discretisation.zero()]
    if math.prod(shape) == mesh.geometric_dimension and not is_periodic(mesh):
        x = fd.SpatialCoordinate(mesh)
        candidates.append(discretisation.interpolant(x if shape else x[0]))
    # With its own boundary values, so that no boundary penalty counts.
    return min(candidates, key=lambda u: energy.at(load_factor=0.0, origin=u).stored(u))
