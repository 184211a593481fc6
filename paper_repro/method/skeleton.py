"""The facets of a mesh by their role: those that join two cells, and those that carry data."""

from collections.abc import Iterable
from functools import cached_property

import firedrake as fd
import numpy as np
from numpy.typing import NDArray
from ufl import Form, avg
from ufl.core.expr import Expr

Marker = str | int


class Skeleton:
    """Integrals over facets. A marker may select facets on the boundary, inside, or both."""

    def __init__(self, mesh: fd.MeshGeometry) -> None:
        self.mesh = mesh
        self._joins: fd.Function | None = None

    @cached_property
    def outer(self) -> list[Marker]:
        """Markers that select a boundary facet, on any rank."""
        here = self.mesh.topology_dm.getStratumSize("exterior_facets", 1)
        has_boundary = self.mesh.comm.allreduce(here)
        return [*self._in_use(on_boundary=True), "on_boundary"] if has_boundary else []

    @cached_property
    def inner(self) -> list[Marker]:
        """Markers that select a facet between two cells."""
        return [*self._in_use(on_boundary=False)]

    @property
    def markers(self) -> list[Marker]:
        return list(dict.fromkeys(self.outer + self.inner))

    def cut_along(self, dirichlet: Iterable[Marker]) -> None:
        """Dirichlet data inside the domain make a boundary of each side, and part the two."""
        if inside := [marker for marker in dirichlet if marker in self.inner]:
            space = fd.FunctionSpace(self.mesh, "HDiv Trace", 0)
            cut = fd.assemble(avg(fd.TestFunction(space)) * fd.dS(tuple(inside), domain=self.mesh))
            self._joins = fd.Function(space)
            self._joins.dat.data[:] = cut.dat.data_ro == 0

    def interior(self, integrand: Expr, degree: int) -> Form:
        """Over the facets that join two cells."""
        if self._joins is not None:
            integrand = self._joins("+") * integrand
        return integrand * fd.dS(domain=self.mesh, degree=degree)

    def held(self, marker: Marker, integrand: Expr, degree: int) -> Form:
        """Over Dirichlet facets: inside the domain, once from each side."""
        return self._marked(marker, integrand, degree, share=1)

    def loaded(self, marker: Marker, integrand: Expr, degree: int) -> Form:
        """Over facets with a traction: inside the domain, each side bears half."""
        return self._marked(marker, integrand, degree, share=0.5)

    def _marked(self, marker: Marker, integrand: Expr, degree: int, share: float) -> Form:
        form = 0
        if marker in self.outer:
            where = "everywhere" if marker == "on_boundary" else marker
            form += integrand * fd.ds(where, domain=self.mesh, degree=degree)
        if marker in self.inner:
            sides = share * (integrand("+") + integrand("-"))
            form += sides * fd.dS(marker, domain=self.mesh, degree=degree)
        return form

    def _in_use(self, on_boundary: bool) -> list[int]:
        """From PETSc's labels, since Firedrake warns of each marker that selects nothing."""
        plex, comm = self.mesh.topology_dm, self.mesh.comm

        def facets(label: str, value: int) -> NDArray[np.int32]:
            has_any = plex.getStratumSize(label, value)
            return plex.getStratumIS(label, value).indices if has_any else np.empty(0, np.int32)

        boundary = facets("exterior_facets", 1)
        here = plex.getLabelIdIS("Face Sets").indices if plex.hasLabel("Face Sets") else ()
        markers = sorted({int(marker) for found in comm.allgather(here) for marker in found})
        first, end = plex.getHeightStratum(1)
        counts = []
        for marker in markers:
            points = facets("Face Sets", marker)  # with the edges and vertices of these facets
            marked = points[(first <= points) & (points < end)]
            counts.append((np.isin(marked, boundary) == on_boundary).sum())
        totals = comm.allreduce(np.array(counts))
        return [marker for marker, total in zip(markers, totals, strict=True) if total]
