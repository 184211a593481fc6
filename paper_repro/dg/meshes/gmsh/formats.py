"""This module interprets the sections of Gmsh's formats 2.2, 4.0 and 4.1.

Format 2 gives each element its physical group. Format 4 lists the elements in blocks, one for each
entity, which is a point, curve, surface or volume of the geometry, and gives the entities groups.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...fem.kinds import Reals
from ..elements import (
    HEXAHEDRON,
    LINE,
    POINT,
    PRISM,
    PYRAMID,
    QUADRILATERAL,
    TETRAHEDRON,
    TRIANGLE,
    Indices,
    Kind,
)
from ..records import Elements, Link, Records, Refusal, damaged
from .sections import Numbers, Sections, Text, Width

_TYPES = {
    POINT: ([15], []),
    LINE: ([1, 8, 26, 27, 28, *range(62, 67)], []),
    TRIANGLE: ([2, 9, 21, 23, 25, *range(42, 47)], [20, 22, 24, *range(52, 57)]),
    QUADRILATERAL: ([3, 10, 36, 37, 38, *range(47, 52)], [16, 39, 40, 41, *range(57, 62)]),
    TETRAHEDRON: ([4, 11, 29, 30, 31, *range(71, 76)], [137, 32, 33, *range(79, 84)]),
    HEXAHEDRON: ([5, 12, *range(92, 99)], [17, *range(99, 106)]),
    PRISM: ([6, 13, 90, 91, *range(106, 111)], [18, *range(111, 118)]),
    PYRAMID: ([7, 14, *range(118, 125)], [19, *range(125, 132)]),
}
"""Gmsh numbers the types of element. These are the complete and the incomplete ones, by order."""

KINDS = {
    number: Kind(shape, order, is_complete)
    for shape, (complete, incomplete) in _TYPES.items()
    for numbers, is_complete in ((complete, True), (incomplete, False))
    # The least orders have no nodes that an incomplete element could leave out.
    for order, number in enumerate(numbers, 1 if is_complete else 2 + shape.is_simplex)
}
_NODE_COUNTS = {number: len(kind.nodes) for number, kind in KINDS.items()}

PARTITION = "_part{"
"""The names that Gmsh makes up for the groups of a partition begin like this."""


def _unknown(kind: int) -> Refusal:
    return damaged(f"$Elements has the unknown element type {kind}, or a wrong count before it")


_MESH_SECTIONS = {
    "PhysicalNames",
    "Entities",
    "PartitionedEntities",
    "Nodes",
    "ParametricNodes",
    "Elements",
}
_NAME = re.compile(rb'\s*([0-3])\s+-?(\d{1,10})\s+"(.*)"\s*')
_ENTITY = ("point", "curve", "surface", "volume")
_AFFINE = -1
"""Before format 4.1, this value in place of a link's count announces that a matrix follows."""
_UNSPLIT = (
    "set Mesh.PartitionSplitMeshFiles = 0 in Gmsh, or do not partition, "
    "since Firedrake distributes the mesh itself"
)

Key = tuple[int, int]
"""An entity is known by its dimension and its tag."""


@dataclass(frozen=True)
class _Entity:
    groups: tuple[int, ...]
    partitions: tuple[int, ...] = ()


@dataclass(frozen=True)
class _Block:
    """A `_Block` holds an entity's elements of one type, as node tags (elements, nodes)."""

    entity: Key
    kind: int
    nodes: Indices


def read_records(path: Path, with_links: bool) -> Records:
    """Return what the file says, or raise a `Refusal`. $Periodic is read only `with_links`."""
    file = Sections(path)
    nodes, names, links = None, [], []
    elements: list[Elements] = []
    doubts: list[str] = []
    blocks: list[_Block] = []
    entities: dict[Key, _Entity] = {}
    partitions, titles = 0, set()
    for title in file.among(_MESH_SECTIONS | {"Periodic"} if with_links else _MESH_SECTIONS):
        titles.add(title)
        if title == "PhysicalNames":
            names = _names(file)
        elif title == "Periodic":
            links = _links(file)
        elif title.endswith("Nodes"):
            nodes = _nodes_2(file) if file.version < 4 else _nodes_4(file)
        elif title == "Elements" and file.version < 4:
            elements, doubts = _elements_2(file)
        elif title == "Elements":
            blocks = _blocks_4(file)
        else:
            listed, count = _entities(file, entities)
            entities, partitions = entities | listed, max(partitions, count)
    if nodes is None or "Elements" not in titles:
        missing = "$Nodes" if nodes is None else "$Elements"
        raise Refusal(f"has no {missing}: it is damaged, or was saved before gmsh -2 or gmsh -3")
    if blocks:
        _require_all_partitions(blocks, entities, partitions)
        elements = _with_groups(blocks, entities)
    why_empty = _why_empty(elements, names) if file.version < 4 else "empty"
    return Records(*nodes, elements, names, links, doubts, why_empty=why_empty)


