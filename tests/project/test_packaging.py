"""The ways in: ./run, the wheel and conda."""

import ast
import os
import re
import runpy
import shutil
import sys
import tomllib

import pytest
import yaml
from helpers import CONTENTS, ROOT, SMALL_RUN, environment, run, succeed

from paper_repro.installation import DEPENDENCIES

LOCK = dict(
    line.split("==")
    for line in (ROOT / "environment" / "requirements.lock").read_text().splitlines()
    if not line.startswith("#")
)
# None: comes with another package, or serves nothing that we use.
IN_CONDA = {
    **dict.fromkeys(["bison", "flex", "ca-certificates", "libhwloc-dev"]),
    **dict.fromkeys(["libopenmpi-dev", "openmpi-bin"], "openmpi"),
    **dict.fromkeys(["libptscotch-dev", "libscotch-dev"], "ptscotch"),
    **dict.fromkeys(["python3-dev", "python3-venv"], "python"),
    "gcc": "c-compiler",
    "g++": "cxx-compiler",
    "gfortran": "fortran-compiler",
    "libhdf5-openmpi-dev": "hdf5",
    "libmumps-dev": "mumps-mpi",
    "libopenblas-dev": "openblas",
    "libscalapack-openmpi-dev": "scalapack",
    "libsuitesparse-dev": "suitesparse",
    "ninja-build": "ninja",
    "zlib1g-dev": "zlib",
}


def test_run_is_silent_and_uses_this_checkout(tmp_path):
    program = "import paper_repro; print(paper_repro.__file__); raise SystemExit(3)"
    done = run(ROOT / "run", "python3", "-c", program, cwd=tmp_path, env=environment(PYTHONPATH=""))
    assert (done.returncode, done.stderr) == (3, "")
    assert done.stdout == f"{ROOT / 'paper_repro' / '__init__.py'}\n"


def test_run_builds_nothing_beside_an_active_firedrake(tmp_path):
    path = f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"
    variables = environment(
        PAPER_REPRO_CACHE=str(tmp_path), PATH=path, PAPER_REPRO_FIREDRAKE="auto"
    )
    done = succeed(ROOT / "run", "python3", "-c", "import sys; print(sys.prefix)", env=variables)
    assert done.stdout.strip() == sys.prefix
    assert not list(tmp_path.glob("env-*"))


def fake_commands(folder, **outputs):
    folder.mkdir(parents=True)
    for name, output in outputs.items():
        (folder / name).write_text(f"#!/bin/sh\necho '{output}'\n")
        (folder / name).chmod(0o755)
    return folder


@pytest.mark.parametrize(
    ("outputs", "cause", "way"),
    [
        ({"uname": "Darwin", "python3": "Python 3.12.1"}, "this is Darwin", "Docker"),
        ({"python3": "Python 3.10.12"}, "Python is 3.10.12", "conda"),
        ({"python3": "Python 3.15.0"}, "needs 3.11 to 3.13", "conda"),
    ],
)
def test_an_unsuitable_system_is_refused_before_anything_is_made(tmp_path, outputs, cause, way):
    commands = fake_commands(tmp_path / "prefix" / "bin", **outputs)
    variables = environment(
        PAPER_REPRO_CACHE=str(tmp_path / "cache"),
        PAPER_REPRO_FIREDRAKE="locked",
        PAPER_REPRO_LIBRARIES="conda",
        CONDA_PREFIX=str(commands.parent),
        PATH=f"{commands}:{os.environ['PATH']}",
    )
    done = run(ROOT / "run", "true", env=variables)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, cause in line, way in line) == (1, True, True)
    assert not (tmp_path / "cache").exists()


def test_a_failed_step_shows_its_cause_above_a_long_traceback(tmp_path):
    frames = '  File "setup.py", line 1\n    run()\n' * 50
    log = f"No archiver\nTraceback (most recent call last):\n{frames}RuntimeError: 256"
    commands = fake_commands(tmp_path / "prefix" / "bin", python3=log)
    with (commands / "python3").open("a") as script:
        script.write("exit 1\n")
    build, lock = (ROOT / "environment" / name for name in ("build.sh", "requirements.lock"))
    done = run("bash", build, tmp_path / "built", commands.parent, lock)
    assert done.returncode == 1
    assert "No archiver\nRuntimeError: 256\nThe step packages failed" in done.stderr
    assert not (tmp_path / "built" / "ready").exists()


def test_the_environment_is_named_after_its_recipe_lock_and_python(tmp_path):
    shutil.copy(ROOT / "run", tmp_path)
    shutil.copy(ROOT / "environment.yml", tmp_path)
    recipe = shutil.copytree(ROOT / "environment", tmp_path / "environment") / "build.sh"

    def name(python="3.11.2", comment=""):
        recipe.write_text(f'echo "$1" # {comment}\n')
        shutil.rmtree(tmp_path / "prefix", ignore_errors=True)
        fake_commands(tmp_path / "prefix" / "bin", python3=f"Python {python}")
        conda = {"PAPER_REPRO_LIBRARIES": "conda", "CONDA_PREFIX": str(tmp_path / "prefix")}
        variables = environment(PAPER_REPRO_FIREDRAKE="locked", **conda)
        return succeed(tmp_path / "run", "true", env=variables).stdout

    assert name() == name()
    assert len({name(), name(python="3.12.0"), name(comment="new")}) == 3
    before = name()
    (tmp_path / "environment" / "requirements.lock").write_text("numpy==2.0\n")
    assert name() != before


