"""Minimisers that are far flatter than the start, down to those that are constant.

Newton's method neglects energies far below the start's, or it would never end at a constant.
With W = |F|^20 that would hide all gradients below a twentieth of the start's.
"""

from collections.abc import Callable

from firedrake.petsc import PETSc

from ..assembly.energy import Energy
from ..optimise.iterate import UNSTRESSED
from .continuation import State

_FLAT = 1e-6  # of the start's gradient


def is_constant(energy: Energy, x: PETSc.Vec, start_gradient: float) -> bool:
    """Whether the gradient of the minimiser `x`, and so its jumps, are only the solver's error."""
    samples = energy.samples(x)
    # Loads can ask for any gradient, however small.
    flat = 0.0 if energy.data.load.norm() else _FLAT * start_gradient
    return samples.mean_gradient() <= max(flat, samples.rounding_gradient(x))


def with_rescaled_restarts(
    energy: Energy, x: PETSc.Vec, solve: Callable[[], State], start_gradient: float
) -> State:
    """Call `solve` until it ends on the scale on which it began, or at a constant."""
    p, gradient = energy.problem.growth, energy.samples(x).mean_gradient()
    while True:
        state = solve()
        before, gradient = gradient, energy.samples(x).mean_gradient()
        if p <= 2 or gradient >= UNSTRESSED ** (1 / p) * before:
            return state
        if is_constant(energy, x, start_gradient):
            return state
