"""Run records: what computed the tables of an experiment. docs/formats.md has the format."""

import hashlib
import json
import os
import platform
import subprocess
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import InputError
from ..installation import package_versions
from .folders import CHECKOUT, PACKAGE
from .schema import TABLE_FORMAT

RECORD_FORMAT = 1
_FIELDS = ("experiment", "finished", "code", "packages", "settings", "ranks", "jobs", "cases")


@cache
def source_digest() -> str:
    """Identifies the code, also where it is uncommitted or installed."""
    digest = hashlib.sha256()
    for path in sorted(PACKAGE.rglob("*.py")):
        digest.update(path.relative_to(PACKAGE).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()[:16]


def revision() -> str | None:
    """The git commit, with "+changes" if the package differs from it."""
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


def new_record(ranks: int, jobs: int, settings: dict[str, Any]) -> dict[str, Any]:
    """The part that is known when a run begins."""
    return {
        "format": RECORD_FORMAT,
        "table_format": TABLE_FORMAT,
        "code": {"version": __version__, "revision": revision(), "digest": source_digest()},
        "packages": {"python": platform.python_version(), **package_versions()},
        "machine": {"architecture": platform.machine(), "cores": os.cpu_count()},
        "settings": settings,
        "ranks": ranks,
        "jobs": jobs,
    }


def record_text(record: dict[str, Any], experiment: str, cases: list[dict[str, Any]]) -> str:
    """JSON with one line for each field and each case."""
    finished = datetime.now(UTC).isoformat(timespec="seconds")
    fields = {**record, "experiment": experiment, "finished": finished}
    head = "".join(f" {json.dumps(name)}: {json.dumps(value)},\n" for name, value in fields.items())
    body = ",\n".join(f"  {json.dumps(case)}" for case in cases)
    return f'{{\n{head} "cases": [\n{body}\n ]\n}}\n'


def read_records(folder: Path) -> list[dict[str, Any]]:
    records = []
    for path in sorted(folder.glob("*.json")):
        try:
            record = json.loads(path.read_bytes())
            is_newer = record["format"] > RECORD_FORMAT
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{path} is not a readable run record") from None
        if is_newer:
            raise InputError(
                f"{path} has format {record['format']}, which needs a newer paper_repro"
            )
        if missing := [name for name in _FIELDS if name not in record]:
            raise InputError(f"{path} lacks the field {', '.join(missing)}")
        records.append(record)
    return records
