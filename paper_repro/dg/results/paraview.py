"""This module writes files for ParaView: a `.pvd` file, and a folder with the pieces that it lists.

Firedrake's `VTKFile` overwrites earlier output as it goes, so it writes into a temporary folder,
and the files are moved into place once all are whole. It also puts names into XML as they are,
and only in ASCII, so it is given names that are safe there.
"""

import errno
import hashlib
import html
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import firedrake as fd
from mpi4py import MPI

from ..common.collective import all_or_none, on_first_rank
from ..fem.spaces import function_space

# A name of this kind needs no escaping in XML. Its length leaves room for the numbers of a step
# and of a rank, within the 255 bytes of a file's name.
_PLAIN_NAME = re.compile(r"\w[\w.,+=() -]{0,199}", re.ASCII)


def write_pvd(
    path: str | Path, comm: MPI.Comm, steps: Iterable[tuple[float, Sequence[fd.Function]]]
) -> None:
    """Write a time series, of which each step is a time and the fields at that time.

    The call is collective. It fails on all ranks or on none, and earlier output at `path` is
    replaced only after the last step has been written.
    """
    target = Path(path)
    if target.suffix != ".pvd":
        raise ValueError(f"ParaView output needs a name that ends in .pvd, not {str(path)!r}")
    with all_or_none(comm):
        try:
            import_module("vtkmodules.vtkCommonDataModel")
        except ImportError as error:
            raise ModuleNotFoundError("ParaView output needs VTK: pip install vtk") from error
    with _naming(target):
        draft = on_first_rank(comm, lambda: _new_draft(target))
        try:
            with all_or_none(comm):
                file = fd.VTKFile(str(draft), comm=comm)
            for time, fields in steps:
                parts = [part for field in fields for part in _with_at_most_three_rows(field)]
                coordinates = parts[0].function_space().mesh().coordinates
                with all_or_none(comm), _named_for_xml([*parts, coordinates]):
                    file.write(*parts, time=time)
            on_first_rank(comm, lambda: _publish(draft, target))
        finally:
            if comm.rank == 0:
                shutil.rmtree(draft.parent, ignore_errors=True)


def _new_draft(target: Path) -> Path:
    """Return the path of a `.pvd` file in a new folder beside `target`, which all ranks can see."""
    stem = target.stem
    if not _PLAIN_NAME.fullmatch(stem):
        stem = f"pieces_{hashlib.sha256(os.fsencode(stem)).hexdigest()[:8]}"
    target.parent.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=".partial-", dir=target.parent)).absolute()
    # `VTKFile` would make this on one rank, and a failure would leave the others at a barrier.
    (folder / stem).mkdir()
    return folder / f"{stem}.pvd"


def _publish(draft: Path, target: Path) -> None:
    """Move the pieces and then the `.pvd` file into place, unless any of them would be refused."""
    folder = target.with_name(draft.stem)
    moves = {piece: folder / piece.name for piece in draft.with_suffix("").iterdir()}
    moves[draft] = target
    for place in (*moves.values(), folder):
        if place.is_dir() and place != folder:
            raise IsADirectoryError(errno.EISDIR, f"the folder {place} is in the way of a file")
        if place.exists() and not os.access(place, os.W_OK):
            raise PermissionError(errno.EACCES, f"{place} is not writable")
    folder.mkdir(exist_ok=True)
    for source, destination in moves.items():
        shutil.move(source, destination.resolve())  # a link may lead to another disk


@contextmanager
def _naming(target: Path) -> Iterator[None]:
    """Add `target` to the system's message, which names only a temporary file, or none."""
    try:
        yield
    except OSError as error:
        cause = f"cannot write {target}: {error.strerror or error}"
        raise OSError(error.errno, cause, error.filename) from error
    except UnicodeEncodeError as error:  # the locale lacks a character of the path
        raise ValueError(f"cannot write {target}: {error}") from error


def _with_at_most_three_rows(field: fd.Function) -> list[fd.Function]:
    """Split a field with more rows than VTK's vectors have into u_0, u_1 and so on."""
    if not field.ufl_shape or field.ufl_shape[0] <= 3:
        return [field]
    rows, *shape = field.ufl_shape
    mesh, degree = field.function_space().mesh(), field.ufl_element().degree()
    space = function_space(mesh, "DG", degree, tuple(shape))
    return [
        fd.Function(space, name=f"{field.name()}_{k}").interpolate(field[k, ...])
        for k in range(rows)
    ]


@contextmanager
def _named_for_xml(functions: Sequence[fd.Function]) -> Iterator[None]:
    """Escape the names of the functions for XML in ASCII, until the block ends."""
    names = [function.name() for function in functions]
    try:
        for function, name in zip(functions, names, strict=True):
            function.rename(html.escape(name).encode("ascii", "xmlcharrefreplace").decode())
        yield
    finally:
        for function, name in zip(functions, names, strict=True):
            function.rename(name)
