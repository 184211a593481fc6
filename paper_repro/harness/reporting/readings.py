"""This module lists the choices that the paper leaves open, on which a verdict may depend.

An interpretation of the paper makes each of these choices. Its class is `Reading`. A `Rerun`
repeats the cases of a table with one thing changed, which is often the interpretation.
"""

from dataclasses import asdict, dataclass, replace
from itertools import product

from .schema import Column, Row, Table, Tables

CHOICES = {
    "facet_size": {"facet": "Edge length", "cell": "Cell size"},
    "boundary": {"penalty": "Boundary penalty", "nitsche": "Nitsche"},
    "solver": {"newton": "Continuation", "plain_newton": "Plain Newton", "ncg": "NCG"},
    "start": {"identity": "From y = x", "shrunken": "Shrunken", "extension": "Extension"},
    "boundary_data": {"exact": "Exact data", "interpolated": "Interpolated data"},
}
"""This has each choice that is a flag and a column, with its possible words and their labels."""

COMBINED = ("facet_size", "boundary", "solver", "start")
"""These choices are tried in every combination. The boundary data of a patch test are affine,
so interpolating them would only repeat most of those cases."""

MOST_EVALUATIONS = 100_000
"""Conjugate gradients fail after this many evaluations of the energy. The limit is an empirical
choice, which bounds the time that a case can take."""


@dataclass(frozen=True)
class Reading:
    """A `Reading` is one interpretation of the paper, with a word from `CHOICES` in each field.

    The defaults are our own interpretation. docs/readings.md gives the reasons for them.
    """

    facet_size: str = "facet"
    boundary: str = "penalty"
    solver: str = "newton"
    start: str = "identity"
    boundary_data: str = "exact"

    @classmethod
    def of(cls, row: Row) -> "Reading":
        """Return the interpretation of a row. A choice that the row lacks is ours."""
        return cls(**{name: row[name] for name in CHOICES if name in row})

    @property
    def changes(self) -> dict[str, str]:
        """This maps each choice that differs from ours to its word."""
        return {name: word for name, word in asdict(self).items() if word != getattr(OURS, name)}

    @property
    def label(self) -> str:
        """This names the interpretation for readers, as in "Cell size, Nitsche"."""
        return ", ".join(CHOICES[name][word] for name, word in self.changes.items()) or "Ours"

    @property
    def heading(self) -> str:
        """This is the heading of its column in the table of verdicts on coarse meshes."""
        return self.label if self.changes else "Ours, coarse"

    @property
    def flags(self) -> str:
        """These flags select the interpretation. Ours has none, and gets "coarse meshes"."""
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
"""These interpretations are the columns of the table of verdicts on coarse meshes. Each has the
sentence that explains it there."""

# These are all distinct combinations of the choices in COMBINED. From another initial guess than
# y = x, Newton's method has no continuation anyway, so "plain_newton" would repeat "newton".
COMBINATIONS = tuple(
    reading
    for words in product(*(CHOICES[name] for name in COMBINED))
    if (reading := Reading(*words)).solver != "plain_newton" or reading.start == "identity"
)

# A table has these among its keys if its cases can run under other interpretations.
READING_COLUMNS = tuple(
    Column(name, name, words=choices, is_optional=True, default=getattr(OURS, name))
    for name, choices in CHOICES.items()
)


@dataclass(frozen=True)
class Rerun:
    """A rerun computes the cases of a table again, with one thing changed.

    The rerun "cell_size" of the table "x" is the table "x_cell_size". It has the same columns, so a
    claim or a figure that was written for the original can be applied to the rerun as it stands.

    Attributes:
        suffix: The ending that follows the name of the original table.
        label: A few words that say what was changed, for titles and headings.
        reading: The interpretation of the paper that all its cases have.
    """

    suffix: str
    label: str
    reading: Reading = OURS

    def table(self, original: Table) -> Table:
        """Return the table that holds this rerun of `original`."""
        return replace(
            original,
            name=f"{original.name}_{self.suffix}",
            title=f"{self.label}. {original.title}",
            keys=tuple(key for key in original.keys if key not in READING_COLUMNS),
            is_grid=False,
        )

    def view(self, tables: Tables) -> Tables:
        """Return the tables of this rerun, under the names of their originals."""
        ending = f"_{self.suffix}"
        return {
            name.removesuffix(ending): [vars(self.reading) | row for row in rows]
            for name, rows in tables.items()
            if name.endswith(ending)
        }


FULL_CELL_SIZE = Rerun("cell_size", "Cell size", CELL_SIZE)
FULL_INTERPOLATED = Rerun("interpolated", "Interpolated data", INTERPOLATED)
ON_FULL_MESHES = (FULL_CELL_SIZE, FULL_INTERPOLATED)
"""Every case of Section 5 is repeated under these interpretations."""
