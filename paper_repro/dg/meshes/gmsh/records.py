"""What a Gmsh file says, whatever its format, and the errors by which one is refused."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]
Reals = NDArray[np.float64]


class Refusal(ValueError):
    """Its message continues a sentence that starts with the file's path."""


def damaged(cause: str) -> Refusal:
    return Refusal(f"is damaged: {cause}")


@dataclass(frozen=True)
class Elements:
    """Simplices of one dimension, all in the same physical groups."""

    dimension: int
    nodes: Indices
    """The node tags of each."""
    positions: Indices
    """Their order in the file."""
    groups: tuple[int, ...]


@dataclass(frozen=True)
class Link:
    """Each node of a point, curve or surface is the image of a node of another."""

    dimension: int
    pairs: Indices
    """The tags of an image and of its source."""
    affine: Reals | None
    """The map, as a 4 × 4 matrix."""


@dataclass
class Records:
    version: float
    node_tags: Indices
    points: Reals
    elements: list[Elements]
    names: list[tuple[int, int, str]] = field(default_factory=list)
    """Dimension, tag and name."""
    links: list[Link] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """Warnings that cells may be missing."""
