"""`minimise(problem)` on seeded problems: its estimated error against the true one.

Arguments: the first seed and the one after the last, by default 720 and 1440. It fails if a
solve is refused, if a large error is silent, or if too few estimates are near the truth.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from common import header, line

FACTOR, SHARE = 3.0, 0.95
WARNING = 0.05  # the error from which a warning is due
ROUNDING = 1e-10


class Outcome(NamedTuple):
    family: str
    status: str
    has_warned: bool
    error: float
    """Of u in L², relative. NaN if the independent solve failed."""
    estimate: float
    energy_error: float
    energy_estimate: float

    @property
    def is_checked(self) -> bool:
        return math.isfinite(self.error)

    @property
    def is_near(self) -> bool:
        return are_near(self.error, self.estimate)

    @property
    def is_missed(self) -> bool:
        return self.error > FACTOR * WARNING and not self.has_warned

    @property
    def is_false_alarm(self) -> bool:
        return self.error < WARNING / FACTOR and self.has_warned


def are_near(error: float, estimate: float) -> bool:
    return max(error, estimate) <= max(FACTOR * min(error, estimate), ROUNDING)


def judged(seed: int) -> Outcome:
    from sweep_judge import judge  # in the worker, since a process with MPI cannot fork

    return judge(seed)


def summarise(name: str, outcomes: list[Outcome]) -> None:
    checked = [o for o in outcomes if o.is_checked]
    errors = np.quantile([o.error for o in checked] or [math.nan], (0.5, 1))
    line(
        name,
        len(outcomes),
        len(checked),
        *(f"{error:.2%}" for error in errors),
        sum(o.is_near for o in checked),
        sum(are_near(o.energy_error, o.energy_estimate) for o in checked),
        sum(o.has_warned for o in outcomes),
        sum(o.is_false_alarm for o in checked),
        sum(o.error > WARNING and not o.has_warned for o in checked),
        sum(o.is_missed for o in checked),
    )


def complaint(outcomes: list[Outcome]) -> str | None:
    """Why the sweep fails. An unchecked solve is the fault of the independent one."""
    if refused := sum(outcome.status != "converged" for outcome in outcomes):
        return f"{refused} of {len(outcomes)} solves are refused"
    if not (checked := [outcome for outcome in outcomes if outcome.is_checked]):
        return "no solve was checked"
    if missed := sum(outcome.is_missed for outcome in checked):
        return f"{missed} of {len(checked)} errors are large and silent"
    if (near := sum(outcome.is_near for outcome in checked)) < SHARE * len(checked):
        return f"only {near} of {len(checked)} estimates are within a factor of {FACTOR:g}"
    return None


def tabulate(outcomes: list[Outcome]) -> None:
    errors = ("Median error of u", "Largest", "Estimate of u near", "Of the energy near")
    warnings = ("Warnings", "False alarms", "Silent above 5%", "Above 15%")
    header("Family", "Problems", "Checked", *errors, *warnings)
    for family in sorted({outcome.family for outcome in outcomes}):
        summarise(family, [outcome for outcome in outcomes if outcome.family == family])
    summarise("All", outcomes)
    if far := [outcome for outcome in outcomes if outcome.is_checked and not outcome.is_near]:
        ratios = np.array([outcome.estimate / outcome.error for outcome in far])
        print(f"\nNot near: errors up to {max(outcome.error for outcome in far):.1%}.")
        print(f"{sum(ratios > 1)} too large, by up to {ratios.max():.0f} times.")
        print(f"{sum(ratios < 1)} too small, by up to {1 / ratios.min():.0f} times.")


if __name__ == "__main__":
    first, end = map(int, sys.argv[1:] or (720, 1440))
    with ProcessPoolExecutor() as workers:
        found = list(workers.map(judged, range(first, end)))
    if found:
        tabulate(found)
    sys.exit(complaint(found))
