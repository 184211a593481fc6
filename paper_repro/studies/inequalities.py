"""This study computes the constants of the three inequalities of Section 3.1.

Each constant is the largest ratio of two norms over the discrete functions u. With the lifting R,
the discrete gradient G and the broken seminorm |u|, the ratios are:

    Lemma 3.1    ‖R u‖ to the seminorm of the jumps,
    Lemma 3.2    ‖G u‖ to |u|,
    Lemma 3.3    ‖u‖ to (|u|^p + ‖u‖^p on the boundary)^(1/p).
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

import paper_repro as dg
from paper_repro.experiments import columns
from paper_repro.harness.reporting.readings import Rerun
from paper_repro.harness.reporting.schema import Column, Row, Table, Tables
from paper_repro.harness.reporting.verdicts import (
    ANALYSIS,
    Control,
    Finding,
    claim,
    finding,
    last_refinements,
    rows_of,
)
from paper_repro.harness.running.experiment import Case, Experiment, Sweep
from paper_repro.installation import firedrake as fd

INEQUALITIES = {"lifting": "lifting", "discrete_gradient": "gradient", "poincare": "Poincaré"}
# At p = 4 the constant is the largest ratio of this many random functions. The number is arbitrary.
SAMPLES = 12
# Both sides of a bound vanish on some functions. This multiple of the mass matrix over h² makes the
# right side positive definite. It is an empirical choice, far below the check's tolerance of 1e-5.
_MASS_SHIFT = 1e-7


def sharp_constant(inequality: str, p: int, degree: int, n: int, is_weighted: bool = True) -> Row:
    """Return the constant at p = 2, where its square is a generalised eigenvalue.

    The control sets `is_weighted` to False, so that the weight 1 / h_e of the jumps loses the
    factor n.
    """
    from scipy.sparse import diags_array

    from paper_repro.dg.fem.mass import Mass
    from paper_repro.dg.fem.spaces import gradient_space
    from paper_repro.dg.method.lifting import lifting_pairing
    from paper_repro.dg.problem.skeleton import Skeleton
    from paper_repro.studies.eigenvalues import assembled, broken_products, largest_ratio

    mesh = fd.UnitSquareMesh(n, n, diagonal="crossed", comm=fd.COMM_SELF)
    space = fd.FunctionSpace(mesh, "DG", degree)
    u, w = fd.TrialFunction(space), fd.TestFunction(gradient_space(space))
    mass, gradients, jumps = broken_products(space)
    jumps = jumps if is_weighted else jumps / n
    if inequality == "poincare":
        on_boundary = assembled(u * fd.TestFunction(space) * fd.ds(degree=2 * degree))
        return {"constant": largest_ratio(mass, gradients + jumps + on_boundary) ** 0.5}

    moments, bound = assembled(lifting_pairing(w, u, Skeleton(mesh), {}, 2 * degree)), jumps
    if inequality == "discrete_gradient":
        in_cells = assembled(fd.inner(fd.grad(u), w) * fd.dx(degree=2 * degree - 2))
        moments, bound = in_cells - moments, gradients + jumps
    masses = Mass(mesh, degree - 1).diagonal.repeat(mesh.geometric_dimension)
    square = moments.T @ diags_array(1 / masses) @ moments
    return {"constant": largest_ratio(square, bound + _MASS_SHIFT * n * n * mass) ** 0.5}


def sampled_constant(inequality: str, p: int, degree: int, n: int) -> Row:
    """Return the largest ratio over random functions, which is a lower bound of the constant."""
    mesh = fd.UnitSquareMesh(n, n, diagonal="crossed", comm=fd.COMM_SELF)
    x = fd.SpatialCoordinate(mesh)
    c = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(x)
    u, k = fd.Function(fd.FunctionSpace(mesh, "DG", degree)), fd.Constant(np.zeros(4))
    across = fd.Constant(n)
    bump = fd.sin(fd.pi * c[0]) * fd.sin(fd.pi * c[1])
    # A sample combines a constant, smooth steps, a sawtooth and rough steps, with the weights k.
    sample = k[0] + k[1] * bump + k[2] * (x[0] - c[0]) + k[3] * fd.cos(5 * across * c[0]) / across

    def ratio() -> float:
        if inequality == "lifting":
            return dg.lebesgue_norm(dg.lifting(u), p) / dg.jump_seminorm(u, p)
        if inequality == "discrete_gradient":
            return dg.lebesgue_norm(dg.discrete_gradient(u), p) / dg.broken_seminorm(u, p)
        bound = dg.broken_seminorm(u, p) ** p + fd.assemble(abs(u) ** p * fd.ds(degree=p * degree))
        return float(dg.lebesgue_norm(u, p) / bound ** (1 / p))

    ratios = []
    # Cubing the weights lets one part dominate in most samples.
    for weights in np.random.default_rng(0).standard_normal((SAMPLES, 4)) ** 3:
        k.assign(weights)
        u.interpolate(sample)
        ratios.append(ratio())
    return {"constant": max(ratios)}


GROWTH, CONSTANT = Column("p", "$p$", int), Column("constant", "Constant")
TABLE = Table(
    "constants",
    "Constants of the inequalities of Section 3: sharp at $p = 2$, sampled at $p = 4$",
    keys=(
        Column("inequality", "Inequality", words=INEQUALITIES),
        GROWTH,
        columns.DEGREE,
        columns.N,
    ),
    values=(CONSTANT,),
    is_grid=False,
)
UNWEIGHTED = Rerun("unweighted", "With the jumps weighted by 1 in place of $1/h$")


def cases(sweep: Sweep) -> Iterator[Case]:
    for n in sweep.mesh_sizes(full=(2, 4, 8, 16), quick=(4, 8)):
        for inequality in INEQUALITIES:
            for p, degree in ((2, 1), (2, 2), (4, 1)):
                key = {"inequality": inequality, "p": p, "degree": degree, "n": n}
                yield Case(TABLE, sharp_constant if p == 2 else sampled_constant, key)
                if (p, degree) == (2, 1):
                    yield Case(
                        UNWEIGHTED.table(TABLE), partial(sharp_constant, is_weighted=False), key
                    )


def _stays_bounded(tables: Tables, name: str) -> Finding:
    """Test that the last refinement raises the named constant by less than 5%."""
    steps = last_refinements(rows_of(tables, "constants", inequality=name), "p", "degree")
    return finding(
        (fine | {"before": coarse["constant"]} for coarse, fine in steps),
        lambda row: row["constant"] < 1.05 * row["before"],
        [GROWTH, columns.DEGREE],
        [Column("before", "Before refining"), CONSTANT],
    )


_BOUNDED = "For each $p$ and degree, the last refinement raises the constant by less than 5%."
_CONTROL = Control("The jumps lose the factor $1/h$ of their weight.", UNWEIGHTED)
bound = partial(claim, ANALYSIS, criterion=_BOUNDED, shown_in="constants", control=_CONTROL)


@bound("Lemma 3.1", "The lifting is bounded by the jumps, uniformly in $h$.")
def lifting_bound(tables: Tables) -> Finding:
    return _stays_bounded(tables, "lifting")


@bound("Lemma 3.2", "The discrete gradient is bounded by the broken seminorm, uniformly in $h$.")
def gradient_bound(tables: Tables) -> Finding:
    return _stays_bounded(tables, "discrete_gradient")


@bound("Lemma 3.3", "A Poincaré inequality holds uniformly in $h$.")
def poincare_inequality(tables: Tables) -> Finding:
    return _stays_bounded(tables, "poincare")


EXPERIMENT = Experiment(
    "inequalities",
    "constants of the lifting, gradient and Poincaré bounds",
    cases,
    tables=(TABLE, UNWEIGHTED.table(TABLE)),
    claims=(lifting_bound, gradient_bound, poincare_inequality),
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
