"""This module defines reruns, which repeat the cases of a table with one thing changed."""

from dataclasses import dataclass, replace

from .readings import CELL_SIZE, INTERPOLATED, OURS, READING_COLUMNS, Reading
from .schema import Table, Tables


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
