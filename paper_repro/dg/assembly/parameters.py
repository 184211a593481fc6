"""All that a solve varies in its energy."""

from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

Cells = NDArray[np.bool_]
"""A choice among this rank's cells."""


@dataclass(frozen=True, eq=False)
class Parameters:
    alpha: float = 1.0
    smoothing: float = 0.0
    """ε: it rounds off the jumps in the paper's penalties, and without those the density's tips."""
    log_floor: float = 0.0
    """Below it, the logarithms in a potential are continued by parabolas."""
    load_factor: float = 1.0
    """It scales the loads, and moves the boundary values from those of `origin` to the data."""
    origin: PETSc.Vec | None = None
    cells: Cells | None = None
    """Those in which the density and the potentials count, if not all."""
