"""Firedrake's interpolation, with kernels that compile faster, and only once."""

import firedrake as fd
from firedrake.interpolation import _build_interpolation_callables
from pyop2 import op2
from ufl.core.expr import Expr

from .compiling import compiled, in_haste
from .kernels import SplitKernel


def interpolate_into(target: fd.Function, expression: Expr) -> None:
    """For an expression on the mesh of `target`."""
    symbolic = fd.interpolate(expression, target.function_space())
    with in_haste():
        steps = _build_interpolation_callables(symbolic, target.dat, op2.WRITE)
    for step in steps:
        if isinstance(step, op2.Parloop):
            kernel = SplitKernel(step.local_kernel, step.global_kernel.arguments, subset=False)
            step = op2.Parloop(kernel, step.iterset, step.arguments)
            compiled(step)
        step()
