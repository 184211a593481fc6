"""The continuous problem (1.1), checked when it is stated."""

from collections.abc import Callable, Mapping
from numbers import Integral
from types import MappingProxyType

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from .kinds import Data
from .orientation import undefined_when_inverted
from .settings import is_finite_above
from .skeleton import Marker, Skeleton
from .spaces import symbolic_gradient

Density = Callable[[Expr], Expr]
Markers = Marker | tuple[int, ...]


class Problem:
    """Minimise ∫ W(∇u) - f·u dx - ∫ g·u ds, with u given on the Dirichlet boundary.

    `density` maps the gradient to a UFL scalar, and grows like |F|^`growth`.
    `dirichlet` and `traction` map boundary markers to data; other boundaries are free.
    `shape` is the unknown's, and is needed only if neither the data nor a start show it.
    """

    def __init__(
        self,
        mesh: fd.MeshGeometry,
        density: Density,
        growth: float,
        dirichlet: Mapping[Markers, Data] | None = None,
        load: Data | None = None,
        traction: Mapping[Markers, Data] | None = None,
        shape: tuple[int, ...] | None = None,
    ) -> None:
        _check_mesh(mesh)
        if not is_finite_above(growth, 1):
            raise ValueError(f"growth must be a finite number p > 1, not {growth!r}")
        if not callable(density):
            raise TypeError("density must be a function of the gradient: lambda F: inner(F, F)")
        self.mesh = mesh
        self._given_density = density
        self.growth = float(growth)
        self._skeleton = Skeleton(mesh)
        self.dirichlet = _boundary_data("dirichlet", dirichlet, self._skeleton)
        self.traction = _boundary_data("traction", traction, self._skeleton)
        self.load = None if load is None else as_expression("load", load, mesh)
        _check_disjoint([*self.dirichlet, *self.traction], self._skeleton)
        self._skeleton.cut_along(self.dirichlet)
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

    def _stated_shape(self, shape: tuple[int, ...] | None) -> tuple[int, ...] | None:
        shapes = {f"dirichlet[{m!r}]": data.ufl_shape for m, data in self.dirichlet.items()}
        shapes |= {f"traction[{m!r}]": data.ufl_shape for m, data in self.traction.items()}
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
        try:
            value = ufl.as_ufl(self._given_density(gradient))
        except Exception as error:
            raise ValueError(
                f"density fails on a gradient of shape {gradient.ufl_shape}, "
                f"which follows from the shape of the data: {error}"
            ) from error
        if value.ufl_shape or value.ufl_free_indices:
            raise ValueError(f"density must return a scalar, not shape {value.ufl_shape}")
        if gradient not in extract_coefficients(value):
            raise ValueError("density does not depend on the gradient")
        _check_domain("density", value, self.mesh)
        self._gradient = gradient
        self._density = expand_derivatives(undefined_when_inverted(value, gradient))


def as_expression(name: str, value: Data, mesh: fd.MeshGeometry) -> Expr:
    """Numbers become `Constant`s, so that a new value compiles nothing."""
    if not isinstance(value, ufl.core.expr.Expr):
        parts = value if isinstance(value, list | tuple) else [value]
        if any(isinstance(part, ufl.core.expr.Expr) for part in parts):
            value = ufl.as_vector(value)
        else:
            try:
                numbers = np.asarray(value, dtype=float)
            except (TypeError, ValueError):
                raise TypeError(
                    f"{name} must be a number, a tuple or a UFL expression, not {value!r}"
                ) from None
            if not np.isfinite(numbers).all():
                raise ValueError(f"{name} must be finite, not {value!r}")
            value = fd.Constant(numbers)
    if isinstance(value, ufl.classes.Zero):
        return fd.Constant(np.zeros(value.ufl_shape))
    _check_domain(name, value, mesh)
    return value


def _check_domain(name: str, expression: Expr, mesh: fd.MeshGeometry) -> None:
    if any(domain is not mesh for domain in extract_domains(expression)):
        raise ValueError(f"{name} is defined on another mesh than the problem's")


def _check_mesh(mesh: object) -> None:
    if not isinstance(mesh, fd.MeshGeometry):
        raise TypeError(f"mesh must be a Firedrake mesh, not {type(mesh).__name__}")
    flat = mesh.topological_dimension == mesh.geometric_dimension
    if not (flat and mesh.ufl_cell().is_simplex and mesh.ufl_coordinate_element().degree() == 1):
        raise ValueError("the mesh must consist of straight intervals, triangles or tetrahedra")


def _boundary_data(
    name: str, data: Mapping[Markers, Data] | None, skeleton: Skeleton
) -> Mapping[Marker, Expr]:
    """Data by single marker."""
    if data is None:
        return MappingProxyType({})
    if not isinstance(data, Mapping):
        raise TypeError(f"{name} must map boundary markers to data, as in {{'on_boundary': 0}}")
    known = skeleton.markers
    pairs = []
    for markers, value in data.items():
        expression = as_expression(f"{name}[{markers!r}]", value, skeleton.mesh)
        for marker in markers if isinstance(markers, tuple) else (markers,):
            if marker not in known:
                offer = f"the mesh has {known}" if known else "the mesh has no boundary"
                raise ValueError(f"unknown boundary marker {marker!r} in {name}: {offer}")
            pairs.append((int(marker) if isinstance(marker, Integral) else marker, expression))
    _check_disjoint([marker for marker, _ in pairs], skeleton)
    return MappingProxyType(dict(pairs))


def _check_disjoint(markers: list[Marker], skeleton: Skeleton) -> None:
    outer = [marker for marker in markers if marker in skeleton.outer]
    if len(set(markers)) < len(markers) or ("on_boundary" in outer and len(outer) > 1):
        raise ValueError(f"the boundary markers {markers} overlap: give each part one condition")
