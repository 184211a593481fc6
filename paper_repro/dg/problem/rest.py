"""This module decides whether the unknown is a displacement or a deformation.

A displacement is at rest at u = 0, and a deformation at u = x. The energy of a solid does not
change when its deformation is rotated, and so a few values of the density show which is meant.
docs/solids.md gives the rules. All functions here are collective.
"""

import math
from dataclasses import replace

import numpy as np

from ..common.rounding import HALF_THE_DIGITS
from ..fem.kinds import Reals
from ..fem.spaces import is_periodic
from .probes import Probe
from .statement import Statement, Unknown

_PROBE_STRAIN = 0.05
"""The size of the steps in F. It is small enough to stay in the domain of any solid's density."""

_PROBE_TOLERANCE = 10 * HALF_THE_DIGITS
"""Two second differences of W count as equal up to this share, which allows for cancellation."""

_CRUSHED_STRETCH = 1e-12
"""This stretch stands for zero, where a density may be 0 · ∞."""


def with_state_of_rest(problem: Statement) -> Statement:
    """Return `problem` with `unknown`, `can_invert` and `has_finite_strain` settled.

    Nothing changes unless the unknown has d components. Raises a `ValueError` if the unknown is a
    vector, and the density does not show its state of rest.
    """
    dimension = problem.mesh.geometric_dimension
    if math.prod(problem.shape) != dimension:
        return problem
    if problem.has_convex_density:  # It is a power of |F|, which is least at F = 0.
        is_finite = dimension > 1 and problem.unknown == "deformation"
        return replace(
            problem, unknown=problem.unknown or "displacement", has_finite_strain=is_finite
        )
    probe, identity = Probe(problem), np.eye(dimension)
    unknown = problem.unknown or (
        "displacement" if is_periodic(problem.mesh) else _guess(probe, identity)
    )
    if not unknown:
        probe.zeros_are_ones = True
        unknown = _guess(probe, identity)
    if not unknown and problem.shape:
        raise ValueError(
            "the density does not show whether the body is at rest at u = 0 or at u = x: say so "
            "with unknown='displacement' or unknown='deformation'"
        )
    offset = identity * (unknown != "deformation")
    mirrored = np.diag([-1.0, *identity.diagonal()[1:]]) - offset
    crushed, flipped, whole = probe(
        _CRUSHED_STRETCH * identity - offset, mirrored, identity - offset
    )
    # A bar has no rotation. It is a solid if the user says so, and W ignores a reflection.
    is_bar = dimension == 1 and problem.unknown is not None and flipped == whole < crushed
    is_solid = _is_solid(probe, offset)
    can_invert = (is_bar or is_solid) and math.isfinite(flipped)
    problem = replace(problem, unknown=unknown or "displacement", can_invert=can_invert)
    return replace(problem, has_finite_strain=is_solid or _has_finite_strain(probe, offset))


def _has_finite_strain(probe: Probe, offset: Reals) -> bool:
    """Return whether a density that did not prove to be a solid's is one of finite strain.

    A solid's moduli may still be zero. And any density for a deformation counts, unless it ignores
    the skew part of F, as linear elasticity does.
    """
    probe.zeros_are_ones = True
    if offset.any() or len(offset) == 1:
        return _is_solid(probe, offset)
    identity, shear = np.eye(len(offset)), _PROBE_STRAIN * np.eye(len(offset), k=1)
    at_rest, sheared, turned = probe(identity, identity + shear, identity + shear.T * 2 - shear)
    return not abs(turned - sheared) < _PROBE_TOLERANCE * abs(sheared - at_rest)


def _guess(probe: Probe, identity: Reals) -> Unknown | None:
    """Return the kind of unknown that the density suggests, or None if it suggests neither.

    A density that is not a solid's is compared at the gradients 0, I / 2, I and 2 I.
    """
    if _is_solid(probe, identity):
        return "displacement"
    if _is_solid(probe, 0 * identity):
        return "deformation"
    stretches = (_CRUSHED_STRETCH, 0.5, 1.0, 2.0)
    values = np.nan_to_num(probe(*(t * identity for t in stretches)), nan=np.inf, posinf=np.inf)
    at_zero, halfway, at_identity, beyond = map(float, values)
    if math.isfinite(at_zero) and at_zero == halfway == at_identity:  # W ignores a change of size.
        return "displacement" if probe.zeros_are_ones else None
    if at_zero == at_identity or halfway < min(at_zero, at_identity):
        return None
    if abs(at_zero - at_identity) < _PROBE_TOLERANCE * abs(at_zero - halfway) < math.inf:
        return None  # W has two wells of equal depth.
    if at_zero < at_identity:
        return "displacement"
    return "deformation" if at_identity <= beyond or not math.isfinite(at_zero) else None


def _is_solid(probe: Probe, offset: Reals) -> bool:
    """Return whether W ignores a rotation of F + `offset`, and resists being crushed to a point.

    The test uses second differences, which no constant or linear term in W changes.
    """
    size = len(offset)
    if size == 1:
        return False
    identity, rotation = np.eye(size), np.eye(size)
    # The rotation and the strain are arbitrary, but have no symmetry that W could share by chance.
    rotation[:2, :2] = [[0.6, -0.8], [0.8, 0.6]]
    strain = _PROBE_STRAIN * np.sin(np.arange(1.0, 1 + size * size) ** 2).reshape(size, size)
    pairs = [
        (identity, strain),
        (rotation, rotation @ strain),
        (_CRUSHED_STRETCH * identity, strain),
    ]
    states = [F + sign * step - offset for F, step in pairs for sign in (1, -1, 0)]
    *values, thin = probe(*states, _PROBE_STRAIN * identity - offset)
    with np.errstate(all="ignore"):
        at_rest, turned, crushed = np.reshape(values, (3, 3)) @ [1, 1, -2]
    # A quadratic density has the same stiffness about any point, and so says nothing of the rest.
    is_quadratic = abs(crushed - at_rest) < _PROBE_TOLERANCE * abs(at_rest)
    resists = not values[-1] <= min(thin, values[2])
    return bool(
        abs(at_rest - turned) < _PROBE_TOLERANCE * abs(at_rest) and resists and not is_quadratic
    )
