"""A penalty that is a function of the sums N and J, as the paper's are."""

from functools import cached_property

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from ..method.functional import Functional
from ..method.global_penalty import GlobalPenalty
from ..method.stability import volume
from .assemblers import Assembler, scalar

_SMALL_JUMP, _SMALL_SUM = 1e-4, 1e-30  # at which the orders are measured; the first over h_e
_SAME_ORDER = 1e-3


class PenaltyPart:
    """`value`, with its `slopes` and `curvature` in (N, J), is that of the last update."""

    def __init__(self, functional: Functional, penalty: GlobalPenalty) -> None:
        self._functional, self._penalty = functional, penalty
        self._sums = [scalar(form) for form in (penalty.cells, penalty.interior, penalty.boundary)]
        self._own = None if penalty.own is None else scalar(penalty.own)

    def update(self, smoothing: float) -> None:
        cells, interior, boundary = (total() for total in self._sums)
        offsets = self._facet_volumes * smoothing**self._penalty.p if smoothing else np.zeros(2)
        self._cells, self._jumps = cells, interior + boundary
        J, J_continuous = self._jumps, offsets.sum()
        if self._own:
            J, J_continuous = self._own(), smoothing and self._without_jumps(smoothing)
        self.value, self.slopes, self.curvature = self._penalty.total.derivatives(
            cells + max(interior - offsets[0], 0.0), J, J_continuous
        )

    def mean_jump(self) -> float:
        """The L^p mean of |⟦u⟧| / h_e."""
        return self._mean(self._jumps, self._facet_volumes.sum())

    def mean_gradient(self) -> float:
        """The L^p mean of |∇u|."""
        return self._mean(self._cells, self._volume)

    # How it vanishes with the jumps.

    @property
    def is_quadratic(self) -> bool:
        """Like the usual penalty, and so it has a second derivative there."""
        return bool(np.allclose(self._orders, (2, 1), rtol=0, atol=_SAME_ORDER))

    @property
    def has_kink(self) -> bool:
        """More slowly than their square, as (3.4) does."""
        return not np.prod(self._orders) > 2 - _SAME_ORDER

    @property
    def has_sharp_facets(self) -> bool:
        """Whether a user's own integrand does that, so that single facets may close."""
        return self._own is not None and not self._orders[0] > 2 - _SAME_ORDER

    @cached_property
    def _orders(self) -> tuple[float, float]:
        """That of J in the jumps, and that of Pen in J."""
        of_facet, floor = self._penalty.p, 0.0
        with np.errstate(all="ignore"):
            if self._own:
                floor, low, high = (self._without_jumps(k * _SMALL_JUMP) for k in (0, 1, 2))
                of_facet = np.log2(np.divide(high - floor, low - floor))
            total = self._penalty.total
            low, high = (total.derivatives(1.0, floor + k * _SMALL_SUM)[1][1] for k in (1, 2))
            return of_facet, 1 + np.log2(np.divide(high, low))

    def _without_jumps(self, smoothing: float) -> float:
        constant, assemble = self._continuous
        constant.assign(smoothing)
        return assemble()

    @cached_property
    def _continuous(self) -> tuple[fd.Constant, Assembler[float]]:
        smoothing = fd.Constant(0.0)
        return smoothing, scalar(self._penalty.without_jumps(smoothing))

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
