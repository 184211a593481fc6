"""This example pulls a heavy neo-Hookean block with a stiff inclusion, in steps.

The mesh covers one half of the block, and its regions and sides have the names that inclusion.geo
gives them. The script writes the deformations for ParaView, a plot of the force against the
displacement, and a picture of the last state.
"""

from pathlib import Path

import firedrake as fd

from paper_repro import Problem, by_region, follow, neo_hookean, read_mesh

mesh = read_mesh(Path(__file__).with_suffix(".msh"))
x, lift = fd.SpatialCoordinate(mesh), fd.Constant(0.0)
mu = by_region(mesh, {"matrix": 1, "inclusion": 20})
problem = Problem(
    mesh,
    neo_hookean(mu, kappa=4 * mu),
    growth=2,
    dirichlet={"base": x, "grip": (x[0], x[1] + lift), "symmetry": (0, None)},
    load=(0, -0.1),
)

path = follow(problem, lift, [0.1 * step for step in range(9)])
forces = 2 * path.forces("grip")[:, 1]  # of both halves
for value, force in zip(path.values, forces, strict=True):
    fd.PETSc.Sys.Print(f"lift {value:.1f}: force {force:.4f}")

path.write_vtk("inclusion.pvd")
path.plot("inclusion_force.png")
result = path[-1]
if mesh.comm.size == 1:
    result.plot("inclusion.png", problem)
