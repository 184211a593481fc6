"""This module keeps the names of a mesh's groups, and builds their measures and coefficients.

A Firedrake mesh knows its groups only by their numbers, the tags. So each name is stored as a note
in the title of a PETSc label, which survives refinement and checkpoints. Other notes record why a
group of the file is absent from the mesh. The argument `kind` is `FACETS`, `REGIONS` or `POINTS`.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal
from urllib.parse import quote, unquote

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ..common.arguments import POINT_FORCE
from ..fem.evaluation import assembled
from ..fem.spaces import function_space
from ..internals.facets import boundary_facets, labelled_facets

FACETS, REGIONS = "Face Sets", "Cell Sets"
"""These are PETSc's labels for the markers of facets and of cells."""
POINTS = "Points"
"""This is the kind of a group of lower dimension than a facet. Only its name is kept."""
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
"""These are the reasons why a mesh may lack a group of its file. Checkpoints store the keys."""
ANY_TAG = 0
"""An absence has this tag if the file does not even say which groups it has lost."""


def add_name(plex: PETSc.DMPlex, kind: str, tag: int, name: str) -> None:
    """Record that the group `tag` has this `name`."""
    _add_note(plex, f"{_NAME} {kind}", tag, name)


def add_absence(plex: PETSc.DMPlex, kind: str, tag: int, cause: str) -> None:
    """Record why the group `tag` is absent. The `cause` is a key of `ABSENCES`, or a clause."""
    _add_note(plex, f"{_ABSENCE} {kind}", tag, cause)


def _add_note(plex: PETSc.DMPlex, topic: str, tag: int, text: str) -> None:
    """Store a note as the title of a new label. Checkpoints fix the layout of that title."""
    title = f"{topic} {tag} {quote(text, safe='')}"
    plex.createLabel(title)
    if plex.getChart()[1]:
        plex.setLabelValue(title, 0, 1)  # A checkpoint would drop an empty label.


def _notes(mesh: fd.MeshGeometry, topic: str) -> Iterator[tuple[int, str]]:
    """Yield the tag and the text of each note on `topic`."""
    plex = mesh.topology_dm
    for title in sorted(map(plex.getLabelName, range(plex.getNumLabels()))):
        if title.startswith(f"{topic} "):
            tag, text = title.removeprefix(f"{topic} ").split(" ")
            yield int(tag), unquote(text)


def names_of(mesh: fd.MeshGeometry, kind: str) -> dict[str, list[int]]:
    """Return the tags that bear each name, as far as the mesh has them. It is collective."""
    names: dict[str, list[int]] = {}
    tags = tags_of(mesh, kind)
    for tag, name in _notes(mesh, f"{_NAME} {kind}"):
        if tag in tags:
            names.setdefault(name, []).append(tag)
    return names


def why_absent(mesh: fd.MeshGeometry, kind: str, group: object) -> str:
    """Return a clause for a message that says why the name or tag `group` is absent, or ""."""
    if kind == FACETS and any(group in note for note in _notes(mesh, f"{_NAME} {POINTS}")):
        return f", because that group has points or edges, and no facets. {POINT_FORCE}"
    named = (tag for tag, name in _notes(mesh, f"{_NAME} {kind}") if name == group)
    known: dict[object, str] = dict(_notes(mesh, f"{_ABSENCE} {kind}"))
    causes = (known[tag] for tag in [group, *named, ANY_TAG] if tag in known)
    return next((f", because {ABSENCES.get(cause, cause)}" for cause in causes), "")


def tags_of(mesh: fd.MeshGeometry, kind: str) -> list[int]:
    """Return the sorted tags that occur on any rank. It is collective."""
    plex = mesh.topology_dm
    here = plex.getLabelIdIS(kind).indices if plex.hasLabel(kind) else ()
    return sorted({int(tag) for found in mesh.comm.allgather(here) for tag in found})


def _groups(mesh: fd.MeshGeometry, kind: str) -> dict[str | int, list[int]]:
    """Return the tags for which each name and each number stands. It is collective."""
    return dict([*names_of(mesh, kind).items(), *((tag, [tag]) for tag in tags_of(mesh, kind))])


