"""This module defines the lifting R_h, which turns the jumps of u into a field in the cells.

For u of degree q, R_h(u) has the shape of ∇u and the degree q - 1. For all such fields w,

    ∫ R_h(u) : w = Σ_e ∫_e {w} : ⟦u ⊗ n⟧,    (2.9)
    G_h(u) = ∇u - R_h(u).                     (2.10)

The paper sums over the interior facets. With Nitsche's boundary term, we add the Dirichlet facets.
"""

from collections.abc import Mapping

import firedrake as fd
from ufl import Form, avg, inner
from ufl.core.expr import Expr

from ..common.off_tape import off_tape
from ..fem.evaluation import assembled
from ..fem.mass import Mass
from ..fem.spaces import curvature_surplus, gradient_space
from ..problem.skeleton import Marker, Skeleton
from .facets import dyad, tensor_jump
from .quadrature import DATA_SURPLUS


def lifting_pairing(
    w: Expr, u: Expr, skeleton: Skeleton, dirichlet: Mapping[Marker, Expr], degree: int
) -> Form:
    """Return the right side of (2.9), over the interior facets and those of `dirichlet`.

    `degree` is that of the quadrature on straight interior facets. Curved facets, and facets
    with data, get a finer rule.
    """
    flux = inner(tensor_jump(u, skeleton.mesh), avg(w))
    form = skeleton.interior(flux, degree + curvature_surplus(skeleton.mesh))
    return form + boundary_pairing(w, u, skeleton, dirichlet, degree + DATA_SURPLUS)


def boundary_pairing(
    w: Expr, u: Expr, skeleton: Skeleton, dirichlet: Mapping[Marker, Expr], degree: int
) -> Form:
    """Return Σ ∫_e w : (u - u₀) ⊗ n over the facets of `dirichlet`, or 0 if there are none."""
    normal = fd.FacetNormal(skeleton.mesh)
    return sum(
        skeleton.held(marker, inner(dyad(skeleton.fixed(marker, u - data), normal), w), degree)
        for marker, data in dirichlet.items()
    )


@off_tape
def lifting(u: fd.Function) -> fd.Function:
    """Return the lifting R_h(u) of the jumps of u across the interior facets.

    It is defined by (2.9) of the paper: for all discontinuous fields w of one degree less than u,

        ∫ R_h(u) : w = Σ_e ∫_e {w} : ⟦u ⊗ n⟧.

    The lifting of a continuous function is zero. The call is collective.

    Args:
        u: A scalar or vector `Function` of degree q ≥ 1, such as `result.u`.

    Returns:
        A discontinuous `Function` of degree q - 1, with the shape of ∇u.

    Raises:
        TypeError: If `u` is not a `Function`, or has degree 0.
    """
    if not isinstance(u, fd.Function) or u.ufl_element().degree() < 1:
        raise TypeError("the lifting needs a Function of degree 1 or more")
    space = gradient_space(u.function_space())
    degree = 2 * u.ufl_element().degree()
    moments = assembled(
        lifting_pairing(fd.TestFunction(space), u, Skeleton(space.mesh()), {}, degree)
    )
    lifted = fd.Function(space, name="lifting")
    mass = Mass(space.mesh(), space.ufl_element().degree())
    lifted.dat.data[:] = mass.projection(moments.dat.data_ro)
    return lifted


@off_tape
def discrete_gradient(u: fd.Function) -> fd.Function:
    """Return the discrete gradient G_h(u) = ∇u - R_h(u), which is (2.10) of the paper.

    Here ∇u is the gradient inside each cell, and R_h is `lifting`. The call is collective.

    Args:
        u: A scalar or vector `Function` of degree q ≥ 1, such as `result.u`.

    Returns:
        A discontinuous `Function` of degree q - 1, with the shape of ∇u.

    Raises:
        TypeError: If `u` is not a `Function`, or has degree 0.
    """
    lifted = lifting(u)
    gradient = fd.Function(lifted.function_space(), name="discrete gradient")
    return gradient.interpolate(fd.grad(u) - lifted)
