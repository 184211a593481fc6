"""Bounds on the minimum of a convex energy, by duality. docs/bounds.md derives them."""
