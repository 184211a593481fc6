"""This study repeats the paper's tests without the consistency term, to see if they notice.

What remains of (3.3) is ∫ W(∇u) + α Pen(u), which is the scheme "jumps_only". The cases are the
four experiments of Section 5 on two meshes each, and our two tests of convergence on an L-shape.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from paper_repro.dg.method.settings import PenaltyName
from paper_repro.experiments import (
    manufactured_p2,
    manufactured_p4,
    patch_compression,
    patch_tension,
)
from paper_repro.experiments.claims import (
    JUMPS_ONLY,
    linear_is_exact,
    p2_first_order,
    p4_first_order_linear,
)
from paper_repro.harness.reporting.schema import Column, Row, Table, Tables
from paper_repro.harness.reporting.tables import select
from paper_repro.harness.reporting.verdicts import (
    OUR_CHECKS,
    Control,
    Finding,
    claim,
    finding,
    need,
)
from paper_repro.harness.running.experiment import PENALTIES, Case, Experiment, Sweep
from paper_repro.studies import l_shape
from paper_repro.studies import rough_minimisers as rough

# For each experiment, this lists its table, the function that computes a row, and its two meshes.
_SECTION_5: tuple[tuple[Table, Callable[..., Row], tuple[int, int]], ...] = (
    (patch_tension.TABLE, patch_tension.errors, (16, 32)),
    (patch_compression.TABLE, patch_compression.errors, (16, 32)),
    (manufactured_p2.TABLE, manufactured_p2.error, (16, 32)),
    (manufactured_p4.TABLE, manufactured_p4.error, (16, 32)),
)
_ORIGINALS = (*(table for table, _, _ in _SECTION_5), rough.TABLE, l_shape.TABLE)


def cases(sweep: Sweep) -> Iterator[Case]:
    def case(table: Table, compute: Callable[..., Row], key: Row) -> Case:
        return Case(JUMPS_ONLY.table(table), partial(compute, scheme="jumps_only"), key)

    methods = (replace(sweep, alpha=(160.0,)) if sweep.quick else sweep).methods()
    for table, compute, meshes in _SECTION_5:
        for n in meshes[:1] if sweep.quick else meshes:
            yield from (case(table, compute, method | {"n": n}) for method in methods)
    for level in () if sweep.quick else (5, 6):
        for method in rough.methods(sweep):
            yield case(rough.TABLE, rough.measures, method | {"level": level})
        for penalty in PENALTIES:
            yield case(l_shape.TABLE, l_shape.minimum, {"penalty": penalty, "level": level})


def passes(tables: Tables, penalty: PenaltyName) -> dict[str, Finding]:
    """Apply four tests to the cases that have this penalty and no consistency term."""
    # The tests select (3.4), so the chosen penalty stands under that name.
    view = {
        name: [row | {"penalty": "linear"} for row in select(rows, penalty=penalty)]
        for name, rows in JUMPS_ONLY.view(tables).items()
    }
    return {
        "patch": linear_is_exact.judge(view),
        "p2": p2_first_order.judge(view),
        "p4": p4_first_order_linear.judge(view),
        "theorem": rough.rough_convergence.judge(view),
    }


TEST = Column(
    "test",
    "Test",
    words={
        "patch": "the uniform deformation is found",
        "p2": "order one for $p = 2$",
        "p4": "order one for $p = 4$",
        "theorem": "convergence as in Theorem 3.1",
    },
)


@claim(
    OUR_CHECKS,
    "The consistency term",
    "With (3.4), nearly all tests pass without the consistency term.",
    "Each of four tests passes in at least 80% of its cases, by its own criterion.",
    " ".join(JUMPS_ONLY.table(table).name for table in _ORIGINALS),
    hindsight="We wrote this statement and its criterion after a trial.",
    remark="Penalty (3.4) grows like the size of the jumps, as the work of the stress on them "
    "does. For a large α it therefore closes the jumps, and the consistency term, which is a "
    "product with the jumps, has nothing to act on.",
    control=Control("Penalty (3.6) takes the place of (3.4).", None, {"penalty": "quadratic"}),
)
def consistency_term_unseen(tables: Tables, penalty: PenaltyName = "linear") -> Finding:
    rows = [
        {"test": test, "passed": sum(found.outcomes), "cases": len(need(found.outcomes))}
        for test, found in passes(tables, penalty).items()
    ]
    shown = [Column("passed", "Cases that pass", int), Column("cases", "All cases", int)]
    return finding(rows, lambda row: row["passed"] >= 0.8 * row["cases"], [TEST], shown)


EXPERIMENT = Experiment(
    "without_consistency",
    "the same tests without the consistency term",
    cases,
    tables=[JUMPS_ONLY.table(table) for table in _ORIGINALS],
    claims=(consistency_term_unseen,),
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
