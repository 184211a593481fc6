"""This module writes an energy as a weighted mean of W over several gradients, the samples.

    E(u) = Σ_k weight_k ∫ W(G_k),    G_k = ∇u - Σ_e c[k, e] R_e u.

R_e lifts the jump on a cell's facet e as in (2.9), and R is the sum of the R_e. With one sample,
this is the conforming energy ∫ W(∇u), or the scheme (2.13), ∫ W(∇u - R u). The default penalty
`local`, which is not in the paper, adds a sample for each facet. With η = α (d + 1), it gives

    E(u) = (1 - 1/α) ∫ W(∇u) + Σ_K Σ_(e of K) 1/η ∫_K W(∇u - η R_e u).

docs/method.md derives this from (3.7). For α ≥ 1 the energy is convex if W is, and it contains no
derivative of W. The forms here only map u to the samples, so they are the same for every density.

On a curved cell, ∇u is no polynomial, and stands for its L² projection on the degree q - 1. That
keeps uniform strains exact, and puts no more constraints on an incompressible solid than a straight
cell does.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl import Form, grad, inner
from ufl.core.expr import Expr

from ..fem.kinds import Integrals, Reals
from ..fem.spaces import curvature_surplus, modal_space, owned_cells
from ..problem.expressions import number_in
from ..problem.skeleton import Marker, Skeleton
from .facets import facet_indicators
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

    def facet_terms(self, stresses: Expr) -> Integrals:
        """Return the integrals over facets in Σ_k ∫ G_k : stresses[k], which come from (2.9)."""
        if not self.has_liftings:
            return 0
        indicators, paired = facet_indicators(self.skeleton.mesh), ufl.zero(stresses.ufl_shape[1:])
        for k, row in enumerate(self._shares(self.alpha)):
            share = sum(on * share for on, share in zip(indicators, row, strict=True))
            paired += share * stresses[k, ...]
        degree = self._of_products
        if self.is_broken:
            return -lifting_pairing(paired, self.u, self.skeleton, self.dirichlet, degree)
        return -boundary_pairing(
            paired, self.u, self.skeleton, self.dirichlet, degree + DATA_SURPLUS
        )

    def liftings_of_data(self, test: Expr) -> Integrals:
        """Return Σ_e ∫_e test[e] : u₀ ⊗ n over the supports, with an entry for each facet e."""
        indicators, zero = facet_indicators(self.skeleton.mesh), ufl.zero(*self.u.ufl_shape)
        paired = sum(on * test[facet, ...] for facet, on in enumerate(indicators))
        degree = self._of_products + DATA_SURPLUS
        return -boundary_pairing(paired, zero, self.skeleton, self.dirichlet, degree)

    # The forms below are the factors of the linear map from u to the samples. Their argument
    # `basis` has one component for each of a cell's scalar basis functions.

    def gradients_of(self, basis: fd.Function) -> Form:
        """Return the moments of the gradient of `basis` against the basis of the samples."""
        test = self._test(self.degree, grad(basis).ufl_shape)
        return inner(grad(basis), test) * self._dx

    def traces_of(self, basis: fd.Function, weight: Expr) -> Form:
        """Return the moments of `weight` times `basis` on each facet, against the samples' basis.

        The test function has the shape (facets, 2, basis functions). On the second axis, entry 0
        has the trace from inside the cell, and entry 1 has minus the trace from the neighbour, if
        the facet joins the two.
        """
        test = weight * self._for_each_facet(self.degree, (2, *basis.ufl_shape))
        own, other = inner(basis, test[0, :]), test[1, :]
        across = inner(basis("-"), other("+")) + inner(basis("+"), other("-"))
        # On a curved wall no rule is exact, so these have to be the rules of `facet_terms`.
        surplus = curvature_surplus(self.skeleton.mesh)
        inside, outside = (self._of_products + n for n in (surplus, surplus and DATA_SURPLUS))
        form = own * fd.ds(degree=outside) + (own("+") + own("-")) * fd.dS(degree=inside)
        return form + self.skeleton.interior(-across, inside)

    def dyads(self) -> tuple[NDArray[np.intp], Reals]:
        """Return the matrix D(n) that maps ⟦u⟧ to the part of ⟦u ⊗ n⟧ that a cell lifts.

        That part is half on an interior facet, all that is fixed on a support, and else nothing.
        Since n · n = 1, each D is a cubic form in the normal, D(n) = Σ T[..., a, b, c] n_a n_b n_c.

        Returns:
            The kind of each facet, with the shape (cells in the mesh's order, facets), and the
            tensor T of each kind, with the shape (kinds, entries of ∇u, components of u, d, d, d).
        """
        skeleton, components = self.skeleton, self.u.function_space().block_size
        unit = np.eye(self.facets - 1)

        def lifting(fixed: Reals) -> Reals:
            return np.array(np.einsum("ik,ja,bc->ijkabc", fixed * np.eye(components), unit, unit))

        tensors = [lifting(np.array(0.0)), lifting(np.array(0.5 * self.is_broken))]
        kinds = np.ones((owned_cells(skeleton.mesh), self.facets), np.intp)
        for marker in ("on_boundary", *skeleton.supports):
            kinds[skeleton.sides(marker)] = 0
        for marker in self.dirichlet:
            kinds[skeleton.sides(marker)] = len(tensors)
            if marker not in skeleton.partly_held:
                tensors.append(lifting(np.array(1.0)))
            elif (roller := skeleton.partly_held[marker]) is not None:
                tensors.append(lifting(roller.values()))
            else:
                tensors.append(np.einsum("ia,jb,kc->ijkabc", unit, unit, unit))
        return kinds, np.reshape(tensors, (len(tensors), -1, *tensors[0].shape[2:]))

    @property
    def _of_products(self) -> int:
        """This is the degree of the product of u with a sample."""
        return self._degree_of_u + self.degree

    @property
    def _dx(self) -> ufl.Measure:
        """This measure is exact for the product of ∇u with a sample."""
        return fd.dx(degree=self._of_products - 1 + curvature_surplus(self.skeleton.mesh))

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
