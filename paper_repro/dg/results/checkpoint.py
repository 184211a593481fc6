"""This module makes Firedrake's `CheckpointFile` safe to write and to read.

A file is written whole or not at all, and ends with a checksum. Firedrake passes some attributes
of a file to `eval` and `pickle.loads`, so these are inspected before Firedrake sees them. The
*header* is a JSON object in a root attribute. docs/formats.md describes the format.

The public functions are collective.
"""

import ast
import errno
import hashlib
import io
import json
import os
import pickle
import secrets
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

import finat.ufl
import firedrake as fd
import h5py
import numpy as np
from mpi4py import MPI

from ..common.collective import on_first_rank
from ..fem.transfer import converter, require_polynomial
from ..method.formula import Formula, Node
from ..method.settings import Penalty

Header = dict[str, Any]
Stored = dict[str, list[Node] | None]
"""The UFL nodes of the two formulas of a `Penalty`, by name. None stands for the default."""

# This is the format that is written. All earlier ones are read.
FORMAT = 4
# A file of this format or a later one is refused if it has no checksum.
_FIRST_WITH_CHECKSUM = 4
# The seal at the end of a file is this text, followed by the checksum of all before the text.
_MARK = b"\npaper_repro sha256 "
_SEAL_BYTES = len(_MARK) + hashlib.sha256().digest_size
# Open MPI adds a suffix to the name of a file, and aborts if it then has more than 255 bytes.
_LONGEST_NAME = 200
# This is twice the measured size of an empty checkpoint.
_BYTES_AT_LEAST = 250_000
# This is twice the measured size of each vertex, edge, face or cell of the mesh.
_BYTES_PER_POINT = 200
# This is twice the size of a number in double precision.
_BYTES_PER_VALUE = 16
# Files are written and hashed in blocks of this size, so that they need not fit the memory.
_BLOCK_BYTES = 2**20
# The description of a finite element may name these cells.
_CELLS = ("vertex", "interval", "triangle", "tetrahedron")
# Firedrake stores any other element by interpolating it into polynomials.
_STORED_AS_THEY_ARE = ("Lagrange", "Discontinuous Lagrange", "Quadrature")


