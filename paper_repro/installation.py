"""What is installed, found out without importing it."""

from importlib import import_module, metadata, util
from typing import TYPE_CHECKING

HOW_TO_GET_FIREDRAKE = (
    "Firedrake is not installed. In a checkout, put ./run before the command and it is built "
    "for you; or follow https://www.firedrakeproject.org/install.html"
)
_PACKAGES = (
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


def require_firedrake() -> None:
    if not has_firedrake():
        raise ModuleNotFoundError(HOW_TO_GET_FIREDRAKE, name="firedrake")


def package_versions() -> dict[str, str]:
    versions = {}
    for name in _PACKAGES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "missing"
    return versions


class _OnFirstUse:
    def __getattr__(self, name: str) -> object:
        require_firedrake()
        return getattr(import_module("firedrake"), name)


# For the scripts, whose tables, figures and claims are also read where there is no Firedrake.
if TYPE_CHECKING:
    import firedrake as firedrake
else:
    firedrake = _OnFirstUse()
