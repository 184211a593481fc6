"""A heavy block with a stiff inclusion is pulled: a picture, and force against displacement."""

from pathlib import Path

import firedrake as fd
from matplotlib.figure import Figure

from paper_repro import Problem, by_region, minimise, neo_hookean, reaction, read_mesh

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

lifts, forces, y = [0.1 * step for step in range(9)], [], x
for value in lifts:
    lift.assign(value)
    result = minimise(problem, initial=y)
    y = result.u
    forces.append(2 * reaction(problem, result, "grip")[1])  # of both halves
    fd.PETSc.Sys.Print(f"lift {value:.1f}: force {forces[-1]:.4f}")

result.write_vtk("inclusion.pvd", problem)
if mesh.comm.size == 1:
    result.plot("inclusion.png", problem)
if mesh.comm.rank == 0:
    curve = Figure(figsize=(4, 3), layout="constrained")
    curve.add_subplot(xlabel="lift of the grip", ylabel="force").plot(lifts, forces, "o-")
    curve.savefig("inclusion_force.png", dpi=200)
