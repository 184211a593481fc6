"""What a first run does: the kernels it compiles, what it shows, and what it needs."""

import json
import os
import pty
import re
import subprocess
import sys

import firedrake as fd
import pytest
from helpers import CLI, ROOT, SUPPORT, environment, refusal, run, succeed

from paper_repro import Problem, power_density
from paper_repro.dg.accuracy.bounds.conjugate import Pointwise
from paper_repro.dg.common import progress
from paper_repro.dg.problem.problem import statement_of

SOLVE = """
import sys
from firedrake import UnitSquareMesh, inner
from paper_repro import Problem, minimise
from paper_repro.dg.common import progress
progress._QUIET_SECONDS = {quiet}
progress._REFRESH_SECONDS = 0
problem = Problem(UnitSquareMesh(16, 16), lambda F: inner(F, F) ** 2, 4, {{(1, 2): 0}}, 1)
result = minimise(problem, {options})
print(result.energy, result.u.dat.data_ro.max())
"""
KERNELS = """
import json, pyop2.compilation
from firedrake import UnitSquareMesh
from paper_repro import Problem, minimise, power_density
sources, make_so = set(), pyop2.compilation.make_so
def counted(compiler, code, *more):
    sources.add(code)
    return make_so(compiler, code, *more)
pyop2.compilation.make_so = counted
counts = []
for p, factor, data in [
    (4, 2, {"on_boundary": 0}), (6, 2, {"on_boundary": 0}), (6, 3, {"on_boundary": 0})
]:
    minimise(Problem(UnitSquareMesh(8, 8), power_density(p, factor), p, data, 1), estimate=ESTIMATE)
    counts.append(len(sources))
print(json.dumps(counts))
"""


def on_terminal(options="", quiet=0, **variables):
    """What a solve writes to a terminal, and the numbers that it prints."""
    ours, theirs = pty.openpty()
    command = [sys.executable, "-c", SOLVE.format(options=options, quiet=quiet)]
    variables = environment(TERM="xterm", **variables)
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=variables) as process:
        os.close(theirs)
        shown = b""
        try:
            while chunk := os.read(ours, 4096):
                shown += chunk
        except OSError:  # the other end has closed
            pass
        printed = process.stdout.read()
    os.close(ours)
    assert process.returncode == 0, shown
    return shown.decode(), [float(word) for word in printed.split()]


@pytest.mark.slow
def test_a_cold_solve_says_what_it_does_and_is_right(tmp_path):
    shown, (energy, height) = on_terminal("load_steps=2", PYOP2_CACHE_DIR=str(tmp_path))
    # Held at x = 0 and 1, the membrane has 4 u'³ = 1/2 - x, and the energy -3 ∫ u'⁴.
    assert energy == pytest.approx(-9 / 112, rel=5e-3)
    assert height == pytest.approx(3 / 16, rel=2e-2)
    for words in ("preparing kernels", "continuous start", "load step to 50%", "Newton step 1"):
        assert words in shown
    *_, last, erased, after = shown.split("\r")
    assert (erased.strip(), after) == ("", "")
    assert len(erased) >= len(last.rstrip())
    assert "\n" not in shown


@pytest.mark.slow
@pytest.mark.parametrize(
    "silence", [{"options": "progress=False"}, {"PAPER_REPRO_PROGRESS": "0"}, {"quiet": 1000}]
)
def test_progress_can_be_off_and_a_short_solve_has_none(silence):
    assert on_terminal(**silence)[0] == ""


@pytest.mark.slow
def test_progress_is_silent_in_a_pipe():
    assert succeed(sys.executable, "-c", SOLVE.format(options="", quiet=0)).stderr == ""


def test_progress_is_logged(caplog):
    with caplog.at_level("DEBUG", logger="paper_repro"), progress.stage("degree 3"):
        progress.step("Newton step 2")
    assert caplog.messages == ["degree 3", "degree 3, Newton step 2"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimate", "at_first", "for_a_density"), [(False, 35, 6), (True, 47, 10)]
)
def test_a_new_density_needs_few_kernels_and_new_moduli_none(estimate, at_first, for_a_density):
    program = KERNELS.replace("ESTIMATE", str(estimate))
    first, second, third = json.loads(succeed(sys.executable, "-c", program).stdout)
    assert first <= at_first
    assert (second - first, third - second) == (for_a_density, 0)


@pytest.mark.slow
def test_the_public_assemble_gives_the_same_numbers():
    script = SUPPORT / "both_paths.py"
    fast, public = (
        json.loads(succeed(sys.executable, script, way).stdout) for way in ("with", "without")
    )
    assert (fast.pop("internals"), public.pop("internals")) == (True, False)
    assert len(fast) >= 7
    for name, values in fast.items():
        assert public[name] == pytest.approx(values, rel=1e-7), name


