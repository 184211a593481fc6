"""How many unknowns a solve has, and how many fit the memory."""

import math

import firedrake as fd

from ..assembly.discretisation import simplest_discretisation
from ..assembly.energy import Energy
from ..common.memory import usable_memory
from ..fem.spaces import cell_count, function_space, nodes_in_cell
from ..method.settings import Method, degree_of
from ..problem.statement import Statement
from ..solvers.controls import Controls
from ..solvers.linear_solvers import has_contrast_at_rest

# These are the peak bytes of a solve and its estimate for each entry of the Hessian, with a margin.
_BYTES_TO_FACTORISE, _BYTES_FOR_MULTIGRID = 400, 100
_MEASURED_AT = 100_000  # the number of unknowns at which we measured a factorisation in 3D


def unknowns(mesh: fd.MeshGeometry, method: Method, shape: tuple[int, ...]) -> int:
    """Return the number of unknowns on all ranks, for a u of this `shape`."""
    if method.scheme == "conforming":
        return int(function_space(mesh, "CG", degree_of(method), shape).dim())
    return cell_count(mesh) * _per_cell(mesh, method, shape)


def most_unknowns(
    mesh: fd.MeshGeometry, method: Method, shape: tuple[int, ...], factorises: bool = True
) -> int:
    """Return the number of unknowns that fit the memory. The call is collective."""
    row = (mesh.geometric_dimension + 2) * _per_cell(mesh, method, shape)
    if not factorises:
        return int(usable_memory(mesh.comm) / (_BYTES_FOR_MULTIGRID * row))
    most = usable_memory(mesh.comm) / (_BYTES_TO_FACTORISE * row)
    if mesh.geometric_dimension == 3 and most > _MEASURED_AT:  # a factor grows like N^(4/3)
        most = _MEASURED_AT * (most / _MEASURED_AT) ** (3 / 4)
    return int(most)


def fits_memory(problem: Statement, method: Method, controls: Controls) -> bool:
    """Tell whether a solve fits the memory, with the linear solver that it is likely to take."""
    size = (problem.mesh, method, problem.shape)
    if unknowns(*size) <= most_unknowns(*size):
        return True
    if controls.linear_solver == "direct" or unknowns(*size) > most_unknowns(*size, False):
        return False
    linear = Energy.of(simplest_discretisation(problem))
    return controls.linear_solver == "iterative" or not has_contrast_at_rest(linear)


def _per_cell(mesh: fd.MeshGeometry, method: Method, shape: tuple[int, ...]) -> int:
    return math.prod(shape) * nodes_in_cell(mesh, degree_of(method))
