"""This module chooses the degrees of the quadrature rules.

A polynomial density is integrated exactly at gradients of degree q - 1. Anything else gets a rule
of moderate degree, because UFL's own estimate for a nonlinear density can be so high that the
kernel cannot be compiled.
"""

import math
from dataclasses import dataclass

import firedrake as fd
from ufl import classes
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal
from ufl.domain import extract_unique_domain

from ..fem.powers import is_natural
from ..fem.spaces import curvature_surplus, symbolic_gradient, symbolic_value
from ..problem.statement import Statement
from .settings import MOST_QUADRATURE_DEGREE, Method, degree_of

_NOT_POLYNOMIAL = (
    classes.MathFunction,
    classes.BesselFunction,
    classes.Atan2,
    classes.Abs,
    classes.Conditional,
    classes.MinValue,
    classes.MaxValue,
)

DATA_SURPLUS = 6
"""Loads and boundary values are arbitrary expressions, so their rules exceed 2q by this degree.

The value is an empirical choice.
"""

_KINK_SURPLUS = 4
"""Unless p is even, |⟦u⟧|^p has a kink, and its rule gets this many degrees more (empirical)."""

_HIGHEST_GROWTH = 8
"""The rule for a density grows with p up to here. More points cost more than they gain."""


@dataclass(frozen=True)
class Quadrature:
    """A `Quadrature` holds the degree of the rule for each kind of integral."""

    density: int
    """This degree serves W(∇u) and its derivatives."""
    jumps: int
    """This degree serves the penalty on interior facets."""
    data: int
    """This degree serves loads and tractions, which are arbitrary expressions."""

    @property
    def boundary(self) -> int:
        """This degree serves the Dirichlet facets, where jumps, stresses and data meet."""
        return max(self.jumps, self.density, self.data)


def choose_quadrature(problem: Statement, method: Method) -> Quadrature:
    """Return the rules for a method whose degree is known. docs/method.md lists them."""
    q, p = degree_of(method), problem.growth
    of_power = math.ceil(p) * q + (0 if p % 2 == 0 else _KINK_SURPLUS)
    jumps = 2 * q if method.penalty == "local" else of_power
    density = method.quadrature_degree
    if density is None:
        density = density_degree(problem, q)
        if method.penalty == "local" and method.scheme != "conforming":
            # The samples have degree q, but their part above q - 1 is as small as the jumps.
            density = max(density, min(density_degree(problem, q + 1), 2 * q + 2))
    return Quadrature(
        density, min(jumps, _highest_degree(problem)), max(2 * q + DATA_SURPLUS, density)
    )


def density_degree(problem: Statement, degree: int) -> int:
    """Return the degree of the rule for W(∇u), where u has this `degree`.

    On curved cells it integrates at least a quadratic density exactly, as the patch test needs.
    """
    surplus = curvature_surplus(problem.mesh)
    return max(_on_straight_cells(problem, degree), 2 * degree - 2 + surplus if surplus else 0)


def _on_straight_cells(problem: Statement, degree: int) -> int:
    gradient = symbolic_gradient(problem.mesh, problem.shape, degree - 1)
    u = symbolic_value(problem.mesh, problem.shape, degree)
    density = expand_derivatives(problem.density(gradient, u))
    if not varies_in_cells(density):
        return 0
    if _is_polynomial(density):
        return min(int(estimate_total_polynomial_degree(density)), _highest_degree(problem))
    return max(2 * degree + 2, math.ceil(min(problem.growth, _HIGHEST_GROWTH) * (degree - 1)))


def _highest_degree(problem: Statement) -> int:
    return MOST_QUADRATURE_DEGREE[problem.mesh.geometric_dimension]


def potential_degree(potential: Expr, quadrature: Quadrature) -> int:
    """Return the degree that is exact for a polynomial `potential`, and else that for data."""
    if _is_polynomial(potential := expand_derivatives(potential)):
        mesh = extract_unique_domain(potential)
        exact = int(estimate_total_polynomial_degree(potential)) + curvature_surplus(mesh)
        return min(exact, MOST_QUADRATURE_DEGREE[mesh.geometric_dimension])
    return quadrature.data


def varies_in_cells(expression: Expr) -> bool:
    """Return whether `expression` contains anything that is not constant in each cell."""
    return not all(
        isinstance(terminal, classes.MultiIndex | classes.Label | fd.Constant)
        or terminal.is_cellwise_constant()
        for terminal in traverse_unique_terminals(expression)
    )


def _is_polynomial(expression: Expr) -> bool:
    """Return whether `expression` is a polynomial in each cell."""
    for node in unique_pre_traversal(expression):
        if isinstance(node, classes.Division):
            suspect = node.ufl_operands[1]
        elif (
            isinstance(node, classes.Power) and not is_natural(node.ufl_operands[1])
        ) or isinstance(node, _NOT_POLYNOMIAL):
            suspect = node
        else:
            continue
        if varies_in_cells(suspect):
            return False
    return True
