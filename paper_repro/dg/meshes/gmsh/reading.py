"""`read_mesh`: the first rank reads and checks the file, and then all ranks build the mesh."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from firedrake.petsc import PETSc
from mpi4py import MPI

from ...common.collective import all_or_none
from ..names import ABSENCES, ANY_TAG, FACETS, POINTS, REGIONS, add_absence, add_name
from .formats import read_records
from .periodicity import OPT_OUT, Unjoinable, join_sides
from .records import Reals, Records, Refusal
from .triangulation import Triangulation, triangulate

_PARTITION = "_part{"
"""The names that Gmsh makes up for the groups of a partition begin like this."""


@dataclass(frozen=True)
class _Summary:
    """What every rank must know."""

    dimension: int
    is_periodic: bool
    names: list[tuple[str, int, str]]
    """Label, tag and name."""
    absences: list[tuple[str, int, str]]
    """Label, tag and a key of `ABSENCES`."""
    warnings: list[str]


def read_mesh(
    path: str | Path, comm: MPI.Comm = fd.COMM_WORLD, periodic: bool | None = None
) -> fd.MeshGeometry:
    """The mesh of a Gmsh file. Its physical names serve as markers, and in `by_region`.

    The sides that the file's periodic links pair are joined, unless `periodic` is False. Links
    that give no periodic mesh bring a warning. With True, the mesh is periodic or is refused.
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
    """With the warnings so far."""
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
    if records.version >= 4:  # Format 4 keeps the groups, however it is saved.
        return "empty"
    if any(name.startswith(_PARTITION) for _, _, name in records.names):
        return "renumbered"
    return "empty" if any(block.groups for block in records.elements) else "ungrouped"


def _plex(mesh: Triangulation | None, summary: _Summary, comm: MPI.Comm) -> PETSc.DMPlex:
    """All of it on the first rank, which alone has `mesh`."""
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
    """Each cell's own, from which Firedrake makes discontinuous coordinates."""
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
