"""Fields that follow from u and its problem: the stress and the displacement."""

import firedrake as fd
import ufl

from ..assembly.assemblers import Vector, set_function
from ..assembly.energy import Energy
from ..fem.evaluation import interpolate
from ..fem.spaces import function_space, gradient_space
from ..method.lifting import inverse_mass
from ..problem.statement import Statement


def projected_stress(problem: Statement, u: fd.Function) -> fd.Function:
    modal, degree = gradient_space(u.function_space()), u.ufl_element().degree()
    S = problem.stress(ufl.grad(u), u)
    moments = Vector(ufl.inner(S, fd.TestFunction(modal)) * fd.dx(degree=4 * degree - 2), modal)
    projection = set_function(fd.Function(modal), moments() * inverse_mass(modal))
    nodal = function_space(problem.mesh, "DG", degree - 1, modal.value_shape)
    return interpolate(fd.Function(nodal, name="stress"), projection)


def displacement(energy: Energy, u: fd.Function) -> fd.Function | None:
    """u, or u - x for a deformation. None if u moves no body."""
    problem = energy.problem
    if problem.shape != (problem.mesh.geometric_dimension,):
        return None
    moved = u - fd.SpatialCoordinate(problem.mesh) if energy.data.rest.any() else u
    return interpolate(fd.Function(u.function_space(), name="displacement"), moved)
