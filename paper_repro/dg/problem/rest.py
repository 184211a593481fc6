"""This module decides whether the unknown is a displacement or a deformation.

A displacement is at rest at u = 0, and a deformation at u = x. The energy of a solid does not
change when its deformation is rotated, and so a few values of the density show which is meant.
They also show whether its theory is linear. docs/solids.md gives the rules. All functions here are
collective.
"""

import math
from dataclasses import replace

import numpy as np
from ufl.domain import extract_domains

from ..common.rounding import HALF_THE_DIGITS
from ..fem.geometry import jacobians, outward_normals
from ..fem.kinds import Reals
from ..fem.spaces import corners_of, is_periodic
from .probes import Probe
from .skeleton import Marker, Skeleton
from .statement import Statement, Theory, Unknown

_PROBE_STRAIN = 0.05
"""The size of the steps in F. It is small enough to stay in the domain of any solid's density."""

_PROBE_TOLERANCE = 10 * HALF_THE_DIGITS
"""Two second differences of W count as equal up to this share, which allows for cancellation."""

_CRUSHED_STRETCH = 1e-12
"""This stretch stands for zero, where a density may be 0 · ∞."""

_OFF_PLANE = 1e-3
"""A plane may miss a point by this share of a wall's size, which allows for rounded coordinates."""

NO_THEORY = (
    "the density depends neither on ∇u + ∇uᵀ alone, as in linear theory, nor is it unchanged by a "
    "rotation of I + ∇u, as at finite strain. So the library does not know the deformed body, "
    "which for a density W(F₀ + ∇u) is not x + u"
)
"""This clause of a message says why `theory_of` gives None."""


def with_state_of_rest(problem: Statement) -> Statement:
    """Return `problem` with `unknown` and `can_invert` settled.

    Nothing changes unless the unknown has d components. Raises a `ValueError` if the unknown is a
    vector, and the density does not show its state of rest, or if a support would crush a solid.
    """
    dimension = problem.mesh.geometric_dimension
    if math.prod(problem.shape) != dimension:
        return problem
    if problem.has_convex_density:  # It is a power of |F|, which is least at F = 0.
        return replace(problem, unknown=problem.unknown or "displacement")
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
    if unknown == "deformation" and dimension > 1 and (is_solid or problem.known_theory):
        # This flat state has the modulus of I, so a density of |F| alone does not resist it.
        (flat,) = probe(identity[[*range(dimension - 1), 0]].T)
        if not flat <= whole or problem.known_theory:
            _require_no_collapse(problem)
    return replace(problem, unknown=unknown or "displacement", can_invert=can_invert)


def theory_of(problem: Statement) -> Theory | None:
    """Return the theory of a body's density with its present coefficients, or None if it has none.

    It is "linear" if W ignores the skew part of F. Otherwise it is "finite" for a deformation, and
    for a displacement whose density ignores a rotation of I + ∇u. The answer is not stored, because
    it can change with a `Constant`, such as the F₀ in W(F₀ + ∇u).
    """
    size = problem.mesh.geometric_dimension
    if problem.known_theory or size == 1:
        return "linear" if size == 1 else problem.known_theory
    probe, rest, (rotation, strain) = Probe(problem), problem.rest, _rotation_and_strain(size)
    offset = np.eye(size) - rest
    # A modulus may still be zero, and a law for small strains may be undefined at larger ones.
    for share, zeros_are_ones in ((1, False), (1e-2, False), (1, True)):
        steps, probe.zeros_are_ones = (share * strain, -share * strain), zeros_are_ones
        at_rest, *values = probe(
            rest,
            *(rest + step for step in steps),
            *(rest + (step + step.T) / 2 for step in steps),
            *(rotation @ (np.eye(size) + step) - offset for step in steps),
        )
        plain, symmetric, turned = np.reshape(values, (3, 2))
        with np.errstate(all="ignore"):
            tolerance = _PROBE_TOLERANCE * abs(plain - at_rest).max()
            if not 0 < tolerance < math.inf:
                continue
            if abs(symmetric - plain).max() < tolerance:
                return "linear"
            if abs(turned - plain).max() < tolerance or _is_solid(probe, offset):
                return "finite"
        break
    return "finite" if rest.any() else None


def _require_no_collapse(problem: Statement) -> None:
    """Refuse constant data for a deformation, on a support that they cannot leave in its shape."""
    skeleton = problem.skeleton
    for marker, data in problem.held.items():
        is_clamp = marker not in skeleton.partly_held
        if extract_domains(data) or skeleton.partly_held.get(marker) is not None:
            continue
        if is_clamp or not _planes_meet(skeleton, marker):
            name = f"{'dirichlet' if is_clamp else 'sliding'}[{skeleton.title(marker)}]"
            raise ValueError(
                f"{name} is constant, so it draws that whole side to one point. The unknown of "
                "this solid is a deformation, which is at rest at u = x: give the support the "
                "data x = SpatialCoordinate(mesh), plus any displacement"
            )


def _planes_meet(skeleton: Skeleton, marker: Marker) -> bool:
    """Return whether all tangent planes of the marked facets pass through one point.

    That holds for one plane, and for planes of symmetry. Constant data then only translate them.
    """
    mesh, (cells, facets) = skeleton.mesh, skeleton.sides(marker)
    size = mesh.geometric_dimension
    sides, vertices = (np.arange(size + 1) != facets[:, None]).nonzero()
    maps = jacobians(mesh, np.eye(size + 1, size, k=-1))[cells[sides], vertices]
    own = outward_normals(maps)[np.arange(len(sides)), facets[sides]]
    normals = np.concatenate(mesh.comm.allgather(own))
    points = np.concatenate(mesh.comm.allgather(corners_of(mesh)[cells[sides], vertices]))
    heights = np.sum(normals * (points - points.mean(axis=0)), axis=1)
    misses = heights - normals @ np.linalg.lstsq(normals, heights, rcond=None)[0]
    return bool(np.sqrt(np.mean(misses**2)) <= _OFF_PLANE * np.ptp(points, axis=0).max())


def _rotation_and_strain(size: int) -> tuple[Reals, Reals]:
    """Return an arbitrary rotation and strain, with no symmetry that W could share by chance."""
    rotation = np.eye(size)
    rotation[:2, :2] = [[0.6, -0.8], [0.8, 0.6]]
    strain = _PROBE_STRAIN * np.sin(np.arange(1.0, 1 + size * size) ** 2).reshape(size, size)
    return rotation, strain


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
    identity, (rotation, strain) = np.eye(size), _rotation_and_strain(size)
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
