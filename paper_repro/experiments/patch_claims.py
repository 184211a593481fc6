"""What Section 5 and its captions state about the patch tests, in our words."""

from functools import partial
from itertools import pairwise

from paper_repro.experiments.columns import (
    ALPHA,
    DET_MAX,
    DET_MIN,
    ENERGY,
    EXACT_ENERGY,
    L1_ERROR,
    PENALTY,
    W11_ERROR,
)
from paper_repro.reporting import verdicts
from paper_repro.reporting.columns import (
    LOCAL_MINIMUM,
    STATUS,
    STOPPED_AT,
    Column,
    Row,
    has_minimiser,
    is_at_rest,
)
from paper_repro.reporting.readings import NCG, NCG_FROM_EXTENSION
from paper_repro.reporting.schema import Tables
from paper_repro.reporting.tables import select
from paper_repro.reporting.verdicts import Finding, finding, need, rows_of, series, untestable

claim = partial(verdicts.claim, verdicts.EXPERIMENTS)
of_states = partial(finding, is_about_state=True)

TENSION, COMPRESSION = BOTH = "patch_tension", "patch_compression"
TEST = Column("table", "Test", words={TENSION: "tension", COMPRESSION: "compression"})
_REPORTED_FAILURES = (20, 40)  # the α at which the paper has no result for (3.6) in compression
_EXACT = 1e-4  # in W^(1,1): above what the solver leaves in a flat valley


def _is_exact(row: Row) -> bool:
    return bool(abs(row["energy"] / row["exact_energy"] - 1) < 1e-6 and row["w11_error"] < 1e-5)


_IS_EXACT = (
    "the energy is within $10^{-6}$ of $W(F_0)$, relatively, "
    "and the $W^{1,1}$ error is below $10^{-5}$"
)


@claim(
    "Section 5",
    "Penalty (3.4) finds the uniform deformation, even at small α.",
    f"For each α and mesh of the run, {_IS_EXACT}.",
    "figure1 patch_tension patch_compression",
)
def linear_is_exact(tables: Tables) -> Finding:
    rows = rows_of(tables, *BOTH, penalty="linear")
    return of_states(rows, _is_exact, [TEST, ALPHA], [ENERGY, EXACT_ENERGY, W11_ERROR])


def _level_of_stopping_rule(tables: Tables, error: Column, low: float, high: float) -> Finding:
    rows = rows_of(tables, *BOTH, penalty="linear")
    if rows[0]["solver"] != "ncg":
        return untestable(rows, [TEST], [error])
    return finding(rows, lambda row: low <= row[error.name] <= high, [TEST, ALPHA], [error])


_OTHER_RULE = (
    "Newton's method has another stopping rule, so conjugate gradients give this verdict, from "
    "both starts. They stop when no entry of the energy's gradient exceeds $10^{-5}$. But (3.4) "
    "has a kink at the uniform deformation, and its gradient does not become small there. The "
    "statement is about the authors' optimiser, for which ours only stands in."
)


@claim(
    "Caption of Figure 1",
    "With (3.4), the stopping rule leaves $L^1$ errors of $10^{-9}$ to $10^{-8}$.",
    "The solver meets the paper's rule, with an $L^1$ error in that range.",
    "figure1 patch_tension_solvers patch_compression_solvers",
    remark=_OTHER_RULE,
    tested_by=(NCG, NCG_FROM_EXTENSION),
)
def linear_l1_level(tables: Tables) -> Finding:
    return _level_of_stopping_rule(tables, L1_ERROR, 1e-9, 1e-8)


@claim(
    "Caption of Figure 1",
    "With (3.4), the stopping rule leaves $W^{1,1}$ errors of about $10^{-6}$.",
    "The solver meets the paper's rule, with a $W^{1,1}$ error between $10^{-7}$ and $10^{-5}$.",
    "figure1 patch_tension_solvers patch_compression_solvers",
    remark=_OTHER_RULE,
    tested_by=(NCG, NCG_FROM_EXTENSION),
)
def linear_w11_level(tables: Tables) -> Finding:
    return _level_of_stopping_rule(tables, W11_ERROR, 1e-7, 1e-5)


def _quadratic_up_to_160(tables: Tables) -> list[Row]:
    return [
        row
        for row in rows_of(tables, *BOTH, penalty="quadratic")
        if 20 <= row["alpha"] <= 160
        and not (row["table"] == COMPRESSION and row["alpha"] in _REPORTED_FAILURES)
    ]


_UP_TO_160 = "For each α from 20 to 160 at which the paper has a result, and each mesh,"
_NOISE = "The threshold keeps rounding from deciding where (3.6) is exact."


