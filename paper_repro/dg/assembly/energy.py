"""This module defines the discrete energy E_h, with its gradient and Hessian at any point.

A point x is the PETSc vector of the coefficients of u. Every method that takes or returns a vector
is collective.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypedDict, Unpack

import numpy as np
from firedrake.petsc import PETSc

from ..common.rounding import LAST_DIGITS
from ..fem.evaluation import ranges
from ..fem.kinds import Integrals
from ..optimise.objective import Scales
from ..problem.coefficients import Values
from ..problem.pressure import FollowerPressure, Loading
from ..problem.statement import Statement
from .assemblers import scalar
from .constraints import Indices
from .discretisation import CONFORMING, Discretisation, discretisation_of
from .kernels import Hessian, Kernels
from .leaps import has_crossed_pole, poles_to_watch
from .norms import root_of_ratio
from .parameters import Cells, Parameters
from .rigid_motions import Part
from .sampled import SampledPart
from .sampled_hessian import Tangents
from .sums import PenaltyPart

# The energy counts as unbounded once it is below -∫ |W| by this factor, because a consistency term
# of that size approximates nothing. The value is an empirical choice.
_UNBOUNDED_RATIO = 1e3
# Jumps below this share of the gradient count as zero. Their energy, which goes with the square of
# that share, is within the solver's tolerance.
_NEGLIGIBLE_JUMP = 1e-5
# Without loads, a gradient below this share of the initial guess's counts as zero. The value is an
# empirical choice.
_NEGLIGIBLE_GRADIENT = 1e-6


@dataclass(frozen=True, eq=False)
class Data:
    """The values of the problem's coefficients, and what follows from them.

    Attributes:
        values: The values of the user's `Constant`s and `Function`s at one moment.
        load: The load vector, at the load factor 1.
        work_on_supports: The work of tractions on prescribed components, which is a constant.
        loose_parts: The parts of the mesh that have a free rigid motion.
        fixed: This rank's unknowns that a solver must not move.
        loading: The values of the pressures that follow the surface, or None without any.
    """

    values: Values
    load: PETSc.Vec
    work_on_supports: float
    loose_parts: list[Part]
    fixed: Indices
    loading: Loading | None = None


class _Changes(TypedDict, total=False):
    """The fields of `Parameters`, as the keywords of `Energy.at`."""

    alpha: float
    smoothing: float
    log_floor: float
    load_factor: float
    origin: PETSc.Vec | None
    cells: Cells | None


@dataclass(frozen=True, eq=False)
class Energy:
    """The discrete energy for fixed data and parameters, as an `Objective` for the optimisers.

        E_h = samples + local forms + α · penalty + potentials + pressure - work of the loads

    An `Energy` never changes, and `at` gives one with other parameters. Several energies can share
    a discretisation, because each writes its own data into the shared kernels before it evaluates.
    """

    discretisation: Discretisation
    data: Data
    parameters: Parameters = field(default_factory=Parameters)

    @classmethod
    def of(cls, discretisation: Discretisation, values: Values | None = None) -> "Energy":
        """Return the energy for these `values` of the coefficients, by default the present ones."""
        problem = discretisation.problem
        coefficients = problem.coefficients
        values = coefficients.present_values() if values is None else values
        coefficients.hold(values)

        def new_data() -> Data:
            load = discretisation.kernels.load().copy()
            work = scalar(discretisation.functional.work_on_supports())()
            parts, fixed = discretisation.loose_parts(), discretisation.constraints.fixed
            loading = _pressure_in(discretisation).loading() if problem.pressure else None
            return Data(values, load, work, parts, fixed, loading)

        data = discretisation.cache.get(Data, None, new_data, lambda old: old.values is values)
        return cls(discretisation, data)

    def at(self, **changes: Unpack[_Changes]) -> "Energy":
        """Return the energy with some of its `Parameters` changed."""
        return replace(self, parameters=replace(self.parameters, **changes))

    @property
    def problem(self) -> Statement:
        return self.discretisation.problem

    def _kernels(self, x: PETSc.Vec) -> Kernels:
        """Return the shared kernels, set to this energy and to the point `x`."""
        kernels = self.discretisation.kernels
        kernels.bind(self.data.values, self.parameters, x)
        return kernels

    def pressure(self, x: PETSc.Vec) -> FollowerPressure | None:
        """Return any pressure that follows the surface. It is valid until the next evaluation."""
        if (loading := self.data.loading) is None:
            return None
        factor, origin = self.parameters.load_factor, self.parameters.origin
        return _pressure_in(self.discretisation).bind(loading, x, factor, origin)

    def at_rest(self) -> PETSc.Vec:
        """Return the undeformed state: u = 0 for a displacement, and u = x for a deformation."""
        return (
            self.discretisation.identity()
            if self.problem.rest.any()
            else self.discretisation.zero()
        )

    def misfit_at_nodes(self, x: PETSc.Vec) -> PETSc.Vec:
        """Return this energy's Dirichlet data less `x` at the fixed unknowns, and 0 elsewhere."""
        self.problem.coefficients.hold(self.data.values)
        return self.discretisation.misfit_at_nodes(x)

    # The value and its derivatives.

    def value(self, x: PETSc.Vec) -> float:
        """Return E_h(x), or +∞ wherever it is undefined."""
        following = pressure.value() if (pressure := self.pressure(x)) else 0.0
        return self._total(x, self.potential_energy(x) + following, self.work(x))

    def gradient(
        self, x: PETSc.Vec, out: PETSc.Vec | None = None, with_fixed: bool = False
    ) -> PETSc.Vec:
        """Return the gradient, in `out` if that is given.

        Its entries at the fixed unknowns, which are the reactions, are zeroed unless `with_fixed`.
        """
        out = x.duplicate() if out is None else out
        self._kernels(x).gradient(self.data.load, out)
        if pressure := self.pressure(x):
            out += pressure.gradient()
        if len(self.data.fixed) and not with_fixed:
            out.array[self.data.fixed] = 0.0
        return out

    def gradient_form(self, x: PETSc.Vec, with_potentials: bool = True) -> Integrals:
        """Return a linear form whose integrals over facets are those of the gradient.

        The form lacks the loads and the pressure. It is valid until the next evaluation.
        """
        self.gradient(x)
        return self._kernels(x).gradient_form(with_potentials)

    def hessian(self, x: PETSc.Vec) -> Hessian:
        """Return the Hessian, which is valid until the next Hessian of this discretisation."""
        return self._with_pressure(self._kernels(x).hessian(), x)

    def hessian_with(self, tangent: Tangents, x: PETSc.Vec) -> Hessian:
        """Return the Hessian of continuous linear elements, with `tangent` in place of D²W."""
        return self._with_pressure(self._kernels(x).hessian_with(tangent), x)

    def _with_pressure(self, hessian: Hessian, x: PETSc.Vec) -> Hessian:
        """Add the Hessian of any pressure, in a cached matrix with room for its further entries."""
        if not (pressure := self.pressure(x)):
            return hessian
        discretisation, own, term = self.discretisation, hessian.sparse, pressure.hessian()
        term.setBlockSize(own.getBlockSize())
        term = term.convert(own.getType())

        def with_room() -> tuple[PETSc.Mat, PETSc.Mat]:
            total, room = own.copy(), term.duplicate()
            total.axpy(1.0, room)
            if discretisation.kernels.in_cell_blocks:  # A shift needs the same pattern there.
                discretisation.kernels.metric.axpy(1.0, room)
            return own, total

        _, total = discretisation.cache.get(tuple, "pressure", with_room, lambda old: old[0] is own)
        total.zeroEntries()
        for part in (own, term):
            total.axpy(1.0, part, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        return replace(hessian, sparse=discretisation.constraints.imposed_on(total))

    def has_convex_hessian(self, x: PETSc.Vec) -> bool:
        """Return True only if the Hessian is a sum of positive semidefinite terms."""
        kernels = self._kernels(x)
        is_plain = not (
            self.discretisation.functional.has_stress_in_energy or self.problem.has_terms_in_u
        )
        return is_plain and kernels.sampled is not None and kernels.sampled.has_convex_tangents()

    # The parts of the energy.

    def stored(self, x: PETSc.Vec) -> float:
        """Return E_h(x) without the loads and the potentials."""
        return self._total(x, 0.0, 0.0)

    def work(self, x: PETSc.Vec) -> float:
        """Return the work of the loads, scaled by the load factor."""
        data = self.data
        return float(self.parameters.load_factor * (data.load.dot(x) + data.work_on_supports))

    def potential_energy(self, x: PETSc.Vec) -> float:
        potential = self._kernels(x).potential
        return potential.value() if potential else 0.0

    def external_forces(self, x: PETSc.Vec) -> PETSc.Vec:
        """Return the vector of the loads, plus the forces of the terms in u."""
        forces = self.data.load * self.parameters.load_factor
        for slope in self._slopes_in_u(x):
            forces -= slope
        return forces

    def _slopes_in_u(self, x: PETSc.Vec) -> Iterator[PETSc.Vec]:
        """Yield the derivatives by u of any pressure, potentials and density in u."""
        if pressure := self.pressure(x):
            yield pressure.gradient()
        if self.problem.potentials and (potential := self._kernels(x).potential):
            yield potential.gradient()
        if self.problem.has_u_in_density:
            yield self.samples(x).slope_in_u()

    def samples(self, x: PETSc.Vec, only_gradient: bool = False) -> SampledPart:
        """Return the gradients at which W is evaluated, or ∇u alone if `only_gradient`.

        They are valid until the next evaluation.
        """
        return self._kernels(x).samples(only_gradient)

    def sums(self, x: PETSc.Vec) -> PenaltyPart:
        """Return the global penalty with its sums N and J, without smoothing.

        They are valid until the next evaluation.
        """
        penalty = self.at(smoothing=0.0)._kernels(x).penalty
        assert penalty is not None
        return penalty

    def discontinuity(self, x: PETSc.Vec) -> float:
        """Return the size of the jumps of `x`, relative to the size of its gradient."""
        if self.discretisation.functional.conforming:
            return 0.0
        return root_of_ratio(*(integral() for integral in self._kernels(x).discontinuity))

    def _total(self, x: PETSc.Vec, potential: float, work: float) -> float:
        """Return E_h(x) with these values for the potentials and the work of the loads."""
        kernels = self._kernels(x)
        penalty = kernels.penalty.value if kernels.penalty else 0.0
        value = kernels.local() - work + self.parameters.alpha * penalty + potential
        if kernels.sampled is not None:
            value += kernels.sampled.value()
        return value if math.isfinite(value) else math.inf

    # What else an optimiser asks.

    def scales(self, x: PETSc.Vec) -> Scales:
        """Return the scales of `SampledPart.scales`, with the penalty and external work added."""
        kernels = self._kernels(x)
        scales = kernels.samples().scales()
        penalty = self.parameters.alpha * kernels.penalty.value if kernels.penalty else 0.0
        work = abs(self.work(x))
        for slope in self._slopes_in_u(x):
            with np.errstate(all="ignore"):  # the solver reports what is not finite
                work += self.problem.mesh.comm.allreduce(np.abs(slope.array_r * x.array_r).sum())
        energy, gross = scales.energy + abs(penalty), scales.gross_energy + work
        return replace(scales, energy=energy, gross_energy=gross, work=work)

    def is_flat(self, x: PETSc.Vec) -> bool:
        """Return whether ∇u differs from its undeformed value only by rounding."""
        samples = self.samples(x)
        return samples.mean_gradient() <= samples.rounding_gradient(x)

    def is_constant(self, x: PETSc.Vec, start: PETSc.Vec) -> bool:
        """Return whether `x` approximates a minimiser that is a mere translation of the body.

        Such a minimiser has no scale of its own, so `x` is compared with the initial guess `start`.
        """
        flat = self.negligible_gradient(start)
        return self.samples(x).mean_gradient() <= flat and self._has_uniform_data()

    def negligible_gradient(self, start: PETSc.Vec) -> float:
        """Return the size below which a gradient counts as zero, for the initial guess `start`.

        It is 0 if there are loads, because these can cause a gradient of any size, however small.
        """
        return (
            0.0
            if self.data.load.norm()
            else _NEGLIGIBLE_GRADIENT * self.samples(start).mean_gradient()
        )

    def _has_uniform_data(self) -> bool:
        """Return whether the Dirichlet data only translate the body.

        Any other data can cause a gradient of any size, however small.
        """
        continuous = Energy.of(discretisation_of(self.problem, CONFORMING), self.data.values)
        rest = continuous.at_rest()
        motion = continuous.misfit_at_nodes(rest)
        spread = ranges(continuous.discretisation.function(motion), continuous.data.fixed).max()
        return bool(spread <= LAST_DIGITS * (rest + motion).norm(PETSc.NormType.INFINITY))

    def has_hessian(self, x: PETSc.Vec) -> bool:
        """Return False where all jumps vanish and the penalty has no second derivative.

        That is so for a global penalty, unless it is smoothed or quadratic.
        """
        penalty = self.discretisation.kernels.penalty
        if self.parameters.smoothing or not penalty or penalty.is_quadratic:
            return True
        if self.is_flat(x):
            return False
        sums = self.sums(x)
        return sums.mean_jump() > _NEGLIGIBLE_JUMP * sums.mean_gradient()

    def is_diverging(self, x: PETSc.Vec) -> bool:
        """Return whether the energy is falling to -∞ at a finite distance.

        That happens through the consistency term, when a cell is about to be inverted.
        """

        def is_below(energy: Energy) -> bool:
            return energy.stored(x) < -_UNBOUNDED_RATIO * energy._kernels(x).stored_modulus()

        # Near rest, a smoothed penalty is only the rounding of what was subtracted from it.
        is_consistent = self.discretisation.functional.has_stress_in_energy
        return is_consistent and is_below(self) and is_below(self.at(smoothing=0.0))

    def has_crossed_pole(self, before: PETSc.Vec, after: PETSc.Vec) -> bool:
        """Return whether the straight line from `before` to `after` passes a pole unnoticed."""
        if not (poles := poles_to_watch(self.problem)):
            return False
        self.problem.coefficients.hold(self.data.values)
        ends = [self.discretisation.function(x) for x in (before, after)]
        return any(has_crossed_pole(self.problem, pole, *ends) for pole in poles)

    def is_inverted(self, x: PETSc.Vec) -> bool:
        """Return whether det F ≤ 0 at a quadrature point, in a solid whose W is finite there."""
        if not self.problem.can_invert:
            return False
        self._kernels(x)
        return bool(self.discretisation.inverted_volume() > 0)

    @property
    def is_floating(self) -> bool:
        """Return whether a rigid motion may cost nothing.

        That includes a body held only by terms in u, since these need not resist at every u.
        """
        return bool(self.data.loose_parts) or self._is_held_by_terms

    @property
    def may_be_singular(self) -> bool:
        """Return whether the Hessian may be singular at a minimum.

        A free translation does not count, since the linear solver pins it.
        """
        return any(part.rotations for part in self.data.loose_parts) or self._is_held_by_terms

    @property
    def _is_held_by_terms(self) -> bool:
        return self.problem.has_terms_in_u and not self.problem.clamps

    @property
    def has_smoothed_singularity(self) -> bool:
        """Return whether smoothing is regularising a singularity of the density."""
        return bool(self.parameters.smoothing and self.discretisation.functional.has_roots)

    def soft_modes(self) -> list[PETSc.Vec]:
        """Return the translations if only terms in u hold the body, and else nothing."""
        if not self._is_held_by_terms:
            return []
        units = np.eye(self.discretisation.space.block_size)
        return [self.restricted(self.discretisation.translation(unit)) for unit in units]

    def random_vector(self) -> PETSc.Vec:
        """Return a random vector that is zero at the fixed unknowns, the same at every call."""
        vector = self.discretisation.zero()
        vector.array[:] = np.random.default_rng(vector.comm.rank).standard_normal(vector.local_size)
        return self.restricted(vector)

    def restricted(self, vector: PETSc.Vec) -> PETSc.Vec:
        """Set `vector` to zero at the fixed unknowns, in place, and return it."""
        vector.array[self.data.fixed] = 0.0
        return vector


def _pressure_in(discretisation: Discretisation) -> FollowerPressure:
    make = partial(FollowerPressure, discretisation.problem, discretisation.space)
    return discretisation.cache.get(FollowerPressure, None, make)
