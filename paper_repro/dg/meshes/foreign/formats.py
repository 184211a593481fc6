"""This module calls meshio for each format, and finds the groups in what it returns.

We call the reader of a format directly, since `meshio.read` ends the program on some errors. Some
types of element are only missing from meshio's tables, and we add them for the time of the call.
"""

import gzip
import io
import re
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch
from xml.etree import ElementTree

import numpy as np

from ..elements import (
    HEXAHEDRON,
    PRISM,
    PYRAMID,
    QUADRILATERAL,
    TETRAHEDRON,
    TRIANGLE,
    Indices,
    digits,
)
from ..names import ANY_TAG
from ..records import Link, Records, Refusal, damaged
from .abaqus import read_abaqus
from .model import Model, Side

Names = tuple[str, ...]

_MOST_GROUPS = 1000
"""An array with more values is taken to number the elements, unless the user asks for it."""
_REMEDY = "If its cells have a high order, save them with order 1 or 2, or as Gmsh's .msh"


class Format(NamedTuple):
    title: str
    read: Callable[[Path, Names], Model]
    """This takes the path, and the names of the arrays that have the groups."""
    has_cell_data: bool = True
    hint: str = ""
    """This ends the message if meshio fails, and names a known gap in its reader."""


def read_foreign(path: Path, kind: Format, cell_data: Names) -> Records:
    """Return what a file of this `kind` says, or raise a `Refusal`."""
    path.open("rb").close()  # Let a missing file raise its own error.
    if cell_data and not kind.has_cell_data:
        raise Refusal(f"is read as {kind.title}, whose groups need no cell_data")
    printed = io.StringIO()
    try:
        from meshio._mesh import topological_dimension

        more = patch.dict(topological_dimension, wedge15=3, pyramid13=3)
        with more, redirect_stdout(printed), redirect_stderr(printed):
            records = kind.read(path, cell_data).finish()
    except ImportError as error:
        raise ImportError(
            f"reading {kind.title} files such as {path} needs the optional package "
            f"{str(error.name).partition('.')[0]}: pip install meshio netCDF4 ({error})",
            name=error.name,
        ) from None
    except (Refusal, FileNotFoundError):
        raise
    except Exception as error:  # meshio checks little, so damage shows as any kind of error.
        raise Refusal(
            f"is damaged, or uses a feature of the {kind.title} format that meshio cannot read "
            f"({type(error).__name__}: {str(error).strip() or 'no message'}). {_REMEDY}{kind.hint}"
        ) from None
    if skipped := re.search(r"cannot\s+handle\s+\(type\s+(\d+)", printed.getvalue()):
        raise Refusal(
            f"has cells of the VTK type {skipped[1]}, which meshio cannot read. {_REMEDY}"
        )
    return records


def _numbered(mesh: Any, wanted: Names, names: dict[tuple[int, int], str] | None = None) -> Model:
    """Return a model whose groups are the values of an array of integers on the elements.

    Each dimension takes its groups from the only such array, or from the only one that is `wanted`.
    `names` has the name for a dimension and a value. By default, meshio's field data give them.
    """
    model, arrays = Model(mesh), {}
    lengths = [len(block.nodes) for block in model.blocks]
    for title, blocks in mesh.cell_data.items():
        values = np.concatenate([np.ravel(block) for block in blocks])
        if title in wanted:
            is_usable = (values % 1 == 0).all()
        else:
            is_usable = values.dtype.kind in "iu" and len(np.unique(values)) <= _MOST_GROUPS
        if is_usable and len(values) == sum(lengths):
            arrays[title] = values.astype(np.int64)
    if missing := set(wanted) - arrays.keys():
        raise Refusal(
            f"has no array {missing.pop()!r} with an integer for each element: "
            f"it has {list(mesh.cell_data)}"
        )
    if "gmsh:physical" in arrays:  # Gmsh's 0 is no group.
        arrays["gmsh:physical"][arrays["gmsh:physical"] == 0] = -1
        wanted = wanted or ("gmsh:physical",)
    if names is None:
        fields = {name: np.ravel(value) for name, value in mesh.field_data.items()}
        names = {(pair[1], pair[0]): name for name, pair in fields.items() if len(pair) == 2}
    dimensions = np.repeat([block.kind.shape.dimension for block in model.blocks], lengths)
    for dimension in np.unique(dimensions).tolist():
        own = {title: np.where(dimensions == dimension, x, -1) for title, x in arrays.items()}
        titles = [title for title in wanted or own if own[title].max() >= 0]
        if len(titles) == 1:
            values = own[titles[0]]
            blocks = np.split(values, np.cumsum(lengths)[:-1])
            for value in np.unique(values[values >= 0]).tolist():
                rows = [np.flatnonzero(block == value) for block in blocks]
                model.add_elements(names.get((dimension, value)), value, rows)
        elif dimension >= model.dimension - 1 and (offer := titles or list(mesh.cell_data)):
            cause = f"read_mesh(..., cell_data=...) must choose one of the arrays {offer}"
            model.records.absences[dimension, ANY_TAG] = cause
    return model


