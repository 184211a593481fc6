"""This module turns the records of a file into cells and groups that are known to form a mesh."""

from dataclasses import dataclass, replace

import numpy as np

from ..common.rounding import GEOMETRY, LAST_DIGITS
from ..fem.kinds import Reals
from .elements import Indices, barycentric
from .records import Elements, Records, Refusal, damaged, named_nodes
from .simplices import Facets, are_among, classes_of, distinct
from .splitting import Batch, Pieces, are_proper, cut, split_cells

MATCH_TOLERANCE = 2e-6
"""Matching nodes may be off by this share of the mesh's size: a file may have only six decimals."""

_OUT_OF_PLANE = 1e-12
"""A plane mesh may leave its plane by this share of its size, which allows for rounding in Gmsh."""

_SLIGHTEST_BULGE = 1e-3
"""If a node is off its straight place by this share of its cell's size, the cell is curved."""

_LARGEST_TAG = np.iinfo(np.int32).max
"""A PETSc label holds no larger value."""

_LARGEST_COORDINATE = 1e100
"""The volume of a cell, which is a product of three coordinates, must not overflow."""


@dataclass(frozen=True)
class Triangulation:
    """A `Triangulation` is a checked mesh in NumPy arrays, with its vertices numbered from 0."""

    points: Reals
    """These are the coordinates, with the shape (vertices, d)."""
    axes: Indices
    """These are the d axes of the file that the coordinates refer to."""
    node_tags: Indices
    """These are the numbers that the vertices have in the file."""
    cells: Indices
    """These are the vertices of the cells, with the shape (cells, d + 1)."""
    regions: dict[int, Indices]
    """This gives the cells of each group."""
    facets: dict[int, Indices]
    """This gives the facets of each group, as vertices with the shape (facets, d)."""
    order: int = 1
    """This is the polynomial degree of the cells' maps."""
    bulges: Reals | None = None
    """On a curved mesh, these say how far each node of a cell lies from its straight place.

    The shape is (cells, nodes, d), and the nodes are those of `barycentric`.
    """
    joined: Indices | None = None
    """This gives each vertex its number on the periodic mesh, if sides are joined."""

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @property
    def tolerance(self) -> float:
        return float(MATCH_TOLERANCE * np.ptp(self.points, axis=0).max())

    def nodes(self, vertices: Indices) -> str:
        """Return a phrase that names these vertices by their tags in the file."""
        return named_nodes(self.node_tags[vertices])

    def gap(self) -> str:
        """Return a phrase that names an edge or face which two cells curve differently, or ""."""
        if self.bulges is None:
            return ""
        # A node is known by the vertices whose mean it is on a straight cell.
        means = [
            np.arange(len(counts)).repeat(counts)
            for counts in barycentric(self.dimension, self.order)
        ]
        vertices = self.cells[:, means].reshape(-1, self.order)
        firsts, which = distinct(
            np.sort(vertices if self.joined is None else self.joined[vertices])
        )
        bulges = self.bulges.reshape(len(vertices), -1)
        errors = np.abs(bulges - bulges[firsts[which]]).max(axis=1)
        is_open = errors.max() > 2 * self.dimension * self.tolerance
        return self.nodes(np.unique(vertices[errors.argmax()])) if is_open else ""


class NodeIndex:
    """A `NodeIndex` finds nodes by their tags, which may have gaps of any size."""

    def __init__(self, tags: Indices) -> None:
        self._order = tags.argsort()
        self._tags = tags[self._order]
        if len(repeated := self._tags[1:][np.diff(self._tags) == 0]):
            raise damaged(f"it lists node {repeated[0]} twice")

    def find(self, tags: Indices) -> Indices:
        """Return the position of each of these tags, or -1 for a tag that is absent."""
        if not len(self._tags):
            return np.full_like(tags, -1)
        places = self._tags.searchsorted(tags).clip(max=len(self._tags) - 1)
        return np.where(self._tags[places] == tags, self._order[places], -1)


