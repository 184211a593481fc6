"""This module recognises convex discrete energies, whose local minimisers are global ones."""

import math

from ufl import classes
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from ..fem.powers import is_natural
from ..problem.statement import Statement
from .settings import Method

_LINEAR = (
    classes.Sum,
    classes.IndexSum,
    classes.Indexed,
    classes.ComponentTensor,
    classes.ListTensor,
    classes.Conj,
    classes.Variable,
)
"""These UFL operators are linear, so they keep the highest degree of their operands."""


def is_known_convex(problem: Statement, method: Method) -> bool:
    """Return whether the energy is certainly convex, given that a minimiser of it has been found.

    The method must be conforming, or take a mean of W over samples with weights that are not
    negative. Then the energy is convex if W is convex by construction and there are no potentials,
    or if it is quadratic, since a quadratic that has a minimiser is convex. False means that
    nothing is known.
    """
    if problem.pressure:  # The volume that a surface encloses is not convex.
        return False
    if method.scheme != "conforming":
        averages = method.scheme in ("projected", "lifted") and method.boundary == "nitsche"
        has_positive_weights = method.alpha == "auto" or float(method.alpha) >= 1
        if not (averages and method.penalty == "local" and has_positive_weights):
            return False
    if problem.has_convex_density and not problem.potentials:
        return True
    return all(
        degree_in_unknown(term, problem) <= 2 for term in (problem.W, *problem.potentials.values())
    )


def degree_in_unknown(term: Expr, problem: Statement) -> float:
    """Return the degree of `term` in ∇u and u, or infinity if it is not written as a polynomial."""
    degrees: dict[Expr, float] = {problem.F: 1, problem.u: 1}
    for node in unique_post_traversal(term):
        found = [degrees[operand] for operand in node.ufl_operands]
        if not any(found):
            degrees.setdefault(node, 0)
        elif isinstance(node, classes.Product):
            degrees[node] = sum(found)
        elif isinstance(node, classes.Power) and is_natural(node.ufl_operands[1]):
            degrees[node] = found[0] * float(node.ufl_operands[1])
        elif isinstance(node, _LINEAR) or (isinstance(node, classes.Conditional) and not found[0]):
            degrees[node] = max(found)
        elif isinstance(node, classes.Division) and not found[1]:
            degrees[node] = found[0]
        else:
            return math.inf
    return degrees[term]
