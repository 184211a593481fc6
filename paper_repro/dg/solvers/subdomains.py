"""Subdomains that store too little of the energy for the test of convergence to see them.

With W = |F|^30, a region with half the gradient has a billionth of the energy density. So the rest
of the body is frozen and left out of the energy, and the subdomain is minimised on its own.
"""

from collections.abc import Iterator
from dataclasses import replace

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..assembly.constraints import Indices
from ..assembly.energy import Energy
from ..assembly.parameters import Cells
from ..fem.evaluation import assembled
from ..method.functional import Functional

# The next two are energy densities, relative to the mean over what was last minimised.
_UNSEEN = 1e-8  # below this, the default tolerance leaves the gradient in error by over 1%
_LOW = 1e-5  # above this, that error is below 0.03%, and the cell can be frozen
_NEGLIGIBLE = 1e-4  # a share of ∫ |∇u|², and so 1% of the norm, that may stay unresolved
_LEAST_GROWTH = 4  # up to this p, the unseen cells always hold less than that share


def low_energy_subdomains(energy: Energy, x: PETSc.Vec) -> Iterator[Energy]:
    """Yield the energies of ever smaller subdomains.

    The caller has to minimise each of them in `x` before it asks for the next.
    """
    functional = energy.discretisation.functional
    if energy.problem.growth <= _LEAST_GROWTH:
        return
    if functional.has_stress_in_energy or functional.method.scheme == "lifted":
        return
    cells = None
    while (cells := _lowest(energy, x, cells)) is not None:
        yield _confined(energy, cells)


def _lowest(energy: Energy, x: PETSc.Vec, among: Cells | None) -> Cells | None:
    """Return the cells of low energy `among` the given ones, or None if too few are unseen."""
    samples, comm = energy.samples(x), energy.problem.mesh.comm
    volumes, squares = samples.by_cell()
    # We go by the stiffness, because a solid at rest has no stress and yet is well resolved.
    density = np.abs(np.einsum("cii->c", samples.tangent())) * squares / volumes
    among = np.ones(len(volumes), dtype=bool) if among is None else among
    sums = np.array([(density * volumes)[among].sum(), volumes[among].sum(), squares.sum()])
    stored, volume, total = comm.allreduce(sums)
    unseen = among & (density > 0) & (density < _UNSEEN * stored / volume)
    if comm.allreduce(squares[unseen].sum()) <= _NEGLIGIBLE * total:
        return None
    return among & (density < _LOW * stored / volume)


def _confined(energy: Energy, cells: Cells) -> Energy:
    """Return the energy of `cells` alone, in the unknowns on which no other cell depends."""
    data = energy.data
    fixed = np.union1d(data.fixed, _felt_outside(energy.discretisation.functional, cells))
    load = data.load.copy()
    load.array[fixed] = 0.0
    energy = replace(energy, data=replace(data, fixed=fixed, load=load))
    return energy.at(cells=cells)


def _felt_outside(functional: Functional, cells: Cells) -> Indices:
    """Return this rank's unknowns on which the energy outside `cells` depends."""
    space, outside = functional.space, fd.Function(functional.counted.function_space())
    outside.dat.data[:] = ~cells
    if not functional.conforming:  # a cell's samples see its neighbours
        pairs = fd.avg(outside) * fd.avg(fd.TestFunction(outside.function_space()))
        outside.dat.data[:] += assembled(functional.problem.skeleton.interior(pairs, 0)).dat.data_ro
    mass = outside * fd.inner(fd.TrialFunction(space), fd.TestFunction(space))
    form = mass * fd.dx(degree=2 * functional.degree)
    return np.flatnonzero(assembled(form, diagonal=True).dat.data_ro)
