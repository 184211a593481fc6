"""The forces in a minimiser: its stress, and the reactions of its supports."""

import math

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from ..assembly.assemblers import Vector
from ..assembly.energy import Energy
from ..failure import Failure
from ..method import schemes
from ..method.facets import dyad
from ..optimise.equations import RootFinder
from ..optimise.newton import Newton
from ..problem.conditions import Markers
from ..problem.problem import Problem
from ..problem.skeleton import Marker
from ..solvers.conforming import fresh_energy
from ..solvers.continuation import LAST_SMOOTHING
from ..solvers.nullspace import balance_loads
from ..solvers.workspace import workspace
from .fields import projected_stress
from .result import Result

_SAME = 1e-12  # the same computation gives the same value, but for the order of a sum
_KINK_TOLERANCE, _KINK_STEPS = 1e-14, 200


def stress(problem: Problem, result: Result) -> fd.Function:
    """DW(∇u), projected on discontinuous polynomials of one degree less than u."""
    _require_solution(problem, result)
    return projected_stress(problem, result.u)


def reaction(problem: Problem, result: Result, marker: Markers) -> NDArray[np.float64] | float:
    """The force that the supports or springs on `marker` exert on the body."""
    _require_solution(problem, result)
    skeleton = problem._skeleton
    supports = [place for place in (*problem._held, *problem._potentials) if place is not None]
    tags = list(dict.fromkeys(skeleton.tags(marker, "reaction")))
    if loose := [tag for tag in tags if tag not in supports]:
        raise ValueError(
            f"no condition is given under the marker {skeleton.title(loose[0])}, so it has no "
            f"reaction: the supports are [{', '.join(map(skeleton.title, supports))}]"
        )
    energy = _at_equilibrium(problem, result)
    try:
        nodal = [_nodal_forces(energy, tag) for tag in tags]
    finally:
        energy.set(smoothing=0.0)
    translations = map(energy.translation, np.eye(energy.space.block_size))
    forces = [sum(part.dot(translation) for part in nodal) for translation in translations]
    return np.array(forces) if problem.shape else forces[0]


def _require_solution(problem: Problem, result: Result) -> None:
    if not (isinstance(problem, Problem) and isinstance(result, Result)):
        raise TypeError("the first two arguments must be a Problem and its Result")
    if result.status != "converged":
        raise ValueError(f"the result is not a solution: its status is {result.status!r}")
    problem._unknown("the result", result.u)


def _at_equilibrium(problem: Problem, result: Result) -> Energy:
    """The energy as the solve left it."""
    state, method = result._state, result.method
    if state is None:
        raise ValueError(
            "a loaded result lacks the penalty's stiffness, on which reactions depend: "
            "take minimise(problem, result.method, initial=result.u) in its place"
        )
    energy = fresh_energy(problem, method)
    balance_loads(energy)
    if method.scheme != "conforming":
        energy.set(alpha=float(method.alpha))
        energy.use_springs(state.springs)
    x = energy.new_vector()
    x.array[:] = state.coefficients
    if not math.isclose(energy.value_at(x), state.value, rel_tol=_SAME):
        raise ValueError(
            "the result is not that of this problem as it stands: "
            "take each reaction before you change a Constant or Function of the problem"
        )
    if method.scheme != "conforming" and method.penalty == "linear":
        _leave_the_kink(problem, result, x)
    return energy


def _leave_the_kink(problem: Problem, result: Result, x: PETSc.Vec) -> None:
    """Where no jump is left, (3.4) has no derivative. Its last smoothing has one."""
    space = workspace(problem, result.method)
    energy = space.energy
    smoothing = LAST_SMOOTHING * energy.mean_gradient()
    if energy.mean_jump() >= smoothing:
        return
    system = space.system(space.prefers_iterations(), {})
    system.reset()
    energy.set(smoothing=smoothing)
    try:
        (Newton if energy.has_energy else RootFinder)(system, _KINK_STEPS).solve(x, _KINK_TOLERANCE)
    except Failure as failure:
        cause = f"the forces are undetermined at the kink of (3.4), where {failure}"
        raise ValueError(f"{cause}: use another penalty") from None
    energy.move_to(x)


def _nodal_forces(energy: Energy, marker: Marker) -> PETSc.Vec:
    """The terms on `marker`, with the sign of a force. All others vanish on a translation."""
    functional, problem = energy.functional, energy.functional.problem
    skeleton, v = problem._skeleton, fd.TestFunction(energy.space)
    terms = skeleton.terms_on(marker, energy.whole_gradient_form())
    if marker in problem.traction and marker in skeleton.partly_held:  # straight into the support
        borne = ufl.inner(problem.traction[marker], skeleton.fixed(marker, v))
        terms += skeleton.held(marker, borne, functional.quadrature.data)
    forces = -Vector(terms, energy.space)()
    if marker in energy.constraints.entries:
        forces.array[:] += _share_of_residual(energy, marker)
    return forces


def _share_of_residual(energy: Energy, marker: Marker) -> NDArray[np.float64]:
    """Supports that meet in a node each get their own S n there, and share the rest equally."""
    functional, skeleton = energy.functional, energy.functional.problem._skeleton
    S = schemes.stress(functional.density, ufl.grad(functional.u))
    v, normal = fd.TestFunction(energy.space), fd.FacetNormal(skeleton.mesh)
    rest = energy.gradient(energy.new_vector(), with_fixed=True).array.copy()
    sharers, own = np.zeros_like(rest), np.zeros_like(rest)
    for support, entries in energy.constraints.entries.items():
        flux = ufl.inner(S, dyad(skeleton.fixed(support, v), normal))
        form = skeleton.held(support, flux, functional.quadrature.boundary)
        values = Vector(form, energy.space).values().ravel()[entries]
        rest[entries] -= values
        sharers[entries] += 1
        if support == marker:
            own[entries] = values
    entries = energy.constraints.entries[marker]
    own[entries] += rest[entries] / sharers[entries]
    return own
