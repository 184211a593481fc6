# %% [markdown]
# # The p-Laplacian on an L-shape: adaptivity and bounds
#
# The domain $\Omega$ is the square $(0, 2)^2$ without its upper right quarter. With $u = 0$ on the
# boundary, we minimise the energy of the $p$-Laplacian for $p = 3$:
#
# $$
# E(u) = \int_\Omega \frac{|\nabla u|^3}{3} + 10 \, u \, dx.
# $$
#
# The gradient of the minimiser is singular at the re-entrant corner, so uniform meshes converge
# slowly. The minimiser is also not smooth where its gradient vanishes. We let `minimise` refine the
# mesh, and then enclose the true minimum between two bounds.

# %%
import firedrake as fd
import matplotlib.pyplot as plt
from firedrake.pyplot import triplot

from paper_repro import Method, Problem, energy_bounds, minimise, power_density


def l_shape(level):
    """Return the problem on a uniform mesh, whose squares have the side 2^(-level)."""
    square = fd.SquareMesh(2 ** (level + 1), 2 ** (level + 1), 2, diagonal="right")
    x, y = fd.SpatialCoordinate(square)
    inside = fd.Function(fd.FunctionSpace(square, "DG", 0))
    inside.interpolate(fd.conditional(fd.And(x > 1, y > 1), 0, 1))
    mesh = fd.Submesh(fd.RelabeledMesh(square, [inside], [1]), 2, 1)
    return Problem(mesh, power_density(3, 1 / 3), growth=3, dirichlet={"on_boundary": 0}, load=-10)


# %% [markdown]
# ## Refine adaptively
#
# With `accuracy`, the cells with the largest estimated errors are refined until the relative error
# in the energy norm is below the given number. `result.history` has a row for each mesh.

# %%
problem = l_shape(1)
result = minimise(problem, Method(degree=2), accuracy=3e-3)
fd.PETSc.Sys.Print(result.history)

# %% [markdown]
# ## Enclose the minimum
#
# The energy is convex, so duality bounds its true minimum from both sides. The upper bound is the
# energy of a continuous function, and the lower bound comes from a flux that balances the load.

# %%
lower, upper = energy_bounds(problem, result)
fd.PETSc.Sys.Print(f"{lower:.6f} ≤ min E ≤ {upper:.6f}")

# %%
if problem.mesh.comm.size == 1:
    figure, (field, cells, errors) = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
    result.plot(axes=field, label="u")
    field.set_title("The minimiser")
    thin = {"linewidths": 0.25}
    triplot(result.problem.mesh, axes=cells, interior_kw=thin, boundary_kw=thin | {"color": "k"})
    cells.set(title="The last mesh", aspect="equal")
    unknowns, estimates = map(result.history.column, ("unknowns", "energy_norm_error"))
    errors.loglog(unknowns, estimates, "o-", label="estimated error")
    optimal = [0.6 * estimates[-1] * unknowns[-1] / count for count in unknowns]
    errors.loglog(unknowns, optimal, "k--", linewidth=0.8, label="optimal slope, −1")
    errors.set(title="Relative error in the energy norm", xlabel="unknowns")
    errors.legend()
    figure.savefig("l_shape.png", dpi=95)

# %% [markdown]
# ## Check against published energies
#
# The GitHub repository `Beremi/fenics_nonlinear_energies` has the energies of continuous linear
# elements on the uniform meshes. We recompute the first of them to all its digits, which shows that
# the problem is the same. Then we extrapolate the last three to $h = 0$ by Aitken's formula. Their
# order of convergence has not settled, so we take the difference from the extrapolation one level
# earlier as the uncertainty. Our bounds must agree with the extrapolation within that uncertainty.

# %%
PUBLISHED = {5: -7.942969, 6: -7.954564, 7: -7.958292, 8: -7.959556, 9: -7.960005}

continuous = minimise(l_shape(5), Method("conforming", degree=1), estimate=False).energy
fd.PETSc.Sys.Print(f"continuous elements, level 5: {continuous:.6f}, published {PUBLISHED[5]}")
assert abs(continuous - PUBLISHED[5]) < 5e-7


def extrapolated(level):
    a, b, c = (PUBLISHED[level - back] for back in (2, 1, 0))
    return c - (c - b) ** 2 / (c - 2 * b + a)


limit, uncertainty = extrapolated(9), abs(extrapolated(9) - extrapolated(8))
fd.PETSc.Sys.Print(f"bounds {lower:.6f} and {upper:.6f}, extrapolated {limit:.6f}")
fd.PETSc.Sys.Print(f"uncertainty of the extrapolation {uncertainty:.6f}")
assert lower - uncertainty < limit < upper + uncertainty
