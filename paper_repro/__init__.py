"""This package solves nonlinear variational problems by discontinuous Galerkin methods.

State a `Problem` on a Firedrake mesh, choose a `Method` if the default will not do, and call
`minimise`, which returns a `Result`.

The public names are listed in __init__.pyi. Each is imported on first use, so that the commands
that need no Firedrake run without it.
"""

__version__ = "1.1.0"

_WITHOUT_FIREDRAKE = ("Method", "Penalty")


def __getattr__(name: str) -> object:
    # ./run and the command line import this package to find out which dependencies are missing,
    # so even lazy_loader is not imported before it is needed.
    from lazy_loader import attach_stub

    from .installation import require_firedrake

    load, _, public = attach_stub(__name__, __file__)
    if name == "__all__":
        return public
    if name in public and name not in _WITHOUT_FIREDRAKE:
        require_firedrake()
    return load(name)


def __dir__() -> list[str]:
    return __getattr__("__all__")
