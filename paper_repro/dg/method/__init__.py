"""This package writes the paper's discrete energies as UFL forms. Nothing in it knows a solver.

Equation numbers are the paper's. W is the density, S = DW the stress, q the degree of u, p the
growth of W and d the dimension. {·} is the mean over the two sides of a facet e, and ⟦·⟧ the jump.

- `settings` has the user's choices, `Method` and `Penalty`.
- `functional` puts a problem and a method together. Begin reading there.
- `facets` and `lifting` have the jumps (2.5), (2.6) and the lifting (2.9).
- `schemes` has the consistency terms (2.11), (2.12) and (2.14).
- `global_penalty` has the penalties (3.4) and (3.6), and a user's own, which `formula` records.
- `sampling` has the default penalty `local`, and the scheme (2.13).
- `stability` and `stiffness` choose α, for the paper's penalties and for `local`.
- `quadrature` chooses the rules, and `convexity` recognises a convex energy.

docs/architecture.md says how to add a scheme or a penalty.
"""
