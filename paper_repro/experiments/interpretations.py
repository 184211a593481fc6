"""This script repeats Section 5 on its full meshes, under the two alternatives that matter most.

With "cell size", h_e is the mean diameter of the triangles beside an edge. That is the choice in
the first author's code for an earlier paper, which docs/readings.md cites. With "interpolated
data", the boundary values are replaced by their piecewise linear interpolant.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from paper_repro.experiments import (
    figures,
    manufactured_p2,
    manufactured_p4,
    patch_compression,
    patch_tension,
)
from paper_repro.experiments.claims import CLAIMS
from paper_repro.harness.reporting.readings import FULL_CELL_SIZE, ON_FULL_MESHES
from paper_repro.harness.running.experiment import Case, Experiment, Sweep

_SCRIPTS = (patch_tension, patch_compression, manufactured_p2, manufactured_p4)
_REPEATED = [
    *((rerun, script, script.TABLE) for rerun in ON_FULL_MESHES for script in _SCRIPTS),
    (FULL_CELL_SIZE, patch_tension, patch_tension.AREA_RATIOS),
]


def cases(sweep: Sweep) -> Iterator[Case]:
    """Yield the cases of the four scripts' own tables, under each of the two interpretations."""
    if sweep.quick:
        sweep = replace(sweep, alpha=(160.0,))
    for rerun, script, table in _REPEATED:
        for case in script.cases(sweep):
            if case.table == table.name:
                compute = partial(case.compute, **rerun.reading.changes)
                yield Case(rerun.table(table), compute, case.key)


EXPERIMENT = Experiment(
    "interpretations",
    "Section 5 with the cell's diameter, and with interpolated data",
    cases,
    tables=[rerun.table(table) for rerun, _, table in _REPEATED],
    figures=(figures.FIGURE_1_CELL_SIZE, figures.FIGURE_2_CELL_SIZE),
    claims=CLAIMS,
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
