"""A case is one independent computation, and a sweep is the user's choice among them."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass

from ..reporting.columns import Row
from ..reporting.readings import Reading
from ..reporting.records import Settings
from ..reporting.schema import Table

ALPHAS = (20.0, 40.0, 80.0, 160.0, 320.0)
PENALTIES = ("linear", "quadratic")
CONTINUOUS = {"penalty": "none", "alpha": None}


class Case:
    """`compute(**key)` gives the values of the rows of `table` that have this `key`."""

    def __init__(
        self, table: Table, compute: Callable[..., Row | list[Row]], key: Row, dimension: int = 2
    ) -> None:
        self.table, self.compute, self.key = table.name, compute, key
        self._dimension = dimension
        self._description = f"{table.name} {table.describe(key)}"

    def rows(self) -> list[Row]:
        values = self.compute(**self.key)
        return [self.key | row for row in (values if isinstance(values, list) else [values])]

    @property
    def size(self) -> int:
        """Cells across the mesh."""
        return int(self.key.get("n", 2 ** self.key.get("level", 0)))

    @property
    def unknowns(self) -> int:
        """Roughly: a square of the paper's mesh has 24."""
        return int(24 * min(self.size, 10**9) ** self._dimension)

    def __str__(self) -> str:
        return self._description


@dataclass(frozen=True)
class Sweep:
    """Fields are named after their flags. The defaults give the full run."""

    meshes: Sequence[int] = ()
    alpha: Sequence[float] = ()
    penalty: Sequence[str] = ()
    quick: bool = False
    reading: Reading = Reading()  # noqa: RUF009, it is frozen

    @classmethod
    def of(cls, flags: Row) -> "Sweep":
        """From the command line's flags, or from the `settings` of a record."""
        given = {name: value for name, value in flags.items() if value}
        lists = {name: given[name] for name in ("meshes", "alpha", "penalty") if name in given}
        return cls(**lists, quick="quick" in given, reading=Reading.of(given))

    def settings(self) -> Settings:
        """What differs from the full run."""
        flags = {flag: value for flag, value in asdict(self).items() if flag != "reading"}
        return {**{flag: value for flag, value in flags.items() if value}, **self.reading.changes}

    def mesh_sizes(self, full: Sequence[int], quick: Sequence[int]) -> list[int]:
        return sorted(set(self.meshes or (quick if self.quick else full)))

    def methods(self) -> list[Row]:
        """The chosen penalties and α, under the chosen reading."""
        return [
            {"penalty": penalty, "alpha": alpha, **self.reading.changes}
            for penalty in dict.fromkeys(self.penalty or PENALTIES)
            for alpha in dict.fromkeys(self.alpha or ALPHAS)
        ]

    def continuous(self) -> Row:
        return {**CONTINUOUS, **self.reading.changes}

    def under(self, *readings: Reading) -> list[Row]:
        """Every method under each. A run with its own meshes or reading has no other readings."""
        if self.meshes or self.reading.changes:
            return []
        return [m | r.changes for r in readings for m in (*self.methods(), self.continuous())]
