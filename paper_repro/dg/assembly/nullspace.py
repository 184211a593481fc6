"""This module handles free bodies, which no support holds against some rigid motion.

The energy of such a body has a minimum only if the loads do no work along that motion. The
minimiser is then unique only up to the motion, and we choose the translation that gives it the mean
zero. All functions here are collective.
"""

from dataclasses import replace

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..common.petsc import sum_of_moduli
from ..common.rounding import NOISE
from ..fem.evaluation import assembled
from .assemblers import vector_of
from .energy import Energy
from .rigid_motions import Part

# Quadrature may leave this share of balanced loads as a net force, and may change the energy by
# this share under a free translation. The value is an empirical choice.
_QUADRATURE_ERROR = 1e-6
# A second difference of the energy holds the rounding of several sums over the mesh.
_ZERO_CURVATURE = 10 * NOISE
_ADVICE = "give it a support against that, or loads that are in balance"


def with_balanced_loads(energy: Energy) -> Energy:
    """Return `energy` without the small net force that quadrature leaves of balanced loads.

    Raises:
        ValueError: If the loads have a net force or moment along a free motion.
    """
    for part in energy.data.loose_parts:
        if allowed := _QUADRATURE_ERROR * sum_of_moduli(_within(part, _loads(energy))):
            energy = _without_net_force(energy, part, allowed)
            _require_no_moment(energy, part, allowed)
    return energy


def remove_means(energy: Energy, x: PETSc.Vec) -> None:
    """Shift `x` in place, so that its mean along each free translation is zero."""
    for part in energy.data.loose_parts:
        for translation, mean in free_translations(energy, part):
            shifted = x - translation * mean.dot(x)
            if not (energy.problem.has_terms_in_u and _changes_energy(energy, x, shifted)):
                shifted.copy(x)


def _changes_energy(energy: Energy, x: PETSc.Vec, shifted: PETSc.Vec) -> bool:
    """Return whether the energy differs between `x` and its translate `shifted`.

    A term in u may have a narrow well, which the search for free motions has missed.
    """
    moved, value = energy.value(shifted), energy.value(x)
    size = energy.scales(x).gross_energy + abs(value)
    return not abs(moved - value) <= _QUADRATURE_ERROR * size


def _loads(energy: Energy) -> PETSc.Vec:
    """Return the external forces, with those of the terms in u taken at one arbitrary state.

    Along a motion that a term in u leaves free, its force is the same for every u.
    """
    # At a deformation of zero, a density in u may be undefined, and a pressure has no area.
    has_u = energy.problem.has_u_in_density or energy.problem.pressure
    loads = energy.external_forces(energy.at_rest() if has_u else energy.discretisation.zero())
    np.nan_to_num(loads.array, copy=False, nan=0.0, posinf=0.0, neginf=0.0)
    return loads


def _without_net_force(energy: Energy, part: Part, allowed: float) -> Energy:
    for direction, (translation, mean) in zip(
        part.directions, free_translations(energy, part), strict=True
    ):
        net = _loads(energy).dot(translation)
        if abs(net) > allowed:
            # The message shows neither rounding nor a negative zero.
            along = ", ".join(f"{entry:.3g}" for entry in direction.round(12) + 0.0)
            way = f" along ({along})" if len(direction) > 1 else ""
            raise ValueError(
                f"nothing fixes the translations of {part.place}{way}, "
                f"and its loads have the net force {net:.3g}: {_ADVICE}"
            )
        load = energy.data.load.copy()
        load.axpy(-net, mean)
        energy = replace(energy, data=replace(energy.data, load=load))
    return energy


def _require_no_moment(energy: Energy, part: Part, allowed: float) -> None:
    for field in part.rotations:
        rotation = _within(part, energy.discretisation.interpolant(field))
        moment, reach = _loads(energy).dot(rotation), rotation.norm(PETSc.NormType.INFINITY)
        if abs(moment) > allowed * reach and _costs_nothing(energy, rotation):
            raise ValueError(
                f"nothing fixes the rotations of {part.place}, "
                f"and its loads have the net moment {moment:.3g}: {_ADVICE}"
            )


def free_translations(energy: Energy, part: Part) -> list[tuple[PETSc.Vec, PETSc.Vec]]:
    """Return a pair (t, m) for each free direction of the `part`.

    The vector t is the unit translation of the part, and m · x is the mean over the part of the
    component of x in that direction.
    """
    space, pairs = energy.discretisation.space, []
    for unit in part.directions:
        constant = fd.Constant(unit.reshape(space.value_shape))
        translation = _within(part, energy.discretisation.translation(unit))
        dx = fd.dx(degree=energy.discretisation.degree)
        integral = vector_of(assembled(fd.inner(constant, fd.TestFunction(space)) * dx))
        pairs.append((translation, _within(part, integral) / integral.dot(translation)))
    return pairs


def _within(part: Part, vector: PETSc.Vec) -> PETSc.Vec:
    """Return a copy of `vector` that is zero outside the `part`."""
    restricted = vector.copy()
    restricted.array.reshape(-1, vector.block_size)[~part.nodes] = 0.0
    return restricted


def _costs_nothing(energy: Energy, motion: PETSc.Vec) -> bool:
    """Return whether the energy is linear along `motion`, as the work of the loads alone is."""
    work = abs(_loads(energy).dot(motion))
    forth, back = energy.value(motion), energy.value(-motion)
    curvature = forth + back - 2 * energy.value(0 * motion)
    stiffness = energy.value(abs(motion)) + energy.value(-abs(motion))
    return bool(abs(curvature) <= _ZERO_CURVATURE * max(abs(stiffness), work) < np.inf)
