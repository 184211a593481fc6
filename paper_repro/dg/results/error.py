"""What a result knows of its own error."""

import math
from dataclasses import dataclass, field

import firedrake as fd

LIMITS = {"u": 0.02, "energy": 0.2, "stress": 0.2}
"""A result is accurate if none of its relative errors is above these."""
LIMITS_IN_WORDS = (
    "an error of at most {u:.0%} in u, {energy:.0%} in the energy norm and {stress:.0%} in the "
    "stress"
).format(**LIMITS)


@dataclass(frozen=True)
class ErrorEstimate:
    """Relative errors, against the true minimiser. They are estimates, and no bounds."""

    u: float
    """In L², relative to what is left of u without its best constant or rigid motion."""
    energy: float
    """In the energy norm, or the natural distance for p ≠ 2."""
    by_cell: fd.Function = field(compare=False, repr=False)
    """Each cell's part of `energy`: the squares add up to its square."""
    failure: str | None = None
    """Why there is no estimate. All its numbers are then infinite."""
    stress: float = math.nan
    """That of `stress`, in L². It is NaN in a checkpoint of format 3 or older."""

    @classmethod
    def failed(cls, mesh: fd.MeshGeometry, cause: str) -> "ErrorEstimate":
        by_cell = new_by_cell(mesh)
        by_cell.dat.data[:] = math.inf
        return cls(math.inf, math.inf, by_cell, cause, math.inf)

    @property
    def largest(self) -> float:
        """The larger of the errors in u and in the energy norm, which `accuracy` bounds."""
        return max(self.u, self.energy)

    @property
    def excess(self) -> float:
        """The largest ratio of an error to its limit."""
        return float(max(getattr(self, name) / limit for name, limit in LIMITS.items()))

    @property
    def is_accurate(self) -> bool:
        """Whether u is within 2%, and the energy norm and the stress are within 20%."""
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
    return fd.Function(fd.FunctionSpace(mesh, "DG", 0), name="error")


class AccuracyWarning(UserWarning):
    """A result may be far from the true minimiser."""
