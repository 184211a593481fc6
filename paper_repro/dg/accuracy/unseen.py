"""This module finds what the data between the quadrature points add to an error estimate.

A result and its reference solution can both miss a narrow load or a thin layer, and then agree.
`survey` integrates such data accurately, and this module turns what was missed into an error for
each cell. docs/accuracy.md lists the kinds of data. All calls are collective.
"""

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl import grad, inner
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from ..assembly.assemblers import Vector, scalar
from ..fem.evaluation import ranges
from ..fem.kinds import Reals
from ..fem.spaces import function_space, modal_space, owned_cells
from ..method.quadrature import Quadrature
from ..method.stability import volume
from ..problem.singularities import any_direction
from ..problem.statement import Place, Statement
from .cells import by_cell, field, integrals, modulus
from .survey import Survey, rough_pieces, survey, surveyed

# The total force is only a scale, so a rule of this moderate degree is enough for it.
_FORCE_DEGREE = 6
# A material counts as resolved if it fills a cell within this many rings of neighbours. It is an
# empirical choice.
_RINGS = 2
# The mean of this power stands for the largest value in those rings. It is an empirical choice.
_MEAN_POWER = 8
# A layer of less contrast changes its cell by less than the cell's own energy.
_LEAST_CONTRAST = 2.0


def terms_at(problem: Statement, place: Place) -> list[Expr]:
    """Return the terms that exert a force at `place`: the load, and those that depend on u."""
    found = [terms[place] for terms in (problem.loads, problem.potentials) if place in terms]
    return [*found, problem.W] if place is None and problem.has_u_in_density else found


class Unseen:
    """This measures the data that a solve has missed, given its minimiser `v` and its `rules`."""

    def __init__(self, problem: Statement, v: fd.Function, rules: Quadrature) -> None:
        degree, self._density_degree = rules.data, rules.density
        self._rough = rough_pieces(problem, None, [problem.W])
        self._problem, self._v, self._degree, self._comm = problem, v, degree, problem.mesh.comm
        found = {
            place: surveyed(problem, place, terms_at(problem, place), [force], degree)
            for place, force in problem.forces(v).items()
        }
        self._loads = {place: each for place, each in found.items() if each}
        self._gross = self._gross_force() if self._loads else 0.0

    def shares(self, energies: Reals) -> tuple[Reals, float]:
        """Return each cell's share of the squared energy error, and the relative error of u.

        `energies` are the cells' shares of the stored energy.
        """
        shares = self._of_density(energies).clip(max=1.0)
        shares /= max(1.0, of_u := self._comm.allreduce(shares.sum()))
        missed, share = self.of_loads()
        return shares + missed, float(min(of_u, 1.0) + share)

    def of_loads(self) -> tuple[Reals, float]:
        """Return what `shares` does, but only for loads, the stress at rest and boundary values.

        Each kind of data has a missed amount m_K in each cell, and a gross size G. It adds the
        error e = Σ m_K / G to u, and e² to the squared energy error, in proportion to the m_K.
        """
        squares, of_u = np.zeros(owned_cells(self._problem.mesh)), 0.0
        missed = sum((_norms(each.missed) for each in self._loads.values()), squares)
        for part, gross in [
            (missed, self._gross),
            *self._of_prestress(),
            *self._of_boundary_values(),
        ]:
            if total := self._comm.allreduce(part.sum()):
                gross = max(gross, total)
                squares, of_u = squares + part * total / gross**2, of_u + total / gross
        return squares, float(of_u)

    def traced_to_loads(self, squares: Reals, degree: int) -> Reals:
        """Move the part of the squared errors that a rough load causes into that load's cells.

        The result's rule, of this `degree`, gives such a cell another force than the reference
        solution's rule does. That strains all cells, but only refining this one helps.
        """
        problem, differences = self._problem, np.zeros_like(squares)
        for place, each in self._loads.items():
            force = problem.forces(self._v)[place]
            first, second = (integrals(problem, place, force, n) for n in (degree, self._degree))
            differences += (each.size > 0) * _norms(first - second)
        total, whole = self._comm.allreduce(np.array([differences.sum(), squares.sum()]))
        if not (0 < total < np.inf and 0 < whole < np.inf):
            return squares
        moved = min((total / max(self._gross, total)) ** 2, whole)
        return np.array(squares * (1 - moved / whole) + differences * moved / total)

    def _of_prestress(self) -> list[tuple[Reals, float]]:
        """Return the stress at rest that each cell misses, as at a hot spot, and its gross size.

        The gross size is ∫ |S(∇v) - S(rest)|. The list is empty if the density is nowhere rough.
        This survey is separate from that of `_of_density`, because `of_loads` needs it alone, and
        because each quantity of a survey changes how the cells are bisected for the others.
        """
        problem, v, degree = self._problem, self._v, self._density_degree
        if self._rough is None:
            return []
        at_rest = problem.stress(fd.Constant(problem.rest), v)
        missed = survey(problem.mesh, self._rough, [at_rest], degree).missed
        added = modulus(problem.stress(grad(v), v) - at_rest) * fd.dx(problem.mesh, degree=degree)
        gross = scalar(added)()
        return [(_norms(np.nan_to_num(missed, posinf=0.0)), gross)] if np.isfinite(gross) else []

    def _of_boundary_values(self) -> list[tuple[Reals, float]]:
        """Return for each rough support the heights of the missed peaks, and the range of v.

        A peak stores about as much energy however narrow it is.
        """
        found = []
        for marker, values in self._problem.held.items():
            if each := surveyed(self._problem, marker, [values], [values], self._degree):
                found.append((_norms(each.hidden), float(np.linalg.norm(ranges(self._v)))))
        return found

    def _of_density(self, energies: Reals) -> Reals:
        """Return each cell's share of the squared energy error from rough material coefficients.

        It is the largest of three: the cell's energy times the squared relative jump of its
        stress, its energy times the share of its stress that is missed, and `_of_layers`.
        """
        problem, mesh, v = self._problem, self._problem.mesh, self._v
        rough, rest, degree = self._rough, problem.rest, self._density_degree
        if rough is None:
            return np.zeros(owned_cells(mesh))
        F = fd.Function(modal_space(mesh, 0, problem.F.ufl_shape)).interpolate(grad(v))
        # Take the stiffness at one strain in all cells, so that their materials can be compared.
        strain, dx = F - fd.Constant(rest), fd.dx(mesh, degree=0)
        typical = (scalar(inner(strain, strain) * dx)() / volume(mesh)) ** 0.5
        direction = any_direction(F.ufl_shape)
        probe = ufl.variable(fd.Constant(rest) + fd.Constant(typical) * direction)
        slope = inner(problem.stress(probe, v), direction)
        stiffness = expand_derivatives(abs(inner(ufl.diff(slope, probe), direction)))
        # Under a given stress, the strain of a power law is proportional to this compliance.
        moduli = [stiffness, stiffness ** fd.Constant(-1 / (problem.growth - 1))]
        found = survey(mesh, rough, [*moduli, problem.stress(F, v)], degree)
        with np.errstate(all="ignore"):
            size = _norms(np.maximum(abs(found.least), abs(found.greatest))[:, 2:])
            # No polynomial follows the kink of u, so a cell is as wrong as its stress jumps.
            jump = found.jumps * _norms((found.greatest - found.least)[:, 2:]) / size
            missed = _norms(found.missed[:, 2:]) / (size * found.size)
            own = np.nan_to_num(np.maximum(jump**2, missed)).clip(max=1)
            return np.maximum(own * energies, _of_layers(mesh, found, moduli, energies))

    def _gross_force(self) -> float:
        """Return the integral of the moduli of all loads and of the forces of the terms in u."""
        problem, forces = self._problem, self._problem.forces(self._v).items()

        def form(cell: Expr) -> ufl.Form:
            return sum(
                problem.over(at, modulus(force) * cell, _FORCE_DEGREE) for at, force in forces
            )

        return float(self._comm.allreduce(by_cell(problem.mesh, form).sum()))


