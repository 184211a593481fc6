"""A user's `Penalty` in a checkpoint: its formulas in the header, and their fields beside u."""

import firedrake as fd

from ..fem.transfer import converter, require_polynomial
from ..method.formula import Formula, Node
from ..method.settings import Penalty

Stored = dict[str, list[Node] | None]

# Firedrake stores any other element by interpolating it into polynomials.
_STORED_AS_THEY_ARE = ("Lagrange", "Discontinuous Lagrange", "Quadrature")


def stored_penalty(
    penalty: Penalty, mesh: fd.MeshGeometry
) -> tuple[Stored, dict[str, fd.Function]]:
    """Return the formulas of a solve's penalty, and their fields by name."""
    stored: Stored = {}
    fields = {}
    for name, formula in vars(penalty).items():
        stored[name] = formula and formula.nodes
        for number, field in enumerate(formula.fields if formula else ()):
            if field.ufl_element().family() not in _STORED_AS_THEY_ARE:
                require_polynomial(field, "saved as a weight of a Penalty")
            fields[f"{name}_{number}"] = converter(mesh)(field)
    return stored, fields


def load_penalty(stored: Stored, file: fd.CheckpointFile, mesh: fd.MeshGeometry) -> Penalty:
    def formula(name: str, nodes: list[Node]) -> Formula:
        count = sum(kind == "Function" for kind, *_ in nodes)
        return Formula(nodes, [file.load_function(mesh, f"{name}_{k}") for k in range(count)])

    return Penalty(**{name: formula(name, nodes) for name, nodes in stored.items() if nodes})
