"""The solve that the four scripts share, and one label for how a solve ended."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import TYPE_CHECKING, ParamSpec, TypedDict, TypeVar

import paper_repro as dg
from paper_repro.dg.common.failure import Status
from paper_repro.experiments.columns import CORNERS
from paper_repro.harness.reporting.columns import (
    INFINITY,
    LAST_ITERATE,
    LOCAL_MINIMUM,
    Row,
    has_values,
)
from paper_repro.harness.reporting.readings import MOST_EVALUATIONS, Reading
from paper_repro.installation import firedrake as fd

if TYPE_CHECKING:
    from ufl.core.expr import Expr

    from paper_repro.dg.assembly.energy import Energy

P = ParamSpec("P")
T = TypeVar("T")

_SHRINKING = 0.5
_last: dict[object, object] = {}


class SolverOptions(TypedDict, total=False):
    solver: str
    continuation: bool
    estimate: bool
    max_evaluations: int


def solve(
    problem: dg.Problem, penalty: str, alpha: float, reading: Reading, scheme: str = "projected"
) -> Ending:
    """Minimise (3.3) over piecewise linear functions that may jump, and say how that ended.

    The `penalty` "linear" is (3.4), "quadratic" is (3.6), and "none" means continuous elements.
    The `scheme` "jumps_only" leaves the consistency term out of (3.3).
    """
    method = dg.Method(scheme="conforming", degree=1)
    if penalty != "none":
        method = dg.Method(
            scheme=scheme,
            degree=1,
            penalty=penalty,
            alpha=alpha,
            boundary=reading.boundary,
            facet_size=reading.facet_size,
        )
    start = start_of(reading, problem, method)  # y = x, unless the interpretation has another
    try:
        return Ending.at_minimum(problem, dg.minimise(problem, method, start, **solver_of(reading)))
    except dg.MinimisationError as error:
        return Ending.in_failure(error)


def boundary_values(y0: Expr, mesh: fd.MeshGeometry, boundary_data: str) -> Expr:
    """Return y₀ as it is ("exact"), or its linear interpolant ("interpolated")."""
    if boundary_data == "interpolated":
        return fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1)).interpolate(y0)
    return y0


def start_of(reading: Reading, problem: dg.Problem, method: dg.Method) -> Expr:
    """Continuous elements cannot part, and extend the boundary values from y = x by themselves."""
    mesh = problem.mesh
    x = fd.SpatialCoordinate(mesh)
    if reading.start == "identity" or method.scheme == "conforming":
        return x
    if reading.start == "extension":
        laplace = dg.Problem(mesh, dg.power_density(2), 2, dict(problem.dirichlet.items()))
        return dg.minimise(laplace, dg.Method("conforming", 1), x, estimate=False).u
    centroid = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(x)
    return centroid + _SHRINKING * (x - centroid)


def solver_of(reading: Reading) -> SolverOptions:
    if reading.solver == "ncg":
        return {"solver": "ncg", "max_evaluations": MOST_EVALUATIONS, "estimate": False}
    # Continuation forgets the start, so it is off where the start is the question.
    continuation = reading.solver == "newton" and reading.start == "identity"
    return {"continuation": continuation, "estimate": False}


@dataclass(frozen=True)
class Ending:
    """How a solve ended. A point has the same status, whichever way the solver came to it."""

    result: dg.Result
    status: str
    stopped_at: str | None = None

    @classmethod
    def at_minimum(cls, problem: dg.Problem, result: dg.Result) -> Ending:
        """For W = |F|^p. `minimise` finds a local minimum: ask if the energy has one at all."""
        if result.method.scheme != "conforming" and _falls_without_bound(problem, result):
            return cls(result, Status.UNBOUNDED, LOCAL_MINIMUM)
        return cls(result, result.status)

    @classmethod
    def in_failure(cls, error: dg.MinimisationError) -> Ending:
        result = error.result
        if result.status == Status.UNBOUNDED:
            return cls(result, result.status, LOCAL_MINIMUM if error.is_local_minimum else INFINITY)
        return cls(result, result.status, LAST_ITERATE if math.isfinite(result.energy) else None)

    @property
    def has_values(self) -> bool:
        return has_values({"status": self.status, "stopped_at": self.stopped_at})

    def row(self) -> Row:
        return {
            "status": str(self.status),
            "stopped_at": self.stopped_at,
            "iterations": self.result.iterations,
            "energy": self.result.energy if self.has_values else None,
        }


def energy_of(problem: dg.Problem, method: dg.Method) -> Energy:
    """The library's own energy, for a study that needs its derivatives."""
    from paper_repro.dg.assembly.discretisation import discretisation_of
    from paper_repro.dg.assembly.energy import Energy
    from paper_repro.dg.problem.problem import statement_of
    from paper_repro.dg.solvers.controls import Controls
    from paper_repro.dg.solvers.course import Course

    energy = Energy.of(discretisation_of(statement_of(problem), method))
    return Course(energy, method, None, Controls()).calibrated


