"""The lifting (2.9) and the discrete gradient (2.10)."""

from collections.abc import Mapping

import firedrake as fd
from firedrake.petsc import PETSc
from ufl import Form, avg, inner
from ufl.core.expr import Expr

from ..common.off_tape import off_tape
from ..fem.evaluation import assembled, interpolate
from ..fem.kinds import Space
from ..fem.spaces import gradient_space
from ..problem.skeleton import Marker, Skeleton
from .facets import dyad, tensor_jump
from .quadrature import DATA_SURPLUS


def lifting_pairing(
    w: Expr, u: Expr, skeleton: Skeleton, dirichlet: Mapping[Marker, Expr], degree: int
) -> Form:
    """Σ ∫ {w} : ⟦u ⊗ n⟧ over interior facets and those of `dirichlet`: the right side of (2.9)."""
    form = skeleton.interior(inner(tensor_jump(u, skeleton.mesh), avg(w)), degree)
    return form + boundary_pairing(w, u, skeleton, dirichlet, degree + DATA_SURPLUS)


def boundary_pairing(
    w: Expr, u: Expr, skeleton: Skeleton, dirichlet: Mapping[Marker, Expr], degree: int
) -> Form:
    normal = fd.FacetNormal(skeleton.mesh)
    return sum(
        skeleton.held(marker, inner(dyad(skeleton.fixed(marker, u - data), normal), w), degree)
        for marker, data in dirichlet.items()
    )


def inverse_mass(space: Space) -> PETSc.Vec:
    """The inverse of the diagonal mass matrix of a `gradient_space`, as a PETSc vector."""
    dx = fd.dx(degree=2 * space.ufl_element().degree())
    mass = inner(fd.TrialFunction(space), fd.TestFunction(space)) * dx
    with assembled(mass, diagonal=True).dat.vec_ro as diagonal:
        inverse = diagonal.copy()
    inverse.reciprocal()
    return inverse


@off_tape
def lifting(u: fd.Function) -> fd.Function:
    """R_h(u) of (2.9), for a `Function` u of degree q: a `Function` of degree q - 1."""
    if not isinstance(u, fd.Function) or u.ufl_element().degree() < 1:
        raise TypeError("the lifting needs a Function of degree 1 or more")
    space = gradient_space(u.function_space())
    degree = 2 * u.ufl_element().degree()
    moments = assembled(
        lifting_pairing(fd.TestFunction(space), u, Skeleton(space.mesh()), {}, degree)
    )
    lifted = fd.Function(space, name="lifting")
    with moments.dat.vec_ro as source, lifted.dat.vec_wo as target:
        target.pointwiseMult(source, inverse_mass(space))
    return lifted


@off_tape
def discrete_gradient(u: fd.Function) -> fd.Function:
    """G_h(u) = ∇_h u - R_h(u) of (2.10), as a `Function` of degree q - 1."""
    lifted = lifting(u)
    gradient = fd.Function(lifted.function_space(), name="discrete gradient")
    return interpolate(gradient, fd.grad(u) - lifted)
