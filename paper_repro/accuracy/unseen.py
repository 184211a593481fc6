"""What the jumps of data inside cells add to an error estimate, and where."""

import firedrake as fd
import numpy as np
import ufl
from ufl import grad
from ufl.core.expr import Expr

from ..fem.evaluation import interpolate
from ..fem.spaces import modal_space, owned_cells
from ..problem.statement import Place, Statement
from .cells import Reals, by_cell, integrals, modulus, suprema, with_corners
from .switches import DEGREE, Switches, terms_at

_HIDDEN = 0.03  # of a cell: about what lies beyond its outermost quadrature points
_OF_RANGES = _HIDDEN / 2  # which are about twice the jumps


class Unseen:
    """By both solves, of which the second has found `v`."""

    def __init__(self, problem: Statement, v: fd.Function) -> None:
        self._problem, self._v, self._comm = problem, v, problem.mesh.comm
        places = problem.forces(v)
        found = {place: Switches(problem, place, terms_at(problem, place)) for place in places}
        self._loads = {place: switches for place, switches in found.items() if switches.cuts_any}
        self._gross = self._gross_force() if self._loads else 0.0

    def shares(self, energies: Reals) -> tuple[Reals, float]:
        """Of the squared energy error by cell, and of the error of u.

        `energies` are the cells' shares of the stored energy.
        """
        shares = energies * self._of_density()
        of_u = self._comm.allreduce(shares.sum())
        missed, share = self.of_loads()
        return shares + missed, float(of_u + share)

    def of_loads(self) -> tuple[Reals, float]:
        """The same for the loads alone. The second is the share of them that may be missed."""
        missed = sum(map(self._missed, self._loads), np.zeros(owned_cells(self._problem.mesh)))
        if not (total := self._comm.allreduce(missed.sum())):
            return missed, 0.0
        gross = max(self._gross, total)
        return missed * total / gross**2, float(total / gross)

    def traced_to_loads(self, squares: Reals, rules: list[int]) -> Reals:
        """The same sum of `squares`, with the part that a load's jump causes in the jump's cells.

        The `rules` of the two solves give such a cell different forces, which strain all others.
        """
        problem, differences = self._problem, np.zeros_like(squares)
        for place, switches in self._loads.items():
            force = problem.forces(self._v)[place]
            first, second = (integrals(problem, place, force, degree) for degree in rules)
            differences += switches.cut * np.sqrt(np.atleast_2d((first - second).T ** 2).sum(0))
        total, whole = self._comm.allreduce(np.array([differences.sum(), squares.sum()]))
        if not (0 < total < np.inf and 0 < whole < np.inf):
            return squares
        moved = min((total / max(self._gross, total)) ** 2, whole)
        return np.array(squares * (1 - moved / whole) + differences * moved / total)

    def _of_density(self) -> Reals:
        """No polynomial follows the kink of u, so a cut cell is as wrong as its stress jumps."""
        problem, mesh = self._problem, self._problem.mesh
        if not (switches := Switches(problem, None, [problem.W])).cuts_any:
            return np.zeros(len(switches.cut))
        F = interpolate(fd.Function(modal_space(mesh, 0, problem.F.ufl_shape)), grad(self._v))
        S = switches.problem.stress(F, self._v)
        middle = interpolate(fd.Function(F.function_space()), S)
        dx, volume = fd.dx(mesh, degree=DEGREE), ufl.CellVolume(mesh)
        found = switches.largest(lambda: suprema(mesh, [S - middle, S], lambda s: s / volume * dx))
        change, size = found.T
        return np.array(switches.cut * np.nan_to_num(change / size.clip(change)) ** 2)

    def _missed(self, place: Place) -> Reals:
        return _OF_RANGES * self._loads[place].ranges(lambda given: [given.forces(self._v)[place]])

    def _gross_force(self) -> float:
        problem, forces = self._problem, self._problem.forces(self._v).items()

        def form(cell: Expr) -> ufl.Form:
            terms = (problem.over(place, modulus(force) * cell, DEGREE) for place, force in forces)
            return with_corners(sum(terms), _HIDDEN)

        return float(self._comm.allreduce(by_cell(problem.mesh, form).sum()))
