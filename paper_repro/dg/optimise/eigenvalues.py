"""The lowest eigenpair of H v = λ M v, by Davidson's method.

PETSc has no eigensolver, and SciPy's run on one rank. With a factorisation of H as its
preconditioner this is Lanczos's method on the inverse, and it also works with multigrid.
"""

from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from ..common.failure import Failure, Status
from ..common.rounding import LAST_DIGITS

Operator = Callable[[PETSc.Vec], PETSc.Vec]
"""Returns a new vector."""

_MOST_STEPS = 500
_LARGEST_BASIS, _KEPT = 20, 4
_SETTLED = 1e-12  # of the eigenvalue: the vector then has about half these digits


def lowest_eigenpair(
    H: Operator, M: Operator, precondition: Operator, start: PETSc.Vec
) -> tuple[float, PETSc.Vec]:
    """Within the range of `precondition`, and with v · M v = 1."""
    basis: list[PETSc.Vec] = []
    images: list[PETSc.Vec] = []
    lowest, vector, residual = np.inf, start, M(start)
    for _ in range(_MOST_STEPS):
        if (new := _orthonormal(precondition(residual), basis, M)) is None:
            return lowest, vector
        basis.append(new)
        images.append(H(new))
        values, weights = np.linalg.eigh([[v.dot(image) for v in basis] for image in images])
        gain, lowest = lowest - values[0], float(values[0])
        vector = _combined(basis, weights[:, 0])
        if gain <= _SETTLED * abs(lowest) + LAST_DIGITS * abs(values[:2]).max():
            return lowest, vector
        residual = _combined(images, weights[:, 0]) - M(vector) * lowest
        if len(basis) == _LARGEST_BASIS:
            basis, images = (
                [_combined(old, w) for w in weights.T[:_KEPT]] for old in (basis, images)
            )
    raise Failure(Status.MAX_ITERATIONS, f"the eigenvalue did not settle in {_MOST_STEPS} steps")


def _orthonormal(vector: PETSc.Vec, basis: list[PETSc.Vec], M: Operator) -> PETSc.Vec | None:
    """None if only rounding is left of it."""
    before = vector.norm()
    for _ in range(2):  # the first pass may cancel most of its digits
        weighted = M(vector)
        for other in basis:
            vector.axpy(-other.dot(weighted), other)
    if vector.norm() <= LAST_DIGITS * before:
        return None
    return vector / np.sqrt(vector.dot(M(vector)))


def _combined(vectors: list[PETSc.Vec], weights: NDArray[np.float64]) -> PETSc.Vec:
    total = vectors[0] * 0.0
    total.maxpy(weights, vectors)
    return total
