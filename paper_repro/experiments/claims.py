"""This module states the claims of Section 5 in our words, and tests them on the tables.

Each `@claim` gives the place in the paper, the statement, our criterion, and the figures and tables
that show it. The function below it applies that criterion to each case. A claim that holds also has
a control: other cases, on which the same function has to fail. The function's keyword arguments
exist so that a control can select those cases.

The tolerances in the criteria are our own choices. Each number in a test is also stated in the text
of its criterion, so change the two together.
"""

import math
from functools import partial
from itertools import pairwise

from paper_repro.experiments.columns import (
    ALPHA,
    DET_MAX,
    DET_MIN,
    ENERGY,
    EXACT_ENERGY,
    L1_ERROR,
    ORDER,
    PENALTY,
    W11_ERROR,
)
from paper_repro.harness.reporting import verdicts
from paper_repro.harness.reporting.readings import NITSCHE, Rerun
from paper_repro.harness.reporting.schema import STATUS, STOPPED_AT, Column, Row, Tables, is_at_rest
from paper_repro.harness.reporting.tables import order_between, select
from paper_repro.harness.reporting.verdicts import (
    Control,
    Finding,
    finding,
    last_refinements,
    need,
    rows_of,
    series,
    untestable,
)

claim = partial(verdicts.claim, verdicts.EXPERIMENTS)
# These tests judge the state at which the solver stopped, also if that is only a local minimum.
finding_on_states = partial(finding, is_about_state=True)

# Many claims share these controls, whose cases without_consistency.py and wrong_load.py compute.

JUMPS_ONLY = Rerun("jumps_only", "Without the consistency term")
WITHOUT_CONSISTENCY = Control("The consistency term is left out of the energy.", JUMPS_ONLY)

REVERSED_LOAD = Rerun("wrong_load", "With the sign of the load reversed")
WRONG_LOAD = Control("The load has the opposite sign, so $y_0$ is no solution.", REVERSED_LOAD)

# The patch tests

TENSION, COMPRESSION = BOTH = "patch_tension", "patch_compression"
TEST = Column("table", "Test", words={TENSION: "tension", COMPRESSION: "compression"})
# At these α, the paper has no result for (3.6) in compression.
_FAILING_ALPHAS = (20, 40)
# A smaller W^(1,1) error counts as zero. We chose it above what the solver leaves in a flat valley.
_NEGLIGIBLE_ERROR = 1e-4

_OTHER_PENALTY = Control("Penalty (3.6) takes the place of (3.4).", None, {"penalty": "quadratic"})
_WITH_NITSCHE = Control("The boundary has Nitsche's consistency term.", NITSCHE)


def _is_exact(row: Row) -> bool:
    """Return whether a case has found the uniform deformation, as `_IS_EXACT` defines that."""
    return bool(abs(row["energy"] / row["exact_energy"] - 1) < 1e-6 and row["w11_error"] < 1e-5)


_IS_EXACT = (
    "the energy is within $10^{-6}$ of the exact energy $W(F_0)$, relatively, "
    "and the $W^{1,1}$ error is below $10^{-5}$"
)


@claim(
    "Section 5",
    "Penalty (3.4) finds the uniform deformation, even at small α.",
    f"For each α and mesh of the run, {_IS_EXACT}.",
    "figure1 patch_tension patch_compression",
    control=_OTHER_PENALTY,
)
def linear_is_exact(tables: Tables, penalty: str = "linear") -> Finding:
    rows = rows_of(tables, *BOTH, penalty=penalty)
    return finding_on_states(rows, _is_exact, [TEST, ALPHA], [ENERGY, EXACT_ENERGY, W11_ERROR])


@claim(
    "Section 5, Figure 2 (c)",
    "With (3.4), the areas in tension are nearly exact at α = 20.",
    r"On each mesh, $\det \nabla y_h$ is within $10^{-4}$ of 1.1 in every triangle.",
    "figure2 patch_tension",
    control=_OTHER_PENALTY,
    special_case_of=linear_is_exact,
)
def linear_area_ratio(tables: Tables, penalty: str = "linear") -> Finding:
    return finding_on_states(
        rows_of(tables, TENSION, penalty=penalty, alpha=20),
        lambda row: max(1.1 - row["det_min"], row["det_max"] - 1.1) < 1e-4,
        [ALPHA],
        [DET_MIN, DET_MAX],
    )


def reported_failures(tables: Tables, penalty: str) -> list[Row]:
    """Return the cases in compression at the α for which the paper has no result with (3.6)."""
    rows = rows_of(tables, COMPRESSION, penalty=penalty)
    return need(row for row in rows if row["alpha"] in _FAILING_ALPHAS)