def _why_empty(elements: list[Elements], names: list[tuple[int, int, str]]) -> str:
    """Return the key of `ABSENCES` that explains a group without elements in format 2.

    Format 4 keeps the groups, however it is saved.
    """
    if any(name.startswith(PARTITION) for _, _, name in names):
        return "renumbered"
    return "empty" if any(block.groups for block in elements) else "ungrouped"


def _names(file: Sections) -> list[tuple[int, int, str]]:
    """Return the dimension, the tag and the name of each group in $PhysicalNames."""
    count, names = file.line_of_count(), []
    for line in filter(bytes.strip, file.body().splitlines()):
        if not (found := _NAME.fullmatch(line)):
            text = line[:60].decode(errors="replace")
            raise damaged(f'$PhysicalNames has {text!r}, and not a line such as 1 5 "wall"')
        try:
            name = found[3].decode("utf-8")
        except UnicodeDecodeError:
            raise Refusal(
                f"has the physical name {found[3]!r:.60}, which is not in UTF-8: save the file as "
                "UTF-8, or save its .geo file so and mesh it again"
            ) from None
        names.append((int(found[1]), int(found[2]), name))
    if len(names) != count:
        raise damaged(f"$PhysicalNames has the count {count}, and {len(names)} names")
    return names


def _links(file: Sections) -> list[Link]:
    """Return the links in $Periodic, which format 2 writes as text even in a binary file."""
    is_text = file.version < 4 or not file.is_binary
    numbers = Text(file, {b"Affine": _AFFINE}) if is_text else file.numbers()
    width, links = _tag_width(file), []
    for _ in range(numbers.count(width)):
        dimension, _, _ = _dimension(numbers), numbers.integer(), numbers.integer()
        affine, count = None, numbers.integer("size")
        if file.version == 4.1 and count not in (0, 16):
            raise numbers.error(f"has a matrix of {count} numbers, or a wrong count before it")
        if file.version == 4.1 or count < 0:
            affine = numbers.reals(16).reshape(4, 4) if count else None
            count = numbers.count()
        links.append(Link(dimension, numbers.integers(2 * count, width).reshape(-1, 2), affine))
    numbers.close()
    return links


def _dimension(numbers: Numbers) -> int:
    return _checked_dimension(numbers, numbers.integer())


def _checked_dimension(numbers: Numbers, dimension: int) -> int:
    if not 0 <= dimension <= 3:
        raise numbers.error(f"has the dimension {dimension}, or a wrong count before it")
    return dimension


def _tag_width(file: Sections) -> Width:
    return "size" if file.version == 4.1 else "int"


def _groups(tags: list[int]) -> tuple[int, ...]:
    """Return the groups of these tags. A minus sign only reverses an entity, and 0 is no group."""
    return tuple(sorted({abs(tag) for tag in tags} - {0}))


# Format 2


def _nodes_2(file: Sections) -> tuple[Indices, Reals]:
    """Return the tags of the nodes, and their coordinates with the shape (nodes, 3)."""
    count, numbers = file.line_of_count(), file.numbers()
    if file.title == "Nodes":
        tags, points = numbers.tagged_reals(count, 3)
    else:
        each_tag, each_point = [], []
        for _ in range(count):
            each_tag.append(numbers.integer())
            each_point.append(numbers.reals(3))
            dimension, _ = _dimension(numbers), numbers.integer()
            numbers.reals(dimension % 3)  # Skip the parameters, of which a volume has none.
        tags, points = np.array(each_tag, np.int64), np.reshape(each_point, (-1, 3))
    numbers.close()
    return tags, points


