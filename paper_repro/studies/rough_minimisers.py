"""This study tests Theorem 3.1 and its lemmas, on minimisers whose gradient is unbounded.

The energy is ∫ |∇u|^p on [0, 2]² without [1, 2]². As in (3.1) there is no load: u is the squared
distance from the re-entrant corner on the boundary, which linear elements cannot represent.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import cycle, product
from typing import TYPE_CHECKING

import paper_repro as dg
from paper_repro.dg.method.settings import PenaltyName, Scheme
from paper_repro.display import plots
from paper_repro.experiments import columns
from paper_repro.experiments.claims import WITHOUT_CONSISTENCY
from paper_repro.experiments.figures import MARKERS, penalty_handles
from paper_repro.experiments.solving import solve_with_stable_alpha
from paper_repro.harness.reporting import drawing
from paper_repro.harness.reporting.schema import (
    STATUS,
    STOPPED_AT,
    Column,
    Row,
    Table,
    Tables,
    Tolerance,
    always,
    has_minimiser,
)
from paper_repro.harness.reporting.tables import select
from paper_repro.harness.reporting.verdicts import (
    ANALYSIS,
    Control,
    Finding,
    claim,
    finding,
    last_refinements,
    rows_of,
)
from paper_repro.harness.running.experiment import PENALTIES, Case, Experiment, Sweep
from paper_repro.installation import firedrake as fd
from paper_repro.studies.l_shape import mesh_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from ufl.core.expr import Expr

# The exponents p lie on both sides of 2.
GROWTHS = (1.5, 2.0, 3.0, 4.0)
# The mesh of the reference solution is graded: the distance from the corner is raised to this
# power. It is an empirical choice, with which the bounds are tighter than the errors they measure.
GRADING = 4
# These arguments of `shrunken` flatten each cell, steepen it, reverse it, and reverse it far.
SHRINKINGS = (1, -3, 3, 30)


def problem_on(mesh: fd.MeshGeometry, p: float) -> dg.Problem:
    x = fd.SpatialCoordinate(mesh)
    u0 = (x[0] - 1) ** 2 + (x[1] - 1) ** 2
    return dg.Problem(mesh, dg.power_density(p), p, {"on_boundary": u0})


def moments(gradient: Expr, mesh: fd.MeshGeometry) -> list[float]:
    """Return the integrals of a gradient against a linear field, a wave and a field that jumps."""
    x, y = fd.SpatialCoordinate(mesh)
    quadrant = fd.conditional(fd.And(x < 1, y < 1), 1, 0)
    fields = ((x - 1, y - 1), (fd.sin(fd.pi * x), fd.cos(3 * y)), (quadrant, quadrant))
    dx = fd.dx(mesh, degree=8)
    return [fd.assemble(fd.inner(gradient, fd.as_vector(field)) * dx) for field in fields]


@dataclass(frozen=True)
class Reference:
    """A `Reference` is a solution that is far more accurate than that of any case.

    Attributes:
        u: The minimiser in continuous elements of degree 4 on a graded mesh.
        moments: The three `moments` of its gradient.
        lower: A guaranteed lower bound on the minimum of the continuous problem.
        upper: A guaranteed upper bound on that minimum.
    """

    u: fd.Function
    moments: list[float]
    lower: float
    upper: float

    def energy_error(self, energy: float) -> float:
        """Return the distance of an energy from the farther of the two bounds."""
        return max(energy - self.lower, self.upper - energy)

    def weak_error(self, gradient: Expr, mesh: fd.MeshGeometry) -> float:
        """Return the relative error in the three `moments` of a gradient."""
        return math.dist(moments(gradient, mesh), self.moments) / math.hypot(*self.moments)


@cache
def reference(p: float) -> Reference:
    """Return the reference solution for the exponent p."""
    mesh = mesh_of(4)
    offsets = mesh.coordinates.dat.data_ro_with_halos - 1
    scales = abs(offsets).max(axis=1, keepdims=True, initial=0.0) ** (GRADING - 1)
    mesh.coordinates.dat.data_with_halos[:] = 1 + offsets * scales
    problem = problem_on(mesh, p)
    result = dg.minimise(problem, dg.Method("conforming", 4), estimate=False)
    return Reference(result.u, moments(fd.grad(result.u), mesh), *dg.energy_bounds(problem, result))


def method_for(problem: dg.Problem, penalty: PenaltyName) -> dg.Method:
    """Return the method (3.3) as printed, with twice an α that bounds the energy below.

    That α is the same on every mesh of the study.
    """
    from paper_repro.dg.method.stability import SAFETY_FACTOR, trace_constant, unit_threshold
    from paper_repro.dg.problem.problem import statement_of

    T = trace_constant(statement_of(problem), dg.Method(penalty=penalty, boundary="penalty"))
    alpha = SAFETY_FACTOR * unit_threshold(penalty, problem.growth, T)
    return dg.Method("projected", 1, penalty, float(f"{alpha:.6g}"), "penalty")


def shrunken(u: fd.Function, shrinking: float) -> fd.Function:
    """Return u with the part `shrinking` of its variation in each cell taken away.

    Shrinking cells are where the consistency term works hardest against the penalty.
    """
    means = fd.Function(fd.FunctionSpace(u.function_space().mesh(), "DG", 0)).interpolate(u)
    return fd.Function(u.function_space()).interpolate(u + shrinking * (means - u))


def coercivity(problem: dg.Problem, method: dg.Method, u: fd.Function, shrinking: float) -> float:
    """Return (1 + E_h(v)) / ‖v‖^p for a `shrunken` copy v of u."""
    v = shrunken(u, shrinking)
    norm = dg.broken_norm(v, problem.growth)
    return float((1 + dg.discrete_energy(problem, method, v)) / norm**problem.growth)


def rippled_steps(u: fd.Function, level: int) -> fd.Function:
    """Return a function that is constant in each cell, and follows u with a ripple of height h."""
    mesh, h = u.function_space().mesh(), 2.0**-level
    ripple = h * fd.sin(fd.pi * fd.SpatialCoordinate(mesh)[0] / (2 * h))
    means = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(u + ripple)
    return fd.Function(fd.FunctionSpace(mesh, "DG", 1)).interpolate(means)


def measures(p: float, penalty: PenaltyName, level: int, scheme: Scheme = "projected") -> Row:
    """Minimise, and compare the result with the reference. docs/studies.md explains each value."""
    exact, mesh = reference(p), mesh_of(level)
    problem = problem_on(mesh, p)
    ending = solve_with_stable_alpha(
        problem, method := replace(method_for(problem, penalty), scheme=scheme)
    )
    row = ending.row() | {"alpha": method.alpha, "lower": exact.lower, "upper": exact.upper}
    if not ending.has_values:
        return row
    u = ending.result.u
    steps = rippled_steps(u, level)
    # On the reference's graded mesh, u could not be integrated away from the corner.
    cubic = fd.Function(fd.FunctionSpace(mesh, "CG", 3)).interpolate(exact.u)
    interpolant = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(cubic)
    return row | {
        "energy_error": exact.energy_error(ending.result.energy),
        "lp_error": dg.lebesgue_norm(u - cubic, p),
        "recovery_error": exact.energy_error(dg.discrete_energy(problem, method, interpolant)),
        "coercivity": coercivity(problem, method, u, 0),
        "collapsed": min(coercivity(problem, method, u, factor) for factor in SHRINKINGS),
        "weak_error": exact.weak_error(dg.discrete_gradient(u), mesh),
        "weak_of_steps": exact.weak_error(dg.discrete_gradient(steps), mesh),
        "strong_of_steps": dg.lebesgue_norm(dg.discrete_gradient(steps) - fd.grad(cubic), p),
    }


def controls(p: float, penalty: PenaltyName, level: int) -> Row:
    """Return two errors of step functions that must not fall.

    Their gradient without the lifting misses the jumps, and their energy is mostly penalty.
    """
    exact, mesh = reference(p), mesh_of(level)
    problem = problem_on(mesh, p)
    steps = rippled_steps(fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(exact.u), level)
    energy = dg.discrete_energy(problem, method_for(problem, penalty), steps)
    return {
        "weak_of_steps": exact.weak_error(fd.grad(steps), mesh),
        "recovery_error": exact.energy_error(energy),
    }


def _tolerance(row: Row, column: Column) -> Tolerance:
    has_many_minima = row["penalty"] == "quadratic" and row["p"] > 2
    if column in (LOWER, UPPER):
        return Tolerance(absolute=row["upper"] - row["lower"])
    if column is columns.ENERGY or column is columns.ALPHA:
        return Tolerance(1e-3 if has_many_minima else 1e-6)
    return Tolerance(0.3 if has_many_minima else 0.01)


def _error(name: str, label: str) -> Column:
    return Column(name, label, style=".2e", is_error=True)


GROWTH = Column("p", "$p$", style="g", is_exact=True)
LEVEL = Column("level", "Level", int)
LOWER = Column("lower", "Lower", style=".6f", is_required=always)
UPPER = Column("upper", "Upper", style=".6f", is_required=always)
ENERGY_ERROR, LP_ERROR = _error("energy_error", "Energy error"), _error("lp_error", "$L^p$ error")
RECOVERY_ERROR = _error("recovery_error", "Interpolant")
COERCIVITY, COLLAPSED = Column("coercivity", "Coercivity"), Column("collapsed", "Collapsed")
WEAK_ERROR, WEAK_OF_STEPS = _error("weak_error", "Weak"), _error("weak_of_steps", "Steps, weak")
STRONG_OF_STEPS = _error("strong_of_steps", "Steps, strong")
TABLE = Table(
    "rough_minimisers",
    "Theorem 3.1 on an L-shape: discrete minimisers against guaranteed bounds",
    keys=(GROWTH, columns.PENALTY, LEVEL),
    values=(
        *(columns.ALPHA, STATUS, LOWER, UPPER, columns.ENERGY, ENERGY_ERROR, LP_ERROR),
        *(RECOVERY_ERROR, COERCIVITY, COLLAPSED, WEAK_ERROR, WEAK_OF_STEPS, STRONG_OF_STEPS),
        STOPPED_AT,
    ),
    tolerance=_tolerance,
    is_grid=False,
)
CONTROLS = Table(
    "rough_controls",
    "Controls for Lemmas 3.2 and 3.6: the gradient without the lifting, and the energy, of steps",
    keys=TABLE.keys,
    values=(WEAK_OF_STEPS, replace(RECOVERY_ERROR, label="Error of the energy")),
    tolerance=lambda row, column: Tolerance(0.01),
    is_grid=False,
)


def methods(sweep: Sweep) -> Iterator[Row]:
    """Yield each p with each penalty. The paper asks for p ≥ 2 with (3.6), in Remark 3.2."""
    for p in (2.0,) if sweep.quick else GROWTHS:
        yield from ({"p": p, "penalty": one} for one in (PENALTIES if p >= 2 else ("linear",)))


def cases(sweep: Sweep) -> Iterator[Case]:
    for level in (2, 3) if sweep.quick else (2, 3, 4, 5, 6):
        for method in methods(sweep):
            yield Case(TABLE, measures, method | {"level": level})
            if level in (3, 4):
                yield Case(CONTROLS, controls, method | {"level": level})


def convergence(tables: Tables) -> Figure:
    """Draw the errors and the coercivity against h, for each p and penalty."""
    figure = plots.new_figure(height=5.4)
    rows = [row | {"n": 2 ** row["level"], "h": 2.0 ** -row["level"]} for row in tables[TABLE.name]]
    colours = plots.colours_for(row["p"] for row in rows)
    lines = dict(zip(colours, cycle(plots.LINES)))
    panels = (
        ("(a) The energies converge", r"$|E_h(u_h) - \min E|$, at most", ["energy_error"]),
        ("(b) The minimisers converge", r"$\|u_h - u\|_{L^p}$", ["lp_error"]),
        (
            "(c) Energy over norm, at the minimisers",
            r"$(1 + E_h(u_h)) / \|u_h\|^p$",
            ["coercivity"],
        ),
        (
            "(d) Step functions: $G_h$ converges weakly",
            "error in moments, and (top) in $L^p$",
            ["weak_of_steps", "strong_of_steps"],
        ),
    )
    for (title, label, names), axes in zip(panels, figure.subplots(2, 2).flat, strict=True):
        axes.set_title(title)
        drawing.mesh_axes(axes, rows, label)
        for level, (p, colour) in enumerate(colours.items()):
            for name, (penalty, marker) in product(names, MARKERS.items()):
                series = select(rows, p=p, penalty=penalty)
                drawing.draw_series(axes, series, "h", name, colour, marker + lines[p], level)
    figure.axes[2].set_yscale("linear")
    figure.axes[2].set_ylim(bottom=min(0, *(row["coercivity"] or 0 for row in rows)))
    handles = [plots.legend_entry(f"$p = {p:g}$", colours[p], ls=lines[p]) for p in colours]
    handles += penalty_handles() + drawing.failure_handles(rows)
    figure.legend(handles=handles, loc="outside lower center", ncols=7, columnspacing=1)
    return figure


def _converge(tables: Tables, table: Table, *errors: Column) -> Finding:
    """Test that each of the `errors` has at least the order 1/2 in the last refinement."""
    orders = [Column(f"order_{i}", "Order", style=".2f") for i in range(len(errors))]
    steps = last_refinements(rows_of(tables, table.name), "p", "penalty")
    rows = [fine | {"coarse": coarse} for coarse, fine in steps]
    for row in (row for row in rows if has_minimiser(row) and has_minimiser(row["coarse"])):
        for error, order in zip(errors, orders, strict=True):
            row[order.name] = math.log2(row["coarse"][error.name] / row[error.name])
    return finding(
        rows,
        lambda row: all(row.get(order.name, 0) >= 0.5 for order in orders),
        [GROWTH, columns.PENALTY],
        [column for pair in zip(errors, orders, strict=True) for column in pair],
    )


_ORDER_HALF = "For each $p$ and penalty, the last refinement has at least the order 1/2 in"


@claim(
    ANALYSIS,
    "Theorem 3.1",
    "Discrete minimisers converge to a minimiser, also a rough one, and so do their energies.",
    f"{_ORDER_HALF} the $L^p$ error, and in the energy's distance from the farther guaranteed "
    "bound.",
    "rough_minimisers",
    hindsight="We fixed the meshes and this order after trials with three of the four $p$. In "
    "those, a start from zero once ended at a higher local minimum, and once stalled. A first full "
    "run then showed a fault in our solver and jumps in our reference, and we mended both.",
    remark="The theorem is about global minimisers and gives no order. Ours are local ones, "
    "reached from the minimiser in continuous elements.",
    control=WITHOUT_CONSISTENCY,
)
def rough_convergence(tables: Tables) -> Finding:
    return _converge(tables, TABLE, ENERGY_ERROR, LP_ERROR)


@claim(
    ANALYSIS,
    "Lemmas 3.2 and 3.4",
    "The discrete gradients converge weakly.",
    f"{_ORDER_HALF} three moments of $G_h$, both for the minimisers and for steps.",
    "rough_minimisers",
    hindsight="We added the ripple after a first run, in which $G_h$ of plain steps converged "
    "strongly too.",
    remark="The steps are constant in each cell. They follow the minimiser with a ripple of height "
    "$h$ and length $4h$, so that their $G_h$ cannot converge strongly.",
    control=Control(
        "The lifting is left out of the discrete gradient of the steps.", None, {"table": CONTROLS}
    ),
)
def weak_gradients(tables: Tables, table: Table = TABLE) -> Finding:
    return _converge(tables, table, *(c for c in (WEAK_ERROR, WEAK_OF_STEPS) if table.has(c.name)))


@claim(
    ANALYSIS,
    "Lemma 3.6",
    "A rough function has approximations whose discrete energies tend to its energy.",
    f"{_ORDER_HALF} the distance between the minimum and the discrete energy of the minimiser's "
    "interpolant.",
    "rough_minimisers",
    control=Control("Step functions take the place of the interpolant.", None, {"table": CONTROLS}),
)
def recovery_sequence(tables: Tables, table: Table = TABLE) -> Finding:
    return _converge(tables, table, RECOVERY_ERROR)


EXPERIMENT = Experiment(
    "rough_minimisers",
    "Theorem 3.1 and its lemmas, against guaranteed bounds",
    cases,
    tables=(TABLE, CONTROLS),
    figures=[
        drawing.Drawing(
            TABLE.name, "Theorem 3.1 on an L-shape: not in the paper", (TABLE.name,), convergence
        )
    ],
    claims=(rough_convergence, weak_gradients, recovery_sequence),
)

if __name__ == "__main__":
    EXPERIMENT.run_as_script()