def _vtk(path: Path, wanted: Names) -> Model:
    import meshio

    if path.suffix.lower() == ".vtk":
        return _numbered(meshio.vtk.read(path), wanted)
    if len(re.findall(rb"<Piece\s", path.read_bytes())) > 1:
        raise Refusal("has several pieces, which share no nodes: merge them into one")
    return _numbered(meshio.vtu.read(path), wanted)


def _xdmf(path: Path, wanted: Names) -> Model:
    """meshio reads only one grid, and DOLFINx saves each set of tags as a grid of its own."""
    import meshio
    from meshio.xdmf.main import XdmfReader, xdmf_to_meshio_type

    root, parts = ElementTree.parse(path).getroot(), []
    # A series of results has no topology of its own, unless it is all that the file has.
    grids = root.findall("Domain/Grid[Topology]") or root.findall(".//Grid[Topology]")
    if not grids or any(grid.find("Geometry") is not None for grid in grids[1:]):
        raise Refusal("has no grid, or several with nodes of their own: save one mesh in a file")
    spellings = {name.lower(): title for name, title in xdmf_to_meshio_type.items()}
    used = {value for grid in grids for value in grid.findall("Topology")[0].attrib.values()}
    more = {name: spellings[name.lower()] for name in used if name.lower() in spellings}
    geometry = grids[0].findall("Geometry")
    for grid in grids:
        kinds = ("Topology", "Attribute[@Center='Cell']", "Information")
        grid[:] = [*geometry, *(child for kind in kinds for child in grid.findall(kind))]
        root[0][:] = [grid]
        with patch.dict(xdmf_to_meshio_type, more):
            parts.append(XdmfReader(path).read_xdmf3(root))
    if len(parts) == 1:
        return _numbered(parts[0], wanted)
    blocks = [block for part in parts for block in part.cells]
    data: dict[str, list[np.ndarray]] = {}
    for number, part in enumerate(parts):
        first = sum(len(earlier.cells) for earlier in parts[:number])
        for title, values in part.cell_data.items():
            own = data.setdefault(title, [np.full(len(b), -1) for b in blocks])
            own[first : first + len(values)] = values
    return _numbered(meshio.Mesh(parts[0].points, blocks, cell_data=data), wanted)


def _med(path: Path, wanted: Names) -> Model:
    """In MED, each element and each node has a family, and each family lists its groups."""
    from meshio.med import _med

    more = {"QU9": "quad9", "H27": "hexahedron27", "P18": "wedge18"}
    with patch.dict(_med.med_to_meshio_type, more):
        mesh = _med.read(path)
    if wanted or not (mesh.cell_tags or mesh.point_tags):
        return _numbered(mesh, wanted)

    def members(families: dict[int, list[str]], name: str, tags: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(tags, [tag for tag in families if name in families[tag]]))

    model = Model(mesh)
    for name in sorted(set().union(*mesh.cell_tags.values())):
        blocks = mesh.cell_data.get("cell_tags", [[]] * len(mesh.cells))
        model.add_elements(name, None, [members(mesh.cell_tags, name, tags) for tags in blocks])
    for name in sorted(set().union(*mesh.point_tags.values())):
        tags = mesh.point_data.get("point_tags", [])
        model.add_nodes(name, None, members(mesh.point_tags, name, tags))
    return model


