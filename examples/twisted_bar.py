# %% [markdown]
# # A twisted bar in three dimensions
#
# A bar has the unit square as its section, and the length $L = 4$. One end is clamped, and the
# other end is turned by the angle $\theta = \pi / 2$ about the axis. The deformation $y$ minimises
# $\int_\Omega W(\nabla y) \, dx$ for the neo-Hookean density
#
# $$
# W(F) = \frac{\mu}{2} \Big( J^{-2/3} |F|^2 - 3 \Big)
# + \frac{\kappa}{4} \Big( J^2 - 1 - 2 \ln J \Big), \qquad J = \det F.
# $$
#
# This density is infinite where a cell is inverted. `minimise` turns the end in several load steps
# if a single step would invert a cell.

# %%
import firedrake as fd
import matplotlib.pyplot as plt
import numpy as np

from paper_repro import Problem, minimise, neo_hookean

HELD, TURNED = 5, 6  # Firedrake's markers of the faces z = 0 and z = L
mu, L = 1, 4

mesh = fd.BoxMesh(3, 3, 12, 1, 1, L)
x = fd.SpatialCoordinate(mesh)
turned = fd.as_vector([1 - x[1], x[0], x[2]])
problem = Problem(mesh, neo_hookean(mu, kappa=5), growth=2, dirichlet={HELD: x, TURNED: turned})
result = minimise(problem)
fd.PETSc.Sys.Print(result)

# %% [markdown]
# ## Look at it
#
# `plot` draws the surface of the deformed body. To look inside, open `twisted_bar.pvd` in ParaView.

# %%
result.write_vtk("twisted_bar.pvd", problem)
if mesh.comm.size == 1:
    figure, axes = plt.subplots(subplot_kw={"projection": "3d"}, figsize=(6, 5))
    result.plot(axes=axes, problem=problem)
    figure.savefig("twisted_bar.png", dpi=110, bbox_inches="tight", pad_inches=0.2)

# %% [markdown]
# ## Check the energy
#
# In Saint-Venant's theory of torsion, the bar stores the energy $\mu K \theta^2 / (2 L)$. The
# torsion constant of the unit square is
#
# $$
# K = \frac13 - \frac{64}{\pi^5} \sum_{n \text{ odd}} \frac{\tanh(n \pi / 2)}{n^5} \approx 0.141.
# $$
#
# That theory lets every section warp, but our clamped ends stay flat. A flat section has the
# constant $1/6$, which is 19% larger. The clamps act over about half a width at each end, which is
# a quarter of the bar, so they add up to 5% to the energy. The theory also assumes small strains.
# Our shear strain is about $\theta / (2 L) = 0.2$, and we allow its square, 4%, for that.

# %%
n = np.arange(1, 20, 2)
K = 1 / 3 - 64 / np.pi**5 * sum(np.tanh(n * np.pi / 2) / n**5)
saint_venant = mu * K * (np.pi / 2) ** 2 / (2 * L)
fd.PETSc.Sys.Print(f"energy {result.energy:.5f}, by Saint-Venant's theory {saint_venant:.5f}")
assert abs(result.energy / saint_venant - 1) < 0.05 + 0.04
