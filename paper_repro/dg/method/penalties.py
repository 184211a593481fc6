"""Where a penalty acts."""

from collections.abc import Callable
from dataclasses import dataclass

import firedrake as fd
from ufl import Form, avg, inner
from ufl.core.expr import Expr

from ..fem.kinds import Integrals
from ..problem.skeleton import Marker, Skeleton
from .facets import facet_sizes, jump
from .quadrature import Quadrature

Side = Callable[[Expr], Expr]
Integrand = Callable[[Expr, Side], Expr]


@dataclass(frozen=True)
class Facets:
    """Where a penalty acts: the interior facets and those with Dirichlet data."""

    u: fd.Function
    skeleton: Skeleton
    dirichlet: dict[Marker, Expr]
    facet_size: str
    quadrature: Quadrature

    def interior(self, integrand: Integrand) -> Integrals:
        """Σ h_e ∫ integrand(⟦u⟧ / h_e, side), where `side` averages a cell quantity."""
        h, _ = facet_sizes(self.skeleton.mesh, self.facet_size)
        return self.skeleton.interior(h * integrand(jump(self.u) / h, avg), self.quadrature.jumps)

    def boundary(self, integrand: Integrand) -> Integrals:
        """The same sum over the Dirichlet facets, where ⟦u⟧ = u - u₀ by (3.5)."""
        _, h = facet_sizes(self.skeleton.mesh, self.facet_size)
        return sum(
            self.skeleton.held(
                marker,
                h * integrand(self.skeleton.fixed(marker, self.u - data) / h, lambda value: value),
                self.quadrature.boundary,
            )
            for marker, data in self.dirichlet.items()
        )


def squared_jumps(facets: Facets, stiffness: Expr) -> Form:
    """Σ ∫ {stiffness} |⟦u⟧|² / h_e"""

    def integrand(slip: Expr, side: Side) -> Expr:
        return side(stiffness) * inner(slip, slip)

    return facets.interior(integrand) + facets.boundary(integrand)
