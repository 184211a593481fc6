"""Curved cells, and cells that are split into simplices."""

import json
import sys
from itertools import product
from pathlib import Path

import firedrake as fd
import meshio
import numpy as np
import pytest
from helpers import DATA, mpiexec, succeed

from paper_repro import (
    Method,
    Problem,
    Result,
    by_region,
    measure,
    minimise,
    power_density,
    read_mesh,
)
from paper_repro.dg.fem.spaces import corners_of, geometry_degree, is_periodic
from paper_repro.dg.meshes.elements import HEXAHEDRON, PRISM, QUADRILATERAL, TRIANGLE, Kind


def curved(name):
    return read_mesh(DATA / "gmsh" / "curved" / f"{name}.msh")


def sizes(mesh, *groups):
    return [fd.assemble(1 * measure(mesh, group)(degree=8)) for group in groups]


def boundary(mesh):
    return fd.assemble(1 * fd.ds(domain=mesh))


def written(folder, points, *elements, digits=17):
    """A file in format 2.2. An element is Gmsh's type and then its nodes, counted from 0."""
    nodes = [
        [k, *(f"{x:.{digits}g}" for x in [*point, 0, 0][:3])] for k, point in enumerate(points)
    ]
    rows = [[k, kind, 1, 1, *own] for k, (kind, *own) in enumerate(elements)]
    text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    for title, lines in (("Nodes", nodes), ("Elements", rows)):
        body = "".join(" ".join(map(str, line)) + "\n" for line in lines)
        text += f"${title}\n{len(lines)}\n{body}$End{title}\n"
    (folder / "own.msh").write_text(text)
    return folder / "own.msh"


@pytest.mark.parametrize(
    "name", ["second_order", "quadrilaterals", "serendipity", "mixed", "mixed_second_order"]
)
def test_straight_cells_of_any_kind_give_a_straight_mesh(name):
    mesh = read_mesh(DATA / "gmsh" / f"{name}.msh")
    assert geometry_degree(mesh) == 1
    assert sizes(mesh, "soft", "hard", "walls", "seam") == pytest.approx([1, 1, 3, 1])


@pytest.mark.parametrize(("name", "order", "error"), [("2_incomplete", 2, 1e-4), ("4", 4, 1e-7)])
def test_a_ring_in_the_xz_plane(name, order, error):
    mesh = curved(f"ring_{name}")
    assert geometry_degree(mesh) == order
    found = sizes(mesh, "inner", "seam", "outer", "quadrilaterals", "triangles")
    assert found == pytest.approx(np.pi / 4 * np.array([2, 4, 6, 3, 5]), rel=error)


@pytest.mark.parametrize(("name", "order"), [("2_incomplete", 2), ("3", 3)])
def test_hexahedra_prisms_and_pyramids(name, order):
    mesh = curved(f"elbow_{name}")
    assert geometry_degree(mesh) == order
    found = sizes(mesh, "hexahedra", "prisms", "cube", "floor", "end", "lid")
    assert found == pytest.approx([3 * np.pi / 8, 5 * np.pi / 8, 1, np.pi, 2, 1], rel=1e-4)
    assert boundary(mesh) == pytest.approx(3 * np.pi + 8, rel=1e-4)  # So no face is left open.


@pytest.mark.slow
def test_an_affine_field_through_the_groups_of_a_curved_mesh():
    mesh = curved("ring_2_incomplete")
    slope = fd.Constant([0.3, -0.7])
    exact, flux = fd.dot(slope, fd.SpatialCoordinate(mesh)), fd.dot(slope, fd.FacetNormal(mesh))
    traction = {"outer": flux, "cuts": flux}
    problem = Problem(mesh, power_density(2, 0.5), 2, {"inner": exact}, traction=traction)
    assert fd.errornorm(exact, minimise(problem, Method(degree=2)).u) < 1e-10


def across_the_cell(mesh):
    k, mean = by_region(mesh, {"matrix": 1, "inclusion": 3}), fd.Constant([1, 0])
    problem = Problem(mesh, lambda F: k * fd.inner(F + mean, F + mean), 2, shape=())
    return minimise(problem, Method(degree=2))


def summary(mesh):
    return [geometry_degree(mesh), boundary(mesh), *sizes(mesh, "inclusion", "matrix")]


