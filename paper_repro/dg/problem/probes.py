"""This module evaluates a density at chosen gradients, without compiling a kernel.

The values show what kind of material the density describes.
"""

import numpy as np
import ufl
from ufl.core.expr import Expr

from ..fem.intervals import Enclosures, Interval, lowered
from ..fem.kinds import Reals
from ..fem.pieces import Pieces, Terminals, is_polynomial_in_cells, leaves_of
from ..fem.spaces import owned_cells
from .statement import Statement

_MOST_CELLS = 32
"""Each rank evaluates the density in at most this many cells, which keeps a probe cheap."""


class Probe:
    """A `Probe` evaluates W at the centres of some cells, with the present coefficients.

    If W depends on u, then u is x if it has d components, and else 1. Making a probe and calling it
    are collective.
    """

    def __init__(self, problem: Statement) -> None:
        self._problem, self._W, mesh = problem, lowered(problem.W), problem.mesh
        self._fields = {
            leaf: None
            for leaf in leaves_of([self._W])
            if leaf not in {problem.F, problem.u} and is_polynomial_in_cells(leaf)
        }
        self._terminals = Terminals(mesh, list(self._fields))
        cells = np.arange(0, count := owned_cells(mesh), count // _MOST_CELLS + 1)
        self._centres = Pieces.centres(cells, mesh.geometric_dimension)
        self.zeros_are_ones = False
        """If true, a coefficient that is zero counts as 1, as if it had yet to be set."""

    def __call__(self, *gradients: Reals) -> list[float]:
        """Return for each gradient the sum of W over the cells. It is NaN or infinite if W is."""
        problem, centres, comm = self._problem, self._centres, self._problem.mesh.comm
        data = self._terminals.on(centres[np.tile(np.arange(len(centres)), len(gradients))])
        F = np.stack(gradients, axis=-1).reshape(*problem.F.ufl_shape, 1, len(gradients))

        def leaf(node: Expr) -> Interval:
            if node is problem.F:
                return Interval.exact(F.repeat(len(centres), axis=-1))
            if node is problem.u:
                x = data(ufl.SpatialCoordinate(problem.mesh)).low
                is_place = len(x) == np.prod(problem.shape)
                values = x if is_place else np.ones((*problem.shape, *x.shape[1:]))
                return Interval.exact(values.reshape(*problem.shape, *x.shape[1:]))
            if node not in self._fields or (
                self.zeros_are_ones and not comm.allreduce(int(data(node).low.any()))
            ):
                return Interval.exact(np.ones((*node.ufl_shape, 1, 1)))
            return data(node)

        values = Enclosures(leaf)(self._W).low[0] + np.zeros(len(gradients) * len(centres))
        with np.errstate(all="ignore"):
            sums = values.reshape(len(gradients), len(centres)).sum(axis=1)
            return [float(total) for total in comm.allreduce(sums)]
