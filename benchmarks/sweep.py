"""This script runs `minimise(problem)` on seeded problems, and checks each result's true error.

The arguments are the first seed and the one after the last, by default 3600 and 4320. The sweep
fails if a result is more than twice beyond a limit, or if too many calls raise needlessly.
docs/accuracy.md has its table. Each seed runs in a serial process, by these modules:

    sweep_problems.py    draws the problem, on a mesh from sweep_meshes.py
    sweep_reference.py   solves it in plain Firedrake, if it has no closed form
    sweep_judge.py       measures the true errors of the library's result
    sweep_outcome.py     compares those errors with their limits
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from common import header, line
from sweep_outcome import LIMITS, Outcome

MARGIN = 2.0
"""An error may exceed its limit by this factor, since the library only estimates it."""
MOST_RAISES = 0.02
"""At most this share of the calls may raise needlessly. The value is our own choice."""
SINGULAR = ("corner", "checkerboard")
"""In these families the gradient is unbounded, so that no degree may suffice on the given mesh."""
SEEDS = (3600, 4320)
"""The default seeds are one whole period of the families."""


def judged(seed: int) -> Outcome:
    # Only a worker may load Firedrake, since a process that has started MPI cannot fork.
    from sweep_judge import judge

    return judge(seed)


def complaint(outcomes: list[Outcome]) -> str | None:
    """Return why the sweep fails, or None. An unchecked result is no fault of the library."""
    if not (checked := [o for o in outcomes if o.errors and not o.has_raised]):
        return "no result was checked"
    if wrong := sum(outcome.excess > MARGIN for outcome in checked):
        return f"{wrong} of {len(checked)} results are more than twice beyond a limit"
    regular = [outcome for outcome in outcomes if outcome.family not in SINGULAR]
    if (raised := sum(o.is_needless for o in regular)) > MOST_RAISES * len(regular):
        return f"{raised} of {len(regular)} calls raise needlessly outside the singular families"
    return None


def summarise(name: str, outcomes: list[Outcome]) -> None:
    """Print one row of the table, for these outcomes."""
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
    """Print the table with a row for each family, and the totals that it leaves out."""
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
    first, end = map(int, sys.argv[1:] or SEEDS)
    with ProcessPoolExecutor() as workers:
        found = list(workers.map(judged, range(first, end)))
    if found:
        tabulate(found)
    sys.exit(complaint(found))
