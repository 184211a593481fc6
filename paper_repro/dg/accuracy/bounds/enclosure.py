"""This module defines `energy_bounds`, which checks a problem and puts the two bounds together.

Let v be a continuous reference solution, and σ a flux that balances the loads and the forces of
the potentials V at a point w. Both are polynomials, so v meets the boundary values u₀ only after a
small change z, and σ balances the loads only after a small change τ. With

    base = E(v) + ∫_supports (σ n - g) · (u₀ - v),      where g is any traction there,
    gap(σ) = W(∇v) - σ : ∇v + W*(σ),
    T(v) = V(v) - V(w) - V'(w) · (v - w),

convexity gives

    min E ≥ base - ∫ gap(σ + τ) - ∫ T(v),
    min E ≤ base + ∫ W(∇v + ∇z) - W(∇v) - (σ + τ) : ∇z + ∫ T(v + z) - T(v).

Only radii are known for τ and z, so each bound takes the worst case. Both are then widened by a
margin for quadrature and rounding. All calls are collective.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from ufl import dot, grad, inner
from ufl.core.expr import Expr

from ...assembly.assemblers import scalar
from ...assembly.energy import Energy
from ...common.off_tape import off_tape
from ...common.rounding import NOISE
from ...fem.kinds import Integrals, Reals
from ...fem.spaces import is_curved
from ...method.convexity import is_known_convex
from ...method.functional import spins
from ...method.quadrature import Quadrature, density_degree
from ...method.schemes import stress
from ...method.settings import Method
from ...method.stability import maximum
from ...problem.problem import Problem
from ...problem.statement import Place, Statement
from ...results.forces import require_solution
from ...results.result import Result, as_solved, solved_state
from ...solvers.controls import Controls
from ...solvers.driver import Outcome
from ...solvers.solve import Solution, solve
from ..cells import by_cell, field
from ..reference import continuous_reference, reference_energy
from ..survey import surveyed
from ..unseen import Unseen, terms_at
from . import remainders
from .conjugate import NoConjugate, Pointwise, duality_gap
from .convexity import is_convex
from .extremes import Extremes
from .flux import Flux, balanced_flux

# The error of quadrature in a cell is taken to be at most this many times the change between two
# rules. This margin was chosen before any results were seen.
_QUADRATURE_FACTOR = 10.0
# The duality gap is integrated by one rule only, and this share of it is added for that. This
# margin too was chosen before any results were seen.
_GAP_MARGIN = 0.05
# If more than this share of the loads lies between the quadrature points, v says nothing of the
# size of u. It is an empirical choice.
_MOST_UNRESOLVED = 0.15
# A remainder of the loads below this share of the mean stress is the rounding of div σ. Leaving it
# out saves a search for the conjugate at each corner of its set.
_NEGLIGIBLE_REMAINDER = 1e4 * NOISE


class _Pair(NamedTuple):
    lower: float
    upper: float


class Bounds(_Pair):
    """This is a pair `(lower, upper)` of bounds on the minimum of a convex energy.

    Attributes:
        lower: The lower bound.
        upper: The upper bound. It is infinite if correcting the boundary values could leave the
            domain of the density.
        assumes_convexity: Whether the convexity of the energy, on which the lower bound rests,
            was only tested at samples.
    """

    assumes_convexity = True

    def __repr__(self) -> str:
        return super().__repr__() + ", if the energy is convex, which was only sampled" * (
            self.assumes_convexity
        )


@off_tape
def energy_bounds(problem: Problem, result: Result) -> Bounds:
    """Return two numbers between which the true minimum of a convex energy lies.

    That is the minimum over all functions of finite energy on the domain of the mesh, so
    `result.energy` itself may lie outside. The bounds come from duality. They are evaluated by
    quadrature and in floating point, with margins, so they are no proof: docs/bounds.md lists what
    they assume. The call is collective.

    Args:
        problem: The problem that was solved. For a loaded result, state the problem anew on the
            result's mesh.
        result: A converged result. The bounds are for the coefficients of its solve. If it was
            loaded or has another method, it is first solved again by the default, at its degree.

    Returns:
        The named pair `(lower, upper)`. Its attribute `assumes_convexity` is true if the convexity
        of the energy was only tested at samples.

    Raises:
        TypeError: The arguments are not a `Problem` and a `Result`.
        ValueError: The result has not converged or is that of another problem, or the bounds do
            not cover the problem. They exclude a density or a potential that is not convex, a
            density in u, linear elasticity, linear growth, oblique sliding walls, boundary values
            that jump, and loads that the mesh does not resolve.
        MinimisationError: The solve by the default method failed.
    """
    require_solution(problem, result)
    problem, (energy, x) = as_solved(problem, result), solved_state(problem, result)
    _require_covered(energy.problem, result.u)
    method = Method(degree=result.method.degree)
    if x is not None and energy.discretisation.method == method:
        solution = Solution(result, Outcome(energy, x), result.krylov_iterations > 0, None, 0.0)
    else:  # only the default scheme has such a flux
        solution = solve(problem, method, result.u, Controls(), energy.data.values)
        energy, x = solved_state(problem, solution.result)
    # Any continuous function that meets the data will do, so this solve need not have converged.
    continuous, v = (
        reference_energy(energy),
        solution.result.error and solution.result.error._reference,
    )
    y = continuous_reference(solution).x if v is None else continuous.discretisation.interpolant(v)
    try:
        bounds = _enclosure(energy, x, continuous, y)
    except NoConjugate:
        raise ValueError(
            "energy_bounds needs a density with a finite conjugate, and at some of this result's "
            "stresses it found none: W must grow faster than linearly in every direction"
        ) from None
    PETSc.garbage_cleanup(problem.mesh.comm)
    bounds.assumes_convexity = not is_known_convex(energy.problem, method)
    return bounds


def _require_covered(problem: Statement, u: fd.Function) -> None:
    """Raise a `ValueError` with the reason if the bounds do not apply to this kind of problem."""
    if is_curved(problem.mesh):
        raise ValueError(
            "energy_bounds needs straight cells, since its quadrature and its constants do not "
            "hold on curved ones. result.error estimates the error there"
        )
    if problem.pressure:
        raise ValueError(
            "energy_bounds needs a convex energy, and that of a pressure that follows the surface "
            "is not. result.error still estimates the error"
        )
    if problem.has_u_in_density:
        raise ValueError(
            "energy_bounds needs a density of the gradient alone, and this one depends on u: give "
            "a term in u alone as the potential. result.error still estimates the error"
        )
    if not is_convex(problem, None, problem.density, grad(u)):
        raise ValueError(
            "energy_bounds needs a convex density, and this one is not: duality says nothing of "
            "a local minimiser. result.error still estimates its error"
        )
    title = problem.skeleton.title
    for place in problem.potentials:
        if not is_convex(problem, place, partial(problem.potential, place), u):
            name = "potential" if place is None else f"boundary_potential[{title(place)}]"
            raise ValueError(f"energy_bounds needs convex potentials, and {name} is not convex")
    if _ignores_rotations(problem):
        raise ValueError(
            "energy_bounds needs a density with a finite conjugate. This one does not feel a "
            "rotation, as in linear elasticity: its conjugate is finite only at symmetric "
            "stresses, which the scheme's flux is not. result.error still estimates the error"
        )
    for marker in problem.oblique_walls:
        raise ValueError(
            "energy_bounds needs a continuous function that meets the supports exactly, and none "
            f"of ours does on the oblique or curved wall {title(marker)}"
        )


def _ignores_rotations(problem: Statement) -> bool:
    """Return whether the stress at an arbitrary gradient does no work on a small rotation."""
    dimension = problem.mesh.geometric_dimension
    if problem.shape != (dimension,) or dimension == 1:
        return False
    F = fd.Constant(np.sin(np.arange(1.0, 1 + dimension**2) ** 2).reshape(dimension, dimension))
    S, spin = stress(problem.density, F), fd.Constant(spins(dimension)[0])
    dx = fd.dx(problem.mesh, degree=2)
    turning, size = (scalar(square * dx)() for square in (inner(S, spin) ** 2, inner(S, S)))
    return turning < NOISE**2 * size


def _enclosure(energy: Energy, x: PETSc.Vec, continuous: Energy, y: PETSc.Vec) -> Bounds:
    """Evaluate the bounds of the module's docstring.

    The flux σ comes from the minimiser `x` of the default scheme's `energy`, and v is the function
    `y` in the space of `continuous`.
    """
    problem, v = energy.problem, continuous.discretisation.function(y)
    mesh, order = problem.mesh, continuous.discretisation.degree
    # Two rules show the error of quadrature. A density of high degree gets more points in both.
    degree = 2 * order + (2 if density_degree(problem, order) <= 2 * order + 2 else 4)
    finer = degree + 4
    if Unseen(problem, v, Quadrature(finer, finer, finer)).of_loads()[1] > _MOST_UNRESOLVED:
        raise ValueError(
            "energy_bounds needs a mesh that resolves the loads and the boundary values, and much "
            "of these lies between the quadrature points: fit the mesh to them, or solve with an "
            "accuracy"
        )
    # In each cell, these are the radii of ∇z, of z and of τ.
    misfits, offsets = remainders.of_boundary_values(continuous, v, finer)
    flux = balanced_flux(energy, x, finer)
    changes = remainders.of_loads(problem, flux, finer)

    coarser, base = (
        by_cell(mesh, partial(_energy_of_admissible, problem, v, flux, rule))
        for rule in (degree, finer)
    )
    extremes = Extremes(problem, degree)
    points, cut = Pointwise(extremes.problem, degree), extremes.cut
    F, sigma = points.values(grad(v)), points.values(flux.sigma)
    if not math.isfinite(
        _total(problem, base + coarser + changes + points.by_cell(sigma.sum(axis=1)))
    ):
        raise ValueError(
            "energy_bounds needs data and an energy that are finite in all of each cell"
        )
    stresses = np.linalg.norm(sigma, axis=1)
    is_exact = not points.anywhere(changes > _NEGLIGIBLE_REMAINDER * points.mean(stresses))
    radii = 0 * changes if is_exact else changes

    def largest_gaps() -> Reals:
        gaps = [duality_gap(points, F, sigma + tau) for tau in _corners(radii, points)]
        return np.array(np.max(gaps, axis=0))

    # The lower bound is base - below.
    gaps = extremes.largest(largest_gaps)
    below = points.at_worst(gaps, cut) + points.in_layers(gaps)
    below += by_cell(mesh, partial(_above_tangent, problem, flux.point, v, finer))

    # The upper bound is base + above.
    W = points.density(F)
    rises = [points.density(F + Z) - W - (sigma * Z).sum(axis=1) for Z in _corners(misfits, points)]
    above = points.at_worst(np.max(rises, axis=0).clip(0) + (changes * misfits)[points.cells], cut)
    above += _rise_of_potentials(problem, flux.point, v, offsets, finer)

    # The margin covers quadrature, rounding, rough data, and the net forces that σ leaves.
    largest = maximum(v)
    gross = abs(base) + points.by_cell(abs(W) + stresses * np.linalg.norm(F, axis=1))
    unsure = _QUADRATURE_FACTOR * abs(base - coarser) + _GAP_MARGIN * below + NOISE * gross
    unsure += _in_rough_cells(problem, None, [problem.W], [problem.density(grad(v))], finer)
    for place in problem.forces(v):
        works = _works(place, v, flux.point, fd.Constant(largest), problem)
        unsure += _in_rough_cells(problem, place, terms_at(problem, place), works, finer)
    margin = _total(problem, unsure) + float(flux.imbalance * largest)
    return Bounds(_total(problem, base - below) - margin, _total(problem, base + above) + margin)


def _in_rough_cells(
    problem: Statement, place: Place, terms: list[Expr], integrands: list[Expr], degree: int
) -> Reals | float:
    """Return how wrong quadrature of the `integrands` may be in each cell where `terms` are rough.

    Where they jump or kink, that is the size of the cell times the whole range of the integrands.
    """
    if not (found := surveyed(problem, place, terms, integrands, degree)):
        return 0.0
    ranges = found.size * (found.high - found.low).sum(axis=1)
    return np.where(
        found.jumps | found.kinks, ranges, _QUADRATURE_FACTOR * found.missed.sum(axis=1)
    )


def _works(place: Place, v: Expr, point: Expr, largest: Expr, problem: Statement) -> list[Expr]:
    """Return the integrands at `place` through which rough loads and potentials enter the bounds.

    They are the terms of E(v), and the work of a wrong force on u - v, which is taken to be at most
    `largest`.
    """
    terms = [largest * problem.forces(point)[place]]
    terms += [inner(problem.loads[place], v)] if place in problem.loads else []
    return terms + ([problem.potential(place, v)] if place in problem.potentials else [])


def _total(problem: Statement, values: Reals) -> float:
    return float(problem.mesh.comm.allreduce(values.sum()))


def _corners(radii: Reals, points: Pointwise) -> Iterator[Reals]:
    """Yield the corners of the set Σ |A_ij| ≤ r at each point, where r is the radius of its cell.

    A convex function is largest at one of them. Each has the shape (points, entries), or is one
    row of zeros if all radii vanish.
    """
    if not points.anywhere(radii > 0):
        yield np.zeros((1, points.entries))
        return
    for unit in np.eye(points.entries):
        for sign in (1, -1):
            yield np.outer(sign * radii[points.cells], unit)


def _energy_of_admissible(
    problem: Statement, v: fd.Function, flux: Flux, degree: int, cell: Expr
) -> ufl.Form:
    """Return the form of `base`: E(v), and to first order the cost of correcting its misfit."""
    skeleton, forces = problem.skeleton, problem.forces(flux.point)
    form = problem.over(None, problem.density(grad(v)) * cell, degree)
    for place in problem.potentials:
        form += problem.over(place, problem.potential(place, v) * cell, degree)
    for place, load in problem.loads.items():
        form -= problem.over(place, inner(load, v) * cell, degree)
    for marker, data in problem.held.items():
        reaction = dot(flux.sigma, fd.FacetNormal(problem.mesh))
        reaction = reaction - forces[marker] if marker in forces else reaction
        work = inner(reaction, skeleton.fixed(marker, data - v))
        form += skeleton.held(marker, work * cell, degree)
    return form


def _above_tangent(problem: Statement, point: Expr, v: Expr, degree: int, cell: Expr) -> Integrals:
    """Return the form of ∫ T(v): how far the potentials lie above their tangents at `point`."""
    form = 0
    for place in problem.potentials:
        form += problem.over(place, _excess(problem, place, point, point, v) * cell, degree)
    return form


def _excess(problem: Statement, place: Place, point: Expr, start: Expr, end: Expr) -> Expr:
    """Return T(end) - T(start) = V(end) - V(start) - V'(point) · (end - start)."""
    V = partial(problem.potential, place)
    return V(end) - V(start) - inner(stress(V, point), end - start)


def _rise_of_potentials(
    problem: Statement, point: Expr, v: fd.Function, radii: Reals, degree: int
) -> Reals:
    """Return for each cell a bound on ∫ T(v + z) - T(v), for any z within the cell's radius."""
    mesh, rise = problem.mesh, np.zeros_like(radii)
    if not (problem.potentials and _total(problem, radii)):
        return rise
    direction = fd.Constant(np.zeros(problem.shape))
    moved = v + field(mesh, radii) * direction

    def growth(cell: Expr) -> Integrals:
        form = 0
        for place in problem.potentials:
            excess = _excess(problem, place, point, v, moved)
            form += problem.over(place, (excess + abs(excess)) / 2 * cell, degree)
        return form

    for unit in np.eye(math.prod(problem.shape)):
        for sign in (1, -1):
            direction.assign(sign * unit.reshape(problem.shape))
            rise += np.nan_to_num(by_cell(mesh, growth), nan=np.inf, posinf=np.inf)
    return rise