def _of_layers(mesh: fd.MeshGeometry, found: Survey, moduli: list[Expr], energies: Reals) -> Reals:
    """Return the energy of the soft or stiff parts of cells, which may far exceed that of v.

    If such a material fills a cell nearby, the part that the rule misses stores about as much for
    its size. If it is a thin layer, it multiplies its cell's energy by the ratio of the means.
    `moduli` are the stiffness and the compliance, and the first two quantities of `found`.
    """
    is_rough, ratios, shares = found.size > 0, [], []
    for k, modulus_ in enumerate(moduli):
        centres = fd.Function(modal_space(mesh, 0, ())).interpolate(modulus_).dat.data_ro
        throughout = np.where(is_rough, found.least[:, k], centres)
        nearby = _largest_nearby(mesh, np.nan_to_num(throughout, posinf=0.0))
        whole = np.where(is_rough & (nearby > 0), nearby * found.size, np.inf)
        ratios.append((found.integral + found.missed)[:, k] / whole)
        shares.append(found.missed[:, k] / whole)
    densities = _largest_nearby(mesh, energies / by_cell(mesh, lambda cell: cell * fd.dx))
    ratio, share = (np.nan_to_num(np.fmax(*each)) for each in (ratios, shares))
    thin = (ratio - _LEAST_CONTRAST).clip(0) * energies
    return np.maximum(thin, share.clip(max=1) * densities * found.size)


def _largest_nearby(mesh: fd.MeshGeometry, values: Reals) -> Reals:
    """Return nearly the largest of the positive `values` in the rings around each cell.

    A high power of the values is averaged to the vertices and back, once for each ring. Assembly
    does that across the ranks, which a search of the neighbours would not.
    """
    scale = mesh.comm.allreduce(values.max(initial=0.0), op=MPI.MAX) or 1.0
    powers, space = field(mesh, (values / scale) ** _MEAN_POWER), function_space(mesh, "CG", 1, ())
    mean, dx = fd.Function(space), fd.dx(mesh, degree=1)
    sums, weights = (Vector(term * fd.TestFunction(space) * dx, space) for term in (powers, 1))
    for _ in range(_RINGS):
        mean.dat.data[:] = sums.values() / weights.values()
        powers.interpolate(mean)
    return np.maximum(scale * powers.dat.data_ro ** (1 / _MEAN_POWER), values)


def _norms(rows: Reals) -> Reals:
    """Return the Euclidean norm of each row, which may be a single number."""
    return np.array(np.sqrt(np.atleast_2d(rows.T**2).sum(axis=0)))
