"""What users give as data and as functions of the unknown, checked and turned into UFL."""

from collections.abc import Callable

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from ..fem.kinds import Data
from .coefficients import with_operators_assembled


def as_expression(name: str, value: Data, mesh: fd.MeshGeometry) -> Expr:
    """Numbers become `Constant`s, so that a new value compiles nothing."""
    if not isinstance(value, ufl.core.expr.Expr):
        parts = value if isinstance(value, list | tuple) else [value]
        if any(isinstance(part, ufl.core.expr.Expr) for part in parts):
            value = ufl.as_vector(value)
        else:
            try:
                numbers = np.asarray(value, dtype=float)
            except (TypeError, ValueError):
                raise TypeError(
                    f"{name} must be a number, a tuple or a UFL expression, not {value!r}"
                ) from None
            if not np.isfinite(numbers).all():
                raise ValueError(f"{name} must be finite, not {value!r}")
            value = fd.Constant(numbers)
    if isinstance(value, ufl.classes.Zero):
        return fd.Constant(np.zeros(value.ufl_shape))
    value = with_operators_assembled(name, value)
    _check_domain(name, value, mesh)
    return value


def number_in(constant: fd.Constant) -> float:
    """`float` would evaluate it as an expression, which takes longer than a small assembly."""
    return float(constant.values()[0])


def _check_domain(name: str, expression: Expr, mesh: fd.MeshGeometry) -> None:
    if any(domain is not mesh for domain in extract_domains(expression)):
        raise ValueError(f"{name} is defined on another mesh than the problem's")


def as_scalar(
    name: str, function: Callable[[Expr], Expr], what: str, argument: ufl.Coefficient
) -> Expr:
    """The value of a density or a potential. `what` is the word for its `argument`."""
    try:
        value = ufl.as_ufl(function(argument))
    except Exception as error:
        raise ValueError(
            f"{name} fails on a {what} of shape {argument.ufl_shape}, "
            f"which follows from the shape of the data: {error}"
        ) from error
    if value.ufl_shape or value.ufl_free_indices:
        raise ValueError(f"{name} must return a scalar, not shape {value.ufl_shape}")
    if argument not in extract_coefficients(value):
        raise ValueError(f"{name} does not depend on the {what}")
    value = with_operators_assembled(name, value)
    _check_domain(name, value, argument.ufl_function_space().ufl_domain())
    return value
