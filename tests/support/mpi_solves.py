"""Run by test_mpi.py on any number of ranks: prints the results of a few solves as JSON."""

import json
import sys

import firedrake as fd
from hard_problems import strip
from helpers import DATA, collect_garbage_rarely
from meshes import squares, turned, with_sides
from paper_problems import manufactured, paper_method

from paper_repro import (
    Method,
    Penalty,
    Problem,
    Result,
    broken_norm,
    by_region,
    energy_bounds,
    follow,
    linear_elasticity,
    minimise,
    power_density,
    reaction,
    read_mesh,
    stress,
)
from paper_repro.dg.accuracy.refinement import refined
from paper_repro.dg.fem.spaces import cell_count, corners_by_cell, owned_cells
from paper_repro.experiments import patch_compression, patch_tension

collect_garbage_rarely()
found = {}
problem, y0 = manufactured(4, 8)
methods = {"local": Method(), "degree 2": Method(degree=2), "linear": paper_method("linear", 40)}
for name, method in (methods | {"conforming": Method("conforming")}).items():
    for linear_solver in ("direct", "iterative"):
        result = minimise(problem, method, linear_solver=linear_solver)
        found[f"{name} {linear_solver}"] = [result.energy, broken_norm(result.u - y0)]
        if result.error:
            found[f"estimate {name} {linear_solver}"] = [result.error.u, result.error.energy]

result.save(sys.argv[1])
loaded = Result.load(sys.argv[1])
found["checkpoint"] = [loaded.energy, fd.norm(loaded.u)]

mesh = fd.PeriodicUnitSquareMesh(8, 8)
wave = fd.sin(2 * fd.pi * fd.SpatialCoordinate(mesh)[0])
result = minimise(Problem(mesh, power_density(2, 0.5), 2, load=4 * fd.pi**2 * wave))
found["periodic"] = [result.energy, fd.norm(result.u)]

# The second square is loose, and so a free body.
mesh = with_sides(squares([(0, 0), (2, 0)], 4), 0, 2, 3, 0.5)
problem = Problem(mesh, power_density(2, 0.5), 2, {1: 7, 4: 5}, traction={2: -1, 3: 1})
for name in ("projected", "conforming"):
    result = minimise(problem, Method(name))
    found[f"parts {name}"] = [result.energy, fd.norm(result.u)]

mesh = fd.UnitSquareMesh(12, 12)
problem = Problem(
    mesh, power_density(30), 30, {"on_boundary": fd.exp(3 * sum(fd.SpatialCoordinate(mesh)))}
)
found["low energy"] = [fd.assemble(minimise(problem, Method(degree=1)).u * fd.dx)]

plate = read_mesh(DATA / "gmsh" / "binary_2.2.msh")
material = linear_elasticity(by_region(plate, {"soft": 1, "hard": 3}), 2)
springs = {"floor": lambda u: u[1] ** 2}
problem = Problem(plate, material, 2, {"left": (0, None)}, (1, -1), boundary_potential=springs)
for name in ("projected", "conforming"):
    result = minimise(problem, Method(name))
    forces = [*reaction(problem, result, "left"), *reaction(problem, result, "floor")]
    found[f"supports {name}"] = [result.energy, fd.norm(stress(problem, result)), *forces]
try:
    read_mesh(DATA / "gmsh" / "mixed.msh")
except ValueError:
    found["refusals"] = [fd.COMM_WORLD.allreduce(1) / fd.COMM_WORLD.size]

mesh, Q = turned(fd.UnitSquareMesh(4, 4), 0.5)
problem = Problem(mesh, linear_elasticity(1, 2), 2, sliding={1: (0, 0), 2: Q @ (0.01, 0)})
result = minimise(problem, linear_solver="iterative")
found["sliding"] = [result.energy, fd.norm(result.u), *reaction(problem, result, 2)]