def triangulate(records: Records) -> Triangulation:
    """Return the mesh that the elements of the highest dimension form, or raise a `Refusal`.

    Repeated cells are dropped, and so are nodes that are in no cell, such as the centre of an arc.
    """
    tags, index = records.node_tags, NodeIndex(records.node_tags)
    batches = _batches(records.elements, index)
    dimension = max((batch.kind.shape.dimension for batch in batches), default=0)
    if not dimension:
        raise Refusal("has no cells", ": mesh it with gmsh -2 or gmsh -3")
    solids = [batch for batch in batches if batch.kind.shape.dimension == dimension]
    sides = [batch for batch in batches if batch.kind.shape.dimension == dimension - 1]
    in_cells = np.flatnonzero(np.bincount(np.concatenate([b.nodes.ravel() for b in solids])))
    axes = _own_axes(records.points[in_cells], tags[in_cells], dimension)
    points = records.points[:, axes]

    pairs = index.find(np.concatenate([np.empty((0, 2), int), *(x.pairs for x in records.links)]))
    classes = classes_of(pairs[(pairs >= 0).all(axis=1)], len(points))
    pieces, ranks = split_cells(solids, points, classes)
    listed, regions, all_points = _simplices(pieces, points, tags)
    tags = np.r_[tags, tags.max() + 1 + np.arange(len(all_points) - len(points))]

    firsts, cell_of = distinct(np.sort(listed))
    used = np.flatnonzero(np.bincount(listed.ravel()))
    vertex_of = np.full(len(tags), -1)
    vertex_of[used] = np.arange(len(used))
    facets = _facets(sides, ranks)
    mesh = Triangulation(
        all_points[used],
        axes,
        tags[used],
        vertex_of[listed[firsts]],
        {tag: np.unique(cell_of[members]) for tag, members in regions.items()},
        {tag: vertex_of[rows] for tag, rows in facets.items()},
    )
    faces = np.concatenate([batch.quadrilateral_faces() for batch in solids])
    all_facets = _checked_facets(mesh, vertex_of[faces])
    grouped = np.concatenate([np.empty((0, dimension), np.int64), *facets.values()])
    if len(astray := grouped[~are_among(vertex_of[grouped], all_facets)]):
        raise Refusal(
            f"has a group with {('a point', 'an edge', 'a face')[dimension - 1]} that borders no "
            f"saved cell, at {named_nodes(tags[astray[0]])}",
            ": put every region into a physical group, and join the parts with Coherence",
        )
    if (order := _order(solids, points, tags, in_cells)) > 1:
        bulges = np.concatenate([each.bulges(points, order) for each in pieces])
        bulges[np.abs(bulges) < LAST_DIGITS * np.abs(mesh.points).max()] = 0
        mesh = replace(mesh, order=order, bulges=bulges[firsts])
    if gap := mesh.gap():
        raise damaged(f"neighbouring cells have different nodes between the {gap}")
    return mesh


def _batches(elements: list[Elements], index: NodeIndex) -> list[Batch]:
    """Return the elements by their kinds. Elements with the same corners count as one."""
    batches = []
    for kind in dict.fromkeys(block.kind for block in elements if len(block.nodes)):
        blocks = [block for block in elements if block.kind == kind and len(block.nodes)]
        tags = np.concatenate([block.nodes for block in blocks])
        nodes = index.find(tags)
        if (nodes < 0).any():
            raise damaged(f"an element has node {tags[nodes < 0][0]}, which is not among the nodes")
        firsts, which = distinct(np.sort(nodes[:, : len(kind.shape.corners)]))
        members = np.split(which, np.cumsum([len(block.nodes) for block in blocks])[:-1])
        groups = [dict.fromkeys(b.groups, own) for b, own in zip(blocks, members, strict=True)]
        batches.append(Batch(kind, nodes[firsts], _merged(groups)))
    if (tag := max((tag for batch in batches for tag in batch.groups), default=0)) > _LARGEST_TAG:
        raise Refusal(f"has a group with the number {tag}: the largest allowed is {_LARGEST_TAG}")
    return batches


def _merged(parts: list[dict[int, Indices]]) -> dict[int, Indices]:
    """Return the members that each group has in all the `parts` together."""
    groups: dict[int, list[Indices]] = {}
    for part in parts:
        for tag, members in part.items():
            groups.setdefault(tag, []).append(members)
    return {tag: np.concatenate(groups[tag]) for tag in sorted(groups)}


def _own_axes(points: Reals, tags: Indices, dimension: int) -> Indices:
    """Return the `dimension` axes along which the points vary, and refuse points that need more."""
    if len(bad := np.flatnonzero(~(np.abs(points) < _LARGEST_COORDINATE).all(axis=1))):
        raise damaged(
            f"node {tags[bad[0]]} is at {tuple(points[bad[0]].tolist())}, "
            f"and coordinates must be finite and below {_LARGEST_COORDINATE:g}"
        )
    # The mean tells the mesh's plane even if a single node is far from it.
    offsets = np.abs(points - np.median(points, axis=0))
    axes, others = np.split(np.argsort(-offsets.mean(axis=0), kind="stable"), [dimension])
    extent = np.ptp(points, axis=0)
    if (extent[others] > _OUT_OF_PLANE * extent.max()).any():
        has, place, group, what = (
            ("curves", "axis", "Surface", "beams"),
            ("surfaces", "plane", "Volume", "shells"),
        )[dimension - 1]
        raise Refusal(
            f"has only {has}, and they are not parallel to a coordinate {place}, as at node "
            f"{tags[offsets[:, others].max(axis=1).argmax()]}. The library has no {what}, and "
            "needs cells that fill the body",
            f". Gmsh saves only physical groups: add a Physical {group}, "
            f"and mesh with gmsh -{dimension + 1}",
        )
    return np.sort(axes)


