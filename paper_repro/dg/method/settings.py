"""The choice of discretisation."""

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

FIRST_DEGREE = 2
"""The automatic degree begins here, since degree 1 locks or is too stiff on many meshes."""

MOST_DEGREE = {1: 30, 2: 12, 3: 8}
"""The highest degree of u in each dimension. Beyond it, kernels take gigabytes and hours."""

MOST_QUADRATURE_DEGREE = {1: 200, 2: 100, 3: 50}
"""The highest degree of a quadrature rule in each dimension, for the same reason."""


@dataclass(frozen=True)
class Penalty:
    """Pen = total(N, J), where J sums ∫ facet(⟦u⟧, h_e) over interior and Dirichlet facets.

    N is the p-th power of the broken seminorm (2.7). Both functions get UFL expressions. By
    default `facet` is the paper's |⟦u⟧|^p / h_e^(p-1), and `total` is J.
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
    """A discrete energy: scheme, degree and penalty. The defaults need no tuning.

    With `degree="auto"`, `minimise` and `follow` raise the degree until the result is accurate.
    With one of the paper's penalties or with your own, it stands for the paper's degree, 1.
    """

    scheme: str = "projected"
    degree: int | Literal["auto"] = "auto"
    penalty: str | Penalty = "local"
    alpha: float | Literal["auto"] = "auto"
    boundary: str = "nitsche"
    facet_size: str = "facet"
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
    """The degree of a method that has one: the user has named it, or `with_degree` has set it."""
    assert isinstance(method.degree, int), "the automatic degree has not been chosen yet"
    return method.degree


def with_degree(method: Method, degree: int) -> Method:
    """Return `method` at this degree, with a quadrature that is rich enough for it.

    Below the degree 2q, a rule misses a part of the jumps that the `local` penalty has to feel.
    """
    rule, is_local = method.quadrature_degree, method.penalty == "local"
    if rule is not None and is_local and method.scheme != "conforming":
        rule = max(rule, 2 * degree)
    elif rule is not None and degree != method.degree:  # The rule was chosen for another degree.
        rule = max(rule, 2 * degree - 2)
    return replace(method, degree=degree, quadrature_degree=rule)


def summary_of(method: Method) -> str:
    parts = [method.scheme, f"degree {method.degree}"]
    if method.scheme != "conforming":
        name = "of your own" if isinstance(method.penalty, Penalty) else repr(method.penalty)
        alpha = method.alpha if method.alpha == "auto" else f"{method.alpha:g}"
        parts += [f"penalty {name}", f"alpha {alpha}"]
    return ", ".join(parts)
