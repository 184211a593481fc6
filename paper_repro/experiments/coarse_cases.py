"""This module chooses the cases of Section 5 that are repeated under other interpretations.

There are many interpretations, so each gets only the coarsest meshes that can test the claims. A
case is given by its key, which holds the penalty, α, the mesh size n and the changed choices.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from paper_repro.harness.reporting.readings import (
    CELL_SIZE,
    EXTENSION,
    NITSCHE,
    OURS,
    SHRUNKEN,
    Reading,
)
from paper_repro.harness.reporting.schema import Row, Table
from paper_repro.harness.running.experiment import Case, Sweep

CaseKeys = Callable[[Sweep, Sequence[Reading]], list[Row]]
"""The type of `of_patch_test` and `of_smooth_problem`."""

_BY_NEWTON = (OURS, CELL_SIZE, NITSCHE, SHRUNKEN, EXTENSION)
"""These interpretations are cheap enough for the four scripts to compute them themselves."""

# The quick check has this one coarse case. It ends in a collapsed minimum whose errors are large,
# and no other minimum is near. So the check notices a change of 1% in any reported quantity.
_ISOLATED_MINIMUM = {"penalty": "linear", "alpha": 20.0, "start": "shrunken", "n": 16}


def of_patch_test(sweep: Sweep, interpretations: Sequence[Reading] = _BY_NEWTON) -> list[Row]:
    """Return the keys of a patch test's coarse cases.

    Every method gets n = 16, which is the paper's coarsest mesh. Penalty (3.6) with α ≥ 80 also
    gets n = 8, because one claim says that refining lowers its errors.
    """
    keys = [method | {"n": 16} for method in sweep.under(*_without_ours(interpretations))]
    if sweep.quick:
        return [key for key in keys if key == _ISOLATED_MINIMUM]
    large = [
        m for m in sweep.under(*interpretations) if m["penalty"] == "quadratic" and m["alpha"] >= 80
    ]
    return keys + [method | {"n": 8} for method in large]


def of_smooth_problem(sweep: Sweep, interpretations: Sequence[Reading] = _BY_NEWTON) -> list[Row]:
    """Return the keys of the coarse cases of a problem with a manufactured solution.

    The meshes are the coarsest pair on which our interpretation has the verdicts of the finest
    pair.
    """
    meshes = () if sweep.quick else (8, 16)
    return [
        method | {"n": n} for n in meshes for method in sweep.under(*_without_ours(interpretations))
    ]


def cases_under(
    interpretations: Sequence[Reading],
    sweep: Sweep,
    table: Table,
    compute: Callable[..., Row],
    keys: CaseKeys,
) -> Iterator[Case]:
    """Yield the coarse cases of one table, for a command that repeats Section 5.

    A quick run of such a command has every interpretation, but only penalty (3.6) at α = 20.
    """
    for key in keys(replace(sweep, quick=False), interpretations):
        if not sweep.quick or (key["penalty"], key["alpha"]) == ("quadratic", 20):
            yield Case(table, compute, key)


def _without_ours(interpretations: Sequence[Reading]) -> list[Reading]:
    """Leave out our own interpretation, for a mesh on which the main table already has it."""
    return [one for one in interpretations if one != OURS]
