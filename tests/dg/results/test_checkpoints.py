"""A checkpoint is data, and is written and read whole or not at all."""

import os
import pickle
import shutil
import sys

import firedrake as fd
import h5py
import numpy as np
import pytest
from helpers import DATA, succeed

from paper_repro import AccuracyError, Method, Penalty, Problem, Result, minimise, power_density


def bar(mesh):
    return Problem(mesh, power_density(2), 2, {1: 0}, load=1)


@pytest.fixture(scope="module")
def result():
    return minimise(bar(fd.UnitIntervalMesh(8)))


class MakesFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def attribute(file, ending):
    found = []
    file.visititems(lambda _, item: found.extend((item, key) for key in item.attrs))
    return next((item, key) for item, key in found if key.endswith(ending))


@pytest.mark.parametrize("way", ["element", "map", "pickled element", "bytes", "link"])
def test_loading_runs_no_stored_code(way, tmp_path):
    """The file has format 2, which has no checksum to give the change away."""
    path, made = shutil.copy(DATA / "format_2" / "result.h5", tmp_path), str(tmp_path / "made")
    code = pickle.dumps(MakesFolder(made))
    with h5py.File(path, "r+") as file:
        item, key = attribute(file, "_map" if way in ("map", "bytes") else "_repr")
        if way == "element":
            item.attrs[key] = f"(__import__('os').mkdir({made!r}), {item.attrs[key]})[1]"
        elif way == "link":
            file["other"] = h5py.ExternalLink("other.h5", "/")
        else:
            del item.attrs[key]
            value = np.frombuffer(code, np.uint8) if way == "bytes" else np.void(code)
            item.attrs[key.removesuffix("_repr")] = value
    with pytest.raises(ValueError, match=r"not plain data|is a link"):
        Result.load(path)
    assert not os.path.exists(made)


def test_a_flipped_bit_is_found_anywhere(result, tmp_path):
    result.save(path := tmp_path / "u.h5")
    whole = path.read_bytes()
    for place in [*range(0, len(whole), len(whole) // 50), *range(-60, 0)]:
        content = bytearray(whole)
        content[place] ^= 0x40
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            Result.load(path)


def test_a_long_path_is_saved_and_a_long_name_refused(result, tmp_path):
    (deep := tmp_path.joinpath(*50 * ["a_folder_with_a_name_of_32_chars"])).mkdir(parents=True)
    result.save(path := deep / (200 * "u"))
    assert fd.norm(Result.load(path).u) == pytest.approx(fd.norm(result.u))
    with pytest.raises(OSError, match="at most 200 bytes"):
        result.save(deep / (201 * "u"))


FULL = """
import resource, firedrake as fd, paper_repro as pr
u = fd.Function(fd.FunctionSpace(fd.UnitSquareMesh(8, 8), "DG", 1))
result = pr.Result(u, 0.0, "converged", 1, pr.Method(degree=1))
result.save("u.h5")
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, -1))
try:
    result.save("u.h5")
except OSError as error:
    print(error)
"""


def test_a_full_disk_leaves_the_earlier_file_and_a_clean_exit(tmp_path):
    assert "cannot save u.h5: " in succeed(sys.executable, "-c", FULL, cwd=tmp_path).stdout
    assert os.listdir(tmp_path) == ["u.h5"]
    assert Result.load(tmp_path / "u.h5").status == "converged"


def weighted(family, degree):
    mesh = fd.UnitSquareMesh(2, 2)
    weight = fd.Function(fd.FunctionSpace(mesh, family, degree))
    weight.dat.data[:] = np.linspace(1, 2, len(weight.dat.data))
    penalty = Penalty(lambda jump, h: (1 + fd.inner(weight, weight)) * jump**2 / h)
    return minimise(bar(mesh), Method(penalty=penalty, alpha=20), estimate=False)


@pytest.mark.slow
@pytest.mark.parametrize("space", [("R", 0), ("RT", 1)])
def test_the_weight_of_a_penalty_is_stored_exactly(space, tmp_path):
    (result := weighted(*space)).save(tmp_path / "u.h5")
    loaded = Result.load(tmp_path / "u.h5")
    again = minimise(bar(loaded.u.function_space().mesh()), loaded.method, estimate=False)
    assert again.energy == pytest.approx(result.energy, rel=1e-12)


def test_a_weight_on_facets_is_refused_with_its_cause(tmp_path):
    with pytest.raises(ValueError, match="'HDiv Trace' cannot be saved"):
        weighted("HDiv Trace", 0).save(tmp_path / "u.h5")
    assert not os.listdir(tmp_path)


def test_a_loaded_periodic_mesh_says_why_it_is_not_refined(tmp_path):
    u = fd.Function(fd.FunctionSpace(fd.PeriodicUnitIntervalMesh(4), "DG", 1))
    Result(u, 0.0, "converged", 1, Method(degree=1)).save(tmp_path / "u.h5")
    mesh = Result.load(tmp_path / "u.h5").u.function_space().mesh()
    load = fd.sin(2 * np.pi * fd.SpatialCoordinate(mesh)[0])
    with pytest.raises(AccuracyError, match="loaded from a checkpoint"):
        minimise(Problem(mesh, power_density(2), 2, load=load), accuracy=1e-4)
