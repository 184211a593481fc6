"""This module rewrites the keyword lines of an Abaqus file, so that meshio reads its mesh rightly.

On the file as it stands, meshio 5.3.5 would end a list of elements at a comment, keep only the last
*NODE and the last part of a set, attach a set to the wrong *ELEMENT, and skip every *SURFACE. So it
gets a plain copy, with one *NODE and with a set of its own for each part of a set or a surface.
"""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.spatial.transform import Rotation

from ...fem.kinds import Reals
from ..elements import HEXAHEDRON, PRISM, QUADRILATERAL, TETRAHEDRON, TRIANGLE, digits
from ..records import Refusal, damaged
from .model import Model

_FACES = {
    TRIANGLE: digits("01 12 20"),
    QUADRILATERAL: digits("01 12 23 30"),
    TETRAHEDRON: digits("012 031 132 230"),
    PRISM: digits("012 354 0341 1452 2530"),
    HEXAHEDRON: digits("0123 4765 0451 1562 2673 3740"),
}
"""These are the corners of the faces S1, S2 and so on. Those of a pyramid are not offered."""

_TYPES = {
    r"[AD]?C3D(\d+)[A-Z]*": "tetra pyramid wedge hexahedron tetra10 wedge15 hexahedron20 "
    "hexahedron27",
    r"(?:CPS|CPEG?|CG?AX|[AD]CAX|[AD]C2D|M3D|S)(\d)(?:[A-Z]+5?)?": "triangle quad triangle6 quad8 "
    "quad9",
}
"""meshio knows only some solid and plane types. The number in a type's name counts its nodes."""

_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT"}

_Part = tuple[str, str]
"""A part of a set has a name in the copy, and the label of a face if it belongs to a surface."""


def _cards(path: Path) -> Iterator[tuple[str, dict[str, str], list[str]]]:
    """Yield each keyword, in capitals and without spaces, with its options and its data lines."""
    for card in re.split(r"(?m)^[ \t]*\*", _text(path))[1:]:
        # A keyword line that ends in a comma may go on with more options.
        header, *lines = re.sub(r",\s*\n(?=.*=)", ",", card).split("\n")
        keyword, *words = header.split(",")
        pairs = (word.partition("=") for word in words)
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        keyword = keyword.replace(" ", "").strip().upper()
        if keyword in ("NODE", "ELEMENT") and "INPUT" in options:
            lines = _text(path.parent / options["INPUT"]).split("\n")
        yield keyword, options, [line.strip() for line in lines if line.strip()]


def _text(path: Path) -> str:
    """Return the text of a file without its comments, and with the files that it includes."""
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", path.read_text("utf-8-sig", errors="replace"))
    include = r'(?im)^[ \t]*\*include\s*,\s*input\s*=\s*"?(.*?)"?[ \t,]*$'
    return re.sub(include, lambda found: _text(path.parent / found[1]), text)


