"""This module computes the integrals by which a result u is compared with its reference solution v.

The error of u is relative to what is left of v without its nearest constant or rigid motion. So
the error of a temperature is the same in kelvin as in degrees Celsius. docs/accuracy.md defines
the errors. All calls are collective.
"""

import math
from functools import partial
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from scipy.linalg import solve_sylvester
from ufl import grad, inner
from ufl.core.expr import Expr

from ..assembly.assemblers import Vector
from ..assembly.energy import Energy
from ..common.rounding import HALF_THE_DIGITS
from ..fem.kinds import Coefficient, Reals
from ..fem.mass import Mass
from ..fem.spaces import corners_by_cell, modal_space, reexpanded
from ..results.result import projected_stress
from .cells import modulus


class RigidFit:
    """This finds the constant or the rigid motion that is nearest to a solution v in L².

    It fits b + A (x - c) to the displacement m = v - `rest` x, where c is a point amid the body.
    A is zero unless v has as many components as x. Then it is a small rotation, which is a skew
    matrix, or a finite one, R - I, whichever fits better.
    """

    def __init__(self, mesh: fd.MeshGeometry, v: Expr, rest: fd.Constant) -> None:
        self._mesh = mesh
        x, dimension = fd.SpatialCoordinate(mesh), mesh.geometric_dimension
        points = corners_by_cell(mesh).reshape(-1, dimension)
        centre = mesh.comm.allreduce(points.sum(axis=0)) / mesh.comm.allreduce(len(points))
        arm, displacement = x - fd.Constant(centre), v - ufl.dot(rest, x)
        self._shift = fd.Constant(np.zeros(v.ufl_shape))
        self._turn = fd.Constant(np.zeros(rest.ufl_shape))
        self.motion = self._shift + ufl.dot(self._turn, arm)
        """The fitted motion, as an expression that `fit` keeps up to date."""
        self._can_turn = dimension > 1 and v.ufl_shape == (dimension,)
        arms = list(arm) if self._can_turn else []
        columns = [*arms, *(displacement if v.ufl_shape else [displacement]), 1]
        self._rows = len(arms) + 1
        self.moments = [row * column for row in (*arms, 1) for column in columns]
        """The expressions whose integrals `fit` needs."""

    def fit(self, by_cell: Reals) -> None:
        """Set `motion` from the integrals of the `moments` over each cell. It is collective."""
        sums = self._mesh.comm.allreduce(by_cell.sum(axis=0)).reshape(self._rows, -1)
        if not np.isfinite(sums).all():
            return
        d, means = self._rows - 1, sums[-1] / sums[-1, -1]
        shift = means[d:-1]
        if self._can_turn:
            covariances = sums[:d] - np.outer(sums[:d, -1], means)
            turn = _best_rotation(covariances[:, :d], covariances[:, d:-1].T)
            self._turn.assign(turn)
            shift = shift - turn @ means[:d]
        self._shift.assign(shift.reshape(self._shift.ufl_shape))


def _best_rotation(X: Reals, M: Reals) -> Reals:
    """Return the small or finite rotation A that minimises ∫ |m - A x|².

    Here X = ∫ x ⊗ x and M = ∫ m ⊗ x, and x and m have the mean zero. The best skew matrix solves
    A X + X A = M - Mᵀ, and the best R = I + A is the rotation in the polar decomposition of M + X.
    """
    small = solve_sylvester(X, X, M - M.T)
    left, _, right = np.linalg.svd(M + X)
    left[:, -1] *= np.linalg.det(left @ right)  # a rotation, and no reflection
    finite = left @ right - np.eye(len(X))
    return np.array(min(small, finite, key=lambda A: np.sum(A * (A @ X - 2 * M))))


