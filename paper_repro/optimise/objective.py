"""All that an optimiser knows of its problem. tests/test_newton.py has a small dense example."""

from typing import Protocol, TypeVar

from firedrake.petsc import PETSc

LEAST_SHIFT = 1e-8
"""A Hessian that needs no larger shift counts as positive semidefinite."""


class Objective(Protocol):
    """A function of x. Its Hessian goes straight to a `LinearSolver`."""

    def value(self, x: PETSc.Vec) -> float:
        """+∞ outside its domain."""

    def gradient(self, x: PETSc.Vec, out: PETSc.Vec | None = None) -> PETSc.Vec: ...

    def scale(self, x: PETSc.Vec) -> float:
        """The size of the value's variations near `x`."""

    def has_run_off(self, x: PETSc.Vec) -> bool:
        """Whether `x` is on the way to -∞ at a finite distance."""

    def random_vector(self) -> PETSc.Vec: ...

    def soft_modes(self) -> list[PETSc.Vec]:
        """Directions whose curvature the Hessian may have lost beside a far larger one."""

    @property
    def is_floating(self) -> bool:
        """Whether the Hessian may be singular at a minimum."""

    @property
    def has_cusp(self) -> bool:
        """Whether the Hessian may be infinite, so that Newton's step vanishes on a slope."""

    @property
    def has_inflections(self) -> bool: ...


ObjectiveT = TypeVar("ObjectiveT", bound=Objective, contravariant=True)


class LinearSolver(Protocol[ObjectiveT]):
    """Solves (H + shift · M) d = b. The metric M is about as stiff as H, so a shift has no unit."""

    is_dear: bool
    """Whether a solve costs as much as a new Hessian."""

    def update(self, objective: ObjectiveT, x: PETSc.Vec) -> None:
        """Take the Hessian at `x`."""

    def prepare(self, shift: float) -> bool:
        """Get ready to solve. False means that the shifted Hessian is not positive definite."""

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, accuracy: float, negligible: float = 0.0) -> bool:
        """False means that the solve failed, as it does on an indefinite matrix.

        An iterative solver stops at the relative `accuracy`, or once the remaining
        error is worth less than the energy `negligible`.
        """

    def is_surely_definite(self) -> bool:
        """After a solve that succeeded: False if it has missed a negative eigenvalue."""

    def times_hessian(self, v: PETSc.Vec) -> PETSc.Vec:
        """H v, without the shift."""

    def metric_square(self, v: PETSc.Vec) -> float:
        """v · M v"""