_NETGEN_NAMES = {"materials": 0, "bcnames": 1, "cd2names": 2, "cd3names": 3}
"""These sections name the groups whose dimension is less than the mesh's by so much."""
_NETGEN_PERIODIC = 2


def _netgen(path: Path, _: Names) -> Model:
    """meshio keeps only one of the groups that share a name, and stops at any unknown section."""
    from meshio.netgen._netgen import read_buffer

    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        text = "\n".join(file.read().decode("utf-8-sig", errors="replace").splitlines())
    text, end, rest = text.partition("\nendmesh")
    if not end:
        raise damaged("it has no line endmesh, as if it were cut short")
    _head, *words = re.split(r"(?m)^([a-z]\w*)[ \t]*$", text)
    sections = dict(zip(words[::2], words[1::2], strict=True))
    if segments := sections.pop("edgesegmentsgi3", ""):
        # This layout is newer than meshio. A line ends with the number of its group, less 1.
        rows = [row for line in segments.splitlines() if (row := line.partition("#")[0].split())]
        lines = [f"{int(row[-1]) + 1} 0 {row[0]} {row[1]}" for row in rows[1:]]
        sections["edgesegments"] = "\n".join(["", *rows[0], *lines, ""])
    needed = r"mesh3d|dimension|points|identification(s|types)|[psv].*elements.*|edgeseg.*"
    copy = "".join(title + body for title, body in sections.items() if re.fullmatch(needed, title))
    mesh = read_buffer(io.StringIO(copy))
    names: dict[tuple[int, int], str] = {}
    for title in _NETGEN_NAMES.keys() & sections.keys():
        (count, _name), *entries = re.findall(r"(?m)^[ \t]*(\d+)(.*)", sections[title])
        if len(entries) != int(count):
            raise damaged(f"{title} has the count {count}, and {len(entries)} names")
        dimension = int(sections["dimension"]) - _NETGEN_NAMES[title]
        names |= {(dimension, int(number)): name.strip() for number, name in entries}
    model = _numbered(mesh, ("netgen:index",), names)
    if "curvedelements" in text + rest:
        model.records.doubts.append(
            "meshio does not read Netgen's curved elements, so the cells are straight: "
            "call SecondOrder() in place of Curve() before you save the mesh"
        )
    if mesh.info and mesh.info["netgen:identificationtypes"] is not None:
        pairs = mesh.info["netgen:identifications"]
        for number, sort in enumerate(mesh.info["netgen:identificationtypes"].ravel(), 1):
            if sort == _NETGEN_PERIODIC and len(own := pairs[pairs[:, 2] == number, :2]):
                model.records.links.append(Link(model.dimension - 1, own, None))
    return model


_EXODUS_TYPES = {
    "vertex": ("SPH", "CIR"),
    "line": ("BAR", "BEA", "EDG", "TRU"),
    "triangle": ("TRI",),
    "quad": ("QUA", "SHE"),
    "tetra": ("TET",),
    "hexahedron": ("HEX",),
    "wedge": ("WED",),
    "pyramid": ("PYR",),
}
"""In Exodus, the first three letters of a type give its shape."""
_EXODUS_SIDES = {
    TRIANGLE: digits("01 12 20"),
    QUADRILATERAL: digits("01 12 23 30"),
    TETRAHEDRON: digits("013 123 032 021"),
    PYRAMID: digits("014 124 234 304 0321"),
    PRISM: digits("0143 1254 0352 021 345"),
    HEXAHEDRON: digits("0154 1265 2376 0473 0321 4567"),
}
"""These are the corners of the sides 1, 2 and so on."""


