"""The discrete energy as a value: it gives its derivatives at any x, and never changes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TypedDict, Unpack

import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from ..common.rounding import LAST_DIGITS
from ..fem.kinds import Integrals
from ..optimise.objective import Scales
from ..problem.coefficients import Values
from ..problem.statement import Statement
from .assemblers import scalar
from .constraints import Indices
from .discretisation import CONFORMING, Discretisation, discretisation_of
from .kernels import Hessian, Kernels
from .leaps import has_leapt, poles_to_watch
from .norms import root_of_ratio
from .parameters import Cells, Parameters
from .rigid_motions import Part
from .sampled import SampledPart
from .sampled_hessian import Tangents
from .sums import PenaltyPart

_BY_JUMPS = 1e3  # a consistency term this many times the stored energy approximates nothing
_NO_JUMPS = 1e-5  # of the gradient: their energy is within the tolerance
_FLAT = 1e-6  # of the start's gradient


@dataclass(frozen=True, eq=False)
class Data:
    """The values of the problem's coefficients, and what follows from them."""

    values: Values
    rest: NDArray[np.float64]
    """∇u at rest: the identity for a deformation, and else zero."""
    load: PETSc.Vec
    work_on_supports: float
    loose_parts: list[Part]
    fixed: Indices
    """This rank's unknowns that a solver must not move."""


class _Changes(TypedDict, total=False):
    alpha: float
    smoothing: float
    log_floor: float
    load_factor: float
    origin: PETSc.Vec | None
    cells: Cells | None