class Distances(NamedTuple):
    """These are the integrals, cell by cell, from which the errors of u are computed.

    Here r is the state at rest, m is the constant or rigid motion nearest to v - r, and S is ∂W/∂F.
    A density in u adds the corresponding products of ∂W/∂u to `of_energy` and `stored`.

    Attributes:
        of_u: ∫ |u - v|²
        motion: ∫ |v - r|²
        deformed: ∫ |v - r - m|²
        of_gradient: ∫ |∇u - ∇v|²
        gradient: ∫ |∇v - ∇r|²
        of_energy: ∫ |(S(∇v) - S(∇u)) : (∇v - ∇u)|
        stored: ∫ |(S(∇v) - S(∇r)) : (∇v - ∇r)|, without the rotation of a solid
        strained: ∫ |S(∇v) - S(∇r)| + |S(∇u) - S(∇r)|
        stressed: ∫ |S(∇v)|
    """

    of_u: Reals
    motion: Reals
    deformed: Reals
    of_gradient: Reals
    gradient: Reals
    of_energy: Reals
    stored: Reals
    strained: Reals
    stressed: Reals


def integrals_by_cell(energy: Energy, u: fd.Function, v: fd.Function) -> Distances:
    """Return the integrals that compare u with v, where `energy` is the discrete energy of v."""
    make = partial(_Assembler, energy, u, v)
    assembler = energy.discretisation.cache.get(_Assembler, u.ufl_element(), make)
    found = assembler(u, v, energy.problem.rest)
    return Distances(*np.where(np.isnan(found), np.inf, found).T)  # ∇u may leave W's domain


def stress_distance(
    result: tuple[Energy, PETSc.Vec], reference: tuple[Energy, PETSc.Vec], least: float
) -> float:
    """Return ‖S_u - S_v‖ / max(‖S_v‖, `least`) in L², for the stresses of two solves.

    Each solve is given by its energy and its unknowns.
    """
    own, true = (
        projected_stress(energy.samples(x), energy.discretisation.degree)
        for energy, x in (result, reference)
    )
    space = true.function_space()
    S, given = true.dat.data_ro, reexpanded(own, space).dat.data_ro
    mass = Mass(space.mesh(), space.ufl_element().degree())
    with np.errstate(all="ignore"):
        squares = [np.vdot(each, mass.times(each)) for each in (S - given, S)]
        distance, norm = map(float, np.sqrt(space.comm.allreduce(np.array(squares))))
    return distance / max(norm, least) if math.isfinite(distance) else math.inf


class _Assembler:
    """This assembles the `Distances` for any u and v in two given spaces.

    It is cached, since its form takes longer to build than a small problem takes to solve again.
    """

    def __init__(self, energy: Energy, u: fd.Function, v: fd.Function) -> None:
        self._u, self._v = (fd.Function(given.function_space()) for given in (u, v))
        self._rest = fd.Constant(energy.problem.rest)
        self._weights = fd.Constant(np.zeros(3))
        self._rigid = RigidFit(energy.problem.mesh, self._v, self._rest)
        states = (self._u, self._v, self._rest, self._weights)
        self._vector = _vector(energy, self._rigid, *states)
        self._has_u = energy.problem.has_u_in_density

    def __call__(self, u: fd.Function, v: fd.Function, rest: Reals) -> Reals:
        self._u.dat.data[:], self._v.dat.data[:] = u.dat.data_ro, v.dat.data_ro
        self._rest.assign(rest)
        self._rigid.fit(self._vector.values()[:, len(Distances._fields) :])
        found = self._values(moved=0.0, erring=1.0)
        # A density in u may be undefined at one of the states: (1 + |F|²) / u has no value at rest,
        # and u / r has none where u is just across the axis. Such cells take v for that argument.
        for moved, erring in ((1.0, 1.0), (0.0, 0.0), (1.0, 0.0)) * self._has_u:
            if not u.comm.allreduce(int(not np.isfinite(found).all())):
                break
            is_finite = Distances(*np.isfinite(found).T)
            is_finite = is_finite._replace(strained=is_finite.stored)  # whose root may hide a NaN
            found = np.where(np.transpose(is_finite), found, self._values(moved, erring))
        # The stress of a gel is infinite at rest. The state halfway from there stands in for it.
        is_lost = ~np.isfinite(Distances(*found.T).stored)
        if u.comm.allreduce(int(is_lost.any())):
            found[is_lost] = self._values(moved=1.0, erring=1.0, strained=0.5)[is_lost]
        return found

    def _values(self, moved: float, erring: float, strained: float = 0.0) -> Reals:
        self._weights.assign([moved, erring, strained])
        return self._vector.values()[:, : len(Distances._fields)].copy()


