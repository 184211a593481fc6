"""This module joins the sides that a file's periodic links pair, or says why it cannot."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..fem.kinds import Reals
from .elements import Indices
from .records import Link, Refusal
from .simplices import Facets, are_among, classes_of, distinct
from .triangulation import MATCH_TOLERANCE, NodeIndex, Triangulation

OPT_OUT = "read_mesh(..., periodic=False) ignores the links"


class Unjoinable(Refusal):
    """This refusal means that the links may be as Gmsh wrote them, but give no periodic mesh."""


def join_sides(mesh: Triangulation, links: list[Link]) -> Triangulation:
    """Return `mesh` with its linked vertices `joined`, or `mesh` itself if no link concerns it.

    The joined facets, which form the seam, leave their groups, as on Firedrake's own periodic
    meshes. Sound links that give no periodic mesh raise `Unjoinable`, and damaged ones a `Refusal`.
    """
    tolerance = mesh.tolerance
    index = NodeIndex(mesh.node_tags)
    found = (_among_vertices(link, index) for link in links)
    if not (links := [link for link in found if link is not None]):
        return mesh
    periods = np.array([_period(mesh, link, tolerance) for link in links])
    pairs = np.concatenate([link.pairs for link in links])
    joined = classes_of(pairs, len(mesh.points))

    # Only cells with a linked vertex have an edge or a facet that changes.
    near = mesh.cells[np.isin(mesh.cells, pairs).any(axis=1)]
    _require_distinct_edges(mesh, near, joined, tolerance)
    apart, facets = Facets.of(mesh.cells, mesh.points), Facets.of(near, mesh.points, joined)
    if len(overlaps := facets.overlaps()):
        raise _unjoinable(
            f"that do not pair two opposite sides of the boundary, at {mesh.nodes(overlaps[0])}"
        )
    boundary = apart.vertices[apart.cell_counts() == 1]
    is_seam = are_among(facets.vertices, boundary) & (facets.cell_counts() == 2)
    seam = facets.vertices[is_seam][facets.numbers[is_seam].argsort()]
    _require_facets(mesh, seam, pairs)

    groups = {tag: rows[~are_among(rows, seam)] for tag, rows in mesh.facets.items()}
    # A group that avoids the seam shows that its facets are meant to stay a boundary.
    meant = [rows for tag, rows in groups.items() if len(rows) == len(mesh.facets[tag])]
    unexplained = boundary[~are_among(boundary, np.concatenate([seam, *meant]))]
    _require_no_gap(mesh, unexplained, links, periods, tolerance)
    mesh = replace(mesh, facets={t: rows for t, rows in groups.items() if len(rows)}, joined=joined)
    if gap := mesh.gap():
        raise _unjoinable(f"between sides that are curved differently, at {gap}")
    return mesh


def _unjoinable(cause: str) -> Unjoinable:
    return Unjoinable(f"has periodic links {cause}. If they only make meshes match, {OPT_OUT}")


def _faulty(cause: str) -> Refusal:
    return Refusal(f"has periodic links {cause}. Mesh it again; or {OPT_OUT}")


def _among_vertices(link: Link, index: NodeIndex) -> Link | None:
    """Return `link` with vertex numbers in place of node tags, or None if it pairs no vertices.

    Gmsh also writes the links of parts that it does not save.
    """
    pairs = index.find(link.pairs)
    is_absent = pairs < 0
    if len(halves := link.pairs[is_absent & ~is_absent[:, ::-1]]):
        error = _unjoinable if is_absent.all(axis=0).any() else _faulty
        raise error(f"to node {halves[0]}, which is in no saved cell")
    if not len(link.pairs):
        raise _unjoinable("that pair no nodes, as Gmsh writes them for transfinite surfaces")
    return None if is_absent.all() else replace(link, pairs=pairs[~is_absent[:, 0]])


def _period(mesh: Triangulation, link: Link, tolerance: float) -> Reals:
    """Return the translation from a link's sources to its images, and refuse any other map."""
    images, sources = mesh.points[link.pairs.T]
    period = np.median(images - sources, axis=0)
    errors = np.abs(images - sources - period).max(axis=1)
    where = mesh.nodes(link.pairs[errors.argmax()])
    if link.dimension >= mesh.dimension:
        raise _unjoinable(f"between regions and not between sides, at {where}")
    if link.affine is not None:
        if not np.isfinite(link.affine).all():
            raise _faulty(f"with a matrix that is not finite, at {where}")
        linear = link.affine[np.ix_(mesh.axes, mesh.axes)]
        turns = np.abs(linear - np.eye(mesh.dimension)).max() > MATCH_TOLERANCE
    else:
        # Without a matrix, a side has turned if it is no translate, but has kept its distances.
        radii = [np.linalg.norm(side - side.mean(axis=0), axis=1) for side in (images, sources)]
        turns = errors.max() > tolerance >= np.abs(radii[0] - radii[1]).max()
    if turns:
        raise _unjoinable(
            f"that rotate, mirror or scale a side, at {where}: "
            "only translations are joined, since a vector unknown would have to turn too"
        )
    if errors.max() > tolerance:
        raise _faulty(f"between sides that do not match: {where} are off by {errors.max():.2g}")
    if np.abs(period).max() <= tolerance:
        raise _unjoinable(f"between {where}, which lie at one place: merge them with Coherence")
    return period


