"""This module holds the user's choice of a discretisation. It needs no Firedrake."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, get_args

from ..common.arguments import is_finite_above, require_choice, require_integer, takes_arguments

if TYPE_CHECKING:
    from ufl.core.expr import Expr

# Users pass these names as strings, and checkpoints store them, so they must not change.
Scheme = Literal["projected", "averaged", "lifted", "jumps_only", "incomplete", "conforming"]
PenaltyName = Literal["local", "linear", "quadratic"]
Boundary = Literal["nitsche", "penalty"]
FacetSize = Literal["facet", "cell"]

SCHEMES: tuple[Scheme, ...] = get_args(Scheme)
PENALTIES: tuple[PenaltyName, ...] = get_args(PenaltyName)
BOUNDARIES: tuple[Boundary, ...] = get_args(Boundary)
FACET_SIZES: tuple[FacetSize, ...] = get_args(FacetSize)

MOST_DEGREE = {1: 30, 2: 12, 3: 8}
"""The highest degree of u in each dimension. Beyond it, kernels take gigabytes and hours."""

MOST_QUADRATURE_DEGREE = {1: 200, 2: 100, 3: 50}
"""The highest degree of a quadrature rule in each dimension, for the same reason."""


@dataclass(frozen=True)
class Penalty:
    """A `Penalty` is a penalty of your own, for `Method(penalty=..., alpha=...)`.

        Pen(u) = total(N, J),    J = Σ_e ∫_e facet(⟦u⟧, h_e).

    The sum runs over the interior and the Dirichlet facets. N is the p-th power of the paper's
    broken seminorm (2.7), where p is the problem's `growth`. Both functions get UFL expressions,
    and are differentiated for you. The method needs a number for `alpha`, which multiplies Pen. No
    theorem covers such a penalty.

    Example:
        Penalty(facet=lambda jump, h: inner(jump, jump) / h)

    Args:
        facet: The integrand of J, as a function of the jump and of h_e. The jump has the shape of
            u. The function may use the coordinates, the normal, `Constant`s and `Function`s,
            without `avg` or `('+')`: the mean over the two sides is taken for you. Write a kink
            with `abs` or `sqrt`, which the solver smooths. The default is |jump|^p / h^(p-1).
        total: Pen as a function of N and J, which should rise with J. It may use scalar
            `Constant`s, arithmetic, powers, `sqrt`, `exp`, `ln`, `abs`, `min_value`, `max_value`
            and `conditional`. The default is J.

    Raises:
        TypeError: If `facet` or `total` is not a function of two arguments. Their values are
            checked when the penalty is used, and a mistake there raises a `ValueError`.
    """

    facet: Callable[[Expr, Expr], Expr] | None = None
    total: Callable[[Expr, Expr], Expr] | None = None

    def __post_init__(self) -> None:
        examples = {"facet": "jump, h: inner(jump, jump) / h", "total": "N, J: (1 + N) * J"}
        for name, example in examples.items():
            given = getattr(self, name)
            if given is not None and (hasattr(given, "ufl_shape") or not takes_arguments(given, 2)):
                raise TypeError(
                    f"the penalty's {name} must be a function of two arguments, "
                    f"as in lambda {example}"
                )


@dataclass(frozen=True)
class Method:
    """A `Method` chooses the discrete energy: its scheme, degree and penalty.

    The defaults need no tuning. A method cannot be changed, and `result.method` has the degree and
    the α that a solve used. Equation numbers are the paper's, and docs/method.md has the formulas.

    Example:
        The energy (3.3) with the penalty (3.4), as the paper prints them, is
        Method("projected", degree=1, penalty="linear", alpha=20, boundary="penalty").

    Args:
        scheme: The consistency term. It is "projected" (2.12), "averaged" (2.11), "lifted" (2.13),
            "jumps_only" for none, or "incomplete" for the equations (2.14) without the derivative
            of the stress, which have no energy. "conforming" means continuous elements, and uses
            only `degree` and `quadrature_degree`.
        degree: The polynomial degree of u, from 1 to 30 in 1D, to 12 in 2D and to 8 in 3D. Degrees
            up to 7 are tested. With "auto", `minimise` and `follow` raise the degree until the
            result is accurate. With any penalty but "local", "auto" means the paper's degree, 1.
        penalty: "local", which is ours and follows the stiffness of the material, the paper's
            "linear" (3.4) or "quadratic" (3.6), or a `Penalty`.
        alpha: The penalty parameter α > 0, or "auto" for a value that is estimated to be stable.
            A `Penalty` needs a number.
        boundary: "nitsche" extends the consistency term to the Dirichlet facets. With "penalty",
            the penalty alone imposes the boundary values, as in (3.3).
        facet_size: The definition of h_e. "facet" is the length of an edge, or (2 · area)^(1/2) of
            a face. "cell" is the mean diameter of the adjacent cells, which 1D always uses.
        quadrature_degree: The degree of the rule for W and its derivatives, up to 200 in 1D, 100
            in 2D and 50 in 3D. By default it is suited to the density. The penalty "local" raises
            it to at least twice the degree of u.

    Raises:
        ValueError: If a name is unknown, or a number is not of the kind described. The upper
            limits depend on the mesh, and so they are checked when the method is used.
        TypeError: If `penalty` is a function and not a `Penalty`.
    """

    scheme: Scheme = "projected"
    degree: int | Literal["auto"] = "auto"
    penalty: PenaltyName | Penalty = "local"
    alpha: float | Literal["auto"] = "auto"
    boundary: Boundary = "nitsche"
    facet_size: FacetSize = "facet"
    quadrature_degree: int | None = None

    def __post_init__(self) -> None:
        require_choice("scheme", self.scheme, SCHEMES)
        if callable(self.penalty):
            raise TypeError("a penalty of your own is Penalty(facet=...) or Penalty(total=...)")
        if not isinstance(self.penalty, Penalty):
            require_choice("penalty", self.penalty, PENALTIES)
        require_choice("boundary", self.boundary, BOUNDARIES)
        require_choice("facet_size", self.facet_size, FACET_SIZES)
        if isinstance(self.degree, str | None) and self.degree != "auto":
            raise ValueError(f"degree must be an integer or 'auto', not {self.degree!r:.40}")
        if not isinstance(self.degree, str):
            require_integer("degree", self.degree, 1)
            # NumPy scalars become plain numbers, so that the method can be stored.
            object.__setattr__(self, "degree", int(self.degree))
        elif self.penalty != "local" and self.scheme != "conforming":
            object.__setattr__(self, "degree", 1)
        if self.quadrature_degree is not None:
            require_integer("quadrature_degree", self.quadrature_degree, 0)
            object.__setattr__(self, "quadrature_degree", int(self.quadrature_degree))
        if self.alpha != "auto":
            if not is_finite_above(self.alpha, 0):
                raise ValueError(
                    f"alpha must be a positive finite number or 'auto', not {self.alpha!r:.40}"
                )
            object.__setattr__(self, "alpha", float(self.alpha))


def degree_of(method: Method) -> int:
    """Return the degree of `method`, which the user or `with_degree` must have set."""
    assert isinstance(method.degree, int), "the automatic degree has not been chosen yet"
    return method.degree


def with_degree(method: Method, degree: int) -> Method:
    """Return `method` at this degree, with a quadrature that is rich enough for it.

    A rule of a degree below 2q misses a part of the jumps that the `local` penalty has to control.
    """
    rule, is_local = method.quadrature_degree, method.penalty == "local"
    if rule is not None and is_local and method.scheme != "conforming":
        rule = max(rule, 2 * degree)
    elif rule is not None and degree != method.degree:  # The rule was chosen for another degree.
        rule = max(rule, 2 * degree - 2)
    return replace(method, degree=degree, quadrature_degree=rule)


def summary_of(method: Method) -> str:
    """Return a phrase that describes `method`, for printing a result."""
    parts = [method.scheme, f"degree {method.degree}"]
    if method.scheme != "conforming":
        name = "of your own" if isinstance(method.penalty, Penalty) else repr(method.penalty)
        alpha = method.alpha if method.alpha == "auto" else f"{method.alpha:g}"
        parts += [f"penalty {name}", f"alpha {alpha}"]
    return ", ".join(parts)
