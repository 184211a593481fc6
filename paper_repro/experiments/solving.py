"""This module solves one case of Section 5 or of a study, and measures its errors.

The four scripts state the discrete energy (3.3). The UFL that computes it is in
paper_repro/dg/method/:

    the consistency term    `lifting_pairing` in lifting.py, with the stress as its argument w
    the sums N and J        `GlobalPenalty` in global_penalty.py; facets.py has the weights h_e
    (3.4) and (3.6)         `paper_penalty` in global_penalty.py

Every function that takes a problem, a mesh or an expression is collective. The library's inner
modules load Firedrake, so they are imported where they are used: `paper-repro plot` and `report`
import this module too, and run without Firedrake.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import TYPE_CHECKING, Literal, ParamSpec, TypedDict, TypeVar, Unpack, cast

import paper_repro as dg
from paper_repro.dg.common.failure import Status
from paper_repro.dg.method.settings import Boundary, FacetSize, PenaltyName, Scheme
from paper_repro.experiments.columns import CORNERS
from paper_repro.harness.reporting.readings import MOST_EVALUATIONS, Reading
from paper_repro.harness.reporting.schema import (
    INFINITY,
    LAST_ITERATE,
    LOCAL_MINIMUM,
    Row,
    has_values,
)
from paper_repro.installation import firedrake as fd

if TYPE_CHECKING:
    from ufl.core.expr import Expr

    from paper_repro.dg.assembly.energy import Energy

P = ParamSpec("P")
T = TypeVar("T")

_SHRUNKEN_SIZE = 0.5
"""The initial guess "shrunken" scales each triangle by this factor. The value is our own choice."""

_last_problem: dict[object, object] = {}
"""The one entry of `cache_last`. All scripts share it, so that only one problem stays in memory."""

PenaltyOrNone = PenaltyName | Literal["none"]
"""The name of a penalty, or "none" for continuous elements."""


class _SolverOptions(TypedDict, total=False):
    solver: str
    continuation: bool
    max_evaluations: int


def solve(
    problem: dg.Problem,
    penalty: PenaltyOrNone,
    alpha: float,
    interpretation: Reading,
    scheme: Scheme = "projected",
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
            boundary=cast(Boundary, interpretation.boundary),
            facet_size=cast(FacetSize, interpretation.facet_size),
        )
    initial_guess = _initial_guess(interpretation, problem, method)
    return solve_from(initial_guess, problem, method, **_solver_options(interpretation))


def solve_from(
    initial_guess: Expr | float,
    problem: dg.Problem,
    method: dg.Method,
    **options: Unpack[_SolverOptions],
) -> Ending:
    """Minimise an energy with W = |F|^p, whose α may be too small to bound it below.

    `minimise` finds a local minimum, so we also search for a direction in which the energy falls
    without bound. That search follows every solver, so all solvers are judged alike.
    """
    try:
        result = dg.minimise(problem, method, initial_guess, estimate=False, **options)
    except dg.MinimisationError as error:
        return Ending.in_failure(error)
    if method.scheme != "conforming" and _falls_without_bound(problem, result):
        return Ending(result, Status.UNBOUNDED, LOCAL_MINIMUM)
    return Ending(result, result.status)


def solve_with_stable_alpha(
    problem: dg.Problem, method: dg.Method, linear_solver: str = "auto"
) -> Ending:
    """Minimise from the library's own initial guess, with an α that is automatic or known to do."""
    try:
        result = dg.minimise(problem, method, linear_solver=linear_solver, estimate=False)
    except dg.MinimisationError as error:
        return Ending.in_failure(error)
    return Ending(result, result.status)


def _initial_guess(interpretation: Reading, problem: dg.Problem, method: dg.Method) -> Expr:
    """Return y = x, the harmonic extension of the boundary values, or shrunken triangles.

    Continuous elements always get y = x. Their triangles cannot part, and the library adds the
    harmonic function that meets the boundary values.
    """
    mesh = problem.mesh
    x = fd.SpatialCoordinate(mesh)
    if interpretation.start == "identity" or method.scheme == "conforming":
        return x
    if interpretation.start == "extension":
        laplace = dg.Problem(mesh, dg.power_density(2), 2, dict(problem.dirichlet.items()))
        return dg.minimise(laplace, dg.Method("conforming", 1), x, estimate=False).u
    centroid = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(x)
    return centroid + _SHRUNKEN_SIZE * (x - centroid)


def _solver_options(interpretation: Reading) -> _SolverOptions:
    if interpretation.solver == "ncg":
        return {"solver": "ncg", "max_evaluations": MOST_EVALUATIONS}
    # The result of the continuation hardly depends on the initial guess. So the continuation is off
    # in the interpretations that ask what another initial guess would change.
    return {
        "continuation": interpretation.solver == "newton" and interpretation.start == "identity"
    }


def _falls_without_bound(problem: dg.Problem, result: dg.Result) -> bool:
    """Return whether we find a direction in which the energy of W = |F|^p tends to -∞."""
    from paper_repro.dg.method.stability import trace_constant, unit_threshold
    from paper_repro.dg.solvers.coercivity import falls_as_cells_shrink, is_unbounded_beside

    energy, method = energy_of(problem, result.method), result.method
    if isinstance(method.penalty, str):
        # From this α on, the trace inequality proves that the energy is bounded below.
        constant = trace_constant(energy.problem, method)
        if float(method.alpha) >= unit_threshold(method.penalty, problem.growth, constant):
            return False
    x = energy.discretisation.interpolant(result.u)
    return is_unbounded_beside(energy, x) or falls_as_cells_shrink(energy, x)


