"""The reference solution, with which a result is compared: a minimiser of a higher degree.

It is usually continuous, which is cheap, and which shows whether the jumps of the result have made
it too soft. In a nearly incompressible material, continuous elements lock. There the reference
is discontinuous, like the result.
"""

import math
from dataclasses import replace

import firedrake as fd

from ..assembly.discretisation import CONFORMING, discretisation_of
from ..assembly.energy import Energy
from ..assembly.nullspace import remove_means, with_balanced_loads
from ..fem.spaces import cell_count, nodes_in_cell
from ..method.quadrature import density_degree
from ..method.settings import Method, degree_of, with_degree
from ..method.stability import SAFETY_FACTOR
from ..method.stiffness import LEAST_ALPHA
from ..problem.coefficients import Values
from ..problem.problem import Problem, statement_of
from ..problem.statement import Statement
from ..solvers.controls import Controls
from ..solvers.corrector import Corrector
from ..solvers.descent import Descent, Outcome
from ..solvers.linear_solvers import has_contrast_at_rest
from ..solvers.penalties.none import NoPenalty
from ..solvers.solve import Solution, solve
from .capacity import most_unknowns, unknowns

_FEW_ENTRIES = 1_000_000  # in the cells' Hessians: they take about as long as any solve's set-up
_KINKS_FROM = 8  # the growth above which |x|^(p / (p - 1)) is hardly smoother than |x|
_WITH_KINKS = 10  # times the entries: every other degree gains nothing at a kink in a cell's middle
_COARSEST = 1e-5  # error that sets the tolerance, at which a step may still move u by 1%
_SLIGHT = 0.1  # about what the last step leaves of itself, and what the tip may add to the error
_LOCKS_FROM = 30.0  # the contrast of a solid in 3D with Poisson's ratio 0.475


def has_kinks(problem: Statement) -> bool:
    """Whether p is so large that the minimiser nearly has a kink wherever its gradient vanishes."""
    return problem.growth > _KINKS_FROM


def needs_discontinuous_reference(solution: Solution) -> bool:
    """Whether continuous elements may lock, and the next discontinuous degree fits the memory."""
    energy = solution.energy
    higher = Method(degree=energy.discretisation.degree + 1)
    may_lock = bool(energy.problem.shape) and has_contrast_at_rest(energy, _LOCKS_FROM)
    return may_lock and fits_memory(energy.problem, higher, Controls())


def fits_memory(problem: Statement, method: Method, controls: Controls) -> bool:
    """Whether a solve fits the memory, with the linear solver that it is likely to take."""
    size = (problem.mesh, method, problem.shape)
    if unknowns(*size) <= most_unknowns(*size):
        return True
    if controls.linear_solver == "direct" or unknowns(*size) > most_unknowns(*size, False):
        return False
    linear = Energy.of(discretisation_of(problem, CONFORMING))
    return controls.linear_solver == "iterative" or not has_contrast_at_rest(linear)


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
    controls = replace(controls, is_own_mesh=False)
    energy = Energy.of(discretisation_of(statement_of(problem, "initial", u), method), values)
    if math.isfinite(energy.at(alpha=LEAST_ALPHA).value(energy.discretisation.interpolant(u))):
        return solve(problem, method, u, replace(controls, load_steps=1), values)
    if math.isfinite(energy.samples(energy.at_rest()).value_of_first()):
        return solve(problem, method, None, controls, values)
    # Rest is no start either. The gradients of a linear interpolant are means of those of `u`.
    linear = discretisation_of(energy.problem, CONFORMING)
    return solve(problem, method, linear.function(linear.interpolant(u)), controls, values)


def continuous_reference(solution: Solution) -> Outcome:
    """Minimise in continuous elements of a higher degree, on the branch of `solution`."""
    first, result = solution.energy, solution.result
    method = _richer(first)
    discretisation = discretisation_of(first.problem, method, slot="reference")
    energy = with_balanced_loads(Energy.of(discretisation, first.data.values))
    energy = energy.at(alpha=SAFETY_FACTOR)  # for oblique walls
    # The jumps are about the error of ∇u, and their square is about that of u and of the energy.
    error = min(result.discontinuity**2, _COARSEST)
    tolerance = max((error / _SLIGHT) ** 2, Controls().tolerance)
    controls = Controls(tolerance=tolerance, tip_radius=_SLIGHT * error)

    def descent(trusts_start: bool) -> Descent:
        corrector = Corrector(
            energy, controls, iterative=solution.is_iterative, trusts_start=trusts_start
        )
        return Descent(NoPenalty(method), corrector)

    start = discretisation.interpolant(result.u)
    start += energy.misfit_at_nodes(start)
    if energy.value(start) < math.inf:
        outcome = descent(trusts_start=True).resume(energy, start)
    else:  # closing the jumps has inverted a cell
        other = solution.conforming
        start = energy.at_rest() if other is None else discretisation.interpolant(other)
        outcome = descent(trusts_start=False).run(energy, start)
    remove_means(energy, outcome.x)
    return outcome


def _richer(energy: Energy) -> Method:
    """Two degrees more on a coarse mesh, where the next one may lock as well."""
    problem, degree = energy.problem, energy.discretisation.degree
    in_a_cell = math.prod(problem.shape) * nodes_in_cell(problem.mesh, degree + 2)
    own = density_degree(problem, degree)
    few = _FEW_ENTRIES * (_WITH_KINKS if has_kinks(problem) else 1)
    if cell_count(problem.mesh) * in_a_cell**2 <= few:
        degree, enough = degree + 2, max(own + 4, 2 * degree + 6)
    else:
        degree, enough = degree + 1, own + 2
    # That rule keeps the order. For a large p, the usual one has many times its points.
    return Method(
        "conforming", degree, quadrature_degree=min(enough, density_degree(problem, degree))
    )
