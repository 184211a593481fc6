"""The mathematics, in UFL. Nothing here knows a solver."""
