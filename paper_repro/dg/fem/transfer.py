"""This module takes functions and expressions from one mesh to another.

It also finds the coarser meshes of a `MeshHierarchy` to which that is safe. Everything here is
collective, except `require_polynomial`.
"""

from collections.abc import Callable

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.domain import extract_domains

from ..common.rounding import NOISE
from ..internals.hierarchy import place_in_hierarchy, vertices_for_transfer
from ..internals.interpolation import interpolate_into
from .kinds import Space
from .locating import evaluated
from .spaces import (
    cell_count,
    cell_nodes,
    function_space,
    interpolation_matrix,
    is_curved,
    mapped,
    owned_cells,
    reference_nodes,
)

Transfer = Callable[[fd.Function, fd.MeshGeometry], fd.Function]
"""A way to take a function to another mesh."""

# A cell may stick out of its parent by this much in barycentric coordinates. A cell that was fitted
# to a curved boundary sticks out less.
_MOST_OVERHANG = 0.5
# Functions in these families have values only on facets or at quadrature points.
_NOT_IN_CELLS = ("HDiv Trace", "Quadrature", "Boundary Quadrature")
_NOT_COVERED = "a Function cannot be taken to a mesh that its own does not cover"


def coarser_mesh(mesh: fd.MeshGeometry, least_cells: int = 0) -> fd.MeshGeometry | None:
    """Return the next coarser mesh in the hierarchy of `mesh`, or None.

    The result is also None if that mesh has fewer than `least_cells` cells, or if Firedrake could
    not transfer functions between the two. Curved cells do not lie in their parents.
    """
    hierarchy, level = place_in_hierarchy(mesh)
    if hierarchy is None or level < 1 or hierarchy.refinements_per_level != 1:
        return None
    coarse = hierarchy[int(level) - 1]
    if cell_count(coarse) < least_cells or is_curved(mesh) or is_curved(coarse):
        return None
    parents = hierarchy.fine_to_coarse_cells[level][:, 0]
    return coarse if _can_transfer(mesh, coarse, parents) else None


def _can_transfer(
    fine: fd.MeshGeometry, coarse: fd.MeshGeometry, parents: NDArray[np.int32]
) -> bool:
    """Return whether each fine cell still lies in its parent, and neither mesh has moved.

    This has to be known beforehand, because Firedrake aborts the process at a node that it cannot
    find in the other mesh.
    """
    points = fine.coordinates.dat.data_ro_with_halos[cell_nodes(fine.coordinates.function_space())]
    nodes = coarse.coordinates.function_space().cell_node_list[parents[: len(points)]]
    corners = coarse.coordinates.dat.data_ro_with_halos[nodes]
    edges = corners[:, 1:] - corners[:, :1]
    try:
        local = (points - corners[:, :1]) @ np.linalg.inv(edges)
    except np.linalg.LinAlgError:  # a parent is flat
        local = np.full_like(points, np.nan)
    is_inside = (local > -_MOST_OVERHANG).all() and (local.sum(axis=2) < 1 + _MOST_OVERHANG).all()
    obstacles = [not is_inside, _has_moved(fine), _has_moved(coarse)]
    return not fine.comm.allreduce(sum(obstacles))


def _has_moved(mesh: fd.MeshGeometry) -> bool:
    """Return whether the mesh has moved since Firedrake cached its vertices for transfers."""
    cached = vertices_for_transfer(mesh)
    present = fd.Function(cached.function_space()).interpolate(fd.SpatialCoordinate(mesh))
    extent = np.abs(present.dat.data_ro).max(initial=0.0)
    return not np.allclose(cached.dat.data_ro, present.dat.data_ro, rtol=0, atol=NOISE * extent)


def require_polynomial(function: fd.Function, action: str) -> None:
    """Refuse a function that is not one polynomial in each cell. `action` says what it prevents."""
    for part in function.subfunctions:
        if (family := part.ufl_element().family()) in _NOT_IN_CELLS:
            raise ValueError(f"a Function in the space {family!r} cannot be {action}")
        if family != "Real" and part.function_space().finat_element.complex.is_macrocell():
            raise ValueError(
                f"a Function in a macro element cannot be {action}, since it is no polynomial in "
                "its cells: interpolate it into a Lagrange space first"
            )


