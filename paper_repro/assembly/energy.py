"""The discrete energy as a value: it gives its derivatives at any x, and never changes."""

import math
from dataclasses import dataclass, field, replace
from typing import TypedDict, Unpack

import numpy as np
from firedrake.petsc import PETSc

from ..fem.kinds import Integrals
from ..method.stiffness import Springs
from ..problem.coefficients import Values
from ..problem.statement import Statement
from .assemblers import scalar
from .constraints import Indices
from .discretisation import Discretisation
from .hessian import Hessian
from .kernels import Kernels
from .norms import root_of_ratio
from .parameters import Cells, Parameters
from .parts import Part
from .sampled import SampledPart, Tangents
from .sums import PenaltyPart

_BY_JUMPS = 1e3  # a consistency term this many times the stored energy approximates nothing


@dataclass(frozen=True, eq=False)
class Data:
    """The values of the problem's coefficients, and what follows from them."""

    values: Values
    load: PETSc.Vec
    work_on_supports: float
    loose_parts: list[Part]
    fixed: Indices
    """This rank's unknowns that a solver must not move."""


class _Changes(TypedDict, total=False):
    alpha: float
    smoothing: float
    load_factor: float
    origin: PETSc.Vec | None
    springs: Springs | None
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
        load = discretisation.kernels.load().copy()
        work = scalar(discretisation.functional.work_on_supports())()
        parts, fixed = discretisation.loose_parts(), discretisation.constraints.fixed
        return cls(discretisation, Data(values, load, work, parts, fixed))

    def at(self, **changes: Unpack[_Changes]) -> "Energy":
        """The energy with other parameters."""
        return replace(self, parameters=replace(self.parameters, **changes))

    @property
    def problem(self) -> Statement:
        return self.discretisation.problem

    def _kernels(self, x: PETSc.Vec) -> Kernels:
        kernels = self.discretisation.kernels
        kernels.bind(self.data.values, self.parameters, x)
        return kernels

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

    def gradient_form(self, x: PETSc.Vec) -> Integrals:
        """The gradient but for the loads, as a linear form. It holds until the next evaluation."""
        self.gradient(x)
        return self._kernels(x).gradient_form()

    def hessian(self, x: PETSc.Vec) -> Hessian:
        return self._kernels(x).hessian()

    def hessian_with(self, tangent: Tangents, x: PETSc.Vec) -> Hessian:
        """That of continuous linear elements, were D²W in each cell the `tangent`."""
        return self._kernels(x).hessian_with(tangent)

    def has_convex_hessian(self, x: PETSc.Vec) -> bool:
        """True only if the last Hessian is a sum of terms that are each positive semidefinite."""
        kernels = self._kernels(x)
        is_plain = not (self.discretisation.functional.has_stress_in_energy or kernels.potential)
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

    def spring_energy(self, x: PETSc.Vec) -> float:
        return self._kernels(x).spring_energy()

    def external_forces(self, x: PETSc.Vec) -> PETSc.Vec:
        """The loads, and the forces of the potentials."""
        forces = self.data.load * self.parameters.load_factor
        if self.problem.potentials and (potential := self._kernels(x).potential):
            forces -= potential.gradient()
        return forces

    def samples(self, x: PETSc.Vec) -> SampledPart:
        """The gradients at which W is taken. They hold until the next evaluation."""
        sampled = self._kernels(x).sampled
        assert sampled is not None
        return sampled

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

    def scale(self, x: PETSc.Vec) -> float:
        """The size of the energy's variations near `x`."""
        kernels = self._kernels(x)
        scale = (kernels.sampled.scale() if kernels.sampled else kernels.scale()) + abs(
            self.work(x)
        )
        return scale + kernels.potential.scale(x) if kernels.potential else scale

    def has_run_off(self, x: PETSc.Vec) -> bool:
        """Towards an inverted cell it is the consistency term that falls, at a finite distance."""
        is_consistent = self.discretisation.functional.has_stress_in_energy
        return is_consistent and self.stored(x) < -_BY_JUMPS * self._kernels(x).stored_modulus()

    @property
    def is_floating(self) -> bool:
        """Whether a rigid motion may cost nothing: a potential need not resist one everywhere."""
        return bool(self.data.loose_parts or (self.problem.potentials and not self.problem.clamps))

    @property
    def has_cusp(self) -> bool:
        is_rounded_off = self.parameters.smoothing and self.discretisation.kernels.sampled
        return self.problem.growth < 2 and not is_rounded_off

    @property
    def has_inflections(self) -> bool:
        return bool(self.problem.potentials)

    def soft_modes(self) -> list[PETSc.Vec]:
        """The translations, if only a potential holds the body."""
        if self.problem.clamps or not self.problem.potentials:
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
