"""This module finds the poles of an energy, and makes the energy undefined beyond them.

A pole is a state at which a denominator that depends on the unknown vanishes. A barrier such as 1 /
(1 - u)² is finite again beyond its pole, so a long step could cross it unnoticed.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import firedrake as fd
import ufl
from ufl import classes
from ufl.algorithms import expand_indices, extract_coefficients
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal

from ..fem.intervals import value_of
from ..fem.powers import UNDEFINED
from .statement import Place, Pole, Statement


def with_barriers_at_poles(problem: Statement, sides: Mapping[int, fd.Constant]) -> Statement:
    """Return `problem` with its `poles` listed, and with an energy that is NaN beyond each.

    `sides` supplies a `Constant` for pole 0, pole 1, and so on. A state lies beyond a pole if the
    pole's factor and that constant have opposite signs.
    """
    poles: list[Pole] = []

    def guarded(term: Expr, place: Place) -> Expr:
        in_branches = {
            node
            for choice in unique_pre_traversal(term)
            if isinstance(choice, classes.Conditional)
            for node in unique_pre_traversal(choice)
        }

        def with_barrier(node: Expr, *operands: Expr) -> Expr:
            value = with_operands(node, *operands)
            for factor in _vanishing_at_pole(node):
                if {problem.F, problem.u} & {*extract_coefficients(factor)}:
                    poles.append(Pole(place, factor, sides[len(poles)], node in in_branches))
                    value *= ufl.conditional(poles[-1].side * factor < 0, UNDEFINED, 1)
            return value

        count = len(poles)
        new = map_expr_dag(with_barrier, term)
        return new if len(poles) > count else term

    potentials = {place: guarded(term, place) for place, term in problem.potentials.items()}
    W = guarded(problem.W, None)
    return replace(problem, W=W, potentials=potentials, poles=tuple(poles))


def with_operands(node: Expr, *operands: Expr) -> Expr:
    """Return `node` with these operands, or `node` itself if they are its own."""
    return MultiFunction().reuse_if_untouched(node, *operands)


def _vanishing_at_pole(node: Expr) -> list[Expr]:
    """Return the factors at whose zeros `node` has a pole that a step could cross.

    A root or a logarithm is already undefined beyond a simple zero of its argument, so such an
    argument is left out, unless it splits into factors.
    """
    if isinstance(node, classes.Tan):
        return [ufl.cos(node.ufl_operands[0])]
    if isinstance(node, classes.Division):
        return list(factors_of(node.ufl_operands[1]))
    if isinstance(node, classes.Ln) or (isinstance(node, classes.Power) and _exponent(node) < 0):
        base = node.ufl_operands[0]
        is_root = isinstance(node.ufl_operands[-1], classes.ScalarValue) and _exponent(node) % 1
        has_barrier = isinstance(node, classes.Ln) or is_root
        return [factor for factor in factors_of(base) if not (has_barrier and factor is base)]
    return []


def _exponent(power: Expr) -> float:
    """Return the present value of the exponent of `power`, or 0 if it is not a constant."""
    exponent = power.ufl_operands[-1]
    is_number = all(
        isinstance(terminal, fd.Constant | classes.ConstantValue | classes.MultiIndex)
        for terminal in traverse_unique_terminals(exponent)
    )
    return value_of(exponent) if is_number else 0.0


def factors_of(node: Expr) -> Iterator[Expr]:
    """Yield factors of the scalar `node`, of which one vanishes wherever `node` does."""
    if node.ufl_free_indices or node.ufl_shape:
        return
    if isinstance(node, classes.IndexSum) and node.dimension() == 1:
        yield from factors_of(expand_indices(node))
    elif isinstance(node, classes.Product):
        yield from dict.fromkeys(
            factor for part in node.ufl_operands for factor in factors_of(part)
        )
    elif isinstance(
        node, classes.Power | classes.Abs | classes.Sqrt | classes.Division | classes.Conj
    ):
        yield from factors_of(node.ufl_operands[0])
    else:
        yield node
