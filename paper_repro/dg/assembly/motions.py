"""The rigid motions that rollers, sliding walls and terms in u leave free."""

import math
from collections.abc import Iterator
from itertools import product

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from scipy.linalg import null_space
from ufl.core.expr import Expr

from ..fem.spaces import is_periodic, modal_space
from ..method.functional import Functional, spins
from ..problem.statement import Place
from .assemblers import Vector

Matrix = NDArray[np.float64]

_FREE = 1e-10  # of the resistance to the stiffest motion, which is a square
# Values of u between which a potential's force is compared: it may act on one side, or far out.
_PROBES = ((1e-4, 1), (1, 1e4), (-1e-4, -1), (-1, -1e4), (1, -1))
_STRAIN = 0.05  # of the gradients beside them: inside the domain of any solid


class RigidMotions:
    """The translations, and then the rotations, with values of about 1 on the mesh."""

    def __init__(self, functional: Functional) -> None:
        self._functional, mesh = functional, functional.problem.mesh
        shape = functional.problem.shape
        corners = mesh.coordinates.dat.data_ro.reshape(-1, mesh.geometric_dimension)
        self._components = math.prod(shape)
        self._fields: list[Expr] = [
            fd.Constant(unit.reshape(shape)) for unit in np.eye(self._components)
        ]
        count = mesh.comm.allreduce(len(corners))
        centre = mesh.comm.allreduce(corners.sum(axis=0)) / count
        self._size = math.sqrt(mesh.comm.allreduce(((corners - centre) ** 2).sum()) / count)
        if shape == (mesh.geometric_dimension,) and not is_periodic(mesh):
            arm = fd.SpatialCoordinate(mesh) - fd.Constant(centre)
            self._fields += [ufl.dot(fd.Constant(W / self._size), arm) for W in spins(len(arm))]

    def resistances(self, part_of_cell: NDArray[np.integer], parts: int) -> Matrix:
        """For each part of the mesh, a semidefinite matrix that is zero on its free motions."""
        comm, count = self._functional.space.comm, len(self._fields)
        total = np.zeros((parts, count, count))
        for by_cell in self._squares():
            squares = np.zeros_like(total)
            finite = np.nan_to_num(by_cell.reshape(-1, count, count), nan=0, posinf=0, neginf=0)
            with np.errstate(all="ignore"):
                np.add.at(squares, part_of_cell, finite)
                squares = comm.allreduce(squares)
                scaled = squares / np.einsum("pii->p", squares)[:, None, None]
            total += np.nan_to_num(scaled, nan=0, posinf=0, neginf=0)
        return total

    def free(self, resistance: Matrix) -> tuple[Matrix, list[Expr]]:
        """The orthonormal directions of the free translations, and the other free motions."""
        n, least = self._components, _FREE * resistance.trace()

        def kernel(matrix: Matrix) -> Matrix:
            values, vectors = np.linalg.eigh(matrix)
            return vectors[:, values <= least]

        directions, motions = kernel(resistance[:n, :n]), kernel(resistance)
        if directions.size and motions.size:
            motions = motions @ null_space(directions.T @ motions[:n])
        rotations = [
            ufl.dot(fd.Constant(weights * self._size), ufl.as_tensor(self._fields))
            for weights in (motions.T if len(self._fields) > n else ())
        ]
        return directions.T, rotations

    def _squares(self) -> Iterator[Matrix]:
        """The products of what the motions do to one restraint, integrated over each cell."""
        functional, problem = self._functional, self._functional.problem
        skeleton, count = problem.skeleton, len(self._fields)
        space = modal_space(problem.mesh, 0, (count, count))

        def squared(effects: list[Expr]) -> Expr:
            products = [[ufl.inner(one, other) for one in effects] for other in effects]
            return ufl.inner(ufl.as_tensor(products), fd.TestFunction(space))

        for marker in skeleton.partly_held:
            square = squared([skeleton.fixed(marker, field) for field in self._fields])
            # At the midpoints of its edges, a polygon is as round as the circle it stands for.
            degree = 1 if skeleton.is_oblique(marker) else 2
            yield Vector(skeleton.held(marker, square, degree), space).values()
        probes = [fd.Constant(np.zeros(problem.shape)) for _ in range(2)]
        # No direction is special to these, as an axis or a diagonal may be.
        directions = np.random.default_rng(0).standard_normal((self._components, *problem.shape))
        for place, one, other in self._slopes(probes):
            # A force that is the same for every u is a load, and holds nothing.
            square = squared([ufl.inner(one - other, field) for field in self._fields])
            assemble = Vector(functional.problem.over(place, square, 2), space)
            for sizes, direction in product(_PROBES, directions):
                for probe, size in zip(probes, sizes, strict=True):
                    probe.assign(size * direction)
                yield assemble.values()

    def _slopes(self, probes: list[fd.Constant]) -> Iterator[tuple[Place, Expr, Expr]]:
        """Of each term in u, at the two `probes`."""
        problem = self._functional.problem
        for place in problem.potentials:
            one, other = (
                ufl.diff(problem.potential(place, u), u) for u in map(ufl.variable, probes)
            )
            yield place, one, other
        if not problem.has_u_in_density:
            return
        shape = problem.F.ufl_shape
        strains = _STRAIN * np.random.default_rng(0).uniform(-1, 1, (2, *shape))
        for rest in (0, np.eye(self._components, shape[-1]).reshape(shape)):
            one, other = map(problem.slope_in_u, map(fd.Constant, rest + strains), probes)
            yield None, one, other
