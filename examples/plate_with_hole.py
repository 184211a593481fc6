# %% [markdown]
# # The stress at a hole
#
# A steel plate of 200 × 200 mm has a round hole of radius $a = 5$ mm in its middle, and is pulled
# along $x$ by the traction $t = 100$ MPa. It is in plane stress, and its displacement $u$ minimises
#
# $$
# E(u) = \int_\Omega \mu \, |\varepsilon|^2 + \frac{\lambda}{2} (\operatorname{tr} \varepsilon)^2
# \, dx - \int_{\text{pull}} t \, u_1 \, ds, \qquad \varepsilon = \frac{\nabla u + \nabla u^T}{2}.
# $$
#
# The mesh `plate_with_hole.msh` covers a quarter of the plate. It has cells of second order, so the
# eight edges on the hole are curved. The file and its source, `plate_with_hole.geo`, are in the
# folder `examples`, and a notebook needs the mesh in its own folder.

# %%
from pathlib import Path

import firedrake as fd
import matplotlib.pyplot as plt
import numpy as np

from paper_repro import Problem, linear_elasticity, minimise, read_mesh, stress

folder = Path(globals().get("__file__", ".")).parent  # a notebook has no __file__
mesh = read_mesh(folder / "plate_with_hole.msh")

RADIUS, TRACTION = 5, 100
problem = Problem(
    mesh,
    linear_elasticity(E=210_000, nu=0.3, plane_stress=True),
    growth=2,
    dirichlet={"xsym": (0, None), "ysym": (None, 0)},
    traction={"pull": (TRACTION, 0)},
)

# %% [markdown]
# ## The peak stress
#
# Refinement keeps the curved edges, so the peak settles as we ask for more accuracy. On a mesh of
# straight cells it would keep growing, because each corner of the polygon is a singularity.

# %%
peaks = []
for accuracy in (1e-2, 1e-3, 1e-4):
    result = minimise(problem, accuracy=accuracy)
    von_mises = stress(problem, result, "von_mises")
    peaks.append(result.peak(von_mises).value)
    fd.PETSc.Sys.Print(f"accuracy {accuracy:g}: the peak stress is {peaks[-1]:.1f} MPa")

# %% [markdown]
# ## Kirsch's solution
#
# In an infinite plate, the stress on the line $x = 0$ is
#
# $$
# \sigma_{xx}(0, y) = t \, \Big( 1 + \frac{a^2}{2 y^2} + \frac{3 a^4}{2 y^4} \Big),
# $$
#
# which is $3 t$ at the hole.

# %%
heights = np.linspace(RADIUS, 4 * RADIUS, 16)
along = result.at([(0, y) for y in heights], stress(problem, result, "cauchy"))[:, 0, 0]


def kirsch(y):
    return TRACTION * (1 + (RADIUS / y) ** 2 / 2 + 3 * (RADIUS / y) ** 4 / 2)


if mesh.comm.size == 1:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    result.plot(axes=left, problem=problem)
    left.set(title="Near the hole", xlim=(0, 4 * RADIUS), ylim=(0, 4 * RADIUS))
    fine = np.linspace(heights[0], heights[-1], 200)
    right.plot(fine, kirsch(fine), "k", label="Kirsch, infinite plate")
    right.plot(heights, along, "o", label="discontinuous Galerkin")
    right.set(title="The stress on the line $x = 0$", xlabel="$y$", ylabel=r"$\sigma_{xx}$")
    right.legend()
    figure.savefig("plate_with_hole.png", dpi=110)

# %% [markdown]
# ## Check the peak
#
# A finite plate has a slightly higher peak than an infinite one. So we compare with plain
# Firedrake, in continuous elements of degree 5 on the same curved mesh, and allow 1%.

# %%
YSYM, PULL, XSYM = 1, 2, 3  # the numbers of the groups in the file
space = fd.VectorFunctionSpace(mesh, "CG", 5)
u = fd.Function(space)
F = fd.variable(fd.grad(u))
energy = problem.density(F) * fd.dx(degree=10) - TRACTION * u[0] * fd.ds(PULL, degree=6)
rollers = [fd.DirichletBC(space.sub(0), 0, XSYM), fd.DirichletBC(space.sub(1), 0, YSYM)]
fd.solve(fd.derivative(energy, u) == 0, u, rollers)

with_corners = fd.FunctionSpace(mesh, "DG", 4, variant="equispaced")
with fd.Function(with_corners).interpolate(fd.diff(problem.density(F), F)[0, 0]).dat.vec_ro as S:
    expected = S.max()[1]
fd.PETSc.Sys.Print(f"plain Firedrake: {expected:.1f} MPa")
assert all(abs(peak / expected - 1) < 0.01 for peak in peaks)
