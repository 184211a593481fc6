"""This script tells ./run whether the active Firedrake will do, and adds the packages it lacks.

The arguments are the cache folder and the command to run. The script prints the folder of the added
packages, if there are any. It exits with 1 if ./run has to use its own build, and with 2 if ./run
has to stop.
"""

from __future__ import annotations

import fcntl
import hashlib
import os
import runpy
import shutil
import site
import subprocess
import sys
import venv
from contextlib import suppress
from importlib import metadata, util
from pathlib import Path

INSTALLATION = runpy.run_path(str(Path(__file__).parents[1] / "paper_repro" / "installation.py"))
# The further packages that a command needs: each module, with the requirement that provides it.
FOR_COMMAND = {
    "pytest": {
        **{name: name for name in ("hatchling", "hypothesis", "jupytext", "pypdf", "pytest")},
        **{"importlinter": "import-linter", "xdist": "pytest-xdist>=3.8"},
        **{"yaml": "pyyaml", "vtkmodules": "vtk"},
        **{"meshio": "meshio>=5.3.5,<5.4", "netCDF4": "netCDF4"},
    },
    "docs/build": {
        name.replace("-", "_"): name
        for name in ("furo", "jupytext", "myst-parser", "sphinx", "sphinx-copybutton")
    },
    "jupytext": {"jupytext": "jupytext"},
    "ruff": {"ruff": "ruff"},
    "mypy": {"mypy": "mypy"},
}
TRIAL = "from paper_repro.installation import require_firedrake; require_firedrake()"


def give_up(reason: str) -> None:
    sys.exit(f"{reason} Using the locked build; PAPER_REPRO_FIREDRAKE=locked does so silently.")


def require_working(stamp: Path) -> None:
    """Give up unless Firedrake can be imported and has real scalars.

    The import takes a second, so the file `stamp` records that this installation has passed.
    """
    if stamp.exists():
        return
    root = Path(__file__).parents[1]
    trial = [sys.executable, "-B", "-c", TRIAL]
    done = subprocess.run(trial, cwd=root, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if done.returncode:
        cause = (done.stderr.strip().splitlines() or ["it crashed"])[-1]
        cause = cause.replace(INSTALLATION["ANOTHER_FIREDRAKE"], "").rstrip(". ")
        give_up(f"The active Firedrake will not do. {cause}.")
    with suppress(OSError):
        stamp.parent.mkdir(parents=True, exist_ok=True)
        stamp.touch()


def lacking(wanted: dict[str, str], additions: Path) -> list[str]:
    """Return the requirements whose modules are neither installed nor among the additions."""
    return [
        requirement
        for module, requirement in wanted.items()
        if util.find_spec(module) is None and not (additions / "packages" / module).exists()
    ]


def add(requirements: list[str], additions: Path) -> None:
    """Install into a virtual environment that sees the user's packages and may replace none."""
    print(f"Adding {', '.join(requirements)} in {additions}", file=sys.stderr)
    if not (additions / "packages").exists():
        venv.create(additions, symlinks=True)
        (packages,) = additions.glob("lib/python*/site-packages")
        theirs = [path for path in (*site.getsitepackages(), *sys.path[1:]) if os.path.isdir(path)]
        lines = (f"import site; site.addsitedir({path!r})\n" for path in dict.fromkeys(theirs))
        (packages / "active.pth").write_text("".join(lines))
        (additions / "packages").symlink_to(packages.relative_to(additions))
    versions = {
        d.name.lower(): d.version for d in reversed(list(metadata.distributions())) if d.name
    }
    constraints = additions / "constraints.txt"
    constraints.write_text("".join(f"{name}==={version}\n" for name, version in versions.items()))
    install = [additions / "bin" / "python", "-m", "pip", "install", "-q", "-c", constraints]
    done = subprocess.run([*install, *requirements], stdout=sys.stderr, stdin=subprocess.DEVNULL)
    if done.returncode:
        shutil.rmtree(additions)
        print(
            f"pip could not add these. Install them yourself: {' '.join(requirements)}",
            file=sys.stderr,
        )
        sys.exit(2)


def main(cache: Path, command: str) -> None:
    found = util.find_spec("firedrake")
    if found is None or found.origin is None:
        sys.exit(1)
    if reason := INSTALLATION["unsuitability"]():
        give_up(reason)
    identity = f"{sys.executable} {sys.version} {found.origin} {os.path.getmtime(found.origin)}"
    key = hashlib.sha256(identity.encode()).hexdigest()[:16]
    require_working(cache / f"works-{key}")

    additions = cache / f"beside-{key}"
    wanted = {name: name for name in INSTALLATION["DEPENDENCIES"]} | FOR_COMMAND.get(command, {})
    if lacking(wanted, additions):
        cache.mkdir(parents=True, exist_ok=True)
        with open(cache / f"beside-{key}.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if requirements := lacking(wanted, additions):
                add(requirements, additions)
    print(additions if additions.exists() else "")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
