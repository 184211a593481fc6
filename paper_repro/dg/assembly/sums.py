"""This module evaluates a global penalty Pen(N, J), such as (3.4) and (3.6) of the paper.

N is the p-th power of the broken seminorm of u, and J is a sum over the facets that measures the
jumps. `method.global_penalty` defines them. Whatever assembles a sum is collective.
"""

from functools import cached_property

import firedrake as fd
import numpy as np

from ..fem.kinds import Reals
from ..method.functional import Functional
from ..method.global_penalty import GlobalPenalty
from ..method.stability import volume
from .assemblers import Assembler, scalar

# The order of J in the jumps is measured at this value of |⟦u⟧| / h_e. It is an empirical choice:
# small enough for the leading power to dominate, and large enough to survive a subtraction.
_SMALL_JUMP = 1e-4
# The order of Pen in J is measured at this J, where only the leading power is left.
_SMALL_SUM = 1e-30
# A measured order is off by about `_SMALL_JUMP`, so closer orders than this count as equal.
_ORDER_TOLERANCE = 1e-3


class PenaltyPart:
    """The global penalty at the u of the last `update`.

    Attributes:
        value: Pen(N, J), without the factor α.
        slopes: The two first derivatives of Pen by N and J.
        curvature: The 2 × 2 matrix of its second derivatives.
    """

    def __init__(self, functional: Functional, penalty: GlobalPenalty) -> None:
        self._functional, self._penalty = functional, penalty
        self._sums = [scalar(form) for form in (penalty.cells, penalty.interior, penalty.boundary)]
        self._own = None if penalty.own is None else scalar(penalty.own)

    def update(self, smoothing: float) -> None:
        """Assemble N and J at the current u, and evaluate Pen with its derivatives.

        Smoothing makes J positive even for a continuous u. The value of Pen at that J is
        subtracted, so that the penalty still vanishes with the jumps.
        """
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
        """Return the L^p mean of |⟦u⟧| / h_e."""
        return self._mean(self._jumps, self._facet_volumes.sum())

    def mean_gradient(self) -> float:
        """Return the L^p mean of |∇u|."""
        return self._mean(self._cells, self._volume)

    # How fast the penalty vanishes with the jumps.

    @property
    def is_quadratic(self) -> bool:
        """Return whether J is quadratic in small jumps, and Pen is linear in J.

        The usual interior penalty is like this. It has a second derivative where the jumps vanish.
        """
        return bool(np.allclose(self._orders, (2, 1), rtol=0, atol=_ORDER_TOLERANCE))

    @property
    def has_kink(self) -> bool:
        """Return whether Pen vanishes more slowly than the square of the jumps, as (3.4) does."""
        return not np.prod(self._orders) > 2 - _ORDER_TOLERANCE

    @property
    def has_sharp_facets(self) -> bool:
        """Return whether a user's facet integrand vanishes more slowly than the squared jump.

        Then the jump can close on single facets, and the energy has a kink at each of them.
        """
        return self._own is not None and not self._orders[0] > 2 - _ORDER_TOLERANCE

    @cached_property
    def _orders(self) -> tuple[float, float]:
        """Return the exponents a and b with J ~ |⟦u⟧|^a and Pen ~ J^b, for small jumps."""
        of_facet, floor = self._penalty.p, 0.0
        with np.errstate(all="ignore"):
            if self._own:
                floor, low, high = (self._without_jumps(k * _SMALL_JUMP) for k in (0, 1, 2))
                of_facet = np.log2(np.divide(high - floor, low - floor))
            total = self._penalty.total
            low, high = (total.derivatives(1.0, floor + k * _SMALL_SUM)[1][1] for k in (1, 2))
            return of_facet, 1 + np.log2(np.divide(high, low))

    def _without_jumps(self, smoothing: float) -> float:
        """Return the user's own J for a continuous u, at this `smoothing`."""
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
    def _facet_volumes(self) -> Reals:
        """Return Σ h_e |e| over the interior facets, and over the Dirichlet facets."""
        facets = self._functional.facets
        forms = (facets.interior(lambda *_: 1), facets.boundary(lambda *_: 1))
        return np.array([scalar(form)() for form in forms])
