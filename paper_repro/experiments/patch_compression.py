"""Section 5, Figure 1 (c, d): does the method find a uniform compression?

The problem is to minimise ∫ |∇y|⁶ on the unit square Ω, with y = y₀ = (x₁, 0.9 x₂) on the boundary.
Its minimiser is y₀. Linear elements can represent y₀, so any error is caused by the method.

The discrete energy (3.3) is minimised over piecewise linear functions y that may jump:

    E_h(y) = Σ_K ∫_K |∇y|⁶  -  Σ_e ∫_e {S(∇y)} : ⟦y ⊗ n⟧  +  α Pen(y),    S(F) = 6 |F|⁴ F.

The sums run over the triangles K and the interior edges e. On an edge, {·} is the mean of the two
sides, ⟦·⟧ is the jump, n is the normal and h_e is the length. The two penalties are

    (3.4)  Pen = (1 + N)^(5/6) J^(1/6),
    (3.6)  Pen = (1 + N^(2/3)) J^(1/3),

    N = Σ_K ∫_K |∇y|⁶ + Σ_e ∫_e |⟦y⟧|⁶ / h_e⁵,
    J = Σ_e ∫_e |⟦y⟧|⁶ / h_e⁵ + ∫_∂Ω |y - y₀|⁶ / h_e⁵.

With d = y - y₀, the two errors are

    ‖d‖ in L¹       = ∫ |d|,
    |d| in W^(1,1)  = Σ_K ∫_K |∇d| + Σ_e ∫_e |⟦d⟧|.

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
    patch_errors,
    solve,
)
from paper_repro.harness.reporting.readings import READING_COLUMNS, Reading
from paper_repro.harness.reporting.schema import Row, Table
from paper_repro.harness.running.experiment import Case, Experiment, Sweep
from paper_repro.installation import firedrake as fd

if TYPE_CHECKING:
    from ufl.core.expr import Expr

# The problem

EXACT_ENERGY = (1 + 0.9**2) ** 3  # W(∇y₀)


@cache_last
def problem_on(n: int, boundary_data: str = "exact") -> tuple[dg.Problem, Expr]:
    """Return problem (5.1) on a mesh of 4 n² triangles, and its minimiser y₀."""
    mesh = fd.UnitSquareMesh(n, n, diagonal="crossed")
    x = fd.SpatialCoordinate(mesh)
    y0 = fd.as_vector([x[0], 0.9 * x[1]])
    data = boundary_values(y0, mesh, boundary_data)
    return dg.Problem(mesh, dg.power_density(6), growth=6, dirichlet={"on_boundary": data}), y0


# What is measured


def errors(
    n: int, penalty: PenaltyOrNone, alpha: float, scheme: Scheme = "projected", **choices: str
) -> Row:
    """Solve one case and return its row. The `choices` are those of an interpretation."""
    interpretation = Reading(**choices)
    problem, y0 = problem_on(n, interpretation.boundary_data)
    ending = solve(problem, penalty, alpha, interpretation, scheme)
    setting = {"triangles": 4 * n * n, "exact_energy": EXACT_ENERGY}
    return ending.row() | setting | patch_errors(ending, y0)


# The tables

TABLE = Table(
    "patch_compression",
    f"Compression, with $W = |F|^6$ and $W(F_0) = {EXACT_ENERGY:.6f}$: Figure 1 (c, d)",
    keys=(columns.PENALTY, *READING_COLUMNS, columns.N, columns.ALPHA),
    values=columns.PATCH_VALUES,
    tolerance=columns.patch_test,
    may_run_off=columns.runs_off_by_chance,
)
READINGS = TABLE.variant("compression_readings", "Compression under other interpretations")


def cases(sweep: Sweep) -> Iterator[Case]:
    """Yield the cases of the figure, and then the coarse ones under other interpretations."""
    meshes = sweep.mesh_sizes(full=(16, 24, 32), quick=(16,))
    for n in meshes:
        for method in sweep.methods():
            yield Case(TABLE, errors, method | {"n": n})
    yield Case(READINGS, errors, sweep.continuous() | {"n": meshes[0]})
    for key in coarse_cases.of_patch_test(sweep):
        yield Case(READINGS, errors, key)


EXPERIMENT = Experiment(
    "patch_compression",
    "Figure 1 (c, d)",
    cases,
    tables=(TABLE, READINGS),
    figures=(figures.FIGURE_1,),
    claims=claims.PATCH_CLAIMS,
    has_sweep_flags=True,
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
