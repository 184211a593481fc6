"""Files from other programs than Gmsh: each is read rightly, or is refused with its true cause."""

import gzip
import sys

import firedrake as fd
import meshio
import netCDF4
import numpy as np
import pytest
from helpers import DATA
from vtkmodules import vtkCommonDataModel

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
from paper_repro.dg.fem.spaces import geometry_degree, is_periodic
from paper_repro.dg.meshes.elements import HEXAHEDRON, PRISM, PYRAMID, TETRAHEDRON
from paper_repro.dg.meshes.names import FACETS, names_of


def size(mesh, *group):
    return fd.assemble(1 * measure(mesh, *group)(degree=4))


def centre(mesh, group):
    x, ds = fd.SpatialCoordinate(mesh), measure(mesh, group, "ds")
    return [fd.assemble(part * ds) / fd.assemble(1 * ds) for part in x]


def saved(path, text, *changes):
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    path.write_text(text.replace("|", "\n"))
    return path


# The rectangle 3 × 1, as a square and a rectangle with its two sides.
POINTS = [[0, 0, 0], [1, 0, 0], [3, 0, 0], [0, 1, 0], [1, 1, 0], [3, 1, 0]]
CELLS = [("line", [[0, 3], [2, 5]]), ("triangle", [[0, 1, 4], [0, 4, 3]]), ("quad", [[1, 2, 5, 4]])]
TAGS = [[0, 8], [0, 0], [5]]


def rectangle(**cell_data):
    return meshio.Mesh(np.array(POINTS, float), CELLS, cell_data=cell_data)


@pytest.mark.parametrize("suffix", ["vtk", "vtu", "xdmf", "med"])
def test_an_array_of_integers_gives_the_groups(suffix, tmp_path):
    rectangle(part=TAGS).write(tmp_path / f"own.{suffix}")
    mesh = read_mesh(tmp_path / f"own.{suffix}")
    assert [size(mesh, 0, "dx"), size(mesh, 5), *centre(mesh, 8)] == pytest.approx([1, 2, 3, 0.5])


def test_the_number_0_is_a_group(tmp_path):
    rectangle(part=TAGS).write(tmp_path / "own.vtu")
    mesh = read_mesh(tmp_path / "own.vtu")
    problem = Problem(mesh, power_density(2, by_region(mesh, {0: 1, 5: 2})), 2, {0: 0, 8: 1})
    assert minimise(problem, Method(degree=1)).energy == pytest.approx(1 / 2)


def test_one_of_several_arrays_must_be_chosen(tmp_path):
    path = tmp_path / "own.vtu"
    rectangle(part=TAGS, rank=[[1, 1], [1, 1], [1]], heat=[[0.5, 0], [0, 0], [0]]).write(path)
    with pytest.raises(ValueError, match=r"cell_data=.*\['part', 'rank'\]"):
        by_region(read_mesh(path), {1: 1})
    assert size(read_mesh(path, cell_data="part"), 5) == pytest.approx(2)
    with pytest.raises(ValueError, match="no array 'heat' with an integer"):
        read_mesh(path, cell_data="heat")


def test_the_families_of_a_med_file(tmp_path):
    own = rectangle(cell_tags=[[-1, 0], [-2, -2], [-3]])
    own.point_data["point_tags"] = np.array([1, 1, 2, 0, 0, 0])
    own.cell_tags = {-1: ["left"], -2: ["soft", "all"], -3: ["all"]}
    own.point_tags = {1: ["floor"], 2: ["floor", "corner"]}
    own.write(tmp_path / "own.med")
    mesh = read_mesh(tmp_path / "own.med")
    assert [size(mesh, name) for name in ("left", "soft", "all", "floor")] == pytest.approx(
        [1, 1, 3, 3]
    )
    with pytest.raises(ValueError, match="'corner' in dirichlet, because it is a set of nodes"):
        Problem(mesh, power_density(2), 2, {"corner": 0})


