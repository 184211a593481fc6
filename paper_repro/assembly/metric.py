"""The broken H¹ product that damps a Hessian, from the Hessian's own kernels."""

import math

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from ..method.functional import GRADIENT_SHARE, JUMP_WEIGHT, Functional
from ..method.stability import volume
from .sampled import SampledPart


def metric_form(hessian: ufl.Form, functional: Functional, sampled: SampledPart | None) -> ufl.Form:
    """Along a translation, terms in u may be concave. So with them it damps that too."""
    form, mesh = _of_gradients(hessian, functional, sampled), functional.problem.mesh
    if functional.problem.has_terms_in_u:
        weight = fd.Constant(GRADIENT_SHARE / volume(mesh) ** (2 / mesh.geometric_dimension))
        form += weight * functional.mass()
    return form


def _of_gradients(
    hessian: ufl.Form, functional: Functional, sampled: SampledPart | None
) -> ufl.Form:
    """`functional.metric()`. The default's Hessian is that with other coefficients."""
    has_more = functional.has_stress_in_energy or functional.residual is not None
    has_more |= functional.problem.has_u_in_density
    if sampled is None or sampled.needs_products or functional.method.degree > 1 or has_more:
        return functional.metric()
    hessian = expand_derivatives(hessian)
    materials = (functional.stiffness, functional.hard_part, *sampled.tangents)
    # Made in the order of the old ones, on which the name of a compiled kernel depends.
    blank = {
        field: fd.Function(field.function_space())
        for field in hessian.coefficients()
        if any(field is material for material in materials)
    }
    share = 1.0 if functional.conforming else GRADIENT_SHARE
    identity = np.eye(math.prod(sampled.shape)).reshape(2 * sampled.shape)
    blank[sampled.tangents[0]].dat.data[:] = share * identity
    if not functional.conforming:
        blank[functional.stiffness].dat.data[:, 0] = JUMP_WEIGHT / float(functional.alpha)
    return ufl.replace(hessian, blank)
