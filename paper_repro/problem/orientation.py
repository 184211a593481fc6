"""Densities that rise without bound as a cell is crushed, yet are finite once it is inverted.

Written with det FᵀF or 1 / J², a solid cannot tell a cell from its mirror image, and a long
step could leap the barrier between the two.
"""

import math
import warnings

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from ..fem.powers import UNDEFINED
from .singularities import has_pole

_CRUSHED = (1e-2, 1e-4, 1e-6)  # thicknesses, over which even ln J keeps rising evenly


def undefined_when_inverted(density: Expr, gradient: ufl.Coefficient) -> Expr:
    """`density`, with no value beyond such a barrier. The unknown may be y or y - x."""
    dimension = gradient.ufl_shape[-1]
    if math.prod(gradient.ufl_shape) != dimension**2 or not has_pole(density, gradient):
        return density
    identity = np.eye(dimension)
    for offset in (0, 1):
        thicknesses = (1, -1, *_CRUSHED)
        states = (np.diag([t, *identity.diagonal()[1:]]) - offset * identity for t in thicknesses)
        rest, mirrored, thin, thinner, thinnest = (_at(density, gradient, F) for F in states)
        if math.isfinite(rest + mirrored) and thinnest - thinner > (thinner - thin) / 2 > 0:
            matrix = gradient if len(gradient.ufl_shape) == 2 else ufl.as_matrix([[gradient[0]]])
            volume = ufl.det(matrix + offset * ufl.Identity(dimension))
            return density + ufl.conditional(volume <= 0, UNDEFINED, 0)
    return density


def _at(density: Expr, gradient: ufl.Coefficient, F: NDArray[np.float64]) -> float:
    """With 1 for every coefficient that varies, and NaN where it cannot be evaluated."""
    values = {f: fd.Constant(np.ones(f.ufl_shape)) for f in extract_coefficients(density)}
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            values[gradient] = fd.Constant(F.reshape(gradient.ufl_shape))
            value = ufl.replace(density, values)((0.5,) * len(F))
        return math.nan if isinstance(value, complex) else float(value)
    except (ArithmeticError, ValueError, TypeError, NotImplementedError):
        return math.nan
