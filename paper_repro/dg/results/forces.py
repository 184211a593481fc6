"""The forces in a minimiser: its stress, and the reactions of its supports."""

from functools import partial

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from ufl.classes import Zero
from ufl.core.expr import Expr

from ..assembly.assemblers import Vector, scalar
from ..assembly.energy import Energy
from ..common.failure import Status
from ..common.off_tape import off_tape
from ..method.facets import dyad
from ..method.schemes import stress_on_support
from ..problem.conditions import Markers
from ..problem.problem import Problem
from ..problem.skeleton import Marker
from ..problem.statement import Place
from .result import Result, fields_of, solved_state

_UNBALANCED = 1e-3  # of the loads and the reaction
_ROUNDING = 1e-13  # of the internal forces


@off_tape
def stress(problem: Problem, result: Result) -> fd.Function:
    """∂W/∂F, projected on discontinuous polynomials of one degree less than u.

    With the `local` penalty it is the mean over the samples, which the equations balance.
    """
    require_solution(problem, result)
    return fields_of(problem, result)[0]


@off_tape
def reaction(problem: Problem, result: Result, marker: Markers) -> NDArray[np.float64] | float:
    """The force that the supports or springs on `marker` exert on the body."""
    require_solution(problem, result)
    energy, x = solved_state(problem, result)
    statement, skeleton = energy.problem, energy.problem.skeleton
    supports = [place for place in (*statement.held, *statement.potentials) if place is not None]
    tags = list(dict.fromkeys(skeleton.tags(marker, "reaction")))
    if loose := [tag for tag in tags if tag not in supports]:
        raise ValueError(
            f"no condition is given under the marker {skeleton.title(loose[0])}, so it has no "
            f"reaction: the supports are [{', '.join(map(skeleton.title, supports))}]"
        )
    if x is None:
        raise ValueError(
            "a loaded result lacks the data of its solve, on which reactions depend: "
            "take minimise(problem, result.method, initial=result.u) in its place"
        )
    nodal, discretisation = [nodal_forces(energy, x, tag) for tag in tags], energy.discretisation
    translations = map(discretisation.translation, np.eye(discretisation.space.block_size))
    forces = [sum(part.dot(translation) for part in nodal) for translation in translations]
    _require_balance(energy, x, float(np.linalg.norm(forces)))
    return np.array(forces) if statement.shape else forces[0]


def _require_balance(energy: Energy, x: PETSc.Vec, force: float) -> None:
    """What the supports do not bear of the loads must be small beside those, or this `force`."""
    discretisation, residual = energy.discretisation, energy.gradient(x)
    translations = [discretisation.translation(e) for e in np.eye(discretisation.space.block_size)]
    loads = sum(abs(energy.data.load).dot(abs(translation)) for translation in translations)
    net = float(np.linalg.norm([residual.dot(translation) for translation in translations]))
    if loads and net > _UNBALANCED * (gross := loads + force) + _ROUNDING * energy.scales(x).force:
        raise ValueError(
            f"the forces of this result are out of balance by {net / gross:.1%}. Either the "
            "tolerance is too loose, or the motion is lost in the last digits of u: move the mesh "
            "near the origin, or solve for a displacement"
        )


def require_solution(problem: Problem, result: Result) -> None:
    if not (isinstance(problem, Problem) and isinstance(result, Result)):
        hint = ": a loaded result has no problem, so state one on its mesh" * (problem is None)
        raise TypeError(f"the first two arguments must be a Problem and its Result{hint}")
    if result.status != Status.CONVERGED:
        raise ValueError(f"the result is not a solution: its status is '{result.status}'")


def nodal_forces(
    energy: Energy, x: PETSc.Vec, marker: Marker, with_loads: bool = True
) -> PETSc.Vec:
    """The terms on `marker`, with the sign of a force. All others vanish on a translation.

    `with_loads` adds its potential, and the part of its traction that goes straight into it.
    """
    functional, problem = energy.discretisation.functional, energy.problem
    skeleton, v = problem.skeleton, fd.TestFunction(functional.space)
    terms = skeleton.terms_on(marker, energy.gradient_form(x, with_loads))
    if with_loads and marker in problem.traction and marker in skeleton.partly_held:
        borne = ufl.inner(problem.traction[marker], skeleton.fixed(marker, v))
        terms += skeleton.held(marker, borne, functional.quadrature.data)
    forces = -Vector(terms, functional.space)()
    if marker in energy.discretisation.constraints.entries:
        forces.array[:] += _share_of_residual(energy, x, marker)
    return forces


def _share_of_residual(energy: Energy, x: PETSc.Vec, marker: Marker) -> NDArray[np.float64]:
    """Supports that meet in a node each get their own S n there, and share the rest equally."""
    functional, skeleton = energy.discretisation.functional, energy.problem.skeleton
    v, normal = fd.TestFunction(functional.space), fd.FacetNormal(skeleton.mesh)
    rest = energy.gradient(x, with_fixed=True).array.copy()
    sharers, own = np.zeros_like(rest), np.zeros_like(rest)
    for support, entries in energy.discretisation.constraints.entries.items():
        data = functional.dirichlet[support]
        S = stress_on_support(energy.problem, functional.density, functional.u, support, data)
        flux = ufl.inner(S, dyad(skeleton.fixed(support, v), normal))
        form = skeleton.held(support, flux, functional.quadrature.boundary)
        values = Vector(form, functional.space).values().ravel()[entries]
        rest[entries] -= values
        sharers[entries] += 1
        if support == marker:
            own[entries] = values
    entries = energy.discretisation.constraints.entries[marker]
    own[entries] += rest[entries] / sharers[entries]
    return own


def energy_slope(problem: Problem, result: Result, parameter: fd.Constant) -> float:
    """At a minimiser, the change of u adds nothing to it, but where the supports move.

    Loads work on the motion from rest, so a deformation has the force of its displacement.
    """
    energy, x = solved_state(problem, result)
    statement, u = energy.problem, result.u
    rest = ufl.dot(fd.Constant(energy.data.rest), fd.SpatialCoordinate(statement.mesh))
    rate = partial(statement.coefficients.derivative, parameter=parameter)
    quadrature, slope = energy.discretisation.functional.quadrature, 0.0
    terms: list[tuple[Place, Expr, int]] = []
    terms.append((None, statement.density(ufl.grad(u), u), quadrature.density))
    for place in {**statement.potentials, **statement.loads}:
        seen = u
        if place is not None and place in statement.held:
            seen = u - statement.skeleton.fixed(place, u - statement.held[place])
        if place in statement.potentials:
            terms.append((place, statement.potential(place, seen), quadrature.data))
        if place in statement.loads:
            terms.append((place, -ufl.inner(statement.loads[place], seen - rest), quadrature.data))
    for place, term, degree in terms:
        if not isinstance(change := rate(term), Zero):
            slope += scalar(statement.over(place, change, degree))()
    for marker, data in statement.held.items():
        if not isinstance(change := rate(data), Zero):
            motion = energy.discretisation.interpolant(change)
            np.nan_to_num(motion.array, copy=False, posinf=0.0, neginf=0.0)  # away from the support
            slope += nodal_forces(energy, x, marker, with_loads=False).dot(motion)
    return slope


def scales_only_loads(problem: Problem, result: Result, parameter: fd.Constant) -> bool:
    """Then it is itself the force, and what works with it is a displacement."""
    statement = solved_state(problem, result)[0].problem
    others = (statement.W, *statement.potentials.values(), *statement.held.values())
    rates = (statement.coefficients.derivative(term, parameter) for term in others)
    return all(isinstance(rate, Zero) for rate in rates)
