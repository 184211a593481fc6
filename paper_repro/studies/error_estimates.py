"""This study measures the orders of convergence of Section 4, and its inf-sup constant.

The setting is that of the analysis: scheme (2.11) with penalty (3.6) at p = 2, here for
the nonlinear density W = |F|²/2 + (1 + |F|²)^(1/2).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import paper_repro as dg
from paper_repro.dg.method.settings import Boundary
from paper_repro.display import plots
from paper_repro.experiments import columns
from paper_repro.experiments.solving import energy_of, solve_with_stable_alpha, w12_error
from paper_repro.harness.reporting import drawing
from paper_repro.harness.reporting.schema import STATUS, STOPPED_AT, Column, Row, Table, Tables
from paper_repro.harness.reporting.tables import select
from paper_repro.harness.reporting.verdicts import (
    ANALYSIS,
    OUR_CHECKS,
    Control,
    Finding,
    claim,
    finding,
    finest,
    last_refinements,
    rows_of,
)
from paper_repro.harness.running.experiment import Case, Experiment, Sweep
from paper_repro.installation import firedrake as fd

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from ufl.core.expr import Expr


def _setting(
    mesh: fd.MeshGeometry, boundary: Boundary, degree: int
) -> tuple[dg.Problem, dg.Method, Expr]:
    """Return the problem, the method of Section 4 and the exact solution, on this mesh."""

    def density(F: Expr) -> Expr:
        return fd.inner(F, F) / 2 + fd.sqrt(1 + fd.inner(F, F))

    x = fd.SpatialCoordinate(mesh)
    exact = x[0] + fd.sin(fd.pi * (x[0] + x[1])) / 2
    F = fd.variable(fd.grad(exact))
    load = -fd.div(fd.diff(density(F), F))
    problem = dg.Problem(mesh, density, 2, {"on_boundary": exact}, load)
    return problem, dg.Method("averaged", degree, "quadratic", "auto", boundary), exact


def error(boundary: Boundary, degree: int, n: int) -> Row:
    """Solve one case, and return its row with the error in the broken H¹ norm."""
    problem, method, exact = _setting(fd.UnitSquareMesh(n, n, diagonal="crossed"), boundary, degree)
    ending = solve_with_stable_alpha(problem, method)
    row = ending.row() | {"h": 1 / n, "alpha": ending.result.method.alpha}
    return row | w12_error(ending, exact)


def inf_sup(boundary: Boundary, degree: int, n: int) -> Row:
    """Return the inf-sup constant of the equations, linearised at their discrete solution.

    The Jacobian is symmetric, so the constant is its eigenvalue of least modulus in the broken H¹
    norm.
    """
    from paper_repro.studies.eigenvalues import as_scipy, broken_products, smallest_modulus

    problem, method, _ = _setting(
        fd.UnitSquareMesh(n, n, diagonal="crossed", comm=fd.COMM_SELF), boundary, degree
    )
    result = dg.minimise(problem, method)
    energy = energy_of(problem, result.method)
    hessian = energy.hessian(energy.discretisation.interpolant(result.u))
    norm = sum(broken_products(energy.discretisation.space))
    return {"constant": smallest_modulus(as_scipy(hessian.sparse), norm)}


BOUNDARY = Column("boundary", "Boundary", words={"nitsche": "Nitsche", "penalty": "penalty"})
CONSTANT = Column("constant", "Constant")
ORDERS = Table(
    "orders",
    "Broken $W^{1,2}$ error in the setting of Section 4",
    keys=(BOUNDARY, columns.DEGREE, columns.N),
    values=(columns.H, columns.ALPHA, STATUS, columns.W12_ERROR, columns.ORDER, STOPPED_AT),
)
INF_SUP = Table(
    "inf_sup",
    "Discrete inf-sup constant of the equations linearised at their solution",
    keys=ORDERS.keys,
    values=(CONSTANT,),
)


def cases(sweep: Sweep) -> Iterator[Case]:
    for degree in (1,) if sweep.quick else (1, 2, 3):
        for boundary in BOUNDARY.words:
            for n in sweep.mesh_sizes(full=(4, 8, 16, 32), quick=(4, 8)):
                key = {"boundary": boundary, "degree": degree, "n": n}
                yield Case(ORDERS, error, key)
                yield Case(INF_SUP, inf_sup, key)


def higher_orders(tables: Tables) -> Figure:
    """Draw the error against h at each degree, with Nitsche's term and without it."""
    figure = plots.new_figure(height=3.4)
    titles = {"nitsche": "(a) With Nitsche's term", "penalty": "(b) As printed"}
    colours = plots.colours_for(row["degree"] for row in tables["orders"])
    for boundary, axes in zip(titles, figure.subplots(1, 2, sharey=True), strict=True):
        axes.set_title(titles[boundary])
        rows = select(tables["orders"], boundary=boundary)
        drawing.mesh_axes(axes, rows, r"$\|u_h - u\|_{H^1(\Omega, T_h)}$")
        for level, (degree, colour) in enumerate(colours.items()):
            line = select(rows, degree=degree)
            drawing.draw_series(axes, line, "h", "w12_error", colour, "s--", level)
            if boundary == "nitsche":
                drawing.draw_slope(axes, line, degree)
    handles = [plots.legend_entry(f"degree {q}", c) for q, c in colours.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    return figure


# garding.py and singular.py share these criteria, and the two functions that apply them.
OPTIMAL = "Between the two finest meshes, the order at degree $q$ is at least $q - 0.1$."
UNIFORM = "The last refinement lowers the constant by less than 5%, and leaves it above 0.01."
FLOOR = "We added the floor of 0.01 after one series of the control had passed at a tiny constant."


def is_optimal(row: Row) -> bool:
    """Return whether a row has the order of its degree, as `OPTIMAL` defines that."""
    return bool((row["order"] or 0) >= row["degree"] - 0.1)


def stays_positive(rows: list[Row], *by: Column) -> Finding:
    """Test the inf-sup constant, in each series of meshes that has the same values in `by`."""
    steps = last_refinements(rows, *(column.name for column in by))
    return finding(
        (fine | {"before": coarse["constant"]} for coarse, fine in steps),
        lambda row: row["constant"] > max(0.95 * (row["before"] or math.inf), 0.01),
        by,
        [Column("before", "Before refining"), CONSTANT],
    )


IF_SINGULAR = Control(
    "The linearised problem is singular, as in the counterexample to Lemma 4.1.",
    arguments={"table": "singular_inf_sup", "setting": "symmetric"},
)


def _optimal_orders(tables: Tables, boundary: Boundary) -> Finding:
    rows = finest(rows_of(tables, "orders", boundary=boundary), "degree")
    return finding(rows, is_optimal, [columns.DEGREE], [columns.ORDER])


@claim(
    ANALYSIS,
    "Section 4",
    "The error has the optimal order, with the boundary values imposed as in (3.3).",
    OPTIMAL,
    "orders",
    remark="This case meets the section's conditions on the density, the solution and the domain. "
    "But the proof also takes the consistency error to be of optimal order, and at no degree is "
    "it: the printed forms have no term for the traction on the boundary. Degree 1 passes this "
    "test, but it too loses a logarithmic factor.",
)
def optimal_orders_as_printed(tables: Tables) -> Finding:
    return _optimal_orders(tables, "penalty")


@claim(
    OUR_CHECKS,
    "Our repair of Section 4",
    "The error has the optimal order, if the boundary has Nitsche's consistency term.",
    OPTIMAL,
    "orders",
    control=Control("That term is left out, as in (3.3).", None, {"boundary": "penalty"}),
)
def optimal_orders_nitsche(tables: Tables, boundary: Boundary = "nitsche") -> Finding:
    return _optimal_orders(tables, boundary)


@claim(
    ANALYSIS,
    "Lemma 4.1",
    "For a convex density, the linearised equations satisfy an inf-sup condition uniformly in $h$.",
    f"{UNIFORM} The forms are as printed.",
    "inf_sup",
    hindsight="With meshes up to $n = 16$ the verdict was partly. We then added $n = 32$. " + FLOOR,
    control=IF_SINGULAR,
)
def inf_sup_condition(tables: Tables, table: str = INF_SUP.name, **wanted: str) -> Finding:
    return stays_positive(
        rows_of(tables, table, **(wanted or {"boundary": "penalty"})), columns.DEGREE
    )


EXPERIMENT = Experiment(
    "error_estimates",
    "orders at degrees 1 to 3, and the inf-sup constant",
    cases,
    tables=(ORDERS, INF_SUP),
    figures=[
        drawing.Drawing(
            "orders", "Orders at degrees 1 to 3: not in the paper", ("orders",), higher_orders
        )
    ],
    claims=(optimal_orders_as_printed, optimal_orders_nitsche, inf_sup_condition),
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