CELL = pytest.approx([2, 0, np.pi / 16, 1 - np.pi / 16], rel=1e-3)
# Rayleigh's conductivity of a square array of discs, whose next term is below 1e-4 here.
RAYLEIGH = pytest.approx(1 + 2 * (np.pi / 16) / (2 - np.pi / 16), rel=1e-3)


@pytest.mark.slow
def test_a_periodic_cell_with_a_round_inclusion(tmp_path):
    result = across_the_cell(curved("cell"))
    assert result.energy == RAYLEIGH
    result.save(tmp_path / "u.h5")
    loaded = Result.load(tmp_path / "u.h5").u.function_space().mesh()
    assert is_periodic(loaded)
    assert summary(loaded) == CELL


@pytest.mark.slow
def test_curved_cells_on_two_ranks(tmp_path):
    program = f"""
import json, sys
sys.path.append({str(Path(__file__).parent)!r})
from test_cells import *
cell, ring, path = curved("cell"), curved("ring_4"), {str(tmp_path / "u.h5")!r}
problem = Problem(ring, power_density(2), 2, {{"inner": 0, "outer": 1}})
minimise(problem, Method(degree=4)).save(path)
loaded = Result.load(path)
arcs = sizes(loaded.u.function_space().mesh(), "inner", "seam")
found = [summary(cell), across_the_cell(cell).energy, [loaded.energy, *arcs]]
if fd.COMM_WORLD.rank == 0:
    print(json.dumps(found))
"""
    done = succeed(*mpiexec(2), sys.executable, "-c", program, timeout=600)
    ring = pytest.approx([np.pi / 2 / np.log(3), np.pi / 2, np.pi], rel=1e-5)
    assert json.loads(done.stdout.splitlines()[-1]) == [CELL, RAYLEIGH, ring]


def test_periodic_sides_that_are_curved_differently(tmp_path):
    cell = meshio.read(DATA / "gmsh" / "curved" / "cell.msh")
    middles = cell.cells_dict["triangle6"][:, 3:].ravel()
    node = cell.points[middles[cell.points[middles, 0] == 1][0]]
    whole = (DATA / "gmsh" / "curved" / "cell.msh").read_bytes()
    moved = whole.replace(node.tobytes(), (node + np.array([0.01, 0, 0])).tobytes())
    (tmp_path / "moved.msh").write_bytes(moved)
    with pytest.raises(ValueError, match="curved differently"):
        read_mesh(tmp_path / "moved.msh", periodic=True)


@pytest.mark.parametrize(("digits", "bulge", "order"), [(17, 0, 1), (6, 0, 1), (17, 1e-6, 2)])
def test_rounding_is_no_curvature(digits, bulge, order, tmp_path):
    points = Kind(TRIANGLE, 2).nodes @ [[np.pi, 1 / 3], [0.1, np.e]] + 1 / 7
    points[4] += bulge
    mesh = read_mesh(written(tmp_path, points, (9, *range(6)), digits=digits))
    assert geometry_degree(mesh) == order


@pytest.mark.parametrize(
    ("axes", "kind"), [((0,), 1), ((1,), 1), ((2,), 1), ((0, 2), 2), ((1, 2), 2)]
)
def test_the_coordinates_that_vary_keep_their_order(axes, kind, tmp_path):
    own = np.array([[1, 2], [3, 2], [1, 7]])[: kind + 1, :kind]
    points = np.full((kind + 1, 3), 5)
    points[:, axes] = own
    mesh = read_mesh(written(tmp_path, points, (kind, *range(kind + 1))))
    assert sorted(corners_of(mesh)[0].tolist()) == sorted(own.tolist())


ARROW = np.array([[0, 0], [2, 1], [0, 2], [1, 1]])


@pytest.mark.parametrize("first", range(4))
def test_cells_that_are_not_convex(first, tmp_path):
    flat = np.roll(ARROW, first, axis=0)
    solid = [[*point, z] for z in (0, 3) for point in flat]
    for points, kind, volume in ((flat, 3, 1), (solid, 5, 3)):
        mesh = read_mesh(written(tmp_path, points, (kind, *range(len(points)))))
        assert sizes(mesh, 1) == pytest.approx([volume])


