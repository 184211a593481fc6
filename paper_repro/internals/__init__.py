"""All use of PyOP2 and of Firedrake's private assemblers. It only makes things faster.

Where they are absent or have changed, `assembly` takes the public `assemble` instead.
"""

import os
from functools import cache


@cache
def are_usable() -> bool:
    """`PAPER_REPRO_INTERNALS=0` says no, for a Firedrake whose changes this does not notice."""
    if os.environ.get("PAPER_REPRO_INTERNALS") == "0":
        return False
    try:
        from . import cell_blocks, compiling, interpolation, loops  # noqa: F401
    except (ImportError, AttributeError):
        return False
    return True
