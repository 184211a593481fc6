"""This module defines what the sweep records of one problem, and when that is accurate.

It must not load Firedrake, because sweep.py imports it before it forks its workers.
"""

import math
from typing import NamedTuple

# A result is accurate if its true relative errors are within these limits. The default of
# `minimise` aims at the first three. The error of a reaction is about the square of that in the
# energy norm, which gives the fourth.
LIMITS = {"u": 0.02, "energy": 0.2, "stress": 0.2, "reaction": 0.04}


class Outcome(NamedTuple):
    """An `Outcome` describes what `minimise` did with one problem of the sweep.

    Attributes:
        family: The kind of problem, by which the table is grouped.
        status: "converged", "inaccurate" for an `AccuracyError`, or the status of a failed solve.
        degree: The degree of the result, or of the best result if the call has raised.
        errors: The true relative errors by name. There are none if the reference solve has
            failed or is inverted, and the result is then unchecked.
        estimates: The library's own estimates of those errors.
    """

    family: str
    status: str
    degree: int
    errors: dict[str, float]
    estimates: dict[str, float]

    @property
    def has_raised(self) -> bool:
        return self.status != "converged"

    @property
    def is_needless(self) -> bool:
        """Return whether the call has raised, though its best result may have been accurate."""
        return self.has_raised and (self.status != "inaccurate" or self.excess <= 1)

    @property
    def excess(self) -> float:
        """Return the largest ratio of a true error to its limit. NaN counts as infinite."""
        ratios = [error / LIMITS[name] for name, error in self.errors.items() if name in LIMITS]
        return max((math.inf if math.isnan(ratio) else ratio for ratio in ratios), default=0.0)
