"""These protocols are all that an optimiser knows of its problem.

`assembly.energy.Energy` is the library's `Objective`, and `linear` has its `LinearSolver`s.
tests/support/dense.py implements both in a few lines of NumPy. All methods are collective.
"""

from dataclasses import dataclass
from typing import Protocol, TypeVar

from firedrake.petsc import PETSc

from ..common.rounding import HALF_THE_DIGITS

LEAST_SHIFT = HALF_THE_DIGITS
"""This shift makes a singular Hessian solvable, and hardly changes a regular one.

A Hessian that needs a larger shift is indefinite beyond any doubt of rounding.
"""


@dataclass(frozen=True)
class Scales:
    """These sizes, taken at one point, turn the relative tolerance into absolute limits.

    `convergence` gives the formulas of the first three for a discrete energy. Those three are
    zero in a uniform state.

    Attributes:
        energy: The size with which a decrease of the objective is compared.
        force: The size with which the 1-norm of the gradient is compared.
        motion: The size with which a typical entry of a step is compared.
        gross_energy: The sum of the moduli of the terms that cancel in the value. The rounding
            error of the value is proportional to it.
        gross_force: The sum of the moduli of the terms that cancel in the gradient.
        work: The part of `gross_energy` that comes from external forces.
    """

    energy: float
    force: float
    motion: float
    gross_energy: float
    gross_force: float
    work: float = 0.0


class Objective(Protocol):
    """An objective is a function to be minimised. Only the `LinearSolver` sees its Hessian."""

    def value(self, x: PETSc.Vec) -> float:
        """Return the value at `x`, or +∞ if `x` is outside the domain."""

    def gradient(self, x: PETSc.Vec, out: PETSc.Vec | None = None) -> PETSc.Vec:
        """Return the gradient at `x`, in `out` if that is given. It is zero at fixed unknowns."""

    def scales(self, x: PETSc.Vec) -> Scales:
        """Return the sizes by which convergence at `x` is judged."""

    def is_constant(self, x: PETSc.Vec, start: PETSc.Vec) -> bool:
        """Return whether `x`, coming from the initial guess `start`, has become a constant.

        The `Scales` of a constant minimiser are zero, so the usual tests could never hold there.
        """

    def has_hessian(self, x: PETSc.Vec) -> bool:
        """Return False next to a point that has no second derivative.

        A negative eigenvalue of the Hessian does not disprove a minimum there.
        """

    def is_diverging(self, x: PETSc.Vec) -> bool:
        """Return whether `x` is approaching a point at which the value tends to -∞."""

    def has_crossed_pole(self, before: PETSc.Vec, after: PETSc.Vec) -> bool:
        """Return whether a pole lies between two points at which the value is finite."""

    def random_vector(self) -> PETSc.Vec:
        """Return a new random vector that is zero at fixed unknowns, and the same at every call."""

    def soft_modes(self) -> list[PETSc.Vec]:
        """Return directions whose curvature may be lost in the rounding of the Hessian."""

    @property
    def may_be_singular(self) -> bool:
        """This is true if the Hessian may be singular at a minimum, as when a body can rotate."""

    @property
    def has_smoothed_singularity(self) -> bool:
        """This is true if a singularity of the density, as of |F|^p for p < 2, is smoothed."""


ObjectiveT = TypeVar("ObjectiveT", bound=Objective, contravariant=True)


class LinearSolver(Protocol[ObjectiveT]):
    """A linear solver solves (H + shift · M) d = b, where H is the Hessian of the objective.

    The metric M is positive definite and about as stiff as H, so a shift has no unit. The calls
    come in this order: `update` once for each Hessian, `prepare` once for each shift, and `solve`
    once for each right side.
    """

    is_expensive: bool
    """This is true if even a rough solve costs as much as a new Hessian, as with most multigrid."""

    def update(self, objective: ObjectiveT, x: PETSc.Vec) -> None:
        """Assemble the Hessian at `x`."""

    def prepare(self, shift: float) -> bool:
        """Factorise or precondition H + shift · M. Return False if it is found to be indefinite."""

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, accuracy: float, negligible: float = 0.0) -> bool:
        """Write the solution to `x`. Return False if that fails, as on an indefinite matrix.

        An iterative solver stops at the relative `accuracy`, or once the remaining
        error is worth less than the energy `negligible`.
        """

    def precondition(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Write to `x` a linear and positive definite approximation of the solution.

        This is only called if the solver is not `is_expensive`.
        """

    def is_surely_definite(self) -> bool:
        """Return False if H + shift · M has a negative eigenvalue that `prepare` has missed."""

    def is_convex(self) -> bool:
        """Return True only if H is positive semidefinite by its construction."""

    def times_hessian(self, v: PETSc.Vec) -> PETSc.Vec:
        """Return H v as a new vector, without the shift."""

    def metric_square(self, v: PETSc.Vec) -> float:
        """Return v · M v."""
