"""This module defines the energy of a pressure that follows the surface of a solid.

A pressure p exerts the force -p cof F n on each undeformed area. If that force has an energy, it is
p times the volume that the surface sweeps outwards. From a continuous state a to another b, it is

    V(a, b) = ∫_Γ (b - a) · ∫₀¹ cof F(a + t (b - a)) dt n ds.

A discontinuous u leaves gaps between its facets, and so encloses no volume. We therefore take a
continuous surface w, whose nodes are the means of the values of u there, moved onto any support.
The thin layer between w and u is added to first order:

    Π(u) = p [V(r, s) + V(s, w) + ∫_Γ (u - w) · cof F(w) n ds].

Here r is the state of rest, and s is r with its rim moved onto the supports. For a continuous u
that meets the supports, Π is exact. docs/solids.md says when the pressure has an energy.

The linear term p ∫ u · n is the dead load -p n, which a `Statement` has among its tractions. This
module gives only what is left of Π. Everything here is collective.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from ..common.rounding import AMPLIFIED, HALF_THE_DIGITS
from ..fem.evaluation import assembled, integral
from ..fem.geometry import jacobians, outward_normals
from ..fem.intervals import value_of
from ..fem.kinds import Reals, Space
from ..fem.spaces import basis_at, corners_of, function_space, geometry_degree, reference_nodes
from ..internals.interpolation import interpolate_into
from .rest import NO_THEORY, theory_of
from .skeleton import Marker
from .statement import Statement

Indices = NDArray[np.integer]

# A wall counts as a plane up to this angle, which allows for coordinates of single precision. The
# same share of the pressure's force may then lack an energy.
_FLAT = 1e-5
_DEAD_LOAD = "For small strains, give the dead load -p * FacetNormal(mesh) as a traction"


@dataclass(frozen=True, eq=False)
class Loading:
    """A `Loading` holds what the energy of a pressure takes from the problem's coefficients.

    Attributes:
        pressures: The value of p on each loaded marker.
        rim: The data of the supports at the nodes of the surface, in the fixed components.
    """

    pressures: Reals
    rim: PETSc.Vec


class FollowerPressure:
    """This evaluates Π less its linear term, for the unknowns of a `space`.

    The continuous surface is w = s + Q (M u - r). The matrix M takes the mean at each node of the
    surface, and Q projects on the directions that the supports leave free there. The value and the
    derivatives are those at the arguments of the last `bind`.
    """

    def __init__(self, problem: Statement, space: Space) -> None:
        self._problem, mesh, degree = problem, problem.mesh, space.ufl_element().degree()
        self._continuous = continuous = function_space(mesh, "CG", degree, problem.shape)
        self._u, self._pressures = fd.Function(space), fd.Constant(np.ones(len(problem.pressure)))
        self._rest, self._start, self._motion = (fd.Function(continuous) for _ in range(3))
        if problem.rest.any():
            interpolate_into(self._rest, fd.SpatialCoordinate(mesh))
        self._points = reference_nodes(continuous)
        self._find_nodes(space)

        w, normal = self._start + self._motion, fd.FacetNormal(mesh)
        layer = ufl.dot(self._u - w, self._area(w)) - ufl.dot(self._u, normal)
        self._energy = self._over_surface(
            self._swept(self._rest, self._start) + self._swept(self._start, w) + layer
        )
        self._by_u, self._by_w = (fd.derivative(self._energy, f) for f in (self._u, self._motion))

    def loading(self, pressures: Reals | None = None) -> Loading:
        """Return the loading for the present coefficients, or with other `pressures`.

        Raises:
            ValueError: If the pressure has no energy with these data.
        """
        if theory_of(self._problem) != "finite":  # A `Constant` may have changed it.
            raise ValueError(f"pressure cannot be applied with these coefficients: {NO_THEORY}")
        if pressures is None:
            pressures = np.array([value_of(p) for p in self._problem.pressure.values()])
        rim, data = fd.Function(self._continuous), fd.Function(self._continuous)
        for marker, share in self._shares.items():
            # Away from its support, the data need not be finite.
            values = interpolate_into(data, self._problem.held[marker]).dat.data_ro
            on = share.any(axis=(1, 2))
            rim.dat.data[on] += np.einsum("nji,nj->ni", share[on], values[on])
        loading = Loading(pressures, _vector(rim))
        self._require_energy(loading)
        return loading

    def bind(
        self, loading: Loading, x: PETSc.Vec, factor: float = 1.0, origin: PETSc.Vec | None = None
    ) -> "FollowerPressure":
        """Set the unknowns, at the load `factor` on the way from `origin` to the full data."""
        start = _vector(self._rest)
        free_at_rest = self._projection * start
        start += factor * loading.rim - self._on_surface * start + free_at_rest
        if origin is not None:
            start += (1 - factor) * (self._mean * origin - self._free_mean * origin)
        self._pressures.assign(factor * loading.pressures)
        motion = self._free_mean * x - free_at_rest
        for function, vector in ((self._u, x), (self._start, start), (self._motion, motion)):
            with function.dat.vec_wo as target:
                vector.copy(target)
        return self

    def value(self) -> float:
        return integral(self._energy)

    def gradient(self) -> PETSc.Vec:
        gradient = _vector(assembled(self._by_u))
        self._free_mean.multTransposeAdd(_vector(assembled(self._by_w)), gradient, gradient)
        return gradient

    def hessian(self) -> PETSc.Mat:
        """Return the Hessian. It couples cells that meet only in a node of the surface."""
        mixed, of_surface = (fd.assemble(form, mat_type="aij").petscmat for form in self._second)
        half = of_surface.matMult(self._free_mean)
        half.scale(0.5)
        half.axpy(1.0, mixed)
        hessian = self._free_mean.transposeMatMult(half)
        hessian.axpy(1.0, hessian.transpose(PETSc.Mat()))
        return hessian

    @cached_property
    def _second(self) -> list[ufl.Form]:
        """These derivatives are expanded once, since `assemble` would do that in every call."""
        return [expand_derivatives(fd.derivative(self._by_w, f)) for f in (self._u, self._motion)]

    def forces_on_rim(self, marker: Marker) -> PETSc.Vec:
        """Return the nodal forces by which the support on `marker` holds the rim of w in place."""
        forces, nodal = fd.Function(self._continuous), _vector(self._u)
        if marker in self._shares:
            forces.dat.data[:] = np.einsum("nij,nj->ni", self._shares[marker], self._pull())
        self._mean.multTranspose(_vector(forces), nodal)
        return nodal

    def moment_across_gap(self, marker: Marker, spin: Reals) -> float:
        """Return the moment that `forces_on_rim` miss, since they act on u and not on w.

        `spin` is the skew matrix of the moment's axis.
        """
        if marker not in self._shares:
            return 0.0
        gap = _vector(self._start) + _vector(self._motion) - self._mean * _vector(self._u)
        own = np.einsum("nji,nj->ni", self._shares[marker], gap.array.reshape(-1, len(spin)))
        return float(self._u.comm.allreduce(np.sum(self._pull() * (own @ spin.T))))

    def _pull(self) -> Reals:
        """Return for each node the force of the pressure on the layer between w and u."""
        w, test = self._start + self._motion, fd.TestFunction(self._continuous)
        tilt = ufl.derivative(self._area(w), self._motion, test)
        return np.array(assembled(self._over_surface(ufl.dot(self._u - w, tilt))).dat.data_ro)

    def _require_energy(self, loading: Loading) -> None:
        """Raise unless the force of the pressure is the derivative of Π.

        At a continuous u, the derivative of Π by w is the difference of the two. It is a polynomial
        in u, so one random state shows whether it vanishes.
        """
        mesh, state = self._problem.mesh, fd.Function(self._continuous)
        diameters = np.ptp(corners_of(mesh), axis=1).max(axis=1)
        size = mesh.comm.allreduce(diameters.sum()) / mesh.comm.allreduce(len(diameters))
        random = np.random.default_rng(mesh.comm.rank).uniform(-size, size, state.dat.data.shape)
        state.dat.data[:] = self._rest.dat.data_ro + random
        self.bind(loading, _vector(interpolate_into(self._u, state)))
        state.dat.data[:] = self._start.dat.data_ro + self._motion.dat.data_ro
        interpolate_into(self._u, state)
        excess = self._projection * _vector(assembled(self._by_w))
        entry, largest = abs(excess).max()
        gross = _vector(assembled(self._by_u)).norm(PETSc.NormType.INFINITY)
        if largest > _FLAT * max(gross, abs(loading.pressures).max() * size ** (len(state) - 1)):
            places = interpolate_into(state, fd.SpatialCoordinate(mesh)).dat.data_ro
            node = (entry - excess.owner_range[0]) // len(state)
            (place,) = mesh.comm.allreduce([places[node]] if 0 <= node < len(places) else [])
            where = ", ".join(f"{part:.4g}" for part in place.round(12) + 0.0)
            raise ValueError(
                f"the pressure ends or changes at ({where}), where the surface is neither held nor "
                "slides on a plane. Its work then depends on the path of the deformation, so no "
                "energy describes it. Load a closed surface, or one whose whole rim lies on such "
                f"supports. {_DEAD_LOAD}"
            )

    # The forms.

    def _area(self, state: Expr) -> Expr:
        """Return cof F n, which is the deformed normal times the change of area."""
        F = ufl.grad(state) + (0 if self._problem.rest.any() else 1) * ufl.Identity(len(state))
        return ufl.cofac(F) * fd.FacetNormal(self._problem.mesh)

    def _swept(self, a: Expr, b: Expr) -> Expr:
        """Return the integrand of V(a, b), by a Gauss rule in t that is exact."""
        rule = zip(*np.polynomial.legendre.leggauss(len(a) - 1), strict=True)
        areas = (
            float(weight) / 2 * self._area(a + (1 + float(t)) / 2 * (b - a)) for t, weight in rule
        )
        return sum(ufl.dot(b - a, area) for area in areas)

    def _over_surface(self, integrand: Expr) -> ufl.Form:
        """Return ∫ p `integrand` ds, by a rule that is exact also on curved cells."""
        problem, degree = self._problem, self._continuous.ufl_element().degree()
        exact = degree + (problem.shape[0] - 1) * (max(degree, geometry_degree(problem.mesh)) - 1)
        return sum(
            problem.over(marker, self._pressures[k] * integrand, exact)
            for k, marker in enumerate(problem.pressure)
        )

    # The nodes of the surface.

    def _find_nodes(self, space: Space) -> None:
        """Make the matrices M and Q, and each support's share of the projection I - Q."""
        continuous, identity = self._continuous, np.eye(len(self._u))
        found = [self._nodes_on(marker) for marker in self._problem.pressure]
        cells, _, local = (np.concatenate(parts) for parts in zip(*found, strict=True))
        nodes = continuous.cell_node_list[cells, local]
        counts = self._summed(nodes, np.tile(identity, (len(nodes), 1, 1)))[:, 0, 0]
        fixed = {marker: self._fixed_by(marker, counts > 0) for marker in self._problem.held}
        total = sum(fixed.values(), np.zeros((len(counts), *identity.shape)))
        inverse = np.linalg.pinv(total, HALF_THE_DIGITS, hermitian=True)
        owned = len(self._rest.dat.data_ro)
        self._shares = {
            marker: (own @ inverse)[:owned]
            for marker, own in fixed.items()
            if space.comm.allreduce(int(own.any()))
        }
        weights = 1 / counts[nodes, None, None]  # Each facet at a node adds its part of the mean.
        whole, free = weights * identity, weights * (identity - total @ inverse)[nodes]
        self._on_surface = _matrix(continuous, nodes, continuous, nodes, whole)
        self._projection = _matrix(continuous, nodes, continuous, nodes, free)
        values = basis_at(space, self._points).T[local]
        row, k = (abs(values) > AMPLIFIED).nonzero()
        columns = space.cell_node_list[cells[row], k]
        self._mean, self._free_mean = (
            _matrix(continuous, nodes[row], space, columns, values[row, k, None, None] * each[row])
            for each in (whole, free)
        )

    def _nodes_on(self, marker: Marker) -> tuple[Indices, Indices, Indices]:
        """Return for each node of each marked facet its cell, and their numbers in that cell."""
        cells, facets = self._problem.skeleton.sides(marker)
        barycentric = np.vstack([1 - self._points.sum(axis=1), self._points.T])
        sides, local = (abs(barycentric[facets]) < AMPLIFIED).nonzero()
        return cells[sides], facets[sides], local

    def _fixed_by(self, marker: Marker, is_loaded: NDArray[np.bool_]) -> Reals:
        """Return for each node of the surface the sum of a support's projections on its facets."""
        skeleton, dimension = self._problem.skeleton, len(self._u)
        cells, facets, local = self._nodes_on(marker)
        nodes = self._continuous.cell_node_list[cells, local]
        blocks = np.tile(np.eye(dimension), (len(nodes), 1, 1))
        if (components := skeleton.partly_held.get(marker)) is not None:
            blocks *= components.values()
        elif marker in skeleton.partly_held:
            maps = jacobians(skeleton.mesh, self._points)
            normals = outward_normals(maps[cells, local])[np.arange(len(nodes)), facets]
            blocks = normals[:, :, None] * normals[:, None]
            # The nodes of one facet follow each other.
            is_same = (np.diff(cells) == 0) & (np.diff(facets) == 0)
            is_bent = is_same & (np.linalg.norm(np.diff(normals, axis=0), axis=1) > _FLAT)
            is_at_rim = is_loaded[nodes[1:]] | is_loaded[nodes[:-1]]
            # In 2D the rim consists of points, each of which slides on its own line.
            if dimension == 3 and skeleton.mesh.comm.allreduce(int((is_bent & is_at_rim).any())):
                raise ValueError(
                    f"the pressure ends on the sliding wall {skeleton.title(marker)}, which is "
                    "curved. Each point of the rim slides on a plane of its own there, so the work "
                    f"depends on the path, and no energy describes it. {_DEAD_LOAD}"
                )
        return self._summed(nodes, blocks * is_loaded[nodes, None, None])

    def _summed(self, nodes: Indices, blocks: Reals) -> Reals:
        """Return for each node, with the halo, the sum of its d × d `blocks` on all ranks."""
        mesh, degree = self._problem.mesh, self._continuous.ufl_element().degree()
        sums = fd.Function(function_space(mesh, "CG", degree, blocks.shape[1:]))
        entries = _numbers(sums.function_space())[nodes]
        with sums.dat.vec as vector:
            vector.setValues(entries.ravel(), blocks.ravel(), addv=True)
            vector.assemble()
        return np.array(sums.dat.data_ro_with_halos)


