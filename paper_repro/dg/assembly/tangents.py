"""D²W at one sample, integrated over each cell."""

import math
from collections.abc import Sequence

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl import Form
from ufl.core.expr import Expr

from ..fem.spaces import modal_space, nodes_by_cell
from .assemblers import Vector

Tangents = NDArray[np.float64]
"""D²W as a square matrix, for each cell of this rank."""

BATCH = 4096  # cells at a time, so that copies stay small
ROUNDING = 1e-13  # what a few operations lose, with a margin


class TangentMoments:
    """Against the modal basis of a `degree`. D²W is taken in all entries of the `variables`."""

    def __init__(self, energy: Form, variables: Sequence[fd.Function], degree: int) -> None:
        self._entries = sum(math.prod(variable.ufl_shape) for variable in variables)
        self._space = modal_space(variables[0].function_space().mesh(), degree, (self._entries,))
        self._nodes = nodes_by_cell(self._space)
        # One direction at a time: a kernel for all of D²W takes far longer to compile.
        self._direction = fd.Constant(np.zeros(self._entries))
        slope = _derivative(energy, variables, self._direction)
        self._row = Vector(_derivative(slope, variables, fd.TestFunction(self._space)), self._space)

    def by_cell(self) -> NDArray[np.float64]:
        """Return the moments of D²W, with the shape (cells, basis functions, entries, entries)."""
        rows = np.empty((self._entries, *self._nodes.shape, self._entries))
        for row, unit in zip(rows, np.eye(self._entries), strict=True):
            self._direction.assign(unit)
            values = self._row.values().reshape(-1, self._entries)
            np.take(values, self._nodes, axis=0, out=row, mode="clip")  # "raise" would copy
        return rows.transpose(1, 2, 0, 3)


def _derivative(form: Form, variables: Sequence[fd.Function], direction: Expr) -> Form:
    """`direction` is a vector that lists the entries of one variable after the other."""
    entries, total = iter(direction), 0
    for variable in variables:
        part = np.empty(variable.ufl_shape, dtype=object)
        for index in np.ndindex(part.shape):
            part[index] = next(entries)
        total += ufl.derivative(form, variable, ufl.as_tensor(part.tolist()))
    return total


def are_semidefinite(tangents: Tangents) -> bool:
    identity = np.eye(tangents.shape[-1])
    for batch in np.array_split(tangents, 1 + len(tangents) // BATCH):
        margin = ROUNDING * np.abs(np.einsum("cii->c", batch)) + np.finfo(float).tiny
        try:
            np.linalg.cholesky(batch + margin[:, None, None] * identity)
        except np.linalg.LinAlgError:
            return False
    return True
