"""The words of the report that do not depend on a result. findings.py has those that do."""

from paper_repro.experiments import findings
from paper_repro.reporting.narrative import Misprint, Narrative, Theorem
from paper_repro.studies import error_estimates, garding, inequalities
from paper_repro.studies import rough_minimisers as rough

SOURCE = (
    'An independent reproduction of Grekas, Koumatos, Makridakis and Vikelis, "A class of '
    'Discontinuous Galerkin methods for nonlinear variational problems" (arXiv:2308.12891). We had '
    "the LaTeX source of the version that is marked as accepted in Mathematics of Computation in "
    "October 2024. Its figures and tables are images that were not available to us. So we test the "
    "statements in its text, and every number here is ours."
)

METHOD = (
    r"The paper minimises an energy $\int W(\nabla y)$ over functions that may jump between "
    "triangles. Its discrete energy (3.3) adds a consistency term, and α times a penalty on the "
    "jumps: (3.4) grows like their size, and (3.6) like its square. Two patch tests stretch or "
    "compress a square by 10%. Their solution is uniform, with the gradient $F_0$, so any error "
    "comes from the method. Two more experiments measure the order of the error in the mesh size "
    "$h$, for a smooth solution and $W = |F|^p$.",
    "We wrote the method anew in Firedrake. A reading is a way to fill in what the paper leaves "
    "open. In ours, $h_e$ is the length of an edge, (3.3) is as printed, α runs from 20 to 320, "
    "and Newton's method starts from $y = x$ with a continuation. We repeat the coarse meshes "
    "under other readings. The paper has no experiments for Sections 2 to 4, so those are our own.",
)

DISPLAYS = {
    "figure1": "The vertical axes leave out the empty decades. With (3.4), the errors are the "
    "solver's noise wherever they lie in the lower strip.",
    "figure2": "The exact factor is 1.1. The darker a triangle, the further it is from that.",
    "figure3": "Each panel of the paper is a row here, with one plot for each α. The numbers are "
    "the orders between the two finest meshes.",
    "manufactured_p2": "",
    "manufactured_p4": "",
}

THEOREMS = (
    Theorem(
        "Lemma 3.1",
        "The jumps bound their lifting.",
        "Its constant: sharp at $p = 2$, sampled at $p = 4$.",
        [inequalities.lifting_bound],
    ),
    Theorem(
        "Lemma 3.2",
        "The discrete gradient $G_h$ is bounded, and converges weakly.",
        "Its constant, and moments of $G_h$ for step functions.",
        [inequalities.gradient_bound, rough.weak_gradients],
    ),
    Theorem(
        "Lemma 3.3",
        "A Poincaré inequality holds.",
        "Its constant: sharp at $p = 2$, sampled at $p = 4$.",
        [inequalities.poincare_inequality],
    ),
    Theorem(
        "Theorem 3.1",
        "For convex $W$ and large α, discrete minimisers converge.",
        "An L-shape with a singular solution, for $p$ from 1.5 to 4, against bounds from duality. "
        "Our minimisers are local ones, reached from that in continuous elements.",
        [rough.rough_convergence],
    ),
    Theorem(
        "Lemma 3.4",
        "Bounded energies give compactness.",
        "Its bound at minimisers and at collapsed functions, and moments of $G_h$.",
        [rough.compactness_bound, rough.weak_gradients],
    ),
    Theorem(
        "Lemma 3.5",
        "No sequence ends below the energy of its limit.",
        "None of its own, since it speaks of all sequences. The test of Theorem 3.1 has the "
        "sequences of least energy that we found.",
    ),
    Theorem(
        "Lemma 3.6",
        "Some sequence attains that energy.",
        "The interpolants of the singular solutions.",
        [rough.recovery_sequence],
    ),
    Theorem(
        "Lemma 4.1",
        "An inf-sup condition holds.",
        "Its constant at the solution, for convex and rank-one convex densities, and at a saddle "
        "point.",
        [error_estimates.inf_sup_condition, garding.garding_inf_sup],
    ),
    Theorem(
        "End of Section 4",
        "Near a smooth solution there is exactly one discrete one.",
        "None: the next test finds such solutions, but cannot show that they are unique.",
    ),
    Theorem(
        "End of Section 4",
        "The error has the optimal order.",
        "Degrees 1 to 3, with and without traction on the boundary.",
        [error_estimates.optimal_orders_as_printed, garding.garding_orders],
    ),
)

MISPRINTS = (
    Misprint(
        "mesh-sizes",
        "Caption of Figure 1",
        "It gives meshes of 1024, 2034 and 4096 triangles.",
        "A square cut into $n^2$ squares of four triangles has 1024, 2304 or 4096 for $n = 16$, 24 "
        "and 32. We read 2304.",
    ),
    Misprint(
        "stopping-rule",
        "Caption of Figure 1",
        r"It says that the iterations stop once $|\nabla y_h| < 10^{-5}$ in every triangle.",
        r"The exact solutions have $|\nabla y| > 1$. We read it as the gradient of the energy.",
    ),
)

LIMITS = (
    "We have not seen the paper's numbers, compared our copy with the journal's, or run the "
    "authors' code. Our conjugate gradients are PETSc's, and both of their starts are our guesses.",
    "The discrete energies are not convex. We find local minima, and can show that an energy is "
    "unbounded, but not that a minimum is the lowest.",
    "A computation can contradict a theorem, but not prove it. Ours are in two dimensions, on "
    "structured meshes, and we have not verified the proofs.",
    "The criteria are ours, and some were chosen after seeing data. A tally is a rough guide: its "
    "statements overlap, and a remark in a caption counts as much as a main result.",
)

NARRATIVE = Narrative(
    SOURCE, findings.verdict, METHOD, DISPLAYS, findings.HIGHLIGHTS, THEOREMS, MISPRINTS, LIMITS
)
