"""The reference solution, with which a result is compared: a minimiser of a higher degree.

It is usually continuous, which is cheap, and which shows whether the jumps of the result have made
it too soft. In a nearly incompressible material, continuous elements lock. There the reference
is discontinuous, like the result.
"""

import math
from dataclasses import replace

import firedrake as fd

from ..assembly.discretisation import discretisation_of, simplest_discretisation
from ..assembly.energy import Energy
from ..assembly.nullspace import remove_means, with_balanced_loads
from ..fem.spaces import cell_count, nodes_in_cell
from ..method.quadrature import density_degree
from ..method.settings import Method, degree_of, with_degree
from ..method.stiffness import LEAST_ALPHA
from ..problem.coefficients import Values
from ..problem.problem import Problem, statement_of
from ..problem.statement import Statement
from ..solvers.controls import Controls
from ..solvers.driver import Driver, Outcome
from ..solvers.linear_solvers import has_contrast_at_rest
from ..solvers.solve import Solution, solve
from .capacity import fits_memory

# Up to so many entries in the cells' Hessians, a reference costs about as much as its set-up.
_FEW_ENTRIES = 1_000_000
# Above this growth p, the typical minimiser |x|^(p / (p - 1)) is hardly smoother than |x|.
_KINKS_FROM = 8
# At a kink in the middle of a cell, every other degree gains nothing. So the reference then has two
# degrees more up to this many times the usual size.
_WITH_KINKS = 10
# The reference is solved as if the error were at most this. Its last step may then move u by 1%.
_LARGEST_ERROR = 1e-5
# This is about the share of the error that the last step and the smoothing may each leave.
_SOLVER_SHARE = 0.1
# Continuous elements may lock from this contrast, which a solid has at Poisson's ratio 0.475.
_LOCKS_FROM = 30.0


def has_kinks(problem: Statement) -> bool:
    """Tell whether p is so large that the minimiser nearly kinks where its gradient vanishes."""
    return problem.growth > _KINKS_FROM


def needs_discontinuous_reference(solution: Solution) -> bool:
    """Tell whether continuous elements may lock, and the next DG degree fits the memory."""
    energy = solution.energy
    higher = Method(degree=energy.discretisation.degree + 1)
    may_lock = bool(energy.problem.shape) and has_contrast_at_rest(energy, _LOCKS_FROM)
    return may_lock and fits_memory(energy.problem, higher, Controls())


def one_degree_higher(solution: Solution, method: Method, controls: Controls) -> Solution:
    """Solve again from `solution`, with `method` at the next degree. Raises if that fails."""
    result, values = solution.result, solution.energy.data.values
    assert result.problem is not None
    higher = with_degree(method, degree_of(result.method) + 1)
    return replace(solve_again(result.problem, higher, result.u, controls, values), lower=result.u)


def solve_again(
    problem: Problem,
    method: Method,
    u: fd.Function,
    controls: Controls,
    values: Values | None = None,
) -> Solution:
    """Solve from an earlier minimiser `u` if its energy is finite, and else from the beginning.

    Between its own quadrature points, `u` may have left the density's domain.
    """
    energy = Energy.of(discretisation_of(statement_of(problem, "initial", u), method), values)
    if math.isfinite(energy.at(alpha=LEAST_ALPHA).value(energy.discretisation.interpolant(u))):
        near = replace(controls, load_steps=1, has_near_guess=True)
        return solve(problem, method, u, near, values)
    if math.isfinite(energy.samples(energy.at_rest()).value_of_first()):
        return solve(problem, method, None, controls, values)
    # Rest is no start either. The gradients of a linear interpolant are means of those of `u`.
    linear = simplest_discretisation(energy.problem)
    return solve(problem, method, linear.function(linear.interpolant(u)), controls, values)


def reference_energy(first: Energy) -> Energy:
    """Return the energy of the continuous reference solution, for a result of the `first`."""
    discretisation = discretisation_of(first.problem, _richer(first), slot="reference")
    energy = with_balanced_loads(Energy.of(discretisation, first.data.values))
    return energy.at(alpha=LEAST_ALPHA)  # only oblique walls have a penalty here


def continuous_reference(solution: Solution) -> Outcome:
    """Minimise in continuous elements of a higher degree, on the branch of `solution`."""
    result, energy = solution.result, reference_energy(solution.energy)
    discretisation, method = energy.discretisation, energy.discretisation.method
    # The jumps are about the error of ∇u, and their square is about that of u and of the energy.
    error = min(result.discontinuity**2, _LARGEST_ERROR)
    tolerance = max((error / _SOLVER_SHARE) ** 2, Controls().tolerance)
    controls = Controls(tolerance=tolerance, final_smoothing=_SOLVER_SHARE * error)

    guess = discretisation.interpolant(result.u)
    guess += energy.misfit_at_nodes(guess)
    is_near = energy.value(guess) < math.inf
    if not is_near:  # closing the jumps has inverted a cell
        linear = solution.linear
        guess = energy.at_rest() if linear is None else discretisation.interpolant(linear)
    driver = Driver(
        energy, method, controls, iterative=solution.is_iterative, trusts_initial_guess=is_near
    )
    outcome = driver.run(energy, guess, meets_data=is_near)
    remove_means(energy, outcome.x)
    return outcome


def _richer(energy: Energy) -> Method:
    """Return the continuous method of the reference: one degree more, or two on a small mesh."""
    problem, degree = energy.problem, energy.discretisation.degree
    in_a_cell = math.prod(problem.shape) * nodes_in_cell(problem.mesh, degree + 2)
    own = density_degree(problem, degree)
    few = _FEW_ENTRIES * (_WITH_KINKS if has_kinks(problem) else 1)
    if cell_count(problem.mesh) * in_a_cell**2 <= few:
        degree, enough = degree + 2, max(own + 4, 2 * degree + 6)
    else:
        degree, enough = degree + 1, own + 2
    # A rule of degree `enough` keeps the order. For a large p, the usual one has far more points.
    return Method(
        "conforming", degree, quadrature_degree=min(enough, density_degree(problem, degree))
    )
