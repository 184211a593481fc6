"""This module bounds what polynomials leave of the loads and of the boundary values.

The flux σ balances the loads only after a change τ, and the reference solution v meets the boundary
values only after a change z. Neither is computed. Each cell gets a *radius* r for each of them:

    Σ_ij |τ_ij| ≤ r,      and likewise for ∇z and for z.

A convex function is largest at a corner of that set, where one entry is ±r. All calls are
collective.
"""

import math

import firedrake as fd
import numpy as np
import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from ...assembly.assemblers import Vector
from ...assembly.energy import Energy
from ...common.rounding import GEOMETRY, NOISE
from ...fem.evaluation import assembled
from ...fem.kinds import Reals
from ...fem.spaces import corners_by_cell, nodes_by_cell
from ...method.stability import maximum
from ...problem.skeleton import Marker
from ...problem.statement import Statement
from ..cells import by_cell, field, suprema
from .flux import Flux

# The interpolant of a Lipschitz function is at most a few times as steep as the function. One that
# is this many times as steep shows a jump. It is an empirical choice.
_MOST_STEEPENING = 20.0
# A misfit below this share of the largest value of v is the rounding of an interpolation.
_NEGLIGIBLE_MISFIT = 100 * NOISE
_JUMP = "energy_bounds needs boundary values that are Lipschitz continuous, but {}"


def of_loads(problem: Statement, flux: Flux, degree: int) -> Reals:
    """Return for each cell the radius of a change τ after which σ balances the loads exactly.

    The residuals have mean zero on each cell K and each facet e. For the diameter h of K, and the
    mean m of a function w on K, Poincaré's inequality in L¹ and the trace identity give

        ∫_K |w - m| ≤ h / 2 ∫_K |∇w|,        ∫_e |w - m| ≤ (1/2 + 1/d) h |e| / |K| ∫_K |∇w|.

    So the work of the residuals is that of a stress τ, each of whose rows has at most the norm

        h / 2 sup |div σ + f| + Σ_e (1/2 + 1/d) h |e| / |K| sup |σ n - g|.

    The two cells at an interior facet each bear half of its residual.
    """
    mesh, skeleton, forces = problem.mesh, problem.skeleton, problem.forces(flux.point)
    dimension, volume, area = mesh.geometric_dimension, ufl.CellVolume(mesh), ufl.FacetArea(mesh)
    diameter = volume if dimension == 1 else ufl.CellDiameter(mesh)
    inside = ufl.div(flux.sigma) + forces.pop(None) if None in forces else ufl.div(flux.sigma)
    dx = fd.dx(mesh, degree=degree)
    radius = suprema(mesh, [diameter / 2 * inside], lambda value: value / volume * dx)[:, 0]
    if forces and dimension > 1:
        # Markers may overlap, so each facet has to know all of its loads.
        def on(marker: Marker, value: Expr) -> Expr:
            return ufl.conditional(_indicator(problem, marker) > 0, value, 0 * value)

        first, *others = (on(marker, load) for marker, load in forces.items() if marker is not None)
        traction, normal = sum(others, first), fd.FacetNormal(mesh)
        own = dot(flux.sigma, normal)
        outside = own - traction
        for marker in skeleton.partly_held:
            outside -= on(marker, skeleton.fixed(marker, own - traction))
        reach = (1 / 2 + 1 / dimension) * diameter * area / volume
        loaded = tuple(marker for marker in forces if marker in skeleton.outer)
        where = "everywhere" if "on_boundary" in loaded else loaded
        if loaded:
            ds = fd.ds(where, domain=mesh, degree=degree)
            radius += suprema(mesh, [reach * outside], lambda value: value / area * ds)[:, 0]
        if cuts := tuple(marker for marker in forces if marker in skeleton.inner):
            half = ufl.max_value(reach("+"), reach("-")) * ufl.avg(own - traction / 2)
            dS = fd.dS(cuts, domain=mesh, degree=degree)
            radius += suprema(mesh, [half], lambda value: value / area("+") * dS, "+-")[:, 0]
    return np.array(_spread(problem) * radius)


def _indicator(problem: Statement, marker: Marker) -> fd.Function:
    """Return a function on facets that is positive on those with `marker`, and else zero."""
    facets = fd.FunctionSpace(problem.mesh, "HDiv Trace", 0)
    areas = assembled(problem.skeleton.loaded(marker, fd.TestFunction(facets), 0))
    return fd.Function(facets, val=areas.dat.data_ro_with_halos.copy())


