"""Checks of plain arguments."""

import math
from numbers import Integral, Real


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"unknown {name} {value!r}: choose from {', '.join(choices)}")


def require_integer(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}")


def is_finite_above(value: object, bound: float) -> bool:
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    return bound < float(value) < math.inf
