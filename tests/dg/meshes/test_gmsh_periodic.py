"""Periodic links give a periodic mesh, or are refused with the cause."""

import json
import sys
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from helpers import DATA, mpiexec, succeed

from paper_repro import Problem, Result, by_region, minimise, power_density, read_mesh
from paper_repro.dg.fem.spaces import is_periodic
from paper_repro.dg.meshes.names import FACETS, names_of, why_absent

IN_X = ["text_2.2", "binary_2.2", "text_4.0", "text_4.1", "binary_4.1", "partitioned"]
SHIFT = "Affine 1 0 0 1 0 1 0 0 0 0 1 0 0 0 0 1"


def mesh_of(name, **options):
    return read_mesh(DATA / "gmsh" / f"periodic_{name}.msh", **options)


def across_layers(mesh, k=None):
    """Its energy is the harmonic mean of k, 1.5, and without the links 0."""
    k = by_region(mesh, {"hard": 3, "soft": 1}) if k is None else k
    mean = fd.Constant(np.eye(mesh.geometric_dimension)[0])
    return minimise(Problem(mesh, lambda F: k * fd.inner(F + mean, F + mean), 2, shape=()))


def boundary(mesh):
    return fd.assemble(1 * fd.ds(domain=mesh))


def mismatch(mesh):
    """Zero if the two cells at each facet agree on its points, up to whole periods."""
    x = fd.SpatialCoordinate(mesh)
    return fd.assemble(sum(fd.sin(fd.pi * fd.jump(part)) ** 2 for part in x) * fd.dS(degree=2))


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("name", "sides"),
    [
        *((name, ["floor", "roof"]) for name in IN_X),
        ("square_xy", []),
        ("cube_x", ["floor", "roof", "front", "back"]),
        ("cube_xy", ["floor", "roof"]),
        ("cube_xyz", []),
    ],
)
def test_linked_sides_are_joined(name, sides):
    mesh = mesh_of(name)
    assert is_periodic(mesh)
    assert list(names_of(mesh, FACETS)) == sides
    assert (boundary(mesh), mismatch(mesh)) == pytest.approx((len(sides), 0))
    for (tag,) in names_of(mesh, FACETS).values():
        assert fd.assemble(1 * fd.ds(tag, domain=mesh)) == pytest.approx(1)
    assert across_layers(mesh).energy == pytest.approx(1.5)


def test_the_remaining_markers_carry_data():
    mesh = mesh_of("text_4.1")
    problem = Problem(mesh, power_density(2), 2, {"floor": 0, "roof": 2})
    assert minimise(problem).energy == pytest.approx(4)
    with pytest.raises(ValueError, match="unknown boundary marker 'left'"):
        Problem(mesh, power_density(2), 2, {"left": 0})
    assert all("periodic=False" in why_absent(mesh, FACETS, side) for side in ("left", 2))


def test_links_can_be_ignored():
    mesh = mesh_of("text_4.1", periodic=False)
    assert not is_periodic(mesh)
    problem = Problem(mesh, power_density(2), 2, {"left": 0, "right": 2})
    assert minimise(problem).energy == pytest.approx(4)
    with pytest.raises(TypeError, match="True or False"):
        mesh_of("text_4.1", periodic="no")
    with pytest.raises(TypeError, match="communicator"):
        read_mesh("part.msh", False)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["text_4.1", "cube_xy"])
def test_refinement_and_a_checkpoint(name, tmp_path):
    fine = fd.MeshHierarchy(mesh_of(name), 1)[-1]
    across_layers(fine).save(tmp_path / "u.h5")
    mesh = Result.load(tmp_path / "u.h5").u.function_space().mesh()
    assert list(names_of(mesh, FACETS)) == ["floor", "roof"]
    assert "periodic=False" in why_absent(mesh, FACETS, "left")
    assert (boundary(mesh), mismatch(mesh)) == pytest.approx((2, 0))
    assert across_layers(mesh).energy == pytest.approx(1.5)


