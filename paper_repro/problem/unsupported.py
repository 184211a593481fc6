"""Two loads that users ask for and a problem cannot state, with what to do instead."""

POINT_FORCE = (
    "A point force or a point support is not supported: in 2D and 3D the energy then has no "
    "minimiser, as a rule. Spread it over a few facets with a marker, or over a small region"
)
ONE_SIDED_PRESSURE = (
    "A pressure that follows one side is not supported, since it has no energy. For small "
    "strains, give the dead load -p * FacetNormal(mesh) as the traction. On a closed surface, add "
    "p * det(F) to the density"
)
