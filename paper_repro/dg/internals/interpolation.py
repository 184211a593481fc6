"""This module interpolates without leaving its operands to Python's garbage collector."""

import firedrake as fd
from ufl.core.expr import Expr


def interpolate_into(target: fd.Function, expression: Expr) -> fd.Function:
    """Do what `target.interpolate(expression)` does, and return `target`. The call is collective.

    Firedrake leaves two reference cycles: from the operator to its cached interpolator and back,
    and from the target to its cached subfunctions and back. They would keep the functions alive
    until a full collection, which may be hundreds of solves away.
    """
    operator = fd.interpolate(expression, target.function_space())
    fd.assemble(operator, tensor=target)
    vars(operator).pop("_interpolator", None)
    vars(target).pop("subfunctions", None)
    return target
