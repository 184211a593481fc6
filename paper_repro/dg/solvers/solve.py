"""One solve at one degree on one mesh, and `discrete_energy`, which only evaluates."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import firedrake as fd
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from ..assembly.discretisation import discretisation_of
from ..assembly.energy import Energy
from ..assembly.nullspace import remove_means, with_balanced_loads
from ..common.arguments import require_integer
from ..common.collective import warn
from ..common.failure import BesideLocalMinimum, Status
from ..common.off_tape import off_tape
from ..fem.kinds import Data
from ..fem.spaces import function_space, geometry_degree
from ..fem.transfer import interpolant
from ..method.convexity import is_known_convex
from ..method.settings import (
    MOST_DEGREE,
    MOST_QUADRATURE_DEGREE,
    Method,
    Penalty,
    degree_of,
    with_degree,
)
from ..problem.coefficients import Values
from ..problem.expressions import as_expression
from ..problem.problem import Problem, remembered, statement_of
from ..problem.statement import Statement
from ..results.result import MinimisationError, Result
from ..results.snapshot import Snapshot
from .controls import Controls, advice
from .driver import Driver, Outcome
from .linear_solvers import Algebra, require_visible_buckling
from .modes import lowest_mode
from .penalties import LocalDriver, alpha_for, driver_for


@dataclass(frozen=True)
class Solution:
    """A result, with what the error estimate and a later solve need to know about its solve."""

    result: Result
    outcome: Outcome
    is_iterative: bool = False
    """Whether the solve took the multigrid that suits continuous elements too."""
    linear: fd.Function | None = None
    """The minimiser in continuous linear elements, if the solve has computed it."""
    gradient_of_constant: float = 0.0
    """Gradients below this size count as zero. It is 0 unless the minimiser is a constant."""
    lower: fd.Function | None = None
    """The minimiser of the highest degree that was solved before this one, if there is any."""

    @property
    def energy(self) -> Energy:
        return self.outcome.energy


def solve(
    problem: Problem,
    method: Method,
    start: Expr | None,
    controls: Controls,
    values: Values | None = None,
) -> Solution:
    """Minimise on the problem's own mesh, from the initial guess `start` if there is one.

    `values` are those of the problem's coefficients, by default their present ones. An automatic
    degree counts as 2. Raises a `MinimisationError` if the solve fails.
    """
    statement = statement_of(problem, "initial", start)
    method = with_degree(method, degree_of(method))
    _require_state_of_rest(statement, method)
    with _cache_cleared_on_error(statement):
        energy = Energy.of(discretisation_of(statement, method), values)
        _require_finite(energy, start)
        if not (is_convex := is_known_convex(statement, method)):
            require_visible_buckling(energy)
        energy = with_balanced_loads(energy)
        _warn_of_loose_parts(energy)

        # An old Hessian cannot tell a minimum from a saddle, so only a convex energy may reuse it.
        trusts = controls.has_near_guess and is_convex
        driver = driver_for(method)(energy, method, controls, start, trusts_initial_guess=trusts)
        outcome = driver.solve()
        result = replace(_result(driver, outcome, method), _problem=remembered(problem))
    PETSc.garbage_cleanup(problem.mesh.comm)
    if failure := outcome.failure:
        remedies = advice(failure.status, method, controls, driver.corrector.is_iterative)
        message = f"{failure.status}: {failure}. {remedies}"
        raise MinimisationError(message, result, isinstance(failure, BesideLocalMinimum))
    linear = driver.linear.u if driver.linear and driver.linear.is_usable else None
    noise = driver.gradient_of_constant(outcome.energy, outcome.x)
    is_iterative = driver.corrector.algebra is Algebra.MULTIGRID
    return Solution(result, outcome, is_iterative, linear, noise, lower=linear)


@off_tape
def discrete_energy(problem: Problem, method: Method, u: Data) -> float:
    """Return the discrete energy E_h(u) of a function. The call is collective.

    To get `result.energy` back, pass `result.method` and `result.u`.

    Args:
        problem: The continuous problem.
        method: The discretisation. An automatic degree is that of the `Function`, or 2 for an
            expression, but it is 1 with any penalty other than "local". The automatic α of that
            penalty is the one that `u` needs, and that of the paper's penalties takes
            a solve in continuous linear elements.
        u: A `Function` in the method's space, or an expression, which is interpolated there.

    Returns:
        The energy, which is +∞ where the density is undefined or a solid has an inverted cell.

    Raises:
        ValueError: If `u` is not in the method's space, if the scheme is "incomplete", which has no
            energy, or if the solve for an automatic α fails.
        TypeError: If an argument has the wrong type.
    """
    method = checked_method(problem, method)
    if method.scheme == "incomplete":
        raise ValueError("the scheme 'incomplete' has equations but no energy")
    u = as_expression("u", u, problem.mesh)
    statement = statement_of(problem, "u", u)
    own = max(u.ufl_element().degree(), 1) if isinstance(u, fd.Function) else first_degree(problem)
    method = with_degree(method, own if method.degree == "auto" else degree_of(method))
    if isinstance(u, fd.Function):
        is_broken = u.function_space().finat_element.is_dg()
        if own > degree_of(method) or (is_broken and method.scheme == "conforming"):
            raise ValueError(
                f"u is not in the space of {method.scheme!r} at degree {method.degree}"
            )
    energy = Energy.of(discretisation_of(statement, method))
    with suppress(ValueError):  # loads that are out of balance have an energy too
        energy = with_balanced_loads(energy)
    x = energy.discretisation.interpolant(u)
    if energy.is_inverted(x):
        return math.inf
    if driver_for(method) is LocalDriver and method.alpha == "auto":
        return energy.at(alpha=alpha_for(energy, x)).value(x)
    driver = driver_for(method)(energy, method, Controls())
    energy = driver.with_first_alpha()
    if driver.linear and (failure := driver.linear.failure):
        raise ValueError(
            "the automatic alpha of this penalty needs the continuous minimiser, whose solve "
            f"ended as {failure.status}: {failure}. Give a number for alpha"
        )
    return energy.value(x)


@contextmanager
def _cache_cleared_on_error(statement: Statement) -> Iterator[None]:
    """Forget the cached solvers after an error, since Ctrl-C can leave one unusable."""
    try:
        yield
    except BaseException:
        statement.cache.clear()
        raise


def checked_method(problem: Problem, method: Method | None) -> Method:
    """Return `method` or the default one, and raise if it does not suit `problem`."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
    if not isinstance(method, Method | None):
        raise TypeError(f"method must be a Method, not {type(method).__name__}")
    if method:
        _require_within_limits(method, problem.mesh.geometric_dimension)
    if method and method.scheme == "conforming":
        statement = statement_of(problem)
        for marker in statement.oblique_walls:
            raise ValueError(
                f"'conforming' can slide only on walls that are normal to an axis, and "
                f"{statement.skeleton.title(marker)} is oblique or curved: use another scheme"
            )
    elif method and isinstance(method.penalty, Penalty) and method.alpha == "auto":
        raise ValueError(
            "a Penalty of your own has no automatic alpha: give one, as in "
            "Method(penalty=..., alpha=20)"
        )
    return method or Method()