def interpolated(function: fd.Function, mesh: fd.MeshGeometry) -> fd.Function:
    """Return `function` interpolated on another `mesh`, which is exact on a refinement.

    The interpolation uses points inside the cells, where no function jumps. The result is
    discontinuous unless `function` is in a Lagrange space or is a real number.

    Raises:
        ValueError: If the function is not a polynomial in each cell, or its mesh does not cover
            the new one.
    """
    element, name = function.ufl_element(), function.name()
    families = {part.ufl_element().family() for part in function.subfunctions}
    if families == {"Real"} and len(function.subfunctions) == 1:
        copy = fd.Function(fd.FunctionSpace(mesh, element), name=name)
        copy.dat.data[...] = function.dat.data_ro
        return copy
    require_polynomial(function, "taken to another mesh")
    if function.function_space().mesh().geometric_dimension != mesh.geometric_dimension:
        raise ValueError("a Function cannot be taken to a mesh of another dimension")
    degree = element.embedded_superdegree
    space = function_space(mesh, "DG", degree, function.ufl_shape)
    values = function if len(function.subfunctions) == 1 else ufl.as_vector([*function])
    broken, source = fd.Function(space, name=name), function.function_space().mesh()
    if source.ufl_cell() == mesh.ufl_cell() and source.comm.size == mesh.comm.size:
        own = interpolant(values, function_space(source, "DG", degree, function.ufl_shape))
        points = mapped(mesh, reference_nodes(space))[: owned_cells(mesh)]
        found = evaluated(own, points.reshape(-1, mesh.geometric_dimension))
        if found is None:
            raise ValueError(_NOT_COVERED)
        broken.dat.data.reshape(-1, space.block_size)[cell_nodes(space).ravel()] = found
    else:  # such as quadrilaterals, which only Firedrake can search
        try:
            broken.interpolate(values)
        except fd.DofNotDefinedError:
            raise ValueError(_NOT_COVERED) from None
    if families != {"Lagrange"} or len(function.subfunctions) > 1:
        return broken
    # Go back to the function's own element, for which the kernels are already compiled.
    copy = interpolant(broken, fd.FunctionSpace(mesh, element))
    copy.rename(name)
    return copy


def interpolant(expression: Expr, space: Space) -> fd.Function:
    """Return the interpolant of an expression in a continuous or discontinuous Lagrange space.

    From another such space on the same mesh, one small matrix serves all cells, and no kernel has
    to be compiled.
    """
    target = fd.Function(space)
    source = expression.function_space() if isinstance(expression, fd.Function) else None
    if not (
        source
        and _is_lagrange(source)
        and source.mesh() is space.mesh()
        and source.value_shape == space.value_shape
    ):
        return interpolate_into(target, expression)
    values = expression.dat.data_ro_with_halos.reshape(-1, space.block_size)[source.cell_node_list]
    values = interpolation_matrix(source, space) @ values
    owned = target.dat.data.reshape(-1, space.block_size)
    is_owned = space.cell_node_list < len(owned)
    owned[space.cell_node_list[is_owned]] = values[is_owned]
    return target


def _is_lagrange(space: Space) -> bool:
    is_named = space.ufl_element().family() in ("Lagrange", "Discontinuous Lagrange")
    return is_named and not space.finat_element.complex.is_macrocell()


def converter(mesh: fd.MeshGeometry, transfer: Transfer = interpolated) -> Callable[[Expr], Expr]:
    """Return a function that rewrites expressions for `mesh`, transferring each `Function` once."""
    known: dict[Expr, Expr] = {}

    def convert(expression: Expr) -> Expr:
        terminals = traverse_unique_terminals(expression)
        foreign = [t for t in terminals if t not in known and set(extract_domains(t)) - {mesh}]
        # The copies are made in the order of the originals, because the signature of a form, and so
        # its cached kernel, depends on that order.
        for terminal in sorted(foreign, key=lambda t: t.count() if hasattr(t, "count") else -1):
            if isinstance(terminal, fd.Function):
                known[terminal] = transfer(terminal, mesh)
            elif isinstance(terminal, ufl.Coefficient):
                known[terminal] = ufl.Coefficient(ufl.FunctionSpace(mesh, terminal.ufl_element()))
            else:
                known[terminal] = type(terminal)(mesh)
        return ufl.replace(expression, known)

    return convert