@pytest.mark.slow
def test_two_ranks(tmp_path):
    program = f"""
import json, sys
sys.path.append({str(Path(__file__).parent)!r})
from test_gmsh_periodic import *
found = []
for name in ("binary_4.1", "cube_xy"):
    mesh = mesh_of(name)
    across_layers(mesh).save({str(tmp_path / "u.h5")!r})
    loaded = Result.load({str(tmp_path / "u.h5")!r}).u.function_space().mesh()
    for each in (mesh, loaded):
        floor = fd.assemble(1 * fd.ds(names_of(each, FACETS)["floor"][0], domain=each))
        found.append([boundary(each), floor, mismatch(each), across_layers(each).energy])
for name in ("sector", "absent"):
    with pytest.raises((ValueError, FileNotFoundError)):
        mesh_of(name, periodic=True)
with pytest.warns(UserWarning, match="rotate"):
    mesh_of("sector")
if fd.COMM_WORLD.allreduce(1) == 2 and fd.COMM_WORLD.rank == 0:
    print(json.dumps(found))
"""
    done = succeed(*mpiexec(2), sys.executable, "-c", program, timeout=300)
    assert json.loads(done.stdout.splitlines()[-1]) == 4 * [pytest.approx([2, 1, 0, 1.5])]
    on_one_rank = Result.load(tmp_path / "u.h5").u.function_space().mesh()
    assert (boundary(on_one_rank), mismatch(on_one_rank)) == pytest.approx((2, 0))


def written(folder, points, elements, links):
    """In format 2.2. An element is its group and its nodes, and a link its lines of text."""
    kinds = {1: 15, 2: 1, 3: 2}
    sections = {
        "Nodes": [f"{tag} {x} {y} 0" for tag, (x, y) in enumerate(points, 1)],
        "Elements": [
            f"{number} {kinds[len(nodes)]} 1 {group} {' '.join(map(str, nodes))}"
            for number, (group, *nodes) in enumerate(elements, 1)
        ],
        "Periodic": links,
    }
    text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    for title, rows in sections.items():
        text += "\n".join([f"${title}", str(len(rows)), *rows, f"$End{title}\n"])
    (folder / "own.msh").write_text(text)
    return folder / "own.msh"


def link(pairs, dimension=1, affine=""):
    return f"{dimension} 2 4\n{affine}\n{len(pairs)}\n" + "\n".join(f"{a} {b}" for a, b in pairs)


def square(folder, links, moved=(), more=(), shear=0):
    """Of 4 × 4 squares, with its nodes numbered row by row."""
    points = {1 + i + 5 * j: (i / 4 + shear * j / 4, j / 4) for j in range(5) for i in range(5)}
    corners = [1 + i + 5 * j for j in range(4) for i in range(4)]
    cells = [(1, a, *rest) for a in corners for rest in ((a + 1, a + 6), (a + 6, a + 5))]
    return written(folder, (points | dict(moved)).values(), [*cells, *more], links)


SIDES = [(5 * j + 5, 5 * j + 1) for j in range(5)]
ENDS = [(21 + i, 1 + i) for i in range(5)]


@pytest.mark.parametrize(
    "links",
    [
        pytest.param([link(SIDES)], id="no matrix"),
        pytest.param([link(SIDES), link([pair[::-1] for pair in SIDES])], id="both ways"),
        pytest.param([link(SIDES[1:4]), link(SIDES[:1], 0), link(SIDES[4:], 0)], id="ends apart"),
        pytest.param([link(SIDES), link([(77, 78)], 0)], id="parts that are not saved"),
    ],
)
def test_links_as_other_programs_write_them(links, tmp_path):
    mesh = read_mesh(square(tmp_path, links, moved={15: (1, 0.5000004)}))
    k = fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.5, 3, 1)
    k = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(k)
    assert across_layers(mesh, k).energy == pytest.approx(1.5, rel=1e-5)


def test_periods_need_not_follow_the_axes(tmp_path):
    mesh = read_mesh(square(tmp_path, [link(SIDES), link(ENDS)], shear=1))
    assert (mesh.num_vertices(), boundary(mesh), mismatch(mesh)) == pytest.approx((16, 0, 0))


def test_an_interval(tmp_path):
    cells = [(1, 1, 2), (1, 3, 2), (2, 3, 4), (2, 4, 5)]
    points = [(i / 4, 0) for i in range(5)]
    mesh = read_mesh(written(tmp_path, points, [*cells, (1, 1), (2, 3)], [link([(5, 1)], 0)]))
    assert across_layers(mesh, by_region(mesh, {1: 3, 2: 1})).energy == pytest.approx(1.5)
    assert fd.assemble(fd.SpatialCoordinate(mesh)[0]("+") * fd.dS(2)) == pytest.approx(0.5)


