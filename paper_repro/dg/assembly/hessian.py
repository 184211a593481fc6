"""A Hessian that is sparse but for a term of low rank."""

from dataclasses import dataclass, field

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray


@dataclass(frozen=True)
class Hessian:
    """`sparse` + U `core` Uᵀ, where U has the `columns`: two for the paper's penalties, or none.

    The next Hessian of the same discretisation overwrites `sparse`.
    """

    sparse: PETSc.Mat
    columns: list[PETSc.Vec] = field(default_factory=list)
    core: NDArray[np.float64] = field(default_factory=lambda: np.zeros((0, 0)))

    def mult(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.sparse.mult(x, y)
        if self.columns:
            y.maxpy(self.core @ self.project(x), self.columns)

    def project(self, x: PETSc.Vec) -> list[float]:
        """Uᵀx. Not by `mDot`, whose rounding depends on where the vectors lie in memory."""
        return [x.dot(column) for column in self.columns]
