"""What polynomials leave of the loads and of the boundary values, as radii for each cell.

Each radius r stands for all matrices whose entries' moduli add up to at most r. A convex
function is largest at a corner of that set, where one entry is ±r.
"""

import math

import firedrake as fd
import numpy as np
import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from ...assembly.assemblers import Vector
from ...assembly.energy import Energy
from ...common.rounding import NOISE
from ...fem.evaluation import assembled, interpolate
from ...fem.spaces import corners_by_cell, nodes_by_cell
from ...method.stability import maximum
from ...problem.skeleton import Marker
from ...problem.statement import Statement
from ..cells import Reals, by_cell, field, suprema
from .flux import Flux

_SAME = 1e-9  # of the largest value: where two supports meet
_STEEPER = 20.0  # the interpolant of a Lipschitz function is at most a few times as steep
_JUMP = "energy_bounds needs boundary values that are Lipschitz continuous, but {}"


def of_loads(problem: Statement, flux: Flux, degree: int) -> Reals:
    """σ balances the loads exactly, after a change within this radius.

    The residuals have mean zero on each cell and facet. So their work is bounded by Poincaré's
    inequality in L¹, whose constant on a convex set is half the diameter, and the trace identity.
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
    facets = fd.FunctionSpace(problem.mesh, "HDiv Trace", 0)
    areas = assembled(problem.skeleton.loaded(marker, fd.TestFunction(facets), 0))
    return fd.Function(facets, val=areas.dat.data_ro_with_halos.copy())


def _spread(problem: Statement) -> float:
    """The sum of a matrix's moduli, over the largest norm of a row."""
    return math.prod(problem.shape) * math.sqrt(problem.mesh.geometric_dimension)


def of_boundary_values(energy: Energy, v: fd.Function, degree: int) -> tuple[Reals, Reals]:
    """v meets them exactly, after a change whose gradient and value are within these radii.

    The misfit vanishes at the vertices, and is extended along the rays from the opposite ones.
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
        if mesh.comm.allreduce(int(not (of_v <= _STEEPER * of_data + _SAME * size).all())):
            raise ValueError(
                _JUMP.format(f"those on {skeleton.title(marker)} jump, or are singular")
            )
        slopes += np.where(miss > 100 * NOISE * size, miss + change, 0.0)

    # The derivative of the change by the barycentric coordinate of each vertex.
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
    problem, wanted = energy.problem, fd.Function(v.function_space())
    for marker, entries in energy.discretisation.constraints.entries.items():
        misfit = (interpolate(wanted, problem.held[marker]).dat.data_ro - v.dat.data_ro).ravel()
        if problem.mesh.comm.allreduce(int(not (abs(misfit[entries]) <= _SAME * size).all())):
            title = problem.skeleton.title(marker)
            raise ValueError(_JUMP.format(f"they jump where {title} meets another support"))


def _heights(mesh: fd.MeshGeometry) -> Reals:
    """Of each corner of each cell, over the opposite facet."""
    corners = corners_by_cell(mesh)
    gradients = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    gradients = np.concatenate([-gradients.sum(axis=2, keepdims=True), gradients], axis=2)
    return np.array(1 / np.linalg.norm(gradients, axis=1))
