"""This study bounds the threshold of α below which the energy of a patch test has no minimum.

Far from the boundary values, the energy A + α Pen is homogeneous of degree p. So it falls without
bound along any direction v with -A(v) / Pen(v) > α.
"""

from __future__ import annotations

from collections.abc import Iterator

import paper_repro as dg
from paper_repro.dg.method.settings import PenaltyName
from paper_repro.experiments import columns, patch_compression, patch_tension
from paper_repro.experiments.solving import energy_of
from paper_repro.harness.reporting.readings import OURS
from paper_repro.harness.reporting.schema import (
    Column,
    Row,
    Table,
    Tables,
    Tolerance,
    has_minimiser,
    unique_minimiser,
    words,
)
from paper_repro.harness.reporting.verdicts import (
    OUR_CHECKS,
    Control,
    Finding,
    claim,
    finding,
    rows_of,
    series,
)
from paper_repro.harness.running.experiment import PENALTIES, Case, Experiment, Sweep
from paper_repro.installation import firedrake as fd

TESTS = {"tension": patch_tension, "compression": patch_compression}
# The search for the lower bound takes this many steps, which is an empirical choice. More steps
# could only raise that bound.
SEARCH_STEPS = 400


def bounds(test: str, penalty: PenaltyName, n: int) -> Row:
    """Return a lower and an upper bound on the threshold, and the α that "auto" chooses.

    The lower bound is the largest -A / Pen that a search finds. The upper bound comes from the
    trace inequality.
    """
    from paper_repro.dg.method.stability import trace_constant, unit_threshold
    from paper_repro.dg.solvers.coercivity import largest_quotient

    problem, _ = TESTS[test].problem_on(n)
    method = dg.Method(penalty=penalty, alpha="auto", boundary="penalty")
    energy = energy_of(problem, method)

    # The search starts from collapsing cells: all of them, or those around one point.
    x = fd.SpatialCoordinate(problem.mesh)
    centroid = fd.Function(fd.VectorFunctionSpace(problem.mesh, "DG", 0)).interpolate(x)
    offset, focus = centroid - fd.Constant((0.5, 0.5)), fd.Constant(0.0)
    collapse = (centroid - x) * fd.exp(-focus * fd.inner(offset, offset))
    found = []
    for sharpness in (0.0, n * n / 2):
        focus.assign(sharpness)
        direction = energy.discretisation.interpolant(collapse)
        found.append(largest_quotient(energy, direction, SEARCH_STEPS))

    upper = unit_threshold(penalty, problem.growth, trace_constant(energy.problem, method))
    return {"lower_bound": max(found), "upper_bound": upper, "auto_alpha": energy.parameters.alpha}


def _tolerance(row: Row, column: Column) -> Tolerance:
    return Tolerance(0.1) if column is LOWER else unique_minimiser(row, column)


TEST = Column("test", "Test", words=words(*TESTS))
LOWER = Column("lower_bound", "Lower bound")
UPPER = Column("upper_bound", "Upper bound", is_exact=True)
TABLE = Table(
    "thresholds",
    r"Bounds on the smallest $\alpha$ for which the patch tests' energy is bounded below",
    keys=(TEST, columns.PENALTY, columns.N),
    values=(LOWER, UPPER, Column("auto_alpha", r"Automatic $\alpha$", is_exact=True)),
    tolerance=_tolerance,
)


def cases(sweep: Sweep) -> Iterator[Case]:
    for n in sweep.mesh_sizes(full=(4, 8, 16, 32), quick=(4,)):
        for test in TESTS:
            for penalty in PENALTIES:
                yield Case(TABLE, bounds, {"test": test, "penalty": penalty, "n": n})


@claim(
    OUR_CHECKS,
    "The patch tests of Section 5",
    "The failures in the patch tests are those of an α too small for coercivity.",
    "A patch case fails exactly if its α is below the lower bound found for its test and penalty.",
    "thresholds",
    control=Control("The upper bound takes the place of the lower one.", None, {"bound": UPPER}),
)
def threshold_explains_failures(tables: Tables, bound: Column = LOWER) -> Finding:
    rows = [
        case | {name: found[name] for name in ("test", LOWER.name, UPPER.name)}
        for *_, found in series(rows_of(tables, "thresholds"), "test", "penalty")
        for case in rows_of(
            tables, f"patch_{found['test']}", penalty=found["penalty"], **vars(OURS)
        )
    ]
    return finding(
        rows,
        lambda row: has_minimiser(row) == (row["alpha"] >= row[bound.name]),
        [TEST, columns.PENALTY, columns.ALPHA],
        [LOWER, UPPER],
        is_about_failure=True,
    )


EXPERIMENT = Experiment(
    "thresholds",
    "the smallest stable α of the patch tests",
    cases,
    tables=(TABLE,),
    claims=(threshold_explains_failures,),
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
