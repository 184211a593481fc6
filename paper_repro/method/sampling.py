"""Energies Σ_k weight_k ∫ W(G_k), where each sample G_k is ∇u less a multiple of a lifting.

Such an energy is convex if W is, and holds no derivative of W. Its density stays in cell
integrals of a field G, so the forms here are the same for every density.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl import Form, grad, inner
from ufl.core.expr import Expr

from ..fem.spaces import modal_space
from ..problem.expressions import number_in
from ..problem.skeleton import Marker, Skeleton
from .facets import dyad, facet_indicators, jump
from .lifting import boundary_pairing, lifting_pairing


@dataclass(frozen=True)
class Sampling:
    """The one sample ∇u: the energy of continuous elements."""

    u: fd.Function

    @property
    def count(self) -> int:
        return 1

    def weights(self) -> NDArray[np.float64]:
        return np.ones(1)

    def moments(self, tests: Sequence[Expr]) -> Form:
        """Σ_k ∫ G_k : tests[k]"""
        return inner(grad(self.u), sum(tests[1:], tests[0])) * fd.dx(degree=2 * self.degree - 2)

    def hessian(self, tangents: Sequence[fd.Function]) -> Form:
        """At degree 1, from D²W at each sample, with the weighted mean in place of the first."""
        v, w = (grad(argument) for argument in self._arguments())
        return _between(v, tangents[0], w) * fd.dx(degree=0)

    @property
    def degree(self) -> int:
        return int(self.u.ufl_element().degree())

    def _arguments(self) -> tuple[Expr, Expr]:
        space = self.u.function_space()
        return fd.TestFunction(space), fd.TrialFunction(space)


@dataclass(frozen=True)
class LiftedSampling(Sampling):
    """The one sample ∇u - R u: scheme (2.13). Its Hessian reaches beyond a cell's neighbours."""

    skeleton: Skeleton
    dirichlet: Mapping[Marker, Expr]

    def moments(self, tests: Sequence[Expr]) -> Form:
        paired, degree = self._against_jumps(tests), 2 * self.degree - 1
        pairing, degree = (
            (lifting_pairing, degree) if self._jumps else (boundary_pairing, degree + 6)
        )
        return super().moments(tests) - pairing(
            paired, self.u, self.skeleton, self.dirichlet, degree
        )

    @property
    def _jumps(self) -> bool:
        """A continuous u is sampled like this too, at walls that no node can be fixed on."""
        return bool(self.u.function_space().finat_element.is_dg())

    def _against_jumps(self, tests: Sequence[Expr]) -> Expr:
        return tests[0]


