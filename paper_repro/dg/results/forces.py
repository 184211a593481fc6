"""This module computes the forces in a minimiser.

They are its stress, the reactions and moments of its supports, and the derivative of its energy by
a parameter. docs/method.md explains the reactions. All calls are collective.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import get_args

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from ufl.algorithms import extract_coefficients
from ufl.classes import Zero
from ufl.core.expr import Expr

from ..assembly.assemblers import Vector, scalar
from ..assembly.energy import Energy
from ..common.arguments import is_finite_above, require_choice
from ..common.failure import Status
from ..common.off_tape import off_tape
from ..common.rounding import NOISE
from ..fem.intervals import value_of
from ..fem.kinds import Reals
from ..fem.spaces import is_periodic
from ..method.facets import dyad, facet_indicators
from ..method.schemes import stress_on_support
from ..method.settings import degree_of
from ..problem.conditions import Markers
from ..problem.problem import Problem
from ..problem.rest import NO_THEORY, theory_of
from ..problem.skeleton import Marker
from ..problem.statement import Place
from .result import Result, samples_of, solved_state, stress_field
from .solids import StressKind, cauchy_stress, von_mises_stress, why_undefined

# A reaction is refused if the net force on the body is above this share of the loads and the
# reaction together. It is an empirical choice, far above what a converged solve leaves.
_MOST_IMBALANCE = 1e-3


@off_tape
def stress(problem: Problem, result: Result, kind: StressKind = "piola") -> fd.Function:
    """Return the stress of a result: ∂W/∂F, or the Cauchy or the von Mises stress of a solid.

    With the "local" penalty, S = ∂W/∂F is the weighted mean over the samples of each cell, which is
    the stress that the discrete equations balance. In a nearly incompressible solid that is much
    more accurate than ∂W/∂F at `grad(result.u)`. The Cauchy stress is such a mean too. The call is
    collective.

    Args:
        problem: The problem that was solved. After a solve with `accuracy`, the problem on the
            first mesh will do. For a loaded result, state the problem anew on the result's mesh.
            If it does not give the stored energy again, the stress is taken at `grad(result.u)`.
        result: A converged result. The stress has the coefficients of its solve, whatever has
            been assigned to them since.
        kind: "piola" for S, which at finite strain is the first Piola-Kirchhoff stress. "cauchy"
            for the force per deformed area, σ = S Fᵀ / det F with the deformation gradient F, which
            in linear theory is S itself. "von_mises" for the scalar (3/2)^(1/2) |dev σ|.

    Returns:
        A discontinuous `Function`. The tensors have one degree less than u, and the von Mises
        stress has the degree of u. S has the shape of ∇u. The Cauchy stress is 3 × 3, also for
        `linear_elasticity` and `neo_hookean` in 2D. For a density of your own in 2D it is 2 × 2,
        and assumes that the thickness of the body does not change.

    Raises:
        TypeError: The arguments are not a `Problem` and a `Result`.
        ValueError: The result has not converged, it is that of another problem, or its mesh was
            moved after the solve. Or the problem does not determine this `kind`: it is no solid,
            its density is neither of linear theory nor of finite strain, or it has a density of
            your own in 2D, which has no stress out of the plane.
    """
    require_solution(problem, result)
    require_choice("kind", kind, get_args(StressKind))
    (energy, samples), degree = samples_of(problem, result), degree_of(result.method)
    if cause := why_undefined(energy.problem, kind):
        raise ValueError(f"this problem has no stress of the kind {kind!r}: {cause}")
    if kind == "piola":
        return stress_field(samples, degree)
    cauchy = cauchy_stress(energy.problem, samples, degree)
    return cauchy if kind == "cauchy" else von_mises_stress(cauchy)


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
        ValueError: `marker` has no support or boundary potential. Or the result has not converged,
            was loaded, is that of another problem, or has a mesh that was moved after the solve.
            Or the forces are out of balance by over 0.1%, as when a small deformation is lost in
            large coordinates.
    """
    energy, x, tags = _supported_state(problem, result, marker, "reaction")
    forces = _net_force(energy, x, [nodal_forces(energy, x, tag) for tag in tags])
    return np.array(forces) if energy.problem.shape else forces[0]