def require_uniform(pressures: Mapping[str, Expr]) -> None:
    """Refuse any of these named pressures that may vary in space."""
    for name, pressure in pressures.items():
        if extract_domains(pressure):
            raise ValueError(
                f"{name} follows the surface, so it must be a number or an expression in "
                "Constants. The work of a pressure that varies along the undeformed surface "
                f"depends on the path of the deformation, so no energy describes it. {_DEAD_LOAD}"
            )


def require_energy(problem: Statement) -> None:
    """Refuse a pressure that has no energy. A pressure that is zero at present counts as 1."""
    pressures = np.array([value_of(p) or 1.0 for p in problem.pressure.values()])
    linear = function_space(problem.mesh, "CG", 1, problem.shape)
    FollowerPressure(problem, linear).loading(pressures)


def _vector(function: fd.Function | fd.Cofunction) -> PETSc.Vec:
    with function.dat.vec_ro as vector:
        copy = vector.duplicate()
        copy.setArray(vector.array_r)
    return copy


def _numbers(space: Space) -> Indices:
    """Return the global numbers of the unknowns at each node, with the halo."""
    numbers = fd.Function(space)
    with numbers.dat.vec_wo as vector:
        vector.array[:] = np.arange(*vector.owner_range)
    return np.array(numbers.dat.data_ro_with_halos, dtype=PETSc.IntType)


def _matrix(into: Space, rows: Indices, of: Space, columns: Indices, blocks: Reals) -> PETSc.Mat:
    """Return the sum of d × d `blocks`, each at a node of the space `into` and one of `of`."""
    sizes = [_vector(fd.Function(space)).getSizes() for space in (into, of)]
    i, j = np.broadcast_arrays(_numbers(into)[rows, :, None], _numbers(of)[columns, None])
    matrix = PETSc.Mat().createAIJ(sizes, blocks.shape[-1], comm=into.comm)
    matrix.setPreallocationCOO(i.flatten(), j.flatten())
    matrix.setValuesCOO(blocks.ravel())
    return matrix