def _exodus(path: Path, _: Names) -> Model:
    """meshio drops the side sets and all numbers of sets, so we take the sets from netCDF."""
    import netCDF4
    from meshio.exodus import _exodus

    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        arrays = file.variables
        if "node_comm_map" in arrays or "n_comm_nids" in arrays:
            raise Refusal("is one piece of a mesh that was split for a parallel run: join them")
        types = {key: arrays[key].elem_type.upper() for key in arrays if key.startswith("connect")}
        more = {t: s for t in types.values() for s in _EXODUS_TYPES if t[:3] in _EXODUS_TYPES[s]}
        if unknown := set(types.values()) - more.keys():
            raise Refusal(f"has elements of the type {min(unknown)}, which meshio cannot read")
        with patch.dict(_exodus.exodus_to_meshio_type, more):
            model = Model(_exodus.read(path))

        def sets(kind: str, members: str) -> list[tuple[str, int, int]]:
            """Return the name, the number and the place of each set that has members."""
            numbers = arrays[f"{kind}_prop1"][:].tolist() if f"{kind}_prop1" in arrays else []
            rows = arrays[f"{kind}_names"][:] if f"{kind}_names" in arrays else []
            names = [row.tobytes().partition(b"\0")[0].decode(errors="replace") for row in rows]
            found = zip(names or [""] * len(numbers), numbers, strict=True)
            return [(*own, k) for k, own in enumerate(found, 1) if f"{members}{k}" in arrays]

        every = [np.arange(len(block.nodes)) for block in model.blocks]
        for name, number, k in sets("eb", "connect"):
            own = [
                rows if key == f"connect{k}" else rows[:0]
                for key, rows in zip(types, every, strict=True)
            ]
            model.add_elements(name, number, own)
        is_in_space = len(file.dimensions["num_dim"]) == 3
        for name, number, k in sets("ss", "elem_ss"):
            elements, sides = arrays[f"elem_ss{k}"][:], arrays[f"side_ss{k}"][:]
            found = list(_exodus_sides(model, types, is_in_space, elements, sides))
            if sum(len(rows) for _, rows, _ in found) == len(elements):
                model.add_sides(name, number, found)
            else:
                cause = "that side set has sides which are not clearly facets of the cells"
                model.add_absent(name, number, cause)
        for name, number, k in sets("ns", "node_ns"):
            model.add_nodes(name or f"nodeset {number}", number, arrays[f"node_ns{k}"][:] - 1)
    return model


def _exodus_sides(
    model: Model, types: dict[str, str], is_in_space: bool, elements: Indices, sides: Indices
) -> Iterator[Side]:
    """Yield the facets among the `sides` of `elements`, which are counted through all blocks."""
    first = 1
    for key in sorted(types, key=lambda key: int(key.removeprefix("connect"))):
        b = list(types).index(key)
        shape, rows = model.blocks[b].kind.shape, elements - first
        first += len(model.blocks[b].nodes)
        is_shell = "SHELL" in types[key]  # Its sides 1 and 2 are its two faces.
        # Programs disagree on whether a plain triangle in space is a shell.
        is_unclear = shape is TRIANGLE and is_in_space and not is_shell
        if shape.dimension == model.dimension and not is_unclear:
            for side, corners in enumerate(_EXODUS_SIDES.get(shape, []), 3 if is_shell else 1):
                yield b, rows[(rows >= 0) & (elements < first) & (sides == side)], corners


FORMATS = {
    ".inp": Format("Abaqus", read_abaqus, False, ". A prism may have 15 nodes, but not 18"),
    **dict.fromkeys((".e", ".exo", ".ex2", ".g", ".gen"), Format("Exodus", _exodus, False)),
    ".med": Format("MED", _med),
    **dict.fromkeys(
        (".xdmf", ".xmf"),
        Format("XDMF", _xdmf, hint=". Save curved cells together with their facets as .vtu"),
    ),
    **dict.fromkeys((".vtk", ".vtu"), Format("VTK", _vtk)),
    **dict.fromkeys((".vol", ".vol.gz"), Format("Netgen", _netgen, has_cell_data=False)),
}
"""This gives the format for each ending of a file's name. Any other file is taken for Gmsh's."""
