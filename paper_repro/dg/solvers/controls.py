"""The settings of one solve, and advice on which of them to change after a failure."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..common.arguments import is_finite_above, require_choice, require_integer
from ..common.failure import Status
from ..method.settings import Method, Penalty

MOST_LOAD_STEPS = 10_000  # the limit that the docstring of `minimise` states


@dataclass(frozen=True)
class Controls:
    """The options of `minimise` that concern a single solve, and two that only the library sets."""

    solver: str = "newton"
    linear_solver: str = "auto"
    tolerance: float = 1e-12
    max_iterations: int = 200
    load_steps: int = 1
    continuation: bool = True
    petsc_options: Mapping[str, object] = field(default_factory=dict)
    max_evaluations: int | None = None
    final_smoothing: float = 0.0
    """A singular density may stay smoothed by this share of the mean gradient, to save steps."""
    has_near_guess: bool = False
    """The initial guess is a minimiser on a coarser mesh or at a lower degree."""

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


def advice(status: Status, method: Method, controls: Controls, was_iterative: bool) -> str:
    """Return a sentence that says what to try after a solve has ended with this `status`.

    It names only remedies that the call has not tried already, so `method` has to be the one that
    the user gave, with any "auto" still in it.
    """
    has_alpha, is_own = method.scheme != "conforming", isinstance(method.penalty, Penalty)
    is_default = not has_alpha or (method.penalty == "local" and method.scheme == "projected")
    penalty = {
        "a stronger penalty": has_alpha and is_own,
        "a larger alpha or alpha='auto'": has_alpha and method.alpha != "auto" and not is_own,
        "penalty='local'": has_alpha and method.penalty != "local",
        "scheme='projected'": method.penalty == "local" and not is_default,
    }
    kinks = {"abs or sqrt for any kink of the penalty": has_alpha and is_own}
    start = {
        "load_steps" if controls.load_steps == 1 else "more load_steps": True,
        "a better initial guess": True,
    }
    linear = {
        "linear_solver='direct'": was_iterative and controls.solver == "newton",
        "other petsc_options": bool(controls.petsc_options),
    }
    limits = "max_iterations" + (" or max_evaluations" if controls.max_evaluations else "")
    newton = {"solver='newton'": controls.solver != "newton"}
    remedies = {
        Status.UNBOUNDED: penalty
        | {"smaller loads": True, "a density that is bounded below and grows faster": True},
        Status.STALLED: newton | linear | kinks | penalty | start,
        Status.MAX_ITERATIONS: {f"a larger {limits}": True} | newton | kinks | penalty | start,
        Status.INFINITE_ENERGY: {
            "a penalty that is finite for jumps of either sign": has_alpha and is_own,
            "smaller loads or boundary displacements": True,
        }
        | start,
        Status.NOT_FINITE: {"a density that is smooth where it is finite": True} | linear | penalty,
        Status.LINEAR_SOLVER: linear
        | {"linear_solver='iterative'": not was_iterative, "a coarser mesh": True},
        Status.COLLAPSED: penalty
        | {"a finer mesh": True, "smaller loads or boundary displacements": True},
    }[status]
    *first, last = (remedy for remedy, applies in remedies.items() if applies)
    return f"Try {', '.join(first)}, or {last}." if first else f"Try {last}."
