"""Gmsh files, read by PETSc, with the names and all members of their physical groups."""

import re
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from dataclasses import dataclass
from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from ..petsc_options import Options, cause_of
from .names import FACETS, REGIONS, add_name

Indices = NDArray[np.integer]

_HEAD = re.compile(rb"\s*\$MeshFormat\s+(\d)\S* (\d)")
# PETSc drops the name of a reversed curve, and in format 2.2 gives names to the wrong elements.
_NAME = re.compile(rb'^(\d) (\d+) "(.*)"\s*$', re.MULTILINE)
_NAMES_WITHIN = 1 << 20  # bytes: they come right after the format
_FLAT = 1e-12  # of the mesh's size
_SIMPLICES_ONLY = (
    "has quadrilateral, hexahedral or mixed cells, and the method needs triangles or tetrahedra: "
    "set Mesh.RecombineAll = 0 in Gmsh, and remove each Recombine"
)


@dataclass(frozen=True)
class _Contents:
    points: NDArray[np.float64]
    cells: Indices
    regions: dict[int, Indices]
    """The cells of each tag."""
    facets: dict[int, list[Indices]]
    """The vertices of each facet of each tag."""
    names: list[tuple[int, int, str]]
    """Dimension, tag and name."""


def read_mesh(path: str | Path, comm: MPI.Comm = fd.COMM_WORLD) -> fd.MeshGeometry:
    """The mesh of a Gmsh file. Its physical names serve as markers, and in `by_region`."""
    contents, facts, refusal = None, None, None
    if comm.rank == 0:
        try:
            contents = _read(Path(path))
            facts = (contents.points.shape[1], contents.names)
        except (OSError, ValueError) as error:
            refusal = error
    if refusal := comm.bcast(refusal):
        raise refusal
    dimension, names = comm.bcast(facts)
    cells, points = (contents.cells, contents.points) if contents else (None, None)
    plex = plex_from_cell_list(dimension, cells, points, comm)
    kinds = {dimension: REGIONS, dimension - 1: FACETS}
    for kind in kinds.values():
        plex.createLabel(kind)
    for of_dimension, tag, name in names:
        if of_dimension in kinds:
            add_name(plex, kinds[of_dimension], tag, name)
    if contents:
        _mark(plex, contents)
    return fd.Mesh(plex, comm=comm)


def _mark(plex: PETSc.DMPlex, contents: _Contents) -> None:
    first_vertex = plex.getDepthStratum(0)[0]
    for tag, cells in contents.regions.items():
        plex.getLabel(REGIONS).setStratumIS(tag, PETSc.IS().createGeneral(cells, PETSc.COMM_SELF))
    for tag, facets in contents.facets.items():
        for vertices in facets:
            plex.setLabelValue(FACETS, plex.getFullJoin(first_vertex + vertices)[0], tag)