def _falls_without_bound(problem: dg.Problem, result: dg.Result) -> bool:
    from paper_repro.dg.method.stability import trace_constant, unit_threshold
    from paper_repro.dg.solvers.coercivity import falls_as_cells_shrink, is_unbounded_beside

    energy, method = energy_of(problem, result.method), result.method
    if isinstance(method.penalty, str):
        constant = trace_constant(energy.problem, method)
        if float(method.alpha) >= unit_threshold(method.penalty, problem.growth, constant):
            return False
    x = energy.discretisation.interpolant(result.u)
    return is_unbounded_beside(energy, x) or falls_as_cells_shrink(energy, x)


def ending_of(problem: dg.Problem, method: dg.Method, linear_solver: str = "auto") -> Ending:
    """Minimise from the library's own start, with an α that the library chooses."""
    try:
        result = dg.minimise(problem, method, linear_solver=linear_solver, estimate=False)
    except dg.MinimisationError as error:
        return Ending.in_failure(error)
    return Ending(result, result.status)


def _in_each_cell(expression: Expr, mesh: fd.MeshGeometry) -> fd.Function:
    from paper_repro.dg.fem.evaluation import interpolate

    return interpolate(fd.Function(fd.FunctionSpace(mesh, "DG", 0)), expression)


def extremes(expression: Expr, mesh: fd.MeshGeometry) -> tuple[float, float]:
    """Of what is constant in each cell, over all ranks."""
    with _in_each_cell(expression, mesh).dat.vec_ro as values:
        return values.min()[1], values.max()[1]


def by_triangle(expression: Expr, mesh: fd.MeshGeometry, name: str, common: Row) -> list[Row]:
    """A row for each triangle of all ranks: its corners, and the value there under `name`."""
    from paper_repro.dg.fem.spaces import cell_nodes

    field = _in_each_cell(expression, mesh)
    values = field.dat.data_ro_with_halos[cell_nodes(field.function_space())[:, 0]].tolist()
    vertices = mesh.coordinates
    corners = vertices.dat.data_ro_with_halos[cell_nodes(vertices.function_space())]
    owned = list(zip(map(sorted, corners.round(12).tolist()), values, strict=True))
    # Sorting undoes the partition.
    triangles = sorted(triangle for part in mesh.comm.allgather(owned) for triangle in part)
    names = [column.name for column in CORNERS]
    return [
        common | {"cell": cell, name: value} | dict(zip(names, (*a, *b, *c), strict=True))
        for cell, ((a, b, c), value) in enumerate(triangles)
    ]


def kept(build: Callable[P, T]) -> Callable[P, T]:
    """Cache the last problem that any script has built, since the next case reuses its kernels."""

    @wraps(build)
    def reuse(*arguments: P.args, **keywords: P.kwargs) -> T:
        if (key := (build, arguments, *keywords.items())) not in _last:
            _last.clear()
            _last[key] = build(*arguments, **keywords)
        return _last[key]  # type: ignore[return-value]

    return reuse
