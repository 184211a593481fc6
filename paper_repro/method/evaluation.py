"""The results of `assemble` and `interpolate`, from kernels that compile faster."""

import firedrake as fd
import ufl
from ufl.algorithms.analysis import extract_base_form_operators
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from .. import internals


def is_plain(form: ufl.Form) -> bool:
    """Whether `internals` can assemble it."""
    return internals.are_usable() and not form.empty() and not form.base_form_operators()


def integral(form: ufl.Form) -> float:
    if not is_plain(form):
        return float(fd.assemble(form))
    from ..internals.loops import KeptVector

    return KeptVector(form, None)()


def assembled(form: ufl.Form, diagonal: bool = False) -> fd.Cofunction:
    """A linear form, or the `diagonal` of a bilinear one."""
    if not is_plain(form):
        return fd.assemble(form, diagonal=diagonal)
    from ..internals.loops import KeptVector

    tensor = fd.Cofunction(form.arguments()[0].function_space().dual())
    KeptVector(form, tensor, diagonal=diagonal)()
    return tensor


def interpolate(target: fd.Function, expression: Expr) -> fd.Function:
    """Returns `target`."""
    is_here = all(mesh is target.function_space().mesh() for mesh in extract_domains(expression))
    if not (internals.are_usable() and is_here) or extract_base_form_operators(expression):
        return target.interpolate(expression)
    from ..internals.interpolation import interpolate_into

    interpolate_into(target, expression)
    return target
