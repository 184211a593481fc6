"""This package finds how far a result is from the true minimiser, and brings it nearer.

`estimate` compares a result with a `reference` solution, by the integrals of `distances`. It adds
what both solves miss: data between the quadrature points (`unseen`, from a `survey`), and thin
layers that yield (`yielding`). `degrees` raises the degree until the error is small, and
`adaptivity` refines the mesh. `bounds` encloses the minimum of a convex energy.

Unless it says otherwise, an array "by cell" has a row for each cell that this rank owns, in the
order of a piecewise constant `Function`.
"""
