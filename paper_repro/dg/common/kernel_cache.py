"""Refusing a damaged file of Firedrake's kernel caches, before it is loaded.

Loading a truncated library kills the process, and no `except` can catch that. Firedrake loads
kernels in many places and has no hook for it, so we listen to Python's audit events.
"""

import os
import pickle
import re
import shlex
import struct
import sys
from functools import cache
from pathlib import Path

_FOLDER_VARIABLES = ("PYOP2_CACHE_DIR", "PYOP3_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR")
_ENTRY = re.compile(r"/[0-9a-f]{2}/[0-9a-f]{30}\.(so|pickle)$")  # named after its key's hash
_READERS = re.compile(r"pyop\d\.")
# Of a 64-bit ELF header: where the table of sections starts, the size of a row, and their number.
_SECTION_TABLE = struct.Struct("=40xQ10xHH2x")


class DamagedKernelError(OSError):
    """Its message says how to clear the cache."""


@cache
def watch_for_damage() -> None:
    """For the rest of this process."""
    sys.addaudithook(_check)


def _check(event: str, arguments: tuple[object, ...]) -> None:
    if event != "open" and event != "ctypes.dlopen":
        return
    if not (isinstance(name := arguments[0], str | Path) and _ENTRY.search(str(name))):
        return
    if event == "ctypes.dlopen":
        is_whole = _is_whole_library
    elif arguments[1] == "r" and _READERS.match(sys._getframe(1).f_globals.get("__name__", "")):
        is_whole = _is_whole_pickle
    else:  # a copy of the cache, or our own look at the file
        return
    try:
        content = Path(name).read_bytes()
    except OSError:  # a miss, or an error that the caller is about to meet
        return
    if not is_whole(content):
        raise DamagedKernelError(_advice(Path(name).absolute()))


def _is_whole_library(content: bytes) -> bool:
    """The linker ends the file with the table of sections."""
    if len(content) < _SECTION_TABLE.size:
        return False
    if not content.startswith(b"\x7fELF\x02"):
        return sys.platform != "linux" or content.startswith(b"\x7fELF")  # a format we cannot read
    start, row, rows = _SECTION_TABLE.unpack_from(content)
    end = start + row * rows
    return end <= len(content) and any(content[end - row : end])


def _is_whole_pickle(content: bytes) -> bool:
    try:
        pickle.loads(content)
    except Exception:  # damage can show as an error of any type
        return False
    return True


def _advice(entry: Path) -> str:
    """With all the caches, since what damaged one file may have damaged others."""
    others = (Path(os.environ[name]) for name in _FOLDER_VARIABLES if os.environ.get(name))
    folders = [entry.parents[1], *(folder.absolute() for folder in others if folder.is_dir())]
    command = shlex.join(["rm", "-r", *map(str, dict.fromkeys(folders))])
    return (
        f"the cached kernel {entry} is damaged. "
        f"Clear the cache, and the kernels are compiled again: {command}"
    )
