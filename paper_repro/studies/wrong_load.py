"""This study solves the two smooth problems with the sign of the load reversed, as a control.

The paper subtracts the work of the load in (1.1), and adds it in (5.2). With the wrong sign, y₀ is
not the minimiser. The error then cannot fall, and a test of the order has to fail.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import paper_repro as dg
from paper_repro.dg.method.settings import PenaltyName
from paper_repro.experiments import manufactured_p2, manufactured_p4
from paper_repro.experiments.claims import ORDER_CLAIMS, REVERSED_LOAD
from paper_repro.experiments.solving import solve, w12_error
from paper_repro.harness.reporting.readings import OURS
from paper_repro.harness.reporting.schema import Row
from paper_repro.harness.running.experiment import CONTINUOUS, Case, Experiment, Sweep

SCRIPTS = {2: manufactured_p2, 4: manufactured_p4}
_TABLES = {p: REVERSED_LOAD.table(script.TABLE) for p, script in SCRIPTS.items()}


def error(p: int, penalty: PenaltyName, alpha: float, n: int) -> Row:
    """Solve with the load -f, and return the distance from y₀."""
    right, y0 = SCRIPTS[p].problem_on(n)
    problem = dg.Problem(right.mesh, dg.power_density(p), p, {"on_boundary": y0}, -right.load)
    ending = solve(problem, penalty, alpha, OURS)
    return ending.row() | {"h": 1 / n} | w12_error(ending, y0)


def cases(sweep: Sweep) -> Iterator[Case]:
    for p, table in _TABLES.items():
        for method in (CONTINUOUS, {"penalty": "linear", "alpha": 160.0}):
            for n in sweep.mesh_sizes(full=(8, 16), quick=(8,)):
                yield Case(table, partial(error, p), {**method, "n": n})


EXPERIMENT = Experiment(
    "wrong_load",
    "a control for the tests of the order",
    cases,
    tables=list(_TABLES.values()),
    claims=ORDER_CLAIMS,
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
