"""A problem as the rest of the package sees it: checked, in UFL, with an unknown of one shape."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import firedrake as fd
import ufl
from ufl.core.expr import Expr

from .coefficients import Coefficients
from .skeleton import Marker, Skeleton

Density = Callable[[Expr], Expr]
Place = Marker | None
"""Where a potential acts: on marked facets, or with None in the whole body."""


@dataclass(frozen=True, eq=False)
class Statement:
    skeleton: Skeleton
    growth: float
    F: ufl.Coefficient
    """Stands for ∇u in `W`."""
    W: Expr
    u: ufl.Coefficient
    """Stands for u in the `potentials`."""
    potentials: Mapping[Place, Expr]
    held: Mapping[Marker, Expr]
    """The data of all supports. The `skeleton` knows on which components each acts."""
    traction: Mapping[Marker, Expr]
    load: Expr | None
    coefficients: Coefficients
    unknown: str | None = None
    """Whether it is a "displacement" or a "deformation", if the user has said."""
    kept: dict[str, object] = field(default_factory=dict, init=False)
    """Compiled assemblers and factorisations, on which no result depends."""

    @property
    def mesh(self) -> fd.MeshGeometry:
        return self.skeleton.mesh

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.u.ufl_shape)

    @property
    def terms(self) -> list[Expr]:
        """All its expressions."""
        return [self.W, *self.potentials.values(), *self.held.values(), *self.loads.values()]

    @property
    def loads(self) -> dict[Place, Expr]:
        """The load and the tractions."""
        given = [(None, self.load), *self.traction.items()]
        return {place: load for place, load in given if load is not None}

    @property
    def clamps(self) -> list[Marker]:
        """The supports that fix all components."""
        return [marker for marker in self.held if marker not in self.skeleton.partly_held]

    @property
    def oblique_walls(self) -> list[Marker]:
        return [marker for marker in self.held if self.skeleton.is_oblique(marker)]

    def density(self, gradient: Expr) -> Expr:
        return ufl.replace(self.W, {self.F: gradient})

    def potential(self, place: Place, u: Expr) -> Expr:
        return ufl.replace(self.potentials[place], {self.u: u})

    def forces(self, u: Expr) -> dict[Place, Expr]:
        """The loads, with the forces of the potentials at `u`."""
        found, variable = self.loads, ufl.variable(u)
        for place in self.potentials:
            force = -ufl.diff(self.potential(place, variable), variable)
            found[place] = found[place] + force if place in found else force
        return found

    def over(self, place: Place, integrand: Expr, degree: int) -> ufl.Form:
        if place is None:
            return integrand * fd.dx(self.mesh, degree=degree)
        return self.skeleton.loaded(place, integrand, degree)

    def geometry(self) -> int:
        """A checksum of the coordinates, which a user may change in place."""
        return int(self.mesh.comm.allreduce(zlib.crc32(self.mesh.coordinates.dat.data_ro)))

    def converted(self, convert: Callable[[Expr], Expr], skeleton: Skeleton) -> "Statement":
        """With each expression passed through `convert`."""
        return replace(
            self,
            skeleton=skeleton,
            F=convert(self.F),
            W=convert(self.W),
            u=convert(self.u),
            potentials={place: convert(term) for place, term in self.potentials.items()},
            held={marker: convert(data) for marker, data in self.held.items()},
            traction={marker: convert(data) for marker, data in self.traction.items()},
            load=None if self.load is None else convert(self.load),
        )
