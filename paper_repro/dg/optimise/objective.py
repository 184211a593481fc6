"""All that an optimiser knows of its problem. tests/support/dense.py has an example."""

from dataclasses import dataclass
from typing import Protocol, TypeVar

from firedrake.petsc import PETSc

LEAST_SHIFT = 1e-8
"""A Hessian that needs a larger shift is indefinite beyond any doubt of rounding."""


@dataclass(frozen=True)
class Scales:
    """The sizes by which a point is judged. The first three may be zero at a minimum."""

    energy: float
    force: float
    """To compare with the sum of the gradient's moduli."""
    motion: float
    """To compare with an entry of x."""
    gross_energy: float
    """The terms that cancel in the value, and so the size of its rounding."""
    gross_force: float
    """Those that cancel in the gradient."""
    work: float = 0.0
    """The part of `gross_energy` that comes from external forces."""


class Objective(Protocol):
    """A function of x. Its Hessian goes straight to a `LinearSolver`."""

    def value(self, x: PETSc.Vec) -> float:
        """+∞ outside its domain."""

    def gradient(self, x: PETSc.Vec, out: PETSc.Vec | None = None) -> PETSc.Vec: ...

    def scales(self, x: PETSc.Vec) -> Scales: ...

    def is_constant(self, x: PETSc.Vec, start: PETSc.Vec) -> bool:
        """Whether `x` is on its way from `start` to a minimum that has no scale of its own."""

    def has_hessian(self, x: PETSc.Vec) -> bool:
        """False next to a point with no second derivative, where its limits say nothing."""

    def has_run_off(self, x: PETSc.Vec) -> bool:
        """Whether `x` is on the way to -∞ at a finite distance."""

    def has_leapt(self, before: PETSc.Vec, after: PETSc.Vec) -> bool:
        """Whether a pole lies between two points of the domain."""

    def random_vector(self) -> PETSc.Vec: ...

    def soft_modes(self) -> list[PETSc.Vec]:
        """Directions whose curvature the Hessian may have lost beside a far larger one."""

    @property
    def may_be_singular(self) -> bool:
        """Of the Hessian at a minimum."""

    @property
    def has_rounded_tip(self) -> bool: ...


ObjectiveT = TypeVar("ObjectiveT", bound=Objective, contravariant=True)


class LinearSolver(Protocol[ObjectiveT]):
    """Solves (H + shift · M) d = b. The metric M is about as stiff as H, so a shift has no unit."""

    is_dear: bool
    """Whether the least that it can do for a right side costs as much as a new Hessian."""

    def update(self, objective: ObjectiveT, x: PETSc.Vec) -> None:
        """Take the Hessian at `x`."""

    def prepare(self, shift: float) -> bool:
        """Get ready to solve. False means that the shifted Hessian is not positive definite."""

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, accuracy: float, negligible: float = 0.0) -> bool:
        """False means that the solve failed, as it does on an indefinite matrix.

        An iterative solver stops at the relative `accuracy`, or once the remaining
        error is worth less than the energy `negligible`.
        """

    def precondition(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Unless `is_dear`: a definite linear map that comes near a solve."""

    def is_surely_definite(self) -> bool:
        """After a solve that succeeded: False if it has missed a negative eigenvalue."""

    def is_convex(self) -> bool:
        """True only if the Hessian is semidefinite by its construction."""

    def times_hessian(self, v: PETSc.Vec) -> PETSc.Vec:
        """H v, without the shift."""

    def metric_square(self, v: PETSc.Vec) -> float:
        """v · M v"""
