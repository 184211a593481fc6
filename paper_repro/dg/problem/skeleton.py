"""This module sorts the facets of a mesh by their role: they join two cells, or they carry data."""

from collections.abc import Collection, Mapping
from functools import cached_property
from itertools import combinations

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl import Form, avg
from ufl.core.expr import Expr

from ..common.rounding import HALF_THE_DIGITS
from ..fem.evaluation import assembled, integral
from ..fem.kinds import Integrals
from ..fem.spaces import curvature_surplus, owned_cells
from ..internals.facets import boundary_facets, facets_of_cells, labelled_facets
from ..meshes.names import FACETS, REGIONS, listing, names_of, tags_of, why_absent

Marker = str | int
"""A marker is the number of a group of facets, or "on_boundary"."""


class Skeleton:
    """A `Skeleton` knows the markers and the supports of a mesh, and integrates over its facets.

    A marker may select facets on the boundary, inside the domain, or both. Making a skeleton is
    collective. So are `hold`, `on`, `share_a_facet`, `is_oblique`, and the first use of `outer` and
    of `inner`, on which `tags`, `held` and `loaded` rely.

    Attributes:
        partly_held: The supports that leave a part of u free. A roller has a vector with 1 for
            each fixed component and 0 for the others. A sliding wall has None.
    """

    def __init__(self, mesh: fd.MeshGeometry) -> None:
        self.mesh = mesh
        self._names = names_of(mesh, FACETS)  # Read here, since `title` must not be collective.
        # This is 0 on the facets that an inner support cuts and 1 on the others, if any are cut.
        self._joins: fd.Function | None = None
        self._supports: tuple[list[Marker], dict[Marker, tuple[bool, ...]], list[Marker]]
        self._supports = ([], {}, [])
        self.partly_held: dict[Marker, fd.Constant | None] = {}

    @cached_property
    def outer(self) -> list[Marker]:
        """These markers select a facet of the boundary, on some rank."""
        has_boundary = self.mesh.comm.allreduce(len(boundary_facets(self.mesh)))
        return [*self._in_use(on_boundary=True), "on_boundary"] if has_boundary else []

    @cached_property
    def inner(self) -> list[Marker]:
        """These markers select a facet between two cells, on some rank."""
        return [*self._in_use(on_boundary=False)]

    @property
    def markers(self) -> list[Marker]:
        return list(dict.fromkeys(self.outer + self.inner))

    @property
    def supports(self) -> list[Marker]:
        return self._supports[0]

    def tags(self, key: object, argument: str) -> list[Marker]:
        """Return the markers for which a number, a name or a tuple of these stands.

        For an unknown key, a `ValueError` names the `argument` of `Problem` in which it occurs.
        """
        if isinstance(key, tuple):
            return [tag for part in key for tag in self.tags(part, argument)]
        if key in self._names:
            return [*self._names[str(key)]]
        if key not in self.markers:
            known = listing(self._names, self.markers)
            offer = f"the mesh has {known}" if self.markers else "the mesh has no boundary"
            regions = names_of(self.mesh, REGIONS)
            if isinstance(key, str) and self.markers and not (self._names or regions):
                offer += ", and only read_mesh keeps the names in a file"
            cause = why_absent(self.mesh, FACETS, key)
            if key in regions and not cause:
                cause = ", because that is a region, and a marker names facets"
            raise ValueError(f"unknown boundary marker {key!r} in {argument}{cause}: {offer}")
        return [key if isinstance(key, str) else int(key)]  # type: ignore[call-overload]

    def title(self, marker: Marker) -> str:
        """Return the name of `marker` for a message, or its number if it has no name."""
        return repr(next((name for name, tags in self._names.items() if marker in tags), marker))

    def share_a_facet(self, one: Marker, other: Marker) -> bool:
        shared = np.intersect1d(self._facets(one), self._facets(other))
        return bool(self.mesh.comm.allreduce(len(shared)))

    def hold(
        self,
        supports: Collection[Marker],
        rollers: Mapping[Marker, tuple[bool, ...]],
        sliding: Collection[Marker],
    ) -> None:
        """Record the `supports`, among which are the `rollers` and the `sliding` walls.

        `rollers` says which components each roller fixes. A support inside the domain cuts the
        mesh: each side of its facets becomes a boundary, and `interior` leaves them out.
        """
        self._supports = (list(supports), dict(rollers), list(sliding))
        self.partly_held = {m: fd.Constant(np.array(on, float)) for m, on in rollers.items()}
        self.partly_held |= dict.fromkeys(sliding)
        for marker in self.partly_held:
            if marker in self.inner:
                raise ValueError(
                    f"the marker {self.title(marker)} has facets inside the domain, "
                    "where a support must fix all components"
                )
        if inside := [marker for marker in supports if marker in self.inner]:
            space = fd.FunctionSpace(self.mesh, "HDiv Trace", 0)
            dS = fd.dS(tuple(inside), domain=self.mesh, degree=0)
            cut = assembled(avg(fd.TestFunction(space)) * dS)
            self._joins = fd.Function(space)
            self._joins.dat.data[:] = cut.dat.data_ro == 0

    def on(self, mesh: fd.MeshGeometry) -> "Skeleton":
        """Return a skeleton with these supports on another `mesh`, which has the same markers."""
        skeleton = Skeleton(mesh)
        skeleton.hold(*self._supports)
        return skeleton

    def fixed(self, marker: Marker, vector: Expr) -> Expr:
        """Return the part of `vector` that the support on `marker` fixes."""
        if marker not in self.partly_held:
            return vector
        if (components := self.partly_held[marker]) is not None:
            return ufl.elem_mult(components, vector)
        normal = fd.FacetNormal(self.mesh)
        return ufl.dot(vector, normal) * normal

    def free(self, marker: Marker, vector: Expr) -> Expr:
        """Return the part of `vector` on which a load on `marker` does work."""
        return vector - self.fixed(marker, vector) if marker in self.partly_held else vector

    def is_oblique(self, marker: Marker) -> bool:
        """Return whether `marker` is a sliding wall with a facet that is normal to no axis."""
        if self.partly_held.get(marker, 0) is not None or self.mesh.geometric_dimension == 1:
            return False
        tilt = sum((a * b) ** 2 for a, b in combinations(fd.FacetNormal(self.mesh), 2))
        degree = curvature_surplus(self.mesh)
        squared_angles = integral(self.held(marker, tilt / ufl.FacetArea(self.mesh), degree))
        return squared_angles > HALF_THE_DIGITS**2  # Rounded coordinates explain a smaller angle.

    def terms_on(self, marker: Marker, form: Integrals) -> Integrals:
        """Return the integrals of `form` that `held` or `loaded` has put on `marker`, or 0."""
        everywhere = ("exterior_facet", "everywhere") if marker == "on_boundary" else None
        found = [
            term
            for term in (form.integrals() if isinstance(form, Form) else ())
            if term.subdomain_id() == marker
            or (term.integral_type(), term.subdomain_id()) == everywhere
        ]
        return Form(found) if found else 0

    def interior(self, integrand: Expr, degree: int) -> Form:
        """Return the integral over the facets that join two cells, by a rule of this `degree`."""
        if self._joins is not None:
            integrand = self._joins("+") * integrand
        return integrand * fd.dS(domain=self.mesh, degree=degree)

    def held(self, marker: Marker, integrand: Expr, degree: int) -> Form:
        """Return the integral over a support. Inside the domain, each side counts in full."""
        return self._marked(marker, integrand, degree, share=1)

    def loaded(self, marker: Marker, integrand: Expr, degree: int) -> Form:
        """Return the integral over loaded facets. Inside the domain, each side counts half."""
        return self._marked(marker, integrand, degree, share=0.5)

    def sides(self, marker: Marker) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Return this rank's cells at the marked facets, and in each the vertex opposite the facet.

        The two arrays have one entry for each side of a facet. The call is not collective.
        """
        facets = facets_of_cells(self.mesh)[: owned_cells(self.mesh)]
        cells, opposite = np.isin(facets, self._facets(marker)).nonzero()
        return cells, opposite

    def _marked(self, marker: Marker, integrand: Expr, degree: int, share: float) -> Form:
        form = 0
        if marker in self.outer:
            where = "everywhere" if marker == "on_boundary" else marker
            form += integrand * fd.ds(where, domain=self.mesh, degree=degree)
        if marker in self.inner:
            sides = share * (integrand("+") + integrand("-"))
            form += sides * fd.dS(marker, domain=self.mesh, degree=degree)
        return form

    def _facets(self, marker: Marker) -> NDArray[np.int32]:
        """Return this rank's facets of `marker`, as PETSc numbers them."""
        if marker == "on_boundary":
            return boundary_facets(self.mesh)
        return labelled_facets(self.mesh, FACETS, int(marker))

    def _in_use(self, on_boundary: bool) -> list[int]:
        """Return the numbers that select a facet on the boundary, or else one inside the domain.

        They are read from PETSc's labels, since Firedrake warns of each marker that selects
        nothing.
        """
        boundary, markers = self._facets("on_boundary"), tags_of(self.mesh, FACETS)
        counts = [(np.isin(self._facets(m), boundary) == on_boundary).sum() for m in markers]
        totals = self.mesh.comm.allreduce(np.array(counts))
        return [marker for marker, total in zip(markers, totals, strict=True) if total]
