"""This example solves Cook's membrane, and compares its deflection with a published value.

The membrane is a tapered neo-Hookean panel, which is clamped on the left and sheared on the right.
The published displacement is that of the deal.II code gallery,
Quasi_static_Finite_strain_Compressible_Elasticity. Units are mm and MPa.
"""

import firedrake as fd

from paper_repro import Method, Problem, minimise, neo_hookean

PUBLISHED = 14.74  # the vertical displacement of the middle of the loaded side
LEFT, RIGHT = 1, 2  # Firedrake's markers of the sides x = 0 and x = 1

# The panel is the image of the unit square, and has the same markers.
square = fd.UnitSquareMesh(24, 24)
s, t = fd.SpatialCoordinate(square)
panel = fd.as_vector([48 * s, 44 * s + t * (44 - 28 * s)])
mesh = fd.Mesh(fd.Function(square.coordinates.function_space()).interpolate(panel))

mu, nu = 0.4225, 0.3
problem = Problem(
    mesh,
    neo_hookean(mu, kappa=2 * mu * (1 + nu) / (3 * (1 - 2 * nu))),
    growth=2,
    dirichlet={LEFT: fd.SpatialCoordinate(mesh)},  # the unknown is the deformation
    traction={RIGHT: (0, 0.0625)},
)
result = minimise(problem, Method(degree=2))

displacement = fd.PointEvaluator(mesh, [(48, 52)]).evaluate(result.u)[0, 1] - 52
fd.PETSc.Sys.Print(f"vertical displacement at (48, 52): {displacement:.3f}, published {PUBLISHED}")
