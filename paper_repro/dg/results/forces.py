"""This module computes the forces in a minimiser.

They are its stress, the reactions of its supports, and the derivative of its energy by a
parameter. docs/method.md explains the reactions. All calls are collective.
"""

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
from ..common.rounding import NOISE
from ..method.facets import dyad
from ..method.schemes import stress_on_support
from ..problem.conditions import Markers
from ..problem.problem import Problem
from ..problem.skeleton import Marker
from ..problem.statement import Place
from .result import Result, fields_of, solved_state

# A reaction is refused if the net force on the body is above this share of the loads and the
# reaction together. It is an empirical choice, far above what a converged solve leaves.
_MOST_IMBALANCE = 1e-3


@off_tape
def stress(problem: Problem, result: Result) -> fd.Function:
    """Return the stress ∂W/∂F of a result: for a deformation, the first Piola-Kirchhoff stress.

    With the "local" penalty it is the weighted mean of ∂W/∂F over the samples of each cell, which
    is the stress that the discrete equations balance. In a nearly incompressible solid that is much
    more accurate than ∂W/∂F at `grad(result.u)`. The call is collective.

    Args:
        problem: The problem that was solved. After a solve with `accuracy`, the problem on the
            first mesh will do. For a loaded result, state the problem anew on the result's mesh.
            If it does not give the stored energy again, the stress is taken at `grad(result.u)`.
        result: A converged result. The stress has the coefficients of its solve, whatever has
            been assigned to them since.

    Returns:
        A discontinuous `Function` with the shape of ∇u, and of one degree less than u.

    Raises:
        TypeError: The arguments are not a `Problem` and a `Result`.
        ValueError: The result has not converged, it is that of another problem, or its mesh was
            moved after the solve.
    """
    require_solution(problem, result)
    return fields_of(problem, result)[0]


@off_tape
def reaction(problem: Problem, result: Result, marker: Markers) -> NDArray[np.float64] | float:
    """Return the force that the support or the boundary potential on `marker` exerts on the body.

    Reactions come from the scheme's own flux. So they balance the loads, and the forces of any
    terms in u, to the tolerance of the solver. The integral of the stress over a support does not.
    The call is collective.

    Args:
        problem: The problem that was solved. After a solve with `accuracy`, the problem on the
            first mesh will do.
        result: A converged result that was not loaded from a file. The reaction has the
            coefficients of its solve, whatever has been assigned to them since.
        marker: A marker of `dirichlet`, `sliding` or `boundary_potential`, or a tuple of such
            markers, whose forces are then added.

    Returns:
        An array with an entry for each component of u, or a number if u is a scalar.

    Raises:
        TypeError: The first two arguments are not a `Problem` and a `Result`.
        ValueError: No condition is given under `marker`. Or the result has not converged, was
            loaded, is that of another problem, or has a mesh that was moved after the solve. Or
            the forces are out of balance by over 0.1%, as when a small deformation is lost in
            large coordinates.
    """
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
    """Raise unless the net force on the body is small beside the loads and the reaction `force`."""
    discretisation, residual = energy.discretisation, energy.gradient(x)
    translations = [discretisation.translation(e) for e in np.eye(discretisation.space.block_size)]
    loads = sum(abs(energy.data.load).dot(abs(translation)) for translation in translations)
    net = float(np.linalg.norm([residual.dot(translation) for translation in translations]))
    if loads and net > _MOST_IMBALANCE * (gross := loads + force) + NOISE * energy.scales(x).force:
        raise ValueError(
            f"the forces of this result are out of balance by {net / gross:.1%}. Either the "
            "tolerance is too loose, or the motion is lost in the last digits of u: move the mesh "
            "near the origin, or solve for a displacement"
        )


def require_solution(problem: Problem, result: Result) -> None:
    """Raise unless the arguments are a `Problem` and a converged `Result`."""
    if not (isinstance(problem, Problem) and isinstance(result, Result)):
        hint = ": a loaded result has no problem, so state one on its mesh" * (problem is None)
        raise TypeError(f"the first two arguments must be a Problem and its Result{hint}")
    if result.status != Status.CONVERGED:
        raise ValueError(f"the result is not a solution: its status is '{result.status}'")


def nodal_forces(
    energy: Energy, x: PETSc.Vec, marker: Marker, with_loads: bool = True
) -> PETSc.Vec:
    """Return the force on each unknown from the terms of the discrete equations on `marker`.

    Its product with a translation is the reaction, because all terms between cells vanish on a
    translation. With `with_loads` it includes the boundary potential there, and the part of a
    traction that acts on the fixed components and so goes straight into the support.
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
    """Return the part of the residual at the fixed nodes that belongs to the support on `marker`.

    Only continuous elements have fixed nodes. Supports that meet in a node each get their own
    ∫ S n · v there, and share the rest equally.
    """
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
    """Return dE/dλ, the derivative of the minimal energy by the `parameter` λ.

    The energy is stationary in u, so the change of u counts only where the supports move:

        dE/dλ = ∫ ∂W/∂λ + ∂V/∂λ - ∂f/∂λ · (u - r) + Σ_supports (nodal forces) · ∂u₀/∂λ.

    Tractions and boundary potentials add terms like those of f and V. Loads work on the motion
    from the state of rest r, so a deformation has the same force as its displacement.
    """
    energy, x = solved_state(problem, result)
    statement, u = energy.problem, result.u
    rest = ufl.dot(fd.Constant(energy.problem.rest), fd.SpatialCoordinate(statement.mesh))
    rate = partial(statement.coefficients.derivative, parameter=parameter)
    quadrature, slope = energy.discretisation.functional.quadrature, 0.0
    terms: list[tuple[Place, Expr, int]] = []
    terms.append((None, statement.density(ufl.grad(u), u), quadrature.density))
    for place in {**statement.potentials, **statement.loads}:
        seen = u  # but on a support, the fixed components have their given values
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
            # The data need not be defined away from the support, where there is no force.
            np.nan_to_num(motion.array, copy=False, posinf=0.0, neginf=0.0)
            slope += nodal_forces(energy, x, marker, with_loads=False).dot(motion)
    return slope


def scales_only_loads(problem: Problem, result: Result, parameter: fd.Constant) -> bool:
    """Return whether `parameter` occurs in nothing but the load and the tractions.

    It is then itself a force, and -dE/dλ is the displacement on which that force works.
    """
    statement = solved_state(problem, result)[0].problem
    others = (statement.W, *statement.potentials.values(), *statement.held.values())
    rates = (statement.coefficients.derivative(term, parameter) for term in others)
    return all(isinstance(rate, Zero) for rate in rates)