mesh = fd.MeshHierarchy(fd.UnitSquareMesh(2, 2), 2)[-1]
problem = Problem(mesh, linear_elasticity(1, 5000), 2, {1: (0, 0)}, load=(0, 1))
result = minimise(problem, linear_solver="iterative", estimate=False)
found["rubber"] = [result.energy, int(0 < result.krylov_iterations < 100)]

# Refinement of a mesh that was moved, with a coefficient and names, and of a periodic one.
plate = read_mesh(DATA / "gmsh" / "binary_2.2.msh")
plate.coordinates.dat.data[:, 0] *= 2
density = power_density(2, by_region(plate, {"soft": 1, "hard": 30}))
problem = Problem(plate, density, 2, {"left": 0}, traction={"floor": 1})
result = minimise(problem, Method(), accuracy=0.03)
bounds, cells = energy_bounds(problem, result), result.error.by_cell.function_space().dim()
found["estimate adaptive"] = [result.energy, cells, *bounds, reaction(problem, result, "left")]
mesh = fd.UnitSquareMesh(4, 4)
for _ in range(3):  # only at a corner, which one rank owns
    mesh = refined(mesh, corners_by_cell(mesh).max(axis=(1, 2)) < 0.3)
fullest = max(mesh.comm.allgather(owned_cells(mesh))) * mesh.comm.size / cell_count(mesh)
found["balance"] = [cell_count(mesh), int(fullest < 1.2)]
mesh = fd.UnitSquareMesh(4, 4)
problem = Problem(mesh, power_density(2, 0.5), 2, {1: 0}, strip(mesh, 10, 1))
result = minimise(problem, Method(degree=2))
found["estimate strip"] = [result.error.u, result.error.energy, *energy_bounds(problem, result)]
mesh = fd.PeriodicUnitSquareMesh(4, 4)
wave = fd.sin(2 * fd.pi * fd.SpatialCoordinate(mesh)[0])
problem = Problem(mesh, power_density(2, 0.5), 2, load=4 * fd.pi**2 * wave)
result = minimise(problem, Method(), accuracy=0.15)
found["estimate periodic"] = [result.u.function_space().dim(), *energy_bounds(problem, result)]

# A path that snaps, for a density in u and a penalty of our own. One rank alone may print.
mesh, load = fd.UnitIntervalMesh(16), fd.Constant(0)
problem = Problem(mesh, lambda F, u: (1 + u) ** 2 * fd.inner(F, F) / 2, 2, {1: 0, 2: load})
path = follow(problem, load, [0.5, 1], estimate=False)
found["density in u"] = [*path.forces(), path[1].energy, path[1].lowest_mode().eigenvalue]
problem = Problem(
    mesh, power_density(2, 0.5), 2, load=load, potential=lambda u: u**4 / 4 - u**2 / 2
)
path = follow(problem, load, [-1, 1], estimate=False)
found["path"] = [*path.jumps, path[1].energy]
# Next to the ridge between the wells, the Hessian needs a shift.
load.assign(0)
found["shift"] = [minimise(problem, Method("conforming"), 0.1, estimate=False).energy]
problem = Problem(mesh, power_density(2), 2, {1: 0, 2: 1}, load=1)
usual = Penalty(facet=lambda jump, h: fd.inner(jump, jump) / h)
minimise(problem, Method(penalty=usual, alpha=20), estimate=False).save(sys.argv[1])
loaded = Result.load(sys.argv[1])
found["own penalty"] = [minimise(problem, loaded.method, estimate=False).energy]
if mesh.comm.rank == 0:
    print(problem, loaded, path, path[0])

for penalty in ("linear", "quadratic"):
    row = patch_tension.errors(8, penalty, 160)
    found[f"patch {penalty}"] = [row["energy"], row["l1_error"]]
found["unbounded"] = patch_compression.errors(8, "quadratic", 40)["status"]
fd.PETSc.Sys.Print(json.dumps(found))
