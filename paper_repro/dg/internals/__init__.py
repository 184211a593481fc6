"""All use of PyOP2 and of Firedrake's private assemblers. It only makes things faster.

They can change without an error, so on a Firedrake that we have not tested, `assembly` takes
the public `assemble` instead.
"""

import os
from functools import cache

from ...installation import why_untested


@cache
def are_usable() -> bool:
    return why_unusable() is None


def why_unusable() -> str | None:
    if os.environ.get("PAPER_REPRO_INTERNALS") == "0":
        return "PAPER_REPRO_INTERNALS is 0"
    if reason := why_untested():
        return reason
    try:
        from . import cell_blocks, compiling, interpolation, loops  # noqa: F401
    except (ImportError, AttributeError) as error:
        return f"this Firedrake lacks an internal that we use ({error})"
    return None
