"""`minimise(problem)` on seeded problems, each against an independent solution.

Arguments: the first seed and the one after the last, by default 0 and 480.
It fails if a solve is wrong or refused, or if none could be checked.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from common import header, line


class Outcome(NamedTuple):
    family: str
    verdict: str
    """right, wrong, unchecked if the independent solve failed, or the status of our failure."""
    share: float
    """The error over what is allowed."""
    error: float
    """Of u in L², relative."""
    discontinuity: float
    used_multigrid: bool


def judged(seed: int) -> Outcome:
    from sweep_judge import judge  # in the worker, since a process with MPI cannot fork

    return judge(seed)


def summarise(name: str, outcomes: list[Outcome]) -> None:
    counts = [sum(o.verdict == word for o in outcomes) for word in ("right", "wrong", "unchecked")]
    shares = [o.share for o in outcomes]
    line(
        name,
        len(outcomes),
        sum(o.used_multigrid for o in outcomes),
        *counts,
        len(outcomes) - sum(counts),
        *(f"{error:.2%}" for error in np.nanquantile([o.error for o in outcomes], (0.5, 0.9, 1))),
        f"{np.nanmax(shares):.2f}",
        f"{max(o.discontinuity for o in outcomes):.2f}",
    )


def complaint(outcomes: list[Outcome]) -> str | None:
    """Why the sweep fails. An unchecked solve is the fault of the independent one."""
    verdicts = [outcome.verdict for outcome in outcomes]
    if failed := sum(verdict not in ("right", "unchecked") for verdict in verdicts):
        return f"{failed} of {len(verdicts)} solves are wrong or refused"
    return None if "right" in verdicts else "no solve was checked"


def tabulate(outcomes: list[Outcome]) -> None:
    counted = ("Problems", "By multigrid", "Right", "Wrong", "Unchecked", "Refused")
    errors = ("Median error of u", "90% below", "Largest")
    header("Family", *counted, *errors, "Largest share", "Largest discontinuity")
    for family in sorted({outcome.family for outcome in outcomes}):
        summarise(family, [outcome for outcome in outcomes if outcome.family == family])
    summarise("All", outcomes)


if __name__ == "__main__":
    first, end = map(int, sys.argv[1:] or (0, 480))
    with ProcessPoolExecutor() as workers:
        found = list(workers.map(judged, range(first, end)))
    if found:
        tabulate(found)
    sys.exit(complaint(found))
