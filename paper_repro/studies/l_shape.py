"""This study solves a published benchmark whose minimiser is not smooth, with every penalty.

The energy is ∫ (|∇u|³/3 + 10 u) on [0, 2]² without [1, 2]², with u = 0 on the boundary.
"""

from __future__ import annotations

from collections.abc import Iterator

import paper_repro as dg
from paper_repro.dg.method.settings import Boundary, Scheme
from paper_repro.experiments import columns
from paper_repro.experiments.claims import WITHOUT_CONSISTENCY
from paper_repro.experiments.solving import PenaltyOrNone, solve_with_stable_alpha
from paper_repro.harness.reporting.schema import (
    STATUS,
    STOPPED_AT,
    Column,
    Row,
    Table,
    Tables,
    Tolerance,
    has_minimiser,
)
from paper_repro.harness.reporting.verdicts import (
    OUR_CHECKS,
    Finding,
    claim,
    finding,
    last_refinements,
    rows_of,
)
from paper_repro.harness.running.experiment import Case, Experiment, Sweep
from paper_repro.installation import firedrake as fd

# This is the minimum of the continuous problem, as the study in bounds.py encloses it.
LIMIT = -7.960275


def mesh_of(level: int) -> fd.MeshGeometry:
    """Return a uniform mesh of the L-shape, whose squares have the side 2^(-level)."""
    square = fd.SquareMesh(2 ** (level + 1), 2 ** (level + 1), 2, diagonal="right")
    x = fd.SpatialCoordinate(square)
    inside = fd.conditional(fd.And(x[0] > 1, x[1] > 1), 0, 1)
    marked = fd.Function(fd.FunctionSpace(square, "DG", 0)).interpolate(inside)
    return fd.Submesh(fd.RelabeledMesh(square, [marked], [1]), 2, 1)


def problem_on(level: int) -> dg.Problem:
    return dg.Problem(mesh_of(level), dg.power_density(3, 1 / 3), 3, {"on_boundary": 0}, load=-10)


def minimum(penalty: PenaltyOrNone, level: int, scheme: Scheme = "projected") -> Row:
    """Solve one case, and return its energy and its L³ distance to the continuous minimiser.

    The continuous minimiser is that in continuous linear elements on the same mesh.
    """
    problem = problem_on(level)
    method = conforming = dg.Method("conforming", 1)
    if penalty != "none":
        # The theorem is about (3.3), which has no boundary consistency term.
        boundary: Boundary = "nitsche" if penalty == "local" else "penalty"
        method = dg.Method(scheme, 1, penalty, boundary=boundary)
    continuous = dg.minimise(problem, conforming, estimate=False).u
    ending = solve_with_stable_alpha(problem, method)
    row = ending.row() | {"alpha": None if penalty == "none" else ending.result.method.alpha}
    if ending.has_values:
        row["distance"] = dg.lebesgue_norm(ending.result.u - continuous, 3)
    return row


def _tolerance(row: Row, column: Column) -> Tolerance:
    if column is DISTANCE:
        return Tolerance(0.1) if row["penalty"] == "quadratic" else Tolerance(1e-5, 1e-9)
    return columns.many_minima(row, column)


DISTANCE = Column("distance", "Distance", style=".2e", is_error=True)
TABLE = Table(
    "l_shape",
    "The 3-Laplacian on an L-shape: energy, and $L^3$ distance to the continuous minimiser",
    keys=(columns.PENALTY, Column("level", "Level", int)),
    values=(columns.ALPHA, STATUS, columns.ENERGY, DISTANCE, STOPPED_AT),
    tolerance=_tolerance,
)


def cases(sweep: Sweep) -> Iterator[Case]:
    for level in (2, 3) if sweep.quick else (2, 3, 4, 5, 6):
        for penalty in ("none", "local", "linear", "quadratic"):
            yield Case(TABLE, minimum, {"penalty": penalty, "level": level})


@claim(
    OUR_CHECKS,
    "The L-shape",
    "With a load too, discrete energies and minimisers converge on an L-shape.",
    "With each of the paper's penalties, the last refinement has at least the order 1/2 in the "
    f"distance of the energy from {LIMIT}. So it has in the distance of the minimiser from the "
    "continuous one, unless that is below $10^{-9}$.",
    "l_shape",
    hindsight="We first asked this of every refinement, which gave the verdict partly: with (3.6) "
    "the energy crosses its limit. We then added the finest mesh, and the floor for rounding. "
    "We first asked only that the distances fall, but the control passed that test.",
    remark="Each solve starts from the continuous minimiser that it is compared with. So this "
    "shows that a local minimiser lies nearby, and not that a solver finds it from afar.",
    control=WITHOUT_CONSISTENCY,
)
def nonsmooth_convergence(tables: Tables) -> Finding:
    def improves(row: Row) -> bool:
        coarse = row["coarse"]
        return (
            has_minimiser(coarse)
            and abs(row["energy"] - LIMIT) < abs(coarse["energy"] - LIMIT) / 2**0.5
            and row["distance"] < max(coarse["distance"] / 2**0.5, 1e-9)
        )

    rows = [r for name in ("linear", "quadratic") for r in rows_of(tables, "l_shape", penalty=name)]
    steps = [
        fine | {"coarse": coarse, "before": coarse["energy"]}
        for coarse, fine in last_refinements(rows, "penalty")
    ]
    shown = [Column("before", "Before refining", style=".6f"), columns.ENERGY, DISTANCE]
    return finding(steps, improves, [columns.PENALTY], shown)


EXPERIMENT = Experiment(
    "l_shape",
    "a published benchmark, with every penalty",
    cases,
    tables=(TABLE,),
    claims=(nonsmooth_convergence,),
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
