"""Penalties that are a function of two sums over the mesh: (3.4), (3.6), and a user's own.

Pen as a function of the sums N and J, with two derivatives by forward differentiation.

Every value of the energy needs them, and UFL takes longer to evaluate its own than a small
problem takes to assemble.
"""

import operator
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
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
from .settings import Penalty

FUNCTIONS = "arithmetic, powers, sqrt, exp, ln, abs, min_value, max_value and conditional"
_ZERO = np.float64(0)


class _Jet(NamedTuple):
    """A value, and its derivatives by N and J."""

    value: np.float64
    n: np.float64 = _ZERO
    j: np.float64 = _ZERO
    nn: np.float64 = _ZERO
    nj: np.float64 = _ZERO
    jj: np.float64 = _ZERO


class Total:
    def __init__(self, formula: Formula) -> None:
        self._nodes = formula.nodes
        self._has_J: list[bool] = []
        for name, *data in self._nodes:
            if name in _RULES:
                self._has_J.append(any(self._has_J[operand] for operand in data))
            elif name in _NUMBERS or name == "Coefficient":
                self._has_J.append(name == "Coefficient" and data[0] == 1)
            else:
                raise ValueError(f"it may use N, J and scalar Constants in {FUNCTIONS}, not {name}")

    def derivatives(
        self, N: float, J: float, J_continuous: float = 0.0
    ) -> tuple[float, NDArray[np.float64], NDArray[np.float64]]:
        """Pen, less its value at a positive `J_continuous`, with its gradient and Hessian."""
        one, N, J = np.float64(1), max(N, 0.0), max(J, 0.0)
        with np.errstate(all="ignore"):
            of_N = _Jet(np.float64(N), n=one)
            jets = self._jets(of_N, _Jet(np.float64(J), j=one))
            pen = jets[-1]
            if J_continuous:
                pen = self._rise(-1, jets, self._jets(of_N, _Jet(np.float64(J_continuous))))
        slopes, curvature = [pen.n, pen.j], [[pen.nn, pen.nj], [pen.nj, pen.jj]]
        return float(pen.value), np.array(slopes), np.array(curvature)

    def _jets(self, *arguments: _Jet) -> list[_Jet]:
        jets: list[_Jet] = []
        for name, *data in self._nodes:
            if name in _RULES:
                jets.append(_RULES[name](*(jets[operand] for operand in data)))
            elif name == "Coefficient":
                jets.append(arguments[data[0]])
            else:
                jets.append(_Jet(np.float64(0 if name == "Zero" else data[0])))
        return jets

    def _rise(self, node: int, high: list[_Jet], low: list[_Jet]) -> _Jet:
        """A factor without J stays outside the difference, and so adds no rounding to it."""
        name, *operands = self._nodes[node]
        if name == "Product":
            factor, rest = sorted(operands, key=self._has_J.__getitem__)
            if not self._has_J[factor]:
                return _product(high[factor], self._rise(rest, high, low))
        return _Jet(*map(operator.sub, high[node], low[node]))


def _times(a: np.float64, b: np.float64) -> np.float64:
    """A derivative that is zero stays so beside one that overflows."""
    return a * b if a and b else _ZERO


def _product(a: _Jet, b: _Jet) -> _Jet:
    return _Jet(
        a.value * b.value,
        _times(a.n, b.value) + _times(a.value, b.n),
        _times(a.j, b.value) + _times(a.value, b.j),
        _times(a.nn, b.value) + 2 * _times(a.n, b.n) + _times(a.value, b.nn),
        _times(a.nj, b.value) + _times(a.n, b.j) + _times(a.j, b.n) + _times(a.value, b.nj),
        _times(a.jj, b.value) + 2 * _times(a.j, b.j) + _times(a.value, b.jj),
    )


def _chain(a: _Jet, value: np.float64, first: np.float64, second: np.float64) -> _Jet:
    """f(a), from f and its derivatives there."""
    return _Jet(
        value,
        _times(first, a.n),
        _times(first, a.j),
        _times(second, a.n * a.n) + _times(first, a.nn),
        _times(second, a.n * a.j) + _times(first, a.nj),
        _times(second, a.j * a.j) + _times(first, a.jj),
    )


def _power(a: _Jet, b: _Jet) -> _Jet:
    """At 0, what is infinite counts as 0: there it multiplies a derivative of J, which is zero."""
    if any(b[1:]):
        return _exp(_product(b, _ln(a)))
    x, exponent = a.value, b.value
    if x == 0:
        return _chain(a, *np.array([exponent == 0, exponent == 1, 2 * (exponent == 2)], float))
    value = x**exponent
    return _chain(a, value, exponent * value / x, exponent * (exponent - 1) * value / x / x)


def _exp(a: _Jet) -> _Jet:
    return _chain(a, *3 * [np.exp(a.value)])


def _ln(a: _Jet) -> _Jet:
    return _chain(a, np.log(a.value), 1 / a.value, -1 / a.value**2)


def _test(holds: Callable[..., object]) -> Callable[..., _Jet]:
    return lambda *sides: _Jet(np.float64(bool(holds(*(side.value for side in sides)))))


