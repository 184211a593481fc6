"""This module defines the estimated error of a result, and the limits that make it accurate.

The package `accuracy` computes the estimate, and docs/accuracy.md explains it.
"""

import math
from dataclasses import dataclass, field

import firedrake as fd

LIMITS = {"u": 0.02, "energy": 0.2, "stress": 0.2}
"""A result is accurate if none of its relative errors is above these limits.

They are a convention. The energy is then right to about 4%, which is the square of its limit.
"""
LIMITS_IN_WORDS = (
    "an error of at most {u:.0%} in u, {energy:.0%} in the energy norm and {stress:.0%} in the "
    "stress"
).format(**LIMITS)


@dataclass(frozen=True)
class ErrorEstimate:
    """This holds the estimated relative errors of a result u. It prints as a phrase.

    The errors are distances from a reference solution v of a higher degree on the same mesh. They
    are not bounds, and at a singularity they tend to be too small. docs/accuracy.md defines them.

    Attributes:
        u: ‖u - v‖ / ‖v - m‖ in L², where m is the constant or the rigid motion nearest to v.
        energy: The error in the energy norm, or in the natural distance for p ≠ 2.
        by_cell: A piecewise constant `Function` with each cell's part of `energy`. The squares of
            its values add up to the square of `energy`. If a load jumps inside a cell, the error
            that this causes in other cells is counted in that cell.
        failure: None, or the reason why there is no estimate. All the errors are then infinite.
        stress: The error of the stress in L². It is NaN in a checkpoint of format 3 or older.
    """

    u: float
    energy: float
    by_cell: fd.Function = field(compare=False, repr=False)
    failure: str | None = None
    stress: float = math.nan
    # The reference solution, if it is continuous. The bounds on the minimum use it too.
    _reference: fd.Function | None = field(default=None, compare=False, repr=False)

    @classmethod
    def failed(cls, mesh: fd.MeshGeometry, cause: str) -> "ErrorEstimate":
        """Return an estimate with infinite errors, whose `failure` is `cause`."""
        by_cell = new_by_cell(mesh)
        by_cell.dat.data[:] = math.inf
        return cls(math.inf, math.inf, by_cell, cause, math.inf)

    @property
    def largest(self) -> float:
        """This is the larger of the errors in u and in the energy norm, which `accuracy` limits."""
        return max(self.u, self.energy)

    @property
    def excess(self) -> float:
        """This is the largest ratio of an error to its limit."""
        return float(max(getattr(self, name) / limit for name, limit in LIMITS.items()))

    @property
    def is_accurate(self) -> bool:
        """This is true if u is within 2%, and the energy norm and the stress are within 20%."""
        return self.excess <= 1

    def __str__(self) -> str:
        if self.failure:
            return f"unknown, since {self.failure}"
        if math.isnan(self.stress):
            return f"{self.u:.2g} in u and {self.energy:.2g} in the energy norm"
        return (
            f"{self.u:.2g} in u, {self.energy:.2g} in the energy norm and {self.stress:.2g} in "
            "the stress"
        )


def new_by_cell(mesh: fd.MeshGeometry) -> fd.Function:
    """Return a zero function to be filled as `ErrorEstimate.by_cell`."""
    return fd.Function(fd.FunctionSpace(mesh, "DG", 0), name="error")


class AccuracyWarning(UserWarning):
    """This warning says that a result may be far from the true minimiser.

    `minimise` and `follow` issue it if the estimated error is above its limits or could not be
    computed, and the degree is fixed, by you or by a penalty other than "local". With an automatic
    degree they raise an `AccuracyError` instead. Under MPI, rank 0 shows the warning.
    """
