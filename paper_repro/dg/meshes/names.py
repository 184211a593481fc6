"""The names of a mesh's physical groups, and coefficients that are given by region."""

from collections.abc import Iterator, Mapping
from urllib.parse import quote, unquote

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..common.arguments import POINT_FORCE
from ..fem.evaluation import assembled
from ..fem.spaces import function_space

FACETS, REGIONS = "Face Sets", "Cell Sets"
"""These are PETSc's labels for the markers of facets and of cells."""
POINTS = "Points"
"""Groups of a lower dimension than facets, of which only the names are kept."""
_NAME, _ABSENCE = "name in", "absence in"
ABSENCES = {
    "joined": "the file's periodic links have joined that side to another: "
    "read_mesh(..., periodic=False) keeps it a boundary",
    "ungrouped": "the file puts no element into a group, as with Mesh.SaveAll = 1 in format 2.2: "
    "set Mesh.SaveAll = 0 in Gmsh, or save in format 4.1",
    "renumbered": "the file has a group for each partition instead: "
    "set Mesh.PartitionOldStyleMsh2 = 1 in Gmsh, or save in format 4.1",
    "empty": "the file names that group, but puts no element into it",
}
"""Why a mesh may lack a group that its file has. Checkpoints store the keys."""
ANY_TAG = 0
"""In an absence, if the file does not even say which groups it has lost."""


def add_name(plex: PETSc.DMPlex, kind: str, tag: int, name: str) -> None:
    _add_note(plex, f"{_NAME} {kind}", tag, name)


def add_absence(plex: PETSc.DMPlex, kind: str, tag: int, cause: str) -> None:
    _add_note(plex, f"{_ABSENCE} {kind}", tag, cause)


def _add_note(plex: PETSc.DMPlex, topic: str, tag: int, text: str) -> None:
    """As the title of a label, which PETSc carries through refinement and checkpoints."""
    title = f"{topic} {tag} {quote(text, safe='')}"
    plex.createLabel(title)
    if plex.getChart()[1]:
        plex.setLabelValue(title, 0, 1)  # A checkpoint would drop an empty label.


def _notes(mesh: fd.MeshGeometry, topic: str) -> Iterator[tuple[int, str]]:
    plex = mesh.topology_dm
    for title in sorted(map(plex.getLabelName, range(plex.getNumLabels()))):
        if title.startswith(f"{topic} "):
            tag, text = title.removeprefix(f"{topic} ").split(" ")
            yield int(tag), unquote(text)


def names_of(mesh: fd.MeshGeometry, kind: str) -> dict[str, list[int]]:
    """The tags that bear each name, as far as the mesh has them."""
    names: dict[str, list[int]] = {}
    tags = tags_of(mesh, kind)
    for tag, name in _notes(mesh, f"{_NAME} {kind}"):
        if tag in tags:
            names.setdefault(name, []).append(tag)
    return names


def why_absent(mesh: fd.MeshGeometry, kind: str, group: object) -> str:
    """A clause for a message, if the mesh's file may have lost this name or tag, or nothing."""
    if kind == FACETS and any(group in note for note in _notes(mesh, f"{_NAME} {POINTS}")):
        return f", because that group has points or edges, and no facets. {POINT_FORCE}"
    named = (tag for tag, name in _notes(mesh, f"{_NAME} {kind}") if name == group)
    tags = [group, ANY_TAG, *named]
    causes = (cause for tag, cause in _notes(mesh, f"{_ABSENCE} {kind}") if tag in tags)
    return next((f", because {ABSENCES[cause]}" for cause in causes if cause in ABSENCES), "")


def tags_of(mesh: fd.MeshGeometry, kind: str) -> list[int]:
    """Those of all ranks."""
    plex = mesh.topology_dm
    here = plex.getLabelIdIS(kind).indices if plex.hasLabel(kind) else ()
    return sorted({int(tag) for found in mesh.comm.allgather(here) for tag in found})


def by_region(mesh: fd.MeshGeometry, values: Mapping[str | int, object]) -> fd.Function:
    """A piecewise constant `Function`, from a number or a tuple for each region's name or tag."""
    if not isinstance(mesh, fd.MeshGeometry) or not isinstance(values, Mapping) or not values:
        raise TypeError("by_region needs a mesh and values, as in by_region(mesh, {'steel': 200})")
    names, tags = names_of(mesh, REGIONS), tags_of(mesh, REGIONS)
    known: dict[str | int, list[int]] = dict([*names.items(), *((tag, [tag]) for tag in tags)])
    numbers = _as_numbers(values)
    field = fd.Function(function_space(mesh, "DG", 0, numbers.shape[1:]))
    cell = fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0))
    covered = np.zeros(len(field.dat.data), dtype=bool)
    for region, value in zip(values, numbers, strict=True):
        if region not in known:
            offer = f"the mesh has {list(known)}" if known else "the mesh has no regions"
            raise ValueError(
                f"unknown region {region!r}: {offer}{why_absent(mesh, REGIONS, region)}"
            )
        inside = assembled(cell * fd.dx(tuple(known[region]), degree=0)).dat.data_ro > 0
        if mesh.comm.allreduce(int((field.dat.data[inside & covered] != value).any())):
            raise ValueError(f"the region {region!r} overlaps one that has another value")
        field.dat.data[inside] = value
        covered |= inside
    if missing := mesh.comm.allreduce(int((~covered).sum())):
        raise ValueError(f"{missing} cells have no value: the mesh has the regions {list(known)}")
    return field


def _as_numbers(values: Mapping[str | int, object]) -> np.ndarray:
    try:
        numbers = np.array(list(values.values()), dtype=float)
    except (TypeError, ValueError):
        raise TypeError("by_region needs numbers, or tuples of one shape") from None
    if not np.isfinite(numbers).all():
        raise ValueError(f"by_region needs finite values, not {dict(values)}")
    return numbers
