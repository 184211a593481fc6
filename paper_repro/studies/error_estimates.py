"""Section 4: orders of convergence, and the inf-sup constant behind them.

The setting is that of the analysis: scheme (2.11) with penalty (3.6) at p = 2, here for
the nonlinear density W = |F|²/2 + (1 + |F|²)^(1/2).
"""

from collections.abc import Iterator
from typing import Any

from paper_repro.cli import run_script
from paper_repro.experiments.cases import Case, Sweep
from paper_repro.reporting.schema import Row


def _setting(mesh: Any, boundary: str, degree: int) -> tuple[Any, Any, Any]:
    from firedrake import SpatialCoordinate, inner, pi, sin, sqrt

    from paper_repro import Method
    from paper_repro.experiments.problems import with_minimiser

    x = SpatialCoordinate(mesh)
    exact = x[0] + sin(pi * (x[0] + x[1])) / 2
    problem = with_minimiser(exact, mesh, lambda F: inner(F, F) / 2 + sqrt(1 + inner(F, F)), 2)
    return problem, Method("averaged", degree, "quadratic", "auto", boundary), exact


def error(boundary: str, degree: int, n: int) -> Row:
    from paper_repro import broken_norm
    from paper_repro.experiments.problems import measure, unit_square

    problem, method, exact = _setting(unit_square(n), boundary, degree)
    row = measure(problem, method, lambda result: {"w12_error": broken_norm(result.u - exact)})
    return row | {"h": 1 / n}


def inf_sup(boundary: str, degree: int, n: int) -> Row:
    """The Jacobian is symmetric, so the constant is its eigenvalue of least modulus in H¹."""
    from firedrake import COMM_SELF

    from paper_repro import minimise
    from paper_repro.experiments.problems import unit_square
    from paper_repro.solvers.assembly import vector_of
    from paper_repro.solvers.reference import fresh_energy
    from paper_repro.studies.eigenvalues import as_scipy, broken_products, smallest_modulus

    problem, method, _ = _setting(unit_square(n, COMM_SELF), boundary, degree)
    result = minimise(problem, method)
    energy = fresh_energy(problem, method)
    energy.set(alpha=float(result.method.alpha))
    energy.move_to(vector_of(energy.functional.u.interpolate(result.u)))
    norm = sum(broken_products(energy.space))
    return {"constant": smallest_modulus(as_scipy(energy.hessian().sparse), norm)}


def cases(sweep: Sweep) -> Iterator[Case]:
    for degree in (1,) if sweep.quick else (1, 2, 3):
        for boundary in ("nitsche", "penalty"):
            for n in sweep.mesh_sizes(full=(4, 8, 16, 32), quick=(4, 8)):
                key = {"boundary": boundary, "degree": degree, "n": n}
                yield Case("orders", error, key)
                yield Case("inf_sup", inf_sup, key)


if __name__ == "__main__":
    run_script(__file__)
