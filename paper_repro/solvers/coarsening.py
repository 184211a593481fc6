"""The same problem on the next coarser mesh of a `MeshHierarchy`."""

import firedrake as fd
import numpy as np
import ufl
from firedrake.mg.utils import get_level
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from ..method.problem import Problem
from ..method.spaces import modal_space

_COARSEST_CELLS = 500  # a coarser mesh costs more to set up than it saves


def coarser_problem(problem: Problem) -> Problem | None:
    hierarchy, level = get_level(problem.mesh)
    if hierarchy is None or level < 1:
        return None
    mesh = hierarchy[int(level) - 1]
    if modal_space(mesh, 0, ()).dim() < _COARSEST_CELLS:
        return None
    injected: dict[Expr, Expr] = {}

    def coarsen(expression: Expr) -> Expr:
        for terminal in traverse_unique_terminals(expression):
            if terminal in injected or problem.mesh not in ufl.domain.extract_domains(terminal):
                continue
            if isinstance(terminal, fd.Function):
                coarse = fd.Function(fd.FunctionSpace(mesh, terminal.ufl_element()))
                fd.inject(terminal, coarse)
                injected[terminal] = coarse
            else:
                injected[terminal] = type(terminal)(mesh)
        return ufl.replace(expression, injected)

    def density(gradient: Expr) -> Expr:
        # A Constant belongs to no mesh, so the density can be written on the fine one.
        stand_in = fd.Constant(np.zeros(gradient.ufl_shape))
        return ufl.replace(coarsen(problem.density(stand_in)), {stand_in: gradient})

    return Problem(
        mesh,
        density,
        problem.growth,
        dirichlet={marker: coarsen(data) for marker, data in problem.dirichlet.items()},
        load=None if problem.load is None else coarsen(problem.load),
        traction={marker: coarsen(data) for marker, data in problem.traction.items()},
        shape=problem.shape,
    )
