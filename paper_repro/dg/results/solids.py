"""This module turns the stress S = ∂W/∂F of a solid into its Cauchy and von Mises stresses.

S has to be the stress that the discrete equations balance. In a nearly incompressible solid, the
pressure is then taken from S alone, and never from the volume that ∇u gives. Whatever returns a
`Function` is collective.
"""

from typing import Literal

import firedrake as fd
import ufl

from ..fem.spaces import function_space
from ..problem.statement import Statement

StressKind = Literal["piola", "cauchy", "von_mises"]


def why_undefined(problem: Statement, kind: StressKind) -> str:
    """Return why `problem` does not determine this `kind` of stress, or "" if it does."""
    dimension = problem.mesh.geometric_dimension
    if kind == "piola":
        return ""
    if dimension == 1 or problem.shape != (dimension,):
        return "only a solid in 2D or 3D has one, whose unknown has a component for each axis"
    if dimension == 2 and problem.has_u_in_density:
        return (
            "a density in 2D that depends on u may be that of an axisymmetric solid, whose hoop "
            "stress and weight the library does not know"
        )
    if dimension == 2 and kind == "von_mises" and problem.out_of_plane is None:
        return (
            "it depends on the stress out of the plane, which a density of your own in 2D does not "
            'determine. Use linear_elasticity or neo_hookean, or add that stress to kind="cauchy"'
        )
    return ""


def cauchy_stress(problem: Statement, S: fd.Function, u: fd.Function) -> fd.Function:
    """Return σ = S Fᵀ / det F, or S in linear theory, with any known entry out of the plane."""
    sigma, dimension = S, problem.mesh.geometric_dimension
    if problem.has_finite_strain:
        F = ufl.grad(u) + (0 if problem.rest.any() else 1) * ufl.Identity(dimension)
        # The skew part is only the error of the discretisation.
        sigma = ufl.sym(S * F.T) / ufl.det(F)
    if dimension == 2 and problem.out_of_plane is not None:
        offset, share = ufl.replace(problem.out_of_plane, {problem.F: ufl.grad(u)})
        rows = [[sigma[i, 0], sigma[i, 1], 0] for i in range(2)]
        sigma = ufl.as_matrix([*rows, [0, 0, offset + share * ufl.tr(sigma)]])
    # The nodes of this space lie inside the cells, where a coefficient has no jump.
    space = function_space(problem.mesh, "DG", u.ufl_element().degree(), sigma.ufl_shape)
    return fd.Function(space, name="cauchy_stress").interpolate(sigma)


def von_mises_stress(cauchy: fd.Function) -> fd.Function:
    """Return (3/2)^(1/2) |dev σ| of a 3 × 3 Cauchy stress σ."""
    mesh, degree = cauchy.function_space().mesh(), cauchy.ufl_element().degree()
    # The root is no polynomial. These nodes include the corners, where the peaks usually are.
    space = function_space(mesh, "DG", degree, (), variant="equispaced")
    deviator = ufl.dev(cauchy)
    modulus = ufl.sqrt(1.5 * ufl.inner(deviator, deviator))
    return fd.Function(space, name="von_mises_stress").interpolate(modulus)
