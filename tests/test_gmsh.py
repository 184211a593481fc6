"""Gmsh files as people save them: names, overlapping groups, and cells that we cannot use."""

import firedrake as fd
import pytest
from helpers import DATA

from paper_repro import Problem, Result, by_region, minimise, power_density, reaction, read_mesh

FORMATS = ["text_2.2", "binary_2.2", "text_4.1", "binary_4.1"]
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


@pytest.mark.parametrize("name", FORMATS)
def test_every_group_has_its_own_members(name):
    mesh = mesh_of(name)
    assert (mesh.geometric_dimension, fd.assemble(1 * fd.dx(mesh))) == pytest.approx((2, 2))
    sizes = {"left": 1, "floor": 2, RIGHT: 1, "walls": 3, "seam": 1, 6: 2, 4: 3, ("left", 2): 3}
    assert {marker: size_of(mesh, marker) for marker in sizes} == pytest.approx(sizes)
    assert minimise(in_series(mesh)).energy == pytest.approx(3 / 4)
    assert fd.assemble(by_region(mesh, {"depth": (1, 2)})[1] * fd.dx) == pytest.approx(4)


def test_three_dimensions():
    mesh = mesh_of("block")
    assert fd.assemble(by_region(mesh, {"block": 5}) * fd.dx) == pytest.approx(5)
    assert [fd.assemble(1 * fd.ds(tag, domain=mesh)) for tag in (1, 2, 3)] == pytest.approx(
        [1, 1, 3]
    )
    with pytest.raises(ValueError, match=r"dirichlet\['left'\] and traction\['walls'\] overlap"):
        Problem(mesh, power_density(2), 2, {"left": 0}, traction={"walls": 1})


def test_a_file_without_groups():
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
        ("second_order", "second or higher order.*Mesh.ElementOrder = 1"),
        ("quadrilaterals", "quadrilateral.*Mesh.RecombineAll = 0"),
        ("serendipity", "quadrilateral.*Mesh.RecombineAll = 0"),
        ("mixed", "mixed cells.*Recombine"),
        ("mixed_second_order", "mixed cells.*Recombine"),
        ("only_curves", "only curves.*Physical Surface"),
        ("only_surfaces", "only surfaces.*Physical Volume"),
        ("one_region", "borders no saved cell"),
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


def test_a_file_from_a_windows_editor(tmp_path):
    text, path = (DATA / "gmsh" / "text_4.1.msh").read_text(), tmp_path / "edited.msh"
    path.write_text(text, newline="\r\n")
    assert size_of(read_mesh(path), "walls") == pytest.approx(3)
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_text(text, encoding=encoding)
        with pytest.raises(ValueError, match="byte-order mark"):
            read_mesh(path)


def test_files_that_are_no_mesh(tmp_path):
    with pytest.raises(ValueError, match="not a Gmsh mesh"):
        read_mesh(DATA / "gmsh" / "plate.geo")
    with pytest.raises(FileNotFoundError):
        read_mesh(tmp_path / "absent.msh")


def test_mistakes_with_names():
    mesh = mesh_of("text_4.1")
    for data, cause in [
        ({"lift": 0}, "unknown boundary marker 'lift'.*'left', 'floor'"),
        ({"soft": 0}, "unknown boundary marker 'soft'"),
        ({"left": 0, "walls": 1}, r"dirichlet\['left'\] and dirichlet\['walls'\] overlap"),
        ({"left": 0, 1: 0}, "'left', 'left' in dirichlet overlap"),
    ]:
        with pytest.raises(ValueError, match=cause):
            Problem(mesh, power_density(2), 2, data)
    for values, cause in [
        ({"steel": 1}, "unknown region 'steel'.*'hard', 'soft'"),
        ({"soft": 1}, "cells have no value"),
        ({"depth": 1, "hard": 2}, "'hard' overlaps"),
        ({"soft": 1, "hard": (1, 2)}, "one shape"),
        ({"depth": float("nan")}, "finite"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            by_region(mesh, values)
