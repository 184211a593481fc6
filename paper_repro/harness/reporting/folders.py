"""Where results live, and writing them so that a kill leaves every file whole."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from .. import InputError

PACKAGE = Path(__file__).resolve().parents[2]
_SHIPPED = PACKAGE / "expected"
CHECKOUT = None if _SHIPPED.is_dir() else PACKAGE.parent
COMMITTED = CHECKOUT or _SHIPPED
"""The folder with the committed `tables` and `records`: the checkout, or a copy in the wheel."""
SCRATCH_OUTPUT = Path("results")


def tables_in(folder: Path) -> Path:
    """`folder` may be an output folder, or the tables folder itself."""
    found = folder / "tables" if (folder / "tables").is_dir() else folder
    if not any(found.glob("*.csv")):
        raise InputError(f"there are no tables in {folder}")
    return found


def protect_committed(folder: Path) -> None:
    if folder.resolve() == COMMITTED:
        raise InputError("only a full run writes over the committed results: use another --output")


class Output:
    """An output folder that this process alone writes to."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.private = root / ".paper-repro"

    def write(self, files: Mapping[str, str | bytes]) -> None:
        """Every file is complete on disk before the first replaces its predecessor."""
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
    """Find out before any work whether `root` can be written, and keep other runs out of it."""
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
