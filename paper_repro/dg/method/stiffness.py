"""This module finds the eigenvalues of D²W in each cell, and from them α for the `local` penalty.

The rule is α ≥ c / m in every cell, where c is the concavity of W, and m its stiffness against a
jump. It is not a theorem: docs/method.md gives the evidence.
"""

import math
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from ..common.rounding import AMPLIFIED
from ..fem.geometry import chords, outward_normals
from ..fem.spaces import corners_by_cell

LEAST_ALPHA = 2.0
"""The automatic α of a convex density, for which any α above 1 is stable."""

ALPHA_GROWTH = 4.0
"""An automatic α is one of 2, 8, 32, …, so that it does not follow every change of the state."""


@dataclass(frozen=True)
class Spectrum:
    """A `Spectrum` holds the extreme eigenvalues of D²W, as arrays of the shape (cells,)."""

    concavity: NDArray[np.float64]
    """This is how far the lowest eigenvalue lies below zero, or 0."""
    softest: NDArray[np.float64]
    """This is the lowest eigenvalue after those of rotations, or 0 if that is negative.

    In linear elasticity it is 2μ.
    """
    hardest: NDArray[np.float64]
    """This is the largest modulus of an eigenvalue."""
    tangents: NDArray[np.float64]
    """These are the matrices D²W, with the shape (cells, entries of ∇u, entries of ∇u)."""

    @classmethod
    def of(cls, tangents: NDArray[np.float64], gradient_shape: tuple[int, ...]) -> "Spectrum":
        """Return the spectrum of `tangents`, in which entries that are not finite are set to 0."""
        *components, dimension = gradient_shape
        rotations = dimension * (dimension - 1) // 2 if components == [dimension] else 0
        tangents = np.nan_to_num(tangents, copy=False, nan=0.0, posinf=0.0, neginf=0.0)
        values = np.linalg.eigvalsh(tangents)
        hardest = np.abs(values).max(axis=1)
        concavity = np.where(-values[:, 0] > AMPLIFIED * hardest, -values[:, 0], 0.0)
        return cls(concavity, values[:, rotations].clip(0), hardest, tangents)


def automatic_alpha(needed: float) -> float:
    """Return the first of 2, 8, 32, … that is at least `needed`."""
    steps = math.ceil(math.log(max(needed / LEAST_ALPHA, 1), ALPHA_GROWTH))
    return LEAST_ALPHA * ALPHA_GROWTH**steps


def needed_alpha(spectrum: Spectrum, mesh: fd.MeshGeometry) -> float:
    """Return the largest c / m of all cells, above which no jump should lower the energy.

    Here c is the cell's concavity, and m the least stiffness of its facets against a jump. In a
    solid, c is about the pressure and m the shear modulus. The pressure does work on the gaps that
    jumps open at the vertices, and α m has to outweigh that work. Cells with m ≤ 0 are left out,
    since no α helps there. The call is collective.
    """
    cells = np.flatnonzero(spectrum.concavity)
    against_jumps = _least_against_jumps(spectrum.tangents[cells], corners_by_cell(mesh)[cells])
    is_elliptic = against_jumps > AMPLIFIED * spectrum.hardest[cells]
    ratios = spectrum.concavity[cells][is_elliptic] / against_jumps[is_elliptic]
    return float(mesh.comm.allreduce(ratios.max(initial=0.0), op=MPI.MAX))


def _least_against_jumps(
    tangents: NDArray[np.float64], corners: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return for each cell the least D²W[a ⊗ n, a ⊗ n], over unit vectors a and its normals n.

    `corners` has the shape (cells, d + 1, d).
    """
    dimension = corners.shape[-1]
    normals = outward_normals(chords(corners))
    shape = (tangents.shape[-1] // dimension, dimension)
    moduli = tangents.reshape(len(tangents), *shape, *shape)
    acoustic = np.einsum("cfj,cijkl,cfl->cfik", normals, moduli, normals)
    return np.array(np.linalg.eigvalsh(acoustic)[..., 0].min(axis=1))