def test_xdmf_with_a_grid_for_each_set_of_tags(tmp_path):
    def item(shape, numbers, kind="Int"):
        return (
            f'<DataItem Format="XML" NumberType="{kind}" Dimensions="{shape}">{numbers}</DataItem>'
        )

    def tags(name, kind, shape, nodes, value):
        return (
            '<Grid><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
            f'<Topology TopologyType="{kind}">{item(shape, nodes)}</Topology>'
            f'<Attribute Name="{name}" Center="Cell">{item("1 1", value)}</Attribute></Grid>'
        )

    path = saved(
        tmp_path / "own.xdmf",
        '<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain><Grid>'
        f'<Topology TopologyType="Triangle">{item("2 3", "0 1 2 0 2 3")}</Topology>'
        f'<Geometry GeometryType="XY">{item("4 2", "0 0 3 0 3 1 0 1", "Float")}</Geometry></Grid>'
        + tags("cells", "Triangle", "1 3", "2 0 1", 4)
        + tags("floor", "PolyLine", "1 2", "0 1", 7)
        + tags("side", "PolyLine", "1 2", "1 2", 7)
        + "</Domain></Xdmf>",
    )
    assert size(read_mesh(path), 4) == pytest.approx(1.5)
    mesh = read_mesh(path, cell_data=("cells", "floor"))
    assert [size(mesh, 4), size(mesh, 7)] == pytest.approx([1.5, 3])


@pytest.mark.parametrize(
    ("cell", "corners"),
    [
        ("QuadraticTetra", 4),
        ("QuadraticWedge", 6),
        ("QuadraticHexahedron", 8),
        ("TriQuadraticHexahedron", 8),
    ],
)
@pytest.mark.parametrize("is_shuffled", [False, True])
def test_the_order_of_quadratic_nodes_is_found(cell, corners, is_shuffled, tmp_path):
    """The cell is thin, and is bent by far more than its thickness."""
    reference = getattr(vtkCommonDataModel, f"vtk{cell}")()
    count = reference.GetNumberOfPoints()
    x, y, z = np.reshape(reference.GetParametricCoords(), (-1, 3)).T
    nodes = np.arange(count)
    if is_shuffled:
        np.random.default_rng(0).shuffle(nodes[corners:])
    points = " ".join(map(str, np.c_[x, y, 0.02 * z + 0.4 * x * (1 - x)].ravel()))
    path = saved(
        tmp_path / "own.vtk",
        f"# vtk DataFile Version 4.2|own|ASCII|DATASET UNSTRUCTURED_GRID|POINTS {count} double|"
        f"{points}|CELLS 1 {count + 1}|{count} {' '.join(map(str, nodes))}|"
        f"CELL_TYPES 1|{reference.GetCellType()}|",
    )
    mesh = read_mesh(path)
    x, _, z = mesh.coordinates.dat.data_ro.T
    assert geometry_degree(mesh) == 2
    assert set(np.round((z - 0.4 * x * (1 - x)) / 0.02, 8)) == {0, 0.5, 1}


ABAQUS = """*Heading|A rectangle|*Part, name=Plate
*Node, nset=floor|10, 0., 0.|20, 1., 0.|** A comment.|30, 3., 0.
*Node|40, 0., 1.|50, 1., 1.|60, 3., 1.
*Element, type=CPE3|1, 10, 20, 50|** Another.|2, 10, 50, 40
*element, type=cpe4r,|elset=hard|7, 20, 30,|60, 50
*Elset, elset=soft|1,|*Elset, elset=SOFT, generate|2, 2
*Elset, elset=all|soft, hard|*Nset, nset=Set-1|10, 40|*End Part
*Assembly, name=Assembly|*Instance, name=Plate-1, part=Plate|*End Instance
*Node|10, 9., 9., 0.|*Nset, nset=handle|10,
*Nset, nset=Set-1, instance=Plate-1|30, 60
*Elset, elset=_roof, internal, instance=Plate-1|2,
*Surface, type=ELEMENT, name=roof|_roof, S2|Plate-1.7, S3
*Surface, type=ELEMENT, name=skin|Plate-1.all,
*End Assembly|*Step|*Node Output|U|*End Step
"""


