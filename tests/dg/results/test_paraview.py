"""ParaView output takes any name, and fails on all ranks or none."""

import json
import os
import sys
from xml.etree import ElementTree

import firedrake as fd
import pytest
from helpers import SUPPORT, environment, mpiexec, succeed
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

from paper_repro.dg.results.paraview import write_pvd

NAMES = [
    "u.pvd",
    "é.pvd",
    "è.pvd",
    "R&D.pvd",
    "a <b> \"c\" 'd'.pvd",
    "données & co/new/two words.pvd",
    "line\nbreak.pvd",
    f"{80 * '応'}.pvd",
    "...pvd",
]
REFUSALS = {
    "folder.pvd": ("IsADirectoryError", "folder.pvd is in the way"),
    "file.pvd": ("FileExistsError", "File exists: 'file'"),
    "file/below/u.pvd": ("NotADirectoryError", "Not a directory: 'file/below'"),
    "piece.pvd": ("IsADirectoryError", "vtu is in the way"),
    "u.vtk": ("ValueError", "ends in .pvd"),
}
ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def read(path):
    """Return the grid of each step, by its time."""
    grids = {}
    for step in ElementTree.parse(path).iter("DataSet"):
        reader = vtkXMLGenericDataObjectReader()
        reader.SetFileName(str(path.parent / step.get("file")))
        reader.Update()
        grids[float(step.get("timestep"))] = reader.GetOutput()
    return grids


def value(grid, name="é"):
    """Return the value of a constant field."""
    (constant,) = {round(end, 9) for end in grid.GetPointData().GetArray(name).GetRange()}
    return constant


@pytest.fixture(
    scope="module", params=[(1, ASCII), (2, {"PYTHONUTF8": "1"})], ids=["ASCII", "2 ranks"]
)
def written(request, tmp_path_factory):
    """Return the folder, the error that all ranks have for each attempt, and the locale."""
    (ranks, locale), folder = request.param, tmp_path_factory.mktemp("paraview")
    for name in ("folder.pvd", "piece/piece_0.vtu", "piece/piece_0_1.vtu"):
        (folder / name).mkdir(parents=True)
    for name in ("file", "file.pvd", "piece.pvd"):
        (folder / name).write_text("earlier")
    (folder / "paths.json").write_text(json.dumps([*NAMES, *REFUSALS]))
    command = (*mpiexec(ranks), sys.executable, SUPPORT / "paraview_files.py", "paths.json")
    found = json.loads(succeed(*command, cwd=folder, env=environment(**locale), timeout=300).stdout)
    assert all(errors == ranks * errors[:1] for errors in found.values())
    return folder, {attempt: errors[0] for attempt, errors in found.items()}, locale


@pytest.mark.slow
def test_vtk_reads_each_file_with_its_own_values(written):
    folder, errors, locale = written
    for number, name in enumerate(NAMES):  # the first has outlived two failures
        if locale is ASCII and not name.isascii():
            assert errors[name].startswith(f"ValueError: cannot write {name}: 'ascii' codec")
            continue
        assert errors[name] is None
        (grid,) = read(folder / name).values()
        assert grid.GetNumberOfCells() == 8
        assert value(grid, 'déplacement "u" & <v>') == number
    assert list((folder / "u").glob("u_0*.vtu"))


def test_a_failure_names_its_cause_and_leaves_no_trace(written):
    folder, errors, _ = written
    others = {
        "full disk": ("OSError", "u.pvd: File too large"),
        "no vtk": ("ModuleNotFoundError", "pip install vtk"),
    }
    for attempt, (kind, cause) in (REFUSALS | others).items():
        assert errors[attempt].startswith(kind)
        assert cause in errors[attempt]
    assert all(path in errors[path] for path in REFUSALS)
    for name in ("file", "file.pvd", "piece.pvd"):
        assert (folder / name).read_text() == "earlier"
    assert not list(folder.rglob(".partial*"))


@pytest.fixture
def u():
    return fd.Function(fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "DG", 1), name="é")


def test_a_series_of_steps(u, tmp_path):
    write_pvd(tmp_path / "série.pvd", u.comm, ((time, [u.assign(time)]) for time in (0.5, 2.0)))
    values = {time: value(grid) for time, grid in read(tmp_path / "série.pvd").items()}
    assert (values, u.name()) == ({0.5: 0.5, 2.0: 2.0}, "é")


@pytest.mark.parametrize("name", ["u.pvd", "u"])
def test_protected_output_is_not_replaced(u, tmp_path, monkeypatch, name):
    write_pvd(tmp_path / "u.pvd", u.comm, [(0, [u.assign(1)])])
    # A file's mode would not stop root.
    monkeypatch.setattr(os, "access", lambda path, _: path != tmp_path / name)
    with pytest.raises(PermissionError, match=f"{name} is not writable"):
        write_pvd(tmp_path / "u.pvd", u.comm, [(0, [u.assign(2)])])
    assert value(read(tmp_path / "u.pvd")[0]) == 1
