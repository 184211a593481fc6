"""Gmsh files as people save them: names, overlapping groups, and cells that we cannot use."""

import struct

import firedrake as fd
import numpy as np
import pytest
from helpers import DATA

from paper_repro import Problem, Result, by_region, minimise, power_density, reaction, read_mesh
from paper_repro.dg.meshes.names import FACETS, why_absent

FORMATS = ["text_2.2", "binary_2.2", "text_4.1", "binary_4.1"]
OTHER_WAYS = [
    *(f"{option}_{name}" for option in ("parametric", "partitioned") for name in FORMATS),
    *("text_4.0", "save_all_4.1", "partition_groups_4.1"),
]
RIGHT = "right: pulled/pushed"


def mesh_of(name):
    return read_mesh(DATA / "gmsh" / f"{name}.msh")


def in_series(mesh, **more):
    stiffness = by_region(mesh, {"soft": 1, "hard": 3})
    return Problem(mesh, power_density(2, stiffness), 2, {"left": 0, RIGHT: 1}, **more)


def size_of(mesh, marker):
    """By the flux that a unit load there sends into a support."""
    support = "left" if marker in (RIGHT, "seam", 6) else RIGHT
    problem = Problem(mesh, power_density(2, 0.5), 2, {support: 0}, traction={marker: 1})
    return -reaction(problem, minimise(problem), support)


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMATS)
def test_every_group_has_its_own_members(name):
    mesh = mesh_of(name)
    assert (mesh.geometric_dimension, fd.assemble(1 * fd.dx(mesh))) == pytest.approx((2, 2))
    sizes = {"left": 1, "floor": 2, RIGHT: 1, "walls": 3, "seam": 1, 6: 2, 4: 3, ("left", 2): 3}
    assert {marker: size_of(mesh, marker) for marker in sizes} == pytest.approx(sizes)
    assert minimise(in_series(mesh)).energy == pytest.approx(3 / 4)
    assert fd.assemble(by_region(mesh, {"depth": (1, 2)})[1] * fd.dx) == pytest.approx(4)


def measures(mesh):
    """Of the plate's groups."""
    outer = [fd.assemble(1 * fd.ds(tag, domain=mesh)) for tag in (1, 2, 3, 4, 6)]
    inner = fd.assemble(1 * fd.dS(domain=mesh, subdomain_id=5))
    return [*outer, inner, fd.assemble(by_region(mesh, {"soft": 1, "hard": 3}) * fd.dx)]


PLATE = pytest.approx([1, 2, 1, 3, 2, 1, 4])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", OTHER_WAYS)
def test_other_ways_to_save_give_the_same_groups(name):
    assert measures(mesh_of(name)) == PLATE


@pytest.mark.parametrize(
    ("name", "cause"),
    [("save_all_2.2", "Mesh.SaveAll = 0"), ("partition_groups_2.2", "PartitionOldStyleMsh2 = 1")],
)
def test_groups_that_gmsh_did_not_save_get_their_cause(name, cause):
    with pytest.warns(UserWarning, match=cause):
        mesh = mesh_of(name)
    assert fd.assemble(1 * fd.ds(domain=mesh)) == pytest.approx(6)
    with pytest.raises(ValueError, match=cause):
        by_region(mesh, {"soft": 1, "hard": 3})
    assert cause in why_absent(mesh, FACETS, "left")
    assert why_absent(mesh, FACETS, "lift") == ""


def test_lost_groups_without_names_get_their_cause(tmp_path):
    whole = (DATA / "gmsh" / "save_all_2.2.msh").read_text()
    (tmp_path / "bare.msh").write_text(whole.replace("PhysicalNames", "Comments"))
    mesh = read_mesh(tmp_path / "bare.msh")
    with pytest.raises(ValueError, match=r"Mesh\.SaveAll = 0"):
        by_region(mesh, {1: 1, 2: 3})
    assert "Mesh.SaveAll = 0" in why_absent(mesh, FACETS, 1)


def test_one_file_of_a_split_mesh_in_format_2_is_warned_of():
    with pytest.warns(UserWarning, match="only partition 1.*PartitionSplitMeshFiles = 0"):
        mesh_of("old_piece_1")