@pytest.mark.slow
@pytest.mark.parametrize("choice", [{}, {"PAPER_REPRO_CACHE": "relative"}])
def test_a_run_inside_a_run_finds_the_same_environment(tmp_path, choice):
    shutil.copy(ROOT / "run", tmp_path)
    shutil.copy(ROOT / "environment.yml", tmp_path)
    recipe = shutil.copytree(ROOT / "environment", tmp_path / "environment") / "build.sh"
    recipe.write_text('echo built; mkdir -p "$1"; touch "$1/ready"\n')
    prefix = fake_commands(tmp_path / "prefix" / "bin", python3="Python 3.11.2").parent
    variables = environment(HOME=str(tmp_path), PAPER_REPRO_FIREDRAKE="locked")
    for name in ("PAPER_REPRO_CACHE", "XDG_CACHE_HOME"):
        variables.pop(name, None)
    variables |= {"PAPER_REPRO_LIBRARIES": "conda", "CONDA_PREFIX": str(prefix), **choice}
    inner = [str(tmp_path / "run"), "true"]
    program = f"import firedrake, subprocess; subprocess.run({inner}, cwd='prefix', check=True)"
    command = [sys.executable, "-c", program]

    assert succeed(tmp_path / "run", *command, env=variables, cwd=tmp_path).stdout == "built\n"
    if not choice:  # nor does it matter how that Python was started
        assert succeed(*command, env=variables, cwd=tmp_path).stdout == ""


def test_the_lists_of_dependencies_agree():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert [entry.split(">")[0].replace("-", "_") for entry in project["dependencies"]] == list(
        DEPENDENCIES
    )
    for_tests = runpy.run_path(str(ROOT / "environment" / "adopt.py"))["FOR_COMMAND"]["pytest"]
    assert sorted(for_tests.values()) == project["optional-dependencies"]["test"]


def test_firedrake_can_be_tried_before_any_dependency_is_added(tmp_path):
    """The Dockerfile has only these two files of the package at that point."""
    (tmp_path / "paper_repro").mkdir()
    for name in ("__init__.py", "installation.py"):
        shutil.copy(ROOT / "paper_repro" / name, tmp_path / "paper_repro")
    trial = runpy.run_path(str(ROOT / "environment" / "adopt.py"))["TRIAL"]
    program = f"import sys; sys.modules.update(lazy_loader=None, tqdm=None); {trial}"
    succeed(sys.executable, "-c", program, cwd=tmp_path, env=environment(PYTHONPATH=""))


@pytest.mark.slow
def test_the_wheel_works_outside_the_checkout(tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    succeed(*pip, "wheel", *offline, "--wheel-dir", tmp_path, ROOT)
    succeed(*pip, "install", *offline, "--target", tmp_path / "site", *tmp_path.glob("*.whl"))
    installed = {"cwd": tmp_path, "env": environment(PYTHONPATH=str(tmp_path / "site"))}
    command = tmp_path / "site" / "bin" / "paper-repro"

    checked = succeed(command, "check", "manufactured_p2", "--quick", "--jobs", 1, **installed)
    assert str(tmp_path / "site") in checked.stdout
    succeed(command, "report", **installed)
    succeed(command, *SMALL_RUN, "--jobs", 1, **installed)
    assert (tmp_path / "results" / "figures" / "figure3.pdf").exists()


def test_conda_environment_agrees_with_the_lock():
    recipe = yaml.safe_load((ROOT / "environment.yml").read_text())
    assert recipe["channels"] == ["conda-forge"]
    dependencies = recipe["dependencies"]
    dependencies.remove("libblas=*=*openblas")  # gives MUMPS the BLAS that PETSc links
    names = {entry.split("=")[0].split(">")[0].strip() for entry in dependencies}
    debian = (ROOT / "environment" / "debian-packages.txt").read_text().split()
    assert "python=3.11" in dependencies  # Debian 12's, for which the lock was resolved
    wanted = {IN_CONDA.get(package, package) for package in debian} - {None}
    assert wanted | {"binutils"} == names  # which comes with Debian's gcc, but not with conda's
    # A second copy of a locked package would shadow the pinned one.
    assert names & LOCK.keys() == set()


def test_imports_follow_the_layers_in_pyproject():
    succeed("lint-imports", "--no-cache", cwd=ROOT)


def test_no_module_reads_what_is_private_to_a_problem():
    for path in (ROOT / "paper_repro").rglob("*.py"):
        assert path.name == "problem.py" or not re.search(r"problem\._[a-z]", path.read_text()), (
            path
        )


def test_reporting_and_running_know_no_experiment_by_name():
    names = {*CONTENTS.tables, *CONTENTS.owners.values()}
    for path in (*ROOT.glob("paper_repro/harness/**/*.py"),):
        nodes = ast.walk(ast.parse(path.read_text()))
        assert not names & {node.value for node in nodes if isinstance(node, ast.Constant)}, path
