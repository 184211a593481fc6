"""The same problem on the next coarser mesh of a `MeshHierarchy`."""

from functools import partial

import firedrake as fd
import numpy as np
import ufl
from firedrake.mg.utils import get_level
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from ..fem.spaces import modal_space
from ..problem.problem import Density, Problem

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

    def on_coarse(function: Density) -> Density:
        def coarse(argument: Expr) -> Expr:
            # A Constant belongs to no mesh, so the function can be written on the fine one.
            stand_in = fd.Constant(np.zeros(argument.ufl_shape))
            return ufl.replace(coarsen(function(stand_in)), {stand_in: argument})

        return coarse

    potentials = {
        place: on_coarse(partial(problem._potential, place)) for place in problem._potentials
    }
    dirichlet, sliding = problem._supports(coarsen)
    return Problem(
        mesh,
        on_coarse(problem.density),
        problem.growth,
        dirichlet,
        load=None if problem.load is None else coarsen(problem.load),
        traction={marker: coarsen(data) for marker, data in problem.traction.items()},
        shape=problem.shape,
        sliding=sliding,
        potential=potentials.get(None),
        boundary_potential={m: term for m, term in potentials.items() if m is not None},
    )
