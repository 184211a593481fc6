"""Finished cases, kept so that an interrupted run can go on."""

import hashlib
import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from ...installation import package_versions
from ..reporting.columns import Row
from ..reporting.records import source_digest
from .cases import Case


@dataclass(frozen=True)
class Outcome:
    rows: list[Row]
    seconds: float
    reused: bool = False

    @property
    def status(self) -> str:
        return str(self.rows[0].get("status", "computed"))


class Store:
    """A case is found again only by the same code, packages, PETSc options and rank count."""

    def __init__(self, folder: Path, ranks: int) -> None:
        self._folder = folder
        self._context = [source_digest(), package_versions(), os.getenv("PETSC_OPTIONS"), ranks]
        folder.mkdir(exist_ok=True)

    def load(self, case: Case) -> Outcome | None:
        """None also for a damaged file, which is then computed again."""
        try:
            stored = json.loads(self._path(case).read_bytes())
            if stored["checksum"] != _digest([self._identity(case), stored["outcome"]]):
                return None
            return Outcome(**stored["outcome"] | {"reused": True})
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def save(self, case: Case, outcome: Outcome) -> None:
        content = asdict(outcome)
        checksum = _digest([self._identity(case), content])
        partial = self._folder / "partial"
        partial.write_text(json.dumps({"checksum": checksum, "outcome": content}))
        partial.replace(self._path(case))

    def _identity(self, case: Case) -> list[object]:
        return [self._context, case.table, case.key]

    def _path(self, case: Case) -> Path:
        return self._folder / f"{case.table}-{_digest(case.key)}.json"


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]
