"""This module lists what is wrong in the paper as it is printed.

Each erratum has a counterexample and a repair. A computed counterexample takes its numbers from the
tables, and is printed only while the verdicts in its `@passage` hold.
"""

from paper_repro.article.findings import finest_case, higher_orders
from paper_repro.harness.reporting.contents import Verdicts
from paper_repro.harness.reporting.narrative import Erratum, Passage, passage
from paper_repro.harness.reporting.verdicts import NOT_REPRODUCED, REPRODUCED, rows_of
from paper_repro.studies import compactness, error_estimates, singular


def _argued(place: str, text: str) -> Passage:
    """Return a counterexample that needs no computation."""
    return Passage(place, lambda verdicts: text, ())


@passage("Lemma 3.4", (compactness.compactness_bound, NOT_REPRODUCED))
def _constants(verdicts: Verdicts) -> str:
    first, *_, last = rows_of(verdicts.tables, compactness.OF_CONSTANTS.name, p=4, penalty="linear")
    return (
        "For a constant $u_h = c$, the left side grows like $c^p$. The energy is only the penalty "
        "on the boundary, which grows like $c$ with (3.4) and like $c^2$ with (3.6). With (3.4) "
        f"and $p = 4$, the ratio of the right side to the left falls from {first['ratio']:.1e} to "
        f"{last['ratio']:.1e} as $c$ goes from {first['c']:g} to {last['c']:g}. Only (3.6) with "
        "$p = 2$ escapes this counterexample."
    )


@passage(
    "Lemma 4.1",
    (singular.garding_inf_sup, NOT_REPRODUCED),
    (singular.singular_at_a_minimiser, REPRODUCED),
)
def _singular(verdicts: Verdicts) -> str:
    critical = finest_case(verdicts.tables, singular.CRITICAL_POINTS.name, setting="symmetric")
    kappa = critical["kappa"]
    rows = rows_of(verdicts.tables, singular.INF_SUP.name, setting="symmetric", degree=1)
    return (
        r"The density $W(F) = |F|^2/2 - \det F + \kappa (\det F - 1)^2$ satisfies (4.5) for every "
        r"$\kappa \geq 0$. On the unit square with centre $m$, choose the load so that "
        "$u = x - 192 (x_1 (1 - x_1) x_2 (1 - x_2))^2 (x - m)$ is a solution. Its linearised "
        rf"problem is singular at $\kappa = {kappa:.4f}$. There the inf-sup constant at degree 1 "
        f"falls from {rows[0]['constant']:.3f} to {rows[-1]['constant']:.3f} as $h$ goes from "
        f"1/{rows[0]['n']} to 1/{rows[-1]['n']}. This $u$ is a strict minimiser among functions "
        "with nearby gradients: along the kernel of the linearised problem, the energy has no "
        "cubic term and a positive quartic one. We have not shown that $u$ is the global "
        "minimiser. This density lacks the growth (3.2), but Section 4 uses $W$ only near "
        r"$\nabla u$."
    )


@passage("Equation (4.7)", (error_estimates.optimal_orders_as_printed, NOT_REPRODUCED))
def _boundary(verdicts: Verdicts) -> str:
    return (
        r"For $W(F) = |F|^2/2 + (1 + |F|^2)^{1/2}$ and $u = x_1 + \sin(\pi (x_1 + x_2))/2$ on the "
        "unit square, (4.1) with penalty (3.6) has at degrees 2 and 3 the orders "
        f"{higher_orders(verdicts, 'penalty')}."
    )


ERRATA = (
    Erratum(
        "compactness",
        r"Every discrete function has $\|u_h\|^p \leq C (1 + E_h(u_h))$ in the broken $W^{1,p}$ "
        "norm.",
        _constants,
        "State the bound for the seminorm (2.7), which is what the proof shows. The rest of the "
        "lemma and Theorem 3.1 stand, because a bounded energy also bounds the boundary values.",
    ),
    Erratum(
        "inf-sup",
        "Strong ellipticity (4.5) gives Gårding's inequality, and with no further assumption a "
        "discrete inf-sup condition.",
        _singular,
        "Assume that the linearised problem (4.16) has a unique solution. The proof relies on it.",
    ),
    Erratum(
        "boundary-term",
        "The boundary values are imposed by Nitsche's approach, and the consistency error has the "
        "optimal order. But the consistency terms of (3.3) and (4.1) run over interior edges "
        "only.",
        _boundary,
        "Extend the consistency term to the boundary edges, with the jump $u_h - u_0$. The energy "
        "then needs a larger α to be bounded below.",
    ),
    Erratum(
        "contraction",
        r"The proof of the contraction passes from $\|\nabla v\|_\infty$ to $\|\nabla v\|_2$ by an "
        "inverse inequality. It keeps the factor $h^r$, where $r$ is the order of approximation.",
        _argued(
            "End of Section 4",
            "For a linear function on one cell in dimension $d$, the first norm is of the order "
            "$h^{-d/2}$ times the second. The factor becomes $h^{r - d/2}$, which does not tend to "
            "zero for linear elements in the plane. This is a counterexample to one step of the "
            "proof, and not to its conclusion.",
        ),
        "Assume $r > d/2$. That leaves linear elements in the plane without a proof.",
    ),
    Erratum(
        "mollifier",
        r"Every $u$ in $W^{1,p}$ has smooth approximations at a distance $C \delta$ in that space, "
        r"whose second derivatives are at most $C/\delta$.",
        _argued(
            "Proof of Lemma 3.6",
            r"A shift by $t$ would then change $\nabla u$ by at most $C t^{1/2}$ in $L^p$. That "
            r"fails for $|\nabla u| = |x_1|^{-\beta}$ with $\beta$ just below $1/p$. This is a "
            "counterexample to one step of the proof, and not to the lemma.",
        ),
        "Take a quasi-interpolant of $u$ as the recovery sequence. It converges without any rate.",
    ),
    Erratum(
        "garding-squares",
        "Gårding's inequality has the first powers of the two norms on its right side.",
        _argued("Equation (4.6)", "The left side is quadratic, so it fails for small functions."),
        "Square both norms.",
        is_misprint=True,
    ),
    Erratum(
        "mesh-sizes",
        "The meshes have 1024, 2034 and 4096 triangles.",
        _argued(
            "Caption of Figure 1",
            "The first and last are $4 n^2$ for $n = 16$ and 32, and no $n$ gives 2034.",
        ),
        "We read 2304, which is $n = 24$.",
        is_misprint=True,
    ),
    Erratum(
        "stopping-rule",
        r"The iteration stops once $|\nabla u_h| < 10^{-5}$ in every triangle.",
        _argued("Caption of Figure 1", r"The exact solutions have $|\nabla u| > 1$."),
        "We read it as a bound on the gradient of the energy.",
        is_misprint=True,
    ),
)