def _read(path: Path) -> _Contents:
    with path.open("rb") as file:
        head = file.read(_NAMES_WITHIN)
    if head.startswith((BOM_UTF8, BOM_UTF16_LE, BOM_UTF16_BE)):
        raise ValueError(f"{path} starts with a byte-order mark: save it as UTF-8 without one")
    if not (header := _HEAD.match(head)):
        raise ValueError(f"{path} is not a Gmsh mesh: save one with gmsh -2 or gmsh -3, as .msh")
    is_binary = header[2] != b"0"
    # In format 2.2 an element's second tag is no physical group: it is repeated for each of those.
    whole = _plex(path, is_binary, True, multiple_tags=int(header[1]) > 2)
    bare = _plex(path, is_binary, False, spacedim=3, highorder=False)
    dimension, count = bare.getDimension(), bare.getHeightStratum(0)[1]
    if not dimension:
        raise ValueError(f"{path} has no cells: mesh it with gmsh -2 or gmsh -3")
    cones = [bare.getCone(cell) for cell in range(count)]
    if any(len(cone) != dimension + 1 for cone in cones):
        raise ValueError(f"{path} {_SIMPLICES_ONLY}")
    points = bare.getCoordinatesLocal().array.reshape(-1, 3)
    if whole.getCoordinatesLocal().size != dimension * len(points):
        raise ValueError(
            f"{path} has elements of second or higher order: set Mesh.ElementOrder = 1 in Gmsh, "
            "and choose the order with Method(degree=...)"
        )

    # Without repeated cells, and without points such as a circle's centre.
    cells = np.array(cones) - count
    _, firsts, new_cell = np.unique(np.sort(cells), axis=0, return_index=True, return_inverse=True)
    used, cells = np.unique(cells[firsts], return_inverse=True)

    def corners(facet: int) -> Indices:
        closure = whole.getTransitiveClosure(facet)[0] - count
        return np.searchsorted(used, closure[closure < len(points)]).astype(np.int32)

    names = head.partition(b"$PhysicalNames")[2].partition(b"$End")[0]
    return _Contents(
        _within_own_space(points[used], dimension, path),
        cells.reshape(-1, dimension + 1),
        {
            tag: np.unique(new_cell.ravel()[members]).astype(np.int32)
            for tag, members in _groups(whole, REGIONS).items()
        },
        {tag: list(map(corners, members)) for tag, members in _groups(whole, FACETS).items()},
        [
            (int(d), int(tag), name.decode(errors="replace"))
            for d, tag, name in _NAME.findall(names)
        ],
    )


def _plex(path: Path, is_binary: bool, with_facets: bool, **settings: object) -> PETSc.DMPlex:
    settings = {"periodic": False, **settings}
    options = Options({f"dm_plex_gmsh_{name}": value for name, value in settings.items()})
    viewer = PETSc.Viewer().create(PETSc.COMM_SELF)
    viewer.setType("binary" if is_binary else "ascii")
    viewer.setOptionsPrefix(options.prefix)
    viewer.setFileMode("r")
    viewer.setFileName(str(path))
    try:
        return PETSc.DMPlex().createGmsh(viewer, with_facets, PETSc.COMM_SELF)
    except PETSc.Error as error:
        cause = cause_of(error)
        if "hybrid" in cause:
            raise ValueError(f"{path} {_SIMPLICES_ONLY}") from None
        if "Plex facet" in cause or "Plex edge" in cause or "Join" in str(error):
            raise ValueError(
                f"{path} has a physical curve or surface that borders no saved cell: "
                "put every region into a physical group, and join the parts with Coherence"
            ) from None
        raise ValueError(
            f"{path} is damaged, or not in Gmsh's format 2.2 or 4.1: {cause}"
        ) from None
    finally:
        viewer.destroy()


def _groups(plex: PETSc.DMPlex, kind: str) -> dict[int, Indices]:
    """The members of each group. A negative tag only says that one is reversed, and 0 is none."""
    groups: dict[int, list[Indices]] = {}
    for tag in plex.getLabelIdIS(kind).indices if plex.hasLabel(kind) else ():
        if tag:
            groups.setdefault(abs(int(tag)), []).append(plex.getStratumIS(kind, tag).indices)
    return {tag: np.concatenate(parts) for tag, parts in groups.items()}


def _within_own_space(
    points: NDArray[np.float64], dimension: int, path: Path
) -> NDArray[np.float64]:
    extent = np.ptp(points, axis=0)
    if (extent[dimension:] > _FLAT * extent.max()).any():
        has, place, group = (("curves", "x-axis", "Surface"), ("surfaces", "xy-plane", "Volume"))[
            dimension - 1
        ]
        raise ValueError(
            f"{path} has only {has}, and they are not parallel to the {place}. Gmsh saves only "
            f"physical groups: add a Physical {group}, and mesh with gmsh -{dimension + 1}"
        )
    return points[:, :dimension]
