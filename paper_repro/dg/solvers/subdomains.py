"""Low-energy subdomains: they store too little of the energy for a test on it to see them.

With W = |F|^30, a region with half the gradient has a billionth of the energy density. So
the rest is frozen and left out of the energy, and the subdomain minimised on its own.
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

# Energy densities, relative to the mean of what was last minimised.
_UNSEEN = 1e-8  # the default tolerance leaves a gradient in error by 1% here
_LOW = 1e-5  # and by 0.03% here, which is good enough to freeze
_NEGLIGIBLE = 1e-4  # of ∫ |∇u|², and so 1% of its root. Up to p = 4, unseen cells hold less.
_LEAST_GROWTH = 4


def low_energy_subdomains(energy: Energy, x: PETSc.Vec) -> Iterator[Energy]:
    """Ever smaller ones, each found after the caller has minimised the last in `x`."""
    functional = energy.discretisation.functional
    if energy.problem.growth <= _LEAST_GROWTH:
        return
    if functional.has_stress_in_energy or functional.method.scheme == "lifted":
        return
    cells = None
    while (cells := _lowest(energy, x, cells)) is not None:
        yield _confined(energy, cells)


def _lowest(energy: Energy, x: PETSc.Vec, among: Cells | None) -> Cells | None:
    """None if all that matters was seen."""
    samples, comm = energy.samples(x), energy.problem.mesh.comm
    volumes, squares = samples.by_cell()
    # By the stiffness and not the stress: a solid at rest has no stress, and is well seen.
    density = np.abs(np.einsum("cii->c", samples.tangent())) * squares / volumes
    among = np.ones(len(volumes), dtype=bool) if among is None else among
    sums = np.array([(density * volumes)[among].sum(), volumes[among].sum(), squares.sum()])
    stored, volume, total = comm.allreduce(sums)
    unseen = among & (density > 0) & (density < _UNSEEN * stored / volume)
    if comm.allreduce(squares[unseen].sum()) <= _NEGLIGIBLE * total:
        return None
    return among & (density < _LOW * stored / volume)


def _confined(energy: Energy, cells: Cells) -> Energy:
    """That of `cells` alone, in the unknowns on which no other cell depends."""
    data = energy.data
    fixed = np.union1d(data.fixed, _felt_outside(energy.discretisation.functional, cells))
    load = data.load.copy()
    load.array[fixed] = 0.0
    energy = replace(energy, data=replace(data, fixed=fixed, load=load))
    return energy.at(cells=cells)


def _felt_outside(functional: Functional, cells: Cells) -> Indices:
    space, outside = functional.space, fd.Function(functional.counted.function_space())
    outside.dat.data[:] = ~cells
    if not functional.conforming:  # a cell's samples see its neighbours
        pairs = fd.avg(outside) * fd.avg(fd.TestFunction(outside.function_space()))
        outside.dat.data[:] += assembled(functional.problem.skeleton.interior(pairs, 0)).dat.data_ro
    mass = outside * fd.inner(fd.TrialFunction(space), fd.TestFunction(space))
    form = mass * fd.dx(degree=2 * functional.degree)
    return np.flatnonzero(assembled(form, diagonal=True).dat.data_ro)