@dataclass(frozen=True, eq=False)
class Energy:
    """An `Objective` for the optimisers."""

    discretisation: Discretisation
    data: Data
    parameters: Parameters = field(default_factory=Parameters)

    @classmethod
    def of(cls, discretisation: Discretisation, values: Values | None = None) -> "Energy":
        """By default with the values that the user's coefficients have now."""
        coefficients = discretisation.problem.coefficients
        values = coefficients.present_values() if values is None else values
        coefficients.hold(values)
        data = discretisation.kept.get("data")
        if not (isinstance(data, Data) and data.values is values):
            rest = discretisation.problem.rest
            load = discretisation.kernels.load().copy()
            work = scalar(discretisation.functional.work_on_supports())()
            parts, fixed = discretisation.loose_parts(), discretisation.constraints.fixed
            data = discretisation.kept["data"] = Data(values, rest, load, work, parts, fixed)
        return cls(discretisation, data)

    def at(self, **changes: Unpack[_Changes]) -> "Energy":
        """The energy with other parameters."""
        return replace(self, parameters=replace(self.parameters, **changes))

    @property
    def problem(self) -> Statement:
        return self.discretisation.problem

    def _kernels(self, x: PETSc.Vec) -> Kernels:
        kernels = self.discretisation.kernels
        kernels.bind(self.data.values, self.data.rest, self.parameters, x)
        return kernels

    def at_rest(self) -> PETSc.Vec:
        """u = 0 for a displacement, and u = x for a deformation."""
        return (
            self.discretisation.identity() if self.data.rest.any() else self.discretisation.zero()
        )

    def misfit_at_nodes(self, x: PETSc.Vec) -> PETSc.Vec:
        """With this energy's own data, whichever was evaluated last."""
        self.problem.coefficients.hold(self.data.values)
        return self.discretisation.misfit_at_nodes(x)

    # The value and its derivatives.

    def value(self, x: PETSc.Vec) -> float:
        """E_h, and +∞ wherever it is undefined."""
        return self._with(x, self.potential_energy(x), self.work(x))

    def gradient(
        self, x: PETSc.Vec, out: PETSc.Vec | None = None, with_fixed: bool = False
    ) -> PETSc.Vec:
        out = x.duplicate() if out is None else out
        self._kernels(x).gradient(self.data.load, out)
        if len(self.data.fixed) and not with_fixed:
            out.array[self.data.fixed] = 0.0
        return out

    def gradient_form(self, x: PETSc.Vec, with_potentials: bool = True) -> Integrals:
        """The gradient but for the loads, as a linear form. It holds until the next evaluation."""
        self.gradient(x)
        return self._kernels(x).gradient_form(with_potentials)

    def hessian(self, x: PETSc.Vec) -> Hessian:
        return self._kernels(x).hessian()

    def hessian_with(self, tangent: Tangents, x: PETSc.Vec) -> Hessian:
        """That of continuous linear elements, were D²W in each cell the `tangent`."""
        return self._kernels(x).hessian_with(tangent)

    def has_convex_hessian(self, x: PETSc.Vec) -> bool:
        """True only if the last Hessian is a sum of terms that are each positive semidefinite."""
        kernels = self._kernels(x)
        is_plain = not (
            self.discretisation.functional.has_stress_in_energy or self.problem.has_terms_in_u
        )
        return is_plain and kernels.sampled is not None and kernels.sampled.has_convex_tangents()

    # Its parts.

    def stored(self, x: PETSc.Vec) -> float:
        """E_h without loads and potentials."""
        return self._with(x, 0.0, 0.0)

    def work(self, x: PETSc.Vec) -> float:
        data = self.data
        return float(self.parameters.load_factor * (data.load.dot(x) + data.work_on_supports))

    def potential_energy(self, x: PETSc.Vec) -> float:
        potential = self._kernels(x).potential
        return potential.value() if potential else 0.0

    def external_forces(self, x: PETSc.Vec) -> PETSc.Vec:
        """The loads, and the forces of the terms in u."""
        forces = self.data.load * self.parameters.load_factor
        for slope in self._slopes_in_u(x):
            forces -= slope
        return forces

    def _slopes_in_u(self, x: PETSc.Vec) -> Iterator[PETSc.Vec]:
        if self.problem.potentials and (potential := self._kernels(x).potential):
            yield potential.gradient()
        if self.problem.has_u_in_density:
            yield self.samples(x).slope_in_u()

    def samples(self, x: PETSc.Vec, only_gradient: bool = False) -> SampledPart:
        """The gradients at which W is taken. They hold until the next evaluation."""
        return self._kernels(x).samples(only_gradient)

    def sums(self, x: PETSc.Vec) -> PenaltyPart:
        """N and J of the paper's penalties, unsmoothed. They hold until the next evaluation."""
        penalty = self.at(smoothing=0.0)._kernels(x).penalty
        assert penalty is not None
        return penalty

    def discontinuity(self, x: PETSc.Vec) -> float:
        if self.discretisation.functional.conforming:
            return 0.0
        return root_of_ratio(*(integral() for integral in self._kernels(x).discontinuity))

    def _with(self, x: PETSc.Vec, potential: float, work: float) -> float:
        kernels = self._kernels(x)
        penalty = kernels.penalty.value if kernels.penalty else 0.0
        value = kernels.local() - work + self.parameters.alpha * penalty + potential
        if kernels.sampled is not None:
            value += kernels.sampled.value()
        return value if math.isfinite(value) else math.inf

    # What else an optimiser asks.

    def scales(self, x: PETSc.Vec) -> Scales:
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
        """Whether the gradient of `x` is only rounding."""
        samples = self.samples(x)
        return samples.mean_gradient() <= samples.rounding_gradient(x)

    def is_constant(self, x: PETSc.Vec, start: PETSc.Vec) -> bool:
        """Whether the gradient of the minimiser `x`, and so its jumps, are only error."""
        flat = self.negligible_gradient(start)
        return self.samples(x).mean_gradient() <= flat and self._has_uniform_data()

    def negligible_gradient(self, start: PETSc.Vec) -> float:
        """Loads can ask for any gradient, however small."""
        return 0.0 if self.data.load.norm() else _FLAT * self.samples(start).mean_gradient()

    def _has_uniform_data(self) -> bool:
        """Whether the supports only translate the body. Others, too, can ask for any gradient."""
        continuous = Energy.of(discretisation_of(self.problem, CONFORMING), self.data.values)
        rest, fixed = continuous.at_rest(), continuous.data.fixed
        motion = continuous.misfit_at_nodes(rest)
        size, comm = self.discretisation.space.block_size, self.problem.mesh.comm
        values = [motion.array_r[fixed[fixed % size == k]] for k in range(size)]
        ends = [(part.max(initial=-np.inf), -part.min(initial=np.inf)) for part in values]
        spread = np.max(comm.allgather(ends), axis=0).sum(axis=1).max()
        return bool(spread <= LAST_DIGITS * (rest + motion).norm(PETSc.NormType.INFINITY))

    def has_hessian(self, x: PETSc.Vec) -> bool:
        """Unless they are smoothed, the paper's penalties have none where all jumps vanish."""
        penalty = self.discretisation.kernels.penalty
        if self.parameters.smoothing or not penalty or penalty.is_quadratic:
            return True
        if self.is_flat(x):
            return False
        sums = self.sums(x)
        return sums.mean_jump() > _NO_JUMPS * sums.mean_gradient()

    def has_run_off(self, x: PETSc.Vec) -> bool:
        """Towards an inverted cell it is the consistency term that falls, at a finite distance."""

        def is_below(energy: Energy) -> bool:
            return energy.stored(x) < -_BY_JUMPS * energy._kernels(x).stored_modulus()

        # Near rest, a smoothed penalty is only the rounding of what was subtracted from it.
        is_consistent = self.discretisation.functional.has_stress_in_energy
        return is_consistent and is_below(self) and is_below(self.at(smoothing=0.0))

    def has_leapt(self, before: PETSc.Vec, after: PETSc.Vec) -> bool:
        if not (poles := poles_to_watch(self.problem)):
            return False
        self.problem.coefficients.hold(self.data.values)
        ends = [self.discretisation.function(x) for x in (before, after)]
        return any(has_leapt(self.problem, pole, *ends) for pole in poles)

    def is_inverted(self, x: PETSc.Vec) -> bool:
        """Whether a solid has det F ≤ 0 at a quadrature point, and yet a finite energy."""
        if not self.problem.can_invert:
            return False
        kept, functional = self.discretisation.kept, self.discretisation.functional
        if not callable(inverted := kept.get("inverted")):
            F = (
                ufl.grad(functional.u)
                if self.problem.shape
                else ufl.as_matrix([[functional.u.dx(0)]])
            )
            F = F if self.data.rest.any() else F + ufl.Identity(F.ufl_shape[0])
            inverted = scalar(ufl.conditional(ufl.det(F) <= 0, 1, 0) * functional.dx)
            kept["inverted"] = inverted
        self._kernels(x)
        return bool(inverted() > 0)

    @property
    def is_floating(self) -> bool:
        """Whether a rigid motion may cost nothing: a term in u need not resist one everywhere."""
        return bool(self.data.loose_parts) or self._is_held_by_terms

    @property
    def may_be_singular(self) -> bool:
        """A free translation is no cause, since the linear solver pins it."""
        return any(part.rotations for part in self.data.loose_parts) or self._is_held_by_terms

    @property
    def _is_held_by_terms(self) -> bool:
        return self.problem.has_terms_in_u and not self.problem.clamps

    @property
    def has_rounded_tip(self) -> bool:
        return bool(self.parameters.smoothing and self.discretisation.functional.has_roots)

    def soft_modes(self) -> list[PETSc.Vec]:
        """The translations, if only a term in u holds the body."""
        if not self._is_held_by_terms:
            return []
        units = np.eye(self.discretisation.space.block_size)
        return [self.restricted(self.discretisation.translation(unit)) for unit in units]

    def random_vector(self) -> PETSc.Vec:
        """The same at every call."""
        vector = self.discretisation.zero()
        vector.array[:] = np.random.default_rng(vector.comm.rank).standard_normal(vector.local_size)
        return self.restricted(vector)

    def restricted(self, vector: PETSc.Vec) -> PETSc.Vec:
        """`vector`, with zeros written to the fixed unknowns."""
        vector.array[self.data.fixed] = 0.0
        return vector
