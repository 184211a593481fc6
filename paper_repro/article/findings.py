"""This module says in words what the reproduction finds, for the README, the claims and the report.

Each `@passage` gives a headline and the verdicts that it rests on. Its function returns the text,
with numbers from the tables. The function raises `MissingCases` if the tables do not bear that text
out, and the passage is then not printed.
"""

from collections.abc import Iterable

from paper_repro.dg.method.settings import PenaltyName
from paper_repro.experiments import claims
from paper_repro.experiments.claims import JUMPS_ONLY
from paper_repro.harness.reporting.contents import Verdicts
from paper_repro.harness.reporting.narrative import passage
from paper_repro.harness.reporting.readings import (
    COMBINATIONS,
    FULL_CELL_SIZE,
    FULL_INTERPOLATED,
    NCG,
    NCG_FROM_EXTENSION,
    NITSCHE,
    ON_FULL_MESHES,
    OURS,
    PLAIN_NEWTON,
    Reading,
    Rerun,
)
from paper_repro.harness.reporting.schema import LOCAL_MINIMUM, Cell, Row, Tables, has_values
from paper_repro.harness.reporting.verdicts import (
    NOT_EVALUATED,
    NOT_REPRODUCED,
    PARTLY,
    REPRODUCED,
    UNTESTABLE,
    MissingCases,
    finest,
    need,
    rows_of,
)
from paper_repro.studies import (
    boundary_term,
    compactness,
    error_estimates,
    exact_penalty,
    garding,
    rough_minimisers,
    singular,
    without_consistency,
)


def finest_case(tables: Tables, name: str, **key: Cell) -> Row:
    """Return the row with this key on the finest mesh, among those that have values."""
    return need(filter(has_values, rows_of(tables, name, **key)))[-1]


def listed(words: Iterable[str]) -> str:
    """Join words as in "a, b and c"."""
    *others, last = need(words)
    return " and ".join(filter(None, [", ".join(others), last]))


def _orders(rows: Iterable[Row]) -> str:
    """Return the orders of these rows, as in "1.02 and 0.98"."""
    return listed(f"{row['order']:.2f}" for row in rows if row["order"])


def higher_orders(verdicts: Verdicts, boundary: str) -> str:
    """Return the orders at degrees 2 and 3 in the setting of Section 4, as words."""
    return _orders(finest(rows_of(verdicts.tables, "orders", boundary=boundary), "degree")[1:])


def _threshold(verdicts: Verdicts, penalty: str) -> int:
    """Return an α up to which the energy in compression is unbounded on each of our meshes."""
    rows = rows_of(verdicts.tables, "thresholds", test="compression", penalty=penalty)
    return int(min(row["lower_bound"] for row in rows))


def _passed(verdicts: Verdicts, penalty: PenaltyName, *tests: str) -> str:
    """Return how many cases pass without the consistency term, as in "3 of 4"."""
    found = without_consistency.passes(verdicts.tables, penalty)
    outcomes = [outcome for test in tests or found for outcome in need(found[test].outcomes)]
    return f"{sum(outcomes)} of {len(outcomes)}"


def _exception(verdicts: Verdicts) -> str:
    """Return the one experiment that fails with (3.4) and no consistency term, as words."""
    found = without_consistency.passes(verdicts.tables, "linear")
    tables = verdicts.under(JUMPS_ONLY)
    failing = sum(list(one.outcomes).count(False) for one in found.values())
    rows = rows_of(tables, claims.COMPRESSION, penalty="linear", alpha=20)
    if failing != len(rows) or any(row["w11_error"] < 1e-5 for row in rows):
        raise MissingCases
    return "compression at α = 20"


# The summary


@passage(
    "The convergence theorem holds in our tests.",
    (rough_minimisers.rough_convergence, REPRODUCED),
)
def theorem(verdicts: Verdicts) -> str:
    return (
        "For convex energies and a large enough α, the discrete minimisers converge as Theorem 3.1 "
        "says, even to a solution with a singularity."
    )


