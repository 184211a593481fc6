"""This module locates the results, and writes them so that a kill leaves each file whole."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from .. import InputError

PACKAGE = Path(__file__).resolve().parents[2]
_SHIPPED = PACKAGE / "expected"  # Only a wheel has this copy of the committed results.
CHECKOUT = None if _SHIPPED.is_dir() else PACKAGE.parent
"""This is the root of the checkout, or None if the package was installed from a wheel."""
COMMITTED = CHECKOUT or _SHIPPED
"""This folder has the committed `tables` and `records`."""
SCRATCH_OUTPUT = Path("results")
"""This is the default output folder of everything but a full run in a checkout."""


def tables_in(folder: Path) -> Path:
    """Return the folder of the CSV files, given that folder or the output folder above it."""
    found = folder / "tables" if (folder / "tables").is_dir() else folder
    if not any(found.glob("*.csv")):
        raise InputError(f"there are no tables in {folder}")
    return found


def protect_committed(folder: Path) -> None:
    """Raise an `InputError` if `folder` is the one with the committed results."""
    if folder.resolve() == COMMITTED:
        raise InputError("only a full run writes over the committed results: use another --output")


class Output:
    """An output is a folder that this process alone writes to. `open_output` makes one.

    Attributes:
        root: The folder.
        private: Its hidden subfolder, for the lock, the cached cases and files that are being
            written.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        self.private = root / ".paper-repro"

    def write(self, files: Mapping[str, str | bytes]) -> None:
        """Write the files, whose names are relative to `root`.

        All are complete on disk before the first replaces its predecessor, so a full disk leaves
        the earlier results as they were.
        """
        staging = self.private / "staging"
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        for number, (name, content) in enumerate(files.items()):
            (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            with open(staging / str(number), "wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for number, name in enumerate(files):
            os.replace(staging / str(number), self.root / name)


@contextmanager
def open_output(root: Path, subfolders: tuple[str, ...]) -> Iterator[Output]:
    """Create the folder `root` with its subfolders, and lock it against other runs.

    Raises:
        InputError: A folder cannot be written, or another run holds the lock. A command opens its
            output before it computes, so that no work is lost to this error.
    """
    output = Output(root)
    lock = FileLock(output.private / "lock", timeout=0)
    try:
        for folder in (output.private, *(root / name for name in subfolders)):
            folder.mkdir(parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK | os.X_OK):
                raise InputError(f"cannot write to {folder}: permission denied")
        lock.acquire()
    except Timeout:
        raise InputError(
            f"another run is writing to {root}: wait, or use another --output"
        ) from None
    except OSError as error:
        raise InputError(f"cannot write to {root}: {error.strerror}") from None
    try:
        yield output
    finally:
        lock.release()
