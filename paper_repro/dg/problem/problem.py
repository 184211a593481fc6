"""This module defines `Problem`, the continuous problem (1.1), which is checked when it is stated.

The rest of the library works with the `Statement` that `statement_of` returns.
"""

import weakref
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import get_args

import firedrake as fd
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.classes import BesselI, BesselK, ExprList
from ufl.core.expr import Expr

from ..common.arguments import PRESSURE, is_finite_above, require_choice
from ..fem.kinds import Coefficient, Data
from ..fem.spaces import cell_count, is_periodic, symbolic_gradient, symbolic_value
from ..fem.transfer import converter
from .coefficients import Coefficients
from .conditions import Markers, by_marker, require_no_overlap, without_free_components
from .densities import ConvexDensity, Solid
from .expressions import (
    as_boundary_values,
    as_expression,
    as_load,
    as_scalar,
    has_gradient_of,
    takes_u,
)
from .folds import require_supported_mesh
from .poles import with_barriers_at_poles
from .pressure import require_energy, require_uniform
from .rest import NO_THEORY, theory_of, with_state_of_rest
from .skeleton import Marker, Skeleton
from .statement import Density, DensityInU, Place, Statement, Unknown


class Problem:
    """A `Problem` states an energy to minimise, with its mesh, supports and loads.

        E(u) = ∫ W(∇u, u) + V(u) - f·u dx + ∫ B(u) - g·u ds,    with u = u₀ on the supports.

    Data are numbers, tuples or UFL expressions. A marker is a number, a name from `read_mesh`, a
    tuple of these, or "on_boundary". It may select facets inside the domain, except for a roller,
    a sliding wall or a pressure. A boundary without a condition is free. Each facet takes one
    support, and only a roller or a sliding wall may also bear a traction or a potential, under the
    same marker.

    A problem cannot be changed, except by assigning to its `Constant`s and `Function`s. A symbolic
    `interpolate(...)` among the data is assembled anew for each solve. Stating a problem is
    collective, and a problem prints as a short summary. The paper's theorem does not cover
    densities in u, potentials, pressures, rollers or sliding walls. docs/problems.md and
    docs/solids.md have examples.

    Example:
        Problem(mesh, lambda F: inner(F, F) ** 2, growth=4, dirichlet={"on_boundary": 0}, load=1)

    Args:
        mesh: A Firedrake mesh of intervals, triangles or tetrahedra. It may be curved or periodic,
            come from `read_mesh`, or belong to a `MeshHierarchy`.
        density: W, as `lambda F: ...` or `lambda F, u: ...`, from the gradient F to a UFL scalar.
            It may use the coordinates, `Constant`s and `Function`s. A second argument with a
            default value is not u, and one named `x` is refused.
        growth: The p > 1 for which W grows like |F|^p.
        dirichlet: The boundary values, as {marker: u₀}. In a tuple, None leaves a component free,
            so that (None, 0) is a roller on the floor.
        load: The force f per volume.
        traction: The forces per area, as {marker: g}. They do not depend on u.
        shape: The shape of the unknown, () or (n,). It is needed only if neither the data nor the
            initial guess show it.
        sliding: The sliding walls, as {marker: u₀}. They fix only the normal component, u·n = u₀·n.
            The scheme "conforming" accepts only walls that are normal to an axis.
        potential: V, as a differentiable function from u to a UFL scalar. It need not be convex.
        boundary_potential: Such functions on facets, as {marker: B}: a spring, a Robin condition,
            or a penalty for contact.
        unknown: "displacement" if the body is at rest at u = 0, or "deformation" if it is at rest
            at u = x. By default this is guessed from the density, and `print(problem)` shows it.
        pressure: The pressures on a solid, as {marker: p}. A positive p pushes against the body. At
            finite strain it acts on the deformed surface. It must then be uniform, and that surface
            must be closed, or have a rim that is held or slides on planes. In linear theory it is
            the traction -p n on the undeformed surface, without these conditions.

    Attributes:
        mesh, growth, unknown: These are as they were given.
        dirichlet, sliding, traction, pressure: Read-only maps from single markers to expressions.
        load: A UFL expression, or None.

    Raises:
        TypeError: If an argument is of the wrong kind, such as a point force.
        ValueError: If the mesh is not supported, a marker is unknown, two conditions overlap, the
            data disagree on the shape, a function fails or returns no scalar, the density does not
            show its state of rest, a support would draw a side of a solid to one point, or a
            pressure has no energy or does not suit the density. The message names the cause.
    """

    def __init__(
        self,
        mesh: fd.MeshGeometry,
        density: Density | DensityInU,
        growth: float,
        dirichlet: Mapping[Markers, Data | Sequence[Coefficient | None]] | None = None,
        load: Data | None = None,
        traction: Mapping[Markers, Data] | None = None,
        shape: tuple[int, ...] | None = None,
        sliding: Mapping[Markers, Data] | None = None,
        potential: Density | None = None,
        boundary_potential: Mapping[Markers, Density] | None = None,
        unknown: Unknown | None = None,
        pressure: Mapping[Markers, Coefficient] | None = None,
    ) -> None:
        require_supported_mesh(mesh)
        if unknown is not None:
            require_choice("unknown", unknown, get_args(Unknown))
        if isinstance(density, Solid) and unknown not in (None, density.unknown):
            raise ValueError(f"this density is written for a {density.unknown}, not a {unknown}")
        self.unknown = unknown
        self._sides: Mapping[int, fd.Constant] = defaultdict(lambda: fd.Constant(0.0))
        if not is_finite_above(growth, 1):
            raise ValueError(f"growth must be a finite number p > 1, not {growth!r:.40}")
        self._takes_u = takes_u(density)
        self.mesh = mesh
        self._cells = cell_count(mesh)  # Counted here, since printing must not be collective.
        self._given_density = density
        self.growth = float(growth)
        self._skeleton = skeleton = Skeleton(mesh)
        fixed, rollers = {}, {}
        for marker, value in by_marker("dirichlet", dirichlet, skeleton).items():
            fixed[marker], components = without_free_components(
                self._at("dirichlet", marker), value
            )
            if components:
                rollers[marker] = components
        self.dirichlet = self._expressions("dirichlet", fixed)
        self.sliding = self._expressions("sliding", by_marker("sliding", sliding, skeleton))
        self.traction = self._expressions("traction", by_marker("traction", traction, skeleton))
        self.pressure = self._expressions("pressure", by_marker("pressure", pressure, skeleton))
        self.load = None if load is None else as_load("load", load, mesh)
        self._held = {**self.dirichlet, **self.sliding}
        springs = by_marker("boundary_potential", boundary_potential, skeleton)
        self._given_potentials: dict[Place, Density] = (
            {} if potential is None else {None: potential}
        )
        self._given_potentials |= springs.items()

        skeleton.hold(self._held, rollers, self.sliding)
        require_no_overlap(
            skeleton,
            held={"dirichlet": list(self.dirichlet), "sliding": list(self.sliding)},
            loaded={
                "traction": list(self.traction),
                "boundary_potential": list(springs),
                "pressure": list(self.pressure),
            },
        )
        stated = self._stated_shape(shape)
        self._known = density.unknown if isinstance(density, Solid) else unknown
        if self._known == "deformation" and is_periodic(mesh):
            raise ValueError("a deformation is not periodic: write the density for a displacement")
        # If the data leave the shape open, the unknown is a scalar if the density accepts that, and
        # else a vector. An initial guess may still choose another shape: see `statement_of`.
        self._shape_is_open = stated is None
        try:
            self._as_given = self._stated_for(stated or ())
        except ValueError:
            if not self._shape_is_open:
                raise
            self._as_given = self._stated_for((mesh.geometric_dimension,))
        self._statements = {self.shape: _with_copies(self._as_given)}
        # Each problem has a token, which follows the tokens of the problems that it refines.
        self._lineage: tuple[object, ...] = (object(),)

    @property
    def shape(self) -> tuple[int, ...]:
        """This is the shape of the unknown: () for a scalar, and (n,) for a vector."""
        return self._as_given.shape

    def density(self, gradient: Expr, u: Expr | None = None) -> Expr:
        """Return the density W as a UFL expression, as in `problem.density(grad(result.u))`.

        Args:
            gradient: An expression with the shape of ∇u.
            u: The value of the unknown. It is needed only if the density depends on u.

        Raises:
            TypeError: If the density depends on u, and `u` is not given.
        """
        shape = gradient.ufl_shape[:-1]
        is_other = self._shape_is_open and shape != self.shape
        return (self._stated_for(shape) if is_other else self._as_given).density(gradient, u)

    def __repr__(self) -> str:
        stated, title = self._as_given, self._skeleton.title
        cells = ("intervals", "triangles", "tetrahedra")[self.mesh.geometric_dimension - 1]
        unknown = f"vector of {self.shape[0]}" if self.shape else "scalar"
        # A scalar in one dimension, or a vector under a power of |F|, need not be a motion at all.
        is_motion = stated.unknown == "deformation" or (
            self.shape and not stated.has_convex_density
        )
        if self._known or (stated.unknown and is_motion):
            unknown = f"{stated.unknown}{' (guessed from the density)' * (not self._known)}"
        rollers = [marker for marker in self.dirichlet if marker in self._skeleton.partly_held]
        places = {
            "fixed": stated.clamps,
            "rollers": rollers,
            "sliding": self.sliding,
            "loads": [place for place in stated.loads if place is None or place in self.traction],
            f"{'follower' if stated.pressure else 'dead'} pressure": self.pressure,
            "potentials": stated.potentials,
        }
        lines = [
            f"Problem for a {unknown}, on {self._cells:,} {cells}",
            f"density: W({'∇u, u' if stated.has_u_in_density else '∇u'}), growth {self.growth:g}",
        ]
        for name, markers in places.items():
            titles = dict.fromkeys("the body" if m is None else title(m) for m in markers)
            lines += [f"{name} on {', '.join(titles)}"] * bool(titles)
        return "\n  ".join(lines)

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_") and hasattr(self, name):
            raise AttributeError(
                f"cannot replace {name}: state a new Problem, or assign to a Constant in it"
            )
        super().__setattr__(name, value)

    def _at(self, name: str, marker: Marker) -> str:
        return f"{name}[{self._skeleton.title(marker)}]"

    def _expressions(self, name: str, data: Mapping[Marker, Data]) -> Mapping[Marker, Expr]:
        checked = {"traction": as_load, "pressure": as_expression}.get(name, as_boundary_values)
        return MappingProxyType(
            {m: checked(self._at(name, m), value, self.mesh) for m, value in data.items()}
        )

    def _stated_shape(self, shape: tuple[int, ...] | None) -> tuple[int, ...] | None:
        """Return the shape on which the data and `shape` agree, or None if they leave it open."""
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
        for marker, data in self.pressure.items():
            if data.ufl_shape:
                raise ValueError(
                    f"{self._at('pressure', marker)} must be a scalar, not of shape "
                    f"{data.ufl_shape}: give a force with a direction as a traction"
                )
            if marker in self._skeleton.inner:
                raise ValueError(
                    f"{self._at('pressure', marker)} has facets inside the domain, which have no "
                    "outer side for it to act on"
                )
            shapes["a body under pressure"] = vector
        if shape is not None:
            shapes["the argument shape"] = tuple(shape)
        if self.unknown and (vector != (1,) or set(shapes.values()) - {(), vector}):
            shapes[f"a {self.unknown}"] = vector
        if len(set(shapes.values())) > 1:
            listing = ", ".join(f"{name} has shape {found}" for name, found in shapes.items())
            is_scalar = any(not traction.ufl_shape for traction in self.traction.values())
            hint = f". {PRESSURE}" * (is_scalar and vector in shapes.values())
            raise ValueError(f"the data disagree on the shape of the unknown: {listing}{hint}")
        return next(iter(shapes.values()), None)

    def _stated_for(self, shape: tuple[int, ...]) -> Statement:
        """Return the statement for an unknown of this `shape`, in the user's own coefficients."""
        if len(shape) > 1:
            raise ValueError(f"the unknown must be a scalar or a vector, not of shape {shape}")
        F = symbolic_gradient(self.mesh, shape, 1)
        u = symbolic_value(self.mesh, shape, 1)
        W = as_scalar("density", self._given_density, "gradient", F, *[u] * self._takes_u)
        if self._takes_u and has_gradient_of(u, W):
            raise ValueError("density must take the gradient of u from its first argument")
        potentials = {place: self._checked_potential(place, u) for place in self._given_potentials}
        traction = dict(self.traction)
        for marker, pressure in self.pressure.items():
            dead = -pressure * fd.FacetNormal(self.mesh)
            traction[marker] = traction[marker] + dead if marker in traction else dead
        data = (self._held, traction, self.load, Coefficients(()), self._known)
        is_convex = isinstance(self._given_density, ConvexDensity)
        W = expand_derivatives(W)
        plain = Statement(self._skeleton, self.growth, F, W, u, potentials, *data, is_convex)
        if isinstance(solid := self._given_density, Solid):
            plain = replace(plain, known_theory=solid.theory)
        if isinstance(solid, Solid) and F.ufl_shape == (2, 2):
            rule = as_expression("density", solid.out_of_plane(F), self.mesh)
            plain = replace(plain, out_of_plane=rule)
        if any(extract_type(term, (BesselI, BesselK)) for term in plain.terms):
            raise ValueError(
                "Firedrake cannot evaluate bessel_I or bessel_K: give a Function instead"
            )
        return with_barriers_at_poles(self._with_pressure(with_state_of_rest(plain)), self._sides)

    def _with_pressure(self, stated: Statement) -> Statement:
        """Return `stated` with pressures that follow the surface, unless its theory is linear."""
        if not self.pressure or (theory := theory_of(stated)) == "linear":
            return stated
        if theory is None:
            raise ValueError(
                f"pressure cannot be applied: {NO_THEORY}. For a dead load, give the traction "
                "-p * FacetNormal(mesh)"
            )
        if stated.has_u_in_density and self.mesh.geometric_dimension == 2:
            raise ValueError(
                "pressure cannot be applied at finite strain to a density in 2D that depends on u. "
                "The solid may be axisymmetric, and the library does not know its hoop stretch: "
                "see docs/solids.md#axisymmetric-solids. In plane strain, give the term in u as a "
                "potential"
            )
        for marker in (marker for marker in self.pressure if marker in self._held):
            raise ValueError(
                f"{self._at('pressure', marker)} follows the surface, so it cannot lie on a support"
            )
        require_uniform({self._at("pressure", m): p for m, p in self.pressure.items()})
        require_energy(stated := replace(stated, pressure=self.pressure))
        return stated

    def _checked_potential(self, place: Place, u: ufl.Coefficient) -> Expr:
        name = "potential" if place is None else self._at("boundary_potential", place)
        if isinstance(given := self._given_potentials[place], Expr) or not callable(given):
            raise TypeError(f"{name} must be a function of u, as in lambda u: inner(u, u)")
        value = expand_derivatives(as_scalar(name, given, "value of u", u))
        if has_gradient_of(u, value):
            hint = f". {PRESSURE}" * bool(place is not None and u.ufl_shape)
            raise ValueError(
                f"{name} must not depend on the gradient of u: that is the density's{hint}"
            )
        return value


