"""This module finds the lowest eigenpair of H v = λ M v by Davidson's method.

PETSc has no eigensolver, and those of SciPy run on one rank. With a factorisation of H as its
preconditioner, Davidson's method is Lanczos's method on the inverse, and it also works with
multigrid. All functions are collective.
"""

from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from ..common.failure import Failure, Status
from ..common.rounding import LAST_DIGITS

Operator = Callable[[PETSc.Vec], PETSc.Vec]
"""An operator is a linear map that returns a new vector."""

# This limit only ends an iteration that does not converge. The value is an empirical choice.
_MOST_STEPS = 500

# The iteration restarts when its basis has this many vectors, which bounds the memory.
_LARGEST_BASIS = 20

# A restart retains this many Ritz vectors, so that close eigenvalues need not be found again.
_RESTART_BASIS = 4

# The iteration ends once a step lowers the eigenvalue by less than this share. The eigenvector
# then has about half as many digits.
_EIGENVALUE_TOLERANCE = 1e-12


def lowest_eigenpair(
    H: Operator, M: Operator, precondition: Operator, start: PETSc.Vec
) -> tuple[float, PETSc.Vec]:
    """Return the lowest eigenvalue λ and its eigenvector v, with v · M v = 1.

    Args:
        H: A symmetric operator, which may be indefinite.
        M: A symmetric positive definite operator.
        precondition: An approximate inverse of H, or of H with a shift. The search stays within its
            range, so it can impose constraints. If that range is {0}, the result is (∞, `start`).
        start: The initial guess, which should have a part along every eigenvector.

    Raises:
        Failure: The iteration has not converged.
    """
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
        # The second term is the rounding of an eigenvalue that is zero, or nearly so.
        if gain <= _EIGENVALUE_TOLERANCE * abs(lowest) + LAST_DIGITS * abs(values[:2]).max():
            return lowest, vector
        residual = _combined(images, weights[:, 0]) - M(vector) * lowest
        if len(basis) == _LARGEST_BASIS:
            basis, images = (
                [_combined(old, w) for w in weights.T[:_RESTART_BASIS]] for old in (basis, images)
            )
    raise Failure(Status.MAX_ITERATIONS, f"the eigenvalue did not settle in {_MOST_STEPS} steps")


def _orthonormal(vector: PETSc.Vec, basis: list[PETSc.Vec], M: Operator) -> PETSc.Vec | None:
    """Make `vector` M-orthonormal to `basis`, and return it, or None if only rounding is left."""
    before = vector.norm()
    for _ in range(2):  # The first pass may cancel most of the digits.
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
