"""Faint regions: those that store too little of the energy for a test on it to see them.

With W = |F|^30, a region with half the gradient has a billionth of the energy density. So
the rest is frozen and left out of the energy, and the faint region minimised on its own.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from ..assembly.energy import Energy
from ..fem.evaluation import assembled

Cells = NDArray[np.bool_]

# Energy densities, relative to the mean of what was last minimised.
_UNSEEN = 1e-8  # the default tolerance leaves a gradient in error by 1% here
_FAINT = 1e-5  # and by 0.03% here, which is good enough to freeze
_NEGLIGIBLE = 1e-4  # of ∫ |∇u|², and so 1% of its root. Up to p = 4, unseen cells hold less.
_LEAST_GROWTH = 4


def faint_cells(energy: Energy, x: PETSc.Vec, among: Cells | None) -> Cells | None:
    """The cells to minimise next, after those `among`. None if all that matters was seen."""
    functional, sampled, comm = energy.functional, energy.sampled, energy.space.comm
    if sampled is None or functional.problem.growth <= _LEAST_GROWTH:
        return None
    if functional.sums or functional.has_stress_in_energy or functional.method.scheme == "lifted":
        return None
    energy.move_to(x)
    volumes, squares = sampled.by_cell()
    # By the stiffness and not the stress: a solid at rest has no stress, and is not faint.
    density = np.abs(np.einsum("cii->c", sampled.tangent())) * squares / volumes
    among = np.ones(len(volumes), dtype=bool) if among is None else among
    sums = np.array([(density * volumes)[among].sum(), volumes[among].sum(), squares.sum()])
    stored, volume, total = comm.allreduce(sums)
    unseen = among & (density > 0) & (density < _UNSEEN * stored / volume)
    if comm.allreduce(squares[unseen].sum()) <= _NEGLIGIBLE * total:
        return None
    return among & (density < _FAINT * stored / volume)


@contextmanager
def confined(energy: Energy, cells: Cells) -> Iterator[None]:
    """Let `energy` be that of `cells` alone, in the unknowns on which no other cell depends."""
    fixed, load, springs = energy.fixed, energy.load, energy.springs
    energy.fixed, energy.load = np.union1d(fixed, _felt_outside(energy, cells)), load.copy()
    energy.load.array[energy.fixed] = 0.0
    energy.use_springs(springs.within(cells))
    energy.confine(cells)
    try:
        yield
    finally:
        energy.fixed, energy.load = fixed, load
        energy.use_springs(springs)
        energy.confine(None)


def _felt_outside(energy: Energy, cells: Cells) -> NDArray[np.intp]:
    functional = energy.functional
    outside = fd.Function(functional.stiffness.function_space())
    outside.dat.data[:] = ~cells
    if not functional.conforming:  # a cell's samples see its neighbours
        pairs = fd.avg(outside) * fd.avg(fd.TestFunction(outside.function_space()))
        outside.dat.data[:] += assembled(
            functional.problem._skeleton.interior(pairs, 0)
        ).dat.data_ro
    mass = outside * fd.inner(fd.TrialFunction(energy.space), fd.TestFunction(energy.space)) * fd.dx
    return np.flatnonzero(assembled(mass, diagonal=True).dat.data_ro)
