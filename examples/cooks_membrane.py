# %% [markdown]
# # Cook's membrane
#
# Cook's membrane is a standard test of bending and shear at large strains. It is a tapered panel
# with the corners $(0, 0)$, $(48, 44)$, $(48, 60)$ and $(0, 44)$. Its left side is clamped, and its
# right side $\Gamma$ carries an upward traction $g$. The deformation $y$ minimises
#
# $$
# E(y) = \int_\Omega W(\nabla y) \, dx - \int_\Gamma g \, y_2 \, ds,
# $$
#
# where $W$ is the neo-Hookean density in plane strain, with $J = \det F$:
#
# $$
# W(F) = \frac{\mu}{2} \Big( J^{-2/3} (|F|^2 + 1) - 3 \Big)
# + \frac{\kappa}{4} \Big( J^2 - 1 - 2 \ln J \Big).
# $$
#
# Lengths are in mm, and stresses in MPa.

# %%
import firedrake as fd
import matplotlib.pyplot as plt

from paper_repro import Method, Problem, minimise, neo_hookean

LEFT, RIGHT = 1, 2  # Firedrake's markers of the sides x = 0 and x = 1

# The panel is the image of the unit square, and has the same markers.
square = fd.UnitSquareMesh(24, 24)
s, t = fd.SpatialCoordinate(square)
panel = fd.as_vector([48 * s, 44 * s + t * (44 - 28 * s)])
mesh = fd.Mesh(fd.Function(square.coordinates.function_space()).interpolate(panel))

# %% [markdown]
# ## Solve
#
# The unknown of `neo_hookean` is the deformation, so the clamped side has $y = x$.

# %%
mu, nu = 0.4225, 0.3
problem = Problem(
    mesh,
    neo_hookean(mu, kappa=2 * mu * (1 + nu) / (3 * (1 - 2 * nu))),
    growth=2,
    dirichlet={LEFT: fd.SpatialCoordinate(mesh)},
    traction={RIGHT: (0, 0.0625)},
)
result = minimise(problem, Method(degree=2))
fd.PETSc.Sys.Print(result)

# %% [markdown]
# Given the problem, `plot` draws the deformed body over the mesh at rest, and colours it by the
# modulus of the first Piola–Kirchhoff stress.

# %%
if mesh.comm.size == 1:
    figure, axes = plt.subplots(figsize=(4, 4.2), layout="constrained")
    result.plot(axes=axes, problem=problem, label="von Mises stress in MPa")
    figure.savefig("cooks_membrane.png", dpi=120)

# %% [markdown]
# ## Check the deflection
#
# The program `Quasi_static_Finite_strain_Compressible_Elasticity` in the deal.II code gallery
# reports that the middle of the loaded side rises by 14.74 mm. That value also comes from a mesh,
# and it is rounded, so we allow two units of its last digit.

# %%
PUBLISHED = 14.74
displacement = fd.PointEvaluator(mesh, [(48, 52)]).evaluate(result.u)[0, 1] - 52
fd.PETSc.Sys.Print(f"vertical displacement at (48, 52): {displacement:.3f}, published {PUBLISHED}")
assert abs(displacement - PUBLISHED) < 0.02
