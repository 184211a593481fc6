"""Run `minimise(problem)` on seeded problems, and compare each result with the true minimiser.

The arguments are the first seed and the one after the last, by default 2880 and 3600. The sweep
fails if a result is more than twice beyond a limit, or if too many calls raise needlessly.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from common import header, line
from sweep_outcome import LIMITS, Outcome

MARGIN = 2.0
MOST_RAISES = 0.02
SINGULAR = ("corner", "checkerboard")
"""The families whose gradient is unbounded, so that no degree may do on the given mesh."""


def judged(seed: int) -> Outcome:
    from sweep_judge import judge  # in the worker, since a process with MPI cannot fork

    return judge(seed)


def complaint(outcomes: list[Outcome]) -> str | None:
    """Say why the sweep fails. An unchecked result is the fault of the independent solve."""
    if not (checked := [o for o in outcomes if o.errors and not o.has_raised]):
        return "no result was checked"
    if wrong := sum(outcome.excess > MARGIN for outcome in checked):
        return f"{wrong} of {len(checked)} results are more than twice beyond a limit"
    regular = [outcome for outcome in outcomes if outcome.family not in SINGULAR]
    if (raised := sum(o.is_needless for o in regular)) > MOST_RAISES * len(regular):
        return f"{raised} of {len(regular)} calls raise needlessly outside the singular families"
    return None


def summarise(name: str, outcomes: list[Outcome]) -> None:
    returned = [outcome for outcome in outcomes if not outcome.has_raised]
    degrees = Counter(min(outcome.degree, 5) for outcome in returned)
    errors = ([o.errors[kind] for o in returned if kind in o.errors] for kind in LIMITS)
    line(
        name,
        len(outcomes),
        len(outcomes) - len(returned),
        sum(outcome.is_needless for outcome in outcomes),
        " / ".join(str(degrees[degree]) for degree in (2, 3, 4, 5)),
        *(f"{max(found):.1%}" if found else "" for found in errors),
        sum(outcome.excess > 1 for outcome in returned),
    )


def tabulate(outcomes: list[Outcome]) -> None:
    errors = ("Largest error of u", "Energy norm", "Stress", "Reaction")
    header(
        "Family",
        "Problems",
        "Raise",
        "Needlessly",
        "Degree 2 / 3 / 4 / above",
        *errors,
        "Beyond a limit",
    )
    for family in sorted({outcome.family for outcome in outcomes}):
        summarise(family, [outcome for outcome in outcomes if outcome.family == family])
    summarise("All", outcomes)
    raised = [outcome for outcome in outcomes if outcome.has_raised]
    print(f"\nThe calls that raise end as {dict(Counter(o.status for o in raised))}.")
    strict = max((o.errors.get("error.u", 0.0) for o in outcomes if not o.has_raised), default=0.0)
    print(f"In the measure of error.u, the largest true error of a result is {strict:.1%}.")
    print(f"{sum(not o.errors and not o.has_raised for o in outcomes)} results are unchecked.")


if __name__ == "__main__":
    first, end = map(int, sys.argv[1:] or (2880, 3600))
    with ProcessPoolExecutor() as workers:
        found = list(workers.map(judged, range(first, end)))
    if found:
        tabulate(found)
    sys.exit(complaint(found))