def _elements_2(file: Sections) -> tuple[list[Elements], list[str]]:
    """Return the elements, and any warnings that some may be missing.

    An element's first tag is its group. The file repeats the element for each further group.
    """
    count, numbers = file.line_of_count(), file.numbers()
    values = numbers.preview()
    kinds, tag_counts, starts = _element_records(numbers, values, count)
    numbers.close()
    groups, elements = np.where(tag_counts > 0, np.abs(values[starts]), 0), []
    for kind in np.unique(kinds).tolist():
        of_kind = np.flatnonzero(kinds == kind)
        by_group = of_kind[np.argsort(groups[of_kind], kind="stable")]
        for members in np.split(by_group, np.flatnonzero(np.diff(groups[by_group])) + 1):
            first_nodes = starts[members] + tag_counts[members]
            nodes = values[first_nodes[:, None] + np.arange(_NODE_COUNTS[kind])]
            elements.append(Elements(KINDS[kind], nodes, _groups([int(groups[members[0]])])))
    # If a line repeats its first number, that number can pass for the type of a curved element.
    sorts = [(block.kind.shape.dimension, block.kind.order) for block in elements]
    if sorts and (order := max(order for _, order in sorts)) > max(sorts)[1]:
        raise numbers.error(f"has an element of order {order}, and no cell of that order")
    doubts = _doubts_of_split_mesh(values, tag_counts, starts)
    return elements, doubts if file.is_binary else doubts + _doubts_of_short_line(kinds, tag_counts)


def _doubts_of_short_line(kinds: Indices, tag_counts: Indices) -> list[str]:
    """Return a warning if a single element is one number shorter than both its neighbours.

    A tetrahedron that loses a number may read as a valid triangle, but it breaks the file's order.
    """
    lengths = tag_counts.clip(max=4)  # Further tags list ghost partitions, and vary in number.
    for kind in np.unique(kinds).tolist():
        lengths[kinds == kind] += _NODE_COUNTS[kind]
    steps = np.diff(lengths)
    drops = np.flatnonzero(steps < 0)
    if len(drops) != 1 or steps[drops[0] : drops[0] + 2].tolist() != [-1, 1]:
        return []
    return [f"it may be damaged: entry {drops[0] + 2} of $Elements seems to lack a number"]


def _doubts_of_split_mesh(values: Indices, tag_counts: Indices, starts: Indices) -> list[str]:
    """Return a warning if all elements belong to one partition.

    An element's third tag counts its partitions, and the fourth is its owner. The file does not say
    how many partitions there are in all.
    """
    starts = starts[tag_counts > 3]
    owners = np.unique(values[starts[values[starts + 2] > 0] + 3])
    if len(owners) != 1 or owners[0] < 1:
        return []
    return [f"it holds only partition {owners[0]}. If there are others, {_UNSPLIT}"]


def _element_records(numbers: Numbers, values: Indices, count: int) -> Indices:
    """Return three rows: each element's type, its number of tags, and their place in `values`."""
    ints, at, is_binary = values.data, 0, numbers.file.is_binary
    runs: list[int] = []
    while count > 0:
        if at + 3 > len(ints):
            raise numbers.too_short()
        if is_binary:  # One header serves a run of elements, each of which has its own number.
            kind, repeats, tags = ints[at : at + 3]
            at += 3
        else:
            kind, repeats, tags = ints[at + 1], 1, ints[at + 2]
            at += 2
        if kind not in _NODE_COUNTS:
            raise _unknown(kind)
        if tags < 0 or repeats < 0:
            raise numbers.error(f"has the count {min(tags, repeats)}")
        length = 1 + tags + _NODE_COUNTS[kind]
        runs += kind, tags, at + 1, length, repeats
        at, count = at + repeats * length, count - repeats
    numbers.skip(at)
    if count:
        raise numbers.too_long()
    table = np.array(runs, np.int64).reshape(-1, 5).T
    if isinstance(numbers, Text):
        numbers.require_own_lines(2 + table[3])
    records = table[:4].repeat(table[4], axis=1)
    place_in_run = np.arange(table[4].sum()) - (table[4].cumsum() - table[4]).repeat(table[4])
    records[2] += place_in_run * records[3]
    return records[:3]


# Format 4


def _entities(file: Sections, parents: dict[Key, _Entity]) -> tuple[dict[Key, _Entity], int]:
    """Return the entities of a section, and the number of partitions, which is 0 without any.

    A partitioned entity is in the groups of its parent, which is among `parents`.
    """
    numbers, is_partitioned = file.numbers(), file.title == "PartitionedEntities"
    entities: dict[Key, _Entity] = {}

    def listed() -> list[int]:
        return [numbers.integer() for _ in range(numbers.count())]

    partition_count = numbers.count() if is_partitioned else 0
    if is_partitioned:
        numbers.skip(2 * numbers.count())  # Skip the ghost entities, which only a split file fills.
    for dimension, count in enumerate([numbers.count() for _ in _ENTITY]):
        for _ in range(count):
            tag, parent, partitions = numbers.integer(), (dimension, 0), []
            if is_partitioned:
                parent, partitions = (_dimension(numbers), numbers.integer()), listed()
            # Skip the bounding box, which for a point in format 4.1 is the point itself.
            numbers.reals(3 if dimension == 0 and file.version == 4.1 else 6)
            groups = _groups([*listed(), *parents.get(parent, _Entity(())).groups])
            if dimension:
                numbers.skip(numbers.count())  # These are the entities on its boundary.
            # A cut between partitions may bear the tags of the region that it runs through.
            entity = _Entity(groups if parent[0] == dimension else (), tuple(partitions))
            if entities.setdefault((dimension, tag), entity) != entity:
                raise numbers.error(f"lists {_ENTITY[dimension]} {tag} twice")
    numbers.close()
    return entities, partition_count


