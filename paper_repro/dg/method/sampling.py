"""This module writes an energy as a weighted mean of W over several gradients, the samples.

    E(u) = Σ_k weight_k ∫ W(G_k),    G_k = ∇u - Σ_e c[k, e] R_e u.

R_e lifts the jump on a cell's facet e as in (2.9), and R is the sum of the R_e. With one sample,
this is the conforming energy ∫ W(∇u), or the scheme (2.13), ∫ W(∇u - R u). The default penalty
`local`, which is not in the paper, adds a sample for each facet. With η = α (d + 1), it gives

    E(u) = (1 - 1/α) ∫ W(∇u) + Σ_K Σ_(e of K) 1/η ∫_K W(∇u - η R_e u).

docs/method.md derives this from (3.7). For α ≥ 1 the energy is convex if W is, and it contains no
derivative of W. The forms here only map u to the samples, so they are the same for every density.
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
    """A `Sampling` defines the samples G_k, their weights, and the forms that compute them.

    The first sample is ∇u, or ∇u - R u if `is_lifted`. With an `alpha`, one sample follows for each
    of the d + 1 facets, ∇u - η R_e u. If `is_lifted`, those are all shifted alike, so that their
    mean is the first sample.
    """

    u: fd.Function
    skeleton: Skeleton
    dirichlet: Mapping[Marker, Expr] = field(default_factory=dict)
    """These are the data on those supports whose jumps are lifted."""
    is_lifted: bool = False
    alpha: fd.Constant | None = None
    """This is the α of the `local` penalty, or None without that penalty."""

    @property
    def facets(self) -> int:
        """This is the number of facets of a cell, d + 1."""
        return int(self.skeleton.mesh.topological_dimension) + 1

    @property
    def count(self) -> int:
        """This is the number of samples."""
        return 1 if self.alpha is None else 1 + self.facets

    @property
    def is_broken(self) -> bool:
        """This is true if u jumps between cells. A continuous u still jumps at an oblique wall."""
        return bool(self.u.function_space().finat_element.is_dg())

    @property
    def has_liftings(self) -> bool:
        return self.is_lifted or self.alpha is not None

    @property
    def degree(self) -> int:
        """This is the polynomial degree of the samples.

        The paper's liftings have degree q - 1, and miss a part of each jump. The `local` penalty
        has to control the whole jump, so its liftings have the degree q of u.
        """
        return (
            self._degree_of_u
            if self.is_broken and self.alpha is not None
            else self._degree_of_u - 1
        )

    def weights(self) -> NDArray[np.float64]:
        """Return the weights at the present α. They have the shape (samples,) and the sum 1."""
        share = 0.0 if self.alpha is None else 1 / number_in(self.alpha)
        return np.array([1 - share] + (self.count - 1) * [share / self.facets])

    def shares(self) -> NDArray[np.float64]:
        """Return c in G_k = ∇u - Σ_e c[k, e] R_e u, with the shape (samples, facets)."""
        return np.array(self._shares(None if self.alpha is None else number_in(self.alpha)))

    def _shares(self, alpha: Expr | float | None) -> list[list[Expr | float]]:
        first, facets = float(self.is_lifted), range(self.facets)
        rows: list[list[Expr | float]] = [[first for _ in facets]]
        if alpha is not None:
            for k in facets:
                rows.append([first + alpha * (self.facets * (e == k) - first) for e in facets])
        return rows

    def moments(self, tests: Sequence[Expr]) -> Form:
        """Return Σ_k ∫ G_k : tests[k], where (2.9) turns each lifting into a facet integral."""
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
        """Return the moments of the gradient of `basis` against the basis of the samples."""
        test = self._test(self.degree, grad(basis).ufl_shape)
        return inner(grad(basis), test) * fd.dx(degree=self._degree_of_u + self.degree - 1)

    def traces_of(self, basis: fd.Function) -> Form:
        """Return the moments of `basis` on each facet of a cell, against the samples' basis.

        The test function has the shape (facets, 2, basis functions). On the second axis, entry 0
        has the trace from inside the cell, and entry 1 has minus the trace from the neighbour, if
        the facet joins the two.
        """
        test = self._for_each_facet(self.degree, (2, *basis.ufl_shape))
        own, other, degree = inner(basis, test[0, :]), test[1, :], self._degree_of_u + self.degree
        across = inner(basis("-"), other("+")) + inner(basis("+"), other("-"))
        form = own * fd.ds(degree=degree) + (own("+") + own("-")) * fd.dS(degree=degree)
        return form + self.skeleton.interior(-across, degree)

    def dyads(self) -> Form:
        """Return the matrix on each facet that maps ⟦u⟧ to the part of ⟦u ⊗ n⟧ that a cell lifts.

        That part is half on an interior facet, all that is fixed on a support, and else nothing.
        The test function has the shape (facets, *shape of ∇u, components of u).
        """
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
        """Return the value of a piecewise constant `field` beyond each facet, or 0 outside."""
        test = self._for_each_facet(0, ()) / ufl.FacetArea(self.skeleton.mesh)
        return (field("-") * test("+") + field("+") * test("-")) * fd.dS(degree=0)

    @property
    def _degree_of_u(self) -> int:
        return int(self.u.ufl_element().degree())

    def _test(self, degree: int, shape: tuple[int, ...]) -> Expr:
        return fd.TestFunction(modal_space(self.skeleton.mesh, degree, shape))

    def _for_each_facet(self, degree: int, shape: tuple[int, ...]) -> Expr:
        """Return entry e of a test function of the shape (facets, *shape), on each facet e."""
        indicators = ufl.as_vector(facet_indicators(self.skeleton.mesh))
        test = self._test(degree, (self.facets, *shape))
        facet, *rest = ufl.indices(1 + len(shape))
        return ufl.as_tensor(indicators[facet] * test[(facet, *rest)], tuple(rest))
