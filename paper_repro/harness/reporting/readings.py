"""The choices that the paper leaves open, on which a verdict may depend.

A `Reading` makes each of these choices. The documentation calls it an interpretation.
"""

from dataclasses import asdict, dataclass
from itertools import product

from .columns import Column, Row

CHOICES = {
    "facet_size": {"facet": "Edge length", "cell": "Cell size"},
    "boundary": {"penalty": "Boundary penalty", "nitsche": "Nitsche"},
    "solver": {"newton": "Continuation", "plain_newton": "Plain Newton", "ncg": "NCG"},
    "start": {"identity": "From y = x", "shrunken": "Shrunken", "extension": "Extension"},
    "boundary_data": {"exact": "Exact data", "interpolated": "Interpolated data"},
}
COMBINED = ("facet_size", "boundary", "solver", "start")
"""The choices that are tried in every combination. The boundary data of a patch test are affine,
so interpolating them would only repeat most of those cases."""
MOST_EVALUATIONS = 100_000


@dataclass(frozen=True)
class Reading:
    """The defaults are ours. docs/readings.md gives the reasons."""

    facet_size: str = "facet"
    boundary: str = "penalty"
    solver: str = "newton"
    start: str = "identity"
    boundary_data: str = "exact"

    @classmethod
    def of(cls, row: Row) -> "Reading":
        return cls(**{name: row[name] for name in CHOICES if name in row})

    @property
    def changes(self) -> dict[str, str]:
        """Where it differs from ours."""
        return {name: word for name, word in asdict(self).items() if word != getattr(OURS, name)}

    @property
    def label(self) -> str:
        return ", ".join(CHOICES[name][word] for name, word in self.changes.items()) or "Ours"

    @property
    def heading(self) -> str:
        """Of its column in the matrix, which has only the coarse cases."""
        return self.label if self.changes else "Ours, coarse"

    @property
    def flags(self) -> str:
        flags = (f"--{name.replace('_', '-')} {word}" for name, word in self.changes.items())
        return " ".join(flags) or "coarse meshes"


OURS = Reading()
CELL_SIZE = Reading(facet_size="cell")
NITSCHE = Reading(boundary="nitsche")
PLAIN_NEWTON = Reading(solver="plain_newton")
NCG = Reading(solver="ncg")
SHRUNKEN = Reading(start="shrunken")
EXTENSION = Reading(start="extension")
NCG_FROM_EXTENSION = Reading(solver="ncg", start="extension")
INTERPOLATED = Reading(boundary_data="interpolated")

ALTERNATIVES = {
    OURS: "Our interpretation, on only the cases that the other columns have.",
    CELL_SIZE: "The facet size $h_e$ is the mean diameter of the triangles beside an edge.",
    NITSCHE: "The boundary has Nitsche's consistency term, which (3.3) lacks.",
    PLAIN_NEWTON: "Newton's method goes downhill from $y = x$, without our continuation.",
    NCG: "Nonlinear conjugate gradients, as in the first author's other code, from $y = x$. "
    f"A case that needs over {MOST_EVALUATIONS:,} evaluations of the energy has failed.",
    SHRUNKEN: "Plain Newton from an initial guess in which each triangle has half its size.",
    EXTENSION: "Plain Newton from the harmonic extension of the boundary values. In a patch test "
    "that is the exact solution, so the test is only whether the solver stays there.",
    NCG_FROM_EXTENSION: "Conjugate gradients from the harmonic extension.",
}
"""The columns of the matrix: ours to compare with, and those that differ from it."""

# From another start than y = x, Newton's method has no continuation to leave out.
COMBINATIONS = tuple(
    reading
    for words in product(*(CHOICES[name] for name in COMBINED))
    if (reading := Reading(*words)).solver != "plain_newton" or reading.start == "identity"
)

READING_COLUMNS = tuple(
    Column(name, name, words=choices, is_optional=True, default=getattr(OURS, name))
    for name, choices in CHOICES.items()
)
