"""This study tests Lemma 3.4: does the energy bound the broken norm, or only the seminorm?

The lemma states ‖v‖^p ≤ C (1 + E_h(v)) for every discrete function v. A constant v = c has no
gradient and no interior jumps, so its energy is only the penalty on the boundary. That grows like c
with (3.4) and like c² with (3.6), while ‖v‖^p grows like c^p. The lemma's proof gives the bound for
the seminorm (2.7), which is all that Theorem 3.1 needs.

The problem is that of rough_minimisers.py: ∫ |∇u|^p on an L-shape.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import paper_repro as dg
from paper_repro.dg.method.settings import PenaltyName
from paper_repro.experiments import columns
from paper_repro.harness.reporting.schema import Column, Row, Table, Tables, Tolerance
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
from paper_repro.studies import rough_minimisers as rough
from paper_repro.studies.l_shape import mesh_of

# The values c of the constant functions span enough decades to show how the ratio falls.
CONSTANTS = (10.0, 100.0, 1e3, 1e4)
# The counterexample holds on any mesh, so the constants get only this coarse one.
_LEVEL_FOR_CONSTANTS = 3
# The control divides α by this number, which we found large enough to make the bound fail.
_ALPHA_DIVISOR = 50


def norm_ratio(p: float, penalty: PenaltyName, c: float) -> Row:
    """Return (1 + E_h(v)) / ‖v‖^p for the constant function v = c."""
    problem = rough.problem_on(mesh_of(_LEVEL_FOR_CONSTANTS), p)
    v = fd.Function(fd.FunctionSpace(problem.mesh, "DG", 1)).assign(c)
    energy = dg.discrete_energy(problem, rough.method_for(problem, penalty), v)
    return {"energy": energy, "ratio": (1 + energy) / dg.broken_norm(v, p) ** p}


def seminorm_ratio(p: float, penalty: PenaltyName, level: int) -> Row:
    """Return the least (1 + E_h(v)) / |v|^p over a family of functions v, also for a weak α.

    The family has the minimiser and its copies with shrunken or swollen cells. Each is also
    shifted by a large constant, and multiplied by it.
    """
    problem = rough.problem_on(mesh_of(level), p)
    method = rough.method_for(problem, penalty)
    weak = replace(method, alpha=float(method.alpha) / _ALPHA_DIVISOR)
    u, large = dg.minimise(problem, method, estimate=False).u, CONSTANTS[-1]
    ratios = []
    for shrinking, (shift, factor) in product(
        (0, *rough.SHRINKINGS), ((0, 1), (large, 1), (0, large))
    ):
        v = rough.shrunken(u, shrinking)
        v.dat.data[:] = shift + factor * v.dat.data_ro
        size = dg.broken_seminorm(v, p) ** p
        ratios.append([(1 + dg.discrete_energy(problem, one, v)) / size for one in (method, weak)])
    least, with_weak_alpha = map(min, zip(*ratios, strict=True))
    return {"ratio": least, "with_weak_alpha": with_weak_alpha}


SIZE = Column("c", "$c$", style="g", is_exact=True)
RATIO = Column("ratio", "Ratio", style=".3g")
WITH_WEAK_ALPHA = Column("with_weak_alpha", rf"With $\alpha / {_ALPHA_DIVISOR}$", style=".3g")
OF_CONSTANTS = Table(
    "norm_bound",
    r"Lemma 3.4 as printed: the ratio $(1 + E_h(v)) / \|v\|^p$ for constant functions $v = c$",
    keys=(rough.GROWTH, columns.PENALTY, SIZE),
    values=(replace(columns.ENERGY, style=".3e"), RATIO),
    tolerance=lambda row, column: Tolerance(1e-5),
    is_grid=False,
)
OF_SEMINORM = Table(
    "seminorm_bound",
    "Lemma 3.4 for the seminorm: the least ratio $(1 + E_h(v)) / |v|^p$ over 15 functions $v$",
    keys=(rough.GROWTH, columns.PENALTY, rough.LEVEL),
    values=(RATIO, WITH_WEAK_ALPHA),
    tolerance=lambda row, column: Tolerance(0.05, 0.01),
    is_grid=False,
)


def cases(sweep: Sweep) -> Iterator[Case]:
    for method in rough.methods(sweep):
        for c in CONSTANTS:
            yield Case(OF_CONSTANTS, norm_ratio, method | {"c": c})
        for level in (2, 3) if sweep.quick else (2, 3, 4, 5):
            yield Case(OF_SEMINORM, seminorm_ratio, method | {"level": level})


def _stays_positive(rows: list[Row], column: Column) -> Finding:
    """Test that a ratio is positive, and falls by less than 5% in the last step of each series."""
    steps = last_refinements(rows, "p", "penalty")
    return finding(
        (last | {"before": before[column.name]} for before, last in steps),
        lambda row: row[column.name] > 0.95 * row["before"] > 0,
        [rough.GROWTH, columns.PENALTY],
        [Column("before", "One step before", style=".3g"), column],
    )


@claim(
    ANALYSIS,
    "Lemma 3.4",
    "The discrete energy bounds the broken norm.",
    r"For constants $v = c$, the ratio $(1 + E_h(v)) / \|v\|^p$ falls by less than 5% from "
    "$c = 10^3$ to $10^4$.",
    "norm_bound",
    remark="We constructed these cases as counterexamples. The bound survives only for (3.6) with "
    "$p = 2$.",
)
def compactness_bound(tables: Tables) -> Finding:
    return _stays_positive(rows_of(tables, OF_CONSTANTS.name), RATIO)


@claim(
    OUR_CHECKS,
    "Our repair of Lemma 3.4",
    "The discrete energy bounds the broken seminorm, uniformly in $h$.",
    "The least ratio $(1 + E_h(v)) / |v|^p$ is positive, and the last refinement lowers it by less "
    "than 5%. The functions $v$ are the minimiser and four copies with shrunken or swollen cells. "
    "Each is also shifted by $10^4$, and multiplied by $10^4$.",
    "seminorm_bound",
    control=Control(
        f"The weight α is divided by {_ALPHA_DIVISOR}.", None, {"ratio": WITH_WEAK_ALPHA}
    ),
)
def seminorm_bound(tables: Tables, ratio: Column = RATIO) -> Finding:
    return _stays_positive(rows_of(tables, OF_SEMINORM.name), ratio)


EXPERIMENT = Experiment(
    "compactness",
    "Lemma 3.4, for the norm and for the seminorm",
    cases,
    tables=(OF_CONSTANTS, OF_SEMINORM),
    claims=(compactness_bound, seminorm_bound),
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
