"""The stiffness k of the `local` penalty, from the eigenvalues of D²W in each cell."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# With α = 2, an elastic material of shear modulus μ gets the penalty μ |⟦u⟧|² / h_e.
_OF_SOFTEST = 0.25
_OF_CONCAVITY = 4.0  # for each degree: twice what rubber under pressure needs on the worst mesh
_OF_CONVEXITY = 2.0  # less lets thin cells tilt; more brings back the error of continuous elements
_ROUNDING = 1e-10  # of the largest eigenvalue


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues of D²W, for each cell."""

    convexity: NDArray[np.float64]
    """How far the lowest is above zero. In elasticity, rotations make that 0."""
    concavity: NDArray[np.float64]
    """How far it is below."""
    softest: NDArray[np.float64]
    """The lowest beyond those of rotations, and 0 if that is negative: 2μ in elasticity."""
    hardest: NDArray[np.float64]

    @classmethod
    def of(cls, tangents: NDArray[np.float64], gradient_shape: tuple[int, ...]) -> "Spectrum":
        *components, dimension = gradient_shape
        rotations = dimension * (dimension - 1) // 2 if components == [dimension] else 0
        values = np.linalg.eigvalsh(np.nan_to_num(tangents, nan=0.0, posinf=0.0, neginf=0.0))
        hardest = np.abs(values).max(axis=1)
        lowest = np.where(np.abs(values[:, 0]) > _ROUNDING * hardest, values[:, 0], 0.0)
        return cls(lowest.clip(0), (-lowest).clip(0), values[:, rotations].clip(0), hardest)

    def stiffness(self, degree: int) -> NDArray[np.float64]:
        """The softest modulus keeps cells from turning against each other, and cannot lock.

        A stressed solid is not convex, and could lower its energy by opening gaps at the
        vertices. The concavity makes up for that. Where no motion is soft, nothing can lock.
        """
        lowest = _OF_CONVEXITY * self.convexity + _OF_CONCAVITY * degree * self.concavity
        return _OF_SOFTEST * self.softest + lowest
