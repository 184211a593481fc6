"""Input beyond a limit is refused at once, and a solve that is cut short keeps its best result."""

import sys

import firedrake as fd
import pytest
from firedrake.petsc import PETSc
from helpers import CLI, run, succeed

from paper_repro import (
    AccuracyError,
    Method,
    MinimisationError,
    Problem,
    discrete_energy,
    minimise,
    power_density,
)
from paper_repro.dg.accuracy import adaptivity
from paper_repro.dg.common import memory

BEYOND = """
import itertools, resource, firedrake as fd, psutil
from paper_repro import *
from paper_repro.dg.common.memory import total_memory
load = fd.Constant(1)
cube = Problem(fd.UnitCubeMesh(1, 1, 1), power_density(2), 2, {1: 0}, load=load)
used = psutil.Process()
resource.setrlimit(resource.RLIMIT_AS, (used.memory_info().vms + 2**28, -1))
resource.setrlimit(resource.RLIMIT_CPU, (int(sum(used.cpu_times()[:2])) + 10, -1))
assert total_memory() < used.memory_info().rss + 2**29
for call in (
    lambda: minimise(cube, Method(degree=9)),
    lambda: discrete_energy(cube, Method(degree=10**9), 0),
    lambda: minimise(cube, Method(quadrature_degree=51)),
    lambda: minimise(cube, load_steps=10**400),
    lambda: minimise(cube, accuracy=1e-300),
    lambda: minimise(cube, Method(alpha=10**400)),
    lambda: follow(cube, load, itertools.count()),
):
    try:
        call()
    except ValueError as error:
        print(error)
"""


def test_input_beyond_a_limit_is_refused_under_a_cap_on_memory_and_time():
    messages = succeed(sys.executable, "-c", BEYOND).stdout.splitlines()
    names = ("degree", "degree", "quadrature_degree", "load_steps", "accuracy", "alpha", "values")
    for name, message in zip(names, messages, strict=True):
        assert name in message and len(message) < 120


@pytest.mark.parametrize("flag", [("--meshes", 5000 * "9"), ("--alpha", "1e300")])
def test_a_flag_beyond_its_limit_is_refused(flag, tmp_path):
    done = run(*CLI, "patch_tension", *flag, cwd=tmp_path)
    assert done.returncode == 2 and flag[0] in done.stderr and len(done.stderr) < 200


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/jobs/7/step", "jobs/7/memory.max"),
        ("4:memory:/7/step", "memory/7/memory.limit_in_bytes"),
    ],
)
def test_the_memory_of_a_batch_job_is_that_of_its_control_group(line, file, tmp_path):
    for name, text in {"proc/self/cgroup": line, f"sys/fs/cgroup/{file}": "2000\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert memory._cgroup_limit(tmp_path) == 2000


def bar(p=2, **data):
    return Problem(fd.UnitIntervalMesh(4), power_density(p), p, {"on_boundary": 0}, **data)


@pytest.mark.parametrize(
    ("error", "kind"),
    [
        (MemoryError(), AccuracyError),
        (PETSc.Error(76), AccuracyError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_refinement_that_is_cut_short_keeps_its_best_result(error, kind, monkeypatch):
    def refined(*arguments):
        raise error

    monkeypatch.setattr(adaptivity, "refined", refined)
    with pytest.raises(kind) as caught:
        minimise(bar(load=1), Method(degree=1), accuracy=1e-3)
    assert caught.value.result.status == "converged"
    assert 1e-3 < caught.value.result.error.energy < 1


def test_the_scheme_without_energy_names_its_limit_on_steps():
    with pytest.raises(MinimisationError, match="max_iterations"):
        minimise(bar(4, load=1), Method("incomplete", 2), max_iterations=1)


def test_an_energy_does_not_take_its_alpha_from_a_solve_that_failed():
    with pytest.raises(ValueError, match=r"unbounded.*Give a number"):
        discrete_energy(bar(load=1, potential=lambda u: -100 * u**2), Method(penalty="linear"), 0)


def test_a_small_power_vanishes_at_zero():
    assert discrete_energy(bar(1.1), Method(), 0) == 0
