"""Small files on which PETSc's reader crashes or gives a wrong mesh."""

import firedrake as fd
import pytest

from paper_repro import Problem, minimise, read_mesh


def square(n):
    """The nodes and triangles of a unit square, numbered from 1."""
    nodes = [f"{i / n} {j / n} 0" for j in range(n + 1) for i in range(n + 1)]
    corners = [1 + i + j * (n + 1) for j in range(n) for i in range(n)]
    cells = [(a, *rest) for a in corners for rest in ((a + 1, a + n + 2), (a + n + 2, a + n + 1))]
    return nodes, [" ".join(map(str, cell)) for cell in cells]


def numbered(lines, between=""):
    return [f"{k} {between}{line}" for k, line in enumerate(lines, 1)]


def from_sections(folder, version, **sections):
    lines = []
    for name, body in {"MeshFormat": [f"{version} 0 8"], **sections}.items():
        lines += [f"${name}", *map(str, body), f"$End{name}"]
    (folder / "square.msh").write_text("\n".join(lines) + "\n")
    return read_mesh(folder / "square.msh")


def in_format_2(folder, nodes, cells, **more):
    nodes, elements = [len(nodes), *numbered(nodes)], [len(cells), *numbered(cells, "2 2 1 1 ")]
    return from_sections(folder, "2.2", Nodes=nodes, Elements=elements, **more)


def test_a_reversed_curve_in_group_1(tmp_path):
    nodes, cells = square(1)
    curves = ["1 0 0 0 1 0 0 1 1 0", "2 0 1 0 1 1 0 1 -1 0"]
    mesh = from_sections(
        tmp_path,
        "4.1",
        PhysicalNames=[1, '1 1 "wall"'],
        Entities=["0 2 1 0", *curves, "1 0 0 0 1 1 0 1 5 0"],
        Nodes=["1 4 1 4", "2 1 0 4", 1, 2, 3, 4, *nodes],
        Elements=["3 4 1 4", "1 1 1 1", "3 1 2", "1 2 1 1", "4 3 4", "2 1 2 2", *numbered(cells)],
    )
    assert fd.assemble(1 * fd.ds(1, domain=mesh)) == pytest.approx(2)


def test_periodic_links(tmp_path):
    """Layers in series conduct with the harmonic mean of 3 and 1."""
    links = [1, "1 2 4", 5, *(f"{5 * j + 5} {5 * j + 1}" for j in range(5))]
    mesh = in_format_2(tmp_path, *square(4), Periodic=links)
    k = fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.5, 3, 1)
    k, mean = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(k), fd.Constant((1, 0))
    problem = Problem(mesh, lambda F: k * fd.inner(F + mean, F + mean), 2, shape=())
    assert minimise(problem).energy == pytest.approx(1.5)


def test_nodes_of_an_unlisted_entity(tmp_path):
    nodes, cells = square(8)
    mesh = from_sections(
        tmp_path,
        "4.1",
        Entities=["0 0 1 0", "7 0 0 0 1 1 0 1 7 0"],
        Nodes=["1 81 1 81", "2 1 0 81", *range(1, 82), *nodes],
        Elements=["1 128 1 128", "2 7 2 128", *numbered(cells)],
    )
    assert mesh.num_cells() == 128


def test_a_missing_node(tmp_path):
    nodes, cells = square(2)
    with pytest.raises(ValueError, match="node 99"):
        in_format_2(tmp_path, nodes, [*cells[:-1], "5 9 99"])
