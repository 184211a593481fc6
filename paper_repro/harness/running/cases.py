"""This module defines a case, and the sweep by which the user chooses among the cases."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass

from ..reporting.columns import Row
from ..reporting.readings import Reading
from ..reporting.records import Settings
from ..reporting.schema import Table

ALPHAS = (20.0, 40.0, 80.0, 160.0, 320.0)
"""A full run has these values of α. The paper names 20, 40 and 160, and we complete the series."""

PENALTIES = ("linear", "quadratic")
"""These are the paper's penalties (3.4) and (3.6)."""

CONTINUOUS = {"penalty": "none", "alpha": None}
"""A case with continuous elements has these keys."""

_UNKNOWNS_PER_SQUARE = 24
"""A square of the paper's mesh has four triangles, each with three nodes and two components."""


class Case:
    """A case is one independent computation, which gives one or several rows of a table.

    Args:
        table: The table that gets the rows.
        compute: The function that is called as `compute(**key)`. It returns the values of one row,
            or a list of rows. It must be picklable, since a worker process may call it.
        key: The values of the table's key columns. Columns that have their default are left out.
        dimension: The dimension of the domain, for the estimate of the memory.
    """

    def __init__(
        self, table: Table, compute: Callable[..., Row | list[Row]], key: Row, dimension: int = 2
    ) -> None:
        self.table, self.compute, self.key = table.name, compute, key
        self._dimension = dimension
        self._description = f"{table.name} {table.describe(key)}"

    def rows(self) -> list[Row]:
        """Compute the case, and return its rows with their keys. This call is collective."""
        values = self.compute(**self.key)
        return [self.key | row for row in (values if isinstance(values, list) else [values])]

    @property
    def size(self) -> int:
        """This is the number of cells across the mesh: n, 2^level, or 1 without either key."""
        return int(self.key.get("n", 2 ** self.key.get("level", 0)))

    @property
    def unknowns(self) -> int:
        """This is a rough estimate of the number of unknowns, as if the mesh were the paper's."""
        # The cap keeps the estimate for an absurd mesh within the range of a float.
        return int(_UNKNOWNS_PER_SQUARE * min(self.size, 10**9) ** self._dimension)

    def __str__(self) -> str:
        return self._description


@dataclass(frozen=True)
class Sweep:
    """A sweep holds the flags that choose the cases of a run. The defaults give the full run.

    Attributes:
        meshes: The values of n from `--meshes`.
        alpha: The values of α from `--alpha`.
        penalty: The names from `--penalty`.
        quick: If true, only the coarse cases are run.
        reading: The interpretation of the paper that the other flags select.
    """

    meshes: Sequence[int] = ()
    alpha: Sequence[float] = ()
    penalty: Sequence[str] = ()
    quick: bool = False
    reading: Reading = Reading()  # noqa: RUF009, it is frozen

    @classmethod
    def of(cls, flags: Row) -> "Sweep":
        """Return the sweep for the command line's flags, or for the `settings` of a record."""
        given = {name: value for name, value in flags.items() if value}
        lists = {name: given[name] for name in ("meshes", "alpha", "penalty") if name in given}
        return cls(**lists, quick="quick" in given, reading=Reading.of(given))

    def settings(self) -> Settings:
        """Return the flags that differ from the full run, as a record stores them."""
        flags = {flag: value for flag, value in asdict(self).items() if flag != "reading"}
        return {**{flag: value for flag, value in flags.items() if value}, **self.reading.changes}

    def mesh_sizes(self, full: Sequence[int], quick: Sequence[int]) -> list[int]:
        """Return the values of n from `--meshes`, or else those of the full or the quick run."""
        return sorted(set(self.meshes or (quick if self.quick else full)))

    def methods(self) -> list[Row]:
        """Return a key for each chosen penalty and α, under the chosen interpretation."""
        return [
            {"penalty": penalty, "alpha": alpha, **self.reading.changes}
            for penalty in dict.fromkeys(self.penalty or PENALTIES)
            for alpha in dict.fromkeys(self.alpha or ALPHAS)
        ]

    def continuous(self) -> Row:
        """Return the key of continuous elements, under the chosen interpretation."""
        return {**CONTINUOUS, **self.reading.changes}

    def under(self, *readings: Reading) -> list[Row]:
        """Return the keys of all methods and of continuous elements, under each interpretation.

        A run whose flags choose the meshes or an interpretation gets no such keys.
        """
        if self.meshes or self.reading.changes:
            return []
        return [m | r.changes for r in readings for m in (*self.methods(), self.continuous())]
