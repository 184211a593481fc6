"""This module checks a user's data and functions of the unknown, and turns them into UFL.

Each argument `name` is the word by which an error message refers to the value.
"""

from collections.abc import Callable, Mapping

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients, extract_type
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from ..common.arguments import POINT_FORCE, PRESSURE, required_arguments
from ..fem.kinds import Data
from .coefficients import with_operators_assembled


def as_expression(name: str, value: Data, mesh: fd.MeshGeometry) -> Expr:
    """Return a number, a tuple or an expression on `mesh` as a UFL expression.

    Numbers become `Constant`s, so that another value needs no new kernel. The call is collective if
    `value` contains a symbolic `interpolate(...)`.
    """
    if not isinstance(value, ufl.core.expr.Expr):
        parts = value if isinstance(value, list | tuple) else [value]
        if any(isinstance(part, ufl.core.expr.Expr) for part in parts):
            value = ufl.as_vector(value)
        else:
            try:
                numbers = np.asarray(value, dtype=float)
            except (TypeError, ValueError):
                raise TypeError(
                    f"{name} must be a number, a tuple or a UFL expression, not {value!r:.40}"
                ) from None
            if not np.isfinite(numbers).all():
                raise ValueError(f"{name} must be finite, not {value!r:.40}")
            value = fd.Constant(numbers)
    if isinstance(value, ufl.classes.Zero):
        return fd.Constant(np.zeros(value.ufl_shape))
    value = with_operators_assembled(name, value)
    _check_domain(name, value, mesh)
    return value


def as_boundary_values(name: str, value: Data, mesh: fd.MeshGeometry) -> Expr:
    """Return the data of a support as a UFL expression, which must have a value at each node."""
    values = as_expression(name, value, mesh)
    if extract_type(values, ufl.classes.GeometricFacetQuantity):
        raise ValueError(
            f"{name} may not contain FacetNormal or FacetArea, which jump where facets meet: "
            "write the normal in the coordinates, as x / sqrt(dot(x, x)) for a circle"
        )
    return values


def as_load(name: str, value: Data, mesh: fd.MeshGeometry) -> Expr:
    """Return a load or a traction as a UFL expression. Point and follower forces are refused."""
    meshes = extract_domains(value) if isinstance(value, Expr) else ()
    is_at_points = any(other.topological_dimension == 0 for other in meshes)
    if is_at_points or isinstance(value, Mapping | ufl.Form | fd.Cofunction):
        kind = "lives on points" if is_at_points else f"is a {type(value).__name__}"
        raise TypeError(
            f"{name} must be a force for each volume or area, but {kind}. {POINT_FORCE}"
        )
    if callable(value) and not isinstance(value, Expr):
        hint = f". {PRESSURE}" * name.startswith("traction")
        raise TypeError(f"{name} must be a dead load, and no function of u{hint}")
    return as_expression(name, value, mesh)


def number_in(constant: fd.Constant) -> float:
    """Return the value of a scalar `Constant`. `float` would take longer than a small assembly."""
    return float(constant.values()[0])


def _check_domain(name: str, expression: Expr, mesh: fd.MeshGeometry) -> None:
    if any(domain is not mesh for domain in extract_domains(expression)):
        raise ValueError(f"{name} is defined on another mesh than the problem's")


def takes_u(density: Callable[..., Expr]) -> bool:
    """Return whether `density` is W(F, u) and not W(F), or raise a `TypeError` if it is neither.

    An argument with a default is not u, since `lambda F, mu=mu` only binds a value.
    """
    if isinstance(density, Expr) or not callable(density):
        raise TypeError("density must be a function of the gradient: lambda F: inner(F, F)")
    names = required_arguments(density)
    if len(names) > 2 or (len(names) == 2 and (names[0] == "u" or names[1] in ("x", "X"))):
        raise TypeError(
            "density takes the gradient and then perhaps u, as in lambda F, u: ..., and not "
            f"({', '.join(names)}). For the position, use SpatialCoordinate(mesh) inside it"
        )
    return len(names) == 2


def has_gradient_of(u: ufl.Coefficient, expression: Expr) -> bool:
    """Return whether `expression` contains a spatial derivative of `u`."""
    gradients = extract_type(expand_derivatives(expression), ufl.classes.Grad)
    return any(u in extract_coefficients(node) for node in gradients)


def explained(error: Exception) -> str:
    """Return the message for an `error` that a user's function raised on UFL expressions."""
    if "__float__" in str(error):
        return "they are symbols, so it needs Firedrake's sqrt, exp and the like, and not math's"
    return str(error)


def require_scalar(name: str, value: Expr | ufl.Form) -> None:
    if not isinstance(value, Expr):
        raise ValueError(f"{name} must return an integrand, without a measure such as dx or dS")
    if value.ufl_shape or value.ufl_free_indices:
        raise ValueError(f"{name} must return a scalar, not shape {value.ufl_shape}")


def as_scalar(
    name: str, function: Callable[..., Expr], what: str, argument: ufl.Coefficient, *u: Expr
) -> Expr:
    """Return a density or a potential at symbolic arguments, checked to be a scalar.

    `what` is the word for the first `argument`, on which the value must depend. A density in u also
    gets `u`.
    """
    try:
        value = ufl.as_ufl(function(argument, *u))
    except Exception as error:
        also = "".join(f" and a u of shape {one.ufl_shape}" for one in u)
        raise ValueError(
            f"{name} fails on a {what} of shape {argument.ufl_shape}{also}, "
            f"which follows from the shape of the data: {explained(error)}"
        ) from error
    require_scalar(name, value)
    if argument not in extract_coefficients(value):
        raise ValueError(f"{name} does not depend on the {what}" + ", its first argument" * len(u))
    value = with_operators_assembled(name, value)
    _check_domain(name, value, argument.ufl_function_space().ufl_domain())
    return value
