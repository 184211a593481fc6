"""Section 5, Table 2 and Figure 3 (b): does the error fall like h, for p = 4?

The problem is to minimise ∫ (|∇y|⁴ - f·y) on the unit square Ω, with y = y₀ on the boundary. The
load f = -div S(∇y₀) makes y₀ = (1.1 x₁, x₂ + 0.1 sin π(x₁ + x₂)) the minimiser.

The discrete energy (3.3) is minimised over piecewise linear functions y that may jump:

    E_h(y) = Σ_K ∫_K (|∇y|⁴ - f·y)  -  Σ_e ∫_e {S(∇y)} : ⟦y ⊗ n⟧  +  α Pen(y),    S(F) = 4 |F|² F.

The sums run over the triangles K and the interior edges e. On an edge, {·} is the mean of the two
sides, ⟦·⟧ is the jump, n is the normal and h_e is the length. The two penalties are

    (3.4)  Pen = (1 + N)^(3/4) J^(1/4),
    (3.6)  Pen = (1 + N^(1/2)) J^(1/2),

    N = Σ_K ∫_K |∇y|⁴ + Σ_e ∫_e |⟦y⟧|⁴ / h_e³,
    J = Σ_e ∫_e |⟦y⟧|⁴ / h_e³ + ∫_∂Ω |y - y₀|⁴ / h_e³.

With d = y - y₀, the error in the broken W^(1,2) norm is given by

    ‖d‖² = ∫ |d|² + Σ_K ∫_K |∇d|² + Σ_e ∫_e |⟦d⟧|² / h_e.

`solve` in solving.py hands this energy to the library, figures.py draws the results, and claims.py
tests the paper's statements on them. examples/plain_firedrake.py writes the same energy without the
library, and computes a row of this script's table.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import paper_repro as dg
from paper_repro.dg.method.settings import Scheme
from paper_repro.experiments import claims, coarse_cases, columns, figures
from paper_repro.experiments.solving import (
    PenaltyOrNone,
    boundary_values,
    cache_last,
    solve,
    w12_error,
)
from paper_repro.harness.reporting.readings import READING_COLUMNS, Reading
from paper_repro.harness.reporting.schema import STATUS, STOPPED_AT, Row, Table
from paper_repro.harness.running.experiment import Case, Experiment, Sweep
from paper_repro.installation import firedrake as fd

if TYPE_CHECKING:
    from ufl.core.expr import Expr

# The problem


@cache_last
def problem_on(n: int, boundary_data: str = "exact") -> tuple[dg.Problem, Expr]:
    """Return problem (5.2) on a mesh of 4 n² triangles, and its minimiser y₀ of (5.3)."""
    mesh = fd.UnitSquareMesh(n, n, diagonal="crossed")
    x = fd.SpatialCoordinate(mesh)
    y0 = fd.as_vector([1.1 * x[0], x[1] + 0.1 * fd.sin(fd.pi * (x[0] + x[1]))])
    W, F = dg.power_density(4), fd.variable(fd.grad(y0))
    load = -fd.div(fd.diff(W(F), F))  # with the sign of (1.1)
    data = boundary_values(y0, mesh, boundary_data)
    return dg.Problem(mesh, W, growth=4, dirichlet={"on_boundary": data}, load=load), y0


# What is measured


def error(
    n: int, penalty: PenaltyOrNone, alpha: float, scheme: Scheme = "projected", **choices: str
) -> Row:
    """Solve one case and return its row. The `choices` are those of an interpretation.

    The order needs two meshes, so it is added when the table is complete.
    """
    interpretation = Reading(**choices)
    problem, y0 = problem_on(n, interpretation.boundary_data)
    ending = solve(problem, penalty, alpha, interpretation, scheme)
    return ending.row() | {"h": 1 / n} | w12_error(ending, y0)


# The tables

TABLE = Table(
    "manufactured_p4",
    "Table 2: broken $W^{1,2}$ error and experimental order for $p = 4$",
    keys=(columns.PENALTY, *READING_COLUMNS, columns.ALPHA, columns.N),
    values=(columns.H, STATUS, columns.ENERGY, columns.W12_ERROR, columns.ORDER, STOPPED_AT),
    tolerance=columns.many_minima,
    layout="by_mesh",
)
READINGS = TABLE.variant("manufactured_readings", "The case $p = 4$ under other interpretations")


def cases(sweep: Sweep) -> Iterator[Case]:
    """Yield the cases of the table, and then the coarse ones under other interpretations."""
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
    figures=(figures.FIGURE_3,),
    claims=claims.ORDER_CLAIMS,
    has_sweep_flags=True,
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