def listing(names: Mapping[str, list[int]], tags: Iterable[str | int]) -> str:
    """Return `tags` for a message, each with its `names`, as in "['left' (1), 2]"."""
    titles = {tag: " or ".join(repr(name) for name in names if tag in names[name]) for tag in tags}
    return f"[{', '.join(f'{title} ({t})' if title else repr(t) for t, title in titles.items())}]"


def _listed(mesh: fd.MeshGeometry, kind: str) -> str:
    return listing(names_of(mesh, kind), tags_of(mesh, kind))


def measure(
    mesh: fd.MeshGeometry,
    group: str | int | tuple[str | int, ...],
    kind: Literal["dx", "ds", "dS"] | None = None,
) -> ufl.Measure:
    """Return the measure of a named or numbered group, for integrals in your own forms.

    UFL's `dx` and `ds` know only numbers, so this call stands for `dx("steel")` and `ds("top")`. It
    is collective.

    Example:
        area = assemble(1 * measure(mesh, "top"))

    Args:
        mesh: A mesh with groups, such as one from `read_mesh`.
        group: The name or the number of a region or of a group of facets, "on_boundary", or a
            tuple of groups of one kind that do not overlap.
        kind: "dx" for the group's cells, "ds" for its facets on the boundary, or "dS" for its
            facets inside the domain. It is needed only if the group has more than one of these.

    Returns:
        A UFL measure on `mesh`. Call it, as in `measure(mesh, "top")(degree=4)`, to choose the
        degree of its quadrature.

    Raises:
        TypeError: If `mesh` is no mesh.
        ValueError: If the mesh has no such group, if `kind` is needed or does not fit the group, or
            if the groups of a tuple overlap or differ in kind.
    """
    if isinstance(group, tuple) and group:
        return _union(mesh, group, [measure(mesh, part, kind) for part in group])
    if not isinstance(mesh, fd.MeshGeometry) or not isinstance(group, str | int | np.integer):
        raise TypeError("measure needs a mesh and a name or number, as in measure(mesh, 'top')")
    regions, sides = _groups(mesh, REGIONS), _groups(mesh, FACETS)
    if group == "on_boundary" and group not in regions | sides:
        if kind not in ("ds", None):
            raise ValueError(f"the group 'on_boundary' needs kind='ds', not {kind!r}")
        return fd.ds(domain=mesh)
    if group not in regions | sides:
        cause = why_absent(mesh, FACETS, group) or why_absent(mesh, REGIONS, group)
        raise ValueError(
            f"unknown group {group!r}{cause}: the mesh has the regions {_listed(mesh, REGIONS)} "
            f"and the markers {_listed(mesh, FACETS)}"
        )
    found: dict[str, list[int]] = {"dx": regions[group]} if group in regions else {}
    for tag in sides.get(group, []):
        is_outer = np.isin(labelled_facets(mesh, FACETS, tag), boundary_facets(mesh))
        for name, members in (("ds", is_outer), ("dS", ~is_outer)):
            if mesh.comm.allreduce(int(members.sum())):
                found.setdefault(name, []).append(tag)
    chosen = [name for name in found if kind in (name, None)]
    if len(chosen) != 1:
        raise ValueError(
            f"the group {group!r} needs kind={' or '.join(map(repr, found))}, not {kind!r}: 'dx' "
            "is for cells, 'ds' for facets on the boundary, and 'dS' for facets inside the domain"
        )
    return getattr(fd, chosen[0])(tuple(found[chosen[0]]), domain=mesh)


def _union(mesh: fd.MeshGeometry, groups: object, parts: Sequence[ufl.Measure]) -> ufl.Measure:
    """Return one measure for the `parts`, which are those of a tuple of `groups`."""
    if len(parts) == 1:
        return parts[0]
    if len({part.integral_type() for part in parts}) > 1:
        raise ValueError(f"the groups {groups} differ in kind: take a measure for each")
    ids, sort = [part.subdomain_id() for part in parts], parts[0].integral_type()
    if "everywhere" not in ids:
        tags = sum(ids, ())
        members = np.concatenate(
            [_cells(mesh, t) if sort == "cell" else labelled_facets(mesh, FACETS, t) for t in tags]
        )
        if not mesh.comm.allreduce(len(members) - len(np.unique(members))):
            return parts[0].reconstruct(subdomain_id=tags)
    raise ValueError(f"the groups {groups} overlap, so an integral would count a part twice")


