"""What to try after a failure: only what the call has not tried already."""

from ..common.failure import Status
from ..method.settings import Method, Penalty
from .controls import Controls


def advice(status: Status, method: Method, controls: Controls, was_iterative: bool) -> str:
    """`method` is as the user gave it."""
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
