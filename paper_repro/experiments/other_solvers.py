"""This script repeats the four experiments of Section 5 on coarse meshes, with two other solvers.

One is Newton's method without our continuation. The other is the method of nonlinear conjugate
gradients, which we take to be the paper's kind of algorithm. It takes a hundred times as long as
our solver, and so these cases have a command of their own.
"""

from collections.abc import Iterator

from paper_repro.experiments import (
    manufactured_p2,
    manufactured_p4,
    patch_compression,
    patch_tension,
)
from paper_repro.experiments.claims import CLAIMS
from paper_repro.experiments.coarse_cases import cases_under, of_patch_test, of_smooth_problem
from paper_repro.harness.reporting.readings import NCG, NCG_FROM_EXTENSION, PLAIN_NEWTON
from paper_repro.harness.running.experiment import Case, Experiment, Sweep

# For each experiment, this lists a title, its table, the function that computes a row, and the
# function that chooses its coarse cases.
SECTION_5 = (
    ("Tension", patch_tension.TABLE, patch_tension.errors, of_patch_test),
    ("Compression", patch_compression.TABLE, patch_compression.errors, of_patch_test),
    ("The case $p = 2$", manufactured_p2.TABLE, manufactured_p2.error, of_smooth_problem),
    ("The case $p = 4$", manufactured_p4.TABLE, manufactured_p4.error, of_smooth_problem),
)
_REPEATED = [
    (table.variant(f"{table.name}_solvers", f"{title}, by other solvers"), compute, keys)
    for title, table, compute, keys in SECTION_5
]


def cases(sweep: Sweep) -> Iterator[Case]:
    for table, compute, keys in _REPEATED:
        yield from cases_under((PLAIN_NEWTON, NCG, NCG_FROM_EXTENSION), sweep, table, compute, keys)


EXPERIMENT = Experiment(
    "other_solvers",
    "Section 5 by plain Newton and by conjugate gradients",
    cases,
    tables=[table for table, _, _ in _REPEATED],
    claims=CLAIMS,
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
