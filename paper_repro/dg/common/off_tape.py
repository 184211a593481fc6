"""`firedrake.adjoint` cannot follow our solver, so nothing that we do goes on its tape."""

import warnings
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from pyadjoint import annotate_tape, stop_annotating

P = ParamSpec("P")
T = TypeVar("T")


def off_tape(function: Callable[P, T]) -> Callable[P, T]:
    """For a public function whose result a user might want to differentiate."""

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
