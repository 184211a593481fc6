"""Integrals and suprema, for each cell of this rank."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import firedrake as fd
import numpy as np
import ufl
from FIAT import ufc_simplex
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule, make_quadrature
from numpy.typing import NDArray
from ufl.core.expr import Expr

from ..assembly.assemblers import Vector
from ..fem.kinds import Integrals
from ..fem.spaces import modal_space
from ..problem.statement import Place, Statement

Reals = NDArray[np.float64]

# Twice the L³² mean is above the value at each quadrature point with a weight of 2⁻³² or more.
_POWER, _MARGIN = 32, 2.0
_OF_CORNERS = 1e-3  # of a cell's weight: too little to matter, unless the integrand is singular
_INSIDE = 1e-9  # of the cell: more than the rounding of a mesh that fits its data


class _Rule(QuadratureRule):
    """UFL and Firedrake hash a rule by its text, which takes long to print."""

    @cached_property
    def ufl_signature(self) -> str:
        return str(super().__repr__())

    def __repr__(self) -> str:
        return self.ufl_signature


@cache
def rule_with_corners(dimension: int, degree: int, share: float = _OF_CORNERS) -> QuadratureRule:
    """The usual rule, and with this `share` of its weight a point just inside each corner.

    Those see what the others miss: a jump close to a side, or data that are singular there.
    """
    simplex = ufc_simplex(dimension)
    usual, corners = make_quadrature(simplex, degree), np.array(simplex.vertices)
    points = [*usual.point_set.points, *(corners + _INSIDE * (corners.mean(axis=0) - corners))]
    weights = [*usual.weights, *len(corners) * [share * simplex.volume() / len(corners)]]
    return _Rule(PointSet(np.array(points)), weights, ref_el=simplex)


def with_corners(form: ufl.Form, share: float = _OF_CORNERS) -> ufl.Form:
    def closed(term: ufl.Integral) -> ufl.Integral:
        dimension = term.ufl_domain().topological_dimension - (term.integral_type() != "cell")
        if not dimension:
            return term
        rule = rule_with_corners(dimension, term.metadata()["quadrature_degree"], share)
        return term.reconstruct(metadata={**term.metadata(), "quadrature_rule": rule})

    return ufl.Form([closed(term) for term in form.integrals()])


def modulus(value: Expr) -> Expr:
    return ufl.sqrt(ufl.inner(value, value))


def by_cell(mesh: fd.MeshGeometry, form: Callable[[Expr], Integrals]) -> Reals:
    """`form` gets the cell's indicator."""
    space = modal_space(mesh, 0, ())
    return Vector(form(fd.TestFunction(space)), space).values()


def integrals(problem: Statement, place: Place, term: Expr, degree: int) -> Reals:
    """Of a scalar or a vector."""
    space = modal_space(problem.mesh, 0, term.ufl_shape)
    form = problem.over(place, ufl.inner(term, fd.TestFunction(space)), degree)
    return Vector(form, space).values()


def field(mesh: fd.MeshGeometry, values: Reals) -> fd.Function:
    """The piecewise constant function."""
    function = fd.Function(modal_space(mesh, 0, values.shape[1:]))
    function.dat.data[...] = values.reshape(function.dat.data.shape)
    return function


def suprema(
    mesh: fd.MeshGeometry,
    quantities: Sequence[Expr],
    mean: Callable[[Expr], Integrals],
    sides: str = "",
) -> Reals:
    """A row for each cell, with the sum of the suprema of each quantity's modulus on its parts.

    `mean` gives the sum of the means over those parts: the cell itself, or some of its facets.
    Between two cells, the quantities are those of the facet, and count for the given `sides`.
    """
    count, power = len(quantities), fd.Constant(2.0)
    scale = fd.Function(modal_space(mesh, 0, (count + 1,)))
    cell = fd.TestFunction(scale.function_space())

    def powers(cell: Expr, scale: Expr) -> Expr:
        squares = (ufl.inner(value, value) / scale[k] ** 2 for k, value in enumerate(quantities))
        return sum((cell[k] * part ** (power / 2) for k, part in enumerate(squares)), cell[count])

    integrands = [powers(cell(side), scale(side)) for side in sides] or [powers(cell, scale)]
    sums = Vector(with_corners(sum(map(mean, integrands))), scale.function_space())
    scale.dat.data[:] = 1.0
    # Over the root mean square, the high power stays in the range of numbers.
    power.assign(2.0)
    sizes = np.sqrt(sums.values())
    scale.dat.data[:] = np.where(sizes > 0, sizes, 1.0)
    power.assign(_POWER)
    found = sums.values()
    largest = _MARGIN * sizes[:, :count] * found[:, :count] ** (1 / _POWER)
    return np.array(found[:, count:] * largest)
