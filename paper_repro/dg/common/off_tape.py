"""This module hides the library from `firedrake.adjoint`, which cannot follow our solver."""

import warnings
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from pyadjoint import annotate_tape, stop_annotating

P = ParamSpec("P")
T = TypeVar("T")


def off_tape(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a public function so that it records nothing, and warns if a tape is recording."""

    @wraps(function)
    def unrecorded(*arguments: P.args, **keywords: P.kwargs) -> T:
        if annotate_tape():
            warnings.warn(
                f"firedrake.adjoint cannot differentiate through {function.__name__}: it takes the "
                "result for a constant, so derivatives that depend on it come out as zero",
                stacklevel=2,
            )
        with stop_annotating():
            return function(*arguments, **keywords)

    return unrecorded