@claim(
    "Section 5",
    "In compression at α = 20 and 40, penalty (3.4) is robust.",
    f"On each mesh, {_IS_EXACT}.",
    "figure1 patch_compression",
    hindsight="To converge is not enough, since a solver can converge to collapsed triangles.",
    control=_OTHER_PENALTY,
    special_case_of=linear_is_exact,
)
def linear_is_robust(tables: Tables, penalty: str = "linear") -> Finding:
    rows = reported_failures(tables, penalty)
    return finding_on_states(rows, _is_exact, [ALPHA], [ENERGY, EXACT_ENERGY, W11_ERROR])


_OF_THEIR_OPTIMISER = (
    "There is none. The caption attributes this level to the stopping rule of the authors' "
    "optimiser. That rule is misprinted, and we have neither their initial guess nor their code "
    "for this paper. The table has the errors that our solver leaves."
)
_OUR_CONJUGATE_GRADIENTS = (
    "Our conjugate gradients never meet their stopping rule at the uniform deformation. Penalty "
    "(3.4) has a kink there, so the gradient of the energy does not become small."
)


@claim(
    "Caption of Figure 1",
    "With (3.4), the stopping rule leaves $L^1$ errors of $10^{-9}$ to $10^{-8}$.",
    _OF_THEIR_OPTIMISER,
    "figure1 patch_tension_solvers patch_compression_solvers",
    remark=_OUR_CONJUGATE_GRADIENTS,
)
def linear_l1_level(tables: Tables) -> Finding:
    return untestable(rows_of(tables, *BOTH, penalty="linear"), [TEST], [L1_ERROR])


@claim(
    "Caption of Figure 1",
    "With (3.4), the stopping rule leaves $W^{1,1}$ errors of about $10^{-6}$.",
    _OF_THEIR_OPTIMISER,
    "figure1 patch_tension_solvers patch_compression_solvers",
    remark=_OUR_CONJUGATE_GRADIENTS,
)
def linear_w11_level(tables: Tables) -> Finding:
    return untestable(rows_of(tables, *BOTH, penalty="linear"), [TEST], [W11_ERROR])


def _quadratic_up_to_160(tables: Tables) -> list[Row]:
    """Return the cases with (3.6) and α from 20 to 160 for which the paper has a result."""
    return [
        row
        for row in rows_of(tables, *BOTH, penalty="quadratic")
        if 20 <= row["alpha"] <= 160
        and not (row["table"] == COMPRESSION and row["alpha"] in _FAILING_ALPHAS)
    ]


_UP_TO_160 = "For each α from 20 to 160 at which the paper has a result, and each mesh,"
_OUR_THRESHOLD = "We chose the threshold below which a difference counts as zero."


@claim(
    "Section 5",
    "For α ≤ 160, penalty (3.6) has clearly larger errors than (3.4).",
    f"{_UP_TO_160} both errors are at least 10 times those of (3.4), and the one in $W^{{1,1}}$ "
    "exceeds $10^{-4}$.",
    "figure1",
    hindsight=_OUR_THRESHOLD,
    control=_WITH_NITSCHE,
)
def quadratic_errors_larger(tables: Tables) -> Finding:
    rows = [
        row | {"rival": rival, "rival_error": rival["w11_error"]}
        for row in _quadratic_up_to_160(tables)
        for rival in select(tables[row["table"]], penalty="linear", alpha=row["alpha"], n=row["n"])
    ]

    def is_larger(row: Row) -> bool:
        rival, errors = row["rival"], ("l1_error", "w11_error")
        is_far = is_at_rest(rival) and all(row[name] >= 10 * rival[name] for name in errors)
        return is_far and row["w11_error"] > _NEGLIGIBLE_ERROR

    shown = [L1_ERROR, W11_ERROR, Column("rival_error", "The same with (3.4)", style=".2e")]
    return finding_on_states(rows, is_larger, [TEST, ALPHA], shown)


@claim(
    "Section 5",
    "For α ≤ 160, the results of (3.6) have less energy than the uniform deformation.",
    f"{_UP_TO_160} the discrete energy is below $W(F_0)$ by more than $10^{{-6}}$, relatively.",
    "patch_tension patch_compression",
    hindsight=_OUR_THRESHOLD,
    control=_WITH_NITSCHE,
)
def quadratic_energy_lower(tables: Tables) -> Finding:
    return finding_on_states(
        _quadratic_up_to_160(tables),
        lambda row: row["energy"] < (1 - 1e-6) * row["exact_energy"],
        [TEST, ALPHA],
        [ENERGY, EXACT_ENERGY],
    )


@claim(
    "Section 5, Figure 2 (a)",
    "In tension with (3.6) and α below 160, every triangle loses area.",
    r"For each such α and mesh, $\det \nabla y_h < 1$ in every triangle.",
    "figure2 patch_tension patch_tension_cell_size",
    remark="We have not seen the paper's Figure 2, and test what its text says. At α = 20 alone, "
    "the statement holds on a coarser mesh (`--meshes 8`), and if $h_e$ is the diameter of the "
    "triangles (`--facet-size cell`).",
)
def area_shrinks_below_160(tables: Tables) -> Finding:
    rows = [row for row in rows_of(tables, TENSION, penalty="quadratic") if row["alpha"] < 160]
    return finding_on_states(rows, lambda row: row["det_max"] < 1, [ALPHA], [DET_MIN, DET_MAX])


