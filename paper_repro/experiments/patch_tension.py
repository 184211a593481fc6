"""Section 5, Figures 1 (a, b) and 2: does the method find a uniform stretch?

The problem is to minimise ∫ |∇y|⁴ on the unit square Ω, with y = y₀ = (x₁, 1.1 x₂) on the boundary.
Its minimiser is y₀. Linear elements can represent y₀, so any error is caused by the method.

The discrete energy (3.3) is minimised over piecewise linear functions y that may jump:

    E_h(y) = Σ_K ∫_K |∇y|⁴  -  Σ_e ∫_e {S(∇y)} : ⟦y ⊗ n⟧  +  α Pen(y),    S(F) = 4 |F|² F.

The sums run over the triangles K and the interior edges e. On an edge, {·} is the mean of the two
sides, ⟦·⟧ is the jump, n is the normal and h_e is the length. The two penalties are

    (3.4)  Pen = (1 + N)^(3/4) J^(1/4),
    (3.6)  Pen = (1 + N^(1/2)) J^(1/2),

    N = Σ_K ∫_K |∇y|⁴ + Σ_e ∫_e |⟦y⟧|⁴ / h_e³,
    J = Σ_e ∫_e |⟦y⟧|⁴ / h_e³ + ∫_∂Ω |y - y₀|⁴ / h_e³.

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
    by_triangle,
    cache_last,
    patch_errors,
    solve,
)
from paper_repro.harness.reporting.readings import READING_COLUMNS, Reading
from paper_repro.harness.reporting.schema import STATUS, STOPPED_AT, Column, Row, Table, words
from paper_repro.harness.running.experiment import CONTINUOUS, Case, Experiment, Sweep
from paper_repro.installation import firedrake as fd

if TYPE_CHECKING:
    from ufl.core.expr import Expr

# The problem

EXACT_ENERGY = (1 + 1.1**2) ** 2  # W(∇y₀)


@cache_last
def problem_on(n: int, boundary_data: str = "exact") -> tuple[dg.Problem, Expr]:
    """Return problem (5.1) on a mesh of 4 n² triangles, and its minimiser y₀."""
    mesh = fd.UnitSquareMesh(n, n, diagonal="crossed")
    x = fd.SpatialCoordinate(mesh)
    y0 = fd.as_vector([x[0], 1.1 * x[1]])
    data = boundary_values(y0, mesh, boundary_data)
    return dg.Problem(mesh, dg.power_density(4), growth=4, dirichlet={"on_boundary": data}), y0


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


def area_ratios(
    panel: str, n: int, penalty: PenaltyOrNone, alpha: float, **choices: str
) -> list[Row]:
    """Return det ∇y in each triangle, for Figure 2. Its panel (d) shows the interpolant of y₀."""
    interpretation = Reading(**choices)
    problem, y0 = problem_on(n, interpretation.boundary_data)
    if panel == "d":
        y = fd.Function(fd.VectorFunctionSpace(problem.mesh, "DG", 1)).interpolate(y0)
        return by_triangle(fd.det(fd.grad(y)), problem.mesh, "det", {"status": "converged"})
    ending = solve(problem, penalty, alpha, interpretation)
    if not ending.has_values:
        return [ending.row() | {"cell": 0}]
    return by_triangle(fd.det(fd.grad(ending.result.u)), problem.mesh, "det", ending.row())


# The tables

TABLE = Table(
    "patch_tension",
    f"Tension, with $W = |F|^4$ and $W(F_0) = {EXACT_ENERGY:.6f}$: Figure 1 (a, b)",
    keys=(columns.PENALTY, *READING_COLUMNS, columns.N, columns.ALPHA),
    values=columns.PATCH_VALUES,
    tolerance=columns.patch_test,
)
READINGS = TABLE.variant("tension_readings", "Tension under other interpretations")
AREA_RATIOS = Table(
    "area_ratios",
    "Area ratio of each triangle in tension: Figure 2",
    keys=(
        Column("panel", "Panel", words=words(*"abcd")),
        columns.PENALTY,
        *READING_COLUMNS,
        columns.ALPHA,
        columns.N,
        Column("cell", "Triangle", int),
    ),
    values=(STATUS, *columns.CORNERS, Column("det", "det"), STOPPED_AT),
    tolerance=columns.patch_test,
    layout=None,
    rows_in_case=lambda key: 4 * key["n"] ** 2,
)
# The methods of the four panels of Figure 2, as its caption gives them.
PANELS: dict[str, Row] = {
    "a": {"penalty": "quadratic", "alpha": 20.0},
    "b": {"penalty": "quadratic", "alpha": 160.0},
    "c": {"penalty": "linear", "alpha": 20.0},
    "d": CONTINUOUS,
}


def cases(sweep: Sweep) -> Iterator[Case]:
    """Yield the cases of the figures, and then the coarse ones under other interpretations."""
    meshes = sweep.mesh_sizes(full=(16, 24, 32), quick=(16,))
    for n in meshes:
        for method in sweep.methods():
            yield Case(TABLE, errors, method | {"n": n})
    for panel, method in PANELS.items():
        key = {"panel": panel, **method, **sweep.reading.changes, "n": meshes[0]}
        yield Case(AREA_RATIOS, area_ratios, key)
    yield Case(READINGS, errors, sweep.continuous() | {"n": meshes[0]})
    for key in coarse_cases.of_patch_test(sweep):
        yield Case(READINGS, errors, key)


EXPERIMENT = Experiment(
    "patch_tension",
    "Figures 1 (a, b) and 2",
    cases,
    tables=(TABLE, READINGS, AREA_RATIOS),
    figures=(figures.FIGURE_1, figures.FIGURE_2),
    claims=claims.PATCH_CLAIMS,
    has_sweep_flags=True,
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
