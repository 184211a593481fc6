"""This example solves the 3-Laplacian on an L-shape, and compares it with published energies.

The minimiser is singular at the inner corner. The published energies are those of the GitHub
repository Beremi/fenics_nonlinear_energies.
"""

import firedrake as fd

from paper_repro import Method, Problem, minimise, power_density

PUBLISHED = {5: -7.942969, 6: -7.954564, 7: -7.958292}  # by level, in continuous linear elements
LIMIT = -7.960275  # the true minimum, as enclosed by `paper-repro bounds`


def l_shape(level: int) -> Problem:
    """Return the problem for ∫ (|∇u|³/3 + 10 u) on [0, 2]² without [1, 2]², with h = 2^-level."""
    square = fd.SquareMesh(2 ** (level + 1), 2 ** (level + 1), 2, diagonal="right")
    x, y = fd.SpatialCoordinate(square)
    inside = fd.Function(fd.FunctionSpace(square, "DG", 0))
    inside.interpolate(fd.conditional(fd.And(x > 1, y > 1), 0, 1))
    mesh = fd.Submesh(fd.RelabeledMesh(square, [inside], [1]), 2, 1)
    return Problem(mesh, power_density(3, 1 / 3), growth=3, dirichlet={"on_boundary": 0}, load=-10)


continuous = {
    level: minimise(l_shape(level), Method("conforming", 1)).energy for level in PUBLISHED
}
broken = minimise(l_shape(5), Method(degree=2)).energy

for level, energy in continuous.items():
    fd.PETSc.Sys.Print(f"continuous, level {level}: {energy:.6f}, published {PUBLISHED[level]}")
fd.PETSc.Sys.Print(f"DG of degree 2, level 5: {broken:.6f}, limit {LIMIT}")
