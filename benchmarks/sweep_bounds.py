"""This script checks `energy_bounds` on seeded convex problems whose minima are known.

The arguments are the first seed and the one after the last, by default 0 and 120. The script fails
if a minimum lies outside its bounds, or if a problem is refused. sweep_minima.py draws the
problems, and docs/bounds.md has the table.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from common import header, line


class Enclosure(NamedTuple):
    """An `Enclosure` holds the true minimum of one problem, and the library's bounds on it."""

    family: str
    lower: float
    minimum: float
    upper: float
    used_multigrid: bool

    @property
    def holds(self) -> bool:
        return self.lower <= self.minimum <= self.upper


def enclosed(seed: int) -> Enclosure:
    """Solve the problem of this seed, print a line about it, and return its enclosure.

    Every fourth seed asks for the iterative linear solver.
    """
    # Only a worker may load Firedrake, since a process that has started MPI cannot fork.
    from sweep_minima import draw

    from paper_repro import Method, energy_bounds, minimise

    case = draw(seed)
    options = {"linear_solver": "iterative"} if seed % 4 == 3 else {}
    result = minimise(case.problem, Method(degree=case.degree), estimate=False, **options)
    lower, upper = energy_bounds(case.problem, result)
    print(
        f"{seed}: {case.minimum - lower:.1e} below, {upper - case.minimum:.1e} above "
        f"{case.minimum:.3g}: {case.family}, {case.details}, degree {case.degree}, "
        f"{case.problem.mesh.geometric_dimension}D, {case.problem.mesh.num_cells()} cells",
        flush=True,
    )
    return Enclosure(case.family, lower, case.minimum, upper, result.krylov_iterations > 0)


def summarise(name: str, found: list[Enclosure]) -> None:
    """Print one row of the table, with three quantiles of the relative width of the bounds."""
    widths = [(e.upper - e.lower) / abs(e.minimum) for e in found]
    counts = (sum(e.used_multigrid for e in found), sum(e.holds for e in found))
    line(name, len(found), *counts, *(f"{w:.0e}" for w in np.quantile(widths, (0.1, 0.5, 0.9))))


if __name__ == "__main__":
    first, end = map(int, sys.argv[1:] or (0, 120))
    with ProcessPoolExecutor() as workers:
        found = list(workers.map(enclosed, range(first, end)))
    header(
        "Family", "Problems", "By multigrid", "Enclosed", "Width: 10% below", "Median", "90% below"
    )
    for family in sorted({enclosure.family for enclosure in found}):
        summarise(family, [enclosure for enclosure in found if enclosure.family == family])
    summarise("All", found)
    outside = sum(not enclosure.holds for enclosure in found)
    sys.exit(f"{outside} of {len(found)} minima are outside their bounds" if outside else None)
