"""This study asks whether a simpler penalty could take the place of (3.4) and (3.6).

The "usual" penalty is Σ ∫ |⟦y⟧|² / h_e, and the "plain" one is J = Σ ∫ |⟦y⟧|^p / h_e^(p-1) alone.
The problems and the method are those of Section 5: (3.3) as printed, from y = x.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import paper_repro as dg
from paper_repro.dg.method.settings import PenaltyName
from paper_repro.experiments import (
    columns,
    manufactured_p2,
    manufactured_p4,
    patch_compression,
    patch_tension,
)
from paper_repro.experiments.solving import solve_from, w12_error
from paper_repro.harness.reporting.schema import (
    LOCAL_MINIMUM,
    STATUS,
    STOPPED_AT,
    Column,
    Row,
    Table,
    Tables,
    Tolerance,
    has_minimiser,
    unique_minimiser,
)
from paper_repro.harness.reporting.verdicts import (
    ANALYSIS,
    OUR_CHECKS,
    Control,
    Finding,
    claim,
    finding,
    last_refinements,
    rows_of,
)
from paper_repro.harness.running.experiment import Case, Experiment, Sweep
from paper_repro.installation import firedrake as fd

TESTS = {
    "tension": patch_tension,
    "compression": patch_compression,
    "smooth_2": manufactured_p2,
    "smooth_4": manufactured_p4,
}
PENALTIES: dict[str, PenaltyName | dg.Penalty] = {
    "usual": dg.Penalty(facet=lambda jump, h: fd.inner(jump, jump) / h),
    "plain": dg.Penalty(),  # J alone
    "linear": "linear",
    "quadratic": "quadratic",
}
# These are the least and the largest α of Section 5, and a third that is 16 times larger again.
ALPHAS = (20.0, 320.0, 5120.0)
# At this α, even the plain penalty bounds the energy below for p = 6. We found it by trial.
_HUGE_ALPHA = 1e7
# Where (3.4) is exact, the error is the solver's noise, which stays below this size.
_NEGLIGIBLE_ERROR = 1e-8


def error(test: str, penalty: str, alpha: float, n: int) -> Row:
    """Solve one case, and return its row with the error in the broken W^(1,2) norm."""
    problem, y0 = TESTS[test].problem_on(n)
    method = dg.Method("projected", 1, PENALTIES[penalty], alpha, "penalty")
    ending = solve_from(fd.SpatialCoordinate(problem.mesh), problem, method)
    return ending.row() | w12_error(ending, y0)


def _tolerance(row: Row, column: Column) -> Tolerance:
    if column is not columns.W12_ERROR:
        return unique_minimiser(row, column)
    has_many_minima = row["penalty"] in ("plain", "quadratic") and row["test"] != "smooth_2"
    return Tolerance(0.3 if has_many_minima else 1e-4, _NEGLIGIBLE_ERROR)


TEST = Column(
    "test",
    "Problem",
    words={
        "tension": "tension, $p = 4$",
        "compression": "compression, $p = 6$",
        "smooth_2": "smooth, $p = 2$",
        "smooth_4": "smooth, $p = 4$",
    },
)
PENALTY = replace(
    columns.PENALTY,
    words={"usual": "$L^2$", "plain": "$L^p$", "linear": "(3.4)", "quadratic": "(3.6)"},
)
TABLE = Table(
    "usual_penalties",
    "The usual $L^2$ penalty and the plain $L^p$ penalty beside the paper's two",
    keys=(TEST, PENALTY, columns.ALPHA, columns.N),
    values=(STATUS, columns.W12_ERROR, STOPPED_AT),
    tolerance=_tolerance,
    is_grid=False,
)
RATIO = Column("ratio", "Error over the last", style=".2f")


def cases(sweep: Sweep) -> Iterator[Case]:
    for test in ("tension",) if sweep.quick else TESTS:
        for n in sweep.mesh_sizes(full=(8, 16, 32), quick=(8,)):
            for penalty in PENALTIES:
                for alpha in (*ALPHAS, _HUGE_ALPHA) if penalty == "plain" else ALPHAS:
                    key = {"test": test, "penalty": penalty, "alpha": alpha, "n": n}
                    yield Case(TABLE, error, key)


def _of_growth(tables: Tables, is_quadratic: bool = False, **key: str) -> list[Row]:
    """Return the rows with p = 4 and 6, or else those with p = 2."""
    rows = rows_of(tables, TABLE.name, **key)
    return [row for row in rows if (row["test"] == "smooth_2") == is_quadratic]


def _with_ratios(rows: list[Row]) -> list[Row]:
    """Return the finest row of each series, with the ratio of its error to the one before."""
    return [
        fine | {"ratio": fine["w12_error"] / coarse["w12_error"]}
        if fine["w12_error"] and coarse["w12_error"]
        else fine | {"ratio": None}
        for coarse, fine in last_refinements(rows, "test", "alpha")
    ]


_TRIAL = "We chose the values of α and this criterion after a trial on the two coarser meshes."


@claim(
    ANALYSIS,
    "Section 3, after (3.6)",
    "For a nonlinear density, the usual $L^2$ penalty cannot take the place of (3.4) or (3.6).",
    "For $p$ = 4 and 6, the energy with it is unbounded below at every α and on every mesh, while "
    "(3.4) and (3.6) have a minimiser from α = 320 on.",
    "usual_penalties",
    hindsight=_TRIAL,
    remark="The paper says this of its proofs. For $p = 2$, (3.6) is twice the usual penalty.",
    control=Control("The density is quadratic.", None, {"is_quadratic": True}),
)
def usual_penalty_fails(tables: Tables, is_quadratic: bool = False) -> Finding:
    rows = [
        row
        for row in _of_growth(tables, is_quadratic)
        if row["penalty"] == "usual" or (row["penalty"] != "plain" and row["alpha"] >= 320)
    ]
    return finding(
        rows,
        lambda row: (
            row["status"] == "unbounded" if row["penalty"] == "usual" else has_minimiser(row)
        ),
        [TEST, PENALTY],
        [STATUS, columns.ALPHA],
        is_about_failure=True,
    )


@claim(
    OUR_CHECKS,
    "The usual L² penalty",
    "With the usual $L^2$ penalty and a large α, the unbounded energy has a local minimum that "
    "converges.",
    "For $p$ = 4 and 6 and α ≥ 320, the solver rests at one, and the last halving of $h$ leaves at "
    "most 0.7 of its error.",
    "usual_penalties",
    hindsight=_TRIAL,
    control=Control("The plain $L^p$ penalty takes its place.", None, {"penalty": "plain"}),
)
def usual_penalty_has_local_minima(tables: Tables, penalty: str = "usual") -> Finding:
    rows = [row for row in _of_growth(tables, penalty=penalty) if row["alpha"] >= 320]
    return finding(
        _with_ratios(rows),
        lambda row: row["stopped_at"] == LOCAL_MINIMUM and (row["ratio"] or 1) <= 0.7,
        [TEST, columns.ALPHA],
        [columns.W12_ERROR, RATIO],
        is_about_state=True,
    )


@claim(
    OUR_CHECKS,
    "The plain penalty of p-th powers",
    "With the sum $J$ of the jumps' $p$-th powers alone, the method does not converge.",
    "For $p$ = 4 and 6 and each α, the energy is unbounded, or the last halving of $h$ leaves over "
    "0.7 of the error.",
    "usual_penalties",
    hindsight=_TRIAL,
    remark="A small jump costs its $p$-th power and gains its square. So the jumps settle at a "
    "size relative to $h$ that only a larger α reduces.",
)
def plain_penalty_fails(tables: Tables) -> Finding:
    return finding(
        _with_ratios(_of_growth(tables, penalty="plain")),
        lambda row: row["status"] == "unbounded" or (row["ratio"] or 0) > 0.7,
        [TEST, columns.ALPHA],
        [columns.W12_ERROR, RATIO],
        is_about_failure=True,
    )


EXPERIMENT = Experiment(
    "usual_penalties",
    "simpler penalties beside the paper's",
    cases,
    tables=(TABLE,),
    claims=(usual_penalty_fails, usual_penalty_has_local_minima, plain_penalty_fails),
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