def test_a_group_keeps_the_rest_of_a_side_a_boundary(tmp_path):
    mesh = read_mesh(square(tmp_path, [link(SIDES[:4])], more=[(9, 20, 25), (9, 16, 21)]))
    assert (boundary(mesh), fd.assemble(1 * fd.ds(9, domain=mesh))) == pytest.approx((2.5, 0.5))


def test_a_group_that_loses_some_facets_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="group 9 loses.*periodic=False"):
        mesh = read_mesh(square(tmp_path, [link(SIDES)], more=[(9, 1, 2), (9, 1, 6)]))
    assert fd.assemble(1 * fd.ds(9, domain=mesh)) == pytest.approx(0.25)


@pytest.mark.parametrize(("name", "cause"), [("sector", "rotate"), ("coarse", "too coarse")])
@pytest.mark.filterwarnings("error::UserWarning")
def test_files_from_gmsh_that_cannot_be_joined(name, cause):
    with pytest.raises(ValueError, match=f"{cause}.*periodic=False"):
        mesh_of(name, periodic=True)
    with pytest.warns(UserWarning, match=f"no sides are joined.*{cause}.*periodic=False"):
        warned = mesh_of(name)
    apart = mesh_of(name, periodic=False)
    assert not is_periodic(apart)
    assert np.array_equal(warned.coordinates.dat.data_ro, apart.coordinates.dat.data_ro)


def test_links_can_be_required():
    assert is_periodic(mesh_of("text_4.1", periodic=True))
    with pytest.raises(ValueError, match="no periodic links"):
        read_mesh(DATA / "gmsh" / "text_4.1.msh", periodic=True)


@pytest.mark.parametrize(
    ("links", "cause"),
    [
        ([link([(1 + i, 1 + 5 * i) for i in range(5)])], "rotate, mirror"),
        ([link([(5 * j + 5, 21 - 5 * j) for j in range(5)])], "rotate, mirror"),
        ([link(SIDES, affine=SHIFT.replace("Affine 1", "Affine -1"))], "rotate, mirror"),
        ([link(SIDES[::2])], "nodes 5, 1 are paired, but none of the facets"),
        ([link(SIDES[:1], 0)], "nodes 5, 1 are paired, but none of the facets"),
        ([link(SIDES[:2] + SIDES[3:])], "linked only in part"),
        ([link(SIDES[:4])], "linked only in part"),
        ([link([(a + 90, b) for a, b in SIDES])], "node 95, which is in no saved cell"),
        ([link([(a - 1, b) for a, b in SIDES])], "opposite sides of the boundary"),
        ([link(SIDES, 2)], "between regions"),
        ([link([(1, 1), (6, 6)])], "at one place"),
        ([link([])], "pair no nodes"),
    ],
)
def test_links_that_cannot_be_joined(links, cause, tmp_path):
    path = square(tmp_path, links)
    with pytest.raises(ValueError, match=f"{cause}.*periodic=False"):
        read_mesh(path, periodic=True)
    with pytest.warns(UserWarning, match=cause):
        assert boundary(read_mesh(path)) == pytest.approx(4)


@pytest.mark.parametrize(
    ("links", "moved", "cause"),
    [
        ([link(SIDES, affine=SHIFT.replace("Affine 1", "Affine nan"))], {}, "not finite"),
        ([link(SIDES)], {15: (1, 0.51)}, "do not match: nodes 15, 11 are off by 0.01"),
        ([link(SIDES, affine=SHIFT)], {15: (1, 0.51)}, "do not match: nodes 15, 11"),
        ([link([*SIDES[:4], (99, 21)])], {}, "node 99, which is in no saved cell"),
    ],
)
def test_faulty_links_are_refused(links, moved, cause, tmp_path):
    path = square(tmp_path, links, moved)
    with pytest.raises(ValueError, match=f"{cause}.*periodic=False"):
        read_mesh(path)
    assert boundary(read_mesh(path, periodic=False)) == pytest.approx(4)


def test_a_side_with_one_node_more(tmp_path):
    path = square(tmp_path, [link(SIDES)], moved={26: (1, 0.375)}, more=[(1, 9, 26, 15)])
    path.write_text(path.read_text().replace(" 9 10 15\n", " 9 10 26\n"))
    with pytest.raises(ValueError, match=r"do not match.*nodes 6, 11 has no partner"):
        read_mesh(path, periodic=True)