def statement_of(problem: Problem, name: str = "", unknown: Expr | None = None) -> Statement:
    """Return the cached `Statement` of `problem`, written in private copies of its coefficients.

    `unknown` is a value of u, such as an initial guess, and settles a shape that the data leave
    open. If its shape does not fit, a `ValueError` calls it `name`. The first call for a new shape
    is collective.
    """
    shape = problem.shape if unknown is None else tuple(unknown.ufl_shape)
    if shape not in problem._statements:
        if not problem._shape_is_open:
            raise ValueError(f"{name} has shape {shape}, but the unknown has shape {problem.shape}")
        problem._statements[shape] = _with_copies(problem._stated_for(shape))
    return problem._statements[shape]


def on_finer_mesh(problem: Problem, mesh: fd.MeshGeometry, shape: tuple[int, ...]) -> Problem:
    """Return `problem` on a refinement of its mesh, for an unknown of this `shape`.

    The new problem shares the `Constant`s, and has copies of the `Function`s. The call is
    collective.
    """
    given = problem._as_given if shape == problem.shape else problem._stated_for(shape)
    convert, finer = converter(mesh), copy(problem)
    convert(ExprList(*given.terms))  # Converting all at once keeps the order of the coefficients.
    statement = given.converted(convert, given.skeleton.on(mesh))
    data = {
        name: MappingProxyType({m: convert(value) for m, value in getattr(problem, name).items()})
        for name in ("dirichlet", "sliding", "traction", "pressure")
    }
    vars(finer).update(data, mesh=mesh, load=statement.load)
    finer._skeleton, finer._as_given, finer._shape_is_open = statement.skeleton, statement, False
    finer._cells = cell_count(mesh)
    finer._statements = {shape: _with_copies(statement)}
    finer._lineage = (*problem._lineage, object())
    return finer


