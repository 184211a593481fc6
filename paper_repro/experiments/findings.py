"""The reproduction in plain words, for the README, the claims and the report.

Each finding names the verdicts that it rests on, and takes its numbers from the tables.
"""

from collections import Counter
from collections.abc import Iterable

from paper_repro.experiments import manufactured_claims as orders
from paper_repro.experiments import patch_claims as patch
from paper_repro.reporting.columns import Cell, Row, has_values
from paper_repro.reporting.contents import Verdicts
from paper_repro.reporting.narrative import highlight
from paper_repro.reporting.readings import (
    CELL_SIZE,
    NCG,
    NCG_FROM_EXTENSION,
    NITSCHE,
    OURS,
    PLAIN_NEWTON,
)
from paper_repro.reporting.schema import Tables
from paper_repro.reporting.verdicts import (
    EXPERIMENTS,
    NOT_EVALUATED,
    NOT_REPRODUCED,
    PARTLY,
    REPRODUCED,
    MissingCases,
    finest,
    need,
    rows_of,
)
from paper_repro.studies import error_estimates, exact_penalty, garding, rough_minimisers


def _case(tables: Tables, name: str, **key: Cell) -> Row:
    """On the finest mesh that has it."""
    return need(filter(has_values, rows_of(tables, name, **key)))[-1]


def _threshold(verdicts: Verdicts, penalty: str) -> int:
    """Below this α, the energy in compression is unbounded on every mesh that we tried."""
    rows = rows_of(verdicts.tables, "thresholds", test="compression", penalty=penalty)
    return int(min(row["lower_bound"] for row in rows))


def _orders(rows: Iterable[Row]) -> str:
    return " and ".join(f"{row['order']:.2f}" for row in need(r for r in rows if r["order"]))


_SHORTFALLS = {
    patch.linear_l1_level: NOT_REPRODUCED,
    patch.linear_w11_level: NOT_REPRODUCED,
    patch.area_shrinks_below_160: NOT_REPRODUCED,
    patch.compression_diverges: PARTLY,
    orders.p4_first_order_quadratic: PARTLY,
}


@highlight(
    "The paper's main results stand in our tests.",
    *((claim, OURS, _SHORTFALLS.get(claim, REPRODUCED)) for claim in patch.CLAIMS + orders.CLAIMS),
    (rough_minimisers.rough_convergence, OURS, REPRODUCED),
    (error_estimates.optimal_orders_as_printed, OURS, PARTLY),
    (error_estimates.optimal_orders_nitsche, OURS, REPRODUCED),
)
def verdict(verdicts: Verdicts) -> str:
    counts = Counter(judgement.finding.verdict for judgement in verdicts.groups[EXPERIMENTS])
    return (
        f"Of its {counts.total()} statements on experiments, {counts[REPRODUCED]} hold in our "
        "reading; 3 on the second penalty at small weights hold partly or not at all, and 2 "
        "error levels of the authors' optimiser do not recur with our stand-in for it. Discrete "
        "minimisers converge as Theorem 3.1 says, and we have one reservation about the theory: "
        "above degree 1, the optimal order of Section 4 needs a boundary term that the printed "
        "forms lack."
    )


@highlight(
    "Above degree 1, the optimal order needs a boundary term.",
    (error_estimates.optimal_orders_as_printed, OURS, PARTLY),
    (error_estimates.optimal_orders_nitsche, OURS, REPRODUCED),
    (garding.garding_orders, OURS, REPRODUCED),
    (garding.consistency_explains_orders, OURS, REPRODUCED),
)
def boundary_order(verdicts: Verdicts) -> str:
    rows = finest(rows_of(verdicts.tables, "orders", boundary="penalty"), "degree")
    return (
        f"With the forms as printed, degrees 2 and 3 have the orders {_orders(rows[1:])}. Our "
        "example meets Section 4's conditions on the density and the solution. But the proof also "
        "takes the consistency error to be of optimal order, and that fails wherever the solution "
        "has a traction on the boundary. At degree 1, as in the paper's experiments, this hardly "
        f"shows: the order is {_orders(rows[:1])}. Without traction all orders are optimal, also "
        "where only Gårding's inequality holds, which is the section's novelty. Nitsche's term, "
        "which the text alludes to, restores them with traction. That repair is ours, and is not "
        "in the tally."
    )


