"""Section 4 for a density that satisfies Gårding's inequality, and is far from convex.

It is W = |F|²/2 + (1 + |F|²)^(1/2) + 10 det F. The determinant is linear along rank-one lines, so
the paper's condition on D²W holds with the constant 1, though D²W has eigenvalues below -8.
The scheme is (2.11) with penalty (3.6) at p = 2, as in error_estimates.py.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import paper_repro as dg
from paper_repro.experiments import columns
from paper_repro.experiments.solving import ending_of, energy_of
from paper_repro.installation import firedrake as fd
from paper_repro.reporting.columns import STATUS, STOPPED_AT, Column, Row, has_minimiser
from paper_repro.reporting.schema import Table, Tables
from paper_repro.reporting.verdicts import (
    ANALYSIS,
    OUR_CHECKS,
    Finding,
    claim,
    finding,
    last_refinements,
    need,
    rows_of,
)
from paper_repro.running.cases import Case, Sweep
from paper_repro.running.experiment import Experiment
from paper_repro.studies.error_estimates import (
    CONSTANT,
    OPTIMAL,
    UNIFORM,
    is_optimal,
    stays_positive,
)

if TYPE_CHECKING:
    from ufl.core.expr import Expr

SETTINGS = {
    "printed": "as printed",
    "no_traction": "as printed, no traction",
    "nitsche": "Nitsche",
}


def density(F: Expr) -> Expr:
    return fd.inner(F, F) / 2 + fd.sqrt(1 + fd.inner(F, F)) + 10 * fd.det(F)


def solution(mesh: fd.MeshGeometry, setting: str) -> Expr:
    x, y = fd.SpatialCoordinate(mesh)
    if setting == "no_traction":  # its gradient vanishes on the boundary, and so does the stress
        return (8 * x * (1 - x) * y * (1 - y)) ** 2 * fd.as_vector([1, x - y])
    return fd.as_vector([x + fd.sin(fd.pi * (x + y)) / 2, y + fd.sin(fd.pi * x) * fd.exp(y) / 4])


def measures(setting: str, degree: int, n: int) -> Row:
    """The error, the inf-sup constant, and the residual of the solution's interpolant."""
    from scipy.sparse import eye_array, kron

    from paper_repro.studies import eigenvalues

    mesh = fd.UnitSquareMesh(n, n, diagonal="crossed", comm=fd.COMM_SELF)
    exact = solution(mesh, setting)
    F = fd.variable(fd.grad(exact))
    problem = dg.Problem(mesh, density, 2, {"on_boundary": exact}, -fd.div(fd.diff(density(F), F)))
    boundary = "nitsche" if setting == "nitsche" else "penalty"
    ending = ending_of(problem, dg.Method("averaged", degree, "quadratic", "auto", boundary))
    row = ending.row() | {"h": 1 / n, "alpha": ending.result.method.alpha}
    if not ending.has_values:
        return row

    energy = energy_of(problem, ending.result.method)
    vector_of, component = energy.discretisation.interpolant, energy.discretisation.space.sub(0)
    norm = kron(sum(eigenvalues.broken_products(component.collapse())), eye_array(2)).tocsr()
    jacobian = eigenvalues.as_scipy(energy.hessian(vector_of(ending.result.u)).sparse)
    continuous = fd.Function(fd.VectorFunctionSpace(mesh, "CG", degree)).interpolate(exact)
    return row | {
        "w12_error": dg.broken_norm(ending.result.u - exact),
        "constant": eigenvalues.smallest_modulus(jacobian, norm),
        "consistency": eigenvalues.dual_norm(energy.gradient(vector_of(continuous)), norm),
    }


SETTING = Column("setting", "Boundary", words=SETTINGS)
CONSISTENCY = Column("consistency", "Consistency error", style=".2e", is_error=True)
TABLE = Table(
    "garding",
    "Errors and the inf-sup constant for a density that is only rank-one convex",
    keys=(SETTING, columns.DEGREE, columns.N),
    values=(
        *(columns.H, columns.ALPHA, STATUS, columns.W12_ERROR, columns.ORDER),
        *(CONSISTENCY, CONSTANT, STOPPED_AT),
    ),
)


def cases(sweep: Sweep) -> Iterator[Case]:
    for degree in (1,) if sweep.quick else (1, 2, 3):
        for setting in SETTINGS:
            for n in sweep.mesh_sizes(full=(4, 8, 16), quick=(4, 8)):
                yield Case(TABLE, measures, {"setting": setting, "degree": degree, "n": n})


def _last_steps(tables: Tables, *settings: str) -> list[tuple[Row, Row]]:
    rows = need(row for row in rows_of(tables, TABLE.name) if row["setting"] in settings)
    return last_refinements(rows, "setting", "degree")


@claim(
    ANALYSIS,
    "Section 4",
    "Gårding's inequality suffices for the optimal order, if the consistency error has it.",
    f"{OPTIMAL} The density is only rank-one convex, and the forms are as printed. The solution "
    "has no traction on the boundary, so that they are consistent.",
    "garding",
    remark="Though the density is not convex, its second variation is positive for functions that "
    "vanish on the boundary. We have no test in which that is indefinite too.",
)
def garding_orders(tables: Tables) -> Finding:
    rows = (fine for _, fine in _last_steps(tables, "no_traction"))
    return finding(rows, is_optimal, [columns.DEGREE], [columns.ORDER])


@claim(
    ANALYSIS,
    "Lemma 4.1",
    "Gårding's inequality suffices for the inf-sup condition.",
    f"{UNIFORM} The density is only rank-one convex, and the forms are as printed.",
    "garding",
)
def garding_inf_sup(tables: Tables) -> Finding:
    return stays_positive(_last_steps(tables, "printed", "no_traction"), SETTING)


@claim(
    OUR_CHECKS,
    "Section 4",
    "Above degree 1, the order is optimal exactly where that of the consistency error is.",
    f"{OPTIMAL} That holds for both errors or for neither, with the rank-one convex density.",
    "garding",
)
def consistency_explains_orders(tables: Tables) -> Finding:
    def agrees(row: Row) -> bool:
        return "its_order" in row and is_optimal(row) == is_optimal(
            row | {"order": row["its_order"]}
        )

    steps = [step for step in _last_steps(tables, *SETTINGS) if step[1]["degree"] > 1]
    rows = [
        fine | {"its_order": math.log2(coarse["consistency"] / fine["consistency"])}
        if has_minimiser(coarse) and has_minimiser(fine)
        else fine
        for coarse, fine in need(steps)
    ]
    shown = [columns.ORDER, CONSISTENCY, Column("its_order", "Its order", style=".2f")]
    return finding(rows, agrees, [SETTING, columns.DEGREE], shown)


EXPERIMENT = Experiment(
    "garding",
    "orders and the inf-sup constant without convexity",
    cases,
    tables=(TABLE,),
    claims=(garding_orders, garding_inf_sup, consistency_explains_orders),
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
