"""A convergence study, after which each rank writes its own rows into the given folder."""

import json
import sys
from pathlib import Path

import firedrake as fd

from paper_repro import Method, Problem, convergence, minimise

folder, mesh = Path(sys.argv[1]), fd.UnitSquareMesh(2, 2)
x, y = fd.SpatialCoordinate(mesh)
exact = fd.sin(fd.pi * x) * fd.sin(fd.pi * y)
problem = Problem(
    mesh, lambda F: fd.inner(F, F) / 2, 2, {"on_boundary": 0}, load=2 * fd.pi**2 * exact
)
studies = [convergence(problem, Method(degree=1), 3, given) for given in (exact, None)]
studies.append(minimise(problem, Method(degree=1), accuracy=0.3).history)
studies[0].to_latex(folder / f"table_{mesh.comm.rank}.tex")
studies[0].plot(folder / f"figure_{mesh.comm.rank}.png")
try:
    studies[0].to_latex(folder / "missing" / "table.tex")
except OSError:  # Every rank has to get here.
    (folder / f"rows_{mesh.comm.rank}.json").write_text(json.dumps([s.rows for s in studies]))
