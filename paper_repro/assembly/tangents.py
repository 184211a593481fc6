"""D²W at one sample, integrated over each cell."""

import math

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl import Form

from ..fem.spaces import modal_space, nodes_by_cell
from .assemblers import Vector

Tangents = NDArray[np.float64]
"""D²W as a square matrix, for each cell of this rank."""

BATCH = 4096  # cells at a time, so that copies stay small
ROUNDING = 1e-13  # what a few operations lose, with a margin


class TangentMoments:
    """Against the modal basis of a `degree`, and at degree 0 the mean."""

    def __init__(self, energy: Form, point: fd.Function, degree: int) -> None:
        mesh, self._shape = point.function_space().mesh(), point.ufl_shape
        self._space = modal_space(mesh, degree, self._shape)
        # One direction at a time: a kernel for all of D²W takes far longer to compile.
        self._direction, test = fd.Constant(np.zeros(self._shape)), fd.TestFunction(self._space)
        slope = ufl.derivative(energy, point, self._direction)
        row = ufl.derivative(slope, point, test if degree else test / ufl.CellVolume(mesh))
        self._row, self._entries = Vector(row, self._space), math.prod(self._shape)

    def write(self, out: Tangents, nodes: NDArray[np.int32] | slice = slice(None)) -> None:
        for index, unit in enumerate(np.eye(self._entries)):
            self._direction.assign(unit.reshape(self._shape))
            out[..., index, :] = self._row.values().reshape(-1, self._entries)[nodes]

    def by_cell(self) -> NDArray[np.float64]:
        """And by basis function."""
        nodes = nodes_by_cell(self._space)
        self.write(moments := np.empty((*nodes.shape, self._entries, self._entries)), nodes)
        return moments


def are_semidefinite(tangents: Tangents) -> bool:
    identity = np.eye(tangents.shape[-1])
    for batch in np.array_split(tangents, 1 + len(tangents) // BATCH):
        margin = ROUNDING * np.abs(np.einsum("cii->c", batch)) + np.finfo(float).tiny
        try:
            np.linalg.cholesky(batch + margin[:, None, None] * identity)
        except np.linalg.LinAlgError:
            return False
    return True
