"""This study compares all schemes on the manufactured problem with p = 4.

Every DG scheme has the library's default penalty here, and not one of the paper's.
"""

from __future__ import annotations

from collections.abc import Iterator

import paper_repro as dg
from paper_repro.dg.method.settings import SCHEMES, Scheme
from paper_repro.experiments import columns
from paper_repro.experiments.manufactured_p4 import problem_on
from paper_repro.experiments.solving import solve_with_stable_alpha, w12_error
from paper_repro.harness.reporting.schema import (
    STATUS,
    STOPPED_AT,
    Column,
    Row,
    Table,
    Tables,
    always,
    has_minimiser,
    words,
)
from paper_repro.harness.reporting.verdicts import (
    OUR_CHECKS,
    Control,
    Finding,
    claim,
    finding,
    finest,
    need,
    rows_of,
    series,
)
from paper_repro.harness.running.experiment import Case, Experiment, Sweep


def error(scheme: Scheme, degree: int, n: int) -> Row:
    """Solve one case, and return its row with the error, the unknowns and the Newton steps."""
    problem, y0 = problem_on(n)
    # The direct solver makes the numbers of Newton steps comparable between the meshes.
    ending = solve_with_stable_alpha(problem, dg.Method(scheme, degree), linear_solver="direct")
    row = ending.row() | {"h": 1 / n, "unknowns": ending.result.u.function_space().dim()}
    return row | w12_error(ending, y0)


SCHEME = Column("scheme", "Scheme", words=words(*SCHEMES))
TABLE = Table(
    "schemes",
    "All schemes on the manufactured problem with $p = 4$, with the default penalty",
    keys=(SCHEME, columns.DEGREE, columns.N),
    values=(
        columns.H,
        Column("unknowns", "Unknowns", int, is_required=always),
        STATUS,
        Column("iterations", "Steps", int),
        columns.W12_ERROR,
        columns.ORDER,
        STOPPED_AT,
    ),
)


def cases(sweep: Sweep) -> Iterator[Case]:
    for n in sweep.mesh_sizes(full=(8, 16, 32), quick=(8,)):
        for degree in (1,) if sweep.quick else (1, 2):
            for scheme in SCHEMES:
                yield Case(TABLE, error, {"scheme": scheme, "degree": degree, "n": n})


@claim(
    OUR_CHECKS,
    "The schemes of Section 2",
    "The paper's two energies are as accurate as the known consistent schemes.",
    "On the finest mesh, `projected` and `averaged` have at most 1.1 times the least error of any "
    "scheme. All have our own penalty.",
    "schemes",
    control=Control("The test is applied to `jumps_only`.", None, {"schemes": ("jumps_only",)}),
)
def schemes_agree(tables: Tables, schemes: tuple[str, ...] = ("projected", "averaged")) -> Finding:
    rows = []
    for rivals in series(finest(rows_of(tables, "schemes"), "scheme", "degree"), "degree"):
        least = min(row["w12_error"] for row in need(filter(has_minimiser, rivals)))
        rows += [r | {"least": least} for r in rivals if r["scheme"] in schemes]
    return finding(
        rows,
        lambda row: row["w12_error"] <= 1.1 * row["least"],
        [columns.DEGREE, SCHEME],
        [columns.W12_ERROR, Column("least", "Least of all", style=".3e")],
    )


EXPERIMENT = Experiment(
    "schemes", "all schemes side by side", cases, tables=(TABLE,), claims=(schemes_agree,)
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
