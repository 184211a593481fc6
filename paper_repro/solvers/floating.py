"""Problems without Dirichlet data, whose minimisers are fixed only up to a translation."""

from typing import Any

import firedrake as fd
import numpy as np

from .assembly import vector_of
from .energy import Energy

_QUADRATURE_ERROR = 1e-6


def balance_loads(energy: Energy) -> None:
    """Refuse loads that would move the body away, and drop what quadrature leaves of them."""
    allowed = _QUADRATURE_ERROR * energy.load.norm(0)
    if not allowed:
        return
    for translation, mean in _translations(energy):
        net = energy.load.dot(translation)
        if abs(net) > allowed:
            raise ValueError(
                f"nothing fixes the translations, and the loads have the net force {net:.3g}: "
                "give Dirichlet data, or loads that are in balance"
            )
        energy.load.axpy(-net, mean)
    problem = energy.functional.problem
    if problem.shape != (problem.mesh.geometric_dimension,):
        return
    for rotation in map(vector_of, energy.functional.rotations()):
        moment = energy.load.dot(rotation)
        if abs(moment) > allowed * rotation.norm(3) and _costs_nothing(energy, rotation):
            raise ValueError(
                f"nothing fixes the rotations, and the loads have the net moment {moment:.3g}: "
                "give Dirichlet data, or loads that are in balance"
            )


def remove_mean(energy: Energy, x: Any) -> None:
    for translation, mean in _translations(energy):
        x.axpy(-mean.dot(x), translation)


def _translations(energy: Energy) -> list[tuple[Any, Any]]:
    """Each unit translation, with the functional that takes the mean of its component."""
    space, pairs = energy.space, []
    for unit in np.eye(space.block_size):
        constant = fd.Constant(unit.reshape(space.value_shape))
        translation = vector_of(fd.Function(space).interpolate(constant))
        integral = vector_of(fd.assemble(fd.inner(constant, fd.TestFunction(space)) * fd.dx))
        pairs.append((translation, integral / integral.dot(translation)))
    return pairs


def _costs_nothing(energy: Energy, motion: Any) -> bool:
    """Whether the energy falls along `motion` as the work of the loads alone would make it."""
    work = abs(energy.load.dot(motion))
    forth, back = energy.value_at(motion), energy.value_at(-motion)
    curvature = forth + back - 2 * energy.value_at(0 * motion)
    stiffness = energy.value_at(abs(motion)) + energy.value_at(-abs(motion))
    return bool(abs(curvature) <= 1e-12 * max(abs(stiffness), work) < np.inf)
