"""Discontinuous Galerkin methods for nonlinear variational problems, on Firedrake."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

__version__ = "1.0.0"

# Imported on first use, so that the commands that need no Firedrake run without it.
_HOMES = {
    "Method": "method.settings",
    "Problem": "method.problem",
    "read_mesh": "method.gmsh",
    "by_region": "method.names",
    "linear_elasticity": "method.densities",
    "neo_hookean": "method.densities",
    "power_density": "method.densities",
    "discrete_gradient": "method.lifting",
    "lifting": "method.lifting",
    "broken_norm": "assembly.norms",
    "broken_seminorm": "assembly.norms",
    "jump_seminorm": "assembly.norms",
    "lebesgue_norm": "assembly.norms",
    "discrete_energy": "solvers.minimise",
    "minimise": "solvers.minimise",
    "reaction": "solvers.forces",
    "stress": "solvers.forces",
    "MinimisationError": "solvers.result",
    "Result": "solvers.result",
}
__all__ = [
    "Method",
    "MinimisationError",
    "Problem",
    "Result",
    "broken_norm",
    "broken_seminorm",
    "by_region",
    "discrete_energy",
    "discrete_gradient",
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
    from .assembly.norms import broken_norm, broken_seminorm, jump_seminorm, lebesgue_norm
    from .method.densities import linear_elasticity, neo_hookean, power_density
    from .method.gmsh import read_mesh
    from .method.lifting import discrete_gradient, lifting
    from .method.names import by_region
    from .method.problem import Problem
    from .method.settings import Method
    from .solvers.forces import reaction, stress
    from .solvers.minimise import discrete_energy, minimise
    from .solvers.result import MinimisationError, Result


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .installation import require_firedrake

    if name != "Method":
        require_firedrake()
    return getattr(_import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
