"""This package checks the continuous problem that a user states, and turns it into UFL.

- `problem` has the public `Problem`, and `statement` the form in which the library sees it.
- `densities` has the ready densities.
- `conditions`, `expressions` and `folds` check the markers, the data and the mesh.
- `skeleton` sorts the facets by their role, and integrates over them.
- `coefficients` keeps private copies of the user's `Constant`s and `Function`s.
- `rest` tells a displacement from a deformation, by the values that `probes` computes.
- `poles` and `singularities` treat the points at which the energy or its Hessian is infinite.
"""
