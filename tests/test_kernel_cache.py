"""A damaged cached kernel says how to clear the cache. Each test has caches of its own."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from helpers import ROOT, environment, mpiexec, run, succeed

NORM = """
import firedrake as fd
from paper_repro import lebesgue_norm
print(round(lebesgue_norm(fd.SpatialCoordinate(fd.UnitIntervalMesh(4))[0], 1), 9))
"""


@pytest.fixture
def caches(tmp_path):
    return {
        "PYOP2_CACHE_DIR": str(tmp_path / "my kernels"),
        "FIREDRAKE_TSFC_KERNEL_CACHE_DIR": str(tmp_path / "forms"),
    }


@pytest.mark.parametrize("internals", ["1", "0"])
def test_all_ranks_name_the_file_and_the_folders(caches, internals):
    script = ROOT / "tests" / "damaged_kernels.py"
    variables = environment(PAPER_REPRO_INTERNALS=internals, **caches)
    found = json.loads(succeed(*mpiexec(2), sys.executable, script, env=variables).stdout)
    assert found["norms"] == pytest.approx(4 * [0.5])
    refused = set()
    for path, outcomes in found["told"].items():
        if outcomes != pytest.approx(6 * [0.5]):  # which a file gives that is not read again
            (message,) = set(outcomes)
            assert f"{path} is damaged" in message
            assert all(folder in message.split("rm -r")[1] for folder in caches.values())
            refused.add((Path(path).parents[1].name, Path(path).suffix))
    assert refused == {("my kernels", ".so"), ("my kernels", ".pickle"), ("forms", ".pickle")}


def test_the_advice_cures_a_truncated_library(caches, tmp_path):
    command, variables = (sys.executable, "-c", NORM), environment(**caches)
    succeed(*command, env=variables)
    (library,) = tmp_path.rglob("*.so")
    library.write_bytes(library.read_bytes()[:2000])
    done = run(*command, env=variables)
    assert done.returncode == 1  # and no signal
    advice = done.stderr.splitlines()[-1].split("again: ")[1]
    assert advice == f"rm -r '{tmp_path}/my kernels' {tmp_path}/forms"
    for folder in caches.values():
        shutil.rmtree(folder)
    assert succeed(*command, env=variables).stdout == "0.5\n"
