"""This script repeats Section 5 on coarse meshes, under every remaining combination of choices.

The four scripts and other_solvers.py have the interpretations in `ALTERNATIVES`, and this one has
all others. Conjugate gradients get only the patch tests, since the smooth problems would take them
an hour.
"""

from collections.abc import Iterator
from dataclasses import replace

from paper_repro.experiments.claims import CLAIMS
from paper_repro.experiments.coarse_cases import cases_under, of_patch_test
from paper_repro.experiments.other_solvers import SECTION_5
from paper_repro.harness.reporting.readings import ALTERNATIVES, COMBINATIONS
from paper_repro.harness.running.experiment import Case, Experiment, Sweep

_REPEATED = [
    (replace(table.variant(f"{table.name}_combinations", title), layout=None), compute, keys)
    for title, table, compute, keys in SECTION_5
]


def cases(sweep: Sweep) -> Iterator[Case]:
    interpretations = [one for one in COMBINATIONS if one not in ALTERNATIVES]
    by_newton = [one for one in interpretations if one.solver != "ncg"]
    for table, compute, keys in _REPEATED:
        affordable = interpretations if keys is of_patch_test else by_newton
        yield from cases_under(affordable, sweep, table, compute, keys)


EXPERIMENT = Experiment(
    "combinations",
    "Section 5 under every combination of the open choices",
    cases,
    tables=[table for table, _, _ in _REPEATED],
    claims=CLAIMS,
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
