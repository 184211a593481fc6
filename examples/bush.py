# %% [markdown]
# # A twisted rubber bush
#
# A rubber tube with the radii $a = 10$ and $b = 20$ and the length $L = 10$ is bonded to a shaft
# inside and to a housing outside. Its ends slide on two plates. We turn the shaft by the angle
# $\theta = 0.3$. The deformation $y$ minimises the neo-Hookean energy
#
# $$
# E(y) = \int_\Omega \frac{\mu}{2} \big( J^{-2/3} |\nabla y|^2 - 3 \big)
# + \frac{\kappa}{4} \big( J^2 - 1 - 2 \ln J \big) \, dx, \qquad J = \det \nabla y.
# $$
#
# With $\mu = 1$ and $\kappa = 1000$, the material is nearly incompressible. The mesh `bush.msh` has
# a few hundred curved tetrahedra. The file and its source, `bush.geo`, are in the folder
# `examples`, and a notebook needs the mesh in its own folder.

# %%
from pathlib import Path

import firedrake as fd
import matplotlib.pyplot as plt
import numpy as np

from paper_repro import Problem, minimise, moment, neo_hookean, reaction, read_mesh, stress

folder = Path(globals().get("__file__", ".")).parent  # a notebook has no __file__
mesh = read_mesh(folder / "bush.msh")

A, B, LENGTH, ANGLE = 10, 20, 10, 0.3
x, y, z = fd.SpatialCoordinate(mesh)
cos, sin = np.cos(ANGLE), np.sin(ANGLE)
problem = Problem(
    mesh,
    neo_hookean(mu=1, kappa=1000),
    growth=2,
    dirichlet={
        "inner": (cos * x - sin * y, sin * x + cos * y, z),
        "outer": (x, y, z),
        ("bottom", "top"): (None, None, z),
    },
)

# %% [markdown]
# ## The torque and the axial force
#
# The mesh is coarse, so the library raises the degree until the result is accurate.

# %%
result = minimise(problem)
torque, force = moment(problem, result, "inner")[2], reaction(problem, result, "top")[2]
fd.PETSc.Sys.Print(result)

# %% [markdown]
# ## The incompressible solution
#
# Each circle of radius $r$ turns rigidly, and the shear strain is $\gamma = c / r^2$, with
# $c = 2 \theta a^2 b^2 / (b^2 - a^2)$. So the torque is $2 \pi \mu c L$, and the von Mises stress
# is $\mu \gamma \sqrt{3 + \gamma^2}$.
#
# The normal stresses are $\sigma_{rr} = \sigma_{zz}$ and $\sigma_{\phi\phi} = \sigma_{zz} +
# \mu \gamma^2$. The supports fix the volume, so their sum has the mean zero. The axial force is
# therefore $-\frac{\mu}{3} \int \gamma^2 \, dA$, over a cross-section.

# %%
c = 2 * ANGLE * A**2 * B**2 / (B**2 - A**2)
true_torque, true_force = 2 * np.pi * c * LENGTH, -np.pi * c**2 * (A**-2 - B**-2) / 3

radii = np.linspace(A, B, 11)
von_mises = result.at([(r, 0, LENGTH / 2) for r in radii], stress(problem, result, "von_mises"))

if mesh.comm.size == 1:
    figure = plt.figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.add_subplot(1, 2, 1, projection="3d"), figure.add_subplot(1, 2, 2)
    result.plot(axes=left, problem=problem)
    fine = np.linspace(A, B, 100)
    right.plot(fine, c / fine**2 * np.sqrt(3 + (c / fine**2) ** 2), "k", label="closed form")
    right.plot(radii, von_mises, "o", label="discontinuous Galerkin")
    right.set(title="The von Mises stress along a radius", xlabel="$r$")
    right.legend()
    figure.savefig("bush.png", dpi=110)

# %% [markdown]
# ## Check the torque and the force
#
# The axial force is an effect of second order in the strain, and so is harder to get right. We
# allow 1% in the torque, and 10% in the force.

# %%
fd.PETSc.Sys.Print(f"torque {torque:.1f}, closed form {true_torque:.1f}")
fd.PETSc.Sys.Print(f"axial force {force:.2f}, closed form {true_force:.2f}")
assert abs(torque / true_torque - 1) < 0.01
assert abs(force / true_force - 1) < 0.1