@pytest.mark.parametrize("name", ["text_2.2", "binary_4.1", "block"])
def test_the_numbering_is_stable(name):
    """Stored results rely on it: PETSc's cells, in the order of their sorted vertices."""
    viewer = fd.PETSc.Viewer().create(fd.PETSc.COMM_SELF)
    viewer.setType("binary" if "binary" in name else "ascii")
    viewer.setFileMode("r")
    viewer.setFileName(str(DATA / "gmsh" / f"{name}.msh"))
    theirs = fd.PETSc.DMPlex().createGmsh(viewer, False, fd.PETSc.COMM_SELF)

    def corners(plex):
        first, end = plex.getDepthStratum(0)
        points = plex.getCoordinatesLocal().array.reshape(end - first, -1)
        closures = [plex.getTransitiveClosure(cell)[0] - first for cell in range(first)]
        cells = np.array([closure[-plex.getDimension() - 1 :] for closure in closures])
        return points[cells], np.unique(np.sort(cells), axis=0, return_index=True)[1]

    expected, order = corners(theirs)
    assert np.array_equal(corners(mesh_of(name).topology_dm)[0], expected[order])


def test_three_dimensions():
    mesh = mesh_of("block")
    assert fd.assemble(by_region(mesh, {"block": 5}) * fd.dx) == pytest.approx(5)
    assert [fd.assemble(1 * fd.ds(tag, domain=mesh)) for tag in (1, 2, 3)] == pytest.approx(
        [1, 1, 3]
    )
    with pytest.raises(ValueError, match=r"dirichlet\['left'\] and traction\['walls'\] overlap"):
        Problem(mesh, power_density(2), 2, {"left": 0}, traction={"walls": 1})


def test_a_file_without_groups():
    with pytest.warns(UserWarning, match="no element into a group"):
        mesh = mesh_of("no_groups")
    assert fd.assemble(1 * fd.ds(domain=mesh)) == pytest.approx(6)
    with pytest.raises(ValueError, match="no regions"):
        by_region(mesh, {1: 1})


def test_names_survive_refinement_and_a_checkpoint(tmp_path):
    fine = fd.MeshHierarchy(mesh_of("text_4.1"), 1)[-1]
    minimise(in_series(fine)).save(tmp_path / "u.h5")
    loaded = Result.load(tmp_path / "u.h5")
    problem = in_series(loaded.u.function_space().mesh())
    with pytest.raises(ValueError, match="loaded result"):
        reaction(problem, loaded, "left")
    again = minimise(problem, loaded.method, initial=loaded.u)
    assert reaction(problem, again, RIGHT) == pytest.approx(2 * 3 / 4)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("only_curves", "only curves.*Physical Surface"),
        ("only_surfaces", "only surfaces.*Physical Volume"),
        ("one_region", "borders no saved cell"),
        ("piece_1", "only partition 1 of 2.*Mesh.PartitionSplitMeshFiles = 0"),
    ],
)
def test_unusable_cells_are_named_with_the_remedy(name, cause):
    with pytest.raises(ValueError, match=cause):
        mesh_of(name)


@pytest.mark.parametrize("name", FORMATS)
def test_a_file_that_is_cut_short(name, tmp_path):
    whole = (DATA / "gmsh" / f"{name}.msh").read_bytes()
    (tmp_path / "cut.msh").write_bytes(whole[: len(whole) * 4 // 5])
    with pytest.raises(ValueError, match="damaged"):
        read_mesh(tmp_path / "cut.msh")


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_file_from_an_editor(encoding, newline, tmp_path):
    text, path = (DATA / "gmsh" / "text_4.1.msh").read_text(), tmp_path / "edited.msh"
    path.write_text(text.replace("depth", "Träger").rstrip(), encoding=encoding, newline=newline)
    mesh = read_mesh(path)
    assert measures(mesh) == PLATE
    assert fd.assemble(by_region(mesh, {"Träger": 1}) * fd.dx) == pytest.approx(2)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "cp1252"])
def test_another_encoding_is_named(encoding, tmp_path):
    text, path = (DATA / "gmsh" / "text_4.1.msh").read_text(), tmp_path / "edited.msh"
    path.write_text(text.replace("depth", "Träger"), encoding=encoding, newline="\r\n")
    cause = r"Tr.xe4ger.*not in UTF-8" if encoding == "cp1252" else "UTF-16"
    with pytest.raises(ValueError, match=f"{cause}.*save .* as UTF-8"):
        read_mesh(path)


def test_a_comment_may_have_any_encoding(tmp_path):
    whole, path = (DATA / "gmsh" / "text_4.1.msh").read_bytes(), tmp_path / "edited.msh"
    path.write_bytes("$Comments\nTräger\n$EndComments\n".encode("cp1252") + whole)
    assert measures(read_mesh(path)) == PLATE


