"""What Section 5 states about the order of convergence, in our words."""

from functools import partial

from paper_repro.experiments.columns import ALPHA, ORDER, PENALTY
from paper_repro.experiments.controls import WITHOUT_CONSISTENCY, WRONG_LOAD
from paper_repro.harness.reporting import verdicts
from paper_repro.harness.reporting.columns import Column, Row, is_at_rest
from paper_repro.harness.reporting.schema import Tables
from paper_repro.harness.reporting.tables import order_between
from paper_repro.harness.reporting.verdicts import Finding, finding, last_refinements, rows_of

claim = partial(verdicts.claim, verdicts.EXPERIMENTS)

P2, P4 = "manufactured_p2", "manufactured_p4"
_FIRST_ORDER = 0.9
_ON_FINEST = f"Between the two finest meshes, the order is at least {_FIRST_ORDER}"
_WHICH_PENALTY = "The paper does not say which penalty its table has, so we test each."
_OUR_LIMIT = (
    "Where conjugate gradients end with `max_iterations`, they have reached our limit on "
    "evaluations, and might converge with more. We compute no order from such a run."
)


def _first_order(rows: list[Row], *by: Column) -> Finding:
    last = [
        fine | {"order": order_between(coarse, fine) if is_at_rest(coarse) else None}
        for coarse, fine in last_refinements(rows, *(column.name for column in by))
    ]
    return finding(
        last, lambda row: (row["order"] or 0) >= _FIRST_ORDER, by, [ORDER], is_about_state=True
    )


@claim(
    "Section 5, Tables 1 and 2",
    "Continuous elements converge at order one.",
    f"{_ON_FINEST}, for $p = 2$ and 4.",
    "figure3 manufactured_p2 manufactured_p4",
    control=WRONG_LOAD,
)
def continuous_first_order(tables: Tables) -> Finding:
    growth = Column("table", "$p$", words={P2: "2", P4: "4"})
    return _first_order(rows_of(tables, P2, P4, penalty="none"), growth)


@claim(
    "Section 5, Table 1, Figure 3 (a)",
    "For $p = 2$, the order is one.",
    f"{_ON_FINEST}, for both penalties and each α.",
    "figure3 manufactured_p2 manufactured_p2_solvers",
    remark=_OUR_LIMIT,
    control=WITHOUT_CONSISTENCY,
)
def p2_first_order(tables: Tables) -> Finding:
    return _first_order([r for r in rows_of(tables, P2) if r["penalty"] != "none"], PENALTY, ALPHA)


@claim(
    "Section 5, Table 2, Figure 3 (b)",
    "For $p = 4$, the order is one with (3.4).",
    f"{_ON_FINEST}, for each α.",
    "figure3 manufactured_p4 manufactured_p4_solvers",
    remark=f"{_WHICH_PENALTY} {_OUR_LIMIT}",
    control=WRONG_LOAD,
)
def p4_first_order_linear(tables: Tables) -> Finding:
    return _first_order(rows_of(tables, P4, penalty="linear"), ALPHA)


@claim(
    "Section 5, Table 2, Figure 3 (b)",
    "For $p = 4$, the order is one with (3.6).",
    f"{_ON_FINEST}, for each α.",
    "figure3 manufactured_p4 manufactured_readings",
    remark=f"{_WHICH_PENALTY} With (3.6) there are many local minima, and an order also depends on "
    "which of them the solver reaches on each mesh.",
)
def p4_first_order_quadratic(tables: Tables) -> Finding:
    return _first_order(rows_of(tables, P4, penalty="quadratic"), ALPHA)


CLAIMS = (continuous_first_order, p2_first_order, p4_first_order_linear, p4_first_order_quadratic)