def _totals(numbers: Numbers) -> tuple[int, int]:
    """Read a section's header, and return its numbers of blocks and of nodes or elements."""
    totals = numbers.count(), numbers.count()
    if numbers.file.version == 4.1:
        numbers.integers(2, "size")  # Skip the least and the greatest tag.
    return totals


def _block_header(numbers: Numbers) -> tuple[Key, int, int]:
    """Return a block's entity, its element type or its flag for parameters, and its length."""
    first, second = numbers.integer(), numbers.integer()
    dimension, tag = (first, second) if numbers.file.version == 4.1 else (second, first)
    return (_checked_dimension(numbers, dimension), tag), numbers.integer(), numbers.count()


def _close(numbers: Numbers, announced: int, found: int) -> None:
    numbers.close()
    if announced != found:
        raise numbers.error(f"has the count {announced}, and its blocks hold {found}")


def _nodes_4(file: Sections) -> tuple[Indices, Reals]:
    """Return the tags of the nodes, and their coordinates with the shape (nodes, 3)."""
    numbers, tags, points = file.numbers(), [np.empty(0, np.int64)], [np.empty((0, 3))]
    blocks, total = _totals(numbers)
    for _ in range(blocks):
        (dimension, _), is_parametric, count = _block_header(numbers)
        if is_parametric not in (0, 1):
            raise numbers.error(f"has {is_parametric} for 0 or 1, or a wrong count before it")
        columns = 3 + is_parametric * dimension
        if file.version == 4.1:
            own_tags, rows = numbers.integers(count, "size"), numbers.reals(count * columns)
        else:
            own_tags, rows = numbers.tagged_reals(count, columns)
        tags.append(own_tags)
        points.append(rows.reshape(count, columns)[:, :3])
    _close(numbers, total, sum(map(len, tags)))
    return np.concatenate(tags), np.concatenate(points)


def _blocks_4(file: Sections) -> list[_Block]:
    numbers, blocks = file.numbers(), []
    block_count, total = _totals(numbers)
    for _ in range(block_count):
        entity, kind, count = _block_header(numbers)
        if kind not in _NODE_COUNTS:
            raise _unknown(kind)
        rows = numbers.integers(count * (1 + _NODE_COUNTS[kind]), _tag_width(file))
        if count:
            blocks.append(_Block(entity, kind, rows.reshape(count, -1)[:, 1:]))
    _close(numbers, total, sum(len(block.nodes) for block in blocks))
    return blocks


def _with_groups(blocks: list[_Block], entities: dict[Key, _Entity]) -> list[Elements]:
    """Return the elements of the blocks, each with the physical groups of its entity."""
    top = max(KINDS[block.kind].shape.dimension for block in blocks)
    has_groups = any(entity.groups for entity in entities.values())
    elements = []
    for block in blocks:
        (dimension, tag), own_dimension = block.entity, KINDS[block.kind].shape.dimension
        entity = entities.get(block.entity) if dimension == own_dimension else None
        if entity is None and has_groups and own_dimension >= top - 1:
            cause = (
                "which $Entities does not list"
                if dimension == own_dimension
                else (f"whose dimension is not theirs, {own_dimension}")
            )
            raise damaged(
                f"$Elements has elements of {_ENTITY[dimension]} {tag}, {cause}, "
                "so their physical groups are unknown"
            )
        elements.append(Elements(KINDS[block.kind], block.nodes, entity.groups if entity else ()))
    return elements


def _require_all_partitions(blocks: list[_Block], entities: dict[Key, _Entity], count: int) -> None:
    """Refuse a file whose cells all belong to one of several partitions."""
    top = max(block.entity[0] for block in blocks)
    saved = {block.entity for block in blocks if block.entity[0] == top} & entities.keys()
    if count > 1 and len(found := {p for key in saved for p in entities[key].partitions}) == 1:
        raise Refusal(f"holds only partition {found.pop()} of {count}: {_UNSPLIT}")
