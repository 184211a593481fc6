"""This module estimates how large α must be for the paper's penalties (3.4) and (3.6).

The paper only asks that α be large enough. The penalty has to outweigh the consistency term ∫ S(∇u)
: R_h(u) of (3.7). The trace inequality gives a constant T with

    ‖R_h(u)‖² ≤ T Σ_e ∫_e |⟦u⟧|² / h_e.

For W = κ |F|^p and c = T^(1-1/p), the threshold is then κ p c for (3.4), and κ (p c)² / 4 for
(3.6). For another density, κ is fitted to its stiffness. docs/method.md has the argument. Every
function here but `unit_threshold` is collective.
"""

import math

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl import grad, inner

from ..fem.evaluation import assembled, integral
from ..fem.mass import Mass
from ..fem.powers import finite_at_zero, modulus_power
from ..problem.statement import Statement
from .facets import facet_sizes
from .quadrature import density_degree
from .settings import Method, PenaltyName, degree_of

SAFETY_FACTOR = 2.0
"""An automatic α is this multiple of the estimated threshold. The margin is an empirical choice."""

_SMALL_GRADIENT = 0.25
"""In `stiffness_weight`, a gradient below this share of the typical one is small (empirical)."""

_NO_DIRECTION = 1e-9
"""A gradient below this share of a small one may be rounding, and so its direction is not used."""

_LEAST_WEIGHT = 1e-12
"""Each cell gets at least this share of the largest weight, so that no weight is zero."""


def stiffness_weight(problem: Statement, reference: fd.Function) -> fd.Function:
    """Return the piecewise constant weight for which |D²W(F)| ≈ weight · (floor² + |F|²)^((p-2)/2).

    The fit is made in each cell, at the gradient of the piecewise linear `reference`. The floor is
    a share of the typical gradient for p ≥ 2, and else zero.
    """
    mesh, p = problem.mesh, problem.growth
    dx = fd.dx(mesh, degree=density_degree(problem, 1))
    mean_square = integral(inner(grad(reference), grad(reference)) * dx) / volume(mesh)
    typical = math.sqrt(mean_square) or 1.0
    if p > 2:  # The 1 in the penalty keeps it as stiff as at this gradient, however small ∇u is.
        typical = max(math.sqrt(mean_square), volume(mesh) ** (-1 / p))
    # Below p = 2 the stiffness grows without bound as F → 0, and the penalty has to follow it.
    floor = _SMALL_GRADIENT * typical if p >= 2 else 0.0

    # D²W says nothing at F = 0, so small gradients are stretched to `least`.
    least, sign, shift = fd.Constant(0.0), fd.Constant(1.0), fd.Constant(floor)
    size = ufl.sqrt(inner(grad(reference), grad(reference)))
    shape = grad(reference).ufl_shape
    any_direction = fd.Constant(np.eye(1, math.prod(shape)).reshape(shape))
    direction = ufl.conditional(size > _NO_DIRECTION * least, grad(reference) / size, any_direction)
    F = ufl.variable(ufl.conditional(size < least, sign * least, size) * direction)
    tangent = ufl.diff(ufl.diff(problem.density(F, reference), F), F)
    fit = ufl.sqrt(inner(tangent, tangent)) / modulus_power(F, p - 2, shift)

    weight = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    means = finite_at_zero(
        fit / ufl.CellVolume(mesh) * fd.TestFunction(weight.function_space()) * dx
    )
    for probe in (_SMALL_GRADIENT * typical, typical):
        least.assign(probe)
        found = np.full_like(weight.dat.data_ro, np.inf)
        for way in (1, -1):  # One of the two signs may crush a solid.
            sign.assign(way)
            found = np.fmin(found, assembled(means).dat.data_ro)
        found = np.nan_to_num(found, posinf=0.0)
        np.maximum(weight.dat.data_ro, found, out=weight.dat.data)
    largest = maximum(weight) or 1.0
    np.maximum(weight.dat.data_ro, _LEAST_WEIGHT * largest, out=weight.dat.data)
    return weight


def trace_constant(problem: Statement, method: Method) -> float:
    """Return T in ‖R_h(u)‖² ≤ T Σ ∫ |⟦u⟧|² / h_e, from the sharp trace inequality on a simplex.

    T is q (q + d - 1) / d times the largest Σ_e θ_e h_e |e| / |K| of any cell K. Here θ_e is 1/2 on
    an interior facet and 1 on a Nitsche facet.
    """
    mesh, q = problem.mesh, degree_of(method)
    d = mesh.topological_dimension
    interior, exterior = facet_sizes(mesh, method.facet_size)
    cell = fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0)) / ufl.CellVolume(mesh)
    sums = problem.skeleton.interior(interior * ufl.avg(cell), 0)
    for marker in problem.held if method.boundary == "nitsche" else ():
        sums += problem.skeleton.held(marker, exterior * cell, 0)
    return q * (q + d - 1) / d * (maximum(assembled(sums)) or 1.0)


def stable_alpha(problem: Statement, method: Method, weight: fd.Function) -> float:
    """Return an upper estimate of the least stable α. `weight` comes from `stiffness_weight`."""
    T, p = trace_constant(problem, method), problem.growth
    # This is κ if W = κ |F|^p. At |F| = 1, D²W then has the eigenvalue κ p (p - 1) along F, and
    # κ p in all other directions.
    entries = math.prod(problem.shape) * problem.mesh.geometric_dimension
    coefficient = maximum(weight) / (p * math.sqrt((p - 1) ** 2 + entries - 1))
    assert isinstance(method.penalty, str)  # A user's own penalty has no automatic α.
    return coefficient * unit_threshold(method.penalty, p, T)


def unit_threshold(penalty: PenaltyName, p: float, T: float) -> float:
    """Return an α above which the energy of W = |F|^p is bounded below.

    `penalty` is "linear" or "quadratic", and `T` the `trace_constant`. The bound is rigorous at
    degree 1, and an estimate otherwise.
    """
    slope = p * T ** (1 - 1 / p)
    return float({"linear": slope, "quadratic": slope**2 / 4}[penalty])


def volume(mesh: fd.MeshGeometry) -> float:
    """Return the length, area or volume of the domain."""
    return float(mesh.comm.allreduce(Mass(mesh, 0).volumes.sum()))


def maximum(field: fd.Function) -> float:
    """Return the largest modulus of the coefficients of `field`, over all ranks."""
    return float(field.comm.allreduce(np.abs(field.dat.data_ro).max(initial=0.0), op=MPI.MAX))
