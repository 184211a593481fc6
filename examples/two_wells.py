# %% [markdown]
# # Two wells: laminates and microstructure
#
# A crystal with two phases has an energy density with two minima, which are called *wells*. In this
# scalar model the wells are the gradients $A$ and $-A$, where $A = (3, 2) / \sqrt{13}$. On the
# rectangle $\Omega = (0, 1) \times (0, 3/2)$ we minimise
#
# $$
# E(u) = \int_\Omega |\nabla u - A|^2 \, |\nabla u + A|^2 + (u - f)^2 \, dx.
# $$
#
# The data are those of a benchmark of Carstensen and Plecháč. They depend only on the coordinate
# $t = A \cdot (x_1 - 1, x_2)$. The boundary values are those of a function $\bar u$:
#
# $$
# f = -\frac{3 t^5}{128} - \frac{t^3}{3}, \qquad
# \bar u = \begin{cases} f & \text{for } t < 0, \\ t + t^3 / 24 & \text{for } t \ge 0. \end{cases}
# $$
#
# Where $t < 0$, the second term of $E$ draws $u$ towards $f$, whose gradient lies between the
# wells. So $\nabla u$ alternates between $A$ and $-A$ in thin layers, which form a *laminate*.
# Thinner layers have less energy, and so $E$ has no minimiser. Minimising sequences converge weakly
# to $\bar u$, which solves the relaxed problem of the example `relaxed_wells.py`.

# %%
import firedrake as fd
import matplotlib.pyplot as plt
from scipy.integrate import quad

from paper_repro import Method, Problem, lebesgue_norm, minimise

A = fd.as_vector([3, 2]) / 13**0.5


def two_wells(F):
    return fd.inner(F - A, F - A) * fd.inner(F + A, F + A)


# %% [markdown]
# ## Solve on three meshes
#
# The diagonals of these meshes are normal to $A$, so the layers can follow them. The discrete
# energy has very many local minima. `minimise` may need many steps to reach one, and rounding can
# decide which one that is. There is no true minimiser whose error could be estimated, so we name
# the degree and turn the estimate off.


# %%
def solve(n):
    mesh = fd.RectangleMesh(n, n, 1, 1.5, diagonal="left")
    t = fd.dot(A, fd.SpatialCoordinate(mesh) - fd.as_vector([1, 0]))
    f = -3 * t**5 / 128 - t**3 / 3
    limit = fd.conditional(t < 0, f, t + t**3 / 24)
    problem = Problem(
        mesh,
        two_wells,
        growth=4,
        dirichlet={"on_boundary": limit},
        potential=lambda u: (u - f) ** 2,
    )
    result = minimise(problem, Method(degree=1), estimate=False, max_iterations=1000)
    distance = lebesgue_norm(result.u - limit)
    fd.PETSc.Sys.Print(f"n = {n}: energy {result.energy:.3f}, L² distance to ū {distance:.3f}")
    return result


results = {n: solve(n) for n in (16, 32, 64)}

# %% [markdown]
# ## Draw the phases
#
# The slope $A \cdot \nabla u$ is $1$ in one well and $-1$ in the other.

# %%
if fd.COMM_WORLD.size == 1:
    figure, panels = plt.subplots(1, 3, figsize=(10, 3.5), layout="constrained")
    for axes, (n, result) in zip(panels, results.items(), strict=True):
        slope = fd.dot(A, fd.grad(result.u))
        result.plot(axes=axes, field=slope, label="A · ∇u", cmap="RdBu_r", limits=(-1.3, 1.3))
        axes.set_title(f"n = {n}, energy {result.energy:.3f}")
    figure.savefig("two_wells.png", dpi=105)

# %% [markdown]
# ## Check the amount of each phase
#
# The layers depend on the mesh, but their proportions have a limit. Where $t < 0$ their mean slope
# must be $f'(t)$, so the phase $-A$ takes the fraction $(1 - f'(t)) / 2$ of the area. We integrate
# this fraction over the triangle $t < 0$. On the mesh, the cells along the two clamped sides of
# that triangle belong to neither phase. Their area, $3 / n$, is the tolerance.


# %%
def fraction_times_length(t):
    """Return the fraction of the phase -A, times the length of the level line of t."""
    return (1 + 15 * t**4 / 128 + t**2) / 2 * (13 / 6 * t + 13**0.5 / 2)


predicted, _ = quad(fraction_times_length, -3 / 13**0.5, 0)
area = fd.assemble(fd.conditional(fd.dot(A, fd.grad(results[64].u)) < 0, 1, 0) * fd.dx)
fd.PETSc.Sys.Print(f"area of the phase -A: {area:.4f}, in the limit {predicted:.4f}")
assert abs(area - predicted) < 3 / 64