@pytest.mark.parametrize("name", FORMATS)
def test_comments_and_results_are_passed_over(name, tmp_path):
    whole, path = (DATA / "gmsh" / f"{name}.msh").read_bytes(), tmp_path / "more.msh"
    comments = b"$Comments\nThe $Nodes are in mm.\n$MeshFormat\n$EndComments\n"
    view = b'$NodeData\n1\n"u"\n$EndNodeData\n'
    commented = comments + whole.replace(b"$Elements", comments + b"$Elements")
    path.write_bytes(commented + view + whole + view[:12])
    assert measures(read_mesh(path)) == PLATE


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("version", ["2.2", "4.0", "4.1"])
def test_binary_layouts_that_gmsh_does_not_write_here(version, order, tmp_path):
    """Either byte order, runs of elements, format 4.0, and a size_t of four bytes."""

    def packed(layout, *values):
        return struct.pack(order + layout, *values)

    points = [(0, 0, 0), (2, 0, 0), (2, 3, 0), (0, 3, 0)]
    tagged = b"".join(packed("i3d", tag, *point) for tag, point in enumerate(points, 1))
    cells, box = (1, 1, 2, 3, 2, 1, 3, 4), [0] * 6
    sections = {
        "2.2": {
            "Nodes": b"4\n" + tagged,
            "Elements": b"2\n" + packed("13i", 2, 2, 1, 1, 7, 1, 2, 3, 2, 7, 1, 3, 4),
        },
        "4.0": {
            "Entities": packed("4qi6dqiq", 0, 0, 1, 0, 5, *box, 1, 7, 0),
            "Nodes": packed("2q3iq", 1, 4, 5, 2, 0, 4) + tagged,
            "Elements": packed("2q3iq8i", 1, 2, 5, 2, 2, 2, *cells),
        },
        "4.1": {
            "Entities": packed("5i6d3i", 0, 0, 1, 0, 5, *box, 1, 7, 0),
            "Nodes": packed("12i12d", 1, 4, 1, 4, 2, 5, 0, 4, 1, 2, 3, 4, *np.ravel(points)),
            "Elements": packed("16i", 1, 2, 1, 2, 2, 5, 2, 2, *cells),
        },
    }[version]
    header = f"{version} 1 {4 if version == '4.1' else 8}\n".encode() + packed("i", 1)
    with (tmp_path / "own.msh").open("wb") as file:
        for title, body in {"MeshFormat": header, **sections}.items():
            file.write(b"$%s\n%s\n$End%s\n" % (title.encode(), body, title.encode()))
    assert fd.assemble(by_region(read_mesh(tmp_path / "own.msh"), {7: 1}) * fd.dx) == pytest.approx(
        6
    )


def test_files_that_are_no_mesh(tmp_path):
    with pytest.raises(ValueError, match="not a Gmsh mesh"):
        read_mesh(DATA / "gmsh" / "plate.geo")
    with pytest.raises(FileNotFoundError):
        read_mesh(tmp_path / "absent.msh")


def test_mistakes_with_names():
    mesh = mesh_of("text_4.1")
    for data, cause in [
        ({"lift": 0}, r"unknown boundary marker 'lift'.*'left' \(1\), "),
        ({"soft": 0}, "unknown boundary marker 'soft'.*that is a region"),
        ({"left": 0, "walls": 1}, r"dirichlet\['left'\] and dirichlet\['walls'\] overlap"),
        ({"left": 0, 1: 0}, "'left', 'left' in dirichlet overlap"),
    ]:
        with pytest.raises(ValueError, match=cause):
            Problem(mesh, power_density(2), 2, data)
    for values, cause in [
        ({"steel": 1}, r"unknown region 'steel'.*'soft' \(\d+\)"),
        ({"soft": 1}, r"cells have no value: they lie in the regions \[(?!.*'soft').*'hard'"),
        ({"soft": fd.Constant(1), "hard": 2}, "would not follow a Constant"),
        ({"soft": (1, 2 * fd.Constant(1)), "hard": (1, 2)}, "would not follow a Constant"),
        ({"depth": 1, "hard": 2}, "'hard' overlaps"),
        ({"soft": 1, "hard": (1, 2)}, "one shape"),
        ({"depth": float("nan")}, "finite"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            by_region(mesh, values)
