"""This study solves Zhikov's checkerboard, where continuous elements find the wrong minimum.

On (-1, 1)², W = |F|^p / p with p = 3 where |x₁| < |x₂| and 3/2 elsewhere, and u = 3 x₂ on the
boundary. The minimiser jumps at the origin, and no Lipschitz function comes near its energy.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import paper_repro as dg
from paper_repro.display import plots
from paper_repro.harness.reporting import drawing
from paper_repro.harness.reporting.schema import Column, Row, Table, Tables, Tolerance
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

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# We chose the number of meshes after trials, so that both energies come near their limits.
STEPS = 26
# Each step refines the cells that hold this share of the squared indicator, as `accuracy` does.
BULK = 0.6
# docs/studies.md gives the source of these minima, over all functions and over smooth ones.
MINIMUM, OF_SMOOTH_FUNCTIONS = 17.83, 18.87


def problem_on(mesh: fd.MeshGeometry) -> dg.Problem:
    x, p = fd.SpatialCoordinate(mesh), fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    p.interpolate(fd.conditional(abs(x[0]) < abs(x[1]), 3, 1.5))
    return dg.Problem(mesh, lambda F: fd.inner(F, F) ** (p / 2) / p, 1.5, {"on_boundary": 3 * x[1]})


def indicator(problem: dg.Problem, u: fd.Function) -> fd.Function:
    """Return the refinement indicator (|K| (S(∇u) - S(G)) · (∇u - G))^(1/2) of each cell K.

    S is the stress and G is the discrete gradient of u, which differs from ∇u only by the lifted
    jumps. `result.error` cannot serve here, because it compares with continuous elements, and those
    are wrong everywhere.
    """
    F, G = fd.variable(fd.grad(u)), fd.variable(dg.discrete_gradient(u))
    change = fd.diff(problem.density(F), F) - fd.diff(problem.density(G), G)
    square = fd.CellVolume(problem.mesh) * abs(fd.inner(change, F - G))
    return fd.Function(fd.FunctionSpace(problem.mesh, "DG", 0)).interpolate(fd.sqrt(square))


def energies(n: int) -> list[Row]:
    """Refine adaptively, and return a row for each mesh with the DG and the continuous energy."""
    from paper_repro.dg.accuracy.refinement import bulk, refined
    from paper_repro.dg.fem.spaces import cell_count

    mesh, result, rows = fd.RectangleMesh(n, n, 1, 1, -1, -1, diagonal="crossed"), None, []
    for step in range(STEPS):
        problem = problem_on(mesh)
        result = dg.minimise(problem, dg.Method(degree=1), result, estimate=False)
        continuous = dg.minimise(problem, dg.Method("conforming", 1), estimate=False).energy
        sizes = {"step": step, "cells": cell_count(mesh)}
        rows.append(sizes | {"energy": result.energy, "continuous": continuous})
        mesh = refined(mesh, bulk(indicator(problem, result.u), BULK))
    return rows


CELLS = Column("cells", "Cells", int)
ENERGY = Column("energy", "Default", style=".4f")
CONTINUOUS = Column("continuous", "Continuous", style=".4f")
TABLE = Table(
    "lavrentiev",
    "Zhikov's checkerboard: the energies of DG and of continuous elements, on the same meshes",
    keys=(Column("n", "$n$", int, is_shown=False), Column("step", "Refinements", int)),
    values=(CELLS, ENERGY, CONTINUOUS),
    tolerance=lambda row, column: Tolerance(0.3 if column is CELLS else 1e-3),
    rows_in_case=lambda key: STEPS,
)


def cases(sweep: Sweep) -> Iterator[Case]:
    yield Case(TABLE, energies, {"n": 8})


def two_limits(tables: Tables) -> Figure:
    """Draw both energies against the number of refinements, with the limit of each."""
    figure = plots.new_figure(height=3.2)
    axes, rows = figure.subplots(), tables["lavrentiev"]
    lines = (
        (
            "continuous",
            "continuous elements",
            "tab:orange",
            OF_SMOOTH_FUNCTIONS,
            "over smooth functions",
        ),
        ("energy", "DG, the default", "tab:blue", MINIMUM, "over all functions"),
    )
    for name, label, colour, limit, kind in lines:
        axes.plot(
            *zip(*((r["step"], r[name]) for r in rows), strict=True), "o-", c=colour, label=label
        )
        axes.axhline(limit, color=colour, lw=0.7, ls="--")
        axes.annotate(f"minimum {kind}: {limit}", (0, limit), (0, 3), textcoords="offset points")
    axes.set(xlabel="refinements, by the indicator of the jumps", ylabel="energy")
    axes.grid(True)
    axes.legend()
    return figure


@claim(
    OUR_CHECKS,
    "Zhikov's checkerboard",
    "The default scheme crosses Zhikov's Lavrentiev gap, and continuous elements do not.",
    f"On the last mesh, its energy is within 0.5% of {MINIMUM}, and theirs of "
    f"{OF_SMOOTH_FUNCTIONS}.",
    "lavrentiev",
    hindsight="We chose the indicator and the number of refinements after trials. "
    "Refined by `result.error`, the energy was still 18.14 on 35,000 cells.",
    control=Control("The test is applied on the first mesh.", None, {"step": 0}),
)
def crosses_the_gap(tables: Tables, step: int = STEPS - 1) -> Finding:
    return finding(
        rows_of(tables, "lavrentiev", step=step),
        lambda row: (
            abs(row["energy"] / MINIMUM - 1) < 0.005
            and abs(row["continuous"] / OF_SMOOTH_FUNCTIONS - 1) < 0.005
        ),
        [CELLS],
        [ENERGY, CONTINUOUS],
    )


EXPERIMENT = Experiment(
    "lavrentiev",
    "a minimum that continuous elements miss",
    cases,
    tables=(TABLE,),
    figures=[
        drawing.Drawing(
            "lavrentiev", "Zhikov's checkerboard: not in the paper", ("lavrentiev",), two_limits
        )
    ],
    claims=(crosses_the_gap,),
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
