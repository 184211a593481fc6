"""The results of `assemble` and `interpolate`, from kernels that compile faster."""

from collections.abc import Collection

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.algorithms.analysis import extract_base_form_operators
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from .. import internals
from .kinds import Reals


def is_plain(form: ufl.Form) -> bool:
    """Whether `internals` can assemble it."""
    is_ordinary = not form.empty() and not form.base_form_operators()
    return internals.are_usable() and is_ordinary and _is_one_plain_mesh(extract_domains(form))


def _is_one_plain_mesh(meshes: Collection[fd.MeshGeometry]) -> bool:
    """Our loops know no layers of an extruded mesh, and no way from one mesh to another."""
    return len(meshes) == 1 and not any(mesh.extruded for mesh in meshes)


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


def ranges(function: fd.Function, entries: NDArray[np.intp] | None = None) -> Reals:
    """Return the greatest less the least nodal value of each component, over all ranks.

    If `entries` are given, only these unknowns of this rank count. A component without any gets -∞.
    """
    values = function.dat.data_ro.reshape(-1, function.function_space().block_size)
    counts = np.full(values.shape, entries is None)
    if entries is not None:
        counts.flat[entries] = True
    ends = [(sign * values).max(axis=0, initial=-np.inf, where=counts) for sign in (1, -1)]
    return np.array(np.max(function.comm.allgather(ends), axis=0).sum(axis=0))


def interpolate(target: fd.Function, expression: Expr) -> fd.Function:
    """Returns `target`."""
    is_here = _is_one_plain_mesh({target.function_space().mesh(), *extract_domains(expression)})
    if not (internals.are_usable() and is_here) or extract_base_form_operators(expression):
        return target.interpolate(expression)
    from ..internals.interpolation import interpolate_into

    interpolate_into(target, expression)
    return target
