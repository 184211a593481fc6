"""This module defines the penalties that are a function of two sums over the whole mesh.

    N = Σ_K ∫_K |∇u|^p + Σ_e h_e^(1-p) ∫_e |⟦u⟧|^p    over interior facets, which is (2.7)
    J = Σ_e h_e^(1-p) ∫_e |⟦u⟧|^p                     over interior and Dirichlet facets

    "linear":     Pen = (1 + N)^((p-1)/p) J^(1/p)        (3.4)
    "quadratic":  Pen = (1 + N^((p-2)/p)) J^(2/p)        (3.6)

A user's `Penalty` may replace the integrand of J, and the function Pen = total(N, J). Such a
penalty is not an integral. So `GlobalPenalty` has the forms of N and J, `Total` has the derivatives
of Pen by N and J, and the assembly joins the two by the chain rule.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import replace
from itertools import permutations
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from finat.ufl import VectorElement
from numpy.typing import NDArray
from ufl import grad
from ufl.algorithms import expand_derivatives, extract_coefficients, extract_type
from ufl.algorithms.apply_restrictions import apply_restrictions
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from ..fem.kinds import Integrals
from ..fem.powers import modulus_power
from ..fem.spaces import symbolic_value
from ..fem.transfer import converter
from ..problem.coefficients import with_operators_assembled
from ..problem.expressions import explained, has_gradient_of, require_scalar
from ..problem.singularities import any_direction, rounded_off
from ..problem.statement import Statement
from .facets import Facets, Side, facet_sizes, jump
from .formula import Formula
from .quadrature import potential_degree
from .settings import Penalty, PenaltyName


class Total:
    """A `Total` evaluates Pen = total(N, J) with its first and second derivatives.

    UFL differentiates the formula, once. Every evaluation of the energy needs the result, and UFL's
    own evaluation takes longer than a small assembly and fails at J = 0. So the nodes of the
    derivatives are evaluated here, by `_OPERATIONS`. Nothing in this class is collective.
    """

    def __init__(self, formula: Formula) -> None:
        # UFL needs a mesh for its symbols, though the total has nothing to do with one.
        any_mesh = ufl.Mesh(VectorElement("Lagrange", ufl.interval, 1))
        N, J, J_continuous = arguments = [symbolic_value(any_mesh, (), 0) for _ in range(3)]
        pen = _less_continuous(formula(N, J), J, J_continuous)
        by_N, by_J = ufl.diff(pen, N), ufl.diff(pen, J)
        second = ufl.diff(by_N, N), ufl.diff(by_N, J), ufl.diff(by_J, J)
        nodes = Formula.of(ufl.as_vector([pen, by_N, by_J, *second]), arguments).nodes
        self._steps = [(_OPERATIONS.get(name), name, data) for name, *data in nodes]

    def derivatives(
        self, N: float, J: float, J_continuous: float = 0.0
    ) -> tuple[float, NDArray[np.float64], NDArray[np.float64]]:
        """Return Pen, its gradient in (N, J) of shape (2,), and its Hessian of shape (2, 2).

        If `J_continuous` is not zero, then Pen is total(N, J) - total(N, J_continuous).
        """
        arguments = max(N, 0.0), max(J, 0.0), J_continuous
        values: list[Any] = []
        with np.errstate(all="ignore"):  # The solver reports what is not finite.
            for operation, name, data in self._steps:
                if operation:
                    values.append(operation(*map(values.__getitem__, data)))
                elif name == "Coefficient":
                    values.append(np.float64(arguments[data[0]]))
                else:
                    values.append(np.float64(0 if name == "Zero" else data[0]))
        pen, by_N, by_J, by_NN, by_NJ, by_JJ = values[-1]
        return float(pen), np.array([by_N, by_J]), np.array([[by_NN, by_NJ], [by_NJ, by_JJ]])


def _less_continuous(pen: Expr, J: Expr, J_continuous: Expr) -> Expr:
    """Return `pen` less its value at J = `J_continuous`, or `pen` itself where that is zero.

    A factor without J stays outside the difference, so that it adds no rounding error to it.
    """
    if isinstance(pen, ufl.classes.Product):
        for factor, rest in permutations(pen.ufl_operands):
            if J not in extract_coefficients(factor):
                return factor * _less_continuous(rest, J, J_continuous)
    return pen - ufl.conditional(ufl.ne(J_continuous, 0), ufl.replace(pen, {J: J_continuous}), 0)


def _power(base: np.float64, exponent: float) -> np.float64:
    """Return base^exponent, but 0 for a negative power of 0.

    The derivatives of a root are infinite at J = 0. There they multiply the derivative of J with
    respect to u, which is zero, and the product must not become NaN.
    """
    return base if base == 0 and exponent < 0 else base**exponent


def _product(a: np.float64, b: np.float64) -> np.float64:
    """Return a · b, but 0 for 0 · ∞, so that a term that is zero stays so beside an overflow."""
    return np.float64(0) if (a == 0 and math.isinf(b)) or (b == 0 and math.isinf(a)) else a * b


_OPERATIONS: dict[str, Callable[..., object]] = {
    "Sum": operator.add,
    "Product": _product,
    "Division": lambda a, b: _product(a, _power(b, -1)),
    "Power": _power,
    "Sqrt": np.sqrt,
    "Exp": np.exp,
    "Ln": np.log,
    "Abs": abs,
    "Real": np.real,
    "MinValue": min,
    "MaxValue": max,
    "Conditional": lambda holds, a, b: a if holds else b,
    "AndCondition": operator.and_,
    "OrCondition": operator.or_,
    "NotCondition": operator.not_,
    **{name.upper(): getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    "ListTensor": lambda *entries: entries,
}
"""The value of each UFL operator that a total or its derivatives may contain, by its class."""

_TERMINALS = ("Coefficient", "Constant", "IntValue", "FloatValue", "Zero")
"""The other UFL classes that a total may contain: N and J, and numbers."""


def paper_penalty(name: PenaltyName, p: float) -> Penalty:
    """Return (3.4) for the name "linear", and (3.6) for "quadratic"."""
    return {
        "linear": Penalty(total=lambda N, J: (1 + N) ** ((p - 1) / p) * J ** (1 / p)),
        "quadratic": Penalty(total=lambda N, J: (1 + N ** ((p - 2) / p)) * J ** (2 / p)),
    }[name]


def as_formulas(penalty: Penalty, problem: Statement) -> Penalty:
    """Check `penalty`, and return it as `Formula`s with the present values of its coefficients.

    The call is collective. It raises a `ValueError` that names any mistake in the user's functions.
    """
    facet = None if penalty.facet is None else _facet_formula(penalty.facet, problem)
    return Penalty(facet, _total_formula(penalty.total or (lambda N, J: J), problem.mesh))


def _facet_formula(facet: Callable[[Expr, Expr], Expr], problem: Statement) -> Formula:
    arguments = slip, h = _jump_and_size(problem, 1)
    value = _traced("facet", facet, arguments, f"a jump of shape {problem.shape}")
    if slip not in extract_coefficients(value):
        raise ValueError("the penalty's facet does not depend on the jump")
    is_differentiated = has_gradient_of(slip, value) or has_gradient_of(h, value)
    if is_differentiated or extract_type(value, ufl.classes.Restricted):
        raise ValueError(
            "the penalty's facet is taken on each side of a facet, with the values of the jump "
            "and of h: write it without avg, jump, ('+') and ('-'), and without their gradients"
        )
    dimension = problem.mesh.geometric_dimension
    if any(mesh.geometric_dimension != dimension for mesh in extract_domains(value)):
        raise ValueError("the penalty's facet is defined on a mesh of another dimension")
    return facet if isinstance(facet, Formula) else Formula.of(value, arguments)


def _total_formula(total: Callable[[Expr, Expr], Expr], mesh: fd.MeshGeometry) -> Formula:
    arguments = symbolic_value(mesh, (), 0), symbolic_value(mesh, (), 0)
    value = _traced("total", total, arguments, "the scalars N and J")
    if arguments[1] not in extract_coefficients(value):
        raise ValueError("the penalty's total does not depend on J, its second argument")
    formula = total if isinstance(total, Formula) else Formula.of(value, arguments)
    for name, *_ in formula.nodes:
        if name not in _OPERATIONS and name not in _TERMINALS:
            raise ValueError(
                "the penalty's total is a number for the whole mesh: it may use N, J and scalar "
                "Constants in arithmetic, powers, sqrt, exp, ln, abs, min_value, max_value and "
                f"conditional, not {name}"
            )
    return formula


def _traced(
    name: str, function: Callable[[Expr, Expr], Expr], arguments: tuple[Expr, Expr], what: str
) -> Expr:
    """Return a user's `function` at symbolic `arguments`, which `what` describes for a message."""
    try:
        value = ufl.as_ufl(function(*arguments))
    except Exception as error:
        raise ValueError(
            f"the penalty's {name} fails on {what}, given as UFL expressions: {explained(error)}"
        ) from error
    require_scalar(f"the penalty's {name}", value)
    return with_operators_assembled(f"the penalty's {name}", value)


