# %% [markdown]
# # A composite from a Gmsh file
#
# A soft block contains a round inclusion that is 20 times as stiff. The block is clamped at its
# base, carries its own weight, and is pulled upwards by a grip. Its deformation $y$ minimises
#
# $$
# E(y) = \int_\Omega W(x, \nabla y) + 0.1 \, y_2 \, dx,
# $$
#
# where $W$ is the neo-Hookean density in plane strain, with $J = \det F$:
#
# $$
# W(x, F) = \frac{\mu(x)}{2} \Big( J^{-2/3} (|F|^2 + 1) - 3 \Big)
# + \frac{\kappa(x)}{4} \Big( J^2 - 1 - 2 \ln J \Big), \qquad \kappa = 4 \mu.
# $$
#
# The mesh `inclusion.msh` covers the right half of the block. Its regions and sides have the names
# that `inclusion.geo` gives them. Both files are in the folder `examples`, and a notebook needs
# the mesh in its own folder.

# %%
from pathlib import Path

import firedrake as fd
import matplotlib.pyplot as plt

from paper_repro import Problem, by_region, follow, neo_hookean, read_mesh

folder = Path(globals().get("__file__", ".")).parent  # a notebook has no __file__
mesh = read_mesh(folder / "inclusion.msh")

x, lift = fd.SpatialCoordinate(mesh), fd.Constant(0.0)
mu = by_region(mesh, {"matrix": 1, "inclusion": 20})
problem = Problem(
    mesh,
    neo_hookean(mu, kappa=4 * mu),
    growth=2,
    dirichlet={"base": x, "grip": (x[0], x[1] + lift), "symmetry": (0, None)},
    load=(0, -0.1),
)

# %% [markdown]
# ## Pull the grip
#
# `follow` returns a result for each value of the lift. The reaction of the grip is the force on one
# half of the block, so we double it.

# %%
path = follow(problem, lift, [0.1 * step for step in range(9)])
forces, result = 2 * path.forces("grip")[:, 1], path[-1]
path.write_vtk("inclusion.pvd")  # for ParaView

# %% [markdown]
# ## The same problem in plain Firedrake
#
# For comparison we read the file with Firedrake's own reader, which knows the parts by their
# numbers. We solve with continuous cubic elements and Firedrake's Newton method. The force is the
# derivative of the energy along a motion that lifts the grip by 1.

# %%
BASE, GRIP, SYMMETRY, MATRIX, INCLUSION = 1, 2, 3, 4, 5
plain = fd.Mesh(str(folder / "inclusion.msh"))
space, X = fd.VectorFunctionSpace(plain, "CG", 3), fd.SpatialCoordinate(plain)
y, height = fd.Function(space).interpolate(X), fd.Constant(0.0)

F, J = fd.grad(y), fd.det(fd.grad(y))
W = (J ** (-2 / 3) * (fd.inner(F, F) + 1) - 3) / 2 + J**2 - 1 - 2 * fd.ln(J)
dx = fd.dx(degree=6)
energy = W * dx(MATRIX) + 20 * W * dx(INCLUSION) + 0.1 * y[1] * dx
supports = [
    fd.DirichletBC(space, X, BASE),
    fd.DirichletBC(space, X + fd.as_vector([0, height]), GRIP),
    fd.DirichletBC(space.sub(0), 0, SYMMETRY),
]
equations = fd.NonlinearVariationalProblem(fd.derivative(energy, y), y, supports)
newton = fd.NonlinearVariationalSolver(equations, pre_apply_bcs=False)
motion = fd.Function(space).interpolate(fd.as_vector([0, X[1] / 2]))

expected = []
for value in path.values:
    height.assign(value)
    newton.solve()
    expected.append(2 * fd.assemble(fd.derivative(energy, y, motion)))

# %%
if mesh.comm.size == 1:
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
    result.plot(axes=left, problem=problem)
    left.set_title("The right half, at the last lift")
    right.plot(path.values, expected, "k", label="plain Firedrake")
    right.plot(path.values, forces, "o", label="discontinuous Galerkin")
    right.set(title="The force on the grip", xlabel="lift")
    right.legend()
    figure.savefig("inclusion.png", dpi=110)

# %% [markdown]
# ## Check the force
#
# The relative error of a reaction is about the square of the error in the energy norm, which
# `result.error.energy` estimates. Both solutions have such an error, so we allow twice that square.

# %%
tolerance = 2 * result.error.energy**2
fd.PETSc.Sys.Print(f"force {forces[-1]:.4f}, plain Firedrake {expected[-1]:.4f}")
fd.PETSc.Sys.Print(f"relative tolerance {tolerance:.1e}")
assert abs(forces[-1] / expected[-1] - 1) < tolerance
