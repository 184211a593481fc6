"""The settings that follow from the material: α, and the stiffness of the `local` penalty."""

from dataclasses import dataclass, replace

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from ufl.core.expr import Expr

from ..assembly.assemblers import vector_of
from ..assembly.energy import Energy
from ..fem.evaluation import interpolate
from ..method.settings import Method
from ..method.stability import SAFETY_FACTOR, stable_alpha, stiffness_weight
from ..method.stiffness import Spectrum, Springs
from ..problem.singularities import has_pole
from .conforming import Reference
from .continuation import has_sharp_tip
from .restarts import FLAT

# The `local` penalty makes the default convex from α = 1 on.
_LOCAL_ALPHA = SAFETY_FACTOR
_TIP_RADIUS = 0.25  # of the mean gradient: caps the stiffness where D²W is infinite
_MARGIN = 2.0  # by which the stiffness exceeds what stability needs
_SAME = 0.3  # a smaller relative change of the stiffness changes u by far less than the mesh does
_FLOOR = 0.1  # of the mean stiffness


@dataclass(frozen=True)
class Shortfall:
    wanted: Springs
    is_unsafe: bool
    """The jumps are held too weakly for the stress around them."""
    differs: bool


def needs_reference(method: Method) -> bool:
    return method.scheme != "conforming" and (method.penalty == "local" or method.alpha == "auto")


class Calibration:
    """Gives `energy` its α and its stiffness. `method` has that α."""

    def __init__(
        self, energy: Energy, method: Method, reference: Reference | None, start: Expr | None = None
    ) -> None:
        self._energy, self.method = energy, method
        self.is_provisional = False
        """Whether the stiffness should be fitted again, to the DG minimiser."""
        self.flat_gradient = 0.0
        if method.scheme == "conforming":
            return
        if not needs_reference(method):
            self.set_alpha(float(method.alpha))
            return
        assert reference is not None
        if method.alpha != "auto":
            self.set_alpha(float(method.alpha))
        elif method.penalty == "local":
            self.set_alpha(_LOCAL_ALPHA)
        else:
            problem = energy.functional.problem
            weight = stiffness_weight(problem, reference.u)
            # Rounded, so that the last digits of the reference cannot change the method.
            self.set_alpha(float(f"{SAFETY_FACTOR * stable_alpha(problem, method, weight):.6g}"))
        if method.penalty == "local":
            self._fit(reference.u, start)
            self.is_provisional |= reference.failure is not None

    def set_alpha(self, alpha: float) -> None:
        self.method = replace(self.method, alpha=alpha)
        self._energy.set(alpha=alpha)

    def shortfall(self, x: PETSc.Vec) -> Shortfall:
        """How the springs that `x` asks for compare with those in use."""
        old, new = self._energy.springs, self._wanted_at(x)
        # Weighted by the jumps: single cells of a rubber have pressures that never settle.
        change = new.stiffness - old.stiffness
        soft, lacking, surplus = (
            self._energy_with(Springs(part))
            for part in (old.stiffness, change.clip(0), (-change).clip(0))
        )
        # The hard directions turn with the body.
        turned = self._energy_with(replace(new, stiffness=old.stiffness)) - self._energy_with(old)
        return Shortfall(
            wanted=new,
            is_unsafe=soft + lacking > _MARGIN * soft,
            differs=lacking + surplus + abs(turned) > _SAME * soft,
        )

    def _energy_with(self, springs: Springs) -> float:
        in_use = self._energy.springs
        self._energy.use_springs(springs)
        value = self._energy.spring_energy()
        self._energy.use_springs(in_use)
        return value

    def _fit(self, reference: Expr, start: Expr | None) -> None:
        energy = self._energy
        assert energy.sampled is not None
        if start is not None:
            energy.value_of(start)
            self.flat_gradient = FLAT * energy.sampled.mean_gradient()
        x = vector_of(interpolate(energy.functional.u, reference))
        problem, wanted = energy.functional.problem, self._wanted_at(x)
        is_flat = energy.sampled.mean_gradient() <= max(
            self.flat_gradient, energy.sampled.rounding_gradient(x)
        )
        # A locked reference has false pressures, and one without a gradient shows nothing.
        is_solid = self._is_concave or has_pole(problem._density, problem._gradient)
        self.is_provisional = is_flat or is_solid
        # Springs fitted to what is only the solver's error would freeze the start.
        if is_flat and problem.growth > 2 and self.method.scheme == "projected" and not is_solid:
            wanted = self._wanted_at(x, factor=0.0)
        is_infinite = is_flat and problem.growth < 2
        energy.use_springs(Springs(np.zeros_like(wanted.stiffness)) if is_infinite else wanted)

    def _wanted_at(self, x: PETSc.Vec, factor: float = 1.0) -> Springs:
        functional, comm = self._energy.functional, self._energy.space.comm
        spectrum = spectrum_at(self._energy, x, factor)
        self._is_concave = self._anywhere(spectrum.concavity > 0)
        wanted = spectrum.stiffness(self.method.degree)
        if self.method.scheme != "projected" and functional.problem.growth > 2:
            # The other schemes need the penalty for their stability, also where ∇u = 0.
            total, cells = comm.allreduce(np.array([wanted.sum(), len(wanted)]))
            wanted = np.maximum(wanted, _FLOOR * total / cells)
        return Springs(
            wanted, spectrum.hard_part(comm) if self._anywhere(spectrum.is_hard) else None
        )

    def _anywhere(self, condition: NDArray[np.bool_]) -> bool:
        return bool(self._energy.space.comm.allreduce(int(condition.any())))


def spectrum_at(energy: Energy, x: PETSc.Vec, factor: float = 1.0) -> Spectrum:
    """Of D²W at `factor` times the gradient of `x`."""
    sampled = energy.sampled
    assert sampled is not None
    energy.move_to(x)
    if has_sharp_tip(energy):
        energy.set(smoothing=_TIP_RADIUS * sampled.mean_gradient())
    spectrum = Spectrum.of(sampled.tangent(factor), sampled.shape)
    energy.set(smoothing=0.0)
    return spectrum
