"""This module checks the markers of boundary conditions, and refuses those that overlap."""

from collections.abc import Mapping
from itertools import combinations, product
from numbers import Integral, Real
from typing import TypeVar

from ..common.arguments import POINT_FORCE
from ..fem.kinds import Coefficient, Data
from .skeleton import Marker, Skeleton

Markers = Marker | tuple[Marker, ...]
"""The key of a condition is a number, a name, "on_boundary", or a tuple of these."""
T = TypeVar("T")


def by_marker(name: str, given: Mapping[Markers, T] | None, skeleton: Skeleton) -> dict[Marker, T]:
    """Return the user's conditions with one marker for each key, in place of names and tuples.

    `name` is that of the argument of `Problem`, for error messages. The call is collective.
    """
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        examples = {"boundary_potential": "lambda u: u**2", "pressure": "0.1", "sliding": "u0"}
        example = f"{{'on_boundary': {examples.get(name, 0)}}}"
        raise TypeError(f"{name} must map boundary markers to values, as in {name}={example}")
    for key in given:
        if _is_a_point(key, skeleton):
            raise ValueError(
                f"{key!r} in {name} is no tuple of the mesh's markers {skeleton.markers}, but "
                f"looks like a point. {POINT_FORCE}"
            )
    pairs = [(tag, value) for key, value in given.items() for tag in skeleton.tags(key, name)]
    markers = [marker for marker, _ in pairs]
    outer = [marker for marker in markers if marker in skeleton.outer]
    if len(set(markers)) < len(markers) or ("on_boundary" in outer and len(outer) > 1):
        listing = ", ".join(map(skeleton.title, markers))
        raise ValueError(f"the markers {listing} in {name} overlap: give each part one condition")
    return dict(pairs)


def _is_a_point(key: object, skeleton: Skeleton) -> bool:
    """Return whether `key` looks like the coordinates of a point, and not like a tuple of markers.

    Distinct integers other than 0 are more likely to be mistaken markers, so they count as no
    point.
    """
    mesh = skeleton.mesh
    if not (isinstance(key, tuple) and len(key) == mesh.geometric_dimension > 1):
        return False
    if not all(isinstance(part, Real) for part in key):
        return False
    if len(set(key)) == len(key) and all(part in skeleton.markers for part in key):
        return False
    return 0 in key or len(set(key)) < len(key) or not all(isinstance(k, Integral) for k in key)


def without_free_components(
    name: str, value: Data | tuple[Coefficient | None, ...]
) -> tuple[Data, tuple[bool, ...] | None]:
    """Return Dirichlet data with 0 for each None, and for each component whether it is fixed.

    The second result is None if all components are fixed.
    """
    if not isinstance(value, list | tuple) or all(part is not None for part in value):
        return value, None  # type: ignore[return-value]
    fixed = tuple(part is not None for part in value)
    if not any(fixed):
        raise ValueError(f"{name} fixes no component: leave a free boundary out")
    return [0 if part is None else part for part in value], fixed


def require_no_overlap(
    skeleton: Skeleton, held: Mapping[str, list[Marker]], loaded: Mapping[str, list[Marker]]
) -> None:
    """Raise a `ValueError` if a support shares a facet with another support or with a load.

    A roller or a sliding wall may bear a load under its own marker, and loads may overlap each
    other. `held` and `loaded` list the markers of each argument of `Problem`. The call is
    collective.
    """
    supports, loads = (
        [(name, marker) for name, markers in kinds.items() for marker in markers]
        for kinds in (held, loaded)
    )
    with_loads = [
        (support, load)
        for support, load in product(supports, loads)
        if support[1] != load[1] or support[1] not in skeleton.partly_held
    ]
    for (first, one), (second, other) in (*combinations(supports, 2), *with_loads):
        if skeleton.share_a_facet(one, other):
            raise ValueError(
                f"{first}[{skeleton.title(one)}] and {second}[{skeleton.title(other)}] overlap: "
                "give each part of the boundary one condition"
            )
