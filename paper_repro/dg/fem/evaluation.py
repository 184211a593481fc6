"""This module assembles a form once, with kernels that compile faster than those of `assemble`.

For a form that is assembled many times, see `assembly.assemblers`. Everything here is collective.
"""

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.domain import extract_domains

from .. import internals
from .kinds import Reals


def is_plain(form: ufl.Form) -> bool:
    """Return whether the fast assemblers in `internals` can take this form."""
    if not internals.are_usable() or form.empty() or form.base_form_operators():
        return False
    # Our loops know no layers of an extruded mesh, and no way from one mesh to another.
    meshes = extract_domains(form)
    return len(meshes) == 1 and not meshes[0].extruded


def integral(form: ufl.Form) -> float:
    """Return the value of a functional."""
    if not is_plain(form):
        return float(fd.assemble(form))
    from ..internals.loops import FastVector

    return FastVector(form, None)()


def assembled(form: ufl.Form, diagonal: bool = False) -> fd.Cofunction:
    """Return the vector of a linear form, or the `diagonal` of the matrix of a bilinear form."""
    if not is_plain(form):
        return fd.assemble(form, diagonal=diagonal)
    from ..internals.loops import FastVector

    tensor = fd.Cofunction(form.arguments()[0].function_space().dual())
    FastVector(form, tensor, diagonal=diagonal)()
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
