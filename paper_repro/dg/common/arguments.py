"""This module checks plain arguments, and holds advice that several error messages share."""

import inspect
import math
import sys
from collections.abc import Callable
from numbers import Integral, Real

# Users ask for these two loads in ways that do not state them. Several checks add this advice.
POINT_FORCE = (
    "A point force or a point support is not supported: in 2D and 3D the energy then has no "
    "minimiser, as a rule. Spread it over a few facets with a marker, or over a small region"
)
PRESSURE = "For a pressure, which follows the surface, pass pressure={marker: p} to Problem"


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"unknown {name} {value!r}: choose from {', '.join(choices)}")


def require_integer(name: str, value: object, least: int, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r:.40}")
    if int(value) > most:
        raise ValueError(f"{name} may be at most {most:,}")


def required_arguments(function: Callable[..., object]) -> list[str]:
    """Return the names of the positional parameters without a default, if Python can tell."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        one.name
        for one in parameters
        if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD) and one.default is one.empty
    ]


def takes_arguments(function: Callable[..., object], count: int) -> bool:
    """Return whether `function` can be called with `count` arguments, or Python cannot tell."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:  # also if it is no function
        return False
    except ValueError:  # Python cannot tell
        pass
    return True


def is_finite_above(value: object, bound: float) -> bool:
    """Return whether `value` is a real number above `bound` that fits in a finite float."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    return bool(value <= sys.float_info.max and not value <= bound)
