"""The ways in: ./run, the wheel and conda."""

import ast
import os
import re
import runpy
import shutil
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml
from helpers import CONTENTS, ROOT, SMALL_RUN, environment, run, succeed

from paper_repro.installation import DEPENDENCIES

LOCK = dict(
    line.split("==")
    for line in (ROOT / "environment" / "requirements.lock").read_text().splitlines()
    if not line.startswith("#")
)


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


def with_commands(tmp_path, route="locked", **outputs):
    """The variables for a ./run that finds these fake commands first, and an empty cache."""
    commands = fake_commands(tmp_path / "bin", **outputs)
    return environment(
        PAPER_REPRO_CACHE=str(tmp_path / "cache"),
        PAPER_REPRO_FIREDRAKE=route,
        PATH=f"{commands}:{os.environ['PATH']}",
    )


def checkout(folder, recipe=None):
    """A copy of ./run and of what it reads, perhaps with another build script."""
    shutil.copy(ROOT / "run", folder)
    shutil.copy(ROOT / "environment.yml", folder)
    shutil.copytree(ROOT / "environment", folder / "environment")
    if recipe:
        (folder / "environment" / "build.sh").write_text(recipe)
    return folder / "run"


@pytest.mark.parametrize(
    ("route", "system", "cause"),
    [
        ("locked", "Darwin arm64", "the build needs Linux"),
        ("conda", "Linux aarch64", "needs Linux on x86-64"),
        ("apt", "Linux x86_64", "must be auto, locked, conda or debian"),
    ],
)
def test_an_unsuitable_route_is_refused_before_anything_is_made(tmp_path, route, system, cause):
    done = run(ROOT / "run", "true", env=with_commands(tmp_path, route, uname=system))
    (line,) = done.stderr.splitlines()
    assert done.returncode != 0
    assert cause in line
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize("version", ["3.10.12", "3.15.0"])
def test_debians_python_has_to_suit_the_lock(tmp_path, version):
    python = fake_commands(tmp_path / "system", python3=f"Python {version}") / "python3"
    script = checkout(tmp_path).parent / "environment" / "debian.sh"
    script.write_text(script.read_text().replace("/usr/bin/python3", str(python)))
    done = run("bash", script, "build", env=with_commands(tmp_path, **{"dpkg-query": ""}))
    assert done.returncode == 1
    assert f"Python is {version}, and the build needs 3.11 to 3.13" in done.stderr
    assert "micromamba" in done.stderr


def test_a_failed_step_shows_its_cause_above_a_long_traceback(tmp_path):
    frames = '  File "setup.py", line 1\n    run()\n' * 50
    log = f"No archiver\nTraceback (most recent call last):\n{frames}RuntimeError: 256"
    conda = fake_commands(tmp_path / "bin", conda=log) / "conda"
    with conda.open("a") as script:
        script.write("exit 1\n")
    done = run("bash", ROOT / "environment" / "build.sh", tmp_path / "built", conda)
    assert done.returncode == 1
    assert "No archiver\nRuntimeError: 256\nThe step conda failed" in done.stderr
    assert not (tmp_path / "built" / "ready").exists()


def test_two_first_runs_at_once_build_once(tmp_path):
    variables = with_commands(tmp_path, uname="Linux x86_64", micromamba="")
    # The fake conda installs a Python that takes a while, and whose every command succeeds.
    python = tmp_path / "python3"
    python.write_text(
        '#!/bin/sh\n[ "$2" = venv ] || exit 0\n'
        'mkdir -p "$3/bin" "$3/lib/python3/site-packages"; cp "$0" "$3/bin/python"; sleep 1\n'
    )
    python.chmod(0o755)
    (tmp_path / "bin" / "micromamba").write_text(
        f'#!/bin/sh\necho call >>{tmp_path}/calls; mkdir -p "$4/bin"; cp {python} "$4/bin"\n'
    )
    with ThreadPoolExecutor() as pool:
        runs = [pool.submit(succeed, ROOT / "run", "true", env=variables) for _ in range(2)]
    assert sorted("Building" in done.result().stderr for done in runs) == [False, True]
    assert (tmp_path / "calls").read_text() == "call\n"


def test_the_environment_is_named_after_its_recipe(tmp_path):
    script = checkout(tmp_path, 'echo "$1"\n')
    variables = with_commands(tmp_path, uname="Linux x86_64", micromamba="")
    names = [succeed(script, "true", env=variables).stdout for _ in range(2)]
    assert names[0] == names[1]
    for changed in ("environment.yml", "environment/requirements.lock", "environment/build.sh"):
        with (tmp_path / changed).open("a") as file:
            file.write("# new\n")
        names.append(succeed(script, "true", env=variables).stdout)
    assert len(set(names)) == 4


@pytest.mark.slow
@pytest.mark.parametrize("choice", [{}, {"PAPER_REPRO_CACHE": "relative"}])
def test_a_run_inside_a_run_finds_the_same_environment(tmp_path, choice):
    script = checkout(tmp_path, 'echo built; mkdir -p "$1"; touch "$1/ready"\n')
    variables = with_commands(tmp_path, micromamba="") | {"HOME": str(tmp_path)}
    variables["PAPER_REPRO_FIREDRAKE"] = "conda"
    for name in ("PAPER_REPRO_CACHE", "XDG_CACHE_HOME"):
        variables.pop(name, None)
    variables |= choice
    inner = [str(script), "true"]
    program = f"import firedrake, subprocess; subprocess.run({inner}, cwd='bin', check=True)"
    command = [sys.executable, "-c", program]

    assert succeed(script, *command, env=variables, cwd=tmp_path).stdout == "built\n"
    if not choice:  # nor does it matter how that Python was started
        assert succeed(*command, env=variables, cwd=tmp_path).stdout == ""


def test_the_lists_of_dependencies_agree():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert [entry.split(">")[0].replace("-", "_") for entry in project["dependencies"]] == list(
        DEPENDENCIES
    )
    for_command = runpy.run_path(str(ROOT / "environment" / "adopt.py"))["FOR_COMMAND"]
    for command, extra in (("pytest", "test"), ("docs/build", "docs")):
        assert sorted(for_command[command].values()) == project["optional-dependencies"][extra]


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
    versions = dict(entry.split("=")[:2] for entry in recipe["dependencies"])
    assert all(re.fullmatch(r"\d+(\.\d+){2}", version) for version in versions.values())
    assert versions["python"].startswith("3.11.")  # Debian 12's, for which the lock was resolved
    assert LOCK["petsc"] == LOCK["petsc4py"]  # or Firedrake warns whenever it is imported
    # pip would install a second copy of a package whose version differs. It leaves these two alone.
    for name in versions.keys() & LOCK.keys() - {"petsc", "petsc4py"}:
        assert versions[name] == LOCK[name], name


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
