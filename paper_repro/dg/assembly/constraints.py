"""This module finds the unknowns that Dirichlet conditions fix in a continuous space."""

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from ..fem.evaluation import assembled
from ..method.functional import Functional
from ..problem.skeleton import Marker

Indices = NDArray[np.intp]

# A basis function belongs to a facet if its mean square there exceeds this. That mean is either
# far larger or only rounding, so the exact value does not matter.
_LEAST_MEAN_SQUARE = 1e-7


class Constraints:
    """The strongly imposed Dirichlet conditions. A discontinuous space has none.

    Constructing this object and `imposed_on` are collective.

    Attributes:
        entries: For each support, the indices on this rank of the unknowns that it fixes.
        fixed: The sorted union of those indices.
    """

    def __init__(self, functional: Functional) -> None:
        self._functional, skeleton = functional, functional.problem.skeleton
        strong = functional.dirichlet if functional.conforming else ()
        self.entries: dict[Marker, Indices] = {}
        for marker in (marker for marker in strong if marker not in functional.oblique):
            if marker in skeleton.partly_held:
                self.entries[marker] = self._held_components(marker)
            else:
                marked = fd.Function(functional.space)
                fd.DirichletBC(functional.space, 0 * functional.origin, marker).set(marked, 1.0)
                self.entries[marker] = np.flatnonzero(marked.dat.data_ro)
        self.fixed: Indices = np.unique(np.concatenate([[], *self.entries.values()])).astype(int)

    def imposed_on(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """Give `matrix` the identity's rows and columns at the fixed unknowns, and return it."""
        if self.entries:
            rows = matrix.owner_range[0] + self.fixed
            matrix.zeroRowsColumns(rows.astype(PETSc.IntType))
        return matrix

    def _held_components(self, marker: Marker) -> Indices:
        """Return the unknowns that a roller or a sliding wall fixes.

        A wall may have sides along several axes, so its marker alone does not tell the component.
        The diagonal of the mass matrix of the fixed components on the wall does.
        """
        space, skeleton = self._functional.space, self._functional.problem.skeleton
        held = skeleton.fixed(marker, fd.TrialFunction(space))
        square = ufl.inner(held, fd.TestFunction(space)) / ufl.FacetArea(space.mesh())
        form = skeleton.held(marker, square, 2 * self._functional.degree)
        return np.flatnonzero(assembled(form, diagonal=True).dat.data_ro > _LEAST_MEAN_SQUARE)
