"""Whether the unknown is a displacement, at rest at u = 0, or a deformation, at rest at u = x."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..fem.spaces import is_periodic
from ..problem.coefficients import Values
from ..problem.statement import Statement
from .discretisation import CONFORMING, discretisation_of
from .parameters import Parameters

Matrix = NDArray[np.float64]

_STRAIN = 0.05  # of the probes: inside the domain of any solid
_SAME = 1e-7  # half the digits of a second difference


def gradient_at_rest(problem: Statement, values: Values) -> Matrix:
    dimension = problem.mesh.geometric_dimension
    zero = np.zeros((*problem.shape, dimension))
    can_be = math.prod(problem.shape) == dimension and not is_periodic(problem.mesh)
    if not can_be or problem.unknown == "displacement":
        return zero
    identity = np.eye(dimension).reshape(zero.shape)
    if problem.unknown == "deformation":
        return identity
    kept = problem.kept.get("rest")
    if not (isinstance(kept, tuple) and kept[0] is values):
        continuous = discretisation_of(problem, CONFORMING)
        # A solid has a value at u = x in either reading, and at u = 0 only in one.
        u = continuous.identity() if problem.has_u_in_density else continuous.zero()
        continuous.kernels.bind(values, zero, Parameters(), u)
        is_deformation = _is_deformation(continuous.kernels.samples().value_at, identity)
        kept = problem.kept["rest"] = (values, is_deformation)
    return identity if kept[1] else zero


def _is_deformation(stored: Callable[[Matrix], float], identity: Matrix) -> bool:
    """A solid does not feel a rotation of its deformation. Other densities rest where lowest."""
    at_identity, at_zero = stored(identity), stored(0 * identity)
    is_lower = math.isfinite(at_identity) and not at_zero <= at_identity
    if len(identity) == 1:
        return is_lower
    if is_lower:
        return not _is_frame_indifferent(lambda F: stored(F - identity), identity)
    # But |F|^p does not feel one either, and has its least energy at u = 0.
    is_crushed_at_zero = not at_zero <= stored(_STRAIN * identity)
    return is_crushed_at_zero and _is_frame_indifferent(stored, identity)


def _is_frame_indifferent(stored: Callable[[Matrix], float], identity: Matrix) -> bool:
    """By second differences, which no constant or linear term changes."""
    size = len(identity)
    strain = _STRAIN * np.sin(np.arange(1.0, 1 + size * size) ** 2).reshape(size, size)
    rotation = identity.copy()
    rotation[:2, :2] = [[0.6, -0.8], [0.8, 0.6]]

    def stiffness(Q: Matrix) -> float:
        return stored(Q + Q @ strain) + stored(Q - Q @ strain) - 2 * stored(Q)

    first, second = stiffness(identity), stiffness(rotation)
    return abs(first - second) < _SAME * abs(first) and not _is_quadratic(stored, strain, first)


def _is_quadratic(stored: Callable[[Matrix], float], strain: Matrix, stiffness: float) -> bool:
    """Then it has the same stiffness about any point, and so says nothing of the rest."""
    about_zero = stored(strain) + stored(-strain) - 2 * stored(0 * strain)
    return abs(about_zero - stiffness) < _SAME * abs(stiffness)