@claim(
    "Section 5, Figure 2 (b)",
    "In tension with (3.6) and α ≥ 160, every triangle gains area.",
    r"For each such α and mesh, $\det \nabla y_h > 1$ in every triangle.",
    "figure2 patch_tension",
    control=Control("The test is applied at α = 20.", None, {"least": 20, "most": 20}),
)
def area_grows_from_160(tables: Tables, least: float = 160, most: float = math.inf) -> Finding:
    rows = rows_of(tables, TENSION, penalty="quadratic")
    chosen = (row for row in rows if least <= row["alpha"] <= most)
    return finding_on_states(chosen, lambda row: row["det_min"] > 1, [ALPHA], [DET_MIN, DET_MAX])


@claim(
    "Section 5, caption of Figure 1",
    "In compression at α = 20 and 40, the method with (3.6) fails to converge.",
    "On each mesh, we find a direction in which the energy falls without bound. So there is no "
    "minimiser to which a solver could converge.",
    "figure1 patch_compression thresholds",
    hindsight="We chose the directions of that search. We first asked that the solver miss its "
    "stopping rule, but a solver can also stop at a local minimum in which the triangles have "
    "collapsed.",
    control=WITHOUT_CONSISTENCY,
)
def compression_diverges(tables: Tables) -> Finding:
    return finding(
        reported_failures(tables, "quadratic"),
        lambda row: row["status"] == "unbounded",
        [ALPHA],
        [STATUS, STOPPED_AT, DET_MAX],
        is_about_failure=True,
    )


@claim(
    "Section 5",
    "Once α is large enough, (3.6) is suitable too.",
    "For each α ≥ 80, every refinement lowers both errors, and their order since the coarsest "
    "mesh is at least 1/2. A case also passes if its error in $W^{1,1}$ is below $10^{-4}$.",
    "figure1",
    hindsight="The paper gives no number for this; 80 is the least α at which we cannot show "
    "either test to be unbounded. We first asked only that the errors fall, but two cases of the "
    "control passed that test. Asking the order 1/2 of each single refinement gave the verdict "
    "partly, for one step of order 0.45 between two of the many local minima. So we take the order "
    f"over the whole range. {_OUR_THRESHOLD}",
    control=WITHOUT_CONSISTENCY,
)
def quadratic_converges(tables: Tables) -> Finding:
    def improves(row: Row) -> bool:
        coarse, errors = row["coarse"], ("l1_error", "w11_error")
        first, factor = row["first"], math.sqrt(row["first"]["n"] / row["n"])
        is_lower = (is_at_rest(coarse) and is_at_rest(first)) and all(
            row[name] < min(coarse[name], factor * first[name]) for name in errors
        )
        return is_lower or row["w11_error"] < _NEGLIGIBLE_ERROR

    rows = [row for row in rows_of(tables, *BOTH, penalty="quadratic") if row["alpha"] >= 80]
    refinements = [
        fine | {"first": group[0], "coarse": coarse, "before": coarse["w11_error"]}
        for group in series(rows, "table", "alpha")
        for coarse, fine in pairwise(group)
    ]
    shown = [Column("before", "Before refining", style=".2e"), W11_ERROR]
    return finding_on_states(refinements, improves, [TEST, ALPHA], shown)


PATCH_CLAIMS = (
    linear_is_exact,
    linear_area_ratio,
    linear_is_robust,
    linear_l1_level,
    linear_w11_level,
    quadratic_errors_larger,
    quadratic_energy_lower,
    area_shrinks_below_160,
    area_grows_from_160,
    compression_diverges,
    quadratic_converges,
)

# The orders of convergence

P2, P4 = "manufactured_p2", "manufactured_p4"
# A measured order from this value on counts as order one. The margin is our own choice.
_LEAST_ORDER = 0.9
_ON_FINEST = f"Between the two finest meshes, the order is at least {_LEAST_ORDER}"
_WHICH_PENALTY = "The paper does not say which penalty its table has, so we test each."
_OUR_LIMIT = (
    "Where conjugate gradients end with `max_iterations`, they have reached our limit on "
    "evaluations, and might converge with more. We compute no order from such a run."
)


def _first_order(rows: list[Row], *by: Column) -> Finding:
    """Test the order between the two finest meshes, in each series with equal values in `by`."""
    last = [
        fine | {"order": order_between(coarse, fine) if is_at_rest(coarse) else None}
        for coarse, fine in last_refinements(rows, *(column.name for column in by))
    ]
    return finding(
        last, lambda row: (row["order"] or 0) >= _LEAST_ORDER, by, [ORDER], is_about_state=True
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


ORDER_CLAIMS = (
    continuous_first_order,
    p2_first_order,
    p4_first_order_linear,
    p4_first_order_quadratic,
)
CLAIMS = PATCH_CLAIMS + ORDER_CLAIMS