def _simplices(
    pieces: list[Pieces], points: Reals, tags: Indices
) -> tuple[Indices, dict[int, Indices], Reals]:
    """Return the vertices of all `pieces`, those of each group, and `points` with new centres."""
    cells, regions, count = [], [], 0
    for each in pieces:
        batch, corners = each.batch, each.batch.corners
        if len(left := each.unsplit):
            raise Refusal(
                f"has a {batch.kind.shape.name} that is flat, or so twisted that it cannot be "
                f"split into simplices, with the {named_nodes(tags[left[0]])}"
            )
        centred = np.unique(each.owners[each.local[:, 0] == corners.shape[1]])
        vertices = np.c_[corners, len(points) + centred.searchsorted(np.arange(len(corners)))]
        centres = batch.kind.weights(each.reference[-1:])[0] @ points[batch.nodes[centred]]
        points = np.vstack([points, centres])
        cells.append(vertices[each.owners[:, None], each.local])
        inside = {tag: np.isin(each.owners, members) for tag, members in batch.groups.items()}
        regions.append({tag: count + np.flatnonzero(mask) for tag, mask in inside.items()})
        count += len(each.owners)
    return np.concatenate(cells), _merged(regions), points


def _facets(batches: list[Batch], ranks: Indices) -> dict[int, Indices]:
    """Return the vertices of the simplices in each group of facets."""
    parts = []
    for batch in batches:
        for tag, members in batch.groups.items():
            corners = batch.corners[np.unique(members)]
            rows = np.take_along_axis(corners[:, None], cut(corners, ranks), axis=2)
            parts.append(
                {tag: rows[:, 0] if batch.kind.shape.is_simplex else rows[are_proper(rows)]}
            )
    return _merged(parts)


def _checked_facets(mesh: Triangulation, faces: Indices) -> Indices:
    """Return the vertices of the facets, and refuse cells that are flat or do not fit together.

    A wrong node or coordinate mostly shows as a flat cell or as an overlap. `faces` are the
    quadrilateral faces of the file's cells.
    """
    facets = Facets.of(mesh.cells, mesh.points)
    if len(flat := mesh.cells[facets.sides[:: mesh.dimension + 1] == 0]):
        measure = ("length", "area", "volume")[mesh.dimension - 1]
        raise Refusal(f"has a cell of no {measure}, with the {mesh.nodes(flat[0])}")
    if len(overlaps := facets.overlaps()):
        raise Refusal(
            f"has cells that overlap, at {mesh.nodes(overlaps[0])}: "
            "a node is misplaced, or a region is meshed twice"
        )
    if len(faces := faces[are_proper(faces)]):
        halves = faces[:, [[0, 1, 2], [0, 1, 3]]].reshape(-1, 3)  # One lies on each diagonal.
        is_crossed = are_among(halves, facets.vertices).reshape(-1, 2).all(axis=1)
        if is_crossed.any():
            raise Refusal(
                f"has a quadrilateral face that borders triangles, at "
                f"{mesh.nodes(faces[is_crossed][0])}: such cells must be connected by pyramids"
            )
    return facets.vertices


def _order(batches: list[Batch], points: Reals, tags: Indices, in_cells: Indices) -> int:
    """Return the order of the cells, or 1 if they are straight up to the rounding of the file."""
    orders = sorted({batch.kind.order for batch in batches} - {1})
    if not orders:
        return 1
    rounding = _rounding(points[in_cells])

    def is_straight(batch: Batch) -> bool:
        x = points[batch.nodes]
        straight = batch.kind.shape.corner_weights(batch.kind.nodes) @ points[batch.corners]
        sizes = np.ptp(x, axis=1).max(axis=1)
        allowed = np.minimum(rounding, _SLIGHTEST_BULGE * sizes)
        return bool((np.abs(x - straight).max(axis=(1, 2)) <= allowed).all())

    if all(map(is_straight, batches)):
        return 1
    if len(orders) > 1:
        raise Refusal(f"has curved cells of the orders {orders[0]} and {orders[1]}: use only one")
    for batch in batches:
        if len(collapsed := batch.corners[~are_proper(batch.corners)]):
            raise Refusal(
                f"is curved, and has a {batch.kind.shape.name} with a repeated corner, at "
                f"{named_nodes(tags[collapsed[0]])}: save that cell as the shape that it has"
            )
    return orders[0]


def _rounding(points: Reals) -> float:
    """Return how far two coordinates may have moved apart when the file was written.

    A file may hold single precision, or text with only a few significant digits. We assume at
    least five, since shorter numbers are more likely exact.
    """
    values = np.abs(points[points != 0])
    leading = 10 ** np.floor(np.log10(values))
    for decimals in range(4, 9):
        scaled = values / leading * 10**decimals
        if np.abs(scaled - np.rint(scaled)).max() < 1e-5:
            return float(1.5 * leading.max() / 10**decimals)
    single = np.finfo(np.float32)
    is_single = values.max() < single.max and (values.astype(np.float32) == values).all()
    return float(values.max() * (2 * float(single.eps) if is_single else GEOMETRY))
