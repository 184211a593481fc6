"""What a script declares, and the catalogue of all that have."""

import runpy
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from ..errors import InputError
from ..reporting.contents import Contents
from ..reporting.drawing import Drawing
from ..reporting.narrative import Narrative
from ..reporting.schema import Table
from ..reporting.verdicts import Claim
from .cases import Case, Sweep


@dataclass(frozen=True)
class Experiment:
    name: str
    summary: str
    cases: Callable[[Sweep], Iterable[Case]]
    tables: Sequence[Table]
    figures: Sequence[Drawing] = ()
    claims: Sequence[Claim] = ()
    """Two experiments may share a figure or a claim."""
    has_sweep_flags: bool = False
    """Whether its cases follow `--meshes`, `--alpha`, `--penalty` and the flags of a reading."""

    def run_as_script(self) -> None:
        """Hand over to `python -m paper_repro NAME`, with the script's flags."""
        sys.argv.insert(1, self.name)
        runpy.run_module("paper_repro", run_name="__main__")


@dataclass(frozen=True)
class Group:
    """A command that runs several experiments."""

    summary: str
    members: Sequence[Experiment]


class Catalogue:
    def __init__(self, entries: Mapping[str, Group | Experiment], narrative: Narrative) -> None:
        self.commands: dict[str, Group] = {}
        for name, entry in entries.items():
            members = entry.members if isinstance(entry, Group) else [entry]
            self.commands[name] = Group(entry.summary, members)
            self.commands |= {one.name: Group(one.summary, [one]) for one in members}
        everything = self.select(entries)
        self.contents = Contents(
            tables={table.name: table for one in everything for table in one.tables},
            owners={table.name: one.name for one in everything for table in one.tables},
            figures=list({d.name: d for one in everything for d in one.figures}.values()),
            claims=list({c.name: c for one in everything for c in one.claims}.values()),
            narrative=narrative,
        )

    def select(self, names: Iterable[str]) -> list[Experiment]:
        """The experiments that these commands run, each once."""
        chosen: dict[str, Experiment] = {}
        for name in names:
            if name not in self.commands:
                choices = ", ".join(self.commands)
                raise InputError(f"unknown experiment {name!r}: choose from {choices}")
            chosen |= {one.name: one for one in self.commands[name].members}
        return list(chosen.values())