_NUMBERS = ("IntValue", "FloatValue", "Constant", "Zero")
_RULES: dict[str, Callable[..., _Jet]] = {
    "Sum": lambda a, b: _Jet(*map(operator.add, a, b)),
    "Product": _product,
    "Division": lambda a, b: _product(a, _power(b, _Jet(np.float64(-1)))),
    "Power": _power,
    "Sqrt": lambda a: _power(a, _Jet(np.float64(0.5))),
    "Exp": _exp,
    "Ln": _ln,
    "Abs": lambda a: _chain(a, abs(a.value), np.copysign(1, a.value), _ZERO),
    "MinValue": min,
    "MaxValue": max,
    "Conditional": lambda test, a, b: a if test.value else b,
    "AndCondition": _test(np.logical_and),
    "OrCondition": _test(np.logical_or),
    "NotCondition": _test(operator.not_),
    **{
        name.upper(): _test(getattr(operator, name))
        for name in ("lt", "le", "gt", "ge", "eq", "ne")
    },
}


def printed(name: str, p: float) -> Penalty:
    """(3.4) is "linear", and (3.6) "quadratic"."""
    if name == "linear":
        return Penalty(total=lambda N, J: (1 + N) ** ((p - 1) / p) * J ** (1 / p))
    return Penalty(total=lambda N, J: (1 + N ** ((p - 2) / p)) * J ** (2 / p))


def as_formulas(penalty: Penalty, problem: Statement) -> Penalty:
    """Checked, and with the values that its coefficients have now."""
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
    try:
        Total(formula)
    except ValueError as error:
        raise ValueError(f"the penalty's total is a number for the whole mesh: {error}") from None
    return formula


def _traced(
    name: str, function: Callable[[Expr, Expr], Expr], arguments: tuple[Expr, Expr], what: str
) -> Expr:
    try:
        value = ufl.as_ufl(function(*arguments))
    except Exception as error:
        raise ValueError(
            f"the penalty's {name} fails on {what}, given as UFL expressions: {explained(error)}"
        ) from error
    require_scalar(f"the penalty's {name}", value)
    return with_operators_assembled(f"the penalty's {name}", value)


def _jump_and_size(problem: Statement, degree: int) -> tuple[ufl.Coefficient, ufl.Coefficient]:
    return symbolic_value(problem.mesh, problem.shape, degree), symbolic_value(problem.mesh, (), 0)


class GlobalPenalty:
    """Pen = total(N, J), where N is the p-th power of (2.7) and J the sum over all facets.

    With smoothing ε, each |⟦u⟧ / h_e|² becomes |⟦u⟧ / h_e|² + ε², and the value of a
    continuous function is subtracted. At ε = 0 this is the penalty as it was given.
    """

    def __init__(
        self, penalty: str | Penalty, problem: Statement, facets: Facets, smoothing: fd.Constant
    ) -> None:
        self.p, self._facets = problem.growth, facets
        if isinstance(penalty, str):
            penalty = as_formulas(printed(penalty, self.p), problem)
        assert isinstance(penalty.total, Formula)
        self.total = Total(penalty.total)

        def integrand(slip: Expr, side: Side) -> Expr:
            return modulus_power(slip, self.p, smoothing)

        q = facets.u.ufl_element().degree()
        dx = fd.dx(problem.mesh, degree=facets.quadrature.jumps * (q - 1) // q)
        self.cells = modulus_power(grad(facets.u), self.p) * dx
        self.interior, self.boundary = facets.interior(integrand), facets.boundary(integrand)
        """N is the first two of these three, and the paper's J the last two."""
        self.own: ufl.Form | None = None
        """J, if the facet's integrand is not the paper's."""
        if penalty.facet is not None:
            self._slip, self._h = _jump_and_size(problem, q)
            facet = converter(problem.mesh)(penalty.facet(self._slip, self._h))
            self._facet = expand_derivatives(facet)
            self.own = self.own_sum(facets, smoothing)

    def weighted(self, form: Integrals, of_N: Expr, of_J: Expr) -> ufl.Form:
        """`form` + `of_N` · N + `of_J` · J"""
        if self.own is not None:
            return form + of_N * (self.cells + self.interior) + of_J * self.own
        form += of_N * self.cells + (of_N + of_J) * self.interior
        return form + of_J * self.boundary if self._facets.dirichlet else form

    def without_jumps(self, smoothing: fd.Constant) -> ufl.Form:
        """`own` for a continuous function that meets the data."""
        zero = fd.Function(self._facets.u.function_space())
        data = dict.fromkeys(self._facets.dirichlet, ufl.zero(*zero.ufl_shape))
        return self.own_sum(replace(self._facets, u=zero, dirichlet=data), smoothing)

    def own_sum(self, facets: Facets, smoothing: fd.Constant) -> ufl.Form:
        """The mean over the two sides, each of which sees its own u less the other's.

        Any integrand is smoothed as the paper's is: its roots are rounded, and the two sides
        move the jump by ε h_e in opposite ways, which gives a higher power a curvature at zero.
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
