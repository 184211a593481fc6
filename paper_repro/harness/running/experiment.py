"""This module defines what a script declares, and the catalogue of all experiments."""

import runpy
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from .. import InputError
from ..reporting.contents import Contents
from ..reporting.drawing import Drawing
from ..reporting.narrative import Narrative
from ..reporting.schema import Table
from ..reporting.verdicts import Claim
from .cases import Case, Sweep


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