@passage(
    "Three other results are false as printed, and each can be repaired.",
    (compactness.compactness_bound, NOT_REPRODUCED),
    (compactness.seminorm_bound, REPRODUCED),
    (singular.garding_inf_sup, NOT_REPRODUCED),
    (garding.nonsingular_inf_sup, REPRODUCED),
    (error_estimates.optimal_orders_as_printed, NOT_REPRODUCED),
    (error_estimates.optimal_orders_nitsche, REPRODUCED),
    (boundary_term.boundary_logarithm, REPRODUCED),
)
def analysis(verdicts: Verdicts) -> str:
    return (
        "Lemma 3.4 says that the energy bounds the norm of a function. That fails for large "
        "constants, but Theorem 3.1 needs only a bound on the gradient and the jumps, which holds. "
        "The stability estimate of Lemma 4.1 fails at a local minimiser whose linearised problem "
        "is singular, so it needs one more assumption. The error estimate of Section 4, which is "
        "for penalty (3.6) with $p = 2$, needs a boundary term that the printed energies lack. "
        "Without that term, quadratic and cubic elements converge at the orders "
        f"{higher_orders(verdicts, 'penalty')} in place of 2 and 3, and the error of linear "
        "elements gains a logarithmic factor."
    )


# The next passage describes these verdicts, and says that all other claims of Section 5 hold.
_SHORTFALLS = {
    "area-shrinks-below-160": NOT_REPRODUCED,
    "p4-first-order-quadratic": PARTLY,
    "linear-l1-level": UNTESTABLE,
    "linear-w11-level": UNTESTABLE,
}


@passage(
    "The outcome of the experiments depends on the solver.",
    *((one, _SHORTFALLS.get(one.name, REPRODUCED)) for one in claims.CLAIMS),
)
def experiments(verdicts: Verdicts) -> str:
    newton, by_ncg = verdicts.counts(), verdicts.counts(NCG)
    if by_ncg[NOT_EVALUATED] or not by_ncg[REPRODUCED] < verdicts.counts(OURS)[REPRODUCED]:
        raise MissingCases
    return (
        f"We split Section 5 into {newton.total()} statements, of which we can test "
        f"{newton.total() - newton[UNTESTABLE]}. Newton's method with our continuation confirms "
        f"{newton[REPRODUCED]} of them. Of the other two, one fails and one holds in part. Both "
        "concern penalty (3.6) at small α. The first author's public code for earlier work uses "
        "conjugate gradients. With conjugate gradients we confirm only "
        f"{by_ncg[REPRODUCED]} statements. Those runs start from the undeformed body, use coarser "
        "meshes, and have a limit on their work."
    )


@passage(
    "With penalty (3.4), nearly all tests pass without the consistency term.",
    (without_consistency.consistency_term_unseen, REPRODUCED),
)
def new_idea(verdicts: Verdicts) -> str:
    return (
        f"That term is the paper's new idea. When we leave it out, {_passed(verdicts, 'linear')} "
        f"cases still pass. The exception is {_exception(verdicts)}. With penalty (3.6) the term "
        "is essential: without it, the tests of convergence pass in "
        f"{_passed(verdicts, 'quadratic', 'p2', 'p4', 'theorem')} cases."
    )


VERDICT = (theorem, analysis, experiments, new_idea)

# The findings


@passage(
    "Penalty (3.4) finds the uniform deformation.",
    (claims.linear_is_exact, REPRODUCED),
    (exact_penalty.linear_is_exact_penalty, REPRODUCED),
)
def exactness(verdicts: Verdicts) -> str:
    return (
        "It does so for every α from 20 to 320, because it is an exact penalty: once α is large "
        "enough, it closes all jumps and returns the minimiser in continuous elements, provided "
        "that those elements can meet the boundary values. A much smaller α will not do. In "
        f"compression, the energy is unbounded below for α ≤ {_threshold(verdicts, 'linear')}."
    )


@passage(
    "Penalty (3.6) has larger errors, and fails in compression at small α.",
    (claims.quadratic_errors_larger, REPRODUCED),
    (claims.quadratic_errors_larger, NOT_REPRODUCED, NITSCHE),
    (claims.compression_diverges, REPRODUCED),
)
def second_penalty(verdicts: Verdicts) -> str:
    rows = claims.reported_failures(verdicts.tables, "quadratic")
    local = sum(row["stopped_at"] == LOCAL_MINIMUM for row in rows)
    return (
        f"In compression its energy is unbounded below for α ≤ {_threshold(verdicts, 'quadratic')}"
        f". That covers all {len(rows)} cases in which the paper reports no convergence, so we "
        f"count this statement as confirmed for any solver. In {local} of them, ours does stop, at "
        "a local minimum in which the triangles have shrunk. The errors at larger α come from a "
        "missing boundary term, which we describe below. They vanish when we add that term."
    )