def energy_of(problem: dg.Problem, method: dg.Method) -> Energy:
    """Return the discrete energy that `minimise` would use, with an automatic α resolved.

    It gives the studies, the benchmarks and the tests access to the gradient and the Hessian.
    """
    from paper_repro.dg.assembly.discretisation import discretisation_of
    from paper_repro.dg.assembly.energy import Energy
    from paper_repro.dg.problem.problem import statement_of
    from paper_repro.dg.solvers.controls import Controls
    from paper_repro.dg.solvers.penalties import driver_for

    energy = Energy.of(discretisation_of(statement_of(problem), method))
    return driver_for(method)(energy, method, Controls()).with_first_alpha()


@dataclass(frozen=True)
class Ending:
    """An `Ending` says how a solve ended, in the words of the tables.

    Attributes:
        result: The minimiser, or the solver's last iterate if there is none.
        status: The value of the column "status".
        stopped_at: Where a failed solve stopped: at a local minimum of an unbounded energy, at its
            last iterate, or at infinity. It is None after a success, and for an undefined energy.
    """

    result: dg.Result
    status: str
    stopped_at: str | None = None

    @classmethod
    def in_failure(cls, error: dg.MinimisationError) -> Ending:
        """Return the ending of the solve that raised this error."""
        result = error.result
        if result.status == Status.UNBOUNDED:
            return cls(result, result.status, LOCAL_MINIMUM if error.is_local_minimum else INFINITY)
        return cls(result, result.status, LAST_ITERATE if math.isfinite(result.energy) else None)

    @property
    def has_values(self) -> bool:
        """Return whether the solver stopped at a finite state, whose errors can be measured."""
        return has_values({"status": self.status, "stopped_at": self.stopped_at})

    def row(self) -> Row:
        """Return the cells of a table's row that describe the solve itself."""
        return {
            "status": str(self.status),
            "stopped_at": self.stopped_at,
            "iterations": self.result.iterations,
            "energy": self.result.energy if self.has_values else None,
        }


def w12_error(ending: Ending, exact: Expr) -> Row:
    """Return the cell with the error in the broken W^(1,2) norm, if the solve has values."""
    return {"w12_error": dg.broken_norm(ending.result.u - exact, 2)} if ending.has_values else {}


def patch_errors(ending: Ending, y0: Expr) -> Row:
    """Return the errors of a patch test and the extremes of det ∇y and |∇y|, if it has values."""
    if not ending.has_values:
        return {}
    y = ending.result.u
    F, mesh = fd.grad(y), y.function_space().mesh()
    det_min, det_max = _extremes(fd.det(F), mesh)
    return {
        "l1_error": dg.lebesgue_norm(y - y0, 1),
        "w11_error": dg.broken_seminorm(y - y0, 1),
        "det_min": det_min,
        "det_max": det_max,
        "largest_gradient": _extremes(fd.inner(F, F), mesh)[1] ** 0.5,
    }


def by_triangle(expression: Expr, mesh: fd.MeshGeometry, name: str, common: Row) -> list[Row]:
    """Return one row for each triangle of the whole mesh, on every rank.

    A row has the cells of `common`, the triangle's number and corners, and the value of
    `expression` in the column `name`.
    """
    from paper_repro.dg.fem.spaces import cell_nodes

    field = _in_each_cell(expression, mesh)
    values = field.dat.data_ro_with_halos[cell_nodes(field.function_space())[:, 0]].tolist()
    vertices = mesh.coordinates
    corners = vertices.dat.data_ro_with_halos[cell_nodes(vertices.function_space())]
    owned = list(zip(map(sorted, corners.round(12).tolist()), values, strict=True))
    # Sorted by their corners, the triangles have the same order on any number of ranks.
    triangles = sorted(triangle for part in mesh.comm.allgather(owned) for triangle in part)
    names = [column.name for column in CORNERS]
    return [
        common | {"cell": cell, name: value} | dict(zip(names, (*a, *b, *c), strict=True))
        for cell, ((a, b, c), value) in enumerate(triangles)
    ]


def _extremes(expression: Expr, mesh: fd.MeshGeometry) -> tuple[float, float]:
    """Return the least and the largest value of an expression that is constant in each cell."""
    with _in_each_cell(expression, mesh).dat.vec_ro as values:
        return values.min()[1], values.max()[1]


def _in_each_cell(expression: Expr, mesh: fd.MeshGeometry) -> fd.Function:

    return fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(expression)


def boundary_values(y0: Expr, mesh: fd.MeshGeometry, boundary_data: str) -> Expr:
    """Return y₀ as it is ("exact"), or its linear interpolant ("interpolated")."""
    if boundary_data == "interpolated":
        return fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1)).interpolate(y0)
    return y0


def cache_last(build: Callable[P, T]) -> Callable[P, T]:
    """Decorate a function that builds a problem, so that the last problem is cached.

    Successive cases often have the same mesh, and a problem holds its assemblers for the next
    solve.
    """

    @wraps(build)
    def reuse(*arguments: P.args, **keywords: P.kwargs) -> T:
        if (key := (build, arguments, *keywords.items())) not in _last_problem:
            _last_problem.clear()
            _last_problem[key] = build(*arguments, **keywords)
        return _last_problem[key]  # type: ignore[return-value]

    return reuse
