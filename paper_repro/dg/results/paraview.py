"""Files for ParaView: a `.pvd` file, and beside it a folder with the pieces that it lists.

Firedrake's `VTKFile` puts names into XML as they are, and only in ASCII. So it writes under a
plain name in a temporary folder, and the files are moved into place once all are whole.
"""

import errno
import hashlib
import os
import re
import shutil
import tempfile
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Protocol
from xml.sax.saxutils import escape

import firedrake as fd
from mpi4py import MPI

from ..common.collective import all_or_none, on_first_rank
from ..fem.evaluation import interpolate
from ..fem.spaces import function_space

_LONGEST_STEM = 200  # leaves room for a step and a rank, within the 255 bytes of a file's name
_PLAIN = re.compile(rf"\w[\w.,+=() -]{{0,{_LONGEST_STEM - 1}}}", re.ASCII)


class StepWriter(Protocol):
    def __call__(self, fields: Sequence[fd.Function], time: float | None = None) -> None:
        """Without a `time`, the steps are numbered."""


def write_pvd(path: str | Path, fields: Sequence[fd.Function]) -> None:
    with pvd_series(path, fields[0].comm) as write:
        write(fields)


@contextmanager
def pvd_series(path: str | Path, comm: MPI.Comm) -> Iterator[StepWriter]:
    """Earlier output at `path` is replaced only if the block succeeds."""
    with all_or_none(comm):
        if Path(path).suffix != ".pvd":
            raise ValueError(f"ParaView output needs a name that ends in .pvd, not {str(path)!r}")
        _require_vtk()
    target = on_first_rank(comm, lambda: _encodable(path).absolute())
    draft = on_first_rank(comm, lambda: _new_draft(target))

    def write(fields: Sequence[fd.Function], time: float | None = None) -> None:
        fields = [part for field in fields for part in _with_at_most_three_rows(field)]
        coordinates = fields[0].function_space().mesh().coordinates
        with all_or_none(comm), _reported_for(target), _named_for_xml([*fields, coordinates]):
            file.write(*fields, time=time)

    try:
        with all_or_none(comm), _reported_for(target):
            file = fd.VTKFile(str(draft), comm=comm)
        yield write
        on_first_rank(comm, lambda: _publish(draft, target))
    finally:
        if comm.rank == 0:
            shutil.rmtree(draft.parent, ignore_errors=True)


def _with_at_most_three_rows(field: fd.Function) -> list[fd.Function]:
    """VTK has no longer vectors, so the rows of a larger field become u_0, u_1 and so on."""
    if not field.ufl_shape or field.ufl_shape[0] <= 3:
        return [field]
    rows, *shape = field.ufl_shape
    mesh, degree = field.function_space().mesh(), field.ufl_element().degree()
    space = function_space(mesh, "DG", degree, tuple(shape))
    return [
        interpolate(fd.Function(space, name=f"{field.name()}_{k}"), field[k, ...])
        for k in range(rows)
    ]


def _require_vtk() -> None:
    try:
        import_module("vtkmodules.vtkCommonDataModel")
    except ImportError as error:
        raise ModuleNotFoundError("ParaView output needs VTK: pip install vtk") from error


def _encodable(path: str | Path) -> Path:
    """In UTF-8, where the locale's encoding lacks one of its characters."""
    try:
        os.fsencode(path)
    except UnicodeEncodeError:
        return Path(os.fsdecode(str(path).encode(errors="surrogateescape")))
    return Path(path)


def _plain_stem(target: Path) -> str:
    """The name of the pieces. A hash keeps apart those of `é.pvd` and `è.pvd`."""
    if _PLAIN.fullmatch(target.stem):
        return target.stem
    name = os.fsencode(target.stem)
    letters = unicodedata.normalize("NFKD", name.decode(errors="ignore")).encode("ascii", "ignore")
    words = re.findall(r"\w+", letters.decode()[: _LONGEST_STEM // 2])
    return "_".join([*words, hashlib.sha256(name).hexdigest()[:8]])


def _new_draft(target: Path) -> Path:
    """Beside `target`, where all ranks can see it and a move is atomic."""
    stem = _plain_stem(target)
    with _reported_for(target):
        _require_folder(target.with_name(stem))
        _require_replaceable(target)
        target.parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=".partial-", dir=target.parent))
        # `VTKFile` would make it on one rank, while the others wait at a barrier.
        (folder / stem).mkdir()
    return folder / f"{stem}.pvd"


def _publish(draft: Path, target: Path) -> None:
    folder = target.with_name(draft.stem)
    with _reported_for(target):
        moves = {piece: folder / piece.name for piece in sorted(draft.with_suffix("").iterdir())}
        moves[draft] = target
        for destination in moves.values():
            _require_replaceable(destination)
        folder.mkdir(exist_ok=True)
        for source, destination in moves.items():
            shutil.move(source, destination.resolve())  # a link may lead to another disk


def _require_folder(path: Path) -> None:
    """That it is one, or can become one."""
    nearest = next(filter(os.path.lexists, (path, *path.parents)))
    if not nearest.is_dir():
        raise NotADirectoryError(errno.ENOTDIR, f"the file {nearest} is in the way of a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise PermissionError(errno.EACCES, f"the folder {nearest} is not writable")


def _require_replaceable(path: Path) -> None:
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, f"the folder {path} is in the way of a file")
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, f"the file {path} is not writable")


@contextmanager
def _reported_for(target: Path) -> Iterator[None]:
    """The system's own message would name a temporary file, or none."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, f"cannot write {target}: {error.strerror}") from error


@contextmanager
def _named_for_xml(functions: Sequence[fd.Function]) -> Iterator[None]:
    names = [function.name() for function in functions]
    try:
        for function, name in zip(functions, names, strict=True):
            escaped = escape(name, {'"': "&quot;"})
            function.rename(escaped.encode("ascii", "xmlcharrefreplace").decode())
        yield
    finally:
        for function, name in zip(functions, names, strict=True):
            function.rename(name)
