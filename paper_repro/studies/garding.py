"""This study tests Section 4 with two nonconvex densities that satisfy Gårding's inequality.

The determinant is linear along rank-one lines, so both densities meet the paper's condition on D²W
with the constant 1. The scheme is (2.11) with penalty (3.6) at p = 2, as in error_estimates.py.
docs/studies.md describes the four `SETTINGS`.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import paper_repro as dg
from paper_repro.dg.common import rounding
from paper_repro.dg.common.failure import Status
from paper_repro.dg.method.settings import Boundary
from paper_repro.experiments import columns
from paper_repro.experiments.solving import energy_of
from paper_repro.harness.reporting.schema import (
    STATUS,
    Column,
    Row,
    Table,
    Tables,
    has_minimiser,
    never,
)
from paper_repro.harness.reporting.tables import order_between
from paper_repro.harness.reporting.verdicts import (
    OUR_CHECKS,
    Control,
    Finding,
    claim,
    finding,
    last_refinements,
    need,
    rows_of,
)
from paper_repro.harness.running.experiment import Case, Experiment, Sweep
from paper_repro.installation import firedrake as fd
from paper_repro.studies.error_estimates import (
    CONSTANT,
    FLOOR,
    IF_SINGULAR,
    OPTIMAL,
    UNIFORM,
    is_optimal,
    stays_positive,
)

if TYPE_CHECKING:
    from firedrake.petsc import PETSc
    from scipy.sparse import csr_array
    from ufl.core.expr import Expr

    from paper_repro.dg.assembly.energy import Energy

SETTINGS = {
    "printed": "penalty",
    "no_traction": "penalty, no traction",
    "indefinite": "penalty, no traction, indefinite",
    "nitsche": "Nitsche",
}
# Newton's method has converged once no entry of its step exceeds the rounding of a linear solve.
# The solutions have a size of about 1, so this relative level serves as an absolute one.
_STEP_TOLERANCE = rounding.AMPLIFIED


def with_null_lagrangian(F: Expr) -> Expr:
    """Return W = |F|²/2 + (1 + |F|²)^(1/2) + 10 det F.

    D²W has eigenvalues below -8. But the integral of det F depends only on the boundary values, so
    the second variation of the energy is still positive.
    """
    return fd.inner(F, F) / 2 + fd.sqrt(1 + fd.inner(F, F)) + 10 * fd.det(F)


def with_pressure(F: Expr, kappa: Expr | float = 5) -> Expr:
    """Return W = |F|²/2 - det F + κ (det F - 1)², which is free of stress at F = I.

    Where the pressure 2 κ (det F - 1) varies strongly, the second variation is indefinite.
    """
    return fd.inner(F, F) / 2 - fd.det(F) + kappa * (fd.det(F) - 1) ** 2


def solution(mesh: fd.MeshGeometry, setting: str) -> Expr:
    """Return the exact solution of a setting. The load is then chosen to fit it."""
    x, y = position = fd.SpatialCoordinate(mesh)
    # The bump's gradient vanishes on the boundary, so the bump adds no stress there.
    bump = (8 * x * (1 - x) * y * (1 - y)) ** 2 * fd.as_vector([1, x - y])
    wave = fd.as_vector([fd.sin(fd.pi * (x + y)) / 2, fd.sin(fd.pi * x) * fd.exp(y) / 4])
    return {"no_traction": bump, "indefinite": position + bump}.get(setting, position + wave)


def solves_equations(energy: Energy, x: PETSc.Vec) -> bool:
    """Apply Newton's method to x in place, and return whether it has converged.

    It gives up as soon as a step grows. `minimise` cannot serve here, because it would leave a
    solution that is a saddle point.
    """
    from scipy.sparse.linalg import spsolve

    from paper_repro.studies.eigenvalues import as_scipy

    last, size = math.inf, sys.float_info.max
    while _STEP_TOLERANCE < size < last:
        step = spsolve(as_scipy(energy.hessian(x).sparse).tocsc(), energy.gradient(x).array_r)
        x.array[:] -= step
        last, size = size, abs(step).max()
    return bool(size <= _STEP_TOLERANCE)


def fixed_alpha(degree: int) -> int:
    """Return α for `with_pressure`: about what "auto" gives on coarse meshes.

    On fine meshes, "auto" would go by a minimiser that is far from our solution.
    """
    return 44 * degree * (degree + 1)


def norm_matrix(energy: Energy) -> csr_array:
    """Return the matrix of the broken H¹ inner product, for the two components of the unknown."""
    from scipy.sparse import eye_array, kron

    from paper_repro.studies.eigenvalues import broken_products

    component = energy.discretisation.space.sub(0).collapse()
    return kron(sum(broken_products(component)), eye_array(2)).tocsr()


def measures(setting: str, degree: int, n: int) -> Row:
    """Solve one case, and return its error, its inf-sup constant and its consistency error.

    The consistency error is the residual of the exact solution's interpolant, in the dual of the
    broken H¹ norm. That interpolant is also the initial guess.
    """
    from paper_repro.studies import eigenvalues

    mesh = fd.UnitSquareMesh(n, n, diagonal="crossed", comm=fd.COMM_SELF)
    exact = solution(mesh, setting)
    W = with_pressure if setting == "indefinite" else with_null_lagrangian
    F = fd.variable(fd.grad(exact))
    problem = dg.Problem(mesh, W, 2, {"on_boundary": exact}, -fd.div(fd.diff(W(F), F)))
    boundary: Boundary = "nitsche" if setting == "nitsche" else "penalty"
    method = dg.Method("averaged", degree, "quadratic", "auto", boundary)
    if setting == "indefinite":
        method = replace(method, alpha=fixed_alpha(degree))
    energy = energy_of(problem, method)
    row = {"h": 1 / n, "alpha": energy.parameters.alpha}

    discretisation = energy.discretisation
    continuous = fd.Function(fd.VectorFunctionSpace(mesh, "CG", degree)).interpolate(exact)
    x = discretisation.interpolant(continuous)
    residual = energy.gradient(x).copy()
    if not solves_equations(energy, x):
        return row | {"status": str(Status.STALLED)}

    norm = norm_matrix(energy)
    jacobian = eigenvalues.as_scipy(energy.hessian(x).sparse)
    return row | {
        "status": str(Status.CONVERGED),
        "w12_error": dg.broken_norm(discretisation.function(x) - exact),
        "constant": eigenvalues.smallest_modulus(jacobian, norm),
        "lowest": eigenvalues.nearest(-1, jacobian, norm) if setting == "indefinite" else None,
        "consistency": eigenvalues.dual_norm(residual, norm),
    }


SETTING = Column("setting", "Boundary", words=SETTINGS)
CONSISTENCY = Column("consistency", "Consistency error", style=".2e", is_error=True)
LOWEST = Column("lowest", "Lowest eigenvalue", is_required=never)
TABLE = Table(
    "garding",
    "Errors and the inf-sup constant for densities that are only rank-one convex",
    keys=(SETTING, columns.DEGREE, columns.N),
    values=(
        *(columns.H, columns.ALPHA, STATUS, columns.W12_ERROR, columns.ORDER),
        *(CONSISTENCY, CONSTANT, LOWEST),
    ),
    is_grid=False,
)


def cases(sweep: Sweep) -> Iterator[Case]:
    for degree in (1,) if sweep.quick else (1, 2, 3):
        for setting in SETTINGS:
            finer = (32, 64) if (setting, degree) == ("indefinite", 1) else ()
            for n in sweep.mesh_sizes(full=(4, 8, 16, *finer), quick=(4, 8)):
                yield Case(TABLE, measures, {"setting": setting, "degree": degree, "n": n})


_FINER_MESHES = (
    "In the indefinite setting at degree 1, Newton's method failed at $n = 16$, where an "
    "eigenvalue is still passing zero. The paper asks for a small $h$, so we added $n = 32$ and 64."
)


def _last_steps(tables: Tables, *settings: str) -> list[tuple[Row, Row]]:
    """Return the rows of the two finest meshes, for each of these settings and each degree."""
    rows = need(row for row in rows_of(tables, TABLE.name) if row["setting"] in settings)
    return last_refinements(rows, "setting", "degree")


@claim(
    OUR_CHECKS,
    "Our repair of Section 4",
    "Without convexity the order is optimal, if the consistency error is and the linearised "
    "problem is not singular.",
    f"{OPTIMAL} The densities are only rank-one convex, and the forms are as printed. The "
    "solutions have no traction on the boundary, so that the forms are consistent.",
    "garding",
    hindsight=_FINER_MESHES,
    remark="In the indefinite setting, the solution is a saddle point of the energy. Only there is "
    "the lower-order term of Gårding's inequality needed.",
    control=Control("The solution has a traction.", None, {"settings": ("printed",)}),
)
def garding_orders(
    tables: Tables, settings: tuple[str, ...] = ("no_traction", "indefinite")
) -> Finding:
    rows = (fine for _, fine in _last_steps(tables, *settings))
    return finding(rows, is_optimal, [SETTING, columns.DEGREE], [columns.ORDER, LOWEST])


@claim(
    OUR_CHECKS,
    "Our repair of Lemma 4.1",
    "Without convexity the inf-sup condition holds, if the linearised problem is not singular.",
    f"{UNIFORM} The densities are only rank-one convex, and the forms are as printed.",
    "garding",
    hindsight=f"{_FINER_MESHES} {FLOOR}",
    control=IF_SINGULAR,
)
def nonsingular_inf_sup(tables: Tables, table: str = TABLE.name, **wanted: str) -> Finding:
    rows = [row for row in rows_of(tables, table, **wanted) if row["setting"] != "nitsche"]
    return stays_positive(rows, SETTING, columns.DEGREE)


@claim(
    OUR_CHECKS,
    "Section 4",
    "Above degree 1, the error has the optimal order if and only if the consistency error has.",
    f"{OPTIMAL} That holds for both errors or for neither, with the rank-one convex densities.",
    "garding",
    hindsight="We leave out degree 1. There the consistency error is not optimal either, and yet "
    "the error's order is near one.",
    control=Control("The test is applied at degree 1.", None, {"degrees": (1,)}),
)
def consistency_explains_orders(tables: Tables, degrees: tuple[int, ...] = (2, 3)) -> Finding:
    def agrees(row: Row) -> bool:
        if "its_order" not in row:
            return False
        return is_optimal(row) == is_optimal(row | {"order": row["its_order"]})

    steps = [step for step in _last_steps(tables, *SETTINGS) if step[1]["degree"] in degrees]
    rows = [
        fine | {"its_order": order_between(coarse, fine, CONSISTENCY.name)}
        if has_minimiser(coarse) and has_minimiser(fine)
        else fine
        for coarse, fine in need(steps)
    ]
    shown = [columns.ORDER, CONSISTENCY, Column("its_order", "Its order", style=".2f")]
    return finding(rows, agrees, [SETTING, columns.DEGREE], shown)


EXPERIMENT = Experiment(
    "garding",
    "orders and the inf-sup constant without convexity",
    cases,
    tables=(TABLE,),
    claims=(garding_orders, nonsingular_inf_sup, consistency_explains_orders),
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
