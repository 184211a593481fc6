"""How far a result is from the true minimiser: estimates, refinement and bounds."""
