"""The cases that are repeated under other readings, for the matrix of claims."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from paper_repro.harness.reporting.columns import Row
from paper_repro.harness.reporting.readings import (
    CELL_SIZE,
    EXTENSION,
    NITSCHE,
    OURS,
    SHRUNKEN,
    Reading,
)
from paper_repro.harness.reporting.schema import Table
from paper_repro.harness.running.cases import Case, Sweep

Keys = Callable[[Sweep, Sequence[Reading]], list[Row]]

_CHEAP = (OURS, CELL_SIZE, NITSCHE, SHRUNKEN, EXTENSION)

# Its errors are not noise, and it is not one of many close minima: so 1% in any of them shows.
_ISOLATED_MINIMUM = {"penalty": "linear", "alpha": 20.0, "start": "shrunken", "n": 16}


def of_patch_test(sweep: Sweep, readings: Sequence[Reading] = _CHEAP) -> list[Row]:
    """The paper's coarsest mesh, and a coarser one for the claim that refining helps (3.6)."""
    keys = [method | {"n": 16} for method in sweep.under(*_other(readings))]
    if sweep.quick:
        return [key for key in keys if key == _ISOLATED_MINIMUM]
    large = [m for m in sweep.under(*readings) if m["penalty"] == "quadratic" and m["alpha"] >= 80]
    return keys + [method | {"n": 8} for method in large]


def of_smooth_problem(sweep: Sweep, readings: Sequence[Reading] = _CHEAP) -> list[Row]:
    """The coarsest two meshes on which our reading has the verdicts of the finest two."""
    meshes = () if sweep.quick else (8, 16)
    return [method | {"n": n} for n in meshes for method in sweep.under(*_other(readings))]


def cases_under(
    readings: Sequence[Reading], sweep: Sweep, table: Table, compute: Callable[..., Row], keys: Keys
) -> Iterator[Case]:
    """For a command of its own, whose quick run has one method under every reading."""
    for key in keys(replace(sweep, quick=False), readings):
        if not sweep.quick or (key["penalty"], key["alpha"]) == ("quadratic", 20):
            yield Case(table, compute, key)


def _other(readings: Sequence[Reading]) -> list[Reading]:
    """For the meshes on which the main table has ours."""
    return [reading for reading in readings if reading != OURS]
