"""Energies Σ_k weight_k ∫ W(G_k), where each sample G_k is ∇u less some liftings of its jumps.

Such an energy is convex if W is, and holds no derivative of W. Its density stays in cell
integrals of a field G, so the forms here are the same for every density.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl import Form, grad, inner
from ufl.core.expr import Expr

from ..fem.spaces import modal_space
from ..problem.expressions import number_in
from ..problem.skeleton import Marker, Skeleton
from .facets import dyad, facet_indicators
from .lifting import boundary_pairing, lifting_pairing
from .quadrature import DATA_SURPLUS


@dataclass(frozen=True)
class Sampling:
    """The samples of a cell. R_e lifts the jump on its facet e, and R is the sum of the R_e.

    The first sample is ∇u, or ∇u - R u in the `lifted` scheme (2.13). The `local` penalty adds
    one sample for each of the d + 1 facets, ∇u - η R_e u with η = α (d + 1). Those have the
    weight 1/η, which leaves 1 - 1/α for the first. In the `lifted` scheme they are all shifted
    alike, so that their mean is the first sample.
    """

    u: fd.Function
    skeleton: Skeleton
    dirichlet: Mapping[Marker, Expr] = field(default_factory=dict)
    """The data on those supports whose jumps are lifted."""
    is_lifted: bool = False
    alpha: fd.Constant | None = None
    """That of the `local` penalty, if there is one."""

    @property
    def facets(self) -> int:
        return int(self.skeleton.mesh.topological_dimension) + 1

    @property
    def count(self) -> int:
        return 1 if self.alpha is None else 1 + self.facets

    @property
    def is_broken(self) -> bool:
        """Whether u jumps between cells. A continuous u can still jump at an oblique wall."""
        return bool(self.u.function_space().finat_element.is_dg())

    @property
    def has_liftings(self) -> bool:
        return self.is_lifted or self.alpha is not None

    @property
    def degree(self) -> int:
        """That of the samples. The paper's liftings have degree q - 1, and miss a part of a jump.

        The `local` penalty has to feel all of it, so its liftings have the degree q of u.
        """
        return (
            self._degree_of_u
            if self.is_broken and self.alpha is not None
            else self._degree_of_u - 1
        )

    def weights(self) -> NDArray[np.float64]:
        share = 0.0 if self.alpha is None else 1 / number_in(self.alpha)
        return np.array([1 - share] + (self.count - 1) * [share / self.facets])

    def shares(self) -> NDArray[np.float64]:
        """The matrix c with G_k = ∇u - Σ_e c[k, e] R_e u."""
        return np.array(self._shares(None if self.alpha is None else number_in(self.alpha)))

    def _shares(self, alpha: Expr | float | None) -> list[list[Expr | float]]:
        first, facets = float(self.is_lifted), range(self.facets)
        rows: list[list[Expr | float]] = [[first for _ in facets]]
        if alpha is not None:
            for k in facets:
                rows.append([first + alpha * (self.facets * (e == k) - first) for e in facets])
        return rows

    def moments(self, tests: Sequence[Expr]) -> Form:
        """Σ_k ∫ G_k : tests[k]"""
        degree = self._degree_of_u + self.degree
        form = inner(grad(self.u), sum(tests[1:], tests[0])) * fd.dx(degree=degree - 1)
        if not self.has_liftings:
            return form
        indicators, paired = facet_indicators(self.skeleton.mesh), ufl.zero(tests[0].ufl_shape)
        for test, row in zip(tests, self._shares(self.alpha), strict=True):
            paired += sum(on * share for on, share in zip(indicators, row, strict=True)) * test
        if self.is_broken:
            return form - lifting_pairing(paired, self.u, self.skeleton, self.dirichlet, degree)
        return form - boundary_pairing(
            paired, self.u, self.skeleton, self.dirichlet, degree + DATA_SURPLUS
        )

    # The forms below are the factors of the linear map from u to the samples, from which the
    # Hessian is assembled. Their argument `basis` has one component for each of a cell's scalar
    # basis functions.

    def gradients_of(self, basis: fd.Function) -> Form:
        """The moments of its gradient."""
        test = self._test(self.degree, grad(basis).ufl_shape)
        return inner(grad(basis), test) * fd.dx(degree=self._degree_of_u + self.degree - 1)

    def traces_of(self, basis: fd.Function) -> Form:
        """On each facet, its moments from inside, and minus those from a cell that is joined."""
        test = self._for_each_facet(self.degree, (2, *basis.ufl_shape))
        own, other, degree = inner(basis, test[0, :]), test[1, :], self._degree_of_u + self.degree
        across = inner(basis("-"), other("+")) + inner(basis("+"), other("-"))
        form = own * fd.ds(degree=degree) + (own("+") + own("-")) * fd.dS(degree=degree)
        return form + self.skeleton.interior(-across, degree)

    def dyads(self) -> Form:
        """On each facet, the matrix from a jump to the part of ⟦u ⊗ n⟧ that its cell lifts."""
        mesh, shape = self.skeleton.mesh, self.u.ufl_shape
        units = [ufl.Identity(shape[0])[i, :] for i in range(shape[0])] if shape else [1]
        test = self._for_each_facet(0, (*grad(self.u).ufl_shape, len(units))) / ufl.FacetArea(mesh)

        def of(slips: Sequence[Expr]) -> Expr:
            dyads = (dyad(ufl.as_ufl(slip), fd.FacetNormal(mesh)) for slip in slips)
            return sum(inner(each, test[..., i]) for i, each in enumerate(dyads))

        form = self.skeleton.interior(ufl.avg(of(units)), 0) if self.is_broken else 0
        for marker in self.dirichlet:
            slips = [self.skeleton.fixed(marker, unit) for unit in units]
            form += self.skeleton.held(marker, of(slips), 0)
        return form

    def beyond(self, field: fd.Function) -> Form:
        """On each facet, the value that a piecewise constant has in the cell beyond."""
        test = self._for_each_facet(0, ()) / ufl.FacetArea(self.skeleton.mesh)
        return (field("-") * test("+") + field("+") * test("-")) * fd.dS(degree=0)

    @property
    def _degree_of_u(self) -> int:
        return int(self.u.ufl_element().degree())

    def _test(self, degree: int, shape: tuple[int, ...]) -> Expr:
        return fd.TestFunction(modal_space(self.skeleton.mesh, degree, shape))

    def _for_each_facet(self, degree: int, shape: tuple[int, ...]) -> Expr:
        """A test function with a first index for the cell's facets, taken at the present one."""
        indicators = ufl.as_vector(facet_indicators(self.skeleton.mesh))
        test = self._test(degree, (self.facets, *shape))
        facet, *rest = ufl.indices(1 + len(shape))
        return ufl.as_tensor(indicators[facet] * test[(facet, *rest)], tuple(rest))
