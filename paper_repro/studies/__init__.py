"""Our own experiments, for Sections 2 to 4 of the paper and beyond. Each is one script."""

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
