"""Print the outputs of an inflated tube, which must not depend on the number of ranks."""

import json

import firedrake as fd
import numpy as np
from curved import sector

from paper_repro import Method, Problem, minimise, moment, neo_hookean, reaction, stress

mesh = sector(2, 6)
x, found = fd.SpatialCoordinate(mesh), []
problem = Problem(mesh, neo_hookean(1, 5), 2, {3: x}, sliding={4: x}, pressure={1: 0.3})
for solver in ("direct", "iterative"):
    result = minimise(
        problem, Method(degree=2), estimate=False, linear_solver=solver, tolerance=1e-13
    )
    angles = np.linspace(0, np.pi / 2, 7)  # These vertices include one that two ranks share.
    found += [result.energy, *result.at(np.c_[np.cos(angles), np.sin(angles)]).ravel()]
value, point = result.peak(stress(problem, result, "von_mises"))
found += [value, *point, *reaction(problem, result, 3), moment(problem, result, 4)]
for refused in (
    lambda: result.at((0, 0)),
    lambda: Problem(mesh, neo_hookean(1, 5), 2, {3: x}, pressure={1: 0.3}),
):
    try:
        refused()
    except ValueError as error:
        found.append(len(str(error)))
assert all(each == found for each in mesh.comm.allgather(found))
if mesh.comm.rank == 0:
    print(json.dumps(found))
