"""This study solves Manià's example, which has a Lavrentiev gap that DG does not cross.

The energy is ∫ (u³ - x)² u'⁶ on (0, 1), with u(0) = 0 and u(1) = 1. Its minimum is 0, at u =
x^(1/3), and no Lipschitz function comes near that energy. Each solve starts from the minimiser's
interpolant, so a poor initial guess is not what keeps it from the minimum.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import paper_repro as dg
from paper_repro.dg.method.settings import Scheme
from paper_repro.experiments import columns
from paper_repro.harness.reporting.schema import Column, Row, Table, Tables, Tolerance, words
from paper_repro.harness.reporting.verdicts import (
    OUR_CHECKS,
    Control,
    Finding,
    claim,
    finding,
    rows_of,
)
from paper_repro.harness.running.experiment import Case, Experiment, Sweep
from paper_repro.installation import firedrake as fd

# On the coarsest of these meshes the estimate still sees the error, which gives the control.
MESHES = (8, 32, 128, 512)
SCHEMES = ("projected", "lifted", "conforming")


def minimum(scheme: Scheme, degree: int, n: int) -> Row:
    """Solve one case, and return its energy, its relative L² error and the estimate of that."""
    mesh = fd.UnitIntervalMesh(n)
    (x,) = fd.SpatialCoordinate(mesh)
    problem = dg.Problem(mesh, lambda F, u: (u**3 - x) ** 2 * F[0] ** 6, 6, {1: 0, 2: 1})
    exact = x ** (1 / 3)
    with warnings.catch_warnings(action="ignore", category=dg.AccuracyWarning):
        result = dg.minimise(problem, dg.Method(scheme, degree), exact)
    assert result.error is not None
    error = dg.lebesgue_norm(result.u - exact) / dg.lebesgue_norm(exact)
    return {"energy": result.energy, "error": error, "estimate": result.error.u}


SCHEME = Column("scheme", "Scheme", words=words(*SCHEMES))
ERROR = Column("error", "Error of $u$", style=".3f", is_error=True)
ESTIMATE = Column("estimate", "Its estimate", style=".3f", is_error=True)
TABLE = Table(
    "mania",
    "Manià's example, whose minimum is 0: the energy, and the relative error in $L^2$",
    keys=(SCHEME, columns.DEGREE, columns.N),
    values=(columns.ENERGY, ERROR, ESTIMATE),
    tolerance=lambda row, column: Tolerance(0.05 if column is ESTIMATE else 1e-4),
)


def cases(sweep: Sweep) -> Iterator[Case]:
    for degree in (1,) if sweep.quick else (1, 2):
        for scheme in SCHEMES[:1] if sweep.quick else SCHEMES:
            for n in sweep.mesh_sizes(full=MESHES, quick=MESHES[:1]):
                yield Case(
                    TABLE, minimum, {"scheme": scheme, "degree": degree, "n": n}, dimension=1
                )


@claim(
    OUR_CHECKS,
    "Manià's example",
    "The DG schemes do not cross Manià's Lavrentiev gap, and the error estimate does not see it.",
    "On the finest mesh, the energy is above 0.02, and the error of $u$ is over 10% and over ten "
    "times its estimate, as with continuous elements.",
    "mania",
    hindsight="We wrote the statement and the criterion after a trial.",
    remark="The energy is not convex, so these are local minima.",
    control=Control(
        "The test is applied on the coarsest mesh, where the estimate still sees a large error.",
        None,
        {"n": MESHES[0]},
    ),
)
def mania_gap_stays(tables: Tables, n: int = MESHES[-1]) -> Finding:
    return finding(
        rows_of(tables, TABLE.name, n=n),
        lambda row: row["energy"] > 0.02 and row["error"] > max(0.1, 10 * row["estimate"]),
        [SCHEME, columns.DEGREE],
        [columns.ENERGY, ERROR, ESTIMATE],
    )


EXPERIMENT = Experiment(
    "mania", "a minimum that DG misses too", cases, tables=(TABLE,), claims=(mania_gap_stays,)
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
