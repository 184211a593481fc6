"""The unknowns that boundary conditions fix, in a continuous space."""

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from ..fem.evaluation import assembled
from ..method.functional import Functional
from ..problem.skeleton import Marker

Indices = NDArray[np.intp]

_ON_FACET = 1e-7  # of a basis function's mean square there, which is either far above or rounding


class Constraints:
    def __init__(self, functional: Functional) -> None:
        self._functional, skeleton = functional, functional.problem.skeleton
        strong = functional.dirichlet if functional.conforming else ()
        self.entries: dict[Marker, Indices] = {}
        """The local indices that each support fixes."""
        for marker in (marker for marker in strong if marker not in functional.oblique):
            if marker in skeleton.partly_held:
                self.entries[marker] = self._held_components(marker)
            else:
                marked = fd.Function(functional.space)
                fd.DirichletBC(functional.space, 0 * functional.origin, marker).set(marked, 1.0)
                self.entries[marker] = np.flatnonzero(marked.dat.data_ro)
        self.fixed: Indices = np.unique(np.concatenate([[], *self.entries.values()])).astype(int)

    def imposed_on(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """`matrix`, with the identity's rows and columns at the fixed unknowns."""
        if self.entries:
            rows = matrix.owner_range[0] + self.fixed
            matrix.zeroRowsColumns(rows.astype(PETSc.IntType))
        return matrix

    def _held_components(self, marker: Marker) -> Indices:
        """A sliding wall may have sides along several axes, so its marker alone does not tell."""
        space, skeleton = self._functional.space, self._functional.problem.skeleton
        held = skeleton.fixed(marker, fd.TrialFunction(space))
        square = ufl.inner(held, fd.TestFunction(space)) / ufl.FacetArea(space.mesh())
        form = skeleton.held(marker, square, 2 * self._functional.degree)
        return np.flatnonzero(assembled(form, diagonal=True).dat.data_ro > _ON_FACET)