def _spread(problem: Statement) -> float:
    """Return n √d, since Σ |A_ij| ≤ n √d max_i |A_i| for a matrix of n rows A_i and d columns."""
    return math.prod(problem.shape) * math.sqrt(problem.mesh.geometric_dimension)


def of_boundary_values(energy: Energy, v: fd.Function, degree: int) -> tuple[Reals, Reals]:
    """Return for each cell the radii of ∇z and of z, where v + z meets the boundary values exactly.

    The misfit u₀ - v vanishes at the vertices, and z extends it along the rays from the opposite
    vertices. On each facet of a support, let

        s = sup |u₀ - v| + h sup |∇(u₀ - v)|,      with the gradient along the facet.

    Then the derivative of z by the barycentric coordinate of a vertex i is at most
    b_i = (d - 1) Σ s, with the sum over the cells around that vertex. So in each cell

        |∇z| ≤ Σ_i b_i / (height of vertex i),        |z| ≤ max_i b_i.

    Raises:
        ValueError: The boundary values are not Lipschitz continuous.
    """
    problem, mesh = energy.problem, energy.problem.mesh
    skeleton, dimension, area = problem.skeleton, mesh.geometric_dimension, ufl.FacetArea(mesh)
    size = maximum(v)
    _require_agreement(energy, v, size)
    if dimension == 1:  # where the boundary consists of vertices
        return by_cell(mesh, lambda cell: 0), by_cell(mesh, lambda cell: 0)
    normal, slopes = fd.FacetNormal(mesh), by_cell(mesh, lambda cell: 0)
    along = ufl.CellDiameter(mesh) * (ufl.Identity(dimension) - ufl.outer(normal, normal))
    for marker, data in problem.held.items():
        misfit, fixed = skeleton.fixed(marker, data - v), skeleton.fixed(marker, v)

        def mean(value: Expr, marker: Marker = marker) -> ufl.Form:
            return skeleton.held(marker, value / area, degree)

        changes = (dot(grad(value), along) for value in (misfit, fixed, misfit + fixed))
        miss, change, of_v, of_data = suprema(mesh, [misfit, *changes], mean).T
        if mesh.comm.allreduce(
            int(not (of_v <= _MOST_STEEPENING * of_data + GEOMETRY * size).all())
        ):
            raise ValueError(
                _JUMP.format(f"those on {skeleton.title(marker)} jump, or are singular")
            )
        slopes += np.where(miss > _NEGLIGIBLE_MISFIT * size, miss + change, 0.0)

    # A hat function has the mean 1 / (d + 1) on a cell, so this assembles the b_i.
    vertices = fd.FunctionSpace(mesh, "CG", 1)
    shares = (dimension**2 - 1) * field(mesh, slopes) / ufl.CellVolume(mesh)
    at_vertices = fd.Function(vertices)
    at_vertices.dat.data[:] = Vector(
        shares * fd.TestFunction(vertices) * fd.dx(mesh, degree=1), vertices
    ).values()
    by_corner = at_vertices.dat.data_ro_with_halos[nodes_by_cell(vertices)]
    gradient = (by_corner / _heights(mesh)).sum(axis=1)
    return _spread(problem) * gradient, math.prod(problem.shape) * by_corner.max(axis=1)


def _require_agreement(energy: Energy, v: fd.Function, size: float) -> None:
    """Raise unless v meets each support at all its nodes, also at those that supports share."""
    problem, wanted = energy.problem, fd.Function(v.function_space())
    for marker, entries in energy.discretisation.constraints.entries.items():
        misfit = (wanted.interpolate(problem.held[marker]).dat.data_ro - v.dat.data_ro).ravel()
        if problem.mesh.comm.allreduce(int(not (abs(misfit[entries]) <= GEOMETRY * size).all())):
            title = problem.skeleton.title(marker)
            raise ValueError(_JUMP.format(f"they jump where {title} meets another support"))


def _heights(mesh: fd.MeshGeometry) -> Reals:
    """Return the height of each corner over the opposite facet, with the shape (cells, corners)."""
    corners = corners_by_cell(mesh)
    gradients = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    gradients = np.concatenate([-gradients.sum(axis=2, keepdims=True), gradients], axis=2)
    return np.array(1 / np.linalg.norm(gradients, axis=1))