@claim(
    "Section 5",
    "For α ≤ 160, penalty (3.6) has clearly larger errors than (3.4).",
    f"{_UP_TO_160} both errors are at least 10 times those of (3.4), and the one in $W^{{1,1}}$ "
    "exceeds $10^{-4}$.",
    "figure1",
    hindsight=_NOISE,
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
        return is_far and row["w11_error"] > _EXACT

    shown = [L1_ERROR, W11_ERROR, Column("rival_error", "The same with (3.4)", style=".2e")]
    return of_states(rows, is_larger, [TEST, ALPHA], shown)


@claim(
    "Section 5",
    "Those results of (3.6) have less energy than the uniform deformation.",
    f"{_UP_TO_160} the discrete energy is below $W(F_0)$ by more than $10^{{-6}}$, relatively.",
    "patch_tension patch_compression",
    hindsight=_NOISE,
)
def quadratic_energy_lower(tables: Tables) -> Finding:
    return of_states(
        _quadratic_up_to_160(tables),
        lambda row: row["energy"] < (1 - 1e-6) * row["exact_energy"],
        [TEST, ALPHA],
        [ENERGY, EXACT_ENERGY],
    )


@claim(
    "Section 5, Figure 2 (a)",
    "In tension with (3.6) and α below 160, every triangle loses area.",
    r"For each such α and mesh, $\det \nabla y_h < 1$ in every triangle.",
    "figure2 patch_tension tension_readings",
    remark="At α = 20 we do get the paper's picture. With `--facet-size cell`, Newton's method and "
    "conjugate gradients reach it as a local minimum of an energy that is unbounded below. Our "
    "reading has it on a coarser mesh (`--meshes 8`).",
)
def area_shrinks_below_160(tables: Tables) -> Finding:
    rows = [row for row in rows_of(tables, TENSION, penalty="quadratic") if row["alpha"] < 160]
    return of_states(rows, lambda row: row["det_max"] < 1, [ALPHA], [DET_MIN, DET_MAX])


@claim(
    "Section 5, Figure 2 (b)",
    "From α = 160 on, the areas with (3.6) agree with tension.",
    r"For each such α and mesh, $\det \nabla y_h > 1$ in every triangle.",
    "figure2 patch_tension",
)
def area_grows_from_160(tables: Tables) -> Finding:
    rows = [row for row in rows_of(tables, TENSION, penalty="quadratic") if row["alpha"] >= 160]
    return of_states(rows, lambda row: row["det_min"] > 1, [ALPHA], [DET_MIN, DET_MAX])


@claim(
    "Section 5, Figure 2 (c)",
    "With (3.4), the areas in tension are nearly exact at α = 20.",
    r"On each mesh, $\det \nabla y_h$ is within $10^{-4}$ of 1.1 in every triangle.",
    "figure2 patch_tension",
)
def linear_area_ratio(tables: Tables) -> Finding:
    return of_states(
        rows_of(tables, TENSION, penalty="linear", alpha=20),
        lambda row: max(1.1 - row["det_min"], row["det_max"] - 1.1) < 1e-4,
        [ALPHA],
        [DET_MIN, DET_MAX],
    )


def _reported_failures(tables: Tables, penalty: str) -> list[Row]:
    rows = rows_of(tables, COMPRESSION, penalty=penalty)
    return need(row for row in rows if row["alpha"] in _REPORTED_FAILURES)


@verdicts.claim(
    verdicts.OUR_CHECKS,
    "The patch tests of Section 5",
    "In compression at α = 20 and 40, the energy with (3.6) has no minimum.",
    "On each mesh, the energy is shown to be unbounded below.",
    "figure1 patch_compression thresholds",
    hindsight="We chose the directions in which we search for that.",
)
def compression_fails(tables: Tables) -> Finding:
    return finding(
        _reported_failures(tables, "quadratic"),
        lambda row: row["status"] == "unbounded",
        [ALPHA],
        [STATUS],
        is_about_failure=True,
    )


@claim(
    "Section 5, caption of Figure 1",
    "In compression at α = 20 and 40, the iteration with (3.6) does not converge.",
    "On each mesh, the solver does not meet its own stopping rule.",
    "patch_compression compression_readings patch_compression_solvers",
    hindsight="This is the narrow sense. Where a solver does come to rest, the triangles have "
    "collapsed and the energy is unbounded, which may well be called a failure too.",
)
def compression_diverges(tables: Tables) -> Finding:
    rows = _reported_failures(tables, "quadratic")
    if any(row["status"] == "unbounded" and not row["stopped_at"] for row in rows):
        raise verdicts.MissingCases  # format 1 does not say where a solver stopped
    return finding(
        rows,
        lambda row: not has_minimiser(row) and row["stopped_at"] != LOCAL_MINIMUM,
        [ALPHA],
        [STOPPED_AT, ENERGY, DET_MAX],
        is_about_failure=True,
    )


@claim(
    "Section 5",
    "In compression at α = 20 and 40, penalty (3.4) is robust.",
    f"On each mesh, {_IS_EXACT}.",
    "figure1 patch_compression",
    hindsight="To converge is not enough, since a solver can converge to collapsed triangles.",
)
def linear_is_robust(tables: Tables) -> Finding:
    rows = _reported_failures(tables, "linear")
    return of_states(rows, _is_exact, [PENALTY, ALPHA], [ENERGY, EXACT_ENERGY, W11_ERROR])


@claim(
    "Section 5",
    "Once α is large enough, (3.6) is suitable too.",
    "For each α ≥ 80, every refinement lowers both errors, or leaves the one in $W^{1,1}$ below "
    "$10^{-4}$.",
    "figure1",
    hindsight="The paper gives no number for this; 80 is the least α at which we cannot show "
    f"either test to be unbounded. {_NOISE}",
)
def quadratic_converges(tables: Tables) -> Finding:
    def improves(row: Row) -> bool:
        coarse, errors = row["coarse"], ("l1_error", "w11_error")
        is_lower = is_at_rest(coarse) and all(row[name] < coarse[name] for name in errors)
        return is_lower or row["w11_error"] < _EXACT

    rows = [row for row in rows_of(tables, *BOTH, penalty="quadratic") if row["alpha"] >= 80]
    refinements = [
        fine | {"coarse": coarse, "before": coarse["w11_error"]}
        for group in series(rows, "table", "alpha")
        for coarse, fine in pairwise(group)
    ]
    shown = [Column("before", "Before refining", style=".2e"), W11_ERROR]
    return of_states(refinements, improves, [TEST, ALPHA], shown)


CLAIMS = (
    linear_is_exact,
    linear_area_ratio,
    linear_is_robust,
    linear_l1_level,
    linear_w11_level,
    quadratic_errors_larger,
    quadratic_energy_lower,
    area_shrinks_below_160,
    area_grows_from_160,
    compression_fails,
    compression_diverges,
    quadratic_converges,
)
