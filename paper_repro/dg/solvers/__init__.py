"""From a problem and a method to a minimiser on one mesh.

Read the modules in this order:

1. `solve` checks the input, builds the discrete energy, and turns the outcome into a `Result`.
2. `driver` takes an initial guess to a minimiser. `penalties` adapts it to each penalty.
3. `continuation` solves a sequence of smoothed problems where the energy is not smooth.
4. `corrector` solves each of them by Newton's method, with a solver from `linear_solvers`.

Every function of this package that takes an energy, a problem or a PETSc vector is collective.
"""