class _Copy:
    """A `_Copy` collects the plain copy of a file, and the parts of each set of the original."""

    def __init__(self, instance: str) -> None:
        self.nodes: list[str] = []
        self.elements: list[str] = []
        self.set_lines: list[str] = []
        self.types: set[str] = set()
        self.sets: dict[tuple[str, str], tuple[str, list[_Part]]] = {}
        """For the keyword and the capitalised name of a set, this has its name and its parts."""
        self.prefix = f"{instance}." if instance else ""
        """Outside a part, the names of its sets begin like this."""
        self.is_in_part = False

    def add(self, keyword: str, options: dict[str, str], lines: list[str]) -> None:
        """Take what concerns the mesh from one keyword of the original."""
        is_outside = bool(self.prefix) and not self.is_in_part
        if keyword in ("PART", "INSTANCE", "ENDPART", "ENDINSTANCE"):
            self.is_in_part = not keyword.startswith("END")
        elif keyword == "NODE" and not is_outside:  # The assembly's own nodes are single points.
            self.nodes += lines
            if "NSET" in options:
                numbers = [line.partition(",")[0] for line in lines]
                self._extend("NSET", options["NSET"], self._listed("NSET", numbers, False))
        elif keyword == "ELEMENT" and lines:
            if is_outside:
                raise Refusal(f"has elements of the type {options['TYPE']} outside its part")
            key = f"block{len(self.elements)}"
            self.types.add(options["TYPE"].upper())
            self.elements += [f"*ELEMENT, TYPE={options['TYPE'].upper()}, ELSET={key}", *lines]
            if "ELSET" in options:
                self._extend("ELSET", options["ELSET"], [(key, "")])
        elif keyword in ("NSET", "ELSET"):
            is_outside &= "INSTANCE" not in options
            parts = [("", "")] if options.keys() >= {"NSET", "ELSET"} else []
            if "GENERATE" not in options:
                parts += self._listed(keyword, ",".join(lines).split(","), is_outside)
            elif not is_outside:  # The step may be left out, and is then 1.
                ranges = ([*re.findall(r"[^,\s]+", line), "1"][:3] for line in lines)
                parts += [self._new(keyword, numbers, ", GENERATE") for numbers in ranges]
            self._extend(keyword, options[keyword], parts)
        elif keyword == "SURFACE":
            rows = [[*line.split(","), ""][:2] for line in lines]
            sort = options.get("TYPE", "ELEMENT").upper()
            if sort == "NODE":
                parts = self._listed("NSET", [row[0] for row in rows], is_outside)
            elif sort == "ELEMENT" and not options.keys() & {"COMBINE", "CROP"}:
                parts = [
                    (key, face.strip().upper())
                    for face in dict.fromkeys(face for _, face in rows)
                    for key, _ in self._listed(
                        "ELSET", [word for word, own in rows if own == face], is_outside
                    )
                ]
            else:
                parts = [("", "")]
            self._extend("NODES" if sort == "NODE" else keyword, options["NAME"], parts)

    def _extend(self, keyword: str, name: str, parts: list[_Part]) -> None:
        name = self.prefix * self.is_in_part + name
        self.sets.setdefault((keyword, name.upper()), (name, []))[1].extend(parts)

    def _new(self, keyword: str, numbers: list[str], options: str = "") -> _Part:
        key = f"set{len(self.set_lines)}"
        self.set_lines += [f"*{keyword}, {keyword}={key}{options}", ",".join(numbers)]
        return key, ""

    def _listed(self, keyword: str, words: list[str], is_outside: bool) -> list[_Part]:
        """Return the parts for a list of numbers and names. A part that is unknown has no name."""
        numbers, parts, prefix = [], [], self.prefix.upper()
        for word in filter(None, (word.strip().strip('"').upper() for word in words)):
            if not (own := word.removeprefix(prefix)).isdigit():
                names = [word, prefix + word] if is_outside else [prefix + word, word]
                known = (self.sets[keyword, n][1] for n in names if (keyword, n) in self.sets)
                parts += next(known, [("", "")])
            elif own != word or not is_outside:
                numbers.append(own)
        return [*parts, self._new(keyword, numbers)] if numbers else parts


def read_abaqus(path: Path, _wanted: object) -> Model:
    """Return the model of an Abaqus file, with its element sets, surfaces and node sets."""
    from meshio._common import num_nodes_per_cell
    from meshio.abaqus._abaqus import abaqus_to_meshio_type, read_buffer

    cards = list(_cards(path))
    copy = _Copy(_only_instance(cards))
    for card in cards:
        copy.add(*card)
    if not copy.nodes:
        raise Refusal("has no *NODE, so it holds no Abaqus mesh, or is not in UTF-8")
    more = {
        name: title
        for name in copy.types
        for pattern, titles in _TYPES.items()
        for title in titles.split()
        if (found := re.fullmatch(pattern, name)) and int(found[1]) == num_nodes_per_cell[title]
    }
    if unknown := copy.types - more.keys() - abaqus_to_meshio_type.keys():
        raise Refusal(f"has elements of the type {min(unknown)}, which meshio cannot read")
    # A node may leave out its last coordinates, or go on with the direction of a normal.
    rows = [[*(word.strip() or "0" for word in line.split(",")), "0", "0"] for line in copy.nodes]
    if short := next((row for row in rows if len(row) < 4), None):
        raise damaged(f"*NODE has the line {short[0]!r:.60}, which has no commas")
    lines = ["*NODE", *(",".join(row[:4]) for row in rows), *copy.elements, *copy.set_lines]
    with patch.dict(abaqus_to_meshio_type, more):
        try:
            mesh = read_buffer(io.StringIO("\n".join(lines)))
        except KeyError as error:
            raise damaged(
                f"an element or a set has node {error.args[0]}, which is not in *NODE"
            ) from None
    for keyword, _, lines in cards:
        if keyword == "INSTANCE":
            mesh.points = _placed(mesh.points, _numbers(lines))
    model = Model(mesh, [int(row[0]) for row in rows])
    _add_sets(model, copy, mesh.cell_sets, mesh.point_sets)
    return model


