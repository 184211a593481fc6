"""This script times a first solve from an empty kernel cache, beside that of plain Firedrake.

Each time is that of a new process, from the finished mesh to the result. Plain Firedrake solves in
continuous linear elements, from an initial guess that is good enough for its Newton method.
"""

import json
import os
import sys
import tempfile

from common import header, line, measured, timed


def solve(problem: str, solver: str, variant: int) -> None:
    """Solve a problem twice in this process, and print the two times as JSON.

    The `solver` is "plain", "ours", or "estimate" for ours with the error estimate. A `variant`
    other than 0 adds a term to the density.
    """
    import firedrake as fd
    from ufl.core.expr import Expr

    from paper_repro import Problem, minimise, neo_hookean, power_density

    if problem == "membrane":
        mesh = fd.UnitSquareMesh(32, 32)
        x, growth = fd.SpatialCoordinate(mesh), 4
        base, load, data = power_density(growth), 1, {"on_boundary": 0}
        space, guess = fd.FunctionSpace(mesh, "CG", 1), 10 * x[0] * (1 - x[0]) * x[1] * (1 - x[1])
    else:
        mesh = fd.BoxMesh(3, 3, 12, 1, 1, 4)
        x, growth = fd.SpatialCoordinate(mesh), 2
        a, b, cos, sin = x[0] - 0.5, x[1] - 0.5, fd.cos(0.3), fd.sin(0.3)
        turned = fd.as_vector([0.5 + cos * a - sin * b, 0.5 + sin * a + cos * b, x[2]])
        base, load, data = neo_hookean(1, 5), None, {5: x, 6: turned}
        space, guess = fd.VectorFunctionSpace(mesh, "CG", 1), x + x[2] / 4 * (turned - x)

    rest = 3 if problem == "bar" else 0  # |F|² without strain

    def density(F: Expr) -> Expr:
        return base(F) + (fd.inner(F, F) - rest) ** 2 / 10 if variant else base(F)

    def plain() -> None:
        u = fd.Function(space).interpolate(guess)
        energy = (density(fd.grad(u)) - (load * u if load else 0)) * fd.dx
        bcs = [fd.DirichletBC(space, value, marker) for marker, value in data.items()]
        fd.solve(
            fd.derivative(energy, u) == 0, u, bcs, solver_parameters={"snes_linesearch_type": "bt"}
        )

    def ours() -> None:
        minimise(Problem(mesh, density, growth, data, load), estimate=solver == "estimate")

    action = {"plain": plain, "ours": ours, "estimate": ours}[solver]
    print(json.dumps({"first": timed(action)[0], "second": timed(action)[0]}))


def compare() -> None:
    """Run `solve` in new processes with empty caches, and print the table of their times."""
    header(
        "Problem", "Plain", "Ours", "Ratio", "A new density", "Ratio", "Warm", "With the estimate"
    )
    for problem in ("membrane", "bar"):
        found = {}
        for solver in ("plain", "ours", "estimate"):
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
                for variable in (
                    "PYOP2_CACHE_DIR",
                    "FIREDRAKE_TSFC_KERNEL_CACHE_DIR",
                    "XDG_CACHE_HOME",
                ):
                    os.environ[variable] = f"{cache}/{variable}"
                found[solver] = measured("first_solve.py", problem, solver, 0)
                if solver == "ours":
                    found["new"] = measured("first_solve.py", problem, solver, 1)
        plain, ours, new = (found[name]["first"] for name in ("plain", "ours", "new"))
        line(
            problem,
            f"{plain:.1f} s",
            f"{ours:.1f} s",
            f"{ours / plain:.1f}",
            f"{new:.1f} s",
            f"{new / plain:.1f}",
            f"{found['ours']['second']:.2f} s",
            f"{found['estimate']['first']:.1f} s",
        )


if __name__ == "__main__":
    solve(sys.argv[1], sys.argv[2], int(sys.argv[3])) if sys.argv[1:] else compare()
