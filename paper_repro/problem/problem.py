"""The continuous problem (1.1), checked when it is stated."""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType

import firedrake as fd
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients, extract_type
from ufl.core.expr import Expr

from ..arguments import is_finite_above
from ..fem.kinds import Coefficient, Data
from ..fem.spaces import symbolic_gradient, symbolic_value
from .conditions import Markers, by_marker, require_no_overlap, without_free_components
from .expressions import as_expression, as_scalar
from .orientation import undefined_when_inverted
from .skeleton import Marker, Skeleton

Density = Callable[[Expr], Expr]
Place = Marker | None
"""Where a potential acts: on marked facets, or with None in the whole body."""


class Problem:
    """Minimise ∫ W(∇u) + V(u) - f·u dx + ∫ B(u) - g·u ds, with u given on the supports.

    `density` maps the gradient to a UFL scalar, and grows like |F|^`growth`.
    `dirichlet`, `sliding`, `traction` and `boundary_potential` go by boundary marker or name;
    other boundaries are free. In `dirichlet`, None leaves a component free, and `sliding` fixes
    only the normal one. `potential` maps u to a UFL scalar.
    `shape` is the unknown's, and is needed only if neither the data nor a start show it.
    """

    def __init__(
        self,
        mesh: fd.MeshGeometry,
        density: Density,
        growth: float,
        dirichlet: Mapping[Markers, Data | Sequence[Coefficient | None]] | None = None,
        load: Data | None = None,
        traction: Mapping[Markers, Data] | None = None,
        shape: tuple[int, ...] | None = None,
        sliding: Mapping[Markers, Data] | None = None,
        potential: Density | None = None,
        boundary_potential: Mapping[Markers, Density] | None = None,
    ) -> None:
        _check_mesh(mesh)
        if not is_finite_above(growth, 1):
            raise ValueError(f"growth must be a finite number p > 1, not {growth!r}")
        if not callable(density):
            raise TypeError("density must be a function of the gradient: lambda F: inner(F, F)")
        self.mesh = mesh
        self._given_density = density
        self.growth = float(growth)
        self._skeleton = skeleton = Skeleton(mesh)
        fixed, self._rollers = {}, {}
        for marker, value in by_marker("dirichlet", dirichlet, skeleton).items():
            fixed[marker], components = without_free_components(
                self._at("dirichlet", marker), value
            )
            if components:
                self._rollers[marker] = components
        self.dirichlet = self._expressions("dirichlet", fixed)
        self.sliding = self._expressions("sliding", by_marker("sliding", sliding, skeleton))
        self.traction = self._expressions("traction", by_marker("traction", traction, skeleton))
        self.load = None if load is None else as_expression("load", load, mesh)
        self._held = {**self.dirichlet, **self.sliding}
        self._clamps = [marker for marker in self.dirichlet if marker not in self._rollers]
        springs = by_marker("boundary_potential", boundary_potential, skeleton)
        self._given_potentials: dict[Place, Density] = (
            {} if potential is None else {None: potential}
        )
        self._given_potentials |= springs.items()

        skeleton.hold(self._held, self._rollers, self.sliding)
        require_no_overlap(
            skeleton,
            held={"dirichlet": list(self.dirichlet), "sliding": list(self.sliding)},
            loaded={"traction": list(self.traction), "boundary_potential": list(springs)},
        )
        stated = self._stated_shape(shape)
        self._shape_is_open = stated is None
        try:
            self._take_shape(stated or ())
        except ValueError:
            if not self._shape_is_open:
                raise
            self._take_shape((mesh.geometric_dimension,))
        # What the solvers keep between calls; it lives and dies with the problem.
        self._kept: dict[str, object] = {}

    @property
    def shape(self) -> tuple[int, ...]:
        """The unknown's: () for a scalar, and (n,) for a vector."""
        return tuple(self._gradient.ufl_shape[:-1])

    def density(self, gradient: Expr) -> Expr:
        """W at `gradient`."""
        return ufl.replace(self._density, {self._gradient: gradient})

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_") and hasattr(self, name):
            raise AttributeError(
                f"cannot replace {name}: state a new Problem, or assign to a Constant in it"
            )
        super().__setattr__(name, value)

    def _unknown(self, name: str, value: Data) -> Expr:
        """`value` as an expression that can stand for the unknown."""
        expression = as_expression(name, value, self.mesh)
        if self._shape_is_open and expression.ufl_shape != self.shape:
            self._take_shape(expression.ufl_shape)
        if expression.ufl_shape != self.shape:
            raise ValueError(
                f"{name} has shape {expression.ufl_shape}, but the unknown has shape {self.shape}"
            )
        return expression

    def _potential(self, place: Place, u: Expr) -> Expr:
        return ufl.replace(self._potentials[place], {self._value: u})

    def _supports(
        self, convert: Callable[[Expr], Expr]
    ) -> tuple[dict[Markers, Data | Sequence[Expr | None]], dict[Markers, Data]]:
        """The arguments `dirichlet` and `sliding` of the same supports, with converted data."""
        dirichlet: dict[Markers, Expr] = {m: convert(data) for m, data in self.dirichlet.items()}
        for marker, fixed in self._rollers.items():
            data = dirichlet[marker]
            dirichlet[marker] = [data[i] if is_fixed else None for i, is_fixed in enumerate(fixed)]
        return dirichlet, {marker: convert(data) for marker, data in self.sliding.items()}

    def _at(self, name: str, marker: Marker) -> str:
        return f"{name}[{self._skeleton.title(marker)}]"

    def _expressions(self, name: str, data: Mapping[Marker, Data]) -> Mapping[Marker, Expr]:
        return MappingProxyType(
            {m: as_expression(self._at(name, m), value, self.mesh) for m, value in data.items()}
        )

    def _stated_shape(self, shape: tuple[int, ...] | None) -> tuple[int, ...] | None:
        vector = (self.mesh.geometric_dimension,)
        for marker, data in self.sliding.items():
            if data.ufl_shape != vector:
                raise ValueError(
                    f"{self._at('sliding', marker)} has shape {data.ufl_shape}, but only a vector "
                    f"of shape {vector} has a normal component"
                )
        shapes = {
            self._at(name, marker): data.ufl_shape
            for name in ("dirichlet", "sliding", "traction")
            for marker, data in getattr(self, name).items()
        }
        if self.load is not None:
            shapes["load"] = self.load.ufl_shape
        if shape is not None:
            shapes["the argument shape"] = tuple(shape)
        if len(set(shapes.values())) > 1:
            listing = ", ".join(f"{name} has shape {found}" for name, found in shapes.items())
            raise ValueError(f"the data disagree on the shape of the unknown: {listing}")
        return next(iter(shapes.values()), None)

    def _take_shape(self, shape: tuple[int, ...]) -> None:
        if len(shape) > 1:
            raise ValueError(f"the unknown must be a scalar or a vector, not of shape {shape}")
        gradient = symbolic_gradient(self.mesh, shape, 1)
        value = as_scalar("density", self._given_density, "gradient", gradient)
        u = symbolic_value(self.mesh, shape, 1)
        self._potentials = {
            place: self._checked_potential(place, u) for place in self._given_potentials
        }
        self._gradient, self._value = gradient, u
        self._density = expand_derivatives(undefined_when_inverted(value, gradient))

    def _checked_potential(self, place: Place, u: ufl.Coefficient) -> Expr:
        name = "potential" if place is None else self._at("boundary_potential", place)
        if isinstance(given := self._given_potentials[place], Expr) or not callable(given):
            raise TypeError(f"{name} must be a function of u, as in lambda u: inner(u, u)")
        value = expand_derivatives(as_scalar(name, given, "value of u", u))
        if any(u in extract_coefficients(node) for node in extract_type(value, ufl.classes.Grad)):
            raise ValueError(f"{name} must not depend on the gradient of u: that is the density's")
        return value


def _check_mesh(mesh: object) -> None:
    if not isinstance(mesh, fd.MeshGeometry):
        raise TypeError(f"mesh must be a Firedrake mesh, not {type(mesh).__name__}")
    flat = mesh.topological_dimension == mesh.geometric_dimension
    if not (flat and mesh.ufl_cell().is_simplex and mesh.ufl_coordinate_element().degree() == 1):
        raise ValueError("the mesh must consist of straight intervals, triangles or tetrahedra")