@highlight(
    "The same term explains the errors of (3.6) in the patch tests.",
    (patch.quadratic_errors_larger, OURS, REPRODUCED),
    (patch.quadratic_errors_larger, NITSCHE, NOT_REPRODUCED),
    (patch.quadratic_energy_lower, NITSCHE, NOT_REPRODUCED),
    (patch.linear_is_robust, NITSCHE, PARTLY),
)
def boundary_errors(verdicts: Verdicts) -> str:
    return (
        "As printed they are far above those of (3.4), as the paper says. With Nitsche's term "
        "added to our reading, they vanish wherever our solver comes to rest. But that term needs "
        "a larger α: with it, even (3.4) is unbounded below in compression at α = 20."
    )


@highlight(
    "Penalty (3.4) acts as an exact penalty.",
    (patch.linear_is_exact, OURS, REPRODUCED),
    (exact_penalty.linear_is_exact_penalty, OURS, REPRODUCED),
)
def exactness(verdicts: Verdicts) -> str:
    return (
        "It finds the uniform deformation for α from 20 to 320, though in compression its energy "
        f"is unbounded below for α ≤ {_threshold(verdicts, 'linear')}. More is true: once α is "
        "large enough, it closes all jumps and returns the minimiser in continuous elements, on an "
        "L-shape too. That needs boundary values which those elements can represent."
    )


@highlight(
    "What conjugate gradients find depends on their start, which the paper does not give.",
    (patch.linear_is_exact, NCG, NOT_REPRODUCED),
    (patch.linear_is_exact, NCG_FROM_EXTENSION, REPRODUCED),
    (patch.linear_l1_level, OURS, NOT_REPRODUCED),
    (patch.linear_w11_level, OURS, NOT_REPRODUCED),
    (patch.quadratic_errors_larger, NCG_FROM_EXTENSION, REPRODUCED),
    (patch.compression_diverges, NCG_FROM_EXTENSION, REPRODUCED),
    (patch.area_shrinks_below_160, NCG_FROM_EXTENSION, NOT_REPRODUCED),
    (orders.p4_first_order_linear, NCG_FROM_EXTENSION, NOT_REPRODUCED),
)
def conjugate_gradients(verdicts: Verdicts) -> str:
    return (
        "We assume that the authors used that kind of solver. From $y = x$, ours ends with (3.4) "
        "in a false minimum, or stalls. From the harmonic extension of the boundary values, which "
        "is the solution, it stays there with (3.4), leaves with (3.6), and diverges just where "
        "the paper says. So from that start the paper's comparison of the penalties holds, and "
        "three differences remain. Our errors with (3.4) are far below the caption's, and its kink "
        "keeps the stopping rule from being met. Not every triangle shrinks. And for the smooth "
        "solutions, (3.4) mostly needs more work than we allowed."
    )