def test_the_sets_of_an_abaqus_file(tmp_path):
    mesh = read_mesh(saved(tmp_path / "own.inp", ABAQUS))
    assert [size(mesh, name) for name in ("soft", "hard", "all")] == pytest.approx([1, 2, 3])
    centres = {"floor": [1.5, 0], "roof": [1.5, 1], "Set-1": [3, 0.5], "Plate-1.Set-1": [0, 0.5]}
    assert set(names_of(mesh, FACETS)) == set(centres)
    for name, expected in centres.items():
        assert centre(mesh, name) == pytest.approx(expected)
    problem = Problem(mesh, power_density(2), 2, {"floor": 0, "roof": 1})
    minimise(problem, Method(degree=1)).save(tmp_path / "u.h5")
    loaded = Result.load(tmp_path / "u.h5").u.function_space().mesh()
    for name, cause in (("skin", "does not list faces"), ("handle", "set of nodes")):
        with pytest.raises(ValueError, match=f"'{name}', because .*{cause}"):
            measure(loaded, name)


def test_an_instance_is_moved_and_then_turned(tmp_path):
    placed = ("part=Plate|", "part=Plate|10., 0., 0.|1., 0., 0., 1., 0., 1., 90.|")
    mesh = read_mesh(saved(tmp_path / "own.inp", ABAQUS, placed))
    assert centre(mesh, "roof") == pytest.approx([0, 10.5])


def test_an_abaqus_file_from_windows_that_includes_another(tmp_path):
    nodes = "40, 0., 1.|50, 1., 1.|60, 3., 1."
    saved(tmp_path / "nodes.txt", nodes)
    path = saved(tmp_path / "OWN.INP", ABAQUS, (nodes, "*Include, input=nodes.txt"))
    path.write_text("** Träger\n" + path.read_text(), encoding="cp1252", newline="\r\n")
    assert size(read_mesh(path), "roof") == pytest.approx(3)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("*End Instance", "*End Instance|*Instance, name=B, part=Plate", "several parts or inst"),
        ("*Node|40", "*System|1., 0., 0.|*Node|40", r"by \*SYSTEM"),
        ("*Node|40", "*Node, system=C|40", r"by \*NODE"),
        ("*Elset, elset=all", "*Elgen|1, 2|*Elset, elset=all", r"by \*ELGEN"),
        ("CPE3", "COH2D4", "type COH2D4"),
        ("2, 10, 50, 40", "2, 10, 50, 41", "damaged.*node 41"),
        ("2, 10, 50, 40", "2, 10, 50", "damaged.*number of data items"),
        ("50, 1., 1.", "50, 1., one", "damaged.*'one'"),
        ("50, 1., 1.", "50, 1., 1.|50, 1., 2.", "node 50 twice"),
        ("50, 1., 1.", "50, 1., 1., 1.", "only surfaces.*node 50.*no shells[^G]*$"),
        ("50, 1., 1.", "50, 1., -1.", "twisted|overlap"),
    ],
)
def test_what_is_refused_in_an_abaqus_file(old, new, cause, tmp_path):
    with pytest.raises(ValueError, match=f"own.inp .*({cause})"):
        read_mesh(saved(tmp_path / "own.inp", ABAQUS, (old, new)))


