"""The springs of the `local` penalty, from the eigenvalues of D²W in each cell."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from ..fem.evaluation import assembled
from ..fem.spaces import nodes_by_cell

# With α = 2, an elastic material of shear modulus μ gets the penalty μ |⟦u⟧|² / h_e.
_OF_SOFTEST = 0.25
_OF_CONCAVITY = 4.0  # for each degree: twice what rubber under pressure needs on the worst mesh
_USUAL_VALENCE = 8  # the most cells around a vertex on that mesh
_OF_CONVEXITY = 2.0  # less lets thin cells tilt; more brings back the error of continuous elements
_HARD = 8.0  # times the softest. Ordinary solids stay below it, and so stay soft in bending.
_ROUNDING = 1e-10  # of the largest eigenvalue


@dataclass(frozen=True)
class Springs:
    """The coefficients of the penalty's second part, for each cell."""

    stiffness: NDArray[np.float64]
    """Two columns: what is divided by the facet's size, and what by the cell's height."""
    hard_part: NDArray[np.float64] | None = None

    def within(self, cells: NDArray[np.bool_]) -> "Springs":
        hard_part = None if self.hard_part is None else self.hard_part * cells[:, None, None]
        return Springs(self.stiffness * cells[:, None], hard_part)


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues of D²W, for each cell."""

    convexity: NDArray[np.float64]
    """How far the lowest is above zero. In elasticity, rotations make that 0."""
    concavity: NDArray[np.float64]
    """How far it is below."""
    softest: NDArray[np.float64]
    """The lowest beyond those of rotations, and 0 if that is negative: 2μ in elasticity."""
    hardest: NDArray[np.float64]
    tangents: NDArray[np.float64]
    is_stressed: NDArray[np.bool_]
    """Whether rotations have a stiffness, as only a stressed solid gives them."""

    @classmethod
    def of(cls, tangents: NDArray[np.float64], gradient_shape: tuple[int, ...]) -> "Spectrum":
        *components, dimension = gradient_shape
        rotations = dimension * (dimension - 1) // 2 if components == [dimension] else 0
        tangents = np.nan_to_num(tangents, copy=False, nan=0.0, posinf=0.0, neginf=0.0)
        values = np.linalg.eigvalsh(tangents)
        hardest = np.abs(values).max(axis=1)
        lowest = np.where(np.abs(values[:, 0]) > _ROUNDING * hardest, values[:, 0], 0.0)
        return cls(
            lowest.clip(0),
            (-lowest).clip(0),
            values[:, rotations].clip(0),
            hardest,
            tangents,
            (lowest != 0) & (rotations > 0),
        )

    def stiffness(self, degree: int, valence: NDArray[np.float64] | int = 0) -> NDArray[np.float64]:
        """The softest modulus keeps cells from turning against each other, and cannot lock.

        A stressed solid is not convex, and could lower its energy by opening gaps at the
        vertices. The concavity makes up for that. Where no motion is soft, nothing can lock,
        and a spring as stiff as the cell is across its height keeps a thin one from tilting.
        """
        # A gap between n cells is a polygon, whose area can be n / 4π times its squared sides.
        concavity = self.concavity * np.maximum(valence / _USUAL_VALENCE, 1)
        by_size = _OF_SOFTEST * self.softest + _OF_CONCAVITY * degree * concavity
        return np.column_stack([by_size, _OF_CONVEXITY * self.convexity])

    @property
    def is_hard(self) -> NDArray[np.bool_]:
        return self.hardest > _HARD * self.softest

    def hard_part(self, comm: MPI.Comm) -> NDArray[np.float64]:
        """What D²W has in excess, in directions far harder than the softest.

        Without it, a load that only the hard directions should bear, such as the weight of a
        confined rubber, would push the cells apart against the soft spring alone.
        """
        values, vectors = np.linalg.eigh(self.tangents)
        excess = (values - _HARD * self.softest[:, None]).clip(0)
        # In a solid at large strain the hard direction turns with the body, and a spring
        # along the one of the last fit resists that. So it is limited by how far the body turns.
        turning = vectors[self.is_stressed & self.is_hard, :, -1]
        moments = comm.allreduce(turning.T @ turning)
        if moments.any():
            square = max(1 - np.linalg.eigvalsh(moments)[-1] / moments.trace(), _ROUNDING)
            limit = np.where(self.is_stressed, self.softest / square, np.inf)
            excess = np.minimum(excess, limit[:, None])
        return np.einsum("cik,ck,cjk->cij", vectors, excess, vectors)


def valences(mesh: fd.MeshGeometry) -> NDArray[np.float64]:
    """For each cell, the most cells around one of its vertices, or in 3D one of its edges."""
    is_plane = mesh.topological_dimension < 3
    space = fd.FunctionSpace(mesh, "CG", 1 if is_plane else 2)
    # Such a node's basis function has this mean in each cell. In 3D, a vertex's has a negative one.
    mean = fd.Constant(1 / 3 if is_plane else 1 / 5)
    counts = assembled(fd.TestFunction(space) / (mean * fd.CellVolume(mesh)) * fd.dx(degree=2))
    return np.rint(counts.dat.data_ro_with_halos[nodes_by_cell(space)].max(axis=1))