@passage(
    "The choice of $h_e$ matters at small α.",
    (claims.area_shrinks_below_160, NOT_REPRODUCED),
    (claims.area_shrinks_below_160, PARTLY, FULL_CELL_SIZE),
    (claims.quadratic_converges, PARTLY, FULL_CELL_SIZE),
)
def facet_size(verdicts: Verdicts) -> str:
    ours, theirs = verdicts.counts(), verdicts.counts(FULL_CELL_SIZE)
    cell, plain = verdicts.under(FULL_CELL_SIZE), verdicts.under(PLAIN_NEWTON)
    ratios = [row["det"] for row in rows_of(verdicts.tables, "area_ratios", panel="a")]
    collapsed = finest_case(cell, claims.TENSION, penalty="quadratic", alpha=20, n=16)
    without_continuation = finest_case(plain, claims.TENSION, penalty="quadratic", alpha=20)
    is_as_described = collapsed["status"] == "unbounded" and collapsed["det_max"] < 1
    if not is_as_described or without_continuation["det_min"] < 1 or theirs[NOT_REPRODUCED]:
        raise MissingCases
    return (
        f"With the cell size, {theirs[REPRODUCED]} statements hold, {theirs[PARTLY]} hold partly "
        f"and none fails. With the length of the edge, {ours[REPRODUCED]} hold, {ours[PARTLY]} "
        f"holds partly and {ours[NOT_REPRODUCED]} fails. At α = 20 the cell size makes every "
        "triangle lose area, as the paper says (Figure B), but that state is a local minimum of an "
        "energy that is unbounded below. With the length of the edge, "
        f"{sum(ratio < 1 for ratio in ratios)} of the {len(ratios)} triangles lose area (Figure "
        "2). Without our continuation, Newton's method finds another minimum, in which all "
        "triangles gain area."
    )


@passage(
    "No interpretation makes every triangle lose area for all α below 160.",
    (claims.area_shrinks_below_160, NOT_REPRODUCED),
    (claims.area_shrinks_below_160, REPRODUCED, JUMPS_ONLY),
    (claims.area_grows_from_160, REPRODUCED, JUMPS_ONLY),
    (claims.compression_diverges, NOT_REPRODUCED, JUMPS_ONLY),
)
def areas(verdicts: Verdicts) -> str:
    everywhere: list[Reading | Rerun] = [*COMBINATIONS, *ON_FULL_MESHES]
    if any(verdicts.of(claims.area_shrinks_below_160, cases) == REPRODUCED for cases in everywhere):
        raise MissingCases
    rows = rows_of(verdicts.under(JUMPS_ONLY), claims.TENSION, penalty="quadratic", n=16)
    largest = listed(f"{row['det_max']:.2f}" for row in rows if row["alpha"] < 160)
    return (
        "We get exactly that behaviour only when we leave out the consistency term. The largest "
        f"area ratio is then {largest} at α = 20, 40 and 80, and all triangles gain area from "
        "α = 160 on. But that energy has a minimiser in compression at α = 20 and 40, where the "
        "paper reports no convergence. So it does not explain all that the paper reports either."
    )


@passage(
    "The solver and its initial guess matter most.",
    (claims.linear_is_exact, NOT_REPRODUCED, NCG),
    (claims.linear_is_exact, REPRODUCED, NCG_FROM_EXTENSION),
    (claims.p4_first_order_linear, NOT_REPRODUCED, NCG),
    (claims.p2_first_order, PARTLY, NCG),
)
def solvers(verdicts: Verdicts) -> str:
    newton, plain, by_ncg, from_extension = (
        verdicts.counts(reading)[REPRODUCED]
        for reading in (OURS, PLAIN_NEWTON, NCG, NCG_FROM_EXTENSION)
    )
    smooth = rows_of(verdicts.under(NCG), claims.P2)
    if {row["status"] for row in smooth} != {"converged", "max_iterations"}:
        raise MissingCases
    return (
        f"On the coarse meshes, Newton's method confirms {newton} statements with our continuation "
        f"and {plain} without it, though not the same ones. Conjugate gradients confirm {by_ncg} "
        "from $y = x$. With (3.4) they stall, end in a local minimum in which the triangles have "
        "shrunk, or reach our limit on their work. That limit alone keeps them from confirming the "
        "order for $p = 2$. The paper gives no initial guess. From the harmonic extension of the "
        f"boundary values they confirm {from_extension} statements, but in a patch test that "
        "initial guess is already the solution."
    )


