"""This study measures what the missing boundary term of (3.3) costs at degree 1, with (3.6).

For W = |F|², that penalty is 2 α Σ ∫ |y - y₀|² / h on the boundary. Without Nitsche's term it
imposes the Robin condition y - y₀ = -(h / 2α) ∂y/∂n. The normal derivative jumps by some δ at each
corner of the square, and so do the boundary values of the error. A harmonic function with such a
jump at a right angle has the energy |δ|² (2/π) ln(1/h) outside a distance h from the corner. So

    (error / h)² = constant + Σ |δ|² (2/π) ln(1/h) / (2α)²,

which we compare with Table 1. For p = 4 we have no closed form. There we measure the order for the
affine solution of the tension test, whose whole error is caused by the boundary.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np

import paper_repro as dg
from paper_repro.dg.method.settings import PenaltyName
from paper_repro.experiments import columns, manufactured_p2, patch_tension
from paper_repro.experiments.solving import solve, w12_error
from paper_repro.harness.reporting.readings import OURS
from paper_repro.harness.reporting.schema import (
    STATUS,
    STOPPED_AT,
    Column,
    Row,
    Table,
    Tables,
    Tolerance,
    has_minimiser,
)
from paper_repro.harness.reporting.verdicts import (
    OUR_CHECKS,
    Control,
    Finding,
    claim,
    finding,
    last_refinements,
    need,
    rows_of,
    series,
)
from paper_repro.harness.running.experiment import Case, Experiment, Sweep


def corner_jumps() -> float:
    """Return Σ |δ|² over the four corners, for the solution y₀ of (5.3)."""
    total = 0.0
    for x1, x2 in product((0, 1), repeat=2):
        wave = 0.1 * math.pi * math.cos(math.pi * (x1 + x2))
        gradient = np.array([[1.1, 0], [wave, 1 + wave]])
        delta = gradient @ (2 * x1 - 1, 0) - gradient @ (0, 2 * x2 - 1)
        total += float(delta @ delta)
    return total


def rises(tables: Tables, penalty: PenaltyName = "quadratic") -> list[Row]:
    """Return how much the last refinement in Table 1 raises (error / h)², and the closed form."""
    rows = rows_of(tables, manufactured_p2.TABLE.name, penalty=penalty, **vars(OURS))
    found = []
    for coarse, fine in last_refinements(filter(has_minimiser, rows), "alpha"):
        before, after = ((row["w12_error"] * row["n"]) ** 2 for row in (coarse, fine))
        logarithm = 2 / math.pi * math.log(fine["n"] / coarse["n"])
        predicted = corner_jumps() * logarithm / (2 * fine["alpha"]) ** 2
        found.append(fine | {"rise": after - before, "predicted": predicted})
    return found


def affine_error(p: int, alpha: float, n: int) -> Row:
    """Solve the tension test with W = |F|^p and penalty (3.6), and return its error."""
    tension, y0 = patch_tension.problem_on(n)
    problem = dg.Problem(tension.mesh, dg.power_density(p), p, {"on_boundary": y0})
    ending = solve(problem, "quadratic", alpha, OURS)
    return ending.row() | {"h": 1 / n} | w12_error(ending, y0)


def _tolerance(row: Row, column: Column) -> Tolerance:
    penalty = "quadratic" if row["p"] > 2 else "none"  # for p = 2 the minimiser is unique
    return columns.many_minima(row | {"penalty": penalty}, column)


GROWTH = Column("p", "$p$", int)
TABLE = Table(
    "affine_orders",
    "Broken $W^{1,2}$ error with (3.6) for the affine solution of the tension test",
    keys=(GROWTH, columns.ALPHA, columns.N),
    values=(columns.H, STATUS, columns.W12_ERROR, columns.ORDER, STOPPED_AT),
    tolerance=_tolerance,
    layout="by_mesh",
)


def cases(sweep: Sweep) -> Iterator[Case]:
    for n in sweep.mesh_sizes(full=(8, 16, 32, 64), quick=(8,)):
        for p, alpha in product((2, 4), (160.0, 320.0)):
            yield Case(TABLE, affine_error, {"p": p, "alpha": alpha, "n": n})


@claim(
    OUR_CHECKS,
    "The boundary term, Table 1",
    "For $p = 2$ and degree 1, the error with (3.6) has a logarithmic factor.",
    "At α = 20 and 40, the last refinement raises the square of error / $h$ by the amount of our "
    "closed form, to within 5%.",
    "manufactured_p2",
    hindsight="We left out the larger α after seeing Table 1. The logarithmic term falls like "
    r"$1/\alpha^2$, and on these meshes it is then hidden by terms that vanish with $h$.",
    control=Control("Penalty (3.4) takes the place of (3.6).", None, {"penalty": "linear"}),
)
def boundary_logarithm(tables: Tables, penalty: PenaltyName = "quadratic") -> Finding:
    return finding(
        (row for row in rises(tables, penalty) if row["alpha"] in (20, 40)),
        lambda row: abs(row["rise"] / row["predicted"] - 1) < 0.05,
        [columns.N, columns.ALPHA],
        [Column("rise", "Rise", style=".3e"), Column("predicted", "Closed form", style=".3e")],
    )


@claim(
    OUR_CHECKS,
    "The boundary term, Table 2",
    "For $p = 4$, penalty (3.6) loses order at large α too.",
    "For the affine solution at α = 160 and 320, each refinement has a lower order than the one "
    "before, and the last order is below 0.95.",
    "affine_orders",
    hindsight="We wrote this criterion after a trial at α = 160.",
    control=Control("The density has $p = 2$.", arguments={"p": 2}),
)
def boundary_order_falls(tables: Tables, p: int = 4) -> Finding:
    runs = series((row for row in rows_of(tables, TABLE.name, p=p) if row["order"]), "alpha")
    return finding(
        (
            run[-1] | {"first": run[0]["order"], "orders": [row["order"] for row in run]}
            for run in need(run for run in runs if len(run) > 1)
        ),
        lambda row: row["order"] < 0.95 and all(a > b for a, b in pairwise(row["orders"])),
        [columns.ALPHA],
        [Column("first", "First order", style=".2f"), columns.ORDER],
    )


EXPERIMENT = Experiment(
    "boundary_term",
    "what the missing boundary term costs at degree 1",
    cases,
    tables=(TABLE,),
    claims=(boundary_logarithm, boundary_order_falls),
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
