"""This module defines `Statement`, the form in which the rest of the library sees a problem."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from ..common.cache import Cache
from .coefficients import Coefficients
from .skeleton import Marker, Skeleton

Density = Callable[[Expr], Expr]
"""A density W(∇u), or a potential V(u), maps a UFL expression to a UFL scalar."""
DensityInU = Callable[[Expr, Expr], Expr]
"""A density W(∇u, u) takes the gradient first."""
Unknown = Literal["displacement", "deformation"]
"""A displacement is at rest at u = 0, and a deformation at u = x."""
Theory = Literal["linear", "finite"]
"""Forces balance in the undeformed body in linear theory, and else in the deformed one."""
Place = Marker | None
"""A load or a potential acts on marked facets, or with None in the whole body."""


@dataclass(frozen=True, eq=False)
class Pole:
    """A `Pole` says that a term of the energy at `place` is infinite where `factor` vanishes."""

    place: Place
    factor: Expr
    side: fd.Constant
    """`factor` has to keep this sign. It is 0 outside a solve, and then forbids nothing."""
    is_in_branch: bool
    """The pole lies in a `conditional`, which may take another branch before the pole is reached.
    """


@dataclass(frozen=True, eq=False)
class Statement:
    """A `Statement` is a checked problem, written in UFL for an unknown of one shape."""

    skeleton: Skeleton
    growth: float
    F: ufl.Coefficient
    """This symbol stands for ∇u in `W`."""
    W: Expr
    u: ufl.Coefficient
    """This symbol stands for u in `W` and in the `potentials`."""
    potentials: Mapping[Place, Expr]
    held: Mapping[Marker, Expr]
    """These are the data u₀ of all supports. The `skeleton` knows which components each fixes."""
    traction: Mapping[Marker, Expr]
    load: Expr | None
    coefficients: Coefficients
    """These are the copies of the user's coefficients, in which the expressions are written."""
    unknown: Unknown | None = None
    """This is None if u does not have d components, and so is no motion of the body."""
    has_convex_density: bool = False
    """This is true if W is convex by its construction."""
    can_invert: bool = False
    """This is true for a solid whose density is finite in an inverted cell."""
    poles: tuple[Pole, ...] = ()
    known_theory: Theory | None = None
    """This is the theory of a ready-made solid. `rest.theory_of` finds that of any density."""
    out_of_plane: Expr | None = None
    """A ready-made solid in 2D has the Cauchy stress σ₃₃ = a + b (σ₁₁ + σ₂₂). This is (a, b)."""
    pressure: Mapping[Marker, Expr] = field(default_factory=dict)
    """These pressures p follow the surface. The dead part -p n of each is in `traction`."""
    cache: Cache = field(default_factory=Cache, init=False)
    """Compiled assemblers and factorisations, on which no result depends."""

    @property
    def mesh(self) -> fd.MeshGeometry:
        return self.skeleton.mesh

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.u.ufl_shape)

    @property
    def rest(self) -> NDArray[np.float64]:
        """This is ∇u at rest: the identity for a deformation, and else zero."""
        if self.unknown == "deformation":
            return np.eye(self.mesh.geometric_dimension).reshape(self.F.ufl_shape)
        return np.zeros(self.F.ufl_shape)

    @property
    def terms(self) -> list[Expr]:
        """These are all the expressions: density, potentials, boundary data and loads."""
        terms = [self.W, *self.potentials.values(), *self.held.values(), *self.loads.values()]
        return terms if self.out_of_plane is None else [*terms, self.out_of_plane]

    @property
    def loads(self) -> dict[Place, Expr]:
        """These are the load and the tractions, in a new dictionary."""
        given = [(None, self.load), *self.traction.items()]
        return {place: load for place, load in given if load is not None}

    @property
    def clamps(self) -> list[Marker]:
        """These are the supports that fix all components."""
        return [marker for marker in self.held if marker not in self.skeleton.partly_held]

    @property
    def oblique_walls(self) -> list[Marker]:
        """These sliding walls are not normal to an axis. Finding them is collective."""
        return [marker for marker in self.held if self.skeleton.is_oblique(marker)]

    @cached_property
    def has_u_in_density(self) -> bool:
        return self.u in extract_coefficients(self.W)

    @property
    def has_terms_in_u(self) -> bool:
        """This is true if a force depends on u, by the density, a potential or a pressure."""
        return bool(self.potentials or self.pressure) or self.has_u_in_density

    def density(self, gradient: Expr, u: Expr | None = None) -> Expr:
        if u is None and self.has_u_in_density:
            raise TypeError("this density depends on u: pass that too, as in density(grad(u), u)")
        return ufl.replace(self.W, {self.F: gradient} | ({} if u is None else {self.u: u}))

    def stress(self, gradient: Expr, u: Expr) -> Expr:
        """Return ∂W/∂F at `gradient` and `u`."""
        F = ufl.variable(gradient)
        return ufl.diff(self.density(F, u), F)

    def slope_in_u(self, gradient: Expr, u: Expr) -> Expr:
        """Return ∂W/∂u at `gradient` and `u`."""
        variable = ufl.variable(u)
        return ufl.diff(self.density(gradient, variable), variable)

    def potential(self, place: Place, u: Expr) -> Expr:
        return ufl.replace(self.potentials[place], {self.u: u})

    def forces(self, u: Expr) -> dict[Place, Expr]:
        """Return the force at each place: its load, less the derivatives of its terms by u."""
        found, variable = self.loads, ufl.variable(u)
        slopes = [(at, ufl.diff(self.potential(at, variable), variable)) for at in self.potentials]
        if self.has_u_in_density:
            slopes.append((None, self.slope_in_u(ufl.grad(u), u)))
        for place, slope in slopes:
            found[place] = found[place] - slope if place in found else -slope
        return found

    def over(self, place: Place, integrand: Expr, degree: int) -> ufl.Form:
        """Return the integral over the body or over marked facets, by a rule of this `degree`."""
        if place is None:
            return integrand * fd.dx(self.mesh, degree=degree)
        return self.skeleton.loaded(place, integrand, degree)

    def geometry(self) -> int:
        """Return a checksum of the coordinates, which a user may change. It is collective."""
        return int(self.mesh.comm.allreduce(zlib.crc32(self.mesh.coordinates.dat.data_ro)))

    def converted(self, convert: Callable[[Expr], Expr], skeleton: Skeleton) -> "Statement":
        """Return a copy on `skeleton`, with each expression passed through `convert`."""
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
            poles=tuple(replace(pole, factor=convert(pole.factor)) for pole in self.poles),
            out_of_plane=None if self.out_of_plane is None else convert(self.out_of_plane),
            pressure={marker: convert(p) for marker, p in self.pressure.items()},
        )
