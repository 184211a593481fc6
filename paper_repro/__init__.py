"""Discontinuous Galerkin methods for nonlinear variational problems, on Firedrake."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

__version__ = "1.1.0"

# Imported on first use, so that the commands that need no Firedrake run without it.
_HOMES = {
    "Method": "method.settings",
    "Penalty": "method.settings",
    "Problem": "problem.problem",
    "read_mesh": "meshes.gmsh",
    "by_region": "meshes.names",
    "linear_elasticity": "problem.densities",
    "neo_hookean": "problem.densities",
    "power_density": "problem.densities",
    "discrete_gradient": "method.lifting",
    "lifting": "method.lifting",
    "broken_norm": "assembly.norms",
    "broken_seminorm": "assembly.norms",
    "jump_seminorm": "assembly.norms",
    "lebesgue_norm": "assembly.norms",
    "discrete_energy": "solvers.solve",
    "minimise": "minimisation",
    "follow": "following",
    "energy_bounds": "accuracy.bounds.enclosure",
    "reaction": "results.forces",
    "stress": "results.forces",
    "MinimisationError": "results.result",
    "Result": "results.result",
    "AccuracyError": "results.result",
    "AccuracyWarning": "results.error",
}
__all__ = [
    "AccuracyError",
    "AccuracyWarning",
    "Method",
    "MinimisationError",
    "Penalty",
    "Problem",
    "Result",
    "broken_norm",
    "broken_seminorm",
    "by_region",
    "discrete_energy",
    "discrete_gradient",
    "energy_bounds",
    "follow",
    "jump_seminorm",
    "lebesgue_norm",
    "lifting",
    "linear_elasticity",
    "minimise",
    "neo_hookean",
    "power_density",
    "reaction",
    "read_mesh",
    "stress",
]

if TYPE_CHECKING:
    from .dg.accuracy.bounds.enclosure import energy_bounds
    from .dg.assembly.norms import broken_norm, broken_seminorm, jump_seminorm, lebesgue_norm
    from .dg.following import follow
    from .dg.meshes.gmsh import read_mesh
    from .dg.meshes.names import by_region
    from .dg.method.lifting import discrete_gradient, lifting
    from .dg.method.settings import Method, Penalty
    from .dg.minimisation import minimise
    from .dg.problem.densities import linear_elasticity, neo_hookean, power_density
    from .dg.problem.problem import Problem
    from .dg.results.error import AccuracyWarning
    from .dg.results.forces import reaction, stress
    from .dg.results.result import AccuracyError, MinimisationError, Result
    from .dg.solvers.solve import discrete_energy


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .installation import require_firedrake

    if _HOMES[name] != "method.settings":
        require_firedrake()
    return getattr(_import_module(f".dg.{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
