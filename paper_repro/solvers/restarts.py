"""Minimisers that are far flatter than the start, for p > 2.

Newton's method neglects energies far below the start's, or it would never end at a constant.
With W = |F|^20 that would hide all gradients below a twentieth of the start's.
"""

from collections.abc import Callable

from firedrake.petsc import PETSc

from ..assembly.energy import Energy
from ..optimise.iterate import UNSTRESSED

FLAT = 1e-6
"""A function counts as constant below this share of the start's gradient."""


def follow_down(energy: Energy, x: PETSc.Vec, solve: Callable[[], None], flat: float) -> bool:
    """Call `solve` until it ends on the scale on which it began, or the gradient is `flat`.

    Returns whether the minimiser is a constant, whose gradient is only the solver's error.
    """
    sampled, p = energy.sampled, energy.functional.problem.growth
    assert sampled is not None
    energy.move_to(x)
    gradient = sampled.mean_gradient()
    # Loads can ask for any gradient, however small.
    flat = 0.0 if energy.load.norm() else max(flat, FLAT * gradient)
    while True:
        solve()
        energy.move_to(x)
        before, gradient = gradient, sampled.mean_gradient()
        is_constant = gradient <= max(flat, sampled.rounding_gradient(x))
        if p <= 2 or is_constant or gradient >= UNSTRESSED ** (1 / p) * before:
            return is_constant
