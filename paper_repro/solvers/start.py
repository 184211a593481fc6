"""Where a solve begins: the state of rest, and boundary values spread into the domain."""

import math
from typing import Any

import firedrake as fd
import numpy as np
from ufl import grad, inner

from .assembly import vector_of
from .direct import has_mumps
from .energy import Energy


def state_of_rest(energy: Energy) -> Any:
    """u = 0 or u = x, whichever stores less energy: a displacement or a deformation."""
    functional = energy.functional
    mesh, shape = functional.problem.mesh, functional.problem.shape
    candidates = [fd.Function(energy.space)]
    if math.prod(shape) == mesh.geometric_dimension and not is_periodic(mesh):
        x = fd.SpatialCoordinate(mesh)
        candidates.append(fd.Function(energy.space).interpolate(x if shape else x[0]))

    def stored(u: Any) -> float:
        functional.origin.assign(u)  # so that no boundary penalty counts
        return energy.value_at(vector_of(u))

    energy.set(load_factor=0.0)
    rest = min(candidates, key=stored)
    energy.set(load_factor=1.0)
    return rest


def is_periodic(mesh: Any) -> bool:
    return bool(mesh.coordinates.function_space().finat_element.is_dg())


def boundary_correction(energy: Energy, u: Any) -> Any:
    """The harmonic function that takes the continuous `u` to its boundary values."""
    space = energy.space
    target, correction = fd.Function(space), fd.Function(space)
    bcs = []
    for marker, data in energy.functional.problem.dirichlet.items():
        bcs.append(fd.DirichletBC(space, correction, marker))
        target.interpolate(data, subset=_cells_at(bcs[-1]))
        bcs[-1].set(correction, fd.Function(space).assign(target - u))
    mismatch = vector_of(correction).norm()
    if not math.isfinite(mismatch):
        raise ValueError("the Dirichlet data are not finite")
    if mismatch > 1e-13 * vector_of(u).norm():
        _extend(correction, bcs)
    return vector_of(correction)


def _cells_at(bc: Any) -> Any:
    """Cells with a node on this boundary: elsewhere the data need not be defined."""
    space = bc.function_space()
    touches = np.isin(space.cell_node_map().values_with_halo, bc.nodes).any(axis=1)
    return fd.op2.Subset(space.mesh().cell_set, np.flatnonzero(touches))


def _extend(values: Any, bcs: list[Any]) -> None:
    space = values.function_space()
    laplace = inner(grad(fd.TrialFunction(space)), grad(fd.TestFunction(space))) * fd.dx
    settings: dict[str, Any] = {"ksp_type": "cg", "ksp_rtol": 1e-5, "pc_type": "gamg"}
    if has_mumps() and space.dim() < 20_000:
        settings = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    extension = fd.Function(space)
    fd.solve(laplace == 0, extension, bcs, solver_parameters=settings)
    for bc in bcs:
        bc.set(extension, values)
    values.assign(extension)
