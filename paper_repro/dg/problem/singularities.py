"""This module smooths terms whose second derivative is infinite somewhere, as |F|^1.5 and u ln u.

Newton's method needs a finite Hessian. So a solver begins with smoothed terms, and then lowers the
smoothing. At a smoothing of zero, each term has its original value.
"""

import math

import firedrake as fd
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction
from ufl.corealg.traversal import unique_pre_traversal

from ..fem.powers import is_natural


def rounded_off(density: Expr, gradient: ufl.Coefficient, radius: Expr) -> Expr:
    """Return `density` with each root and modulus of a function of `gradient` smoothed.

    For example, |F|^p becomes (|F|² + radius²)^(p/2).
    """
    return map_expr_dag(_RoundRoots(gradient, radius), density)


def with_soft_logarithms(potential: Expr, u: ufl.Coefficient, floor: fd.Constant) -> Expr:
    """Return `potential` with each logarithm in u continued by its Taylor parabola below `floor`.

    A `floor` of zero changes no value. If there is no such logarithm, `potential` itself is
    returned.
    """
    return map_expr_dag(_SoftenLogarithms(u, floor), potential)


def any_direction(shape: tuple[int, ...]) -> fd.Constant:
    """Return a tensor of norm 1 with unequal entries, which lies in no special subspace.

    In particular its trace, its deviator and its symmetric part do not vanish.
    """
    direction = np.sqrt(1.0 + np.arange(math.prod(shape))).reshape(shape)
    return fd.Constant(direction / np.linalg.norm(direction))


def _has_pole(expression: Expr, gradient: ufl.Coefficient) -> bool:
    """Return whether `expression` has `gradient` in a denominator or in a logarithm."""
    for node in unique_pre_traversal(expression):
        if isinstance(node, classes.Division):
            argument = node.ufl_operands[1]
        elif isinstance(node, classes.Ln) or (
            isinstance(node, classes.Power) and _is_negative(node.ufl_operands[1])
        ):
            argument = node.ufl_operands[0]
        else:
            continue
        if gradient in extract_coefficients(argument):
            return True
    return False


def _is_negative(exponent: Expr) -> bool:
    return isinstance(exponent, classes.ScalarValue) and float(exponent) < 0


class _SoftenLogarithms(MultiFunction):
    expr = MultiFunction.reuse_if_untouched

    def __init__(self, u: ufl.Coefficient, floor: fd.Constant) -> None:
        super().__init__()
        self._u, self._floor = u, floor

    def ln(self, node: Expr, argument: Expr) -> Expr:
        if self._u not in extract_coefficients(argument):
            return node
        floor, excess = self._floor, argument / self._floor - 1
        is_below = ufl.And(floor > 0, argument < floor)
        return ufl.conditional(is_below, ufl.ln(floor) + excess - excess**2 / 2, ufl.ln(argument))


class _RoundRoots(MultiFunction):
    """This visitor adds a positive amount to the argument of each root that can vanish.

    The amount is the argument's own change over a gradient of the size `radius`. So it has the
    right units, whatever coefficients or norm the user wrote.
    """

    expr = MultiFunction.reuse_if_untouched

    def __init__(self, gradient: ufl.Coefficient, radius: Expr) -> None:
        super().__init__()
        self._gradient, shape = gradient, gradient.ufl_shape
        self._probe = radius * any_direction(shape)
        self._zero = fd.Constant(np.zeros(shape))

    def power(self, node: Expr, base: Expr, exponent: Expr) -> Expr:
        if is_natural(exponent) or _is_negative(exponent) or not self._can_vanish(base):
            return self.expr(node, base, exponent)
        return self._raised(base) ** exponent

    def sqrt(self, node: Expr, base: Expr) -> Expr:
        return ufl.sqrt(self._raised(base)) if self._can_vanish(base) else self.expr(node, base)

    def abs(self, node: Expr, value: Expr) -> Expr:
        if not self._can_vanish(value):
            return self.expr(node, value)
        return ufl.sqrt(self._raised(value * value))

    def _can_vanish(self, base: Expr) -> bool:
        is_scalar = not (base.ufl_shape or base.ufl_free_indices)
        depends = self._gradient in extract_coefficients(base)
        return is_scalar and depends and not _has_pole(base, self._gradient)

    def _raised(self, base: Expr) -> Expr:
        """Return `base` plus the modulus of half its second difference about a zero gradient."""
        forth, back, middle = (
            ufl.replace(base, {self._gradient: value})
            for value in (self._probe, -self._probe, self._zero)
        )
        change = (forth + back) / 2 - middle
        return base + ufl.conditional(
            ufl.ne(ufl.inner(self._probe, self._probe), 0), abs(change), 0
        )
