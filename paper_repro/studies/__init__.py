"""This package holds our own experiments, on Sections 2 to 4 of the paper and beyond it.

Each study is one script with the same parts as those of Section 5: a function that computes one
case, its tables, a function `cases` that lists the cases of a full and of a quick run, its claims
and figures, and the `EXPERIMENT` that names all these. docs/studies.md describes the studies, and
docs/reproducing.md says how to add one. eigenvalues.py is not a study, but a helper for four of
them.

A function that computes a case is collective, unless it builds its mesh on `COMM_SELF`: each rank
then computes the whole case. The scripts import SciPy, eigenvalues.py and the library's inner
modules inside such functions, because `paper-repro plot` and `report` load every script without
Firedrake.

A `_tolerance` function says how far `paper-repro check` lets a value move, for the reasons in
docs/regression.md. A number in the test of a claim is also stated in the text of its criterion.
"""

STUDIES = (
    "consistency",
    "inequalities",
    "rough_minimisers",
    "compactness",
    "error_estimates",
    "garding",
    "singular",
    "boundary_term",
    "without_consistency",
    "wrong_load",
    "l_shape",
    "exact_penalty",
    "usual_penalties",
    "schemes",
    "thresholds",
    "bounds",
    "lavrentiev",
    "mania",
)
