"""This module finds out what is installed, and whether the package can work with it.

./run reads this file before any dependency is installed, and on any Python. So it may import only
the standard library.
"""

from __future__ import annotations

import re
import sys
from functools import cache
from importlib import import_module, metadata, util
from typing import TYPE_CHECKING

HOW_TO_GET_FIREDRAKE = (
    "Firedrake is not installed. In a checkout, put ./run before the command and it is built "
    "for you; or follow https://www.firedrakeproject.org/install.html"
)
ANOTHER_FIREDRAKE = "Use another installation, or ./run in a checkout, which builds one."
# These are the dependencies in pyproject.toml, by the names under which they are imported.
DEPENDENCIES = ("filelock", "lazy_loader", "matplotlib", "numpy", "psutil", "tqdm", "typst")
# Each is a year and a month, and the oldest comes first.
TESTED_RELEASES = ((2026, 10),)
# This is `requires-python` in pyproject.toml.
_OLDEST_PYTHON = (3, 11)
# The versions of these packages go into the records of a run, and `doctor` shows them.
_RECORDED_PACKAGES = (
    "firedrake",
    "fenics-ufl",
    "firedrake-fiat",
    "petsc4py",
    "mpi4py",
    "numpy",
    "scipy",
    "matplotlib",
)


def has_firedrake() -> bool:
    return util.find_spec("firedrake") is not None


def firedrake_version() -> str:
    """Return Firedrake's version, or an empty string if it has none."""
    try:
        return metadata.version("firedrake") or ""
    except metadata.PackageNotFoundError:
        return ""


def firedrake_release() -> tuple[int, ...] | None:
    """Return the year and month of Firedrake's release, or None if its version does not say."""
    try:
        return tuple(map(int, firedrake_version().split(".")[:2]))
    except ValueError:
        return None


def why_untested() -> str | None:
    """Return why this Firedrake is untested, or None for any patch of the `TESTED_RELEASES`."""
    if not (version := firedrake_version()):
        return "the version of Firedrake is unknown"
    # A branch has the number of a release, whatever it has changed.
    if not re.fullmatch(r"\d+(\.\d+)+(\.post\d+)?", version):
        return f"Firedrake {version} is not a release"
    if firedrake_release() not in TESTED_RELEASES:
        tested = ", ".join(f"{year}.{month}" for year, month in TESTED_RELEASES)
        return f"Firedrake {version} is not among the tested releases ({tested})"
    return None


def unsuitability() -> str | None:
    """Return why this Firedrake will not do, or None if no reason shows without importing it."""
    if not has_firedrake():
        return HOW_TO_GET_FIREDRAKE
    if sys.version_info < _OLDEST_PYTHON:
        return f"This Python is {sys.version.split()[0]}, and paper_repro needs 3.11 or later."
    if (release := firedrake_release()) is not None and release < TESTED_RELEASES[0]:
        found, oldest = (".".join(map(str, numbers)) for numbers in (release, TESTED_RELEASES[0]))
        return f"Firedrake {found} is too old: paper_repro needs {oldest} or later."
    return None


@cache
def require_firedrake() -> None:
    """Import Firedrake, or raise an `ImportError` that says what is wrong and what to do."""
    if not has_firedrake():
        raise ModuleNotFoundError(HOW_TO_GET_FIREDRAKE, name="firedrake")
    if not (reason := unsuitability()):
        scalar = import_module("firedrake").PETSc.ScalarType.__name__
        if scalar == "float64":
            return
        reason = f"This Firedrake has {scalar} scalars, and paper_repro needs real float64."
    raise ImportError(f"{reason} {ANOTHER_FIREDRAKE}", name="firedrake")


def missing_dependencies() -> list[str]:
    return [name for name in DEPENDENCIES if util.find_spec(name) is None]


def package_versions() -> dict[str, str]:
    versions = {}
    for name in _RECORDED_PACKAGES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "missing"
    return versions


class _OnFirstUse:
    """A stand-in for the module `firedrake`, which imports it when an attribute is first read."""

    def __getattr__(self, name: str) -> object:
        require_firedrake()
        return getattr(import_module("firedrake"), name)


# The experiments take Firedrake from here, because their tables, figures and claims are also read
# where there is no Firedrake.
if TYPE_CHECKING:
    import firedrake as firedrake
else:
    firedrake = _OnFirstUse()
