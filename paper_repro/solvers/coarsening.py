"""The same problem on the next coarser mesh of a `MeshHierarchy`."""

import firedrake as fd
import ufl
from firedrake.mg.utils import get_level
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from ..fem.spaces import modal_space
from ..problem.statement import Statement

_COARSEST_CELLS = 500  # a coarser mesh costs more to set up than it saves


def coarser_problem(problem: Statement) -> Statement | None:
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
            elif isinstance(terminal, ufl.Coefficient):
                injected[terminal] = ufl.Coefficient(
                    ufl.FunctionSpace(mesh, terminal.ufl_element())
                )
            else:
                injected[terminal] = type(terminal)(mesh)
        return ufl.replace(expression, injected)

    return problem.converted(coarsen, problem.skeleton.on(mesh))
