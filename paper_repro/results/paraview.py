"""Files for ParaView."""

from collections.abc import Sequence
from pathlib import Path

import firedrake as fd


def write_pvd(path: str | Path, fields: Sequence[fd.Function]) -> None:
    if Path(path).suffix != ".pvd":
        raise ValueError(f"ParaView output needs a name that ends in .pvd, not {str(path)!r}")
    fd.VTKFile(str(path), comm=fields[0].comm).write(*fields)