def bricks(folder, n, place, periodic=False):
    """A block of n hexahedra, whose nodes are numbered at random and moved by `place`."""
    number = np.random.default_rng(0).permutation(np.prod(np.add(n, 1))).reshape(np.add(n, 1))
    points = np.empty((number.size, 3))
    points[number.ravel()] = place(np.indices(number.shape).reshape(3, -1).T.astype(float))
    origins = product(*map(range, n))
    cells = [(5, *number[tuple((HEXAHEDRON.corners + origin).T)]) for origin in origins]
    path = written(folder, points, *cells)
    if periodic:
        sides = [np.c_[number.take(-1, k).ravel(), number.take(0, k).ravel()] for k in range(3)]
        links = [f"2 1 1\n{len(pairs)}\n{' '.join(map(str, pairs.ravel()))}\n" for pairs in sides]
        path.write_text(f"{path.read_text()}$Periodic\n3\n{''.join(links)}$EndPeriodic\n")
    return read_mesh(path)


def test_periodic_sides_of_hexahedra_are_cut_alike(tmp_path):
    mesh = bricks(tmp_path, (3, 3, 3), lambda x: x + 0.2 * np.sin(2 * np.pi / 3 * x[:, ::-1]), True)
    assert (is_periodic(mesh), boundary(mesh), *sizes(mesh, 1)) == pytest.approx((True, 0, 27))


def test_distorted_hexahedra_match_across_their_faces(tmp_path):
    def shaken(x):
        return x + np.random.default_rng(1).uniform(-0.33, 0.33, x.shape) * (x % 6 > 0)

    mesh = bricks(tmp_path, (6, 6, 6), shaken)
    assert mesh.num_vertices() > 7**3  # Some cells need a vertex at their centre.
    assert (*sizes(mesh, 1), boundary(mesh)) == pytest.approx((216, 216))


def test_a_thin_layer_whose_faces_are_warped_by_more_than_its_thickness(tmp_path):
    def saddle(x):
        return np.c_[x[:, :2], 0.01 * x[:, 2] + 0.1 * x[:, 0] * x[:, 1]]

    assert sizes(bricks(tmp_path, (6, 6, 1), saddle), 1) == pytest.approx([0.36])


def test_a_prism_that_is_written_as_a_hexahedron(tmp_path):
    mesh = read_mesh(written(tmp_path, PRISM.corners, (5, 0, 1, 2, 2, 3, 4, 5, 5)))
    assert (mesh.num_cells(), *sizes(mesh, 1)) == pytest.approx((3, 0.5))


SQUARE = Kind(QUADRILATERAL, 2).nodes
BENT = [*SQUARE, (0.6, 0.45)]


@pytest.mark.parametrize(
    ("points", "elements", "cause"),
    [
        (SQUARE, [(3, 0, 1, 3, 2)], "quadrilateral that is flat, or so twisted"),
        (BENT, [(9, 0, 1, 2, 4, 5, 8), (9, 0, 2, 3, 9, 6, 7)], "different nodes between.* 0, 2"),
        (BENT, [(16, 0, 1, 2, 2, 4, 5, 2, 9)], "curved, and has a quadrilateral with a repeated"),
        ([*SQUARE[:8], (0.5, 0.5, 0.1)], [(10, *range(9))], "only surfaces.*node 8.*no shells"),
        (
            [*HEXAHEDRON.corners, (0.5, 0.5, -1)],
            [(5, *range(8)), (4, 0, 1, 3, 8), (4, 1, 2, 3, 8)],
            "borders triangles.*pyramids",
        ),
    ],
)
def test_cells_that_do_not_fit_are_refused(points, elements, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        read_mesh(written(tmp_path, points, *elements))


def test_the_measure_of_a_group():
    mesh = read_mesh(DATA / "gmsh" / "text_4.1.msh")
    kinds = [measure(mesh, name).integral_type() for name in ("soft", "left", "seam")]
    assert kinds == ["cell", "exterior_facet", "interior_facet"]
    assert fd.assemble(1 * measure(mesh, 2, "ds")) == pytest.approx(2)
    for pair in (("left", "floor"), ("soft", "hard")):
        assert sizes(mesh, pair) == pytest.approx([sum(sizes(mesh, *pair))])
    assert sizes(mesh, "on_boundary") == pytest.approx([6])
    for arguments, cause in [
        ((("left", "walls"),), "overlap"),
        ((("left", "on_boundary"),), "overlap"),
        ((("hard", "depth"),), "overlap"),
        ((("left", "seam"),), "differ in kind"),
        ((2,), "needs kind='dx' or 'ds', not None"),
        (("seam", "ds"), "needs kind='dS', not 'ds'"),
        (("lift",), "unknown group 'lift'.*'soft'.*'left'"),
    ]:
        with pytest.raises(ValueError, match=cause):
            measure(mesh, *arguments)
