"""What a density W(G, u) adds to the derivatives of a sample's energy, through its u."""

from functools import cached_property

import firedrake as fd
from firedrake.petsc import PETSc
from ufl import Form
from ufl.algorithms import expand_derivatives

from .assemblers import Assembler, Vector, matrix


class Coupling:
    """Each derivative is at the present `sample` and `u`."""

    def __init__(self, energy: Form, sample: fd.Function, u: fd.Function) -> None:
        self._energy, self._sample, self._u = energy, sample, u
        self.gradient = Vector(fd.derivative(energy, u), u.function_space())
        self._kept: dict[tuple[str, int], PETSc.Mat] = {}

    def hessians(self, k: int, operator: PETSc.Mat, weight: float) -> list[PETSc.Mat]:
        """Bᵀ W_Gu, its transpose and W_uu, times `weight`, for the k-th sample G = B u + const."""
        kept, found = self._kept, []
        if mixed := self._mixed:
            left = kept["left", k] = operator.transposeMatMult(mixed(), kept.get(("left", k)))
            left.scale(weight)
            found += [left, left.transpose(kept.setdefault(("right", k), PETSc.Mat()))]
        if pure := self._pure:
            own = kept["own", k] = pure().copy(kept.get(("own", k)))
            own.scale(weight)
            found.append(own)
        return found

    def forget(self) -> None:
        """The products, when the operators change."""
        self._kept.clear()

    @cached_property
    def _mixed(self) -> Assembler[PETSc.Mat] | None:
        return self._derivative_after(self._sample)

    @cached_property
    def _pure(self) -> Assembler[PETSc.Mat] | None:
        return self._derivative_after(self._u)

    def _derivative_after(self, first: fd.Function) -> Assembler[PETSc.Mat] | None:
        form = expand_derivatives(fd.derivative(fd.derivative(self._energy, first), self._u))
        return None if form.empty() else matrix(form)
