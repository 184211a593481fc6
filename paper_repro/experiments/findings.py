"""The reproduction in plain words, for the top of the claims, the report and the README."""

from paper_repro.experiments import manufactured_claims as orders
from paper_repro.experiments import patch_claims as patch
from paper_repro.reporting.contents import Highlight, Misprint
from paper_repro.reporting.readings import CELL_SIZE, NCG, NITSCHE, OURS, SHRUNKEN
from paper_repro.reporting.verdicts import NOT_REPRODUCED, PARTLY, REPRODUCED

INTRODUCTION = (
    'An independent reproduction of Grekas, Koumatos, Makridakis and Vikelis, "A class of '
    'Discontinuous Galerkin methods for nonlinear variational problems" (arXiv:2308.12891). The '
    "paper's figures and tables were not available to us. So we test the statements in its text, "
    "and every number here is ours.",
    r"The method minimises an energy $\int W(\nabla y)$ over functions that may jump between "
    "triangles. Its discrete energy (3.3) adds a consistency term, and α times a penalty on the "
    "jumps. The paper has two penalties: (3.4) grows like the size of the jumps, and (3.6) like "
    "its square. Equation numbers are the paper's.",
    "A patch test stretches or compresses the boundary of a square by 10%. The exact solution is "
    "the same uniform deformation inside, with the gradient $F_0$. Linear elements can represent "
    "it, so any error comes from the method. The other two experiments measure the order at which "
    "the error falls with the mesh size $h = 1/n$, for a smooth solution and $W = |F|^p$.",
    "A reading is a way to fill in what the paper leaves open. `paper-repro all` computes ours and "
    "three others, and `paper-repro other_solvers` the two with another solver.",
)

HIGHLIGHTS = (
    Highlight(
        "The paper's first penalty, (3.4), finds a uniform stretch exactly, with our solver.",
        "That is Newton's method with a continuation, and it succeeds at every penalty weight α. "
        "At small α the energy also has false minima, in which the triangles have collapsed.",
        [(patch.linear_is_exact, OURS, REPRODUCED), (patch.linear_is_exact, SHRUNKEN, PARTLY)],
    ),
    Highlight(
        "With the paper's kind of solver, it does not.",
        "Conjugate gradients converge to a false minimum, or stall far from the solution. So the "
        "paper's stopping rule did not give us the error levels that it reports.",
        [
            (patch.linear_is_exact, NCG, NOT_REPRODUCED),
            (patch.linear_l1_level, NCG, NOT_REPRODUCED),
        ],
    ),
    Highlight(
        "The errors of the second penalty, (3.6), come from a missing boundary term.",
        "With the energy as printed they are far above those of (3.4), as the paper says. With "
        "Nitsche's term on the boundary they vanish wherever there is a minimiser, and two "
        "verdicts reverse. But that term needs a larger α: with it, even (3.4) has no minimiser in "
        "compression at α = 20.",
        [
            (patch.quadratic_errors_larger, OURS, REPRODUCED),
            (patch.quadratic_errors_larger, NITSCHE, NOT_REPRODUCED),
            (patch.quadratic_energy_lower, OURS, REPRODUCED),
            (patch.quadratic_energy_lower, NITSCHE, NOT_REPRODUCED),
            (patch.linear_is_robust, NITSCHE, PARTLY),
        ],
    ),
    Highlight(
        "In compression at α = 20 and 40, the energy with (3.6) has no minimiser.",
        "That fits the failure that the paper reports. But an iteration need not show it, and can "
        "settle at a false minimum.",
        [(patch.compression_fails, OURS, REPRODUCED), (patch.compression_diverges, OURS, PARTLY)],
    ),
    Highlight(
        "With (3.6) below α = 160, not every triangle loses area in tension.",
        "The paper says that all do. On its meshes, no minimiser that we found has that.",
        [(patch.area_shrinks_below_160, r, NOT_REPRODUCED) for r in (OURS, CELL_SIZE, SHRUNKEN)],
    ),
    Highlight(
        "The order of convergence is one, except with (3.6) for $W = |F|^4$ at small α.",
        "With the boundary term it is one from α = 40 on. At α = 20 that energy has no minimiser.",
        [
            (orders.p2_first_order, OURS, REPRODUCED),
            (orders.p4_first_order_linear, OURS, REPRODUCED),
            (orders.p4_first_order_quadratic, OURS, PARTLY),
            (orders.p4_first_order_quadratic, NITSCHE, PARTLY),
        ],
    ),
)

MISPRINTS = (
    Misprint(
        "mesh-sizes",
        "Caption of Figure 1",
        "It gives meshes of 1024, 2034 and 4096 triangles.",
        "A square cut into $n^2$ squares of four triangles has 1024, 2304 or 4096 for $n = 16$, 24 "
        "and 32, and never 2034. We read 2304.",
    ),
    Misprint(
        "stopping-rule",
        "Caption of Figure 1",
        r"It says that the iterations stop once $|\nabla y_h| < 10^{-5}$ in every triangle.",
        r"The exact solutions have $|\nabla y| > 1$. We read it as the gradient of the energy.",
    ),
)
