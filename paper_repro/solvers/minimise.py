"""The two entry points: minimise a discrete energy, and evaluate one."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import firedrake as fd

from ..method.problem import Problem
from ..method.settings import Method
from ..method.spaces import function_space
from ..statuses import Status
from .assembly import vector_of
from .controls import Controls
from .descent import Descent
from .energy import Energy
from .failure import Failure
from .floating import balance_loads, remove_mean
from .reference import (
    Reference,
    calibrate,
    coarse_start,
    fresh_energy,
    needs_reference,
    reference_solution,
)
from .result import MinimisationError, Result
from .workspace import REFERENCE, workspace

_ALPHA_GROWTH = 4.0
_UNSTABLE = (Status.UNBOUNDED, Status.STALLED, Status.NOT_FINITE)
_ADVICE = {
    Status.UNBOUNDED: "Try a larger alpha or alpha='auto', and check that the density is bounded below.",
    Status.STALLED: "Try solver='newton', a larger alpha, more load_steps or a better initial guess.",
    Status.MAX_ITERATIONS: "Try a larger max_iterations, a larger alpha or a better initial guess.",
    Status.INFINITE_ENERGY: "Try smaller loads or boundary displacements, or an initial guess.",
    Status.NOT_FINITE: "Check that the density is smooth where it is finite, or try a larger alpha.",
    Status.LINEAR_SOLVER: "Try linear_solver='direct', or other petsc_options.",
}


def minimise(
    problem: Problem,
    method: Method | None = None,
    initial: Any = None,
    *,
    solver: str = "newton",
    linear_solver: str = "auto",
    tolerance: float | None = None,
    max_iterations: int | None = None,
    load_steps: int = 1,
    continuation: bool = True,
    petsc_options: Mapping[str, Any] | None = None,
) -> Result:
    """A local minimiser of the discrete energy, or a `MinimisationError`.

    `initial` is an expression or `Function`; the default is the minimiser in continuous
    linear elements. docs/api.md describes the other arguments, and docs/solver.md the
    test that `status == "converged"` stands for.
    """
    method = _checked(problem, method)
    default_tolerance, default_limit = (1e-5, 100_000) if solver == "ncg" else (1e-12, 200)
    controls = Controls(
        solver,
        linear_solver,
        default_tolerance if tolerance is None else tolerance,
        default_limit if max_iterations is None else max_iterations,
        load_steps,
        continuation,
        dict(petsc_options or {}),
    )
    if method.scheme == "incomplete" and solver == "ncg":
        raise ValueError("the scheme 'incomplete' has no energy for solver='ncg' to minimise")
    start = None if initial is None else problem._unknown("initial", initial)
    energy = fresh_energy(problem, method)
    _require_finite(energy, start)
    if not problem.dirichlet:
        balance_loads(energy)

    descent = Descent(workspace(problem, method), controls)
    # Load steps have to begin where the user says, or at rest.
    is_free = load_steps == 1 and (start is None or continuation)
    reference = None
    if energy.functional.method == REFERENCE:
        start = coarse_start(problem) if start is None and is_free else start
    elif needs_reference(method) or (start is None and is_free):
        reference = reference_solution(problem, start, iterative=descent.is_iterative)
    resolved = calibrate(energy, method, reference)
    if reference and is_free and (start is None or _is_better(energy, reference.u, start)):
        start = reference.u

    failure = _attempt(descent, start)
    is_automatic = needs_reference(method) and method.alpha == "auto"
    if failure and failure.status in _UNSTABLE and is_automatic:
        # The estimate holds near the reference; the material may be stiffer further on.
        resolved = replace(resolved, alpha=_ALPHA_GROWTH * float(resolved.alpha))
        energy.set(alpha=float(resolved.alpha))
        failure = _attempt(descent, start)

    result = _result(descent, resolved, reference, failure)
    if failure:
        raise MinimisationError(f"{failure.status}: {failure}. {_ADVICE[failure.status]}", result)
    return result


def discrete_energy(problem: Problem, method: Method, u: Any) -> float:
    """E_h(u), which is +∞ where the density is undefined.

    `u` is a `Function` in the method's space, or an expression that is interpolated there.
    """
    method = _checked(problem, method)
    if method.scheme == "incomplete":
        raise ValueError("the scheme 'incomplete' has equations but no energy")
    u = problem._unknown("u", u)
    if isinstance(u, fd.Function):
        is_broken = u.function_space().finat_element.is_dg()
        if u.ufl_element().degree() > method.degree or (
            is_broken and method.scheme == "conforming"
        ):
            raise ValueError(
                f"u is not in the space of {method.scheme!r} at degree {method.degree}"
            )
    reference = reference_solution(problem, None) if needs_reference(method) else None
    energy = fresh_energy(problem, method)
    calibrate(energy, method, reference)
    return _value(energy, u)


def _checked(problem: Problem, method: Method | None) -> Method:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    if not isinstance(method, Method | None):
        raise TypeError(f"method must be a Method, not {type(method).__name__}")
    return method or Method()


def _value(energy: Energy, u: Any) -> float:
    return energy.value_at(vector_of(energy.functional.u.interpolate(u)))


def _is_better(energy: Energy, reference: Any, start: Any) -> bool:
    """Far from a minimiser, jumps grow large enough to lead into false minima."""
    return not energy.functional.sums and _value(energy, reference) < _value(energy, start)


def _require_finite(energy: Energy, start: Any | None) -> None:
    if not math.isfinite(energy.load.norm()):
        raise ValueError("the load or a traction is not finite")
    if start is not None and _value(energy, start) == math.inf:
        raise ValueError(
            "the start has infinite energy: initial inverts a cell or leaves the density's "
            "domain, or the data are not finite"
        )


def _attempt(descent: Descent, start: Any | None) -> Failure | None:
    try:
        descent.run(start)
    except Failure as failure:
        return failure
    return None


def _result(
    descent: Descent, method: Method, reference: Reference | None, failure: Failure | None
) -> Result:
    energy, problem = descent.energy, descent.energy.functional.problem
    if not problem.dirichlet:
        remove_mean(energy, descent.x)
    value = energy.value_at(descent.x)
    family = "CG" if method.scheme == "conforming" else "DG"
    u = fd.Function(function_space(problem.mesh, family, method.degree, problem.shape), name="u")
    return Result(
        u=u.interpolate(energy.functional.u),
        energy=value if energy.has_energy else math.nan,
        status=(failure.status if failure else Status.CONVERGED).value,
        iterations=descent.iterations,
        method=method,
        krylov_iterations=descent.krylov_iterations,
        reference_iterations=reference.iterations if reference else 0,
    )
