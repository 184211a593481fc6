"""A case is one independent computation, and a sweep is the user's choice among them."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from importlib import import_module
from typing import Any

from ..reporting.schema import TABLES, Row

ALPHAS = (20.0, 40.0, 80.0, 160.0, 320.0)
PENALTIES = ("linear", "quadratic")


@dataclass(frozen=True)
class Case:
    """`compute(**key, **fixed)` gives the values of the rows of `table` that have this `key`."""

    table: str
    compute: Callable[..., Row | list[Row]]
    key: dict[str, Any]
    fixed: dict[str, Any] = field(default_factory=dict)
    row_count: int = 1

    def rows(self) -> list[Row]:
        values = self.compute(**self.key, **self.fixed)
        return [self.key | row for row in (values if isinstance(values, list) else [values])]

    @property
    def size(self) -> int:
        """Cells across the mesh."""
        return int(self.key.get("n", 2 ** self.key.get("level", 0)))

    def __str__(self) -> str:
        return f"{self.table} {TABLES[self.table].describe(self.key)}"


@dataclass(frozen=True)
class Sweep:
    """Fields are named after their flags. The defaults give the full run."""

    meshes: Sequence[int] = ()
    alpha: Sequence[float] = ()
    penalty: Sequence[str] = ()
    quick: bool = False

    def mesh_sizes(self, full: Sequence[int], quick: Sequence[int]) -> list[int]:
        return sorted(set(self.meshes or (quick if self.quick else full)))

    def methods(
        self, penalties: Sequence[str] = PENALTIES, alphas: Sequence[float] = ALPHAS
    ) -> list[dict[str, Any]]:
        """The chosen penalties and α. Narrower arguments keep only the choices among them."""
        return [
            {"penalty": penalty, "alpha": alpha}
            for penalty in dict.fromkeys(self.penalty or PENALTIES)
            for alpha in dict.fromkeys(self.alpha or ALPHAS)
            if penalty in penalties and (alphas is ALPHAS or alpha in alphas)
        ]

    def settings(self) -> dict[str, Any]:
        """What differs from the full run."""
        return {flag: value for flag, value in asdict(self).items() if value}


CONTINUOUS = {"penalty": "none", "alpha": None}


def cases_of(experiments: Sequence[str], sweep: Sweep) -> list[Case]:
    scripts = (import_module(f".{name}", __package__) for name in experiments)
    return [case for script in scripts for case in script.cases(sweep)]