def _require_distinct_edges(
    mesh: Triangulation, cells: Indices, joined: Indices, tolerance: float
) -> None:
    """Refuse a mesh so coarse that different edges have the same ends after joining.

    PETSc knows an edge by its ends, so edges with the same ends must be translates of each other.
    """
    edges = cells[:, list(combinations(range(mesh.dimension + 1), 2))].reshape(-1, 2)
    edges = np.take_along_axis(edges, joined[edges].argsort(), axis=1)
    ends, vectors = joined[edges], mesh.points[edges[:, 1]] - mesh.points[edges[:, 0]]
    firsts, which = distinct(ends)
    # Each end may be off by the tolerance once for each direction.
    differs = np.abs(vectors - vectors[firsts[which]]).max(axis=1) > 2 * mesh.dimension * tolerance
    if len(bad := edges[differs | (ends[:, 0] == ends[:, 1])]):
        raise _unjoinable(
            f"and is too coarse for them, at {mesh.nodes(bad[0])}: "
            "refine it until every path across a period has at least three edges"
        )


def _require_facets(mesh: Triangulation, seam: Indices, pairs: Indices) -> None:
    """Refuse paired vertices that no joined facets connect.

    Cells are coupled through facets, so a link between vertices alone would do nothing. The two
    copies of each facet follow each other in `seam`.
    """
    coupled = classes_of(np.c_[seam[::2].ravel(), seam[1::2].ravel()], len(mesh.points))
    if len(loose := pairs[coupled[pairs[:, 0]] != coupled[pairs[:, 1]]]):
        raise _unjoinable(
            f"between sides that do not match: {mesh.nodes(loose[0])} are paired, "
            "but none of the facets at them"
        )


def _require_no_gap(
    mesh: Triangulation, facets: Indices, links: list[Link], periods: Reals, tolerance: float
) -> None:
    """Refuse boundary `facets` that lie within a linked side, or one period from another.

    Such a facet has been left without a partner, and would act as a crack.
    """
    if not len(facets):
        return
    in_gap: NDArray[np.bool_] = np.zeros(len(facets), bool)
    for link in links:
        for side in link.pairs.T if link.dimension == mesh.dimension - 1 else ():
            in_gap |= np.isin(facets, side).all(axis=1)
    centres = mesh.points[facets].mean(axis=1)
    tree = KDTree(centres)
    for period in periods[distinct(np.rint(periods / tolerance).astype(np.int64))[0]]:
        in_gap |= np.isfinite(tree.query(centres + period, distance_upper_bound=2 * tolerance)[0])
    if in_gap.any():
        raise _unjoinable(
            f"between sides that do not match, or are linked only in part: the facet at "
            f"{mesh.nodes(facets[in_gap][0])} has no partner. Link it, or keep it a boundary "
            "by a physical group that has no linked facet"
        )
