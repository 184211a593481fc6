"""Plotting, ParaView output and checkpoints."""

from dataclasses import replace

import firedrake as fd
import h5py
import pytest
from helpers import DATA
from paper_problems import manufactured

from paper_repro import Method, Problem, Result, minimise, neo_hookean, power_density, stress
from paper_repro.dg.common.failure import Status
from paper_repro.dg.fem.transfer import interpolated


@pytest.fixture(scope="module")
def result():
    return minimise(manufactured(4, 2)[0])


def square(u):
    return fd.assemble(fd.inner(u, u) * fd.dx)


def test_save_and_load(result, tmp_path):
    result.save(tmp_path / "result.h5")
    loaded = Result.load(tmp_path / "result.h5")
    assert replace(loaded, u=None) == replace(result, u=None)
    assert square(loaded.u) == pytest.approx(square(result.u), rel=1e-13)
    assert loaded.discontinuity == pytest.approx(result.discontinuity, rel=1e-10)
    assert (loaded.error, loaded.problem) == (result.error, None)
    assert square(loaded.error.by_cell) == pytest.approx(square(result.error.by_cell), rel=1e-13)
    assert [path.name for path in tmp_path.iterdir()] == ["result.h5"]


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_a_stored_status_gets_its_type(number):
    assert Result.load(DATA / f"format_{number}" / "result.h5").status is Status.CONVERGED


def test_a_status_is_shown_and_stored_as_a_plain_word(result, tmp_path):
    stalled = replace(result, status="stalled")
    assert result.status is Status.CONVERGED and stalled.status is Status.STALLED
    assert stalled.status == str(stalled.status) == "stalled"
    assert repr(stalled).startswith("Result: stalled, so not a solution")
    with pytest.raises(ValueError, match=r"its status is 'stalled'$"):
        stress(result.problem, stalled)
    stalled.save(tmp_path / "result.h5")
    with h5py.File(tmp_path / "result.h5") as file:
        assert '"status": "stalled"' in file.attrs["paper_repro"]


def test_checkpoint_format_1_still_opens():
    loaded = Result.load(DATA / "format_1" / "result.h5")
    assert (loaded.status, loaded.method) == ("converged", Method(degree=1, alpha=6.0))
    assert (loaded.energy, loaded.iterations) == (7.942485981021479, 3)
    assert square(loaded.u) == pytest.approx(0.7173652412952354, rel=1e-12)
    assert 0 < loaded.discontinuity < 0.01
    assert loaded.error is None


def test_checkpoint_format_2_still_opens():
    loaded = Result.load(DATA / "format_2" / "result.h5")
    assert (loaded.status, loaded.error.failure) == ("converged", None)
    assert (loaded.error.u, loaded.error.energy) == pytest.approx((0.008948, 0.09673), rel=1e-3)
    squares = loaded.error.by_cell.dat.data_ro**2
    assert squares.sum() == pytest.approx(loaded.error.energy**2, rel=1e-12)
    assert "local minimiser" in str(loaded)
    assert "stress" not in str(loaded)


def test_checkpoint_format_4_still_opens():
    loaded = Result.load(DATA / "format_4" / "result.h5")
    assert (loaded.method, loaded.is_convex) == (Method(degree=2, alpha=2), True)
    assert 0 < loaded.error.stress < 0.2


def test_a_loaded_result_has_the_stress_of_its_solve(tmp_path):
    def stated(mesh, stretch=1.2):
        x = fd.SpatialCoordinate(mesh)
        return Problem(mesh, neo_hookean(1, 20), 2, {1: x, 2: fd.Constant(stretch) * x})

    result = minimise(problem := stated(fd.UnitSquareMesh(4, 4)), Method(degree=2), estimate=False)
    result.save(tmp_path / "result.h5")
    loaded = Result.load(tmp_path / "result.h5")
    mesh, expected = loaded.u.function_space().mesh(), square(stress(problem, result))
    assert square(stress(stated(mesh), loaded)) == pytest.approx(expected, rel=1e-9)
    # Other boundary data must not count as jumps.
    assert square(stress(stated(mesh, 3), loaded)) == pytest.approx(expected, rel=0.1)


def test_foreign_damaged_and_newer_files_are_named(result, tmp_path):
    path = tmp_path / "result.h5"
    with pytest.raises(FileNotFoundError):
        Result.load(path)
    with pytest.raises(IsADirectoryError, match=f"{tmp_path.name} is a folder"):
        Result.load(tmp_path)
    result.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["paper_repro"] = '{"format": 99}'
    with pytest.raises(ValueError, match="newer"):
        Result.load(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match="damaged"):
        Result.load(path)


def test_plot_and_paraview(result, tmp_path):
    figure = replace(result, status="stalled").plot(tmp_path / "u.png")
    assert figure.axes[0].get_title() == "not a solution: stalled"
    assert (tmp_path / "u.png").read_bytes().startswith(b"\x89PNG")
    result.write_vtk(tmp_path / "u.pvd")
    (piece,) = tmp_path.rglob("*.vtu")
    assert b'NumberOfCells="16"' in piece.read_bytes()


@pytest.mark.slow
def test_paraview_gets_any_number_of_components(tmp_path):
    problem = Problem(fd.UnitIntervalMesh(2), power_density(2), 2, {1: (0, 1, 2, 3, 4)})
    minimise(problem, estimate=False).write_vtk(tmp_path / "u.pvd", problem)
    (piece,) = (tmp_path / "u").iterdir()
    assert all(f'Name="{name}"'.encode() in piece.read_bytes() for name in ("u_4", "stress_4"))


def test_a_name_stays_text_in_a_picture(result, tmp_path):
    field = fd.Function(result.u.function_space(), name=r"$\cost$")
    figure = result.plot(tmp_path / "u.png", field=field)
    assert figure.axes[1].get_ylabel() == r"|\$\cost\$|"


def test_a_macro_element_is_not_copied_to_another_mesh():
    space = fd.FunctionSpace(fd.UnitSquareMesh(1, 1), "CG", 1, variant="alfeld")
    with pytest.raises(ValueError, match="macro element"):
        interpolated(fd.Function(space), fd.UnitSquareMesh(2, 2))
