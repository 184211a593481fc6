"""Outcome."""

import math
from typing import NamedTuple

LIMITS = {"u": 0.02, "energy": 0.2, "stress": 0.2, "reaction": 0.04}


class Outcome(NamedTuple):
    family: str
    status: str
    """It is "converged", "inaccurate" for an `AccuracyError`, or the status of a failed solve."""
    degree: int
    errors: dict[str, float]
    """The true relative errors. There are none if the independent solve has failed."""
    estimates: dict[str, float]

    @property
    def has_raised(self) -> bool:
        return self.status != "converged"

    @property
    def is_needless(self) -> bool:
        """Whether the call has raised, though its best result is not known to be inaccurate."""
        return self.has_raised and (self.status != "inaccurate" or self.excess <= 1)

    @property
    def excess(self) -> float:
        """The largest ratio of a true error to its limit. An error that is NaN is infinite."""
        ratios = [error / LIMITS[name] for name, error in self.errors.items() if name in LIMITS]
        return max((math.inf if math.isnan(ratio) else ratio for ratio in ratios), default=0.0)