@passage(
    "The order is one, except with (3.6) for $p = 4$ and small α.",
    (claims.p2_first_order, REPRODUCED),
    (claims.p4_first_order_linear, REPRODUCED),
    (claims.p4_first_order_quadratic, PARTLY),
)
def low_order(verdicts: Verdicts) -> str:
    rows = (finest_case(verdicts.tables, claims.P4, penalty="quadratic", alpha=a) for a in (20, 40))
    return (
        f"At α = 20 and 40 it is {_orders(rows)}, where we ask for at least 0.9. The paper does "
        "not say which penalty it used for its tables, and its error estimate covers only $p = 2$."
    )


@passage(
    "In Tables 1 and 2, a large α raises the error of (3.4).",
    (claims.p4_first_order_linear, REPRODUCED, FULL_INTERPOLATED),
)
def interpolated_data(verdicts: Verdicts) -> str:
    printed, interpolated = (
        finest_case(verdicts.under(cases), claims.P4, penalty="linear", alpha=320)["w12_error"]
        for cases in (None, FULL_INTERPOLATED)
    )
    continuous = finest_case(verdicts.tables, claims.P4, penalty="none")["w12_error"]
    if abs(interpolated / continuous - 1) > 1e-4:
        raise MissingCases
    return (
        "Linear elements cannot meet the boundary values, so the penalty cannot vanish. With "
        "interpolated values, the error in Table 2 at α = 320 on the finest mesh falls from "
        f"{printed:.3e} to {interpolated:.3e}, which is that of continuous elements."
    )


@passage(
    "Above degree 1, the method of Section 4 converges at about order one.",
    (error_estimates.optimal_orders_as_printed, NOT_REPRODUCED),
    (error_estimates.optimal_orders_nitsche, REPRODUCED),
    (garding.garding_orders, REPRODUCED),
)
def boundary_order(verdicts: Verdicts) -> str:
    return (
        f"Degrees 2 and 3 have the orders {higher_orders(verdicts, 'penalty')} as printed, and "
        f"{higher_orders(verdicts, 'nitsche')} with Nitsche's term. If the solution has no "
        "traction on the boundary, the printed method has the optimal order too."
    )


@passage("Table 1 agrees with this formula.", (boundary_term.boundary_logarithm, REPRODUCED))
def logarithm(verdicts: Verdicts) -> str:
    first, second, *_ = boundary_term.rises(verdicts.tables)
    return (
        f"For its solution, the sum over the corners is "
        f"{boundary_term.corner_jumps():.3f}. So each halving of $h$ should raise the left side by "
        f"{first['predicted']:.5f} at α = {first['alpha']:g}, and by {second['predicted']:.5f} at "
        f"α = {second['alpha']:g}. The last halving in the table raises it by {first['rise']:.5f} "
        f"and {second['rise']:.5f}."
    )


@passage(
    "For $p = 4$, penalty (3.6) loses order at large α too.",
    (boundary_term.boundary_order_falls, REPRODUCED),
)
def large_alpha(verdicts: Verdicts) -> str:
    rows = rows_of(verdicts.tables, boundary_term.TABLE.name, p=4, alpha=160)
    return (
        "In Table 2 the interpolation error is larger. The affine solution of the tension "
        f"test has no such error, and at α = 160 its orders from $h = 1/{rows[0]['n']}$ to "
        f"$1/{rows[-1]['n']}$ are {_orders(rows)}. They are still falling."
    )


@passage(
    "With (3.4), nearly all tests still pass.",
    (without_consistency.consistency_term_unseen, REPRODUCED),
)
def without_term(verdicts: Verdicts) -> str:
    first, second = (
        [_passed(verdicts, penalty, *tests) for tests in (["patch"], ["p2", "p4"], ["theorem"])]
        for penalty in ("linear", "quadratic")
    )
    return (
        "We repeated the four experiments and our test of Theorem 3.1, on two meshes each, with "
        f"the second sum of (3.3) removed. The uniform deformation is found in {first[0]} cases, "
        f"the order is one in {first[1]}, and our test of Theorem 3.1 passes in {first[2]}. The "
        "reason is that (3.4) closes the jumps, and the consistency term vanishes when the jumps "
        f"do. The cases that fail are {_exception(verdicts)}, for which the paper stresses the "
        "robustness of (3.4), so there the term does help. With (3.6) and no consistency term, the "
        f"order is one in {second[1]} cases, and the test of Theorem 3.1 passes in {second[2]}."
    )


# article.typ places each finding by the name of its function.
FINDINGS = {
    finding.text.__name__: finding
    for finding in (
        *(exactness, second_penalty, facet_size, areas, solvers, low_order, interpolated_data),
        *(boundary_order, logarithm, large_alpha, without_term),
    )
}
