"""This module writes and reads run records, which say what computed the tables of an experiment.

docs/formats.md describes the fields.
"""

import hashlib
import json
import os
import platform
import subprocess
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Final, Literal, TypedDict

from ... import __version__
from ...dg.common.failure import Status
from ...installation import package_versions
from .. import InputError
from .folders import CHECKOUT, PACKAGE
from .schema import TABLE_FORMAT, Row

RECORD_FORMAT = 1
"""This is the version of the run records that we write, and the latest that we can read."""

_REQUIRED_FIELDS = (
    "experiment",
    "finished",
    "code",
    "packages",
    "settings",
    "ranks",
    "jobs",
    "cases",
)

Settings = dict[str, list[int] | list[float] | list[str] | str | bool]
"""The settings of a run are the flags that differ from the full run, by their names."""

CaseStatus = Status | Literal["computed"]
COMPUTED: Final = "computed"
"""A case that minimises nothing has this word in place of a solver's `Status`."""


def is_failure(status: CaseStatus) -> bool:
    return status not in (Status.CONVERGED, COMPUTED)


class CaseEntry(TypedDict):
    """A record has one such entry for each case. The field `case` is the key of the case."""

    table: str
    case: Row
    status: CaseStatus
    iterations: int | None
    seconds: float
    reused: bool


class Record(TypedDict, total=False):
    """A record is the content of `records/EXPERIMENT.json`. A run fills it in step by step."""

    format: int
    table_format: int
    code: dict[str, str | None]
    packages: dict[str, str]
    machine: dict[str, str | int | None]
    settings: Settings
    ranks: int
    jobs: int
    experiment: str
    finished: str
    cases: list[CaseEntry]


@cache
def source_digest() -> str:
    """Return a hash of the package's source, which identifies even uncommitted code."""
    digest = hashlib.sha256()
    for path in sorted(PACKAGE.rglob("*.py")):
        digest.update(path.relative_to(PACKAGE).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()[:16]


def _git_revision() -> str | None:
    """Return the commit, with "+changes" if the package differs from it, or None without git."""
    if CHECKOUT is None or not (CHECKOUT / ".git").exists():
        return None
    try:
        commit, changes = (
            subprocess.run(
                ["git", *words], cwd=CHECKOUT, capture_output=True, text=True, check=True
            ).stdout.strip()
            for words in (["rev-parse", "HEAD"], ["status", "--porcelain", "paper_repro"])
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    return commit + ("+changes" if changes else "")


def new_record(ranks: int, jobs: int, settings: Settings) -> Record:
    """Return the fields of a record that are known when a run begins."""
    return {
        "format": RECORD_FORMAT,
        "table_format": TABLE_FORMAT,
        "code": {"version": __version__, "revision": _git_revision(), "digest": source_digest()},
        "packages": {"python": platform.python_version(), **package_versions()},
        "machine": {"architecture": platform.machine(), "cores": os.cpu_count()},
        "settings": settings,
        "ranks": ranks,
        "jobs": jobs,
    }


def record_text(record: Record, experiment: str, cases: list[CaseEntry]) -> str:
    """Return the finished record as JSON, with a line for each field and case, for short diffs."""
    finished = datetime.now(UTC).isoformat(timespec="seconds")
    fields = {**record, "experiment": experiment, "finished": finished}
    head = "".join(f" {json.dumps(name)}: {json.dumps(value)},\n" for name, value in fields.items())
    body = ",\n".join(f"  {json.dumps(case)}" for case in cases)
    return f'{{\n{head} "cases": [\n{body}\n ]\n}}\n'


def read_records(paths: Iterable[Path]) -> list[Record]:
    """Return the records in these files. A damaged or newer one raises an `InputError`."""
    records = []
    for path in paths:
        try:
            record = json.loads(path.read_bytes())
            is_newer = record["format"] > RECORD_FORMAT or record["table_format"] > TABLE_FORMAT
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{path} is not a readable run record") from None
        if is_newer:
            raise InputError(f"{path} has a later format, which needs a newer paper_repro")
        if missing := [name for name in _REQUIRED_FIELDS if name not in record]:
            raise InputError(f"{path} lacks the field {', '.join(missing)}")
        if not _has_valid_cases_and_settings(record):
            raise InputError(f"{path} has damaged cases or settings")
        records.append(record)
    return records


def command_of(record: Record) -> str:
    """Return the command that repeats the run."""
    words = ["paper-repro", record["experiment"]]
    for flag, value in record["settings"].items():
        values = value if isinstance(value, list) else [] if value is True else [value]
        words.append(f"--{flag.replace('_', '-')}")
        words += [f"{value:g}" if isinstance(value, float) else str(value) for value in values]
    return " ".join(words)


def _has_valid_cases_and_settings(record: Record) -> bool:
    try:
        for entry in record["cases"]:
            # This raises if a field is missing, or holds a list or an object in place of a value.
            hash(
                (entry["table"], entry["status"], float(entry["seconds"]), *entry["case"].values())
            )
    except (AttributeError, KeyError, TypeError, ValueError):
        return False
    return isinstance(record["settings"], dict)