def _only_instance(cards: list[tuple[str, dict[str, str], list[str]]]) -> str:
    """Return the name of the one instance or "", and refuse keywords that make or move nodes."""
    for keyword, options, lines in cards:
        moves = keyword == "SYSTEM" and any(map(any, _numbers(lines)))
        is_polar = keyword == "NODE" and options.get("SYSTEM", "R").upper() != "R"
        if moves or is_polar or keyword in _GENERATORS:
            raise Refusal(
                f"makes or moves nodes or elements by *{keyword}, which meshio ignores: "
                "save the mesh with every node at its final Cartesian coordinates"
            )
    parts, instances = ([c[1] for c in cards if c[0] == key] for key in ("PART", "INSTANCE"))
    if len(parts) > 1 or len(instances) > 1:
        raise Refusal(
            "has several parts or instances, whose numbers meshio would mix up: "
            "merge them into one part, or write the file without parts and assemblies"
        )
    return next((options["NAME"] for options in instances + parts), "")


def _numbers(lines: list[str]) -> list[list[float]]:
    return [[float(word.strip() or 0) for word in line.split(",")] for line in lines]


def _placed(points: Reals, rows: list[list[float]]) -> Reals:
    """Return `points` after an instance's translation, and then its rotation about an axis."""
    if rows:
        points = points + np.array([*rows[0], 0, 0][:3])
    if len(rows) > 1:
        start, end, degrees = np.array(rows[1][:3]), np.array(rows[1][3:6]), rows[1][6]
        axis = (end - start) / np.linalg.norm(end - start)
        points = start + Rotation.from_rotvec(degrees * axis, degrees=True).apply(points - start)
    return points


def _add_sets(
    model: Model, copy: _Copy, elements: dict[str, list[np.ndarray]], nodes: dict[str, np.ndarray]
) -> None:
    """Add the sets of the original, given meshio's sets of `elements` and `nodes` in the copy."""
    none = np.empty(0, np.int64)
    for (keyword, capitals), (name, parts) in sorted(
        copy.sets.items(), key=lambda item: ["ELSET", "SURFACE", "NODES", "NSET"].index(item[0][0])
    ):
        # A set of the part is known by its short name, unless the assembly has taken that.
        if (keyword, capitals.removeprefix(copy.prefix.upper())) not in copy.sets:
            name = name[len(copy.prefix) :]
        if not all(key for key, _ in parts):
            cause = "it is defined by an unknown set or by an option that meshio cannot follow"
            model.add_absent(name, None, cause, codim=int(keyword != "ELSET"))
        elif keyword == "ELSET":
            of_blocks = zip(
                [none] * len(model.blocks), *(elements[k] for k, _ in parts), strict=True
            )
            model.add_elements(name, None, list(map(np.concatenate, of_blocks)))
        elif keyword != "SURFACE":
            model.add_nodes(name, None, np.concatenate([none, *(nodes[k] for k, _ in parts)]))
        else:
            sides = [
                (b, rows, _corners(model, b, face))
                for key, face in parts
                for b, rows in enumerate(elements[key])
                if len(rows)
            ]
            if all(corners for _, _, corners in sides):
                model.add_sides(name, None, sides)
            else:
                cause = (
                    "that surface does not list faces such as S1 of its cells, or lies on pyramids"
                )
                model.add_absent(name, None, cause)


def _corners(model: Model, block: int, face: str) -> list[int]:
    """Return the corners of a face such as S1, or of a shell's edge such as E1, or else none."""
    shape = model.blocks[block].kind.shape
    faces = _FACES.get(shape, []) if shape.dimension == model.dimension else []
    return next((own for k, own in enumerate(faces, 1) if face in (f"S{k}", f"E{k}")), [])
