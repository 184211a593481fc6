"""This module defines `read_mesh`. The first rank reads the file, and all ranks build the mesh."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..common.collective import all_or_none
from ..fem.kinds import Reals
from .gmsh.formats import read_records
from .names import ABSENCES, ANY_TAG, FACETS, POINTS, REGIONS, add_absence, add_name
from .periodicity import OPT_OUT, Unjoinable, join_sides
from .records import Records, Refusal
from .triangulation import Triangulation, triangulate

_PARTITION = "_part{"
"""The names that Gmsh makes up for the groups of a partition begin like this."""


@dataclass(frozen=True)
class _Summary:
    """A `_Summary` holds what every rank must know of the file."""

    dimension: int
    is_periodic: bool
    names: list[tuple[str, int, str]]
    """Each entry has the kind of a group, its tag and its name."""
    absences: list[tuple[str, int, str]]
    """Each entry has the kind of a group, its tag and a key of `ABSENCES`."""
    warnings: list[str]


def read_mesh(
    path: str | Path, comm: MPI.Comm = fd.COMM_WORLD, periodic: bool | None = None
) -> fd.MeshGeometry:
    """Read a Gmsh file, and return its mesh with the names of its physical groups.

    The names serve as markers in a `Problem` and as regions in `by_region`, also after
    `MeshHierarchy` and `Result.load`. The call is collective, and its errors and warnings appear on
    all ranks. docs/gmsh.md lists what is read and what is refused.

    Args:
        path: A .msh file in format 2.2, 4.0 or 4.1, as UTF-8 text or binary. Its cells must be
            first-order tetrahedra, triangles parallel to the xy-plane, or intervals parallel to
            the x-axis.
        comm: The communicator over which the mesh is distributed.
        periodic: What to do with the file's periodic links. None joins the sides that they pair,
            or warns if that is impossible. True refuses a file that gives no periodic mesh. False
            ignores the links.

    Returns:
        A Firedrake mesh.

    Raises:
        ValueError: If the file is no Gmsh mesh, is damaged, or has cells or links that cannot be
            used. The message names the cause, and where it can the Gmsh option to change.
        OSError: If the file cannot be opened.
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
            try:
                mesh, summary = _read(Path(path), periodic)
            except Refusal as refusal:
                raise ValueError(f"{path} {refusal}") from None
    summary = comm.bcast(summary)
    for warning in summary.warnings:
        warnings.warn(f"{path}: {warning}", stacklevel=2)
    return fd.Mesh(_plex(mesh, summary, comm), comm=comm)


def _read(path: Path, periodic: bool | None) -> tuple[Triangulation, _Summary]:
    """Return the checked mesh of a file, and its summary. Only the first rank calls this."""
    records = read_records(path, with_links=periodic is None or periodic)
    apart = triangulate(records)
    mesh, notes = _joined(apart, records, required=bool(periodic))
    kinds = {mesh.dimension: REGIONS, mesh.dimension - 1: FACETS}
    names = [(kinds[d], tag, name) for d, tag, name in records.names if d in kinds]

    members = {REGIONS: apart.regions, FACETS: apart.facets}
    own = [(kind, tag) for kind, tag, name in names if not name.startswith(_PARTITION)]
    empty = [(kind, tag) for kind, tag in own if tag not in members[kind]]
    cause = _why_empty(records)
    absences = [(kind, tag, cause) for kind, tag in empty]
    absences += [(FACETS, tag, "joined") for tag in apart.facets if tag not in mesh.facets]
    if cause != "empty" and not own:
        absences += [(kind, ANY_TAG, cause) for kind in members]

    if empty and cause != "empty":
        notes.append(f"its named groups cannot be used, because {ABSENCES[cause]}")
    for tag, facets in mesh.facets.items():
        title = next((name for *key, name in names if key == [FACETS, tag]), tag)
        if len(facets) < len(apart.facets[tag]) and not str(title).startswith(_PARTITION):
            notes.append(f"the group {title!r} loses its facets on the periodic sides; {OPT_OUT}")
    names += [(POINTS, tag, name) for d, tag, name in records.names if d < mesh.dimension - 1]
    return mesh, _Summary(mesh.dimension, mesh.joined is not None, names, absences, notes)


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
            "has no periodic links between its cells: add a Periodic Curve or Surface. "
            "In format 2.2, Gmsh saves only the links between physical groups"
        )
    return mesh, list(records.doubts)


def _why_empty(records: Records) -> str:
    """Return the key of `ABSENCES` that would explain a group without elements in this file."""
    if records.version >= 4:  # Format 4 keeps the groups, however it is saved.
        return "empty"
    if any(name.startswith(_PARTITION) for _, _, name in records.names):
        return "renumbered"
    return "empty" if any(block.groups for block in records.elements) else "ungrouped"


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
