"""This module defines what a script declares, and the catalogue of all experiments.

An `Experiment` lists its `Case`s for a `Sweep`, which holds the user's flags.
"""

import runpy
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass

from .. import InputError
from ..reporting.contents import Contents
from ..reporting.drawing import Drawing
from ..reporting.narrative import Narrative
from ..reporting.readings import Reading
from ..reporting.records import Settings
from ..reporting.schema import Row, Table
from ..reporting.verdicts import Claim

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


@dataclass(frozen=True)
class Experiment:
    """An experiment is all that one script declares. It becomes a command of the same name.

    Attributes:
        name: The name of its command and of its run record.
        summary: Its line in `--help`.
        cases: A function that lists its cases for the user's flags.
        tables: The tables that its cases fill.
        figures: The figures that show those tables. Two experiments may share a figure.
        claims: The claims that those tables test. Two experiments may share a claim.
        has_sweep_flags: If true, its cases follow `--meshes`, `--alpha`, `--penalty` and the flags
            of an interpretation.
    """

    name: str
    summary: str
    cases: Callable[[Sweep], Iterable[Case]]
    tables: Sequence[Table]
    figures: Sequence[Drawing] = ()
    claims: Sequence[Claim] = ()
    has_sweep_flags: bool = False

    def run_as_script(self) -> None:
        """Hand over to `python -m paper_repro NAME`, with the script's flags."""
        sys.argv.insert(1, self.name)
        runpy.run_module("paper_repro", run_name="__main__")


@dataclass(frozen=True)
class Group:
    """A group is a command that runs several experiments."""

    summary: str
    members: Sequence[Experiment]


@dataclass(frozen=True)
class Item:
    """An item is a figure or table of the paper, which has a command of its own."""

    summary: str
    shown: Drawing | Table

    @property
    def tables(self) -> tuple[str, ...]:
        """These are the names of the tables that have to be computed for the item."""
        return self.shown.tables if isinstance(self.shown, Drawing) else (self.shown.name,)


class Catalogue:
    """The catalogue holds every command that computes, and all that the experiments declare.

    Attributes:
        items: The paper's figures and tables, by their commands.
        narrative: The prose of claims.md and the report.
        headings: The names of the commands under each heading of `--help`.
        commands: The experiments that each command runs. A single experiment is a group of one.
        contents: The tables, figures and claims of all experiments.
    """

    def __init__(
        self,
        sections: Mapping[str, Mapping[str, Group | Experiment]],
        items: Mapping[str, Item],
        narrative: Narrative,
    ) -> None:
        """Take the commands in `sections`, by the heading under which `--help` lists them."""
        self.items, self.narrative = items, narrative
        self.headings: dict[str, list[str]] = {}
        self.commands: dict[str, Group] = {}
        for heading, entries in sections.items():
            listed = {}
            for name, entry in entries.items():
                members = entry.members if isinstance(entry, Group) else [entry]
                listed[name] = Group(entry.summary, members)
                listed |= {one.name: Group(one.summary, [one]) for one in members}
            self.headings[heading] = list(listed)
            self.commands |= listed
        everything = self.select(self.commands)
        self.contents = Contents(
            tables={table.name: table for one in everything for table in one.tables},
            owners={table.name: one.name for one in everything for table in one.tables},
            figures=list({d.name: d for one in everything for d in one.figures}.values()),
            claims=list({c.name: c for one in everything for c in one.claims}.values()),
        )

    def select(self, names: Iterable[str]) -> list[Experiment]:
        """Return the experiments that these commands run, each once."""
        chosen: dict[str, Experiment] = {}
        for name in names:
            if name not in self.commands:
                choices = ", ".join(self.commands)
                raise InputError(f"unknown experiment {name!r}: choose from {choices}")
            chosen |= {one.name: one for one in self.commands[name].members}
        return list(chosen.values())

    def behind(self, command: str) -> list[Experiment]:
        """Return the experiments that a command runs, or that compute the tables of an item."""
        if item := self.items.get(command):
            return self.select(self.contents.owners[table] for table in item.tables)
        return self.select([command])
