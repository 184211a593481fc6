"""What the reproduction finds, in plain words, for the README, the claims and the report.

Each passage names the verdicts that it rests on, and takes its numbers from the tables.
"""

from collections.abc import Iterable

from paper_repro.experiments import manufactured_claims as orders
from paper_repro.experiments import patch_claims as patch
from paper_repro.reporting.columns import Cell, Row, has_values
from paper_repro.reporting.contents import Verdicts
from paper_repro.reporting.narrative import passage
from paper_repro.reporting.readings import NCG, NCG_FROM_EXTENSION, NITSCHE, OURS, PLAIN_NEWTON
from paper_repro.reporting.reruns import FULL_CELL_SIZE, FULL_INTERPOLATED
from paper_repro.reporting.schema import Tables
from paper_repro.reporting.verdicts import (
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


def case(tables: Tables, name: str, **key: Cell) -> Row:
    """Return the row with this key on the finest mesh, among those that have values."""
    return need(filter(has_values, rows_of(tables, name, **key)))[-1]


def listed(words: Iterable[str]) -> str:
    """Join words as in "a, b and c"."""
    *others, last = need(words)
    return " and ".join(filter(None, [", ".join(others), last]))


def _orders(rows: Iterable[Row]) -> str:
    return listed(f"{row['order']:.2f}" for row in rows if row["order"])


def higher_orders(verdicts: Verdicts, boundary: str) -> str:
    """Return the orders at degrees 2 and 3 in the setting of Section 4, as words."""
    return _orders(finest(rows_of(verdicts.tables, "orders", boundary=boundary), "degree")[1:])


def _threshold(verdicts: Verdicts, penalty: str) -> int:
    """Return an α up to which the energy in compression is unbounded on each of our meshes."""
    rows = rows_of(verdicts.tables, "thresholds", test="compression", penalty=penalty)
    return int(min(row["lower_bound"] for row in rows))


def _passed(verdicts: Verdicts, penalty: str, *tests: str) -> str:
    """Return how many cases pass without the consistency term, as in "3 of 4"."""
    found = without_consistency.passes(verdicts.tables, penalty)
    outcomes = [outcome for test in tests or found for outcome in need(found[test].outcomes)]
    return f"{sum(outcomes)} of {len(outcomes)}"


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
        "The bound of Lemma 3.4 fails for constant functions, but Theorem 3.1 needs only a weaker "
        "bound, which holds. Lemma 4.1 must also assume that the linearised problem is not "
        "singular. The error estimate of Section 4 needs a boundary term that (3.3) lacks. Without "
        f"that term, degrees 2 and 3 converge at the orders {higher_orders(verdicts, 'penalty')}, "
        "and degree 1 loses a logarithmic factor."
    )


_SHORTFALLS = {
    "area-shrinks-below-160": NOT_REPRODUCED,
    "p4-first-order-quadratic": PARTLY,
    "linear-l1-level": UNTESTABLE,
    "linear-w11-level": UNTESTABLE,
}


@passage(
    "How many of the experiments we can confirm depends on the solver.",
    *((one, _SHORTFALLS.get(one.name, REPRODUCED)) for one in patch.CLAIMS + orders.CLAIMS),
)
def experiments(verdicts: Verdicts) -> str:
    newton, by_ncg = verdicts.counts(), verdicts.counts(NCG)
    if by_ncg[NOT_EVALUATED] or not by_ncg[REPRODUCED] < verdicts.counts(OURS)[REPRODUCED]:
        raise MissingCases
    return (
        f"We split Section 5 into {newton.total()} statements, of which we can test "
        f"{newton.total() - newton[UNTESTABLE]}. Newton's method with our continuation confirms "
        f"{newton[REPRODUCED]} of them; the other two concern penalty (3.6) at small α. Conjugate "
        "gradients, the kind of solver in the first author's public code, confirm only "
        f"{by_ncg[REPRODUCED]} when they start from the undeformed body."
    )


