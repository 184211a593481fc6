# %% [markdown]
# # Snap-through of a shallow arch
#
# A shallow arch is clamped at both ends, and carries a growing weight. At a critical load it snaps
# through to a hanging shape. When the load is taken away again, the arch snaps back at a lower
# load, so its response has a hysteresis loop. The deformation $y$ minimises
#
# $$
# E(y) = \int_\Omega W(\nabla y) + g \, y_2 \, dx,
# $$
#
# where $W$ is the neo-Hookean density in plane strain and $g$ is the weight per unit area. The arch
# has the span $L$, the thickness $d$ and the centre line $H \sin^2(\pi x_1 / L)$.

# %%
import firedrake as fd
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq

from paper_repro import Method, Problem, follow, neo_hookean

L, d, H = 20, 0.25, 0.4
mu, kappa = 1, 2

strip = fd.RectangleMesh(24, 1, L, d / 2, 0, -d / 2, diagonal="crossed")
x = fd.SpatialCoordinate(strip)
curved = x + fd.as_vector([0, H * fd.sin(fd.pi * x[0] / L) ** 2])
mesh = fd.Mesh(fd.Function(strip.coordinates.function_space()).interpolate(curved))

x, weight = fd.SpatialCoordinate(mesh), fd.Constant(0.0)
problem = Problem(mesh, neo_hookean(mu, kappa), growth=2, dirichlet={(1, 2): x}, load=(0, -weight))

# %% [markdown]
# ## Load and unload
#
# `follow` stays on one branch of local minimisers for as long as that branch exists. It lists the
# loads at which the body snapped in `path.jumps`. Slender bodies need a high degree.

# %%
rising = np.linspace(0, 2.4e-5, 13)
path = follow(problem, weight, [*rising, *rising[-2::-1]], Method(degree=3))
loading, unloading = slice(len(rising)), slice(len(rising), None)

span = np.linspace(0, L, 49)
centre_line = fd.PointEvaluator(mesh, np.transpose([span, H * np.sin(np.pi * span / L) ** 2]))
shapes = np.array([centre_line.evaluate(result.u) for result in path])

# %% [markdown]
# ## The theory of shallow arches
#
# A beam with small slopes has the centre line $w = \sum_j a_j \sin^2(j \pi x_1 / L)$, if it stays
# symmetric. Its bending stiffness is $B = E' d^3 / 12$, where $E'$ is Young's modulus in plane
# strain. Let $P$ be the axial force, in units of the buckling load $B k^2$ with $k = 2 \pi / L$.
# The balance of each mode and the shortening of the centre line give
#
# $$
# j^2 (j^2 - P) \, a_j = H \delta_{1j} - \frac{4 g d}{B k^4}, \qquad
# P = \frac{3}{4 d^2} \Big( H^2 - \sum_j j^2 a_j^2 \Big).
# $$
#
# For each $a_1$ we solve these equations for $P$ and $g$. That gives the whole curve of equilibria,
# with its unstable part. The arch snaps where $g$ has a local maximum or minimum.

# %%
modulus = 4 * mu * (3 * kappa + mu) / (3 * kappa + 4 * mu)
unit_load = modulus * d**2 / 48 * (2 * np.pi / L) ** 4
j = np.arange(2, 20)


def equilibrium(first):
    """Return the load g and the height of the crown, for the amplitude a₁ = `first`."""

    def higher(P):
        return (first * (1 - P) - H) / (j**2 * (j**2 - P))

    P = brentq(lambda P: P - 0.75 * (H**2 - first**2 - sum((j * higher(P)) ** 2)) / d**2, -9, 2)
    return unit_load * (H - first * (1 - P)), first + sum(higher(P)[j % 2 == 1])


loads, crowns = np.transpose([equilibrium(first) for first in np.linspace(H, -H, 400)])
predicted = [loads[crowns > 0].max(), loads[crowns < 0].min()]

# %%
if mesh.comm.size == 1:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.7), layout="constrained")
    for value, shape in zip(rising, shapes[loading], strict=True):
        left.plot(*shape.T, color="tab:blue" if value < path.jumps[0] else "tab:red", linewidth=1)
    left.set(title="Loading: before (blue) and after (red) the snap", ylabel="centre line")
    deflections, values = H - shapes[:, len(span) // 2, 1], np.array(path.values)
    right.plot(H - crowns, loads, "k", linewidth=1, label="shallow-arch theory")
    right.plot(deflections[loading], values[loading], "^", label="loading")
    right.plot(deflections[unloading], values[unloading], "v", label="unloading")
    right.hlines(path.jumps, 0, 2 * H, "grey", ":", label="computed snaps")
    right.set(title="The hysteresis loop", xlabel="deflection of the crown", ylabel="weight g")
    right.legend()
    figure.savefig("arch.png", dpi=110)

# %% [markdown]
# ## Check both critical loads
#
# `follow` locates a snap to 0.4% of the range of the loads, which is up to 0.9% of these two. The
# theory neglects terms of the relative sizes $(\pi H / L)^2$ and $(k d)^2$, which add up to 1%. So
# we allow 2%.

# %%
for found, theory in zip(path.jumps, predicted, strict=True):
    fd.PETSc.Sys.Print(f"snap at g = {found:.3e}, by shallow-arch theory {theory:.3e}")
    assert abs(found / theory - 1) < 0.02