@off_tape
def moment(
    problem: Problem, result: Result, marker: Markers, about: Sequence[float] = (0, 0, 0)
) -> NDArray[np.float64] | float:
    """Return the moment that the support or the boundary potential on `marker` exerts on the body.

    It is ∫ (y - `about`) × t over the marked facets, where t is the scheme's own flux, as in
    `reaction`. At finite strain y is the deformed position, and in linear theory the undeformed
    one. The moments of all supports balance those of the loads to the tolerance of the solver. That
    needs a density that does not resist a rotation, and at finite strain a scheme with an energy.
    The call is collective.

    Args:
        problem: The problem that was solved, as for `reaction`.
        result: A converged result that was not loaded from a file.
        marker: A marker of `dirichlet`, `sliding` or `boundary_potential`, or a tuple of such
            markers, whose moments are then added.
        about: The point in space about which the moment is taken. In 2D it needs only two
            coordinates, and a third has no effect.

    Returns:
        An array of three components in 3D. In 2D it is a number, which is positive for a moment
        that turns anticlockwise.

    Raises:
        TypeError: The first two arguments are not a `Problem` and a `Result`.
        ValueError: The problem is no body in 2D or 3D, its mesh is periodic, its density is
            neither of linear theory nor of finite strain, or `about` is no point. Or `reaction`
            would refuse these arguments.
    """
    energy, x, tags = _supported_state(problem, result, marker, "moment")
    statement, mesh = energy.problem, energy.problem.mesh
    dimension = mesh.geometric_dimension
    if dimension == 1 or statement.shape != (dimension,):
        raise ValueError("only a body in 2D or 3D, with a vector u, has a moment")
    if is_periodic(mesh):
        raise ValueError("a periodic body has no moment, since its points have no single position")
    if (theory := theory_of(statement)) is None:
        raise ValueError(f"the arms of this moment are unknown: {NO_THEORY}")
    is_point = np.shape(about) in ((dimension,), (3,))
    if not (is_point and all(is_finite_above(part, -math.inf) for part in about)):
        raise ValueError(f"about must be a point of {dimension} finite numbers, not {about!r:.40}")
    nodal = [nodal_forces(energy, x, tag) for tag in tags]
    _net_force(energy, x, nodal)
    position = fd.SpatialCoordinate(mesh)
    if theory == "finite":
        u = energy.discretisation.function(x)
        position = u if statement.rest.any() else position + u
    arm, moments = position - fd.Constant(about[:dimension]), []
    for axis in np.eye(3)[0 if dimension == 3 else 2 :]:
        spin = np.cross(np.eye(3), axis)[:dimension, :dimension]
        rotation = energy.discretisation.interpolant(fd.Constant(spin) * arm)
        moments.append(sum(part.dot(rotation) for part in nodal))
        if theory == "finite":
            moments[-1] += sum(_moment_across_gap(energy, x, tag, spin) for tag in tags)
        if pressure := energy.pressure(x):
            moments[-1] += sum(pressure.moment_across_gap(tag, spin) for tag in tags)
    return np.array(moments) if dimension == 3 else moments[0]