@dataclass(frozen=True)
class FacetSampling(LiftedSampling):
    """∇u, and ∇u - η R_e u for each of a cell's d + 1 facets, with η = α (d + 1).

    The weights are 1 - 1/α and 1/η. That is scheme (3.7) with the first part of the `local`
    penalty: the stresses of the two cancel.
    """

    alpha: fd.Constant

    @property
    def count(self) -> int:
        return int(self.skeleton.mesh.topological_dimension) + 2

    def weights(self) -> NDArray[np.float64]:
        facets, share = self.count - 1, 1 / number_in(self.alpha)
        return np.array([1 - share] + facets * [share / facets])

    def hessian(self, tangents: Sequence[fd.Function]) -> Form:
        """An interior penalty form, in which each side of a facet has a tangent of its own."""
        mesh, (v, w) = self.skeleton.mesh, self._arguments()
        tangent = self._of_this_facet(tangents)
        normal, reach = fd.FacetNormal(mesh), ufl.FacetArea(mesh) / ufl.CellVolume(mesh)

        def one_side(slip_v: Expr, slip_w: Expr, side: str | None) -> Expr:
            C, n, stretch, Dv, Dw = (
                value if side is None else value(side)
                for value in (tangent, normal, self._eta * reach, grad(v), grad(w))
            )
            Rv, Rw = dyad(slip_v, n), dyad(slip_w, n)
            return _between(Rv, C, stretch * Rw - Dw) - _between(Dv, C, Rw)

        half_v, half_w = jump(v) / 2, jump(w) / 2
        both_sides = one_side(half_v, half_w, "+") + one_side(-half_v, -half_w, "-")
        form = super().hessian(tangents)
        if self._jumps:
            form += self.skeleton.interior(both_sides, 1)
        for marker in self.dirichlet:
            slip_v, slip_w = self.skeleton.fixed(marker, v), self.skeleton.fixed(marker, w)
            form += self.skeleton.held(marker, one_side(slip_v, slip_w, None), 1)
        return form

    # The factors of the map from u to the samples, as linear forms. `basis` lists that of u.

    def gradients_of(self, basis: fd.Function) -> Form:
        """The moments of its gradient."""
        test = self._test(self.degree - 1, grad(basis).ufl_shape)
        return inner(grad(basis), test) * fd.dx(degree=2 * self.degree - 2)

    def traces_of(self, basis: fd.Function) -> Form:
        """On each facet, its moments from inside, and minus those from a cell that is joined."""
        test = self._for_each_facet(self.degree - 1, (2, *basis.ufl_shape))
        own, other, degree = inner(basis, test[0, :]), test[1, :], 2 * self.degree - 1
        form = own * fd.ds(degree=degree) + (own("+") + own("-")) * fd.dS(degree=degree)
        across = inner(basis("-"), other("+")) + inner(basis("+"), other("-"))
        return form + self.skeleton.interior(-across, degree)

    def dyads(self) -> Form:
        """On each facet, the matrix from a jump to the part of ⟦u ⊗ n⟧ that its cell lifts."""
        mesh, shape = self.skeleton.mesh, self.u.ufl_shape
        units = [ufl.Identity(shape[0])[i, :] for i in range(shape[0])] if shape else [1]
        test = self._for_each_facet(0, (*grad(self.u).ufl_shape, len(units))) / ufl.FacetArea(mesh)

        def of(slips: Sequence[Expr]) -> Expr:
            dyads = (dyad(ufl.as_ufl(slip), fd.FacetNormal(mesh)) for slip in slips)
            return sum(inner(each, test[..., i]) for i, each in enumerate(dyads))

        form = self.skeleton.interior(ufl.avg(of(units)), 0)
        for marker in self.dirichlet:
            slips = [self.skeleton.fixed(marker, unit) for unit in units]
            form += self.skeleton.held(marker, of(slips), 0)
        return form

    def beyond(self, field: fd.Function) -> Form:
        """On each facet, the value that a piecewise constant has in a cell that is joined there."""
        test = self._for_each_facet(0, ()) / ufl.FacetArea(self.skeleton.mesh)
        return self.skeleton.interior(field("-") * test("+") + field("+") * test("-"), 0)

    def _test(self, degree: int, shape: tuple[int, ...]) -> Expr:
        return fd.TestFunction(modal_space(self.skeleton.mesh, degree, shape))

    def _for_each_facet(self, degree: int, shape: tuple[int, ...]) -> Expr:
        """A test function with a first index for the cell's facets, taken at the present one."""
        indicators = ufl.as_vector(facet_indicators(self.skeleton.mesh))
        test = self._test(degree, (self.count - 1, *shape))
        facet, *rest = ufl.indices(1 + len(shape))
        return ufl.as_tensor(indicators[facet] * test[(facet, *rest)], tuple(rest))

    def _against_jumps(self, tests: Sequence[Expr]) -> Expr:
        return self._eta * self._of_this_facet(tests)

    def _of_this_facet(self, samples: Sequence[Expr]) -> Expr:
        indicators = facet_indicators(self.skeleton.mesh)
        first, *others = (on * sample for on, sample in zip(indicators, samples[1:], strict=True))
        return sum(others, first)

    @property
    def _eta(self) -> Expr:
        return self.alpha * (self.count - 1)


def _between(left: Expr, tangent: Expr, right: Expr) -> Expr:
    """left : tangent : right"""
    i, j = (ufl.indices(len(left.ufl_shape)) for _ in range(2))
    return left[i] * (tangent[(*i, *j)] * right[j])