def first_degree(problem: Problem) -> int:
    """Return the first automatic degree: 2, or the degree of curved cells if that is higher.

    Degree 1 locks or is too stiff on many meshes. A degree below that of the cells cannot represent
    a uniform strain or a rotation.
    """
    return max(2, geometry_degree(problem.mesh))


def _require_state_of_rest(problem: Statement, method: Method) -> None:
    """Refuse a deformation in a space that does not contain u = x."""
    if problem.rest.any() and degree_of(method) < (least := geometry_degree(problem.mesh)):
        raise ValueError(
            f"on curved cells of degree {least}, a deformation of degree {method.degree} would be "
            f"strained even at rest: pass Method(..., degree={least}), or write the density for a "
            "displacement"
        )


def _require_within_limits(method: Method, dimension: int) -> None:
    if method.degree != "auto":
        require_integer(f"in {dimension}D, degree", method.degree, 1, MOST_DEGREE[dimension])
    if (rule := method.quadrature_degree) is not None:
        most = MOST_QUADRATURE_DEGREE[dimension]
        require_integer(f"in {dimension}D, quadrature_degree", rule, 0, most)


def _require_finite(energy: Energy, start: Expr | None) -> None:
    """Refuse loads and initial guesses of infinite energy, and name the cause."""
    if not math.isfinite(energy.data.load.norm()):
        raise ValueError("the load or a traction is not finite")
    if start is None or energy.value(x := energy.discretisation.interpolant(start)) < math.inf:
        return
    if not math.isfinite(energy.potential_energy(x)):
        raise ValueError("the start has infinite energy: initial leaves a potential's domain")
    if energy.discretisation.kernels.penalty and not math.isfinite(energy.sums(x).value):
        raise ValueError("the start has infinite energy: the penalty or the data are not finite")
    # The samples at the facets also see the misfit on the boundary, which load steps can remove.
    if not (
        energy.discretisation.kernels.sampled and math.isfinite(energy.samples(x).value_of_first())
    ):
        raise ValueError(
            "the start has infinite energy: initial inverts a cell or leaves the density's "
            "domain, or the data are not finite"
        )


def _warn_of_loose_parts(energy: Energy) -> None:
    """Warn of a loose part beside a held one, which is usually a slip in meshing."""
    loose = [part for part in energy.data.loose_parts if part.is_unsupported]
    if loose and energy.problem.held:
        place = loose[0].place
        warn(energy.problem.mesh.comm, f"nothing holds {place}: it is a free body, with mean zero")


def _result(driver: Driver, outcome: Outcome, method: Method) -> Result:
    """Turn an outcome into a `Result`, whose u is in the Lagrange basis."""
    energy, x = outcome.energy, outcome.x
    discretisation, problem = energy.discretisation, energy.problem
    remove_means(energy, x)
    family = "CG" if discretisation.functional.conforming else "DG"
    nodal = function_space(problem.mesh, family, discretisation.degree, problem.shape)
    u = interpolant(discretisation.function(x), nodal)
    u.rename("u")
    return Result(
        u=u,
        energy=energy.value(x) if discretisation.has_energy else math.nan,
        status=outcome.failure.status if outcome.failure else Status.CONVERGED,
        iterations=driver.corrector.iterations,
        method=method if family == "CG" else replace(method, alpha=energy.parameters.alpha),
        krylov_iterations=driver.corrector.krylov_iterations,
        reference_iterations=driver.linear.iterations if driver.linear else 0,
        discontinuity=energy.discontinuity(x),
        is_convex=not outcome.failure and is_known_convex(problem, method),
        _snapshot=Snapshot.of(*outcome.balanced),
        _lowest_mode=lowest_mode,
    )
