"""The user's settings for a solve."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..common.arguments import is_finite_above, require_choice, require_integer

MOST_LOAD_STEPS = 10_000


@dataclass(frozen=True)
class Controls:
    """See `minimise` for the meaning of each."""

    solver: str = "newton"
    linear_solver: str = "auto"
    tolerance: float = 1e-12
    max_iterations: int = 200
    load_steps: int = 1
    continuation: bool = True
    petsc_options: Mapping[str, object] = field(default_factory=dict)
    max_evaluations: int | None = None
    tip_radius: float = 0.0
    """Of the mean gradient: how far a density's tip may stay rounded. Only we set it."""
    is_own_mesh: bool = False
    """Whether the user has chosen the mesh, and so can be advised on it."""

    def __post_init__(self) -> None:
        require_choice("solver", self.solver, ("newton", "ncg"))
        require_choice("linear_solver", self.linear_solver, ("auto", "direct", "iterative"))
        require_integer("max_iterations", self.max_iterations, 1)
        require_integer("load_steps", self.load_steps, 1, MOST_LOAD_STEPS)
        if self.max_evaluations is not None:
            require_integer("max_evaluations", self.max_evaluations, 1)
            if self.solver != "ncg":
                raise ValueError("max_evaluations is for solver='ncg': use max_iterations")
        if not is_finite_above(self.tolerance, 0):
            raise ValueError(f"tolerance must be positive and finite, not {self.tolerance!r:.40}")
