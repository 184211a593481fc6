"""This package bounds the minimum of a convex energy by duality.

If v meets the boundary values, σ balances the loads, and W* is the convex conjugate of W, then

    E(v) - ∫ W(∇v) - σ : ∇v + W*(σ)  ≤  min E  ≤  E(v).

`flux` builds σ, and `conjugate` evaluates the integrand. `remainders` and `extremes` allow for data
that are no polynomials, and `convexity` tests the assumption. `enclosure` puts the bounds together.
docs/bounds.md says what they assume.
"""
