"""This module computes integrals and suprema cell by cell.

The arrays have a row for each cell that this rank owns. Every call that assembles is collective.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import firedrake as fd
import numpy as np
import ufl
from FIAT import ufc_simplex
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule, make_quadrature
from ufl.core.expr import Expr

from ..assembly.assemblers import Vector
from ..common.rounding import GEOMETRY
from ..fem.kinds import Integrals, Reals
from ..fem.spaces import modal_space
from ..problem.statement import Place, Statement

# The mean of this power stands for a supremum.
_SUPREMUM_POWER = 32
# Twice the L³² mean is above the value at each quadrature point with a weight of 2⁻³² or more.
_SUPREMUM_FACTOR = 2.0
# The corners of a cell together get this share of its weight. That is too little to matter, unless
# the integrand is singular there.
_CORNER_WEIGHT = 1e-3


class _Rule(QuadratureRule):
    """This rule caches its text, by which UFL and Firedrake hash it, and which is slow to print."""

    @cached_property
    def ufl_signature(self) -> str:
        return str(super().__repr__())

    def __repr__(self) -> str:
        return self.ufl_signature


@cache
def rule_with_corners(dimension: int, degree: int) -> QuadratureRule:
    """Return the usual quadrature rule on a simplex, followed by a point just inside each corner.

    Those points see what the others miss: a jump close to a side, or data that are singular there.
    They lie inside by the rounding of coordinates, so that on a mesh that fits its data they do not
    see the material of a neighbour.
    """
    simplex = ufc_simplex(dimension)
    usual, corners = make_quadrature(simplex, degree), np.array(simplex.vertices)
    points = [*usual.point_set.points, *(corners + GEOMETRY * (corners.mean(axis=0) - corners))]
    weights = [*usual.weights, *len(corners) * [_CORNER_WEIGHT * simplex.volume() / len(corners)]]
    return _Rule(PointSet(np.array(points)), weights, ref_el=simplex)


def with_corners(form: ufl.Form) -> ufl.Form:
    """Return the form with `rule_with_corners` in each integral, at that integral's degree."""

    def closed(term: ufl.Integral) -> ufl.Integral:
        dimension = term.ufl_domain().topological_dimension - (term.integral_type() != "cell")
        if not dimension:
            return term
        rule = rule_with_corners(dimension, term.metadata()["quadrature_degree"])
        return term.reconstruct(metadata={**term.metadata(), "quadrature_rule": rule})

    return ufl.Form([closed(term) for term in form.integrals()])


def modulus(value: Expr) -> Expr:
    return ufl.sqrt(ufl.inner(value, value))


def by_cell(mesh: fd.MeshGeometry, form: Callable[[Expr], Integrals]) -> Reals:
    """Return the value of `form` for each cell. Its argument is the cell's indicator function."""
    space = modal_space(mesh, 0, ())
    return Vector(form(fd.TestFunction(space)), space).values()


def integrals(problem: Statement, place: Place, term: Expr, degree: int) -> Reals:
    """Return the integral of a scalar or a vector over each cell, or over its facets at `place`."""
    space = modal_space(problem.mesh, 0, term.ufl_shape)
    form = problem.over(place, ufl.inner(term, fd.TestFunction(space)), degree)
    return Vector(form, space).values()


def field(mesh: fd.MeshGeometry, values: Reals) -> fd.Function:
    """Return the piecewise constant function that has a row of `values` in each cell."""
    function = fd.Function(modal_space(mesh, 0, values.shape[1:]))
    function.dat.data[...] = values.reshape(function.dat.data.shape)
    return function


def suprema(
    mesh: fd.MeshGeometry,
    quantities: Sequence[Expr],
    mean: Callable[[Expr], Integrals],
    sides: str = "",
) -> Reals:
    """Estimate from above the sum, over the parts of each cell, of the supremum of each |quantity|.

    The parts are the cell itself, or some of its facets. For a cell with n parts, the estimate is
    2 n (Σ_parts mean |q|³²)^(1/32).

    Args:
        mesh: The mesh.
        quantities: The expressions q, of any shape.
        mean: A function from an integrand to the form that sums its means over the parts.
        sides: For interior facets, the sides for which the quantities count, such as "+-".

    Returns:
        An array with the shape (cells, quantities).
    """
    count, power = len(quantities), fd.Constant(2.0)
    scale = fd.Function(modal_space(mesh, 0, (count + 1,)))
    cell = fd.TestFunction(scale.function_space())

    def powers(cell: Expr, scale: Expr) -> Expr:
        # The last component has the integrand 1, and so counts the parts.
        squares = (ufl.inner(value, value) / scale[k] ** 2 for k, value in enumerate(quantities))
        return sum((cell[k] * part ** (power / 2) for k, part in enumerate(squares)), cell[count])

    integrands = [powers(cell(side), scale(side)) for side in sides] or [powers(cell, scale)]
    sums = Vector(with_corners(sum(map(mean, integrands))), scale.function_space())
    scale.dat.data[:] = 1.0
    # Divide by the root mean square first, so that the high power does not overflow.
    power.assign(2.0)
    sizes = np.sqrt(sums.values())
    scale.dat.data[:] = np.where(sizes > 0, sizes, 1.0)
    power.assign(_SUPREMUM_POWER)
    found = sums.values()
    largest = _SUPREMUM_FACTOR * sizes[:, :count] * found[:, :count] ** (1 / _SUPREMUM_POWER)
    return np.array(found[:, count:] * largest)
