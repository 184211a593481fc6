"""Section 5, Table 2 and Figure 3 (b): does the error fall like h, for p = 4?

The energy is ∫ |∇y|⁴ - f·y on the unit square, with the load f that makes a smooth y₀ its
minimiser. The paper expects order one.

manufactured_figure.py draws the figure, and manufactured_claims.py judges the claims.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import paper_repro as dg
from paper_repro.experiments import coarse_cases, columns, manufactured_claims, manufactured_figure
from paper_repro.experiments.solving import kept, solve
from paper_repro.installation import firedrake as fd
from paper_repro.reporting.columns import STATUS, STOPPED_AT, Row
from paper_repro.reporting.readings import READING_COLUMNS, Reading
from paper_repro.reporting.schema import Table
from paper_repro.running.cases import Case, Sweep
from paper_repro.running.experiment import Experiment

if TYPE_CHECKING:
    from ufl.core.expr import Expr

# The problem


@kept
def problem_on(n: int) -> tuple[dg.Problem, Expr]:
    """(5.2) on 4 n² triangles, and its minimiser y₀ of (5.3)."""
    mesh = fd.UnitSquareMesh(n, n, diagonal="crossed")
    x = fd.SpatialCoordinate(mesh)
    y0 = fd.as_vector([1.1 * x[0], x[1] + 0.1 * fd.sin(fd.pi * (x[0] + x[1]))])
    W, F = dg.power_density(4), fd.variable(fd.grad(y0))
    load = -fd.div(fd.diff(W(F), F))  # with the sign of (1.1)
    return dg.Problem(mesh, W, growth=4, dirichlet={"on_boundary": y0}, load=load), y0


# What is measured


def error(n: int, penalty: str, alpha: float, **reading: str) -> Row:
    """The table adds the order, from the errors on two meshes."""
    problem, y0 = problem_on(n)
    ending = solve(problem, penalty, alpha, Reading(**reading))
    row = ending.row() | {"h": 1 / n}
    if ending.has_values:
        row["w12_error"] = dg.broken_norm(ending.result.u - y0, 2)
    return row


# The tables

TABLE = Table(
    "manufactured_p4",
    "Table 2: broken $W^{1,2}$ error and experimental order for $p = 4$",
    keys=(columns.PENALTY, *READING_COLUMNS, columns.ALPHA, columns.N),
    values=(columns.H, STATUS, columns.ENERGY, columns.W12_ERROR, columns.ORDER, STOPPED_AT),
    tolerance=columns.many_minima,
    layout="by_mesh",
)
READINGS = TABLE.variant(
    "manufactured_readings", "The case $p = 4$ under other readings of the paper"
)


def cases(sweep: Sweep) -> Iterator[Case]:
    for n in sweep.mesh_sizes(full=(4, 8, 16, 32, 64), quick=(4, 8, 16)):
        for method in (*sweep.methods(), sweep.continuous()):
            yield Case(TABLE, error, method | {"n": n})
    for key in coarse_cases.of_smooth_problem(sweep):
        yield Case(READINGS, error, key)


EXPERIMENT = Experiment(
    "manufactured_p4",
    "Table 2 and Figure 3 (b)",
    cases,
    tables=(TABLE, READINGS),
    figures=(manufactured_figure.FIGURE_3,),
    claims=manufactured_claims.CLAIMS,
    has_sweep_flags=True,
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
