"""This objective and this linear solver, in NumPy, are all that Newton's method needs."""

import numpy as np
from firedrake.petsc import PETSc

from paper_repro.dg.optimise.newton import Newton, Settings
from paper_repro.dg.optimise.objective import Scales


def vector(entries):
    return PETSc.Vec().createWithArray(np.array(entries, dtype=float), comm=PETSc.COMM_SELF)


class Dense:
    """This `Objective` is given by three functions of an array.

    Its scales are zero, so a solve ends only where the step is rounding, or x has become zero.
    """

    may_be_singular = has_smoothed_singularity = False

    def __init__(self, value, gradient, hessian):
        self._value, self._gradient, self.hessian = value, gradient, hessian

    def value(self, x):
        with np.errstate(all="ignore"):
            value = self._value(x.array_r)
        return float(value) if np.isfinite(value) else np.inf

    def gradient(self, x, out=None):
        self._size, found = x.size, vector(self._gradient(x.array_r))
        return found if out is None else found.copy(out)

    def scales(self, x):
        return Scales(0.0, 0.0, 0.0, 0.0, 0.0)

    def is_constant(self, x, start):
        return x.norm() <= 1e-6 * start.norm()

    def has_hessian(self, x):
        return True

    def has_crossed_pole(self, before, after):
        return False

    def is_diverging(self, x):
        return False

    def random_vector(self):
        return vector(np.random.default_rng(0).standard_normal(self._size))

    def soft_modes(self):
        return []


class Cholesky:
    """This `LinearSolver` is dense, and its metric is a multiple of the identity."""

    is_expensive = False

    def update(self, objective, x):
        self._hessian = np.atleast_2d(objective.hessian(x.array_r))
        self._stiffness = np.abs(self._hessian.diagonal()).mean() or 1.0

    def prepare(self, shift):
        self._shifted = self._hessian + shift * self._stiffness * np.eye(len(self._hessian))
        return np.linalg.eigvalsh(self._shifted)[0] > 0

    def solve(self, b, x, accuracy, negligible=0.0):
        x.array[:] = np.linalg.solve(self._shifted, b.array_r)
        return True

    def precondition(self, b, x):
        self.solve(b, x, 0.0)

    def is_surely_definite(self):
        return True

    def is_convex(self):
        return False

    def times_hessian(self, v):
        return vector(self._hessian @ v.array_r)

    def metric_square(self, v):
        return self._stiffness * v.dot(v)


def minimiser(objective, start, **settings):
    """Return the local minimiser that Newton's method reaches from the initial guess `start`."""
    x = vector(start)
    Newton(Cholesky(), Settings(**settings)).solve(objective, x, 1e-12)
    return x.array
