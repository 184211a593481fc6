"""This study tests Lemma 4.1 at a solution whose linearised problem is singular.

The density W(F) = |F|²/2 - det F + κ (det F - 1)² meets condition (4.5) with the constant 1 for
every κ ≥ 0, and so Gårding's inequality holds. We fix a smooth u, and choose the load that makes
it a solution. As κ grows, the second variation of the energy at u stops being positive at a
critical κ. There it vanishes on one function φ, and the inf-sup constant tends to zero with h.

Whether u is still a minimiser at the critical κ is decided by the next terms of the energy:

    min over w orthogonal to φ of  E(u + t φ + w) = E(u) + a₃ t³ + a₄ t⁴ + O(t⁵).

It is a strict local minimiser, among functions with nearby gradients, if a₃ = 0 and a₄ > 0. It is
no minimiser if a₃ ≠ 0.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

import paper_repro as dg
from paper_repro.experiments import columns
from paper_repro.experiments.solving import energy_of
from paper_repro.harness.reporting.schema import (
    Column,
    Row,
    Table,
    Tables,
    Tolerance,
    unique_minimiser,
)
from paper_repro.harness.reporting.verdicts import (
    ANALYSIS,
    OUR_CHECKS,
    Control,
    Finding,
    claim,
    finding,
    rows_of,
)
from paper_repro.harness.running.experiment import Case, Experiment, Sweep
from paper_repro.installation import firedrake as fd
from paper_repro.studies import garding
from paper_repro.studies.error_estimates import CONSTANT, UNIFORM, stays_positive

if TYPE_CHECKING:
    from ufl.core.expr import Expr

SOLUTIONS = {"symmetric": "symmetric", "indefinite": "not symmetric"}
# The critical κ comes from continuous elements of this degree, which are far more accurate than
# the DG elements whose inf-sup constant we then compute.
_REFERENCE_DEGREE = 4
# This is their finest mesh. The table also has n = 8, to show how little κ still moves.
_REFERENCE_MESH = 12
# A smaller |a₃| is rounding and counts as zero. The criterion states this number.
_NEGLIGIBLE_CUBIC = 1e-10


def solution(mesh: fd.MeshGeometry, name: str) -> Expr:
    """Return u. The "symmetric" one contracts the square towards its centre."""
    if name == "indefinite":
        return garding.solution(mesh, name)
    x, y = position = fd.SpatialCoordinate(mesh)
    return position - 3 * (8 * x * (1 - x) * y * (1 - y)) ** 2 * fd.as_vector([x - 0.5, y - 0.5])


@cache
def critical_point(setting: str, n: int) -> Row:
    """Return the two lowest κ at which the second variation is singular, and a₃ and a₄.

    These are properties of the continuous problem, so continuous elements compute them. The
    function φ is scaled so that its second variation at κ = 0 is 1.
    """
    from scipy.sparse import block_array
    from scipy.sparse.linalg import eigsh, spsolve

    from paper_repro.studies.eigenvalues import assembled

    mesh = fd.UnitSquareMesh(n, n, diagonal="crossed", comm=fd.COMM_SELF)
    space, kappa = fd.VectorFunctionSpace(mesh, "CG", _REFERENCE_DEGREE), fd.Constant(0.0)
    u, phi = fd.Function(space).interpolate(solution(mesh, setting)), fd.Function(space)
    held = fd.DirichletBC(space, 0, "on_boundary").nodes
    free = np.delete(np.arange(space.dim()).reshape(-1, 2), held, axis=0).ravel()
    energy = garding.with_pressure(fd.grad(u), kappa) * fd.dx(degree=4 * _REFERENCE_DEGREE - 4)

    # The Hessian is affine in κ, so the critical κ solve a generalised eigenvalue problem.
    hessian = fd.derivative(fd.derivative(energy, u), u)
    at_zero = assembled(hessian)[free][:, free].tocsc()
    kappa.assign(1.0)
    slope = assembled(hessian)[free][:, free] - at_zero
    first = np.random.default_rng(0).standard_normal(free.size)
    inverses, modes = eigsh(-slope, 3, at_zero, which="LA", v0=first)
    critical, mode = 1 / inverses[-1], modes[:, -1]
    kappa.assign(critical)
    phi.dat.data.reshape(-1)[free] = mode

    # The best w is -t² times the response to the force D³E(φ, φ) / 2, which lowers a₄.
    second = fd.derivative(fd.derivative(energy, u, phi), u, phi)
    force = fd.assemble(fd.derivative(second, u)).dat.data_ro.ravel()[free] / 2
    normal = (at_zero @ mode)[:, None]
    bordered = block_array([[at_zero + critical * slope, normal], [normal.T, None]], format="csc")
    response = spsolve(bordered, np.append(force, 0))[:-1]
    fourth = fd.assemble(fd.derivative(fd.derivative(second, u, phi), u, phi))
    return {
        "kappa": critical,
        "next_kappa": 1 / inverses[-2],
        "cubic": abs(force @ mode) / 3,
        "quartic": fourth / 24 - force @ response / 2,
    }


def inf_sup(setting: str, degree: int, n: int) -> Row:
    """Return the constant of Lemma 4.1 at the critical κ, linearised at the interpolant of u."""
    from paper_repro.studies.eigenvalues import as_scipy, smallest_modulus

    mesh = fd.UnitSquareMesh(n, n, diagonal="crossed", comm=fd.COMM_SELF)
    kappa, exact = (
        fd.Constant(critical_point(setting, _REFERENCE_MESH)["kappa"]),
        solution(mesh, setting),
    )
    # The load is linear in the unknown, and so has no part in the linearised problem.
    problem = dg.Problem(
        mesh, partial(garding.with_pressure, kappa=kappa), 2, {"on_boundary": exact}
    )
    method = dg.Method("averaged", degree, "quadratic", garding.fixed_alpha(degree), "penalty")
    energy = energy_of(problem, method)
    continuous = fd.Function(fd.VectorFunctionSpace(mesh, "CG", degree)).interpolate(exact)
    jacobian = as_scipy(energy.hessian(energy.discretisation.interpolant(continuous)).sparse)
    return {"constant": smallest_modulus(jacobian, garding.norm_matrix(energy))}


def _tolerance(row: Row, column: Column) -> Tolerance:
    return Tolerance(1e-4, _NEGLIGIBLE_CUBIC) if column is CUBIC else unique_minimiser(row, column)


SOLUTION = Column("setting", "Solution", words=SOLUTIONS)
KAPPA = Column("kappa", r"Critical $\kappa$", style=".6f")
NEXT_KAPPA = Column("next_kappa", r"Next $\kappa$", style=".6f")
CUBIC, QUARTIC = Column("cubic", "$|a_3|$", style=".1e"), Column("quartic", "$a_4$")
CRITICAL_POINTS = Table(
    "critical_points",
    r"The $\kappa$ at which the linearised problem is singular, and the energy's next terms there",
    keys=(SOLUTION, columns.N),
    values=(KAPPA, NEXT_KAPPA, CUBIC, QUARTIC),
    tolerance=_tolerance,
)
INF_SUP = Table(
    "singular_inf_sup",
    r"Discrete inf-sup constant at the critical $\kappa$",
    keys=(SOLUTION, columns.DEGREE, columns.N),
    values=(CONSTANT,),
    tolerance=lambda row, column: Tolerance(1e-5, 1e-9),
)


def cases(sweep: Sweep) -> Iterator[Case]:
    for setting in SOLUTIONS:
        for n in (8,) if sweep.quick else (8, _REFERENCE_MESH):
            yield Case(CRITICAL_POINTS, critical_point, {"setting": setting, "n": n})
        for degree in (1,) if sweep.quick else (1, 2):
            for n in sweep.mesh_sizes(full=(4, 8, 16, 32), quick=(4, 8)):
                yield Case(INF_SUP, inf_sup, {"setting": setting, "degree": degree, "n": n})


@claim(
    ANALYSIS,
    "Lemma 4.1",
    "Gårding's inequality suffices for the inf-sup condition.",
    f"{UNIFORM} The density has the critical κ, and the forms are as printed.",
    "singular_inf_sup critical_points",
    remark="The proof solves the linearised problem (4.16), which therefore must not be singular. "
    "Gårding's inequality does not ensure that. We constructed these cases as counterexamples. "
    "At degree 2 the eigenvalue nearest zero changes its sign as the mesh is refined, so its "
    "modulus can rise in one step while it is already tiny.",
)
def garding_inf_sup(tables: Tables) -> Finding:
    return stays_positive(rows_of(tables, INF_SUP.name), SOLUTION, columns.DEGREE)


@claim(
    OUR_CHECKS,
    "Lemma 4.1",
    "The linearised problem can be singular at a strict local minimiser.",
    "For the symmetric solution at the critical κ, the kernel is one-dimensional (the next "
    "κ is over 1% larger), $|a_3| < 10^{-10}$ and $a_4 > 0$.",
    "critical_points",
    hindsight="We chose the symmetric solution from seven that we tried. The five with a mirror "
    "symmetry or a rotational one all pass, and this one has the widest gap to the next κ.",
    remark="We have not shown that this minimiser is the global one.",
    control=Control(
        "The solution has no symmetry, so that $a_3$ need not vanish.",
        arguments={"setting": "indefinite"},
    ),
)
def singular_at_a_minimiser(tables: Tables, setting: str = "symmetric") -> Finding:
    def is_minimiser(row: Row) -> bool:
        is_simple = row["next_kappa"] > 1.01 * row["kappa"]
        return bool(is_simple and row["cubic"] < _NEGLIGIBLE_CUBIC and row["quartic"] > 0)

    rows = rows_of(tables, CRITICAL_POINTS.name, setting=setting)
    return finding(rows, is_minimiser, [columns.N], [KAPPA, NEXT_KAPPA, CUBIC, QUARTIC])


EXPERIMENT = Experiment(
    "singular",
    "Lemma 4.1 where the linearised problem is singular",
    cases,
    tables=(CRITICAL_POINTS, INF_SUP),
    claims=(garding_inf_sup, singular_at_a_minimiser),
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
