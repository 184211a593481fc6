"""This module defines `read_mesh`. The first rank reads the file, and all ranks build the mesh."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.spatial import KDTree

from ..common.collective import all_or_none
from ..common.rounding import AMPLIFIED
from ..fem.kinds import Reals
from ..fem.spaces import basis_at, corners_of
from .elements import barycentric
from .foreign.formats import FORMATS, read_foreign
from .gmsh.formats import PARTITION, read_records
from .gmsh.sections import NotGmsh
from .names import ABSENCES, ANY_TAG, FACETS, POINTS, REGIONS, add_absence, add_name
from .periodicity import OPT_OUT, Unjoinable, join_sides
from .records import Records, Refusal
from .triangulation import Triangulation, triangulate


@dataclass(frozen=True)
class _Summary:
    """A `_Summary` holds what every rank must know of the file."""

    dimension: int
    order: int
    is_periodic: bool
    names: list[tuple[str, int, str]]
    """Each entry has the kind of a group, its tag and its name."""
    absences: list[tuple[str, int, str]]
    """Each entry has the kind of a group, its tag and the cause."""
    warnings: list[str]


def read_mesh(
    path: str | Path,
    comm: MPI.Comm = fd.COMM_WORLD,
    periodic: bool | None = None,
    cell_data: str | Sequence[str] = (),
) -> fd.MeshGeometry:
    """Read a mesh file, and return a mesh of simplices with the names of the file's groups.

    Quadrilaterals, hexahedra, prisms and pyramids are split. Cells of a higher order give a curved
    mesh, unless they are all straight. A plane mesh may be parallel to any coordinate plane, and
    the two coordinates that vary become x and y, in their order.

    The names serve as markers in a `Problem` and as regions in `by_region` and `measure`, also
    after refinement and `Result.load`. The call is collective, and its errors and warnings appear
    on all ranks. docs/meshes.md lists what is read and what is refused.

    Args:
        path: A Gmsh file in format 2.2, 4.0 or 4.1. With the optional package meshio, it may also
            be from Abaqus (.inp), Exodus (.e, .exo, .ex2, .g, .gen), MED (.med), XDMF (.xdmf,
            .xmf), VTK (.vtk, .vtu) or Netgen (.vol, .vol.gz).
        comm: The communicator over which the mesh is distributed.
        periodic: What to do with the file's periodic links. None joins the sides that they pair,
            or warns if that is impossible. True refuses a file that gives no periodic mesh. False
            ignores the links.
        cell_data: The name of the array in a VTK, XDMF or MED file that gives each element the
            number of its group, or one such name for the cells and one for the facets. It is needed
            only if the file has several arrays of integers.

    Returns:
        A Firedrake mesh.

    Raises:
        ValueError: If the file is no mesh, is damaged, or has cells or links that cannot be used.
            The message names the cause, and where it can the Gmsh option to change.
        OSError: If the file cannot be opened.
        ImportError: If the format needs an optional package that is not installed.
        TypeError: If `comm` or `periodic` is of the wrong kind.

    Warns:
        UserWarning: If the file may have lost groups or cells, if its links cannot be joined, or
            if a group loses some of its facets to the joined sides.
    """
    if not isinstance(comm, MPI.Comm):
        raise TypeError(f"comm must be an MPI communicator, not {comm!r:.40}")
    if not isinstance(periodic, bool | np.bool_ | None):
        raise TypeError(f"periodic must be None, True or False, not {periodic!r:.40}")
    mesh, summary = None, None
    with all_or_none(comm):
        if comm.rank == 0:
            arrays = (cell_data,) if isinstance(cell_data, str) else tuple(cell_data)
            mesh, summary = _read(Path(path), periodic, arrays)
    summary = comm.bcast(summary)
    for warning in summary.warnings:
        warnings.warn(f"{path}: {warning}", stacklevel=2)
    straight = fd.Mesh(_plex(mesh, summary, comm), comm=comm)
    return straight if summary.order == 1 else _curved(straight, mesh, summary)


def _read(
    path: Path, periodic: bool | None, cell_data: tuple[str, ...]
) -> tuple[Triangulation, _Summary]:
    """Return the checked mesh of a file, and its summary. Only the first rank calls this."""
    suffix = next((suffix for suffix in FORMATS if path.name.lower().endswith(suffix)), None)
    with_links = periodic is None or bool(periodic)
    try:
        if suffix:
            records = read_foreign(path, FORMATS[suffix], cell_data)
            records.links = records.links if with_links else []
        elif not cell_data:
            records = read_records(path, with_links)
        else:
            raise Refusal("is read as a Gmsh file, whose groups need no cell_data")
        apart = triangulate(records)
        mesh, notes = _joined(apart, records, required=bool(periodic))
    except NotGmsh as refusal:
        others = f"Other formats are known by their endings, which are {', '.join(FORMATS)}"
        raise ValueError(f"{path} {refusal}. {others}") from None
    except Refusal as refusal:
        raise ValueError(f"{path} {refusal}{'' if suffix else refusal.in_gmsh}") from None
    return mesh, _summary(records, apart, mesh, notes)


def _summary(
    records: Records, apart: Triangulation, mesh: Triangulation, notes: list[str]
) -> _Summary:
    """Return the summary of `mesh`, which is `apart` with its periodic sides joined."""
    kinds = {mesh.dimension: REGIONS, mesh.dimension - 1: FACETS}
    names = [(kinds[d], tag, name) for d, tag, name in records.names if d in kinds]

    members = {REGIONS: apart.regions, FACETS: apart.facets}
    own = [(kind, tag) for kind, tag, name in names if not name.startswith(PARTITION)]
    empty = [(kind, tag) for kind, tag in own if tag not in members[kind]]
    cause = records.why_empty
    known = {(kinds[d], tag): why for (d, tag), why in records.absences.items()}
    absences = [(*group, why) for group, why in (dict.fromkeys(empty, cause) | known).items()]
    absences += [(FACETS, tag, "joined") for tag in apart.facets if tag not in mesh.facets]
    if cause != "empty" and not own:
        absences += [(kind, ANY_TAG, cause) for kind in members]

    if empty and cause != "empty":
        notes.append(f"its named groups cannot be used, because {ABSENCES[cause]}")
    titles = {tag: name for kind, tag, name in names if kind == FACETS}
    kept = {titles.get(tag, tag) for tag in mesh.facets}
    cut = (tag for tag, rows in apart.facets.items() if len(mesh.facets.get(tag, ())) < len(rows))
    for title in dict.fromkeys(titles.get(tag, tag) for tag in cut):
        if title in kept and not str(title).startswith(PARTITION):
            notes.append(f"the group {title!r} loses its facets on the periodic sides; {OPT_OUT}")
    names += [(POINTS, tag, name) for d, tag, name in records.names if d < mesh.dimension - 1]
    if len(mesh.cells) > 1 and len(mesh.points) == mesh.cells.size:
        notes.append("no two cells share a node, so each is a separate body: merge the nodes")
    return _Summary(mesh.dimension, mesh.order, mesh.joined is not None, names, absences, notes)


def _joined(
    apart: Triangulation, records: Records, required: bool
) -> tuple[Triangulation, list[str]]:
    """Return the mesh with its periodic sides joined if that is possible, and the warnings."""
    try:
        mesh = join_sides(apart, records.links)
    except Refusal as refusal:
        # Where cells are missing, even sound links lead to missing nodes.
        if required or not (isinstance(refusal, Unjoinable) or records.doubts):
            raise
        return apart, [*records.doubts, f"no sides are joined, because it {refusal}"]
    if required and mesh.joined is None:
        raise Refusal(
            "has no periodic links between its cells",
            ": add a Periodic Curve or Surface. "
            "In format 2.2, Gmsh saves only the links between physical groups",
        )
    return mesh, list(records.doubts)


def _plex(mesh: Triangulation | None, summary: _Summary, comm: MPI.Comm) -> PETSc.DMPlex:
    """Return the mesh as a labelled DMPlex, collectively.

    The whole DMPlex lies on the first rank, which alone has `mesh`. Firedrake then distributes it.
    """
    dimension, cells, points = summary.dimension, None, None
    corners = np.empty((0, dimension + 1, dimension))
    if mesh:
        vertex_of = np.arange(len(mesh.points)) if mesh.joined is None else mesh.joined
        # PETSc's reference tetrahedron is the mirror image of Gmsh's.
        own = mesh.cells[:, [1, 0, 2, 3]] if dimension == 3 else mesh.cells
        cells, points = vertex_of[own], mesh.points[np.unique(vertex_of, return_index=True)[1]]
        corners = mesh.points[own] if summary.is_periodic else corners
    plex = plex_from_cell_list(dimension, cells, points, comm)
    if summary.is_periodic:
        _set_cell_coordinates(plex, corners)
    for kind in (REGIONS, FACETS):
        plex.createLabel(kind)
    for name in summary.names:
        add_name(plex, *name)
    for absence in summary.absences:
        add_absence(plex, *absence)
    if mesh:
        for tag, members in mesh.regions.items():
            stratum = PETSc.IS().createGeneral(members.astype(PETSc.IntType), PETSc.COMM_SELF)
            plex.getLabel(REGIONS).setStratumIS(tag, stratum)
        first_vertex = plex.getDepthStratum(0)[0]
        for tag, facets in mesh.facets.items():
            for vertices in (first_vertex + vertex_of[facets]).astype(PETSc.IntType):
                plex.setLabelValue(FACETS, plex.getFullJoin(vertices)[0], tag)
    return plex


def _curved(
    straight: fd.MeshGeometry, mesh: Triangulation | None, summary: _Summary
) -> fd.MeshGeometry:
    """Return the `straight` mesh with the curved cells of `mesh`, which only the first rank has."""
    comm, order, dimension = straight.comm, summary.order, summary.dimension
    if summary.is_periodic:
        space = fd.VectorFunctionSpace(straight, "DG", order, variant="equispaced")
    else:
        space = fd.VectorFunctionSpace(straight, "CG", order)
    corners = corners_of(straight)
    of_ranks = comm.gather(corners)
    bulges = comm.scatter([_bulges(mesh, own) for own in of_ranks] if mesh else None)
    weights = barycentric(dimension, order) / order
    to_basis = np.linalg.inv(basis_at(space, weights[:, 1:]).T)
    to_basis[np.abs(to_basis) < AMPLIFIED] = 0  # Keep a side such as x = 0 exactly in its plane.
    coordinates = fd.Function(space, name=f"{straight.name}_coordinates")
    values = coordinates.dat.data_with_halos.reshape(-1, dimension)
    values[space.cell_node_list] = to_basis @ (weights @ corners + bulges)
    return fd.Mesh(coordinates, name=straight.name, comm=comm)


def _bulges(mesh: Triangulation, corners: Reals) -> Reals:
    """Return `mesh.bulges` for the cells of one rank.

    Firedrake has renumbered the cells and their vertices, so we recognise them by their `corners`.
    """
    assert mesh.bulges is not None
    own = mesh.points[mesh.cells]
    cells = KDTree(own.mean(axis=1)).query(corners.mean(axis=1))[1]
    vertices = np.abs(corners[:, :, None] - own[cells, None]).max(axis=3).argmin(axis=2)
    # A node's barycentric coordinates, times the order, serve as the digits of its key.
    places = (mesh.order + 1) ** np.arange(mesh.dimension + 1)
    nodes = barycentric(mesh.dimension, mesh.order)
    node_of = np.zeros(places[-1] * mesh.order + 1, np.int64)
    node_of[nodes @ places] = np.arange(len(nodes))
    return mesh.bulges[cells[:, None], node_of[places[vertices] @ nodes.T]]


def _set_cell_coordinates(plex: PETSc.DMPlex, corners: Reals) -> None:
    """Give each cell its own `corners`, of the shape (cells, d + 1, d).

    From these, Firedrake makes the discontinuous coordinates of a periodic mesh.
    """
    count, vertices, dimension = corners.shape
    section = PETSc.Section().create(comm=plex.comm)
    section.setNumFields(1)
    section.setFieldComponents(0, dimension)
    section.setChart(0, count)
    for cell in range(count):
        section.setDof(cell, vertices * dimension)
        section.setFieldDof(cell, 0, vertices * dimension)
    section.setUp()
    values = PETSc.Vec().create(comm=PETSc.COMM_SELF)
    values.setSizes(corners.size, dimension)
    values.setType(plex.getCoordinatesLocal().getType())
    values.array[:] = corners.ravel()
    plex.setCellCoordinateDM(plex.getCoordinateDM().clone())
    plex.setCellCoordinateSection(dimension, section)
    plex.setCellCoordinatesLocal(values)
