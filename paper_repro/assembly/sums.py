"""A penalty that is a function of the sums N and J, as the paper's are."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..method.functional import Functional
from ..method.penalties import GlobalPenalty
from ..method.stability import volume
from .assemblers import scalar


class PenaltyPart:
    """`value`, with its `slopes` and `curvature` in (N, J), is that of the last update."""

    def __init__(self, functional: Functional, penalty: GlobalPenalty) -> None:
        self._functional, self._penalty = functional, penalty
        self._sums = [scalar(form) for form in functional.sums]

    def update(self, smoothing: float) -> None:
        cells, interior, boundary = (total() for total in self._sums)
        offsets = self._facet_volumes * smoothing**self._penalty.p if smoothing else np.zeros(2)
        self._cells, self._jumps = cells, interior + boundary
        self.value, self.slopes, self.curvature = self._penalty.derivatives(
            cells + max(interior - offsets[0], 0.0), self._jumps, offsets.sum()
        )

    def mean_jump(self) -> float:
        """The L^p mean of |⟦u⟧| / h_e."""
        return self._mean(self._jumps, self._facet_volumes.sum())

    def mean_gradient(self) -> float:
        """The L^p mean of |∇u|."""
        return self._mean(self._cells, self._volume)

    def _mean(self, integral: float, size: float) -> float:
        return float((integral / size) ** (1 / self._penalty.p)) if size else 0.0

    @cached_property
    def _volume(self) -> float:
        return volume(self._functional.problem.mesh)

    @cached_property
    def _facet_volumes(self) -> NDArray[np.float64]:
        """Σ h_e |e| over the interior and over the Dirichlet facets."""
        facets = self._functional.facets
        forms = (facets.interior(lambda *_: 1), facets.boundary(lambda *_: 1))
        return np.array([scalar(form)() for form in forms])
