"""The same problem on the next coarser mesh of a `MeshHierarchy`."""

import firedrake as fd

from ..fem.transfer import coarser_mesh, converter
from ..problem.statement import Statement

_COARSEST_CELLS = 500  # a coarser mesh costs more to set up than it saves


def coarser_problem(problem: Statement) -> Statement | None:
    if (mesh := coarser_mesh(problem.mesh, _COARSEST_CELLS)) is None:
        return None
    return problem.converted(converter(mesh, _injected), problem.skeleton.on(mesh))


def _injected(function: fd.Function, mesh: fd.MeshGeometry) -> fd.Function:
    coarse = fd.Function(fd.FunctionSpace(mesh, function.ufl_element()))
    fd.inject(function, coarse)
    return coarse