def is_refinement(problem: Problem, of: Problem) -> bool:
    """Return whether `problem` was made from `of` by one or more calls of `on_finer_mesh`."""
    return of._lineage[-1] in problem._lineage[:-1]


def release(problem: Problem) -> None:
    """Free the cached assemblers and factorisations of `problem`."""
    _release(problem._statements)


def _release(statements: Mapping[tuple[int, ...], Statement]) -> None:
    for statement in statements.values():
        statement.cache.clear()


def remembered(problem: Problem) -> Callable[[], Problem]:
    """Return a function that gives `problem`, and that does not keep its factorisations alive.

    A result refers to its problem in this way. Once the user has dropped the problem, the caches
    are freed, and the function gives a shallow copy of the problem instead.
    """
    if (known := vars(problem).get("_remembered")) is None or known.living() is not problem:
        known = problem._remembered = _ProblemReference(weakref.ref(problem), copy(problem))
        weakref.finalize(problem, _release, problem._statements).atexit = False
    return known


@dataclass(frozen=True)
class _ProblemReference:
    """This reference gives a problem for as long as that lives, and afterwards its copy."""

    living: weakref.ref[Problem]
    twin: Problem

    def __call__(self) -> Problem:
        return self.living() or self.twin


def _with_copies(given: Statement) -> Statement:
    """Return `given` with private copies in place of the user's `Constant`s and `Function`s."""
    coefficients = Coefficients(given.terms)
    return replace(
        given.converted(coefficients.in_copies, given.skeleton), coefficients=coefficients
    )
