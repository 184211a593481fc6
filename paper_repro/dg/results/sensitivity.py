"""The derivative of a minimum by a `Constant` of its problem: the force that works on that."""

from functools import partial

import firedrake as fd
import numpy as np
import ufl
from ufl.classes import Zero
from ufl.core.expr import Expr

from ..assembly.assemblers import scalar
from ..problem.problem import Problem
from ..problem.statement import Place
from .forces import nodal_forces
from .result import Result, solved_state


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