def write(
    path: Path, mesh: fd.MeshGeometry, functions: dict[str, fd.Function], header: Header
) -> None:
    """Save a mesh with named functions on it. An earlier file stays until this one is whole."""
    comm, points = mesh.comm, mesh.topology_dm.getChart()[1]
    values = sum(f.function_space().dim() for f in [mesh.coordinates, *functions.values()])
    size = _BYTES_AT_LEAST + _BYTES_PER_POINT * comm.allreduce(points) + _BYTES_PER_VALUE * values
    draft = path.with_name(comm.bcast(f".partial-{secrets.token_hex(8)}"))
    try:
        on_first_rank(comm, lambda: _try_room(path, draft, size))
        with _opened(draft, "w", comm) as file:
            file.save_mesh(mesh)
            for name, function in functions.items():
                file.save_function(function, name=name)
            complete = header | {"mesh": mesh.name, "format": FORMAT}
            file.set_attr("/", "paper_repro", json.dumps(complete))
        on_first_rank(comm, lambda: _seal_and_publish(draft, path))
    except OSError as error:
        raise OSError(error.errno, f"cannot save {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def reading(path: Path, comm: MPI.Comm) -> Iterator[tuple[fd.CheckpointFile, Header]]:
    """Inspect and open a file that `write` has made, and yield it with its header."""
    header = on_first_rank(comm, lambda: _inspected_header(path))
    with _opened(path, "r", comm) as file:
        yield file, header


def stored_penalty(
    penalty: Penalty, mesh: fd.MeshGeometry
) -> tuple[Stored, dict[str, fd.Function]]:
    """Return the formulas of a solve's penalty for the header, and their `Function`s by name."""
    stored: Stored = {}
    fields = {}
    for name, formula in vars(penalty).items():
        stored[name] = formula and formula.nodes
        for number, field in enumerate(formula.fields if formula else ()):
            if field.ufl_element().family() not in _STORED_AS_THEY_ARE:
                require_polynomial(field, "saved as a weight of a Penalty")
            fields[f"{name}_{number}"] = converter(mesh)(field)
    return stored, fields


def load_penalty(stored: Stored, file: fd.CheckpointFile, mesh: fd.MeshGeometry) -> Penalty:
    """Rebuild the penalty that `stored_penalty` has described, with its `Function`s from `file`."""

    def formula(name: str, nodes: list[Node]) -> Formula:
        count = sum(kind == "Function" for kind, *_ in nodes)
        return Formula(nodes, [file.load_function(mesh, f"{name}_{k}") for k in range(count)])

    return Penalty(**{name: formula(name, nodes) for name, nodes in stored.items() if nodes})


@contextmanager
def _opened(path: Path, mode: str, comm: MPI.Comm) -> Iterator[fd.CheckpointFile]:
    """Open the file from its own folder, since Open MPI aborts on a long path."""
    with chdir(path.parent):
        file = fd.CheckpointFile(f"./{path.name}", mode, comm=comm)
    with file:
        yield file


def _require_short_name(path: Path) -> None:
    if len(os.fsencode(path.name)) > _LONGEST_NAME:
        cause = f"the name of a checkpoint may have at most {_LONGEST_NAME} bytes"
        raise OSError(errno.ENAMETOOLONG, cause, str(path))


def _try_room(path: Path, draft: Path, size: int) -> None:
    """Write `size` bytes as a trial, since HDF5 does not recover from a write that fails."""
    _require_short_name(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, f"the folder {path.parent} does not exist")
    with draft.open("wb") as file:
        for start in range(0, size, _BLOCK_BYTES):
            file.write(bytes(min(_BLOCK_BYTES, size - start)))


def _checksum(path: Path, size: int) -> bytes:
    """Return the seal for the first `size` bytes of a file: the mark, and their SHA-256."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for start in range(0, size, _BLOCK_BYTES):
            digest.update(file.read(min(_BLOCK_BYTES, size - start)))
    return _MARK + digest.digest()


def _seal_and_publish(draft: Path, path: Path) -> None:
    """Append the seal, which HDF5 ignores, and move the file to `path`."""
    seal = _checksum(draft, draft.stat().st_size)
    with draft.open("ab") as file:
        file.write(seal)
    os.replace(draft, path)


def _inspected_header(path: Path) -> Header:
    """Return the header, or raise if the file is damaged or holds anything but data."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder, and not a file that Result.save has written")
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    _require_short_name(path)
    with path.open("rb") as file:
        size = file.seek(max(path.stat().st_size - _SEAL_BYTES, 0))
        is_sealed = (seal := file.read()).startswith(_MARK)
    if is_sealed and seal != _checksum(path, size):
        raise ValueError(f"{path} is damaged: its content does not match its checksum")
    try:
        with h5py.File(path, "r", locking=False) as raw:
            header: Header = json.loads(raw.attrs["paper_repro"])
            is_newer = (found := header.pop("format")) > FORMAT
            if not is_newer:
                _require_only_data(raw)
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError) as error:
        cause = f"{path} is damaged, or was not written by Result.save: {error}"
        raise ValueError(cause) from error
    if is_newer:
        raise ValueError(f"{path} has format {found}, which needs a newer paper_repro")
    if found >= _FIRST_WITH_CHECKSUM and not is_sealed:
        raise ValueError(f"{path} is damaged, or was changed after saving: it has no checksum")
    if not header.keys() >= {"mesh", "method"}:
        raise ValueError(f"{path} is damaged, or needs a newer paper_repro")
    return header


def _require_only_data(item: h5py.Group | h5py.Dataset) -> None:
    """Raise if reading `item` could run code, or could open another file."""
    for name, value in item.attrs.items():
        if name.endswith("_repr"):
            is_data = _is_element(value)
        elif isinstance(value, np.void):
            is_data = _is_pickled_dictionary(value.tobytes())
        else:  # Firedrake unpickles the bytes of whatever it finds under such a name
            is_data = not name.endswith(("_map", "_element"))
        if not is_data:
            raise ValueError(f"its attribute {name!r} is not plain data")
    if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual):
        raise ValueError(f"its data {item.name!r} lie in another file")
    for name in item if isinstance(item, h5py.Group) else ():
        if not isinstance(item.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"its entry {name!r} is a link")
        _require_only_data(item[name])


def _is_element(text: str) -> bool:
    """Return whether `text` names only finite elements and cells, with literals as arguments."""

    def is_allowed(node: ast.AST) -> bool:
        if isinstance(node, ast.Name):
            kind = getattr(finat.ufl, node.id, None)
            is_element = isinstance(kind, type) and issubclass(kind, finat.ufl.FiniteElementBase)
            return is_element or node.id in _CELLS
        structure = ast.Expression | ast.Call | ast.keyword | ast.Load
        return isinstance(node, structure | ast.Constant | ast.Tuple | ast.List | ast.Dict)

    try:
        return all(map(is_allowed, ast.walk(ast.parse(text, mode="eval"))))
    except (SyntaxError, TypeError):
        return False


def _is_pickled_dictionary(content: bytes) -> bool:
    """Return whether `content` unpickles to a dictionary without any class or function."""

    class WithoutClasses(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> NoReturn:
            raise pickle.UnpicklingError(name)

    try:
        return isinstance(WithoutClasses(io.BytesIO(content)).load(), dict)
    except (pickle.UnpicklingError, EOFError):
        return False