@pytest.mark.slow
@pytest.mark.parametrize(("version", "is_vectorised"), [("14.4.0", True), ("15.3.0", False)])
def test_a_faulty_compiler_does_not_vectorise(tmp_path, version, is_vectorised):
    (tmp_path / "mpicc").write_text(
        f'#!/bin/sh\n[ "$1" = --version ] && echo "gcc (GCC) {version}" || echo {version}\n'
    )
    (tmp_path / "mpicc").chmod(0o755)
    program = (
        "import firedrake, petsctools\n"
        f"variables = petsctools.get_petscvariables() | dict(CC={str(tmp_path / 'mpicc')!r})\n"
        "petsctools.get_petscvariables = lambda: variables\n"
        "from paper_repro import lebesgue_norm\n"
        "from pyop2.compilation import LinuxGnuCompiler\n"
        "print(LinuxGnuCompiler(debug=True).cflags)"
    )
    flags = succeed(sys.executable, "-c", program).stdout
    assert ("-fno-tree-vectorize" not in flags) == is_vectorised


def test_the_compiler_gets_a_gradient_at_quadrature_points_right():
    """With vectorisation, GCC 15 and 16 can miss these values by 12."""
    mesh = fd.UnitSquareMesh(2, 2)
    x = fd.SpatialCoordinate(mesh)
    v = fd.Function(fd.FunctionSpace(mesh, "CG", 3)).interpolate(fd.dot(x, x))
    points = Pointwise(statement_of(Problem(mesh, power_density(2), 2, {1: 0})), 8)
    assert points.values(fd.grad(v)) == pytest.approx(points.values(2 * x), abs=1e-12)


def test_petsc_can_profile_our_kernels():
    program = (
        "import firedrake as fd; from paper_repro import lebesgue_norm\n"
        "print('norm', round(lebesgue_norm(fd.SpatialCoordinate(fd.UnitIntervalMesh(2))[0], 1), 9))"
    )
    done = succeed(sys.executable, "-c", program, env=environment(PETSC_OPTIONS="-log_view"))
    assert "norm 0.5\n" in done.stdout
    assert "Event" in done.stdout


def test_only_internals_uses_pyop2():
    private = re.compile(r"\b(py)?op2\b|get_assembler|mg\.utils|_node_map|(cell|node)_set\b")
    paths = [
        path for path in (ROOT / "paper_repro").rglob("*.py") if private.search(path.read_text())
    ]
    assert {path.parent.name for path in paths} == {"internals"}


def pretend(tmp_path, version="2026.10.0", scalar="float64"):
    """A Firedrake that is only a version and a kind of scalar."""
    (tmp_path / "firedrake").mkdir()
    source = f"class PETSc:\n    ScalarType = type({scalar!r}, (), {{}})\n"
    (tmp_path / "firedrake" / "__init__.py").write_text(source)
    (tmp_path / "firedrake-0.dist-info").mkdir()
    (tmp_path / "firedrake-0.dist-info" / "METADATA").write_text(
        f"Name: firedrake\nVersion: {version}\n"
    )
    return environment(PYTHONPATH=f"{tmp_path}{os.pathsep}{ROOT}")


@pytest.mark.parametrize(
    ("kind", "cause"),
    [({"version": "2025.10.2"}, "2025.10 is too old"), ({"scalar": "complex128"}, "complex128")],
)
def test_an_unsuitable_firedrake_is_named(tmp_path, kind, cause):
    options = {"env": pretend(tmp_path, **kind), "cwd": tmp_path}
    line = refusal(run(*CLI, "manufactured_p2", "--quick", "--jobs", 1, **options))
    assert cause in line
    assert "./run" in line
    assert cause in run(*CLI, "doctor", **options).stdout
    assert cause in run(sys.executable, "-c", "from paper_repro import minimise", **options).stderr
    adopted = run(sys.executable, ROOT / "environment" / "adopt.py", tmp_path, "true", **options)
    assert (adopted.returncode, len(adopted.stderr.splitlines())) == (1, 1)
    assert cause in adopted.stderr


def test_missing_packages_are_named():
    hidden = "filelock=None, lazy_loader=None, psutil=None, tqdm=None"
    program = f"import sys; sys.modules.update({hidden}); import paper_repro.cli as c"
    line = refusal(run(sys.executable, "-c", f"{program}; sys.exit(c.main())", "doctor"))
    assert "pip install filelock lazy_loader psutil tqdm" in line
