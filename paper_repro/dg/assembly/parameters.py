"""This module defines the parameters of the discrete energy that a solve varies."""

from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

Cells = NDArray[np.bool_]
"""A mask of this rank's cells, in the order of a piecewise constant function."""


@dataclass(frozen=True, eq=False)
class Parameters:
    """The parameters of an `Energy`. Changing them compiles nothing.

    Attributes:
        alpha: The factor α of the penalty.
        smoothing: The regularisation ε. It smooths the moduli of the jumps in a global penalty,
            such as the paper's. Without such a penalty, it smooths the density's singularities.
        log_floor: The argument below which logarithms in a potential are continued by parabolas.
        load_factor: The factor of the loads. As it goes from 0 to 1, the boundary values also
            move from those of `origin` to the data.
        origin: The state from which load stepping sets out. None stands for zero.
        cells: The cells in which the density and the potentials count. None stands for all.
    """

    alpha: float = 1.0
    smoothing: float = 0.0
    log_floor: float = 0.0
    load_factor: float = 1.0
    origin: PETSc.Vec | None = None
    cells: Cells | None = None
