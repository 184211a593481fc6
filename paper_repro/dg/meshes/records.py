"""This module defines the contents of a Gmsh file in any format, and the error that refuses one."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..fem.kinds import Reals

Indices = NDArray[np.int64]


class Refusal(ValueError):
    """A `Refusal` rejects a file. Its message continues a sentence that begins with the path."""


def damaged(cause: str) -> Refusal:
    return Refusal(f"is damaged: {cause}")


@dataclass(frozen=True)
class Elements:
    """`Elements` holds simplices of one dimension, which are all in the same physical groups."""

    dimension: int
    nodes: Indices
    """These are the node tags, with the shape (elements, dimension + 1)."""
    positions: Indices
    """These are the places of the elements in the file's order."""
    groups: tuple[int, ...]


@dataclass(frozen=True)
class Link:
    """A `Link` says that each node of a point, curve or surface is the image of one of another."""

    dimension: int
    pairs: Indices
    """Each row has the tag of an image, and then the tag of its source."""
    affine: Reals | None
    """This is the map as a 4 × 4 matrix, if the file gives it."""


@dataclass
class Records:
    """`Records` holds all that a file says. Nothing in it is known yet to form a mesh."""

    version: float
    node_tags: Indices
    points: Reals
    """These are the coordinates, with the shape (nodes, 3), in the order of `node_tags`."""
    elements: list[Elements]
    names: list[tuple[int, int, str]] = field(default_factory=list)
    """Each entry has the dimension, the tag and the name of a physical group."""
    links: list[Link] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """These are warnings that cells may be missing."""
