"""This module defines the contents of a mesh file in any format, and the error that refuses one."""

from dataclasses import dataclass, field

from ..fem.kinds import Reals
from .elements import Indices, Kind


class Refusal(ValueError):
    """A `Refusal` rejects a file. Its message continues a sentence that begins with the path.

    The advice `in_gmsh` continues the message if the file is from Gmsh.
    """

    def __init__(self, cause: str, in_gmsh: str = "") -> None:
        super().__init__(cause)
        self.in_gmsh = in_gmsh


def damaged(cause: str) -> Refusal:
    return Refusal(f"is damaged: {cause}")


def named_nodes(tags: Indices) -> str:
    """Return a phrase that names the nodes with these tags."""
    return f"node{'s' * (len(tags) > 1)} {', '.join(map(str, tags))}"


@dataclass(frozen=True)
class Elements:
    """`Elements` holds elements of one kind, which are all in the same groups.

    An element may be listed again elsewhere, with further groups.
    """

    kind: Kind
    nodes: Indices
    """These are the node tags, with the shape (elements, nodes of the kind)."""
    groups: tuple[int, ...] = ()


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

    node_tags: Indices
    points: Reals
    """These are the coordinates, with the shape (nodes, 3), in the order of `node_tags`."""
    elements: list[Elements]
    names: list[tuple[int, int, str]] = field(default_factory=list)
    """Each entry has the dimension, the tag and the name of a group."""
    links: list[Link] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """These are warnings that something of the mesh may be missing."""
    absences: dict[tuple[int, int], str] = field(default_factory=dict)
    """This says why a group, given by its dimension and its tag, cannot be delivered."""
    why_empty: str = "empty"
    """This key of `ABSENCES` explains any other group that has no elements."""
