"""The two entry points: minimise a discrete energy, and evaluate one."""

import math
import warnings
from collections.abc import Mapping

import firedrake as fd
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from ..assembly.energy import Energy
from ..failure import BesideLocalMinimum, Failure
from ..fem.evaluation import interpolate
from ..fem.kinds import Data
from ..fem.spaces import function_space
from ..method.settings import Method
from ..problem.problem import Problem
from ..progress import is_wanted, shown
from ..results.result import MinimisationError, Result, State
from ..statuses import Status
from .advice import advice
from .calibration import Calibration, needs_reference
from .conforming import fresh_energy, reference_solution
from .controls import Controls
from .nullspace import balance_loads, remove_means
from .strategy import Strategy


def minimise(
    problem: Problem,
    method: Method | None = None,
    initial: Data | None = None,
    *,
    solver: str = "newton",
    linear_solver: str = "auto",
    tolerance: float | None = None,
    max_iterations: int | None = None,
    load_steps: int = 1,
    continuation: bool = True,
    petsc_options: Mapping[str, object] | None = None,
    max_evaluations: int | None = None,
    progress: bool | None = None,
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
        max_evaluations,
    )
    if method.scheme == "incomplete" and solver == "ncg":
        raise ValueError("the scheme 'incomplete' has no energy for solver='ncg' to minimise")
    start = None if initial is None else problem._unknown("initial", initial)
    with shown(is_wanted(progress) and problem.mesh.comm.rank == 0):
        energy = fresh_energy(problem, method)
        _require_finite(energy, start)
        balance_loads(energy)
        _warn_of_loose_parts(energy)

        strategy = Strategy(problem, method, start, controls)
        failure = strategy.run()
        result = _result(strategy, failure)
    PETSc.garbage_cleanup(problem.mesh.comm)
    if failure:
        remedies = advice(failure.status, method, controls, strategy.descent.is_iterative)
        message = f"{failure.status}: {failure}. {remedies}"
        raise MinimisationError(message, result, isinstance(failure, BesideLocalMinimum))
    return result


def discrete_energy(problem: Problem, method: Method, u: Data) -> float:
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
    calibration = Calibration(energy, method, reference)
    if calibration.is_provisional and reference and not reference.is_unbounded:
        balance_loads(energy)
        Strategy(problem, method, None, Controls()).run()
        energy.set(alpha=float(calibration.method.alpha))
    return energy.value_of(u)


def _checked(problem: Problem, method: Method | None) -> Method:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    if not isinstance(method, Method | None):
        raise TypeError(f"method must be a Method, not {type(method).__name__}")
    if method and method.scheme == "conforming":
        for marker in filter(problem._skeleton.is_oblique, problem.sliding):
            raise ValueError(
                f"'conforming' can slide only on walls that are normal to an axis, and "
                f"{problem._skeleton.title(marker)} is oblique or curved: use another scheme"
            )
    return method or Method()


def _require_finite(energy: Energy, start: Expr | None) -> None:
    if not math.isfinite(energy.load.norm()):
        raise ValueError("the load or a traction is not finite")
    if start is None or energy.value_of(start) < math.inf:
        return
    if energy.potential and not math.isfinite(energy.potential.value()):
        raise ValueError("the start has infinite energy: initial leaves a potential's domain")
    # Samples at the facets see the jumps too, and those the load steps will deal with.
    if not (energy.sampled and math.isfinite(energy.sampled.value_of_first())):
        raise ValueError(
            "the start has infinite energy: initial inverts a cell or leaves the density's "
            "domain, or the data are not finite"
        )


def _warn_of_loose_parts(energy: Energy) -> None:
    """Beside a part that is held, a loose one is more likely a slip in meshing than intended."""
    loose = [part for part in energy.loose_parts if part.is_unsupported]
    if loose and energy.functional.dirichlet and energy.space.comm.rank == 0:
        place = loose[0].place
        warnings.warn(f"nothing holds {place}: it is a free body, with mean zero", stacklevel=3)


def _result(strategy: Strategy, failure: Failure | None) -> Result:
    descent, method, reference = strategy.descent, strategy.calibration.method, strategy.reference
    energy, problem = descent.energy, descent.energy.functional.problem
    remove_means(energy, descent.x)
    value = energy.value_at(descent.x)
    family = "CG" if method.scheme == "conforming" else "DG"
    u = fd.Function(function_space(problem.mesh, family, method.degree, problem.shape), name="u")
    return Result(
        u=interpolate(u, energy.functional.u),
        energy=value if energy.has_energy else math.nan,
        status=(failure.status if failure else Status.CONVERGED).value,
        iterations=descent.iterations,
        method=method,
        krylov_iterations=descent.krylov_iterations,
        reference_iterations=reference.iterations if reference else 0,
        discontinuity=strategy.discontinuity,
        _state=State(descent.x.array.copy(), energy.springs, value),
    )