@passage(
    "With penalty (3.4), the experiments do not show that the consistency term is needed.",
    (without_consistency.consistency_term_unseen, REPRODUCED),
)
def new_idea(verdicts: Verdicts) -> str:
    return (
        f"That term is the paper's new idea. When we leave it out, {_passed(verdicts, 'linear')} "
        "test cases still pass. With penalty (3.6) the term is essential: the error does not "
        "tend to zero without it."
    )


VERDICT = (theorem, analysis, experiments, new_idea)

# The findings


@passage(
    "Penalty (3.4) finds the uniform deformation.",
    (patch.linear_is_exact, REPRODUCED),
    (exact_penalty.linear_is_exact_penalty, REPRODUCED),
)
def exactness(verdicts: Verdicts) -> str:
    return (
        "It does so for α from 20 to 320, although in compression its energy is unbounded below "
        f"for α ≤ {_threshold(verdicts, 'linear')}. The reason is that (3.4) is an exact penalty: "
        "once α is large enough, it closes all jumps and returns the minimiser in continuous "
        "elements, provided that those elements can meet the boundary values."
    )


@passage(
    "Penalty (3.6) has larger errors, and fails in compression at small α.",
    (patch.quadratic_errors_larger, REPRODUCED),
    (patch.quadratic_errors_larger, NOT_REPRODUCED, NITSCHE),
    (patch.compression_diverges, REPRODUCED),
)
def second_penalty(verdicts: Verdicts) -> str:
    cases = len(verdicts.judgements[patch.compression_diverges.name].finding.outcomes)
    return (
        f"In compression its energy is unbounded below for α ≤ {_threshold(verdicts, 'quadratic')}"
        f". That explains all {cases} cases in which the paper reports no convergence, and it "
        "agrees with the theory, which asks for a large α. The errors at larger α come from the "
        "missing boundary term. With Nitsche's term they vanish wherever our solver converges."
    )


@passage(
    "The facet size matters at small α.",
    (patch.area_shrinks_below_160, NOT_REPRODUCED),
    (patch.area_shrinks_below_160, PARTLY, FULL_CELL_SIZE),
    (patch.quadratic_converges, PARTLY, FULL_CELL_SIZE),
)
def facet_size(verdicts: Verdicts) -> str:
    ours, theirs = verdicts.counts(), verdicts.counts(FULL_CELL_SIZE)
    cell, plain = verdicts.under(FULL_CELL_SIZE), verdicts.under(PLAIN_NEWTON)
    ratios = [row["det"] for row in rows_of(verdicts.tables, "area_ratios", panel="a")]
    collapsed = case(cell, patch.TENSION, penalty="quadratic", alpha=20, n=16)
    without_path = case(plain, patch.TENSION, penalty="quadratic", alpha=20)
    is_as_told = collapsed["status"] == "unbounded" and collapsed["det_max"] < 1
    if not is_as_told or without_path["det_min"] < 1 or theirs[NOT_REPRODUCED]:
        raise MissingCases
    return (
        f"With the mean diameter as $h_e$, {theirs[REPRODUCED]} statements hold and "
        f"{theirs[PARTLY]} hold partly, against {ours[REPRODUCED]} and {ours[PARTLY]} with the "
        "length of the edge. None fails outright. At α = 20, every triangle of Figure 2 (a) then "
        "loses area, as the paper says, but that state is a local minimum of an energy that is "
        f"unbounded below. With the length of the edge, {sum(ratio < 1 for ratio in ratios)} of "
        f"the {len(ratios)} triangles lose area, and without our continuation none does."
    )


@passage(
    "The solver and its initial guess matter most.",
    (patch.linear_is_exact, NOT_REPRODUCED, NCG),
    (patch.linear_is_exact, REPRODUCED, NCG_FROM_EXTENSION),
    (orders.p4_first_order_linear, NOT_REPRODUCED, NCG),
)
def solvers(verdicts: Verdicts) -> str:
    newton, plain, by_ncg, from_extension = (
        verdicts.counts(reading)[REPRODUCED]
        for reading in (OURS, PLAIN_NEWTON, NCG, NCG_FROM_EXTENSION)
    )
    return (
        f"On the coarse meshes, Newton's method confirms {newton} statements with our continuation "
        f"and {plain} without it, though not the same ones. Conjugate gradients confirm {by_ncg} "
        "from $y = x$. With (3.4) they stall, end in a false minimum with collapsed triangles, or "
        "reach our limit on their work. From the harmonic extension of the boundary values they "
        f"confirm {from_extension}, but in a patch test that initial guess is already the solution."
    )