def exodus(path, points, blocks, side_sets, node_sets):
    """Each of the last three arguments has (number, name, data, ...) for each of its members."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:

        def put(name, values, dimensions=None):
            values = np.asarray(values)
            dimensions = dimensions or [f"{name}_{k}" for k in range(values.ndim)]
            for dimension, length in zip(dimensions, values.shape, strict=True):
                file.createDimension(dimension, length)
            kind = "i4" if values.dtype.kind == "i" else values.dtype
            file.createVariable(name, kind, dimensions)[:] = values

        put("coord", np.array(points, float).T, ["num_dim", "num_nodes"])
        for kind, sets, titles in (
            ("eb", blocks, ["connect"]),
            ("ss", side_sets, ["elem_ss", "side_ss"]),
            ("ns", node_sets, ["node_ns"]),
        ):
            for k, (_, _, *arrays) in enumerate(sets, 1):
                for title, values in zip(titles, arrays, strict=False):
                    put(f"{title}{k}", values)
                if kind == "eb":
                    file[f"connect{k}"].elem_type = arrays[1]
            if sets:
                put(f"{kind}_prop1", [own[0] for own in sets])
                put(f"{kind}_names", np.array([own[1] for own in sets], "S9")[:, None].view("S1"))
    return path


@pytest.mark.parametrize(
    ("shape", "types", "in_exodus", "in_abaqus"),
    [
        (TETRAHEDRON, "TETRA4 C3D4", "124 234 143 132", "123 142 243 341"),
        (PYRAMID, "PYRAMID5 C3D5", "125 235 345 415 1432", ""),
        (PRISM, "WEDGE6 C3D6", "1254 2365 1463 132 456", "123 465 1452 2563 3641"),
        (
            HEXAHEDRON,
            "HEX8 C3D8R",
            "1265 2376 3487 1584 1432 5678",
            "1234 5876 1562 2673 3784 4851",
        ),
    ],
)
def test_the_numbers_of_the_sides(shape, types, in_exodus, in_abaqus, tmp_path):
    nodes, numbers = np.arange(1, len(shape.corners) + 1), range(1, len(shape.faces) + 1)
    sides = [(k, f"S{k}", [1], [k]) for k in numbers]
    exodus(tmp_path / "own.g", shape.corners, [(1, "", [nodes], types.split()[0])], sides, [])
    lines = ["*NODE", *(f"{k}, {x}, {y}, {z}" for k, (x, y, z) in enumerate(shape.corners, 1))]
    lines += [f"*ELEMENT, TYPE={types.split()[1]}", ", ".join(map(str, [1, *nodes]))]
    saved(tmp_path / "own.inp", "|".join(lines + [f"*SURFACE, NAME=S{k}|1, S{k}" for k in numbers]))
    for name, faces in (("own.g", in_exodus), ("own.inp", in_abaqus)):
        mesh = read_mesh(tmp_path / name)
        for k, face in enumerate(faces.split(), 1):
            corners = shape.corners[[int(digit) - 1 for digit in face]]
            assert centre(mesh, f"S{k}") == pytest.approx(corners.mean(axis=0))


def plane_exodus(path):
    blocks = [(20, "soft", [[1, 2, 5], [1, 5, 4]], "TRI3"), (10, "", [[2, 3, 6, 5]], "QUAD4")]
    side_sets = [(1, "roof", [2, 3], [2, 3]), (2, "lost", [9], [1])]
    node_sets = [(1, "", [1, 4]), (7, "roof", [3, 6])]
    return exodus(path, np.array(POINTS)[:, :2], blocks, side_sets, node_sets)


def test_the_sets_of_an_exodus_file(tmp_path):
    mesh = read_mesh(plane_exodus(tmp_path / "own.exo"))
    assert [size(mesh, group) for group in ("soft", 20, 10)] == pytest.approx([1, 1, 2])
    centres = {1: [1.5, 1], "roof": [1.5, 1], "nodeset 1": [0, 0.5], "roof nodes": [3, 0.5]}
    for group, expected in {**centres, 7: [3, 0.5]}.items():
        assert centre(mesh, group) == pytest.approx(expected)
    with pytest.raises(ValueError, match="because that side set has sides which are not"):
        measure(mesh, "lost")


NETGEN = """mesh3d|dimension|2|geomtype|0
surfaceelements|2|2 1 0 0 3 1 2 3|2 2 0 0 3 1 3 4|volumeelements|0
edgesegmentsgi2|3|1 0 1 2 -1 -1 1 0 1 0 1 1|2 0 2 3 -1 -1 1 0 2 0 2 1|3 0 3 4 -1 -1 1 0 3 0 3 1
# X Y Z|points|4|0 0 0|3 0 0|3 1 0|0 1 0
materials|2|1 steel|2 air|bcnames|3|1 long wall|2 end|3 long wall
face_transparencies|1|2 1.0|endmesh
"""
NEWER = (
    NETGEN.splitlines()[2],
    "edgesegmentsgi3|3|1 2 -1 -1 0 1 0|2 3 -1 -1 0 1 1|3 4 -1 -1 0 1 2",
)


@pytest.mark.parametrize("changes", [[], [NEWER]])
def test_groups_that_share_a_name_in_a_netgen_file(changes, tmp_path):
    path = saved(tmp_path / "own.vol", NETGEN, *changes)
    (tmp_path / "own.vol.gz").write_bytes(gzip.compress(path.read_bytes()))
    for mesh in map(read_mesh, (path, tmp_path / "own.vol.gz")):
        sizes = [size(mesh, name) for name in ("long wall", "end", "air", 3)]
        assert sizes == pytest.approx([6, 1, 1.5, 3])


def test_the_identifications_of_a_netgen_file(tmp_path):
    text = "mesh3d|dimension|1|edgesegmentsgi2|3|1 0 1 2|1 0 2 3|1 0 3 4|points|4|0 0|1 0|2 0|3 0|"
    text += "identifications|1|1 4 1|identificationtypes|1|2|endmesh"
    path = saved(tmp_path / "own.vol", text)
    assert is_periodic(read_mesh(path))
    assert not is_periodic(read_mesh(path, periodic=False))


def test_netgens_own_curving_is_warned_of(tmp_path):
    path = saved(tmp_path / "own.vol", NETGEN, ("endmesh", "curvedelements|47|t|endmesh"))
    with pytest.warns(UserWarning, match="cells are straight"):
        read_mesh(path)


@pytest.mark.parametrize("suffix", ["vtk", "vtu", "xdmf", "med", "vol", "exo"])
def test_a_file_that_is_cut_short(suffix, tmp_path, capfd):
    path = tmp_path / f"own.{suffix}"
    if suffix == "exo":
        plane_exodus(path)
    else:
        rectangle(part=TAGS).write(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    capfd.readouterr()
    with pytest.raises(ValueError, match=f"own.{suffix} is damaged"):
        read_mesh(path)
    assert capfd.readouterr() == ("", "")


def test_cells_that_meshio_would_skip(tmp_path):
    rectangle().write(tmp_path / "own.vtu", binary=False)
    saved(tmp_path / "own.vtu", (tmp_path / "own.vtu").read_text(), ("\n9\n", "\n6\n"))
    with pytest.raises(ValueError, match="VTK type 6"):
        read_mesh(tmp_path / "own.vtu")


def test_cells_that_share_no_nodes_are_warned_of(tmp_path):
    points = np.array(POINTS, float)[[0, 1, 4, 0, 4, 3]]
    meshio.Mesh(points, [("triangle", [[0, 1, 2], [3, 4, 5]])]).write(tmp_path / "own.vtu")
    with pytest.warns(UserWarning, match="merge the nodes"):
        read_mesh(tmp_path / "own.vtu")


@pytest.mark.parametrize("package", ["meshio", "netCDF4"])
def test_a_missing_package_is_named(package, tmp_path, monkeypatch):
    path = plane_exodus(tmp_path / "own.g")
    for name in [name for name in sys.modules if name.partition(".")[0] == package]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=f"needs the optional package {package}"):
        read_mesh(path)
    read_mesh(DATA / "gmsh" / "block.msh")


def test_files_that_are_absent_or_of_no_known_format(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_mesh(tmp_path / "absent.med")
    with pytest.raises(ValueError, match=r"not a Gmsh mesh.*\.inp, \.e"):
        read_mesh(saved(tmp_path / "own.stl", "solid"))


def test_cells_that_meshio_cannot_read_are_refused_with_a_remedy(tmp_path):
    points = [[0, 0], [1, 0], [0, 1], [0.5, 0], [0.5, 0.5], [0, 0.5]]
    cells = [("triangle6", [range(6)]), ("line3", [[0, 1, 3]])]
    meshio.write(tmp_path / "mixed.xdmf", meshio.Mesh(points, cells))
    with pytest.raises(ValueError, match=r"order 1 or 2, or as Gmsh's \.msh.*\.vtu"):
        read_mesh(tmp_path / "mixed.xdmf")