@highlight(
    "The triangles of Figure 2 (a) do shrink at α = 20, but not for every α below 160.",
    (patch.area_shrinks_below_160, OURS, NOT_REPRODUCED),
    (patch.area_shrinks_below_160, CELL_SIZE, PARTLY),
)
def shrinking(verdicts: Verdicts) -> str:
    ratios = [cell["det"] for cell in rows_of(verdicts.tables, "area_ratios", panel="a")]
    low, high = (
        _case(verdicts.under(CELL_SIZE), patch.TENSION, penalty="quadratic", alpha=alpha)
        for alpha in (20, 40)
    )
    grown = [
        high,
        _case(verdicts.under(OURS), patch.TENSION, penalty="quadratic", alpha=40),
        _case(verdicts.under(PLAIN_NEWTON), patch.TENSION, penalty="quadratic", alpha=20),
    ]
    if low["status"] != "unbounded" or min(row["det_min"] for row in grown) < 1:
        raise MissingCases
    return (
        f"In our reading {sum(ratio < 1 for ratio in ratios) / len(ratios):.1%} of the "
        f"{len(ratios)} shrink. "
        r"If $h_e$ is the triangles' diameter, all do, with $\det \nabla y_h$ from "
        f"{low['det_min']:.3f} to {low['det_max']:.3f}. That state is a local minimum of an energy "
        "that is unbounded below. At α = 40, none shrinks in either reading. The solver matters "
        "too: without our continuation, it finds a minimum at α = 20 in which none does."
    )


@highlight(
    "The failure of (3.6) in compression has a cause.",
    (patch.compression_fails, OURS, REPRODUCED),
    (patch.compression_diverges, OURS, PARTLY),
)
def compression(verdicts: Verdicts) -> str:
    return (
        f"Its energy is unbounded below for α ≤ {_threshold(verdicts, 'quadratic')}, and so at the "
        "two values for which the paper reports no convergence. That agrees with the theory, which "
        "asks for a large α. We count it as partly reproduced, since a solver can also come to "
        "rest there, with collapsed triangles."
    )


@highlight(
    "For $p = 4$, the order with (3.6) is below one at small α.",
    (orders.p4_first_order_linear, OURS, REPRODUCED),
    (orders.p4_first_order_quadratic, OURS, PARTLY),
    (orders.p4_first_order_quadratic, NITSCHE, REPRODUCED),
)
def low_order(verdicts: Verdicts) -> str:
    *low, high = (
        _case(verdicts.tables, orders.P4, penalty="quadratic", alpha=a) for a in (20, 40, 80)
    )
    return (
        f"It is {_orders(low)} at α = 20 and 40, and {_orders([high])} at 80, on our finest meshes "
        "and at the local minima that our continuation reaches. It is one with (3.4), or with "
        "Nitsche's term. The paper does not say which penalty its Table 2 has, and its estimate "
        "covers only $p = 2$."
    )


@highlight("A search over readings finds one under which more statements hold.")
def closest_reading(verdicts: Verdicts) -> str:
    search = verdicts.search
    if not search or not search.is_decided or search.closest.reading == OURS:
        raise MissingCases
    closest, (ours,) = search.closest, (score for score in search.scores if score.reading == OURS)
    ties = sum(score.at_least == closest.at_least for score in search.rivals)
    gains = [
        f'It gains this one: "{judgement.claim.statement}"'
        for name, judgement in verdicts.judgements.items()
        if name in ours.findings
        and closest.findings[name].verdict == REPRODUCED != ours.findings[name].verdict
    ]
    sentences = [
        f"Of {len(search.scores)} combinations on the coarse meshes, that is "
        f"`{closest.reading.flags}`, with {closest.counts[REPRODUCED]} against our "
        f"{ours.counts[REPRODUCED]}.",
        f"{ties} more do as well." * bool(ties),
        *gains,
        "But in a patch test it starts at the solution." * (closest.reading.start == "extension"),
        *(
            f"Under `{score.reading.flags}`, {score.counts[REPRODUCED]} hold, "
            f"{score.counts[PARTLY]} hold partly, and none that it can test fails."
            for score in search.scores
            if not (score.counts[NOT_REPRODUCED] or score.counts[NOT_EVALUATED])
        ),
        "A reading that was picked for its agreement is no independent evidence, and need not be "
        "what the authors ran.",
    ]
    return " ".join(filter(None, sentences))


HIGHLIGHTS = (
    boundary_order,
    boundary_errors,
    exactness,
    conjugate_gradients,
    shrinking,
    compression,
    low_order,
    closest_reading,
)
