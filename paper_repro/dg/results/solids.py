"""This module gives the Cauchy and the von Mises stress of a solid.

Like S = ∂W/∂F, the Cauchy stress is a weighted mean over the samples of the gradient, projected on
one degree less than u. In a nearly incompressible solid each sample alone has large false
pressures. They cancel in the mean, and they never reach the deviator, since each sample's stress is
pushed forward by its own gradient. All functions here are collective.
"""

from typing import Literal

import firedrake as fd
import ufl

from ..assembly.sampled import SampledPart
from ..fem.spaces import function_space
from ..internals.interpolation import interpolate_into
from ..problem.rest import NO_THEORY, theory_of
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
    if theory_of(problem) is None:
        return f'{NO_THEORY}. Take kind="piola", and convert it with your own deformation gradient'
    if dimension == 2 and kind == "von_mises" and problem.out_of_plane is None:
        return (
            "it depends on the stress out of the plane, which a density of your own in 2D does not "
            "determine. A function that wraps linear_elasticity or neo_hookean counts as your own. "
            'Pass one of them itself, or add that stress to kind="cauchy"'
        )
    return ""


def cauchy_stress(problem: Statement, samples: SampledPart, degree: int) -> fd.Function:
    """Return σ = S Fᵀ / det F, or S in linear theory, with any known entry out of the plane.

    `degree` is that of u.
    """
    mesh, G, sigma = problem.mesh, samples.point, samples.stress
    if theory_of(problem) == "finite":
        F = G if problem.rest.any() else G + ufl.Identity(mesh.geometric_dimension)
        sigma = sigma * F.T / ufl.det(F)
    if problem.out_of_plane is not None:
        offset, share = ufl.replace(problem.out_of_plane, {problem.F: G})
        rows = [[sigma[i, 0], sigma[i, 1], 0] for i in range(2)]
        sigma = ufl.as_matrix([*rows, [0, 0, offset + share * ufl.tr(sigma)]])
    mean = samples.mean_of(sigma, degree - 1)
    nodal = function_space(mesh, "DG", degree - 1, sigma.ufl_shape)
    return interpolate_into(fd.Function(nodal, name="cauchy_stress"), mean)


def von_mises_stress(cauchy: fd.Function) -> fd.Function:
    """Return (3/2)^(1/2) |dev σ| of a 3 × 3 Cauchy stress σ, in one degree more than σ."""
    mesh, degree = cauchy.function_space().mesh(), cauchy.ufl_element().degree() + 1
    # The root is no polynomial. These nodes include the corners, where the peaks usually are.
    space = function_space(mesh, "DG", degree, (), variant="equispaced")
    deviator = ufl.dev(cauchy)
    modulus = ufl.sqrt(1.5 * ufl.inner(deviator, deviator))
    return fd.Function(space, name="von_mises_stress").interpolate(modulus)