def _moment_across_gap(energy: Energy, x: PETSc.Vec, marker: Marker, spin: Reals) -> float:
    """Return the part of a support's moment that its liftings leave in the terms of the cells.

    The body misses its support by a small gap g, whose lifting is paired with a field T in the
    discrete equations. The terms of the cells would vanish on the rotation `spin` if g turned with
    the body. So they hold the moment -∫ T n · (`spin` g), which belongs to the support.
    """
    functional, problem = energy.discretisation.functional, energy.problem
    skeleton, sampling, shape = problem.skeleton, functional.sampling, problem.F.ufl_shape
    terms = skeleton.terms_on(marker, energy.gradient_form(x, with_potentials=False))
    data = {each for term in problem.terms for each in extract_coefficients(term)}
    T = ufl.zero(*shape)
    for field in terms.coefficients() if isinstance(terms, ufl.Form) else ():
        if sampling and field.ufl_shape[1:] == shape and field not in data:
            # This field holds the weighted stresses of the samples.
            on = ufl.as_vector(facet_indicators(problem.mesh))
            shares = fd.Constant(sampling.shares()) * on
            T += sum(share * field[k, ...] for k, share in enumerate(shares))
        elif field.ufl_shape == shape and field not in data:
            T -= field  # This is the derivative of a scheme's own terms by their lifting.
    if isinstance(T, Zero):
        return 0.0
    gap = skeleton.fixed(marker, functional.u - functional.dirichlet[marker])
    flux = ufl.inner(T, dyad(fd.Constant(spin) * gap, fd.FacetNormal(problem.mesh)))
    return -scalar(skeleton.held(marker, flux, functional.quadrature.boundary))()


def _supported_state(
    problem: Problem, result: Result, marker: Markers, name: str
) -> tuple[Energy, PETSc.Vec, list[Marker]]:
    """Return the energy and the unknowns of the solve, and the supports that `marker` stands for.

    `name` is the word for the force that is wanted, in the message of a refusal.
    """
    require_solution(problem, result)
    energy, x = solved_state(problem, result)
    statement, skeleton = energy.problem, energy.problem.skeleton
    supports = [place for place in (*statement.held, *statement.potentials) if place is not None]
    tags = list(dict.fromkeys(skeleton.tags(marker, name)))
    if loose := [tag for tag in tags if tag not in supports]:
        given = "only a load" if loose[0] in statement.traction else "no condition"
        raise ValueError(
            f"{given} is given under the marker {skeleton.title(loose[0])}, so it has no "
            f"{name}: the supports are [{', '.join(map(skeleton.title, supports))}]"
        )
    if x is None:
        raise ValueError(
            f"a loaded result lacks the data of its solve, on which {name}s depend: "
            "take minimise(problem, result.method, initial=result.u) in its place"
        )
    return energy, x, tags


def _net_force(energy: Energy, x: PETSc.Vec, nodal: list[PETSc.Vec]) -> list[float]:
    """Return the components of the sum of the `nodal` forces, or raise if `x` is out of balance."""
    discretisation = energy.discretisation
    translations = map(discretisation.translation, np.eye(discretisation.space.block_size))
    forces = [sum(part.dot(translation) for part in nodal) for translation in translations]
    _require_balance(energy, x, float(np.linalg.norm(forces)))
    return forces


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
    if pressure := energy.pressure(x):
        forces += pressure.forces_on_rim(marker)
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
    from the state of rest r, so a deformation has the same force as its displacement. A pressure
    adds ∂p/∂λ times the volume that its surface has swept outwards. The force of the fluid on a
    moving wall is not counted.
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
    if loading := energy.data.loading:
        # The energy of a pressure is linear in p, and is measured from the state of rest as it is.
        rates = np.array([value_of(rate(p)) for p in statement.pressure.values()])
        rated = replace(
            energy, data=replace(energy.data, loading=replace(loading, pressures=rates))
        )
        slope += pressure.value() if (pressure := rated.pressure(x)) else 0.0
        outwards = ufl.dot(rest, fd.FacetNormal(statement.mesh))
        terms += [(at, p * outwards, quadrature.data) for at, p in statement.pressure.items()]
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
    """Return whether `parameter` occurs in nothing but the load, the tractions and the pressures.

    It is then itself a force, and -dE/dλ is the displacement on which that force works.
    """
    statement = solved_state(problem, result)[0].problem
    others = (statement.W, *statement.potentials.values(), *statement.held.values())
    rates = (statement.coefficients.derivative(term, parameter) for term in others)
    return all(isinstance(rate, Zero) for rate in rates)