def _jump_and_size(problem: Statement, degree: int) -> tuple[ufl.Coefficient, ufl.Coefficient]:
    """Return symbols for ⟦u⟧, of this polynomial `degree`, and for h_e."""
    return symbolic_value(problem.mesh, problem.shape, degree), symbolic_value(problem.mesh, (), 0)


class GlobalPenalty:
    """A `GlobalPenalty` holds the forms of N and J, and the function Pen = total(N, J).

    With the smoothing ε, each |⟦u⟧ / h_e|² becomes |⟦u⟧ / h_e|² + ε², and the assembly subtracts
    the penalty of a continuous function. At ε = 0 this is the penalty as it was given.

    Attributes:
        p: The growth of the density.
        total: The function Pen of N and J.
        cells: The form Σ ∫ |∇u|^p. N is `cells` + `interior`.
        interior: The form Σ h_e^(1-p) ∫ |⟦u⟧|^p over the interior facets.
        boundary: That sum over the Dirichlet facets, or 0. The paper's J adds it to `interior`.
        own: The form of J if the user has given its integrand, and else None.
    """

    def __init__(
        self,
        penalty: PenaltyName | Penalty,
        problem: Statement,
        facets: Facets,
        smoothing: fd.Constant,
    ) -> None:
        self.p, self._facets = problem.growth, facets
        if isinstance(penalty, str):
            penalty = as_formulas(paper_penalty(penalty, self.p), problem)
        assert isinstance(penalty.total, Formula)
        self.total = Total(penalty.total)

        def integrand(slip: Expr, side: Side) -> Expr:
            return modulus_power(slip, self.p, smoothing)

        q = facets.u.ufl_element().degree()
        # The rule for the jumps suits a power of degree q, and ∇u has the degree q - 1.
        dx = fd.dx(problem.mesh, degree=facets.quadrature.jumps * (q - 1) // q)
        self.cells = modulus_power(grad(facets.u), self.p) * dx
        self.interior, self.boundary = facets.interior(integrand), facets.boundary(integrand)
        self.own: ufl.Form | None = None
        if penalty.facet is not None:
            self._slip, self._h = _jump_and_size(problem, q)
            facet = converter(problem.mesh)(penalty.facet(self._slip, self._h))
            self._facet = expand_derivatives(facet)
            self.own = self.own_sum(facets, smoothing)

    def weighted(self, form: Integrals, of_N: Expr, of_J: Expr) -> ufl.Form:
        """Return `form` + `of_N` · N + `of_J` · J."""
        if self.own is not None:
            return form + of_N * (self.cells + self.interior) + of_J * self.own
        form += of_N * self.cells + (of_N + of_J) * self.interior
        return form + of_J * self.boundary if self._facets.dirichlet else form

    def without_jumps(self, smoothing: fd.Constant) -> ufl.Form:
        """Return the user's J for a continuous function that meets the boundary data."""
        zero = fd.Function(self._facets.u.function_space())
        data = dict.fromkeys(self._facets.dirichlet, ufl.zero(*zero.ufl_shape))
        return self.own_sum(replace(self._facets, u=zero, dirichlet=data), smoothing)

    def own_sum(self, facets: Facets, smoothing: fd.Constant) -> ufl.Form:
        """Return J for the user's integrand, as a mean over the two sides of each facet.

        Each side sees its own u less the other's. The integrand is smoothed like the paper's: its
        roots are rounded, and the two sides move the jump by ε h_e in opposite directions, which
        gives a power above 2 a curvature at zero.
        """
        skeleton, slip, h = facets.skeleton, self._slip, self._h
        inside, outside = facet_sizes(skeleton.mesh, facets.facet_size)
        facet = rounded_off(self._facet, slip, smoothing * h)
        offset = smoothing * any_direction(slip.ufl_shape)
        degree = potential_degree(self._facet, facets.quadrature)

        def of_side(side: str, sign: int) -> Expr:
            seen = {slip(side): sign * jump(facets.u) + inside * offset, h(side): inside}
            return ufl.replace(apply_restrictions(facet(side)), seen)

        form = skeleton.interior((of_side("+", 1) + of_side("-", -1)) / 2, degree)
        for marker, data in facets.dirichlet.items():
            misfit = skeleton.fixed(marker, facets.u - data)
            one, other = (
                ufl.replace(facet, {slip: misfit + sign * outside * offset, h: outside})
                for sign in (1, -1)
            )
            form += skeleton.held(marker, (one + other) / 2, max(degree, facets.quadrature.data))
        return form
