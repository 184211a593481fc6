"""This module lists the paper's theorems with our tests of them, and gathers the report's text.

article.typ is the text of the report. findings.py and errata.py have the sentences that depend on
a computed result.
"""

from pathlib import Path

from paper_repro.article import errata, findings
from paper_repro.harness.reporting.narrative import Narrative, Theorem
from paper_repro.studies import compactness, error_estimates, garding, inequalities, singular
from paper_repro.studies import rough_minimisers as rough

SOURCE = (
    'This is an independent reproduction of Grekas, Koumatos, Makridakis and Vikelis, "A class of '
    'Discontinuous Galerkin methods for nonlinear variational problems" (arXiv:2308.12891). We had '
    "the LaTeX source of the version that is marked as accepted in Mathematics of Computation in "
    "October 2024. Its figures and tables are images that were not available to us. So we test the "
    "statements in its text, and every number here is ours."
)

_TEST_OF_A_CONSTANT = "We compute its constant on finer and finer meshes."

THEOREMS = (
    Theorem(
        "Lemma 3.1",
        "The lifting is bounded by the jumps.",
        _TEST_OF_A_CONSTANT,
        [inequalities.lifting_bound],
    ),
    Theorem(
        "Lemma 3.2",
        "The discrete gradient is bounded, and converges weakly.",
        "We compute its constant, and integrate it against three test fields.",
        [inequalities.gradient_bound, rough.weak_gradients],
    ),
    Theorem(
        "Lemma 3.3",
        "A Poincaré inequality holds.",
        _TEST_OF_A_CONSTANT,
        [inequalities.poincare_inequality],
    ),
    Theorem(
        "Theorem 3.1",
        "For convex $W$ and large α, discrete minimisers converge.",
        "We minimise on an L-shaped domain, where the solution is singular, for $p$ from 1.5 to 4.",
        [rough.rough_convergence],
    ),
    Theorem(
        "Lemma 3.4",
        "The energy bounds the broken norm.",
        "We compare both sides for constants, minimisers and functions with shrunken cells.",
        [compactness.compactness_bound],
        [compactness.seminorm_bound],
    ),
    Theorem(
        "Lemma 3.5",
        "The liminf inequality of Γ-convergence holds.",
        "None of its own; the test of Theorem 3.1 has the sequences of least energy.",
    ),
    Theorem(
        "Lemma 3.6",
        "A recovery sequence exists.",
        "We take the interpolants of the singular solutions.",
        [rough.recovery_sequence],
    ),
    Theorem(
        "Lemma 4.1",
        "The linearised equations satisfy an inf-sup condition.",
        "We compute its constant for convex densities and for others that satisfy (4.5).",
        [error_estimates.inf_sup_condition, singular.garding_inf_sup],
        [error_estimates.inf_sup_condition, garding.nonsingular_inf_sup],
    ),
    Theorem(
        "End of Section 4",
        "Near a smooth solution there is exactly one discrete one.",
        "None: we find such solutions, but cannot show that they are unique.",
    ),
    Theorem(
        "End of Section 4",
        "The error has the optimal order.",
        "We measure the order at degrees 1 to 3.",
        [error_estimates.optimal_orders_as_printed],
        [error_estimates.optimal_orders_nitsche, garding.garding_orders],
    ),
)

NARRATIVE = Narrative(
    SOURCE,
    Path(__file__).with_name("article.typ"),
    findings.VERDICT,
    findings.FINDINGS,
    THEOREMS,
    errata.ERRATA,
)