@passage(
    "The order is one, except with (3.6) for $p = 4$.",
    (orders.p2_first_order, REPRODUCED),
    (orders.p4_first_order_linear, REPRODUCED),
    (orders.p4_first_order_quadratic, PARTLY),
)
def low_order(verdicts: Verdicts) -> str:
    rows = (case(verdicts.tables, orders.P4, penalty="quadratic", alpha=a) for a in (20, 40, 80))
    return (
        f"There it is {_orders(rows)} at α = 20, 40 and 80. The paper does not say which penalty "
        "its tables have, and its error estimate covers only $p = 2$."
    )


@passage(
    "With (3.4), the error grows with α because the boundary values are not interpolated.",
    (orders.p4_first_order_linear, REPRODUCED, FULL_INTERPOLATED),
)
def interpolated_data(verdicts: Verdicts) -> str:
    printed, interpolated = (
        case(verdicts.under(cases), orders.P4, penalty="linear", alpha=320)["w12_error"]
        for cases in (None, FULL_INTERPOLATED)
    )
    continuous = case(verdicts.tables, orders.P4, penalty="none")["w12_error"]
    if abs(interpolated / continuous - 1) > 1e-4:
        raise MissingCases
    return (
        "Linear elements cannot meet curved boundary values, so the penalty cannot vanish. With "
        "interpolated values, the error in Table 2 at α = 320 on the finest mesh falls from "
        f"{printed:.3e} to {interpolated:.3e}, which is that of continuous elements."
    )


@passage(
    "Above degree 1, the printed method converges at about order one.",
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


@passage("At degree 1 it loses a logarithm.", (boundary_term.boundary_logarithm, REPRODUCED))
def logarithm(verdicts: Verdicts) -> str:
    first, second, *_ = boundary_term.rises(verdicts.tables)
    return (
        f"For the solution of Table 1, the sum over the corners is "
        f"{boundary_term.corner_jumps():.3f}. So each halving of $h$ should raise the left side by "
        f"{first['predicted']:.5f} at α = {first['alpha']:g}, and by {second['predicted']:.5f} at "
        f"α = {second['alpha']:g}. The last halving in Table 1 raises it by {first['rise']:.5f} "
        f"and {second['rise']:.5f}."
    )


@passage(
    "For $p = 4$, penalty (3.6) loses order at large α too.",
    (boundary_term.boundary_order_falls, REPRODUCED),
)
def large_alpha(verdicts: Verdicts) -> str:
    rows = rows_of(verdicts.tables, boundary_term.TABLE.name, p=4, alpha=160)
    return (
        "Table 2 hides this behind the error of interpolation. The affine solution of the tension "
        f"test has no such error, and at α = 160 its orders from $h = 1/{rows[0]['n']}$ to "
        f"$1/{rows[-1]['n']}$ are {_orders(rows)}. We have not reached their limit."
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
        f"The uniform deformation is found in {first[0]} cases, the order is one in {first[1]}, "
        f"and our test of Theorem 3.1 passes in {first[2]}. An exact penalty closes the jumps, so "
        "a term that is a product with the jumps has nothing to act on. With (3.6), the order is "
        f"one in {second[1]} cases, and the test of Theorem 3.1 passes in {second[2]}. So it is "
        "the experiments with (3.6) that show the value of the consistency term."
    )


FINDINGS = {
    finding.text.__name__: finding
    for finding in (
        *(exactness, second_penalty, facet_size, solvers, low_order, interpolated_data),
        *(boundary_order, logarithm, large_alpha, without_term),
    )
}
