"""This package holds every use of PyOP2 and of the private parts of Firedrake.

Check it first when Firedrake is upgraded. Its modules are of two kinds.

`loops` assembles forms faster than the public `assemble` does, with C that comes from `kernels`,
`arithmetic` and `mesh_loop`. What these four rely on can change without an error. So they are used
only if `are_usable`, and otherwise `assemble` takes over, with the same results up to rounding.

The other modules read or set something for which Firedrake has no public function, and are
always used.
"""

import os
from functools import cache

from ...installation import why_untested
from .compiler import avoid_faulty_vectorisation

# Every module that compiles a kernel imports this package first.
avoid_faulty_vectorisation()


@cache
def are_usable() -> bool:
    """Return whether the fast assemblers may be used with this Firedrake."""
    return why_unusable() is None


def why_unusable() -> str | None:
    """Return why the fast assemblers may not be used, or None if they may."""
    if os.environ.get("PAPER_REPRO_INTERNALS") == "0":
        return "PAPER_REPRO_INTERNALS is 0"
    if reason := why_untested():
        return reason
    try:
        from . import loops  # noqa: F401
    except (ImportError, AttributeError) as error:
        return f"this Firedrake lacks an internal that we use ({error})"
    return None
