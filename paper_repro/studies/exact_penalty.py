"""This study asks whether (3.4) is an exact penalty.

A penalty is exact if a finite α already gives the minimiser in continuous elements. The energy is ∫
(|∇u|^p + 10 u) on an L-shape with u = 0 on the boundary, so that all jumps can vanish.
"""

from __future__ import annotations

from collections.abc import Iterator

import paper_repro as dg
from paper_repro.dg.method.settings import PenaltyName
from paper_repro.experiments import columns
from paper_repro.experiments.solving import solve_from
from paper_repro.harness.reporting.schema import (
    STATUS,
    STOPPED_AT,
    Column,
    Row,
    Table,
    Tables,
    Tolerance,
)
from paper_repro.harness.reporting.verdicts import (
    OUR_CHECKS,
    Control,
    Finding,
    claim,
    finding,
    rows_of,
)
from paper_repro.harness.running.experiment import ALPHAS, PENALTIES, Case, Experiment, Sweep
from paper_repro.studies.l_shape import mesh_of

# A smaller relative distance is the solver's noise, and counts as zero. The criterion states it.
_NEGLIGIBLE_DISTANCE = 1e-8


def distance(p: int, penalty: PenaltyName, alpha: float) -> Row:
    """Solve one case, and return its relative distance to the minimiser in continuous elements.

    The initial guess is u = 0, so that the solver knows nothing of that minimiser.
    """
    problem = dg.Problem(mesh_of(3), dg.power_density(p), p, {"on_boundary": 0}, load=-10)
    method = dg.Method("projected", 1, penalty, alpha, "penalty")
    ending = solve_from(0, problem, method)
    row = ending.row()
    if ending.has_values:
        continuous = dg.minimise(problem, dg.Method("conforming", 1), estimate=False).u
        difference = dg.broken_norm(ending.result.u - continuous, p)
        row["distance"] = difference / dg.broken_norm(continuous, p)
    return row


def _tolerance(row: Row, column: Column) -> Tolerance:
    has_many_minima = row["penalty"] == "quadratic" and row["p"] > 2
    return Tolerance(0.3 if has_many_minima else 1e-5, _NEGLIGIBLE_DISTANCE)


GROWTH = Column("p", "$p$", int)
DISTANCE = Column("distance", "Distance", style=".2e", is_error=True)
TABLE = Table(
    "exact_penalty",
    "Relative distance to the minimiser in continuous elements, in the broken $W^{1,p}$ norm",
    keys=(GROWTH, columns.PENALTY, columns.ALPHA),
    values=(STATUS, DISTANCE, STOPPED_AT),
    tolerance=_tolerance,
)


def cases(sweep: Sweep) -> Iterator[Case]:
    for p in (2,) if sweep.quick else (2, 4):
        for penalty in PENALTIES:
            for alpha in (5.0, *ALPHAS):
                yield Case(TABLE, distance, {"p": p, "penalty": penalty, "alpha": alpha})


@claim(
    OUR_CHECKS,
    "Penalty (3.4)",
    "Once α is large enough, (3.4) returns the minimiser in continuous elements; (3.6) does not.",
    "For α from 40 to 320, the relative distance is below $10^{-8}$ with (3.4), and above "
    "$10^{-4}$ with (3.6).",
    "exact_penalty",
    hindsight="We first began at α = 20, which gave the verdict partly: there the energy with "
    "(3.6) and $p = 4$ is unbounded on this mesh.",
    remark="This needs boundary values that the elements can represent. Else the jumps on the "
    "boundary cannot vanish, and a large α raises the error, as in Tables 1 and 2.",
    control=Control("The two penalties change places.", None, {"exact": "quadratic"}),
)
def linear_is_exact_penalty(tables: Tables, exact: str = "linear") -> Finding:
    return finding(
        (row for row in rows_of(tables, TABLE.name) if row["alpha"] >= 40),
        lambda row: (
            row["distance"] < _NEGLIGIBLE_DISTANCE
            if row["penalty"] == exact
            else row["distance"] > 1e-4
        ),
        [GROWTH, columns.PENALTY, columns.ALPHA],
        [DISTANCE],
    )


EXPERIMENT = Experiment(
    "exact_penalty",
    "(3.4) against continuous elements",
    cases,
    tables=(TABLE,),
    claims=(linear_is_exact_penalty,),
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
