"""A user's `Penalty` in a checkpoint: its formulas in the header, and their fields beside u."""

import firedrake as fd

from ..fem.transfer import converter
from ..method.formula import Formula, Node
from ..method.settings import Penalty

Stored = dict[str, list[Node] | None]


def save_penalty(penalty: Penalty, file: fd.CheckpointFile, mesh: fd.MeshGeometry) -> Stored:
    """Of one whose functions are formulas, as that of a solve."""
    stored: Stored = {}
    for name, formula in vars(penalty).items():
        stored[name] = formula and formula.nodes
        for number, field in enumerate(formula.fields if formula else ()):
            file.save_function(converter(mesh)(field), name=f"{name}_{number}")
    return stored


def load_penalty(stored: Stored, file: fd.CheckpointFile, mesh: fd.MeshGeometry) -> Penalty:
    def formula(name: str, nodes: list[Node]) -> Formula:
        count = sum(kind == "Function" for kind, *_ in nodes)
        return Formula(nodes, [file.load_function(mesh, f"{name}_{k}") for k in range(count)])

    return Penalty(**{name: formula(name, nodes) for name, nodes in stored.items() if nodes})