def by_region(mesh: fd.MeshGeometry, values: Mapping[str | int, object]) -> fd.Function:
    """Return a piecewise constant `Function` that has a given value in each region of a mesh.

    Every cell needs a value. Regions may overlap if their values agree. The call is collective.

    Example:
        by_region(read_mesh("part.msh"), {"steel": 200, "rubber": 0.01})

    Args:
        mesh: A mesh whose cells are marked, as those from `read_mesh` are by their groups.
        values: The value for each region's name or number. The values are numbers, or tuples
            that all have one shape. For a value that can change, multiply the result by a
            `Constant`.

    Returns:
        A discontinuous `Function` of degree 0, with the shape of the values.

    Raises:
        TypeError: If `mesh` is no mesh, `values` is empty or no mapping, or the values are not
            numbers of one shape.
        ValueError: If a region is unknown, a value is not finite, overlapping regions have
            different values, or a cell has no value.
    """
    if not isinstance(mesh, fd.MeshGeometry) or not isinstance(values, Mapping) or not values:
        raise TypeError("by_region needs a mesh and values, as in by_region(mesh, {'steel': 200})")
    known, numbers = _groups(mesh, REGIONS), _as_numbers(values)
    field = fd.Function(function_space(mesh, "DG", 0, numbers.shape[1:]))
    covered = np.zeros(len(field.dat.data), dtype=bool)
    for region, value in zip(values, numbers, strict=True):
        if region not in known:
            offer = f"the mesh has {_listed(mesh, REGIONS) if known else 'no regions'}"
            raise ValueError(
                f"unknown region {region!r}: {offer}{why_absent(mesh, REGIONS, region)}"
            )
        inside = _cells(mesh, *known[region])
        if mesh.comm.allreduce(int((field.dat.data[inside[covered[inside]]] != value).any())):
            raise ValueError(f"the region {region!r} overlaps one that has another value")
        field.dat.data[inside] = value
        covered[inside] = True
    if missing := mesh.comm.allreduce(int((~covered).sum())):
        counts = {tag: int((~covered[_cells(mesh, tag)]).sum()) for tag in tags_of(mesh, REGIONS)}
        bare = [tag for tag, count in counts.items() if mesh.comm.allreduce(count)]
        where = f"the regions {listing(names_of(mesh, REGIONS), bare)}" if bare else "no region"
        raise ValueError(f"{missing} cells have no value: they lie in {where}")
    return field


def _cells(mesh: fd.MeshGeometry, *tags: int) -> np.ndarray:
    """Return this rank's cells in these regions, numbered as in a space of degree 0."""
    cell = fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0))
    return np.flatnonzero(assembled(cell * fd.dx(tags, degree=0)).dat.data_ro > 0)


def _is_symbolic(value: object) -> bool:
    """Return whether `value` holds an expression, which `float` would silently evaluate."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, list | tuple):
        return any(map(_is_symbolic, value))
    return isinstance(value, ufl.core.expr.Expr)


def _as_numbers(values: Mapping[str | int, object]) -> np.ndarray:
    if _is_symbolic(list(values.values())):
        raise TypeError(
            "by_region needs numbers, since its Function would not follow a Constant or an "
            "expression k: write k * by_region(mesh, {'a': 1, 'b': 0}) + "
            "by_region(mesh, {'a': 0, 'b': 2})"
        )
    try:
        numbers = np.array(list(values.values()), dtype=float)
    except (TypeError, ValueError):
        raise TypeError("by_region needs numbers, or tuples of one shape") from None
    if not np.isfinite(numbers).all():
        raise ValueError(f"by_region needs finite values, not {dict(values)}")
    return numbers
