"""The minimiser in continuous elements of a higher degree, on the branch of a result."""

import math

from ..assembly.discretisation import discretisation_of
from ..assembly.energy import Energy
from ..assembly.nullspace import remove_means, with_balanced_loads
from ..fem.spaces import cell_count, nodes_in_cell
from ..method.quadrature import density_degree
from ..method.settings import Method
from ..method.stability import SAFETY_FACTOR
from ..solvers.controls import Controls
from ..solvers.corrector import Corrector
from ..solvers.descent import Descent, Outcome
from ..solvers.penalties.none import NoPenalty
from ..solvers.solve import Solution

_FEW_ENTRIES = 1_000_000  # in the cells' Hessians: they take about as long as any solve's set-up
_COARSEST = 1e-5  # error that sets the tolerance, at which a step may still move u by 1%
_SLIGHT = 0.1  # about what the last step leaves of itself, and what the tip may add to the error


def second_opinion(solution: Solution) -> Outcome:
    first, result = solution.energy, solution.result
    method = _richer(first)
    discretisation = discretisation_of(first.problem, method, slot="second opinion")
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
    problem, degree = energy.problem, energy.discretisation.method.degree
    in_a_cell = math.prod(problem.shape) * nodes_in_cell(problem.mesh, degree + 2)
    own = density_degree(problem, degree)
    if cell_count(problem.mesh) * in_a_cell**2 <= _FEW_ENTRIES:
        degree, enough = degree + 2, max(own + 4, 2 * degree + 6)
    else:
        degree, enough = degree + 1, own + 2
    # That rule keeps the order. For a large p, the usual one has many times its points.
    return Method(
        "conforming", degree, quadrature_degree=min(enough, density_degree(problem, degree))
    )