def _vector(
    energy: Energy,
    rigid: RigidFit,
    u: fd.Function,
    v: fd.Function,
    rest: fd.Constant,
    weights: fd.Constant,
) -> Vector:
    """Return the assembler of the `Distances`, followed by the moments that `rigid` needs.

    The `weights` (moved, erring, strained) are usually (0, 1, 0). Other values move the states at
    which the density is evaluated towards v, for cells in which it is undefined:

        for the result,  F = ∇u                        and the value v + erring (u - v),
        for rest,        F = ∇r + strained (∇v - ∇r)   and the value r + moved (v - r).
    """
    problem, (moved, erring, strained) = energy.problem, (weights[k] for k in range(3))
    motion, strain = v - ufl.dot(rest, fd.SpatialCoordinate(problem.mesh)), grad(v) - rest
    states = (
        (grad(v), v),
        (grad(u), v + erring * (u - v)),
        (rest + strained * strain, v - motion + moved * motion),
    )
    S, of_u, at_rest = (problem.stress(*state) for state in states)
    by_error = by_motion = 0
    if problem.has_u_in_density:
        slope, at_u, unmoved = (problem.slope_in_u(*state) for state in states)
        by_error, by_motion = inner(slope - at_u, v - u), inner(slope - unmoved, motion)
    values = (u - v, motion, motion - rigid.motion, grad(u) - grad(v), strain)
    squares = [inner(value, value) for value in values]
    products = [
        abs(inner(S - of_u, grad(v) - grad(u)) + by_error),
        _stored(S - at_rest, strain, by_motion),
        modulus(S - at_rest) + modulus(of_u - at_rest),
        modulus(S),
    ]
    space = modal_space(problem.mesh, 0, (len(Distances._fields) + len(rigid.moments),))
    cell, dx = fd.TestFunction(space), fd.dx(problem.mesh, degree=2 * v.ufl_element().degree())
    form = sum(cell[k] * term for k, term in enumerate(squares)) * dx
    form += sum(cell[k] * term for k, term in enumerate(rigid.moments, len(Distances._fields))) * dx
    # Take the rule of the solve: at other points a nearly incompressible solid has false pressures.
    dx = energy.discretisation.functional.dx
    form += sum(cell[k] * term for k, term in enumerate(products, len(squares))) * dx
    return Vector(form, space)


def _stored(S: Expr, strain: Expr, by_motion: Coefficient) -> Expr:
    """Return |S : strain + by_motion|, without what the rotation of a solid adds to it.

    For a solid, the strain F - I is replaced by (F - F⁻ᵀ) / 2 where that gives less. The two agree
    for a small symmetric strain, but the second vanishes if F is a rotation.
    """
    plain, shape = abs(inner(S, strain) + by_motion), strain.ufl_shape
    if len(shape) < 2 or shape[0] != shape[1] or shape[0] == 1:
        return plain
    F = strain + ufl.Identity(shape[0])
    kirchhoff = S * F.T  # which is symmetric if W does not feel a rotation
    is_solid = inner(*2 * [ufl.skew(kirchhoff)]) < HALF_THE_DIGITS * inner(kirchhoff, kirchhoff)
    unturned = abs(inner(S, F - ufl.inv(F).T) / 2 + by_motion)
    return ufl.conditional(ufl.And(is_solid, ufl.det(F) > 0), ufl.min_value(plain, unturned), plain)
