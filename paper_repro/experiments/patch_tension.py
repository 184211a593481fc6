"""Section 5, Figures 1 (a, b) and 2: does the method find a uniform stretch?

The boundary of the unit square is stretched by 10%, and the energy is ∫ |∇y|⁴. Its minimiser is
the same stretch everywhere, which linear elements can represent: any error is the method's.

patch_figures.py draws the figures from the tables, and patch_claims.py judges the claims.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import paper_repro as dg
from paper_repro.experiments import coarse_cases, columns, patch_claims, patch_figures
from paper_repro.experiments.solving import by_triangle, extremes, kept, solve
from paper_repro.installation import firedrake as fd
from paper_repro.reporting.columns import STATUS, STOPPED_AT, Column, Row, words
from paper_repro.reporting.readings import READING_COLUMNS, Reading
from paper_repro.reporting.schema import Table
from paper_repro.running.cases import CONTINUOUS, Case, Sweep
from paper_repro.running.experiment import Experiment

if TYPE_CHECKING:
    from ufl.core.expr import Expr

# The problem

EXACT_ENERGY = (1 + 1.1**2) ** 2  # W(∇y₀)


@kept
def problem_on(n: int) -> tuple[dg.Problem, Expr]:
    """(5.1) on 4 n² triangles, and its minimiser y₀."""
    mesh = fd.UnitSquareMesh(n, n, diagonal="crossed")
    x = fd.SpatialCoordinate(mesh)
    y0 = fd.as_vector([x[0], 1.1 * x[1]])
    return dg.Problem(mesh, dg.power_density(4), growth=4, dirichlet={"on_boundary": y0}), y0


# What is measured


def errors(n: int, penalty: str, alpha: float, **reading: str) -> Row:
    problem, y0 = problem_on(n)
    ending = solve(problem, penalty, alpha, Reading(**reading))
    row = ending.row() | {"triangles": 4 * n * n, "exact_energy": EXACT_ENERGY}
    if ending.has_values:
        y, F = ending.result.u, fd.grad(ending.result.u)
        row["l1_error"] = dg.lebesgue_norm(y - y0, 1)
        row["w11_error"] = dg.broken_seminorm(y - y0, 1)
        row["det_min"], row["det_max"] = extremes(fd.det(F), problem.mesh)
        row["largest_gradient"] = extremes(fd.inner(F, F), problem.mesh)[1] ** 0.5
    return row


def area_ratios(panel: str, n: int, penalty: str, alpha: float, **reading: str) -> list[Row]:
    """det ∇y in each triangle, for Figure 2. Its panel (d) shows the interpolant of y₀."""
    problem, y0 = problem_on(n)
    if panel == "d":
        y = fd.Function(fd.VectorFunctionSpace(problem.mesh, "DG", 1)).interpolate(y0)
        return by_triangle(fd.det(fd.grad(y)), problem.mesh, "det", {"status": "converged"})
    ending = solve(problem, penalty, alpha, Reading(**reading))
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
READINGS = TABLE.variant("tension_readings", "Tension under other readings of the paper")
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
PANELS: dict[str, Row] = {
    "a": {"penalty": "quadratic", "alpha": 20.0},
    "b": {"penalty": "quadratic", "alpha": 160.0},
    "c": {"penalty": "linear", "alpha": 20.0},
    "d": CONTINUOUS,
}


def cases(sweep: Sweep) -> Iterator[Case]:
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
    figures=(patch_figures.FIGURE_1, patch_figures.FIGURE_2),
    claims=patch_claims.CLAIMS,
    has_sweep_flags=True,
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
